"""Sorts frames into runs. A run is what one camera shot, at one size, without a long pause.

Cameras are told apart by model and serial number. Two bodies that share both are told apart by their file counters, if
they were shooting at the same time.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from PIL.ExifTags import Base

from ....io.exif import Tags, tagged_stops
from ....io.reading.header import Header, sizes_agree
from .names import continues_counter, counter_of, in_shooting_order

_LEAST_INTERLEAVED = 3  # The frames that each of two cameras must have for overlapping times alone to tell them apart.
_STRETCH_PAUSE = 10.0  # The longest pause, in seconds, within a stretch of frames that is searched for two bodies.


def camera_of(tags: Tags) -> tuple[str, ...]:
    """Return the camera's model and serial number, each of which is empty if it is not tagged."""
    fields = tags.main.get(Base.Model), tags.photo.get(Base.BodySerialNumber)
    return tuple(
        (text.decode("latin-1") if isinstance(text, bytes) else str(text or "")).strip("\0 ") for text in fields
    )


def _same_size(one: Header, other: Header) -> bool:
    """Return whether two frames have nearly the same size, in either orientation."""
    return any(sizes_agree(one.stored_size, size) for size in (other.stored_size, other.stored_size[::-1]))


def _time_of(header: Header) -> float | None:
    """Return when a frame was taken, in seconds, or None if that is not known.

    The time in a file without DateTimeOriginal or a shutter time is ignored: an editor has stripped that file, and it
    tells only when it was saved.
    """
    tags = header.tags
    return tags.taken if Base.DateTimeOriginal in tags.photo or tags.seconds else None


def idle_seconds(earlier: Header, later: Header) -> float | None:
    """Return the least time for which the camera can have been idle between two frames, or None without a clock."""
    if (start := _time_of(earlier)) is None or (end := _time_of(later)) is None:
        return None
    # A camera may stamp either end of an exposure, and its noise reduction takes as long again.
    busy = 2 * (earlier.tags.seconds or 0) + (later.tags.seconds or 0)
    return max(end - start - busy, 0)


def _follows(earlier: Header, later: Header, longest_pause: float) -> bool:
    """Return whether `later` continues a run after `earlier`. Frames without times must be in one folder."""
    if not _same_size(earlier, later):
        return False
    if (pause := idle_seconds(earlier, later)) is None:
        return _time_of(earlier) == _time_of(later) and earlier.path.parent == later.path.parent
    return pause <= longest_pause


def _overlap(first: Sequence[float], second: Sequence[float]) -> bool:
    """Return whether the ranges of two lists of numbers overlap by more than a point."""
    return bool(first and second) and max(first) > min(second) and max(second) > min(first)


def _shot_at_once(one: list[Header], other: list[Header]) -> bool:
    """Return whether two series of file names come from two cameras that were shooting at the same time.

    Their times must overlap or touch. That is not enough, since the oddly named frames of one bracket share a second
    too. So they must also be interleaved in time, or overlap in exposure or in exposure bias.
    """
    times = [[header.tags.taken or 0 for header in side] for side in (one, other)]
    if not all(map(any, times)) or max(times[0]) < min(times[1]) or max(times[1]) < min(times[0]):
        return False
    stops = tagged_stops([header.tags for header in one + other]) or []
    biases = [[header.tags.number(Base.ExposureBiasValue) or 0 for header in side] for side in (one, other)]
    interleaved = min(len(one), len(other)) >= _LEAST_INTERLEAVED and _overlap(*times)
    return interleaved or _overlap(stops[: len(one)], stops[len(one) :]) or _overlap(*biases)


def _by_body(run: list[Header]) -> list[list[Header]]:
    """Split frames into series by their file counters if any two series were shot at once, or else return one series.

    Two bodies of one model may have no serial numbers, but each still has its own counter.
    """
    series: list[list[Header]] = []
    by_name, latest = {header.path: header for header in run}, dict[str, list[Header]]()
    for folder in dict.fromkeys(header.path.parent for header in run):
        for path in in_shooting_order(path for path in by_name if path.parent == folder):
            name = counter_of(path)[0]
            if name not in latest or not continues_counter(latest[name][-1].path, path):
                latest[name] = []
                series.append(latest[name])
            latest[name].append(by_name[path])
    pairs = itertools.combinations((each for each in series if len(each) > 1), 2)
    return series if any(_shot_at_once(*pair) for pair in pairs) else [run]


def _in_order_of_time(headers: list[Header]) -> list[Header]:
    """Return frames, given in the order of their names, in the order of their times.

    A camera's merged picture has the time and exposure of one of its sources, and stays behind the last of them.
    """
    times, seen = list[float](), set[tuple[float | None, float | None]]()
    for number, header in enumerate(headers):
        stamp = _time_of(header), header.tags.seconds
        is_copy = stamp in seen and continues_counter(headers[number - 1].path, header.path)
        times.append(max(stamp[0] or 0, times[-1]) if is_copy else stamp[0] or 0)
        seen.add(stamp)
    return [headers[number] for number in sorted(range(len(headers)), key=times.__getitem__)]


def _by_pause(headers: list[Header], longest_pause: float) -> list[list[Header]]:
    """Return the frames in the order of their times, split at each pause of over `longest_pause` seconds."""
    runs: list[list[Header]] = []
    for header in _in_order_of_time(headers):
        if runs and _follows(runs[-1][-1], header, longest_pause):
            runs[-1].append(header)
        else:
            runs.append([header])
    return runs


def _runs_of_one_model(headers: list[Header], longest_pause: float) -> list[list[Header]]:
    """Return the runs of frames that have one model, serial number and size, but may be from two bodies."""
    runs: list[list[Header]] = []
    was_alone = False
    for stretch in _by_pause(headers, min(longest_pause, _STRETCH_PAUSE)):
        bodies = _by_body(stretch)
        if len(bodies) > 1:
            runs += (run for body in bodies for run in _by_pause(body, longest_pause))
        elif was_alone and _follows(runs[-1][-1], stretch[0], longest_pause):
            runs[-1] += stretch
        else:
            runs.append(stretch)
        was_alone = len(bodies) == 1
    return runs


def runs_of(headers: list[Header], longest_pause: float) -> list[list[Header]]:
    """Return the runs in the order of their times. `headers` come in the order of their names, which breaks ties."""
    cameras: dict[tuple[str, ...], list[list[Header]]] = {}
    for header in headers:
        sizes = cameras.setdefault(camera_of(header.tags), [])
        own = next((each for each in sizes if _same_size(each[0], header)), None)
        if own is None:
            sizes.append(own := [])
        own.append(header)
    runs = [run for sizes in cameras.values() for each in sizes for run in _runs_of_one_model(each, longest_pause)]
    return sorted(runs, key=lambda run: run[0].tags.taken or 0)
