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
from ...io.atomic import NameTaken
from ...io.mark import mark_of
from ...io.reading.header import read_header
from ..job import fuse_files, watch_files
from ..options import Settings
from .finished import Shelf, reference_of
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


def _fuse(task: Task, shelf: Shelf, settings: Settings, watcher: Watcher | None) -> tuple[Path, bool]:
    """Return the path of the task's picture, and whether it was made here rather than by a batch beside this one."""
    picture, digest = task.picture, shelf.digest_of(task.frames)
    vet = functools.partial(_refuse_mixed_scenes, task.frames) if task.counted else None
    picture.parent.mkdir(parents=True, exist_ok=True)
    while task.exists or not shelf.holds(picture, task.frames):
        if not task.exists and mark_of(picture).frames:  # another card's picture has taken the name
            picture = shelf.claim_unused(task.frames)
            continue
        try:
            fuse_files(
                task.frames, picture, settings, frames_digest=digest, vet=vet, watch=watcher, overwrite=task.exists
            )
            return picture, True
        except NameTaken:
            if not mark_of(picture).frames:
                raise
    return picture, False


def _watch_again(picture: Path, frames: list[Path], settings: Settings) -> Watcher:
    """Align the frames as they were for a picture that is there already, as far as the picture tells how."""
    watcher, mark = Watcher(), mark_of(picture)
    reference = reference_of(picture, mark, frames)
    settings = settings.with_flags(mark.options.split()) if mark.reference else settings
    if reference is not None:
        settings = dataclasses.replace(settings, reference=str(frames[reference]))
    watch_files(frames, picture, settings, watcher)
    watcher.flags, watcher.knows_reference = settings.flags, reference is not None
    return watcher


def _attempt(task: Task, output: Path, shelf: Shelf, settings: Settings) -> Failure | bool:
    """Carry out a task, and return its failure or whether a picture was written."""
    watcher = Watcher(settings.flags) if task.review else None
    try:
        picture, made = _fuse(task, shelf, settings, watcher) if task.fuse else (task.picture, False)
        if watcher:
            write_review(
                output, picture, task.frames, watcher if made else _watch_again(picture, task.frames, settings)
            )
        return made
    except InputError as error:
        message = f"{task.picture.name}: {error}"
    except OSError as error:
        message = f"{task.picture.name}: {f'{error.filename}: ' if error.filename else ''}{error.strerror or error}"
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


def carry_out(tasks: list[Task], output: Path, shelf: Shelf, settings: Settings) -> list[Failure | bool]:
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
