"""Looks through a card: its brackets, what is left out of them, and what could not be read."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from ..._core.errors import InputError
from ...io.reading.header import RAW_SUFFIXES, Header, read_header
from ...io.reading.read import is_picture
from .finished import OutputFolder
from .grouping.cameras import runs_of
from .grouping.cut import split_into_brackets
from .grouping.names import in_shooting_order, opens_next_folder
from .grouping.scenes import mixed_scenes
from .grouping.thumbnails import thumbnails

PREVIEWS = "lnrreg-report"  # the folder of a report's small pictures
_USUAL_PAUSE, _LONGEST_PAUSE = 30.0, 300.0  # the seconds between frames of a bracket that is set by hand
# Thumbnails, bins and snapshots that Synology, QNAP, Windows, macOS and Sony's cameras keep among the photographs
_NOT_PHOTOGRAPHS = {
    *("@eadir", "@sharebin", "#recycle", "#snapshot", "@__thumb", "@recycle", "@recently-snapshot"),
    *("$recycle.bin", "system volume information", "__macosx", "thmbnl", PREVIEWS),
}


class Failure(NamedTuple):
    message: str
    frames: Sequence[Path] = ()


@dataclass
class FolderScan:
    brackets: list[list[Path]] = field(default_factory=list)
    singles: dict[Path, str] = field(default_factory=dict)  # and why each is in no bracket
    other_formats: dict[Path, Path] = field(default_factory=dict)  # other formats of a shot, and the one that is used
    failures: list[Failure] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def folders(self, root: Path, skip: Path, *, prefer_raw: bool) -> Iterator[list[Path]]:
        """Each folder's pictures, in the order of their names. Of a shot in several formats, only one."""

        def rank(path: Path) -> tuple[bool, bool]:
            return (path.suffix.lower() in RAW_SUFFIXES) == prefer_raw, path.suffix.lower() in (".tif", ".tiff")

        def unreadable(folder: Path, error: OSError) -> None:
            if folder == root:
                raise InputError(f"{root}: {error.strerror}")
            message = f"{folder}: the folder cannot be read ({error.strerror})"
            if folder.name == "lost+found":  # every Linux drive has one
                self.notes.append(message)
            else:
                self.failures.append(Failure(message))

        for folder, below, names in os.walk(root, onerror=lambda error: unreadable(Path(error.filename), error)):
            wanted = (name for name in below if not name.startswith(".") and name.lower() not in _NOT_PHOTOGRAPHS)
            below[:] = sorted(name for name in wanted if os.path.realpath(Path(folder, name)) != os.path.realpath(skip))
            try:
                paths = in_shooting_order(filter(is_picture, (Path(folder, name) for name in names)))
            except OSError as error:  # it can be listed, but not entered
                unreadable(Path(folder), error)
                continue
            chosen = {path.stem: path for path in sorted(paths, key=rank)}
            self.other_formats |= {path: chosen[path.stem] for path in paths if path != chosen[path.stem]}
            if chosen:
                yield in_shooting_order(chosen.values())

    def group_by_count(self, folders: Iterator[list[Path]], count: int) -> None:
        def splits_a_bracket(earlier: list[Path], later: list[Path]) -> bool:
            return len(earlier) % count != 0 == (len(earlier) + len(later)) % count

        for paths in _join_continued_folders(folders, splits_a_bracket):
            self.brackets += (paths[start : start + count] for start in range(0, len(paths) - count + 1, count))
            if spare := len(paths) % count:
                message = f"{paths[-spare]}: the folder ends with {spare} of a bracket's {count} frames"
                self.failures.append(Failure(message, paths[-spare:]))

    def drop_mixed_scenes(self) -> None:
        """For a dry run of counted brackets. A real one looks at each when it has decoded it anyway."""
        for group in list(self.brackets):
            with contextlib.suppress(InputError):  # fusing it will report the file
                if message := mixed_scenes(group, thumbnails([read_header(path) for path in group])):
                    self.brackets.remove(group)
                    self.failures.append(Failure(message, group))

    def find_brackets(
        self, folders: Iterator[list[Path]], pause: float | None, output_folder: OutputFolder | None
    ) -> None:
        """Group the frames by their tags and pixels. A `pause` in seconds, if one is given, ends every bracket."""
        usual, longest = (_USUAL_PAUSE, _LONGEST_PAUSE) if pause is None else (pause, pause)
        for paths in _join_continued_folders(folders, lambda *_: True):
            for run in runs_of(list(self._headers(paths)), longest):
                for group, reason in split_into_brackets(
                    run, usual, output_folder.has_marked_picture if output_folder else lambda _: False
                ):
                    if len(group) > 1:
                        self.brackets.append([header.path for header in group])
                    else:
                        self.singles[group[0].path] = reason

    def _headers(self, paths: list[Path]) -> Iterator[Header]:
        for path in paths:
            try:
                yield read_header(path)
            except InputError as error:
                self.failures.append(Failure(str(error)))


def _join_continued_folders(
    folders: Iterator[list[Path]], belong_together: Callable[[list[Path], list[Path]], bool]
) -> list[list[Path]]:
    """The folders, with those joined that a camera filled one after the other."""
    joined: list[list[Path]] = []
    for paths in folders:
        if joined and opens_next_folder(joined[-1][-1], paths[0]) and belong_together(joined[-1], paths):
            joined[-1] += paths
        else:
            joined.append(paths)
    return joined
