"""Runs a function of kernels as one fixed schedule, as CUDA graphs do on a GPU.

The function is run once for each size and set of parameters, while its launches are recorded and not executed. Its
buffers are then laid out in one workspace. Each call replays the list in the compiled driver, on that call's arrays.
"""

from __future__ import annotations

import ctypes
import functools
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from ...frames import Array
from ..arena import ARENA
from ..compiler.forking import LEADER, can_fork
from ..internals import expect, relying_on
from ..memory import device_of
from ..recording import RECORDING, Launch, Recording
from ..run_log import rebook_launches
from ..threads import thread_count, with_board
from .driver import CLOCK, drive
from .layout import Lifetime, lay_out

Function = TypeVar("Function", bound=Callable[..., Any])

_KEPT = 32  # schedules of each function; one is some tens of kilobytes
# Numba passes an array as its two owners, its size, its item size and its address, and then its shape and strides.
_OWNERS, _ADDRESS, _HEADER = 2, 4, 5


class _Input(NamedTuple):
    """What a schedule depends on, of an array that it is given."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    writeable: bool

    def placeholder(self, recording: Recording) -> Array:
        view = recording.empty(self.shape, self.dtype).view()
        view.flags.writeable = self.writeable
        return view


class _View(NamedTuple):
    """An array that a schedule returns, as a part of one of its buffers."""

    base: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    offset: int
    strides: tuple[int, ...]


def _replaced(value: Any, kind: type, replace: Callable[[Any], Any]) -> Any:
    """Return `value` with `replace` applied to whatever is of that `kind`, inside nested tuples too."""
    if isinstance(value, kind):
        return replace(value)
    if isinstance(value, tuple):
        return tuple.__new__(type(value), [_replaced(item, kind, replace) for item in value])
    return value


def _leaves(values: tuple[Any, ...]) -> Iterator[Any]:
    for value in values:
        if isinstance(value, tuple):
            yield from _leaves(value)
        else:
            yield value


def _address(array: Array) -> int:
    return int(array.ctypes.data)


def _owner(array: Array) -> int:
    return id(array if array.base is None else array.base)


def _capture(launches: list[Launch]) -> Iterator[tuple[int, list[int], list[tuple[int, Array]]]]:
    """For each launch, yield its piece function, the words of its arguments, and the word where each array starts.

    The kernel is called with a leader that copies what the prologue hands to it, and runs nothing.
    """
    captured: list[Any] = []

    def copy(_board: int, function: int, arguments: int, _count: int) -> int:
        captured[:] = function, (ctypes.c_int64 * size).from_address(arguments)[:]
        return 0

    leader = LEADER(copy)
    board = ctypes.cast(leader, ctypes.c_void_p)
    for launch in launches:
        size, arrays = 0, []
        for value in _leaves(launch.arguments):
            arrays += [(size, value)] if isinstance(value, np.ndarray) else []
            size += _HEADER + 2 * value.ndim if isinstance(value, np.ndarray) else 1
        launch.kernel(-ctypes.addressof(board), launch.count, *launch.arguments)
        yield captured[0], captured[1], arrays


class Schedule:
    """The launches of one function for one set of arguments. Several threads may run it at once."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        recording = Recording()
        given = _replaced(arguments, _Input, lambda one: one.placeholder(recording))
        inputs, token = len(recording.buffers), RECORDING.set(recording)
        try:
            result = function(*given)
        finally:
            RECORDING.reset(token)
        launches, buffers = recording.launches, recording.buffers
        numbers = {id(buffer): number for number, buffer in enumerate(buffers)}
        # Inputs and results have memory of their own, so that a result does not keep the workspace alive.
        returned = {numbers[_owner(leaf)] for leaf in _leaves((result,)) if isinstance(leaf, np.ndarray)}
        bases = {number: base for base, number in enumerate(sorted(returned | set(range(inputs))))}
        self._outputs = [(buffers[number].shape, buffers[number].dtype) for number in bases if number >= inputs]
        starts = list(map(_address, buffers))

        def view_of(array: Array) -> _View:
            number = numbers[_owner(array)]
            return _View(bases[number], array.shape, array.dtype, _address(array) - starts[number], array.strides)

        self._result = _replaced(result, np.ndarray, view_of)
        self.kernels, self._names = [one.kernel for one in launches], list(dict.fromkeys(one.stage for one in launches))
        self._stages = np.array([self._names.index(launch.stage) for launch in launches])
        self._threads = max((launch.threads for launch in launches), default=1)
        self.constants: list[Array] = []  # tables that the function made for itself, which no kernel may write to
        self._store(launches, numbers, starts, [buffer.nbytes for buffer in buffers], bases)

    def _store(
        self,
        launches: list[Launch],
        numbers: dict[int, int],
        starts: list[int],
        sizes: list[int],
        bases: dict[int, int],
    ) -> None:
        """Fill the driver's tables. An address inside a buffer is stored as its offset from one of the `bases`."""
        table, stored, uses, lifetimes = [], list[int](), [], dict[int, Lifetime]()
        for index, (function, words, arrays) in enumerate(_capture(launches)):
            for at, array in arrays:
                expect(words[at + _HEADER : at + _HEADER + array.ndim] == list(array.shape))
                words[at : at + _OWNERS] = [0] * _OWNERS  # so that kernels count no references to it
                if (number := numbers.get(_owner(array))) is None:
                    self.constants.append(array)
                    continue
                words[at + _ADDRESS] -= starts[number]
                expect(0 <= words[at + _ADDRESS] <= sizes[number])
                uses.append((len(stored) + at + _ADDRESS, number))
                if number not in bases:
                    first = lifetimes[number].first if number in lifetimes else index
                    lifetimes[number] = Lifetime(sizes[number], first, index)
            table.append((function, len(stored), launches[index].count, launches[index].pieces))
            stored += words
        offsets, self.workspace_size = lay_out(lifetimes)
        for slot, number in uses:
            stored[slot] += offsets.get(number, 0)
        addresses = [(slot, bases.get(number, len(bases))) for slot, number in uses]
        self._tables = np.array(table, np.int64), np.array(stored, np.int64), np.array(addresses, np.int64)

    def run(self, inputs: list[Array]) -> tuple[Any, Array]:
        """Return the function's result, and the time that each launch took, in units that depend on the system."""
        buffers = [*inputs, *(ARENA.empty(*output) for output in self._outputs)]
        buffers.append(ARENA.empty((self.workspace_size,), np.uint8))
        bases, spans = np.array([_address(buffer) for buffer in buffers], np.int64), np.empty(len(self.kernels))
        start = time.perf_counter()
        if with_board(self._threads, lambda board: drive(board, CLOCK or 0, *self._tables, bases, spans)):
            raise MemoryError
        rebook_launches(self._names, self._stages, spans, time.perf_counter() - start)

        def array_of(view: _View) -> Array:
            return np.ndarray(view.shape, view.dtype, buffers[view.base], view.offset, view.strides)

        return _replaced(self._result, _View, array_of), spans


def scheduled(function: Function) -> Function:
    """Make `function` run as a `Schedule`. It takes positional arguments: arrays, hashable values and tuples of them.

    It must only launch kernels and allocate with `memory.empty`, and never read an array, since it is recorded on
    placeholders. It runs as plain Python on a device, inside another schedule, and if kernels have no prologue.
    """

    @functools.lru_cache(maxsize=_KEPT)
    def schedule_for(arguments: tuple[Any, ...], _threads: int) -> Schedule | None:
        with relying_on("way of passing arrays", NotImplementedError):
            return Schedule(function, arguments) if can_fork() else None
        return None

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        if RECORDING.get() or device_of(arguments):
            return function(*arguments)
        inputs = []

        def described(array: Array) -> _Input:
            inputs.append(array)
            return _Input(array.shape, array.dtype, array.flags.writeable)

        key = _replaced(arguments, np.ndarray, described)
        schedule = schedule_for(key, thread_count()) if all(array.flags.c_contiguous for array in inputs) else None
        return schedule.run(inputs)[0] if schedule else function(*arguments)

    return cast(Function, run)
