"""Fuses a batch's brackets, and goes on past those that fail."""

from __future__ import annotations

import dataclasses
import functools
import gc
import math
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from PIL import Image
from tqdm import tqdm

from ..._core.errors import InputError
from ..._core.runtime.arena import ARENA
from ..._core.runtime.memory import to_host
from ...io.reading.header import read_header
from ..job import fuse_files, watch_files
from ..options import Settings
from .finished import Shelf
from .grouping.scenes import mixed_scenes
from .grouping.thumbnails import as_thumbnail
from .review import Watcher, write_review
from .survey import Failure

if TYPE_CHECKING:
    from ..._core.bracket import Bracket

_ARENA_BYTES = 320 << 20  # holds all that a 12 MP bracket needs, so the next one maps no fresh pages
_MOST_PIXELS_AT_ONCE = 50_000_000  # in a frame, for two brackets to be in memory together


class Task(NamedTuple):
    picture: Path
    frames: list[Path]
    exists: bool
    fuse: bool
    review: bool
    counted: bool  # so nothing has shown yet that its frames are of one scene


def _refuse_mixed_scenes(frames: list[Path], bracket: Bracket) -> None:
    greens = (Image.fromarray(255 * to_host(picture[1])) for picture in bracket.working.values())
    if message := mixed_scenes(frames, list(map(as_thumbnail, greens))):
        raise InputError(message)


def _attempt(task: Task, output: Path, shelf: Shelf, settings: Settings) -> Failure | None:
    watcher = Watcher() if task.review else None
    try:
        if task.fuse:
            task.picture.parent.mkdir(parents=True, exist_ok=True)
            vet = functools.partial(_refuse_mixed_scenes, task.frames) if task.counted else None
            mark = shelf.mark_for(task.frames)
            fuse_files(task.frames, task.picture, settings, mark=mark, vet=vet, watch=watcher, overwrite=task.exists)
        elif watcher:
            watch_files(task.frames, task.picture, settings, watcher)
        if watcher:
            write_review(output, task.picture, task.frames, watcher)
        return None
    except InputError as error:
        message = f"{task.picture.name}: {error}"
    except OSError as error:
        message = f"{task.picture.name}: {error.filename}: {error.strerror}"
    except MemoryError:
        message = f"{task.frames[0]}: not enough memory for its bracket"
    gc.collect()  # a failure's traceback holds its frames
    return Failure(message, task.frames)


def _fits_twice(task: Task) -> bool:
    if task.frames[0].suffix.lower() not in (".jpg", ".jpeg"):
        return False
    try:
        return math.prod(read_header(task.frames[0]).stored_size) <= _MOST_PIXELS_AT_ONCE
    except InputError:
        return True


def carry_out(tasks: list[Task], output: Path, shelf: Shelf, settings: Settings) -> list[Failure | None]:
    """Two JPEG brackets at a time: while one is in its codecs or in Python, the other keeps the cores busy."""
    if not tasks:
        return []
    from ..._core.runtime.threads import thread_count

    threads = settings.threads or thread_count()
    paired = threads > 1 and len(tasks) > 1 and settings.backend == "cpu" and all(map(_fits_twice, tasks))
    settings = dataclasses.replace(settings, threads=threads - paired)
    ARENA.capacity = max(ARENA.capacity, _ARENA_BYTES * (1 + paired))
    attempt, pool = functools.partial(_attempt, output=output, shelf=shelf, settings=settings), ThreadPoolExecutor(2)
    try:
        return list(tqdm((pool.map if paired else map)(attempt, tasks), total=len(tasks), unit="bracket", disable=None))
    finally:
        pool.shutdown(cancel_futures=True)
