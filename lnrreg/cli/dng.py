"""Writes a merged bracket as a DNG, in its camera's colours if it came from one camera's RAW files."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

from .._core.frames import Array
from ..io.colour.camera_space import space_of_primaries
from ..io.colour.primaries import SRGB, primaries_of
from ..io.exif import Tags
from ..io.reading.header import Header
from ..io.reading.radiance import camera_space
from ..io.writing.formats import Output
from ..io.writing.write_dng import loses_shadows, write_dng
from .console import say


class Merged(NamedTuple):
    """A bracket's radiance, and the stops of its frames from the reference's."""

    radiance: Array
    stops: list[float]


def save_dng(path: Path, merged: Merged, reference: Header, profile: bytes | None, output: Output, tags: Tags) -> None:
    """Write a merged bracket to `path`, the temporary file for `output.path`, and warn if 16 bits lose shadows.

    The DNG is in the camera's colour space if the RAW frames were merged in it, and otherwise has the primaries of
    `profile`.
    """
    is_raw = reference.raw and reference.raw.in_own_colours
    space = camera_space(reference) if is_raw else space_of_primaries(primaries_of(profile) or SRGB)
    darkest, brightest = min(merged.stops), max(merged.stops)
    if output.depth != "half" and loses_shadows(merged.radiance, darkest, brightest):
        say(f"Warning: {output.path}: 16 bits lose shadows that these frames hold; --depth half keeps them")
    write_dng(path, merged.radiance, max(2**-darkest, float(merged.radiance.max())), space, output, tags)
