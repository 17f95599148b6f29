"""Records the launches of a function on placeholders, and decides where each of its buffers will lie.

A plan does not depend on what runs it. The CPU's `Schedule` and a GPU's `Replay` are both built from one.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...frames import Array
from ..memory import leaves, replaced
from ..recording import RECORDING, Recording
from .layout import Lifetime, lay_out


class Input(NamedTuple):
    """The properties of an input array on which a plan depends."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    writeable: bool

    def placeholder(self, recording: Recording) -> Array:
        """Add a buffer with these properties to `recording`, and return a view of it."""
        view = recording.empty(self.shape, self.dtype).view()
        view.flags.writeable = self.writeable
        return view


class View(NamedTuple):
    """The place of a C-contiguous array within one of a run's buffers.

    `base` is the index of that buffer. A run's buffers are its inputs, then its outputs, and then its workspace.
    """

    base: int
    offset: int  # in bytes
    shape: tuple[int, ...]
    dtype: np.dtype[Any]


def address_of(array: Array) -> int:
    return int(array.ctypes.data)


def _owner(array: Array) -> int:
    """Return the identity of the array that owns the memory of `array`."""
    return id(array if array.base is None else array.base)


class Plan:
    """The launches and the memory layout of `function`, for `arguments` in which each array is given as an `Input`.

    `result` is the function's result with a `View` for each array. Inputs and results have memory of their own, so that
    a result does not keep the workspace alive.
    """

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        recording = Recording()
        given = replaced(arguments, Input, lambda one: one.placeholder(recording))
        inputs, token = len(recording.buffers), RECORDING.set(recording)
        try:
            result = function(*given)
        finally:
            RECORDING.reset(token)
        self.launches, self._buffers = recording.launches, recording.buffers
        self._numbers = {id(buffer): number for number, buffer in enumerate(self._buffers)}
        returned = {self._numbers[_owner(leaf)] for leaf in leaves((result,)) if isinstance(leaf, np.ndarray)}
        self._bases = {number: base for base, number in enumerate(sorted(returned | set(range(inputs))))}
        self._offsets, workspace = lay_out(self._lifetimes())
        outputs = [self._buffers[number] for number in self._bases if number >= inputs]
        # These are the shapes and dtypes of what each run must allocate: the outputs, and then the workspace.
        self.allocations = [*((one.shape, one.dtype) for one in outputs), ((workspace,), np.dtype(np.uint8))]
        self.result = replaced(result, np.ndarray, self.view_of)

    def _lifetimes(self) -> dict[int, Lifetime]:
        """Return the lifetime of each buffer that belongs in the workspace, by the buffer's number."""
        lifetimes: dict[int, Lifetime] = {}
        for index, launch in enumerate(self.launches):
            for leaf in leaves(launch.arguments):
                number = self._numbers.get(_owner(leaf)) if isinstance(leaf, np.ndarray) else None
                if number is not None and number not in self._bases:
                    first = lifetimes[number].first if number in lifetimes else index
                    lifetimes[number] = Lifetime(self._buffers[number].nbytes, first, index)
        return lifetimes

    def view_of(self, array: Array) -> View | None:
        """Return where a recorded array lies, or None for a table that the function made for itself."""
        if (number := self._numbers.get(_owner(array))) is None:
            return None
        offset = address_of(array) - address_of(self._buffers[number]) + self._offsets.get(number, 0)
        return View(self._bases.get(number, len(self._bases)), offset, array.shape, array.dtype)
