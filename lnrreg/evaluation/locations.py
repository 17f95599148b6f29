"""Finds the scenes of a dataset on disk, and hashes the files and code on which a job depends.

This module imports nothing heavy, because the Snakefile imports it too.
"""

from __future__ import annotations

import hashlib
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from .._core.errors import InputError
from .._core.runtime.sources import source_digest

# A folder is a scene of a layout if it holds a file whose whole name matches that layout's expression.
_MARKERS = {
    "middlebury_2006": r"disp1\.png",
    "middlebury_2014": r"disp0(GT)?\.pfm",
    "flo": r".*\.flo",
    "oxford": r"H1to\d+p.*",
    "kalantari": r"exposure\.txt",
    "tel": r"exposure\.txt",
    "ntire": r"\d+_medium\.png",
    "hu": r"(?i)input_.*\.(tiff?|png)",
    "mefb": r"(?i)(?P<folder>.*)_[AB]\.(jpe?g|png|tiff?|bmp)",
    "radiance_maps": r"(?i).*\.(hdr|exr)",
    "brackets": r"(?i).*\.(jpe?g|png|tiff?|webp|bmp|hei[cf]|dng|cr[23]|nef|arw|raf|orf|rw2)",
}

SHIPPED_WEIGHTS = Path(__file__).parents[1] / "_core/comparison/weights.npz"
# Folders with these names are never searched.
_CLUTTER = ("__MACOSX", "__pycache__")
# These keys of a dataset in the layout `files` may hold a pattern of file names.
PATTERNS = ("frames", "still", "flow", "radiance", "stops")


def _visible_files(root: Path) -> list[Path]:
    """Return every file below `root` that is not hidden. Links are followed, unless they lead back to a parent."""
    entries = sorted(path for path in root.iterdir() if not path.name.startswith(".") and path.name not in _CLUTTER)
    below = [path for path in entries if path.is_dir() and not root.resolve().is_relative_to(path.resolve())]
    return [path for path in entries if path.is_file()] + [path for folder in below for path in _visible_files(folder)]


def _is_marker(path: Path, layout: str) -> bool:
    """Return whether this file marks its folder as a scene of the layout.

    If the layout's expression has a group called `folder`, that part of the name must also be the folder's name.
    """
    found = re.fullmatch(_MARKERS[layout], path.name)
    if found and "folder" in found.groupdict():
        return found["folder"].lower() == path.parent.resolve().name.lower()
    return bool(found)


def scene_folders(spec: Mapping[str, Any]) -> list[tuple[str, Path]]:
    """Return the name and the folder of every scene of the dataset's layout, at or below the dataset's path."""
    root = Path(spec["path"])
    if not root.is_dir():
        raise InputError(f"{root}: no such folder")
    folders = sorted({path.parent for path in _visible_files(root) if _is_marker(path, spec["layout"])})
    if not folders:
        raise InputError(f"{root}: holds no scene in the {spec['layout']} layout")
    return [
        (folder.relative_to(root).as_posix() if folder != root else root.resolve().name, folder) for folder in folders
    ]


def in_natural_order(paths: Iterable[Path]) -> list[Path]:
    """Return the paths sorted with their digits read as numbers, so that `2.png` comes before `10.png`."""
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.as_posix()))


def files_by_scene(root: Path, pattern: str) -> dict[str, list[Path]]:
    """Return the files below `root` that match a pattern, grouped by the text that matches its `{scene}`.

    `*` and `?` match within one name, as in a shell, and `{scene}` may span folders. Letter case is ignored.
    """
    if not root.is_dir():
        raise InputError(f"{root}: no such folder")
    wildcards = {"*": "[^/]*", "?": "[^/]", "{scene}": "(?P=scene)"}
    parts = re.split(r"(\*|\?|\{scene\})", pattern.removeprefix("./"))
    expression = "".join(wildcards.get(part, re.escape(part)) for part in parts)
    # The first `{scene}` captures the name, and any later one must repeat it.
    expression = expression.replace("(?P=scene)", "(?P<scene>.+)", 1)
    found: dict[str, list[Path]] = {}
    for path in in_natural_order(_visible_files(root)):
        if match := re.fullmatch(expression, path.relative_to(root).as_posix(), re.DOTALL | re.IGNORECASE):
            found.setdefault(match.groupdict().get("scene", root.resolve().name), []).append(path)
    if not found:
        raise InputError(f"{root}: holds no file like {pattern}")
    return found


def count_scenes(spec: Mapping[str, Any]) -> int:
    """Return the number of scenes, or of folders of scenes, in a dataset on disk. Raise an `InputError` for none."""
    if spec["layout"] != "files":
        return len(scene_folders(spec)[: spec.get("scenes")])
    found = {key: files_by_scene(Path(spec["path"]), spec[key]) for key in PATTERNS if isinstance(spec.get(key), str)}
    return len(list(found["frames"])[: spec.get("scenes")])


def frames_in(folder: Path) -> list[Path]:
    """Return the pictures directly in a folder, sorted by name. If it holds an MEFB pair, return only those two."""
    pictures = [path for path in _visible_files(folder) if path.parent == folder and _is_marker(path, "brackets")]
    return [path for path in pictures if _is_marker(path, "mefb")] or pictures


def still_scenes(roots: Iterable[str]) -> dict[str, Path]:
    """Return a mapping from each bracket's name to its folder, for the brackets at or below the `roots`."""
    return {folder.name: folder for root in roots for _, folder in scene_folders({"layout": "brackets", "path": root})}


def downloaded_roots(folder: str, within: Iterable[str]) -> list[str]:
    """Return the parts of an unpacked download that match the patterns `within`."""
    return [str(root) for pattern in within for root in sorted(Path(folder).glob(pattern))]


def fingerprint(folders: Iterable[Path]) -> str:
    """Return a hash of the names, sizes and modification times of all the files in the folders.

    A rule depends on this hash rather than on the files, because Snakemake would read braces in their names as
    wildcards.
    """
    stamps = [
        (str(path), path.stat().st_size, path.stat().st_mtime_ns)
        for folder in folders
        for path in _visible_files(folder)
    ]
    return hashlib.sha256(repr(stamps).encode(errors="replace")).hexdigest()[:16]


def code_digest(*parts: str, without: Iterable[str] = ()) -> str:
    """Return a hash of the source of the modules and folders named in `parts`, and of all that they import.

    Names are paths within the package, without `.py`. The modules and folders in `without` are left out.
    """
    package = Path(__file__).parents[1]

    def files(names: Iterable[str]) -> list[Path]:
        return [path for name in names for path in list((package / name).rglob("*.py")) or [package / f"{name}.py"]]

    return source_digest(files(parts), files(without))[:16]


def weights_digest() -> str:
    """Return a hash of the network's weights, since a change to them alters results as a change to the code does."""
    return hashlib.sha256(SHIPPED_WEIGHTS.read_bytes()).hexdigest()[:16]


def slug(name: str) -> str:
    """Return a safe file name for any text: the text itself if it is safe, or else its safe part and a hash."""
    plain = re.sub(r"[^a-z0-9_]+", "-", name.lower()).strip("-")[:40]
    return name if name == plain else f"{plain}-{hashlib.sha256(name.encode()).hexdigest()[:8]}".lstrip("-")
