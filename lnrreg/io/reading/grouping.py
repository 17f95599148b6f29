"""Sorts a folder of photographs into brackets."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL.ExifTags import Base

from ..._core.errors import InputError
from ..._core.frames import white_of
from ..exif import tagged_stops
from .header import RAW_SUFFIXES, Header
from .read import is_picture, read_pixels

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


def _period(stops: list[float]) -> int | None:
    """The length of a pattern that repeats throughout, though the meter may have drifted between repeats."""
    for length in range(2, len(stops) // 2 + 1):
        if len(stops) % length == 0:
            rows = np.reshape(stops, (-1, length))
            patterns, span = rows - rows[:, :1], np.ptp(rows[0])
            if (
                span > _DRIFT
                and np.ptp(patterns, axis=0).max() < _DRIFT
                and np.abs(np.diff(rows[:, 0])).max() < 0.45 * span
            ):
                return length
    return None


def _is_burst(run: list[Header]) -> bool:
    """Like tags are a burst's, or wrong; the pixels tell which."""
    try:
        pictures = (read_pixels(header, header.profile)[0] for header in run[:_LOOKED_AT])
        means = [picture[::8, ::8].mean() / white_of(picture.dtype) for picture in pictures]
    except InputError:
        return False  # fusing it will report the file
    return bool(max(means) <= _LIKE_BRIGHTNESS * min(means))


def _split_by_exposure(run: list[Header]) -> list[list[Header]]:
    biases = [header.tags.number(Base.ExposureBiasValue) for header in run]
    known = [bias for bias in biases if bias is not None]
    stops = known if len(known) == len(run) and len(set(known)) > 1 else tagged_stops([header.tags for header in run])
    if stops is None or len(run) == 1:
        return [run]
    if np.ptp(stops) < _SAME_STOPS:
        return [[header] for header in run] if _is_burst(run) else [run]
    if length := _period(stops):
        return [run[start : start + length] for start in range(0, len(run), length)]
    groups: list[list[Header]] = []
    start = 0
    for index in range(1, len(run) + 1):
        if index == len(run) or any(abs(stops[index] - seen) < _SAME_STOPS for seen in stops[start:index]):
            groups.append(run[start:index])
            start = index
    return groups


def group_by_tags(headers: list[Header], longest_pause: float) -> list[list[Header]]:
    """A bracket ends at a pause, at a change of camera or size, or where its exposures start over."""
    ordered = sorted(headers, key=lambda header: (header.tags.taken or 0, natural_key(header.path)))
    runs = [ordered[:1]] if ordered else []
    for earlier, later in itertools.pairwise(ordered):
        if _follows(earlier, later, longest_pause):
            runs[-1].append(later)
        else:
            runs.append([later])
    return [group for run in runs for group in _split_by_exposure(run)]
