"""Names a bracket's picture, and knows it again by its frames."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import itertools
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..._core.errors import InputError
from ...io.exif import Tags
from ...io.mark import mark_of
from ...io.reading.header import read_header
from ...io.reading.read import turn_upright
from .grouping.cameras import camera_of
from .grouping.scenes import likeness
from .grouping.thumbnails import as_thumbnail, thumbnails
from .previews import RADIANCE_SUFFIXES, preview

_SAMPLE = 1 << 16  # bytes from a file's start, middle and end: its tags, and enough of its noise
_LONGEST_STEM = 110  # bytes; two must fit in a file name
_SAME_VIEW = 0.6  # real pictures have a likeness of 0.8 or more to their frames, and of 0.3 at most to others


def fingerprint(path: Path) -> str:
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        digest = hashlib.sha256(str(size).encode())
        for start in (0, size // 2, max(size - _SAMPLE, 0)):
            file.seek(start)
            digest.update(file.read(_SAMPLE))
    return digest.hexdigest()


def _short(path: Path) -> str:
    return path.stem.encode(errors="surrogateescape")[:_LONGEST_STEM].decode(errors="ignore")


def _shot(tags: Tags) -> tuple[object, ...]:
    return tags.taken, camera_of(tags), tags.seconds and round(np.log2(abs(tags.seconds)), 1)


def _shows(picture: Path, frames: Sequence[Path]) -> bool:
    """For a picture without a mark: it has a frame's tags, if its format holds any, and that frame's view."""
    headers, timed = [read_header(path) for path in frames], False
    if picture.suffix not in RADIANCE_SUFFIXES:
        tags = read_header(picture).tags
        headers, timed = [header for header in headers if _shot(header.tags) == _shot(tags)], tags.taken is not None
    own, values = as_thumbnail(preview(picture)), []
    for header, stored in zip(headers, thumbnails(headers), strict=True):
        if stored is not None:
            views = (turn_upright(stored[..., None], code)[..., 0] for code in {1, header.orientation})
            values += (likeness(own, view, _SAME_VIEW) for view in views)
    return any(value >= _SAME_VIEW for value in values) or (timed and bool(values) and bool(np.isnan(values).all()))


class Shelf:
    """The output folder, as it was when first looked at."""

    def __init__(self, root: Path, output: Path, suffix: str) -> None:
        self._root, self._output, self._suffix = root, output, suffix
        self._claimed: set[str] = set()
        self._fingerprint, self._mark_of = functools.cache(fingerprint), functools.cache(mark_of)
        self._pictures_in = functools.cache(self._list)

    def mark_for(self, frames: Sequence[Path]) -> str:
        """The same wherever the frames lie, and whatever they are called."""
        return hashlib.sha256("".join(sorted(map(self._fingerprint, frames))).encode()).hexdigest()[:32]

    def _list(self, source: Path) -> dict[str, list[Path]]:
        """The pictures for a folder of frames, by their stems with and without the number that parts namesakes."""
        pictures: dict[str, list[Path]] = {}
        with contextlib.suppress(OSError):
            for path in sorted((self._output / source.relative_to(self._root)).iterdir()):
                if path.suffix == f".{self._suffix}":
                    for stem in {path.stem, re.sub(r"-\d+$", "", path.stem)}:
                        pictures.setdefault(stem, []).append(path)
        return pictures

    def _namesakes(self, frames: Sequence[Path]) -> list[Path]:
        return self._pictures_in(frames[0].parent).get(f"{_short(frames[0])}-{_short(frames[-1])}", [])

    def _marked(self, frames: Sequence[Path]) -> Path | None:
        with contextlib.suppress(OSError):
            return next(
                (path for path in self._namesakes(frames) if self._mark_of(path) == self.mark_for(frames)), None
            )
        return None

    def has_marked(self, frames: Sequence[Path]) -> bool:
        return self._marked(frames) is not None

    def _unmarked(self, frames: Sequence[Path]) -> Path | None:
        for path in self._namesakes(frames):
            with contextlib.suppress(InputError):
                if str(path).casefold() not in self._claimed and not self._mark_of(path) and _shows(path, frames):
                    return path
        return None

    def claim(self, frames: Sequence[Path]) -> tuple[Path, bool]:
        """The path of the frames' picture, and whether it is there already. It is never another bracket's."""
        stem = self._output / frames[0].parent.relative_to(self._root) / f"{_short(frames[0])}-{_short(frames[-1])}"
        names = (Path(f"{stem}{f'-{number}' if number > 1 else ''}.{self._suffix}") for number in itertools.count(1))
        free = (name for name in names if str(name).casefold() not in self._claimed and not os.path.lexists(name))
        finished = self._marked(frames) or self._unmarked(frames)
        path = finished or next(free)
        self._claimed.add(str(path).casefold())
        return path, finished is not None
