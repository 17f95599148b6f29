"""This module reads and writes optical flow in Middlebury's `.flo` format.

A file holds four magic bytes, the width and the height, and then two float32 values for each pixel, all little-endian.
"""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from .._core.errors import InputError
from .._core.frames import Array

_MAGIC = b"PIEH"


def read_flo(path: Path) -> Array:
    """Return the (H, W, 2) float32 flow in a file, or raise InputError if it is not a whole `.flo` file."""
    data = path.read_bytes()
    width, height = (int.from_bytes(data[at : at + 4], "little") for at in (4, 8))
    if data[:4] != _MAGIC or len(data) != 12 + 8 * width * height:
        raise InputError(f"{path}: not a .flo file, or truncated")
    return np.frombuffer(data, "<f4", offset=12).reshape(height, width, 2).astype(np.float32)


def write_flo(path: Path, flow: Array) -> None:
    """Write an (H, W, 2) flow to a file."""
    write_flo_strips(path, flow.shape, [flow])


def write_flo_strips(path: Path, shape: tuple[int, ...], strips: Iterable[Array]) -> None:
    """Write the flow of a frame of that `shape`, which comes some rows at a time from the top."""
    with path.open("wb") as file:
        file.write(_MAGIC + np.array(shape[1::-1], "<i4").tobytes())
        file.writelines(np.ascontiguousarray(strip, "<f4").data for strip in strips)
