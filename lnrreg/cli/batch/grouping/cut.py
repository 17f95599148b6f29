"""Cuts a run of one camera's frames into brackets and single shots.

The cut is the one with the greatest sum of its brackets' log odds, in which a single shot counts as zero. Dynamic
programming with a beam finds it. Thumbnails are read only for the brackets of the best cut so far, and the cut is then
found again. Since unread frames count as fitting, reading them can only lower a bracket's odds, so the result is the
same as if all had been read.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from ...._core.frames import Array
from ....io.reading.files import MOST_FRAMES
from ....io.reading.header import Header
from .cameras import idle_seconds
from .odds import Shot, bracket_odds, shots_of
from .scenes import CHANCE_SIMILARITY, Quantiles, exposure_gap, similarity
from .thumbnails import thumbnails

# The log odds by which a bracket may trail the best cut before longer brackets with the same start are given up.
_BEAM = 12.0


class _LoadedThumbnails:
    """The thumbnails that have been read so far, by frame number. It implements `odds.ThumbnailMeasures`."""

    def __init__(self) -> None:
        self.pictures: dict[int, Array | None] = {}  # A damaged file has None, and fusing will report it.
        self._quantiles: dict[int, Quantiles] = {}
        self._similarity = functools.cache(lambda one, other: similarity(self.pictures[one], self.pictures[other]))
        self._gap = functools.cache(lambda one, other: exposure_gap(self._quantiles[one], self._quantiles[other]))

    def add(self, numbers: Iterable[int], pictures: Iterable[Array | None]) -> None:
        for number, picture in zip(numbers, pictures, strict=True):
            self.pictures[number] = picture
            if picture is not None:
                self._quantiles[number] = Quantiles(picture)

    def similarity(self, first: int, second: int) -> float | None:
        known = first in self.pictures and second in self.pictures
        return self._similarity(min(first, second), max(first, second)) if known else None

    def gap(self, first: int, second: int) -> float | None:
        if first not in self.pictures or second not in self.pictures:
            return None
        known = first in self._quantiles and second in self._quantiles
        return self._gap(min(first, second), max(first, second)) if known else math.inf

    def brightness(self, number: int) -> float | None:
        return self._quantiles[number].mean if number in self._quantiles else 0.0 if number in self.pictures else None


class _AssumingSameView:
    """The same measures, but with all views taken to agree. This bounds the odds without the costly comparison."""

    def __init__(self, pixels: _LoadedThumbnails) -> None:
        self.gap, self.brightness = pixels.gap, pixels.brightness

    def similarity(self, first: int, second: int) -> None:
        return None


def _best_cut(count: int, bound: Callable[[range], float], odds: Callable[[range], float]) -> list[range]:
    """Return the cut of `count` frames with the greatest sum of `odds`, as a range of frames for each group.

    `bound` is a quick upper bound on `odds`, which is called only for a group that could still win. `totals[n]` is the
    best sum for the first n frames, and `last_groups[n]` is the last group of that cut.
    """
    totals, last_groups, starts = [0.0], [range(0)], list[int]()
    for stop in range(1, count + 1):
        total, group = totals[-1], range(stop - 1, stop)
        candidate_totals = {start: totals[start] + bound(range(start, stop)) for start in starts}
        for start in sorted(candidate_totals, key=candidate_totals.__getitem__, reverse=True):
            if candidate_totals[start] > total:
                candidate_totals[start] = totals[start] + odds(range(start, stop))
                if candidate_totals[start] > total:
                    total, group = candidate_totals[start], range(start, stop)
        totals.append(total)
        last_groups.append(group)
        starts = [
            start for start in starts if candidate_totals[start] > total - _BEAM and stop - start < MOST_FRAMES
        ] + [stop - 1]
    cut = [last_groups[count]]
    while cut[-1].start:
        cut.append(last_groups[cut[-1].start])
    return cut[::-1]


def _has_own_tags(shots: Sequence[Shot], number: int) -> bool:
    """Return whether a frame's exposure differs from its neighbours'. If not, its EXIF block may be a copy."""
    return [shot.stops for shot in shots[max(number - 1, 0) : number + 2]].count(shots[number].stops) == 1


def _why_single(number: int, shots: Sequence[Shot], pixels: _LoadedThumbnails, usual_pause: float) -> str:
    """Return the reason for which a frame is in no bracket, in words for the report."""
    count = len(shots)
    if all((shot.pause or 0) > usual_pause for shot in shots[max(number, 1) : number + 2]):
        return "no other frame of its camera and size was taken near that time"
    similarities = (pixels.similarity(number, other) for other in (number - 1, number + 1) if 0 <= other < count)
    if all(value is not None and value < CHANCE_SIMILARITY for value in similarities):
        return "the frames around it show another scene"
    return "its time and exposure fit no bracket: it may be a snapshot, one of a burst, or the camera's merged picture"


def split_into_brackets(
    run: list[Header], usual_pause: float, is_finished: Callable[[list[Path]], bool]
) -> Iterator[tuple[list[Header], str]]:
    """Yield each bracket with an empty string, and each single frame with the reason why it is in no bracket.

    The thumbnails of a bracket for which `is_finished` is true are not read.
    """
    pauses = [None, *map(idle_seconds, run, run[1:])]
    shots, pixels = shots_of([header.tags for header in run], pauses), _LoadedThumbnails()
    bound = functools.partial(bracket_odds, shots, pixels=_AssumingSameView(pixels), usual_pause=usual_pause)
    odds = functools.partial(bracket_odds, shots, pixels=pixels, usual_pause=usual_pause)
    while True:
        cut = _best_cut(len(run), bound, odds if pixels.pictures else bound)
        unsure = (group for group in cut if len(group) > 1 and not is_finished([run[number].path for number in group]))
        if not (unread := [number for group in unsure for number in group if number not in pixels.pictures]):
            break
        embedded = [_has_own_tags(shots, number) for number in unread]
        pixels.add(unread, thumbnails([run[number] for number in unread], embedded))
    for group in cut:
        yield (
            run[group.start : group.stop],
            "" if len(group) > 1 else _why_single(group.start, shots, pixels, usual_pause),
        )
