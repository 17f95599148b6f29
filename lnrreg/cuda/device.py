"""The GPU as the pipeline sees it during one call: memory, transfers, launches and stage times."""

from __future__ import annotations

import collections
import contextlib
import itertools
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .._core.errors import BackendError
from .._core.frames import Array
from .._core.runtime.memory import note_opened
from .._core.runtime.schedules.plan import Plan
from . import kernels  # noqa: F401  # registers them
from .arrays import DeviceArray
from .context import Context
from .driver import STREAM, OutOfMemory, checked
from .launches import Launches
from .library import driver
from .replay import Replay
from .stopwatch import Stopwatch

_MOST_ELEMENTS = 2**31 - 1  # of an array, since kernels index in 32 bits
_ALIGNMENT = 256  # bytes, of each table in an upload
_MOST_PINNED = 2 << 30  # bytes: results that their caller keeps must not lock all of the host's memory
_KEPT_REPLAYS = 128
_replays: collections.OrderedDict[Any, Replay] = collections.OrderedDict()  # least recently used first
_replays_lock = threading.Lock()


class Gpu:
    """Implements `memory.Device`."""

    def __init__(self, context: Context) -> None:
        self.context, self._stopwatch = context, Stopwatch()
        self._tables: dict[Any, tuple[Any, int]] = {}  # the memory and the address of each upload, by its content
        self._announced: list[bytes] = []
        self._is_busy = False  # whether anything has been queued since the last wait
        self._awaited: list[Array] = []  # the host's ends of the downloads since then
        context.memory.begin_call()
        context.pinned.begin_call()
        note_opened(self)

    def empty(self, shape: tuple[int, ...], dtype: Any) -> Any:
        size, dtype = math.prod(shape), np.dtype(dtype)
        if size > _MOST_ELEMENTS and len(shape) > 1:
            raise BackendError("these frames are too large for the cuda back end: use the cpu back end")
        block = self.context.memory.take(size * dtype.itemsize)
        return DeviceArray(self, block, block.address, tuple(shape), dtype)

    def _pinned(self, size: int) -> Array:
        """Return bytes of host memory, which the GPU can copy by itself unless too much of that is held already."""
        pool = self.context.pinned
        if pool.in_use + size <= _MOST_PINNED:
            with contextlib.suppress(OutOfMemory):
                return np.asarray(pool.take(size))[:size]
        return np.empty(size, np.uint8)

    def _copy_up(self, array: Array) -> Any:
        result, self._is_busy = self.empty(array.shape, array.dtype), True
        if array.size:
            checked(driver.cuMemcpyHtoDAsync(result.address, array.ctypes.data, array.nbytes, STREAM))
            self.context.keep_until_copied(array)
        return result

    def upload(self, array: Array) -> Any:
        """Return a copy on the device. The driver stages the caller's memory itself, sooner than we could."""
        with self._transferring():
            return self._copy_up(np.ascontiguousarray(array))

    def upload_tables(self, tables: Sequence[Array]) -> list[Any]:
        """Return read-only copies on the device. Those that this call has not yet seen go up together."""
        keys = [table.tobytes() for table in tables]
        if new := [content for content in dict.fromkeys(keys) if content not in self._tables]:
            new, self._announced = list(dict.fromkeys([*new, *self._announced])), []
            starts = [0, *itertools.accumulate(-(-len(content) // _ALIGNMENT) * _ALIGNMENT for content in new)]
            staged = self._pinned(starts[-1])
            for content, start in zip(new, starts, strict=False):
                staged[start : start + len(content)] = np.frombuffer(content, np.uint8)
            sent = self._copy_up(staged)
            self._tables |= {
                content: (sent.memory, sent.address + at) for content, at in zip(new, starts, strict=False)
            }
        return [
            DeviceArray(self, *self._tables[key], one.shape, one.dtype) for key, one in zip(keys, tables, strict=True)
        ]

    def announce_tables(self, tables: Sequence[Array]) -> None:
        """Have tables that a later kernel reads go up with the next ones."""
        self._announced += [table.tobytes() for table in tables]

    def _with_tables_uploaded(self, arrays: list[Any]) -> list[DeviceArray]:
        uploaded = iter(self.upload_tables([array for array in arrays if isinstance(array, np.ndarray)]))
        return [next(uploaded) if isinstance(array, np.ndarray) else array for array in arrays]

    def _copy_down(self, array: DeviceArray) -> Array:
        result, self._is_busy = self._pinned(array.nbytes), True
        if array.size:
            checked(driver.cuMemcpyDtoHAsync(result.ctypes.data, array.address, array.nbytes, STREAM))
            self.context.keep_until_copied(result)
        self._awaited.append(result.view(array.dtype).reshape(array.shape))
        return self._awaited[-1]

    def start_download(self, arrays: Sequence[DeviceArray]) -> None:
        with self._transferring():
            for array in arrays:
                array.download = self._copy_down(array)

    def download(self, arrays: Sequence[DeviceArray]) -> list[Array]:
        with self.context.current():
            missing = any(array.download is None for array in arrays)
            with self._transferring() if missing else contextlib.nullcontext():
                copies = [self._copy_down(array) if array.download is None else array.download for array in arrays]
            if missing or not set(map(id, self._awaited)).isdisjoint(map(id, copies)):
                self._wait()
        return copies

    def _wait(self) -> None:
        self.context.synchronize()
        self._is_busy, self._awaited = False, []

    def launch(self, kernel: Any, count: int, arguments: tuple[Any, ...]) -> None:
        launches, self._is_busy = Launches(self.context, [(kernel, count, arguments)]), True
        launches.queue([array.address for array in self._with_tables_uploaded(launches.arrays)])

    def replay(self, function: Callable[..., Any], arguments: tuple[Any, ...], inputs: list[Any]) -> Any:
        key = self.context, function, arguments
        with _replays_lock:
            replay = _replays.pop(key, None) or Replay(self.context, Plan(function, arguments), self)
            _replays[key] = replay
            if len(_replays) > _KEPT_REPLAYS:
                _replays.popitem(last=False)
        self._is_busy = True
        return replay.run(self, self._with_tables_uploaded(inputs))

    @property
    def stage(self) -> str | None:
        return self._stopwatch.stage

    def switch_stage(self, name: str | None) -> None:
        self._is_busy |= name != self.stage
        self._stopwatch.switch(name)

    def take_timings(self) -> dict[str, float]:
        if self._is_busy:
            self._wait()
        self._tables.clear()  # a result may keep this object alive for long
        return self._stopwatch.take()

    @contextlib.contextmanager
    def _transferring(self) -> Iterator[None]:
        outer = self.stage
        self.switch_stage("transfer")
        yield
        self.switch_stage(outer)
