"""This module finds the white level of 16-bit files that hold 10, 12 or 14 bits unscaled.

Machine-vision cameras write such files. The white level is taken from the tags if the pixels agree with them, and
otherwise from a spike at the top of the histogram, where clipped pixels pile up. A tag alone is not enough: PNG's sBIT
describes samples that were scaled up, and TIFF's maxima are only statistics.
"""

from __future__ import annotations

import contextlib
import io
import zlib

import numpy as np
from PIL.PngImagePlugin import putchunk

from ..._core.frames import Array
from .containers import png_chunks
from .decode import decode
from .header import Header, reading

_WHITES = (1023, 4095, 16383)  # These are the highest values of 10, 12 and 14 bits.
_CODES = 1 << 16  # A 16-bit sample has this many possible values.
# A level is a spike if it has at least _LEAST_SPIKE samples more than _DENSER times the count of any of the next
# _NEIGHBOURS lower levels that are in use.
_LEAST_SPIKE, _DENSER, _NEIGHBOURS = 8, 3, 8
# A spike may lie as low as this share of a bit depth's highest value, since a camera that subtracts its black level
# saturates under that value.
_LOWEST_SPIKE = 0.9
# The quick test decodes about this many rows, or strips of a TIFF. They are a few hundredths of a camera's frame.
_SAMPLED_ROWS, _SAMPLED_STRIPS = 128, 6
_STRIP = 256  # This many rows are counted at a time, because NumPy widens them to 64 bits.
_PNG_CHANNELS = {0: 1, 2: 3, 4: 2, 6: 4}  # This maps PNG's colour types to their numbers of channels.


def _colours(pixels: Array, header: Header) -> Array:
    """Return the (H, W, 1 or 3) colour channels of the pixels, without any alpha."""
    return np.atleast_3d(pixels)[..., : 1 if header.grey else 3]


def _top_of_png(header: Header) -> Array:
    """Return the first rows of a 16-bit PNG, without decoding the rest.

    A PNG can be read only from its start, so those rows are put into a PNG of their own, which is then decoded.
    """
    import imagecodecs

    (height, width), stream, rows = header.stored_size, zlib.decompressobj(), bytearray()
    with header.path.open("rb") as file:
        start = file.read(29)
        interlaced = start[28]  # The first pass of an interlaced PNG holds every eighth row and column.
        count, width = (-(-height // 8), -(-width // 8)) if interlaced else (min(height, _SAMPLED_ROWS), width)
        size = count * (1 + 2 * width * _PNG_CHANNELS[start[25]])
        for kind, content in png_chunks(file):
            if len(rows) == size:
                break
            if kind == b"IDAT":
                rows += stream.decompress(content.read(file), size - len(rows))
    top = io.BytesIO()
    top.write(start[:8])
    putchunk(top, b"IHDR", width.to_bytes(4), count.to_bytes(4), start[24:28], b"\0")
    putchunk(top, b"IDAT", zlib.compress(rows, 0))
    putchunk(top, b"IEND")
    return imagecodecs.png_decode(top.getvalue())


def _strips_of_tiff(header: Header) -> Array:
    """Return the pixels of some evenly spaced rows, strips or tiles of a 16-bit TIFF, without decoding the rest."""
    import tifffile

    with tifffile.TiffFile(header.path) as tiff:
        page = tiff.pages.first
        planes, _, height, width, samples = page.shaped
        if page.is_memmappable:  # An uncompressed file is often one strip, so pick rows instead.
            whole = np.memmap(header.path, f"{tiff.byteorder}u2", "r", page.dataoffsets[0], (height, width, samples))
            return np.array(whole[:: 1 + height // _SAMPLED_ROWS])
        strips, count = [], len(page.dataoffsets) // planes
        for index in range(count // _SAMPLED_STRIPS // 2, count, 1 + count // _SAMPLED_STRIPS):
            tiff.filehandle.seek(page.dataoffsets[index])
            strips.append(page.decode(tiff.filehandle.read(page.databytecounts[index]), index)[0])
        return np.concatenate([strip.reshape(-1, 1, samples) for strip in strips])


def _sample_needs_16_bits(header: Header) -> bool:
    """Return whether a small part of the picture has a value over 14 bits.

    This quick test spares an ordinary bracket from being decoded twice.
    """
    with contextlib.suppress(Exception):  # Any damage is reported later, when the whole file is decoded.
        sample = _strips_of_tiff(header) if header.kind == "tiff" else _top_of_png(header)
        return bool(_colours(sample, header).max() > _WHITES[-1])
    return False


def _histogram(header: Header) -> Array | None:
    """Return how many of a file's colour samples have each 14-bit value, or None if any sample is higher."""
    with reading(header.path):
        colours = _colours(decode(header), header)
    if colours.max() > _WHITES[-1]:
        return None
    strips = (colours[top : top + _STRIP].ravel() for top in range(0, len(colours), _STRIP))
    return np.sum([np.bincount(strip, minlength=_WHITES[-1] + 1) for strip in strips], axis=0)


def _has_spike_at(level: int, histogram: Array) -> bool:
    """Return whether far more samples have this level than have any of the levels just under it."""
    below = histogram[:level]
    return bool(histogram[level] >= _LEAST_SPIKE + _DENSER * below[below > 0][-_NEIGHBOURS:].max(initial=0))


def _is_unscaled(levels: Array, white: int) -> bool:
    """Return whether the `levels` in use are too close together to have been scaled up from `white` to 16 bits.

    Scaling up leaves gaps between the levels, however dark the picture is.
    """
    return len(np.unique(levels // (_CODES // (white + 1)))) < len(levels)


def _white_from_tags(headers: list[Header], levels: Array) -> int | None:
    """Return the white level that all the headers state, or None unless the rising `levels` in use agree with it."""
    stated = {header.stated_white or 0 for header in headers}
    white = max(stated)
    agrees = len(stated) == 1 and white in _WHITES and int(levels[-1]) <= white and _is_unscaled(levels, white)
    return white if agrees else None


def _clips_at(peak: int, histograms: list[Array]) -> bool:
    """Return whether the frames clip at their highest value, `peak`, at or just under the top of a bit depth."""
    top = min(top for top in _WHITES if top >= peak)
    spikes = sum(_has_spike_at(peak, histogram) for histogram in histograms)
    # Under the top, two frames must have the spike. An even surface can make one too, but not at the same level in
    # two exposures.
    return spikes >= (1 if peak == top else 2) and peak >= _LOWEST_SPIKE * top


def agree_on_depth(headers: list[Header]) -> None:
    """Set one `white` in the headers of all 16-bit TIFFs and PNGs, if their tags or clipping show fewer bits.

    If only the clipping shows it, the first of those headers also gets a warning.
    """
    deep = [header for header in headers if header.stated_white]
    if not deep or any(map(_sample_needs_16_bits, deep)):
        return
    histograms = []
    # Start with the longest exposure, which is the likeliest to need all 16 bits and so end the search.
    for header in sorted(deep, key=lambda header: -(header.tags.seconds or 0)):
        if (histogram := _histogram(header)) is None:
            return
        histograms.append(histogram)
    levels = np.flatnonzero(np.sum(histograms, axis=0))
    white = _white_from_tags(deep, levels)
    if white is None:
        white = int(levels[-1])
        if not _clips_at(white, histograms):
            return
        said = f"{deep[0].path}: the values pile up at {white}; taking that as white, {white.bit_length()} bits in 16"
        deep[0].warning = "; ".join(filter(None, [deep[0].warning, said]))
    for header in deep:
        header.white = white
