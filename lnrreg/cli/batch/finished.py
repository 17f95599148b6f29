"""Chooses the name of a bracket's picture, and recognises a picture that was made from the same frames before.

A picture is named after its first and last frame, with "-2" and so on added if that name is taken. It is recognised by
the digest of its frames in its mark (see `io.mark`), or without a mark by its tags and its thumbnail.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..._core.errors import InputError
from ...io.exif import Tags
from ...io.mark import Mark, digest_of, fingerprint, mark_of
from ...io.reading.header import read_header
from ...io.reading.read import turn_upright
from .grouping.cameras import camera_of
from .grouping.scenes import similarity
from .grouping.thumbnails import as_thumbnail, thumbnails
from .previews import RADIANCE_SUFFIXES, preview

_LONGEST_STEM = 110  # The most bytes that are taken from a frame's name, so that two fit in one file name.
# The least `similarity` between a picture and one of its frames. Real pictures reach 0.8 or more with their own frames,
# and at most 0.3 with others.
_SAME_VIEW = 0.6


def _short_stem(path: Path) -> str:
    """Return a file's name without its suffix, cut to `_LONGEST_STEM` bytes."""
    return path.stem.encode(errors="surrogateescape")[:_LONGEST_STEM].decode(errors="ignore")


def _picture_stem(frames: Sequence[Path]) -> str:
    """Return the stem of a bracket's picture, which joins those of its first and last frame."""
    return f"{_short_stem(frames[0])}-{_short_stem(frames[-1])}"


def _capture_tags(tags: Tags) -> tuple[object, ...]:
    """Return the time, the camera and the rounded shutter time, which a picture inherits from its reference."""
    return tags.taken, camera_of(tags), tags.seconds and round(np.log2(abs(tags.seconds)), 1)


def _matches_frames(picture: Path, frames: Sequence[Path]) -> bool:
    """Return whether a picture without a mark seems to have been made from these frames.

    It must have one frame's tags, if its format holds any, and show that frame's view. If the thumbnails are too blank
    to compare, matching tags are enough, provided that they include a time.
    """
    headers, timed = [read_header(path) for path in frames], False
    if picture.suffix not in RADIANCE_SUFFIXES:
        tags = read_header(picture).tags
        headers, timed = (
            [header for header in headers if _capture_tags(header.tags) == _capture_tags(tags)],
            tags.taken is not None,
        )
    own, values = as_thumbnail(preview(picture)), list[float]()
    for header, stored in zip(headers, thumbnails(headers), strict=True):
        if stored is not None:
            views = (turn_upright(stored[..., None], code)[..., 0] for code in {1, header.orientation})
            values += (similarity(own, view, _SAME_VIEW) for view in views)
    return any(value >= _SAME_VIEW for value in values) or (timed and bool(values) and bool(np.isnan(values).all()))


class OutputFolder:
    """Finds the finished pictures in the output folder, and assigns a path to each new one.

    Its subfolders mirror those of the input folder `root`. Each is listed only once, when it is first needed. Assigned
    paths are compared without regard to case.
    """

    def __init__(self, root: Path, output: Path, suffix: str) -> None:
        self._root, self._output, self._suffix = root, output, suffix
        self._assigned: set[str] = set()
        self._fingerprint, self._mark_of = (
            functools.cache(fingerprint),
            functools.cache(lambda path: mark_of(path).frames),
        )
        self._pictures_in = functools.cache(self._list)

    def digest_of(self, frames: Sequence[Path]) -> str:
        """Return the digest by which the frames' picture is known, wherever they lie and whatever they are called."""
        return digest_of(map(self._fingerprint, frames))

    def _list(self, source: Path) -> dict[str, list[Path]]:
        """Return the pictures for the frames in the folder `source`, keyed by stem both with and without any "-2"."""
        pictures: dict[str, list[Path]] = {}
        with contextlib.suppress(OSError):
            for path in sorted((self._output / source.relative_to(self._root)).iterdir()):
                if path.suffix == f".{self._suffix}":
                    for stem in {path.stem, re.sub(r"-\d+$", "", path.stem)}:
                        pictures.setdefault(stem, []).append(path)
        return pictures

    def _named_after(self, frames: Sequence[Path]) -> list[Path]:
        """Return the existing pictures that are named after the first and the last of these frames."""
        return self._pictures_in(frames[0].parent).get(_picture_stem(frames), [])

    def _find_marked(self, frames: Sequence[Path]) -> Path | None:
        """Return the picture whose mark has the digest of these frames, or None if there is none."""
        with contextlib.suppress(OSError):
            return next(
                (path for path in self._named_after(frames) if self._mark_of(path) == self.digest_of(frames)), None
            )
        return None

    def has_marked_picture(self, frames: Sequence[Path]) -> bool:
        return self._find_marked(frames) is not None

    def _find_unmarked(self, frames: Sequence[Path]) -> Path | None:
        """Return a picture without a mark that matches these frames and is not yet assigned, or None."""
        for path in self._named_after(frames):
            with contextlib.suppress(InputError):
                if (
                    str(path).casefold() not in self._assigned
                    and not self._mark_of(path)
                    and _matches_frames(path, frames)
                ):
                    return path
        return None

    def assign_path(self, frames: Sequence[Path]) -> tuple[Path, bool]:
        """Return the path of the frames' picture, and whether it is there already. It is never another bracket's."""
        if finished := self._find_marked(frames) or self._find_unmarked(frames):
            self._assigned.add(str(finished).casefold())
            return finished, True
        return self.assign_unused_path(frames), False

    def assign_unused_path(self, frames: Sequence[Path]) -> Path:
        """Return a path that is free now, or at which another process has put the frames' picture meanwhile."""
        stem = self._output / frames[0].parent.relative_to(self._root) / _picture_stem(frames)
        names = (Path(f"{stem}{f'-{number}' if number > 1 else ''}.{self._suffix}") for number in itertools.count(1))
        unassigned = (name for name in names if str(name).casefold() not in self._assigned)
        path = next(name for name in unassigned if not os.path.lexists(name) or self.is_picture_of(name, frames))
        self._assigned.add(str(path).casefold())
        return path

    def is_picture_of(self, picture: Path, frames: Sequence[Path]) -> bool:
        """Return whether the file at `picture` is now marked as made of these frames."""
        with contextlib.suppress(OSError):
            return mark_of(picture).frames == self.digest_of(frames)
        return False


def reference_of(picture: Path, mark: Mark, frames: Sequence[Path]) -> int | None:
    """Return the index of a picture's reference among its frames, or None if neither its mark nor its tags tell."""
    if mark.reference:
        found = [digest_of([fingerprint(path)]) == mark.reference for path in frames]
    elif picture.suffix in (*RADIANCE_SUFFIXES, ".dng"):
        return None
    else:
        own = _capture_tags(read_header(picture).tags)
        found = [_capture_tags(read_header(path).tags) == own for path in frames]
    return found.index(True) if found.count(True) == 1 else None
