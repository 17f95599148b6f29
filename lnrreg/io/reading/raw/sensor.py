"""This module gives access to the sensor's own values, as LibRaw unpacks them."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...._core.errors import InputError
from ...._core.frames import Array
from ...extras import import_extra
from .dng import Dng


class Site(NamedTuple):
    """The visible pixels at one place in the colour filter's pattern, or one plane of a file without a mosaic."""

    values: Array  # This is a view of LibRaw's own array, so changes to it affect the developed picture.
    rows: Array  # These and the columns are indices on the whole sensor, including its margins.
    columns: Array
    colour: int  # This is LibRaw's index of the colour, in which a second green is 3.
    black: int  # This is the colour's black level.


@contextlib.contextmanager
def opened(path: Path, dng: Dng | None = None) -> Iterator[Any]:
    """Yield a RAW file opened with rawpy, which unpacks it only when it is asked for more than its sizes.

    InputError is raised if LibRaw does not support the file.
    """
    rawpy = import_extra("rawpy", "raw", f"{path}: reading camera RAW")
    with path.open("rb") as file, rawpy.RawPy() as raw:
        try:
            raw.open_buffer(file)
            # Only unpacking tells whether such a file can be read.
            if dng and (dng.foreign_codec or dng.may_be_cut):
                raw.unpack()
            yield raw
        except rawpy.LibRawError as error:
            if dng and dng.foreign_codec:
                cause = f"LibRaw cannot decode its compression, {dng.foreign_codec}"
            elif isinstance(error, rawpy.LibRawFileUnsupportedError | rawpy.LibRawNotImplementedError):
                cause = "LibRaw does not know this camera or variant, or it is no RAW file"
            else:
                raise
            raise InputError(f"{path}: unsupported RAW: {cause}") from None


def sites_of(raw: Any) -> Iterator[Site]:
    """Yield a `Site` for each place in the colour filter's pattern, or for each plane of a file without a mosaic."""
    image, sizes, blacks = raw.raw_image_visible, raw.sizes, raw.black_level_per_channel
    rows, columns = sizes.top_margin + np.arange(image.shape[0]), sizes.left_margin + np.arange(image.shape[1])
    if image.ndim == 3:
        for colour in range(raw.num_colors):
            yield Site(image[..., colour], rows, columns, colour, blacks[colour])
        return
    period = len(raw.raw_pattern)
    for y, x in np.ndindex(period, period):
        colour = 0 if raw.num_colors == 1 else raw.raw_color(rows[y], columns[x])
        yield Site(image[y::period, x::period], rows[y::period], columns[x::period], colour, blacks[colour])


def realign_blacks(raw: Any, dng: Dng | None) -> None:
    """Correct the sensor's values in place for the black levels that LibRaw misplaces in a DNG with odd margins.

    LibRaw makes the margins even, but leaves the pattern of black levels where it was. Clipped values are not changed.
    """
    if dng is None or dng.blacks is None or not (dng.active[0] % 2 or dng.active[1] % 2):
        return
    for site in sites_of(raw):
        black = dng.blacks[(site.rows[0] - dng.active[0]) % 2, (site.columns[0] - dng.active[1]) % 2]
        corrected = (site.values + np.int32(site.black - black)).clip(0, 65535)
        site.values[...] = np.where(site.values < raw.white_level, corrected, site.values)
