"""`lnrreg batch`."""

from __future__ import annotations

import collections
import dataclasses
import functools
import gc
import math
import sys
from pathlib import Path
from typing import Any

import click

from .._core.errors import InputError
from .console import one_line, say
from .options import PATH, Settings, aligning, fusing

_MOST_PIXELS_AT_ONCE = 50_000_000  # in a frame, for two brackets to be in memory together


def _is_one_scene(group: list[Path], failures: list[str]) -> bool:
    from ..io.reading.header import read_header
    from ..io.reading.scenes import scene_starts, thumbnails

    try:
        _, *others = scene_starts(thumbnails([read_header(path) for path in group]))
    except InputError:
        return True  # fusing it will report the file
    if others:
        failures.append(f"{group[others[0]]}: it shows another scene than {group[0].name}; is --count right?")
    return not others


def _brackets(
    root: Path, output: Path, count: int | None, pause: float, raw: bool, failures: list[str]
) -> list[list[Path]]:
    from ..io.exif import tagged_stops
    from ..io.reading.grouping import group_into_brackets, pictures_by_folder
    from ..io.reading.header import read_header

    groups = []
    for paths in pictures_by_folder(root, output, prefer_raw=raw):
        if count:
            counted = (paths[start : start + count] for start in range(0, len(paths) - count + 1, count))
            groups += [group for group in counted if _is_one_scene(group, failures)]
            if spare := len(paths) % count:
                failures.append(f"{paths[-spare]}: the folder ends with {spare} of a bracket's {count} frames")
            continue
        headers = []
        for path in paths:
            try:
                headers.append(read_header(path))
            except InputError as error:
                failures.append(str(error))
        for group in group_into_brackets(headers, pause):
            if (
                len(group) > 1
                and group[0].tags.taken is None
                and tagged_stops([header.tags for header in group]) is None
            ):
                failures.append(
                    f"{group[0].path}: it and {len(group) - 1} more have no time or exposure tags to group by; "
                    "use --count"
                )
            else:
                groups.append([header.path for header in group])
    return groups


def _name_outputs(groups: list[list[Path]], root: Path, output: Path, suffix: str) -> dict[Path, list[Path]]:
    """By the first and the last frame, so a bracket that gains a frame is not taken for finished."""
    planned: dict[Path, list[Path]] = {}
    for group in groups:
        first, last = (
            path.stem.encode(errors="surrogateescape")[:110].decode(errors="ignore") for path in (group[0], group[-1])
        )
        stem = output / group[0].parent.relative_to(root) / f"{first}-{last}"
        names = (Path(f"{stem}{f'-{number}' if number > 1 else ''}.{suffix}") for number in range(1, len(groups) + 1))
        planned[next(name for name in names if name not in planned)] = group
    return planned


def _fuse_one(path: Path, group: list[Path], settings: Settings) -> str | None:
    """The failure, if there is one."""
    from .job import fuse_files

    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        fuse_files(group, path, settings)
        return None
    except (InputError, OSError) as error:
        failure = f"{path.name}: {error}"
    except MemoryError:
        failure = f"{group[0]}: not enough memory for its bracket"
    gc.collect()  # a failure's traceback holds its frames
    return failure


def _fits_twice(group: list[Path]) -> bool:
    from ..io.reading.header import read_header

    if group[0].suffix.lower() not in (".jpg", ".jpeg"):
        return False
    try:
        return math.prod(read_header(group[0]).stored_size) <= _MOST_PIXELS_AT_ONCE
    except InputError:
        return True


def _run(
    planned: dict[Path, list[Path]], settings: Settings, force: bool, failures: list[str]
) -> collections.Counter[str]:
    """Two JPEG brackets at a time: while one is in its codecs or in Python, the other keeps the cores busy."""
    from concurrent.futures import ThreadPoolExecutor

    from tqdm import tqdm

    from .._core.runtime.threads import thread_count

    due = {path: group for path, group in planned.items() if force or not path.is_file()}
    threads = settings.threads or thread_count()
    paired = threads > 1 and len(due) > 1 and settings.backend == "cpu" and all(map(_fits_twice, due.values()))
    fuse_one = functools.partial(_fuse_one, settings=dataclasses.replace(settings, threads=threads - paired))
    pool = ThreadPoolExecutor(2)
    try:
        outcomes = (pool.map if paired else map)(fuse_one, due, due.values())
        failed = list(filter(None, tqdm(outcomes, total=len(due), unit="bracket", disable=None)))
    finally:
        pool.shutdown(cancel_futures=True)
    failures += failed
    return collections.Counter({"fused": len(due) - len(failed), "already done": len(planned) - len(due)})


@click.command()
@click.argument("folder", type=PATH)
@click.option("-o", "--output", required=True, type=PATH, help="The folder for the pictures.")
@click.option(
    "--format",
    "suffix",
    type=click.Choice(["jpg", "png", "tif", "webp", "exr", "hdr"], case_sensitive=False),
    default="jpg",
    show_default=True,
)
@click.option(
    "--count", type=click.IntRange(2), help="Group this many files at a time, by name, instead of by their tags."
)
@click.option(
    "--pause",
    type=click.FloatRange(0),
    default=10.0,
    show_default=True,
    help="The seconds between frames that end a bracket.",
)
@click.option("--raw", is_flag=True, help="Of a RAW + JPEG pair, take the RAW file.")
@click.option("-n", "--dry-run", is_flag=True, help="Show the grouping, and write nothing.")
@click.option("--force", is_flag=True, help="Make pictures again that are already there.")
@aligning
@fusing
def batch(
    folder: Path,
    output: Path,
    suffix: str,
    count: int | None,
    pause: float,
    raw: bool,
    dry_run: bool,
    force: bool,
    **options: Any,
) -> None:
    """Find the brackets in FOLDER and its subfolders, and fuse each."""
    from .job import check_options

    settings, failures = Settings(**options), list[str]()
    check_options(output / f"*.{suffix}", settings)
    if not pause >= 0:
        raise InputError(f"--pause {pause}: expected a number of seconds")
    if output.resolve() == folder.resolve():
        raise InputError(f"{output}: is the input folder, so the next run would take its pictures for frames")
    groups = _brackets(folder, output, count, pause, raw, failures)
    if not groups and not failures:
        raise InputError(f"{folder}: holds no pictures")
    planned = _name_outputs([group for group in groups if len(group) > 1], folder, output, suffix)
    singles = [group[0] for group in groups if len(group) == 1]
    if dry_run:
        for path, group in planned.items():
            click.echo(one_line(f"{path} <- {' '.join(frame.name for frame in group)}"))
        counts = collections.Counter({"to fuse": len(planned)})
    else:
        _prepare(output)
        counts = _run(planned, settings, force, failures)
    if suffix in ("exr", "hdr") and settings.scale != "tags" and len(planned) > 1:
        say("Each file's scale is its own reference's white. For a panorama or a time-lapse, use --scale tags.")
    for path in singles:
        say(f"Not in a bracket: {path}")
    for failure in failures:
        say(f"Failed: {failure}")
    counts.update({"not in a bracket": len(singles)})
    say(
        ", ".join([*(f"{number} {outcome}" for outcome, number in counts.items() if number), f"{len(failures)} failed"])
    )
    sys.exit(1 if failures else 0)


def _prepare(output: Path) -> None:
    import tempfile

    try:
        output.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=output).close()
    except OSError as error:
        raise InputError(f"{output}: cannot be written ({error.strerror})") from None
