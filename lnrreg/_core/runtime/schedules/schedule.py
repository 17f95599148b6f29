"""Runs a function that launches kernels as one fixed schedule.

The function is run once for each size and set of parameters, while its launches are recorded and not executed. Its
buffers are then laid out in one workspace. Each call replays the list in the compiled driver, on that call's arrays.
"""

from __future__ import annotations

import ctypes
import functools
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numpy as np

from ...frames import Array
from ..arena import ARENA
from ..compiler.probe import PARALLEL_FOR, prologue_works
from ..internals import expect, relying_on
from ..memory import OnDevice, device_of, leaves, replaced
from ..recording import RECORDING, Launch
from ..run_log import charge_launches
from ..threads import thread_count, with_queue
from .driver import CLOCK, drive
from .plan import Input, Plan, View, address_of

Function = TypeVar("Function", bound=Callable[..., Any])

# The number of schedules that are kept for each function. One takes some tens of kilobytes.
_KEPT_SCHEDULES = 32
# Numba passes an array as five header words, followed by its shape and its strides. The header holds two pointers to
# its owners, its size, its item size and its address. These are the number of owner words, the index of the address,
# and the length of the header.
_OWNERS, _ADDRESS, _HEADER = 2, 4, 5


def _capture(launches: list[Launch]) -> Iterator[tuple[int, list[int], list[tuple[int, Array]]]]:
    """For each launch, yield its chunk function, the words of its arguments, and each array with its first word.

    The kernel is called with a `parallel_for` that only copies what the prologue hands to it, and runs nothing.
    """
    captured: list[Any] = []

    def copy(_queue: int, function: int, arguments: int, _count: int) -> int:
        captured[:] = function, (ctypes.c_int64 * size).from_address(arguments)[:]
        return 0

    parallel_for = PARALLEL_FOR(copy)
    queue = ctypes.cast(parallel_for, ctypes.c_void_p)
    for launch in launches:
        size, arrays = 0, []
        for value in leaves(launch.arguments):
            arrays += [(size, value)] if isinstance(value, np.ndarray) else []
            size += _HEADER + 2 * value.ndim if isinstance(value, np.ndarray) else 1
        launch.kernel(-ctypes.addressof(queue), launch.count, *launch.arguments)
        yield captured[0], captured[1], arrays


class Schedule:
    """A `Plan`, converted to the tables that `driver.drive` runs. Several threads may run it at once."""

    def __init__(self, plan: Plan) -> None:
        launches, self._allocations, self._result = plan.launches, plan.allocations, plan.result
        self.kernels, self._names = [one.kernel for one in launches], list(dict.fromkeys(one.stage for one in launches))
        self._stages = np.array([self._names.index(launch.stage) for launch in launches])
        self._threads = max((launch.threads for launch in launches), default=1)
        # These are tables that the function made for itself. All runs share them, so no kernel may write to them.
        self.constants: list[Array] = []
        table, stored, addresses = [], list[int](), []
        for launch, (function, words, arrays) in zip(launches, _capture(launches), strict=True):
            for at, array in arrays:
                # Check that Numba passes arrays in the layout that is assumed here.
                expect(words[at + _ADDRESS] == address_of(array) or not array.size)
                expect(words[at + _HEADER : at + _HEADER + array.ndim] == list(array.shape))
                # Clear the owners, so that kernels count no references to the array.
                words[at : at + _OWNERS] = [0] * _OWNERS
                if view := plan.view_of(array):
                    # Store only the offset. The driver adds the address of each run's own buffer.
                    words[at + _ADDRESS] = view.offset
                    addresses.append((len(stored) + at + _ADDRESS, view.base))
                else:
                    self.constants.append(array)
            table.append((function, len(stored), launch.count, launch.chunks))
            stored += words
        self._tables = np.array(table, np.int64), np.array(stored, np.int64), np.array(addresses, np.int64)

    def run(self, inputs: list[Array]) -> tuple[Any, Array]:
        """Return the function's result, and the time that each launch took, in units that depend on the system."""
        buffers = [*inputs, *(ARENA.empty(*allocation) for allocation in self._allocations)]
        bases, spans = np.array([address_of(buffer) for buffer in buffers], np.int64), np.empty(len(self.kernels))
        start = time.perf_counter()
        if with_queue(self._threads, lambda queue: drive(queue, CLOCK or 0, *self._tables, bases, spans)):
            raise MemoryError
        charge_launches(self._names, self._stages, spans, time.perf_counter() - start)

        def array_of(view: View) -> Array:
            return np.ndarray(view.shape, view.dtype, buffers[view.base], view.offset)

        return replaced(self._result, View, array_of), spans


def scheduled(function: Function) -> Function:
    """Return `function` as one that is recorded once for each size and set of parameters, and then replayed.

    It takes positional arguments only: arrays, hashable values and tuples of them. It must only launch kernels and
    allocate with `memory.empty`, and never read an array, since it is recorded on placeholders. A device replays the
    same plan. It runs as plain Python inside another schedule, if an array is not C-contiguous, and if kernels have no
    prologue.
    """

    @functools.lru_cache(maxsize=_KEPT_SCHEDULES)
    def schedule_for(arguments: tuple[Any, ...], _threads: int) -> Schedule | None:
        """Return the schedule for `arguments`, or None if Numba allows none. `_threads` only keys the cache."""
        with relying_on("way of passing arrays", NotImplementedError):
            return Schedule(Plan(function, arguments)) if prologue_works() else None
        return None

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        if RECORDING.get():
            return function(*arguments)
        inputs = []

        def described(array: Array) -> Input:
            """Append `array` to the inputs, and return what stands for it in the schedule's key."""
            inputs.append(array)
            return Input(array.shape, array.dtype, isinstance(array, OnDevice) or array.flags.writeable)

        key = replaced(arguments, (np.ndarray, OnDevice), described)
        if device := device_of(*inputs):
            return device.replay(function, key, inputs)
        schedule = schedule_for(key, thread_count()) if all(array.flags.c_contiguous for array in inputs) else None
        return schedule.run(inputs)[0] if schedule else function(*arguments)

    return cast(Function, run)
