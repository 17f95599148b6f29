"""Works out the order of a camera's shots from the counter in their file names."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path

_LAST_NUMBER = 9999  # The number after which a camera's counter starts again at 1.
_MOST_DELETED = 20  # The largest step in the counter between neighbours, which allows for deleted shots.
_CAMERA_FOLDER = re.compile(r"\d{3}\w{5}")  # The name of a folder that a camera makes, as in DCIM/100CANON.
_COUNTED = re.compile(r"(.*?)(\d+)(\D*)", re.DOTALL)  # A stem's prefix, its last number and the rest.


def natural_key(path: Path) -> list[tuple[int, str]]:
    """Return a sort key that ignores case and compares numbers by value, so that IMG_9 comes before IMG_10."""
    return [(int(part), "") if part.isdecimal() else (-1, part.lower()) for part in re.split(r"(\d+)", path.name)]


def counter_of(path: Path) -> tuple[str, int]:
    """Return a file's stem without its last number, and that number, which is 0 if there is none."""
    found = _COUNTED.fullmatch(path.stem)
    return (f"{found[1]}/{found[3]}", int(found[2])) if found else (path.stem, 0)


def continues_counter(earlier: Path, later: Path) -> bool:
    """Return whether two names differ only by a small step forwards in the counter, which may wrap around."""
    (name, number), (next_name, next_number) = counter_of(earlier), counter_of(later)
    wraps = next_number < number <= _LAST_NUMBER
    return name == next_name and 0 < next_number - number + _LAST_NUMBER * wraps <= _MOST_DELETED


def in_shooting_order(paths: Iterable[Path]) -> list[Path]:
    """Return the paths sorted by name, except that IMG_0001 follows IMG_9999 where the counter has wrapped around."""
    series: dict[str, list[Path]] = {}
    ordered = sorted(paths, key=natural_key)
    for path in ordered:
        series.setdefault(counter_of(path)[0], []).append(path)
    for members in series.values():
        if continues_counter(members[-1], members[0]):
            oldest = max(range(len(members)), key=lambda k: counter_of(members[k])[1] - counter_of(members[k - 1])[1])
            members[:] = members[oldest:] + members[:oldest]
    turns = {name: iter(members) for name, members in series.items()}
    return [next(turns[counter_of(path)[0]]) for path in ordered]


def opens_next_folder(last: Path, first: Path) -> bool:
    """Return whether a camera may have begun the folder of `first` straight after it wrote `last`."""
    folders = last.parent, first.parent
    siblings = folders[0].parent == folders[1].parent and all(_CAMERA_FOLDER.fullmatch(each.name) for each in folders)
    return siblings and continues_counter(last, first)
