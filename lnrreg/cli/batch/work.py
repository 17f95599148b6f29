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
from ..job import fuse_files, replay_alignment
from ..options import Settings
from .finished import OutputFolder, reference_of
from .grouping.scenes import mixed_scenes
from .grouping.thumbnails import as_thumbnail
from .review import AlignmentRecorder, write_review
from .scan import Failure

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
    grouped_by_count: bool  # so nothing has shown yet that its frames are of one scene


def _refuse_mixed_scenes(frames: list[Path], bracket: Bracket) -> None:
    greens = (Image.fromarray(255 * to_host(picture[1])) for picture in bracket.working.values())
    if message := mixed_scenes(frames, list(map(as_thumbnail, greens))):
        raise InputError(message)


def _fuse(
    task: Task, output_folder: OutputFolder, settings: Settings, recorder: AlignmentRecorder | None
) -> tuple[Path, bool]:
    """Return the path of the task's picture, and whether it was made here rather than by a batch beside this one."""
    picture, digest = task.picture, output_folder.digest_of(task.frames)
    check_bracket = functools.partial(_refuse_mixed_scenes, task.frames) if task.grouped_by_count else None
    picture.parent.mkdir(parents=True, exist_ok=True)
    while task.exists or not output_folder.is_picture_of(picture, task.frames):
        if not task.exists and mark_of(picture).frames:  # another card's picture has taken the name
            picture = output_folder.assign_unused_path(task.frames)
            continue
        try:
            fuse_files(
                task.frames,
                picture,
                settings,
                frames_digest=digest,
                check_bracket=check_bracket,
                watch=recorder,
                overwrite=task.exists,
            )
            return picture, True
        except NameTaken:
            if not mark_of(picture).frames:
                raise
    return picture, False


def _record_again(picture: Path, frames: list[Path], settings: Settings) -> AlignmentRecorder:
    """Align the frames as they were for a picture that is there already, as far as the picture tells how."""
    recorder, mark = AlignmentRecorder(), mark_of(picture)
    reference = reference_of(picture, mark, frames)
    settings = settings.with_flags(mark.options.split()) if mark.reference else settings
    if reference is not None:
        settings = dataclasses.replace(settings, reference=str(frames[reference]))
    replay_alignment(frames, picture, settings, recorder)
    recorder.flags, recorder.knows_reference = settings.flags, reference is not None
    return recorder


def _run_task(task: Task, output: Path, output_folder: OutputFolder, settings: Settings) -> Failure | bool:
    """Carry out a task, and return its failure or whether a picture was written."""
    recorder = AlignmentRecorder(settings.flags) if task.review else None
    try:
        picture, made = _fuse(task, output_folder, settings, recorder) if task.fuse else (task.picture, False)
        if recorder:
            write_review(
                output, picture, task.frames, recorder if made else _record_again(picture, task.frames, settings)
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


def run_tasks(tasks: list[Task], output: Path, output_folder: OutputFolder, settings: Settings) -> list[Failure | bool]:
    """Two JPEG brackets at a time: while one is in its codecs or in Python, the other keeps the cores busy."""
    if not tasks:
        return []
    from ..._core.runtime.threads import thread_count

    threads = settings.threads or thread_count()
    paired = threads > 1 and len(tasks) > 1 and settings.backend == "cpu" and all(map(_fits_twice, tasks))
    settings = dataclasses.replace(settings, threads=threads - paired)
    ARENA.capacity = max(ARENA.capacity, _ARENA_BYTES * (1 + paired))
    attempt, pool = (
        functools.partial(_run_task, output=output, output_folder=output_folder, settings=settings),
        ThreadPoolExecutor(2),
    )
    try:
        return list(tqdm((pool.map if paired else map)(attempt, tasks), total=len(tasks), unit="bracket", disable=None))
    finally:
        pool.shutdown(cancel_futures=True)
