"""Runs a PTX kernel on the host's memory."""

import ctypes
import functools
import math

from .native import HERE, library
from .translation import SHARED_WINDOW, translate

_GLOBAL, _SHARED, _CONSTANT = 1, 2, 4  # These are values of `enum Space` in machine.h.
# These are the messages for `enum Fault` in machine.c.
_FAULTS = (
    None,
    "stray address",
    "misaligned address",
    "data race",
    "read of unset shared memory",
    "barrier that not all threads reach",
    "trap",
)
_CHECKED = "#define ADDRESS(...) checked(thread, __VA_ARGS__)"
_UNCHECKED = "#define ADDRESS(address, ...) (void *)(address)"


class KernelFault(AssertionError):
    """A kernel did what is undefined on a GPU."""


class _Launch(ctypes.Structure):
    """The `Launch` structure of machine.c."""

    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("kernel", "parameters")),
        *((name, ctypes.c_uint32 * 3) for name in ("blocks", "threads")),
        *((name, ctypes.c_uint32) for name in ("registers", "local_size", "waits", "backwards", "region_count")),
        ("regions", ctypes.c_void_p),
        *((name, ctypes.c_uint32) for name in ("fault", "line", "thread", "block")),
    )


@functools.cache
def _machine():
    """Return the library of machine.c, which schedules the threads and checks their accesses."""
    return library((HERE / "machine.c").read_text(), "-O2", mode=ctypes.RTLD_GLOBAL)


def _address(library, name):
    return ctypes.addressof(ctypes.c_char.in_dll(library, name))


def _merged(arrays):
    """Return the memory regions that the (address, bytes, item size) `arrays` cover.

    Arrays that overlap become one region, so that they share one history of accesses.
    """
    regions = []
    for start, size, item_size in sorted(array for array in arrays if array[1]):
        if regions and start < regions[-1][0] + regions[-1][1]:
            first, length, item, _ = regions.pop()
            start, size, item_size = first, max(length, start + size - first), min(item, item_size)
        regions.append((start, size, item_size, _GLOBAL))
    return regions


class Program:
    """A runnable kernel. Unless it is `checked`, it is built for speed, and only barriers are watched."""

    def __init__(self, ptx, *, checked=True):
        self._lines, self.translation, self._checked = ptx.splitlines(), translate(ptx), checked
        shared = _address(_machine(), "shared_memory")
        source = "\n".join(['#include "machine.h"', _CHECKED if checked else _UNCHECKED, self.translation.source])
        self._library = library(source, "-O0" if checked else "-O1", "-march=native")
        self._regions = [
            *(
                (shared + SHARED_WINDOW * at, size, 4, _SHARED)
                for at, size in enumerate(self.translation.shared_sizes, 1)
            ),
            *(
                (_address(self._library, f"constant_{at}"), size, size, _CONSTANT)
                for at, size in enumerate(self.translation.constant_sizes)
            ),
        ]

    def run(self, blocks, threads, parameters, arrays, *, backwards=False):
        """Run the kernel on the bytes of its `parameters`. It may touch only `arrays`: (address, bytes, item size)."""
        own = self.translation
        assert [len(value) for value in parameters] == own.parameters
        assert 0 < math.prod(threads) <= own.most_threads
        regions = [*_merged(arrays), *self._regions] if self._checked else []
        table = (ctypes.c_uint64 * (4 * len(regions)))(*(word for region in regions for word in region))
        pointers, kernel = (ctypes.c_char_p * len(parameters))(*parameters), _address(self._library, "kernel")
        sizes = own.registers, own.local_size, own.waits, backwards, len(regions)
        launch = _Launch(kernel, ctypes.addressof(pointers), blocks, threads, *sizes, ctypes.addressof(table))
        _machine().run(ctypes.byref(launch))
        if launch.fault:
            place = f", at line {launch.line}: {self._lines[launch.line - 1].strip()}" if launch.line else ""
            raise KernelFault(f"{_FAULTS[launch.fault]} in thread {launch.thread} of block {launch.block}{place}")
