"""Presents the GPU to the pipeline during one call: its memory, transfers, launches and stage times."""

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
from . import kernels  # noqa: F401  # Importing the kernels registers them.
from .arrays import DeviceArray
from .context import Context
from .driver import STREAM, OutOfMemory, checked
from .launches import Launches
from .library import driver
from .replay import Replay
from .stopwatch import Stopwatch

# The most elements that an array may have, since kernels index in 32 bits.
_MOST_ELEMENTS = 2**31 - 1
# The alignment of each table within a joint upload, in bytes.
_ALIGNMENT = 256
# The most bytes of pinned host memory in use. Results that their caller keeps must not lock all of the host's memory.
_MOST_PINNED = 2 << 30
# The number of schedules that are kept ready in `_replays`, where the least recently used comes first.
_KEPT_REPLAYS = 128
_replays: collections.OrderedDict[Any, Replay] = collections.OrderedDict()
_replays_lock = threading.Lock()


class Gpu:
    """A GPU for one call of the library. It implements `memory.Device`.

    A table is a small NumPy array that kernels only read. Each is uploaded at most once in a call.
    """

    def __init__(self, context: Context) -> None:
        self.context, self._stopwatch = context, Stopwatch()
        # This maps the bytes of each uploaded table to its memory block and its address.
        self._tables: dict[Any, tuple[Any, int]] = {}
        self._announced: list[bytes] = []
        self._is_busy = False  # This is true if anything has been queued since the last wait.
        self._awaited: list[Array] = []  # These host arrays receive the downloads queued since then.
        context.memory.begin_call()
        context.pinned.begin_call()
        note_opened(self)

    def empty(self, shape: tuple[int, ...], dtype: Any) -> Any:
        """Return an uninitialized `DeviceArray`. Raise `BackendError` if it is too large to index in 32 bits."""
        size, dtype = math.prod(shape), np.dtype(dtype)
        if size > _MOST_ELEMENTS and len(shape) > 1:
            raise BackendError("these frames are too large for the cuda back end: use the cpu back end")
        block = self.context.memory.take(size * dtype.itemsize)
        return DeviceArray(self, block, block.address, tuple(shape), dtype)

    def _pinned(self, size: int) -> Array:
        """Return `size` bytes of host memory, which is pinned unless too much is already or the driver has none.

        The GPU can copy to and from pinned memory by itself.
        """
        pool = self.context.pinned
        if pool.in_use + size <= _MOST_PINNED:
            with contextlib.suppress(OutOfMemory):
                return np.asarray(pool.take(size))[:size]
        return np.empty(size, np.uint8)

    def _copy_up(self, array: Array) -> Any:
        """Queue the upload of a C-contiguous array, and return the device's copy."""
        result, self._is_busy = self.empty(array.shape, array.dtype), True
        if array.size:
            checked(driver.cuMemcpyHtoDAsync(result.address, array.ctypes.data, array.nbytes, STREAM))
            self.context.keep_until_copied(array)
        return result

    def upload(self, array: Array) -> Any:
        """Return a copy of `array` on the device.

        It is not copied to pinned memory first, since the driver stages the caller's memory sooner than we could.
        """
        with self._transferring():
            return self._copy_up(np.ascontiguousarray(array))

    def upload_tables(self, tables: Sequence[Array]) -> list[Any]:
        """Return read-only copies of `tables` on the device. Those that are new to this call go in one upload."""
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
        """Have `tables`, which a later kernel will read, included in the next upload of tables."""
        self._announced += [table.tobytes() for table in tables]

    def _with_tables_uploaded(self, arrays: list[Any]) -> list[DeviceArray]:
        """Return `arrays` with each NumPy array replaced by a read-only copy on the device."""
        uploaded = iter(self.upload_tables([array for array in arrays if isinstance(array, np.ndarray)]))
        return [next(uploaded) if isinstance(array, np.ndarray) else array for array in arrays]

    def _copy_down(self, array: DeviceArray) -> Array:
        """Queue the download of `array`, and return the host's copy, which is valid only after the next wait."""
        result, self._is_busy = self._pinned(array.nbytes), True
        if array.size:
            checked(driver.cuMemcpyDtoHAsync(result.ctypes.data, array.address, array.nbytes, STREAM))
            self.context.keep_until_copied(result)
        self._awaited.append(result.view(array.dtype).reshape(array.shape))
        return self._awaited[-1]

    def start_download(self, arrays: Sequence[DeviceArray]) -> None:
        """Queue the downloads of `arrays` without waiting. `download` later returns those copies."""
        with self._transferring():
            for array in arrays:
                array.download = self._copy_down(array)

    def download(self, arrays: Sequence[DeviceArray]) -> list[Array]:
        """Return NumPy copies of `arrays`. Wait for the GPU once, unless all of them have arrived already."""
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
        """Queue the GPU's version of one of the CPU's kernels, over `count` items."""
        launches, self._is_busy = Launches(self.context, [(kernel, count, arguments)]), True
        launches.queue([array.address for array in self._with_tables_uploaded(launches.arrays)])

    def replay(self, function: Callable[..., Any], arguments: tuple[Any, ...], inputs: list[Any]) -> Any:
        """Queue the schedule of `function` on the arrays `inputs`, and return its result.

        `arguments` are the function's, with an `Input` in place of each array. The schedule is recorded if it is new.
        """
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
        """The stage to which the GPU's time is being charged, if any."""
        return self._stopwatch.stage

    def switch_stage(self, name: str | None) -> None:
        """Charge the work that is queued from here on to the stage `name`, or to none."""
        self._is_busy |= name != self.stage
        self._stopwatch.switch(name)

    def take_timings(self) -> dict[str, float]:
        """Wait for the queued work, and return and reset the seconds of each stage."""
        if self._is_busy:
            self._wait()
        # Free the tables here, since a result may keep this object alive for a long time.
        self._tables.clear()
        return self._stopwatch.take()

    @contextlib.contextmanager
    def _transferring(self) -> Iterator[None]:
        """Charge the work that the block queues to the stage "transfer"."""
        outer = self.stage
        self.switch_stage("transfer")
        yield
        self.switch_stage(outer)
