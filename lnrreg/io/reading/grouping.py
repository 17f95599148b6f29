"""Sorts a folder of photographs into brackets."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from PIL.ExifTags import Base

from ..._core.errors import InputError
from ..._core.frames import Array
from ..exif import tagged_stops
from .header import RAW_SUFFIXES, Header
from .read import is_picture
from .scenes import scene_starts, thumbnails

_SAME_STOPS = 0.15
_LIKE_BRIGHTNESS, _LOOKED_AT = 1.15, 3
_DRIFT = 0.4  # stops by which rounded shutter speeds bend a repeated pattern


def natural_key(path: Path) -> list[tuple[int, str]]:
    """IMG_9 comes before IMG_10."""
    return [(int(part), "") if part.isdecimal() else (-1, part.lower()) for part in re.split(r"(\d+)", path.name)]


def pictures_by_folder(root: Path, skip: Path, *, prefer_raw: bool) -> Iterator[list[Path]]:
    """Each folder's pictures, in the order of their names. Of a shot in several formats, only one."""

    def rank(path: Path) -> tuple[bool, bool]:
        return (path.suffix.lower() in RAW_SUFFIXES) == prefer_raw, path.suffix.lower() in (".tif", ".tiff")

    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: {error.strerror}")

    for folder, below, names in os.walk(root, onerror=refuse):
        below[:] = sorted(
            name for name in below if not name.startswith(".") and Path(folder, name).resolve() != skip.resolve()
        )
        paths = sorted(filter(is_picture, (Path(folder, name) for name in names)), key=natural_key)
        chosen = {path.stem: path for path in sorted(paths, key=rank)}
        if chosen:
            yield sorted(chosen.values(), key=natural_key)


def _follows(earlier: Header, later: Header, longest_pause: float) -> bool:
    if sorted(earlier.stored_size) != sorted(later.stored_size) or earlier.tags.main.get(
        Base.Model
    ) != later.tags.main.get(Base.Model):
        return False
    if earlier.tags.taken is None or later.tags.taken is None:
        return earlier.tags.taken == later.tags.taken
    # A camera may stamp either end of an exposure, and its noise reduction takes as long again.
    busy = 2 * (earlier.tags.seconds or 0) + (later.tags.seconds or 0)
    return later.tags.taken - earlier.tags.taken - busy <= longest_pause


def _starts_over(earlier: Array, later: Array) -> bool:
    """Whether the `later` stops begin a new bracket, though the meter may have drifted.

    One repeated exposure does not show that: a camera at the end of its range repeats it within a bracket.
    """
    count, span = min(len(earlier), len(later)), np.ptp(earlier)
    if count < 2 or span < _SAME_STOPS:
        return False
    repeats, others = np.abs(earlier - later[0]) < _SAME_STOPS, later[1:count] - later[0]
    if repeats[0] and earlier.min() + _SAME_STOPS < later[0] < earlier.max() - _SAME_STOPS:
        return True  # the metered exposure, which no limit brings back
    same_steps = np.abs(others - (earlier[1:count] - earlier[0])).max() < min(_DRIFT, span / 2)
    if same_steps and (repeats.any() or abs(later[0] - earlier[0]) < 0.45 * span):
        return True
    # A second ladder from the same foot, with other steps.
    return bool(
        repeats[0] and not repeats[-1] and len(earlier) > 2 and _is_ladder(earlier) and _is_ladder(later[:count])
    )


def _is_ladder(stops: Array) -> bool:
    steps = np.diff(stops)
    return bool(abs(steps.sum()) > _SAME_STOPS and (steps * np.sign(steps.sum()) > -_SAME_STOPS).all())


def _is_burst(pictures: Sequence[Array | None]) -> bool:
    """Like tags are a burst's, or wrong; the pixels tell which."""
    means = [picture.mean() for picture in pictures[:_LOOKED_AT] if picture is not None]
    return len(means) == len(pictures[:_LOOKED_AT]) and bool(max(means) <= _LIKE_BRIGHTNESS * min(means))


def _split_by_exposure(run: list[Header], pictures: Sequence[Array | None]) -> list[list[Header]]:
    biases = [header.tags.number(Base.ExposureBiasValue) for header in run]
    known = [bias for bias in biases if bias is not None]
    stops = known if len(known) == len(run) and len(set(known)) > 1 else tagged_stops([header.tags for header in run])
    if stops is None or len(run) == 1:
        return [run]
    if np.ptp(stops) < _SAME_STOPS:
        return [[header] for header in run] if _is_burst(pictures) else [run]
    starts, values = [0], np.array(stops)
    for index in range(2, len(run)):
        if _starts_over(values[starts[-1] : index], values[index:]):
            starts.append(index)
    return [run[start:stop] for start, stop in itertools.pairwise([*starts, len(run)])]


def _split_by_scene(run: list[Header]) -> Iterator[list[Header]]:
    pictures = thumbnails(run) if len(run) > 1 else []
    for start, stop in itertools.pairwise([*scene_starts(pictures), len(run)]):
        yield from _split_by_exposure(run[start:stop], pictures[start:stop])


def group_into_brackets(headers: list[Header], longest_pause: float) -> list[list[Header]]:
    """A bracket ends at a pause, at a change of camera, size or scene, or where its exposures start over."""
    ordered = sorted(headers, key=lambda header: (header.tags.taken or 0, natural_key(header.path)))
    runs = [ordered[:1]] if ordered else []
    for earlier, later in itertools.pairwise(ordered):
        if _follows(earlier, later, longest_pause):
            runs[-1].append(later)
        else:
            runs.append([later])
    return [group for run in runs for group in _split_by_scene(run)]
