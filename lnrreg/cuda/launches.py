"""Turns launches of the CPU's kernels into the driver's launches.

Their arguments are packed once, so that queueing them again is cheap.
"""

from __future__ import annotations

import functools
import math
import struct
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._core.frames import Array
from .._core.runtime.memory import OnDevice
from .compiler.build import ArrayKind, TupleKind, build
from .context import Context
from .driver import STREAM, checked
from .kernels.registry import GpuKernel, gpu_kernels
from .library import driver

# A request is one of the CPU's kernels, its number of items, and its arguments.
Request = tuple[Any, int, tuple[Any, ...]]
# The bytes in which each parameter is stored, whatever its own size.
_WORD = 8
# The `struct` code of each type of number. A number of any other type is passed as an int32.
_NUMBERS = {bool: "?", np.bool_: "?", np.float32: "f", float: "d", np.float64: "d"}


@functools.cache
def _loaded(_context: Context, kernel: GpuKernel, kinds: TupleKind, threads: int) -> Any:
    """Compile a kernel if need be, load it into the current context, and return the driver's handle of it."""
    binary = build(kernel, kinds, threads, _context.capability)
    return checked(driver.cuModuleGetFunction(checked(driver.cuModuleLoadData(binary.cubin)), binary.entry.encode()))


class Launches:
    """A list of launches whose parameters are stored as 64-bit words.

    `arrays` holds the arrays among their arguments, in order. The addresses of those are filled in for each run.
    """

    def __init__(self, context: Context, requests: Iterable[Request]) -> None:
        self.arrays: list[Any] = []
        self._slots: list[int] = []  # These index the word that holds each array's address.
        self._words: list[bytes] = []
        # Each request has a list of launches: the driver's handle and sizes, and the first word of the parameters.
        self._calls: list[list[tuple[tuple[Any, ...], int]]] = []
        for original, count, arguments in requests:
            first, kernels, calls = len(self._words), gpu_kernels(original), []
            kinds = self._pack((count, arguments) if kernels[0].body else arguments)
            for kernel in kernels:
                blocks, threads = kernel.layout(count, *arguments)
                if min(blocks) > 0:
                    calls.append(((_loaded(context, kernel, kinds, math.prod(threads)), *blocks, *threads), first))
            self._calls.append(calls)
        self._stored = np.frombuffer(b"".join(self._words), np.int64)

    def _pack(self, value: Any) -> Any:
        """Append the words of an argument, and return its kind."""
        if isinstance(value, tuple):
            return TupleKind(type(value), tuple(map(self._pack, value)))
        if isinstance(value, (np.ndarray, OnDevice)):
            array: Any = value
            self.arrays.append(array)
            self._slots.append(len(self._words))
            self._words += [side.to_bytes(_WORD, "little") for side in (0, *array.shape)]
            return ArrayKind(array.dtype.char, array.ndim)
        code = _NUMBERS.get(type(value), "i")
        self._words.append(struct.pack(code, value).ljust(_WORD, b"\0"))
        return ArrayKind(code, 0)

    def queue(self, addresses: Array | list[int], before: Callable[[int], None] | None = None) -> None:
        """Queue the launches, with the arrays at these `addresses`.

        `before`, if given, is called with the index of each request before that is queued.
        """
        words = self._stored.copy()
        words[self._slots] = addresses
        pointers = np.arange(0, words.nbytes, _WORD) + words.ctypes.data
        table, launch = pointers.ctypes.data, driver.cuLaunchKernel
        for number, calls in enumerate(self._calls):
            if before:
                before(number)
            for call, first in calls:
                checked(launch(*call, 0, STREAM, table + _WORD * first, 0))
