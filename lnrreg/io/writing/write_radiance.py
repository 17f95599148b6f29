"""This module writes radiance as an OpenEXR or a Radiance HDR file."""

from __future__ import annotations

import io
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from PIL.ExifTags import Base

from ..._core.frames import Array
from ..colour.primaries import Primaries
from ..exif import Tags
from .formats import Output

# These two tables map OpenEXR's standard attributes to the EXIF tags from which they are filled.
_NUMBERS = {"aperture": Base.FNumber, "isoSpeed": Base.ISOSpeedRatings, "nominalFocalLength": Base.FocalLength}
_TEXTS = {
    "cameraMake": Base.Make,
    "cameraModel": Base.Model,
    "cameraSerialNumber": Base.BodySerialNumber,
    "lensMake": Base.LensMake,
    "lensModel": Base.LensModel,
    "lensSerialNumber": Base.LensSerialNumber,
    "capDate": Base.DateTimeOriginal,
    "owner": Base.Copyright,
}
_LONGEST_TEXT = 120  # Texts are cut to this many bytes, so that `mark_of` finds the mark near the start of the file.


def _standard_attributes(tags: Tags) -> dict[str, str | float]:
    """Return OpenEXR's standard attributes for the camera, the lens, the time and the exposure, as far as tagged."""
    found: dict[str, str | float | None] = {name: tags.number(tag) for name, tag in _NUMBERS.items()}
    found["expTime"] = tags.seconds
    for name, tag in _TEXTS.items():
        text = (tags.main | tags.photo).get(tag)
        # Recover the bytes that Pillow read as Latin-1.
        text = text.encode("latin-1", "replace") if isinstance(text, str) else text
        if isinstance(text, bytes):
            found[name] = text[:_LONGEST_TEXT].decode(errors="replace").partition("\0")[0].strip()
    attributes = {name: value for name, value in found.items() if value}
    if zone := re.match(r"([+-])(\d\d):(\d\d)", str(tags.photo.get(Base.OffsetTimeOriginal))):
        # OpenEXR's offset is UTC less the local time, in seconds, so its sign is the opposite of EXIF's.
        attributes["utcOffset"] = -float(f"{zone[1]}{3600 * int(zone[2]) + 60 * int(zone[3])}")
    return attributes


def write_radiance(
    path: Path,
    radiance: Array,
    output: Output,
    opacity: Array | None,
    primaries: Primaries,
    texts: Mapping[str, str] | None = None,
    tags: Tags | None = None,
) -> None:
    """Write (H, W, 3) `radiance`, with `texts` in its header. Only OpenEXR holds the `opacity` and the `tags`."""
    if output.format == "HDR":
        import imagecodecs

        encoded = imagecodecs.rgbe_encode(radiance, header=True, rle=output.codec != "none")
        line = f"PRIMARIES= {' '.join(f'{value:.4f}' for value in primaries)}\n"
        line += "".join(f"{name}={text}\n" for name, text in (texts or {}).items())
        path.write_bytes(encoded.replace(b"FORMAT=", line.encode() + b"FORMAT=", 1))
        return
    import OpenEXR

    pixels = radiance if opacity is None else np.dstack([radiance * opacity[..., None], opacity])
    if output.depth == "half":
        pixels = np.minimum(pixels, np.finfo(np.float16).max).astype(np.float16)
    header = {
        "compression": OpenEXR.NO_COMPRESSION if output.codec == "none" else OpenEXR.ZIP_COMPRESSION,
        "chromaticities": primaries,
        "type": OpenEXR.scanlineimage,
        **_standard_attributes(tags or Tags()),
        **(texts or {}),
    }
    # Encode in memory and let Python write the file, since it reports a full disk and copes with any file name.
    stream = io.BytesIO()
    OpenEXR.File(header, {"RGB" if opacity is None else "RGBA": pixels}).write(stream)
    path.write_bytes(stream.getbuffer())
