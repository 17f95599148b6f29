"""Decides what is to be done for each of a batch's brackets and does it, going on past those that fail."""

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
from ..console import say
from ..job import fuse_files, replay_alignment
from ..options import Settings
from .finished import OutputFolder, reference_of
from .grouping.scenes import mixed_scenes
from .grouping.thumbnails import as_thumbnail
from .review import AlignmentRecorder, has_review, write_review
from .scan import Failure
from .truncation import is_truncated

if TYPE_CHECKING:
    from ..._core.bracket import Bracket

# The bytes of freed arrays that are kept for reuse. This holds all that a 12 MP bracket needs, so the next one maps no
# fresh pages.
_ARENA_BYTES = 320 << 20
_MOST_PIXELS_AT_ONCE = 50_000_000  # The most pixels that a frame may have for two brackets to be in memory together.


class Task(NamedTuple):
    """What is to be done for one bracket."""

    picture: Path
    frames: list[Path]
    exists: bool  # Whether this bracket's picture is there already, and so may be overwritten.
    fuse: bool  # Whether the picture is to be written.
    review: bool  # Whether its entry in the report is to be written.
    grouped_by_count: bool  # If so, nothing has shown yet that the frames are of one scene.


def plan_task(
    frames: list[Path], output: Path, output_folder: OutputFolder, *, force: bool, report: bool, grouped_by_count: bool
) -> Task:
    """Return the task for a bracket. It is to be fused if its picture is missing or truncated, or with `force`."""
    picture, exists = output_folder.assign_path(frames)
    fuse = force or not exists
    if not fuse and is_truncated(picture):
        say(f"Warning: {picture} is cut short, and must be made again")
        fuse = True
    review = report and (fuse or not has_review(output, picture))
    return Task(picture, frames, exists, fuse, review, grouped_by_count)


def _refuse_mixed_scenes(frames: list[Path], bracket: Bracket) -> None:
    """Raise InputError if the green planes of the bracket's working pictures show more than one scene."""
    greens = (Image.fromarray(255 * to_host(picture[1])) for picture in bracket.working.values())
    if message := mixed_scenes(frames, list(map(as_thumbnail, greens))):
        raise InputError(message)


def _fuse(
    task: Task, output_folder: OutputFolder, settings: Settings, recorder: AlignmentRecorder | None
) -> tuple[Path, bool]:
    """Fuse a task's bracket, and return the path of its picture and whether this process wrote it.

    Another batch may be writing to the same folder. If it finishes the same bracket first, its picture is kept. If it
    takes the name for another bracket, the next free name is used.
    """
    picture, digest = task.picture, output_folder.digest_of(task.frames)
    check_bracket = functools.partial(_refuse_mixed_scenes, task.frames) if task.grouped_by_count else None
    picture.parent.mkdir(parents=True, exist_ok=True)
    while task.exists or not output_folder.is_picture_of(picture, task.frames):
        if not task.exists and mark_of(picture).frames not in ("", digest):  # Another card has taken the name.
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
    """Align the frames of an existing picture again, and return the record of that for its review.

    The reference and the options are the picture's own, as far as its mark or its tags tell them.
    """
    recorder, mark = AlignmentRecorder(), mark_of(picture)
    reference = reference_of(picture, mark, frames)
    settings = settings.with_flags(mark.options.split()) if mark.reference else settings
    if reference is not None:
        settings = dataclasses.replace(settings, reference=str(frames[reference]))
    replay_alignment(frames, picture, settings, recorder)
    recorder.flags, recorder.knows_reference = settings.flags, reference is not None
    return recorder


def _run_task(task: Task, output: Path, output_folder: OutputFolder, settings: Settings) -> Failure | bool:
    """Run a task, and return its failure, or else whether a picture was written."""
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
    gc.collect()  # Free the frames that the failure's traceback holds.
    return Failure(message, task.frames)


def _fits_twice(task: Task) -> bool:
    """Return whether a task's frames are JPEG files small enough to be fused beside another bracket."""
    if task.frames[0].suffix.lower() not in (".jpg", ".jpeg"):
        return False
    try:
        return math.prod(read_header(task.frames[0]).stored_size) <= _MOST_PIXELS_AT_ONCE
    except InputError:
        return True


def run_tasks(tasks: list[Task], output: Path, output_folder: OutputFolder, settings: Settings) -> list[Failure | bool]:
    """Run the tasks under a progress bar, and return for each its failure, or else whether a picture was written.

    Brackets of JPEG files run two at a time: while one is in its codecs or in Python, the other keeps the cores busy.
    """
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
