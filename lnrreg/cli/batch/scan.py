"""Scans the input folder for brackets, and keeps track of the files that are left out or cannot be read."""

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

PREVIEWS = "lnrreg-report"  # The name of the folder in which a report keeps its reviews.
# The usual and the longest pause, in seconds, between the frames of a bracket that is set by hand.
_USUAL_PAUSE, _LONGEST_PAUSE = 30.0, 300.0
# The folders of thumbnails, deleted files and snapshots that Synology, QNAP, Windows, macOS and Sony's cameras keep
# among the photographs. The names are in lower case.
_NOT_PHOTOGRAPHS = {
    *("@eadir", "@sharebin", "#recycle", "#snapshot", "@__thumb", "@recycle", "@recently-snapshot"),
    *("$recycle.bin", "system volume information", "__macosx", "thmbnl", PREVIEWS),
}


class Failure(NamedTuple):
    """An error's message, and the frames that it concerns."""

    message: str
    frames: Sequence[Path] = ()


@dataclass
class FolderScan:
    """The brackets that were found in the input folder, and everything in it that was left out."""

    brackets: list[list[Path]] = field(default_factory=list)
    singles: dict[Path, str] = field(default_factory=dict)  # Each frame that is in no bracket, and the reason.
    # Each file that was passed over for another format of the same shot, and the file that is used.
    other_formats: dict[Path, Path] = field(default_factory=dict)
    failures: list[Failure] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # Messages about skipped folders, which are not failures.

    def folders(self, root: Path, skip: Path, *, prefer_raw: bool) -> Iterator[list[Path]]:
        """Yield the pictures of each folder under `root`, except for `skip`, in shooting order.

        Of a shot in several formats only one file is yielded: the RAW file with `prefer_raw`, and otherwise a TIFF file
        before any other rendered one.
        """

        def rank(path: Path) -> tuple[bool, bool]:
            return (path.suffix.lower() in RAW_SUFFIXES) == prefer_raw, path.suffix.lower() in (".tif", ".tiff")

        def unreadable(folder: Path, error: OSError) -> None:
            if folder == root:
                raise InputError(f"{root}: {error.strerror}")
            message = f"{folder}: the folder cannot be read ({error.strerror})"
            if folder.name == "lost+found":  # Every Linux drive has one, so it is no failure.
                self.notes.append(message)
            else:
                self.failures.append(Failure(message))

        for folder, below, names in os.walk(root, onerror=lambda error: unreadable(Path(error.filename), error)):
            wanted = (name for name in below if not name.startswith(".") and name.lower() not in _NOT_PHOTOGRAPHS)
            below[:] = sorted(name for name in wanted if os.path.realpath(Path(folder, name)) != os.path.realpath(skip))
            try:
                paths = in_shooting_order(filter(is_picture, (Path(folder, name) for name in names)))
            except OSError as error:  # The folder can be listed, but not entered.
                unreadable(Path(folder), error)
                continue
            chosen = {path.stem: path for path in sorted(paths, key=rank)}
            self.other_formats |= {path: chosen[path.stem] for path in paths if path != chosen[path.stem]}
            if chosen:
                yield in_shooting_order(chosen.values())

    def group_by_count(self, folders: Iterator[list[Path]], count: int) -> None:
        """Group every `count` consecutive files into a bracket. Files left over at a folder's end are a failure."""

        def splits_a_bracket(earlier: list[Path], later: list[Path]) -> bool:
            return len(earlier) % count != 0 == (len(earlier) + len(later)) % count

        for paths in _join_continued_folders(folders, splits_a_bracket):
            self.brackets += (paths[start : start + count] for start in range(0, len(paths) - count + 1, count))
            if spare := len(paths) % count:
                message = f"{paths[-spare]}: the folder ends with {spare} of a bracket's {count} frames"
                self.failures.append(Failure(message, paths[-spare:]))

    def drop_mixed_scenes(self) -> None:
        """Turn each bracket whose thumbnails show more than one scene into a failure.

        This is for a dry run with `--count`. A real run checks each bracket when it has decoded it anyway.
        """
        for group in list(self.brackets):
            with contextlib.suppress(InputError):  # Fusing the bracket will report the unreadable file.
                if message := mixed_scenes(group, thumbnails([read_header(path) for path in group])):
                    self.brackets.remove(group)
                    self.failures.append(Failure(message, group))

    def find_brackets(
        self, folders: Iterator[list[Path]], pause: float | None, output_folder: OutputFolder | None
    ) -> None:
        """Group the frames into brackets and single shots, by their tags and their thumbnails.

        If `pause` is given, any longer pause in seconds ends a bracket. The thumbnails of a bracket whose marked
        picture is in `output_folder` are not read.
        """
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
        """Yield the header of each readable file, and record a failure for every other."""
        for path in paths:
            try:
                yield read_header(path)
            except InputError as error:
                self.failures.append(Failure(str(error)))


def _join_continued_folders(
    folders: Iterator[list[Path]], belong_together: Callable[[list[Path], list[Path]], bool]
) -> list[list[Path]]:
    """Return the folders' lists of pictures, with those joined that a camera filled one after the other.

    Two lists are joined only if `belong_together` is also true of them.
    """
    joined: list[list[Path]] = []
    for paths in folders:
        if joined and opens_next_folder(joined[-1][-1], paths[0]) and belong_together(joined[-1], paths):
            joined[-1] += paths
        else:
            joined.append(paths)
    return joined
