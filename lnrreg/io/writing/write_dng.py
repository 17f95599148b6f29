"""This module writes radiance as a linear DNG, which a RAW editor opens like a camera's own file.

The samples are scaled so that the shortest exposure's white is just under the DNG's, and tags tell the editor to
brighten them to the reference's exposure. Nothing then counts as clipped, so highlights keep their white balance.
"""

from __future__ import annotations

import dataclasses
import math
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image
from PIL.ExifTags import Base
from PIL.TiffImagePlugin import IFDRational

from ..._core.frames import Array
from ..._core.imaging import srgb
from ..._core.imaging.strips import strips
from ..colour.camera_space import BASELINE_EXPOSURE, UNIQUE_CAMERA_MODEL, CameraSpace, TiffTag, rationals
from ..exif import Tags
from .formats import Output
from .write_tiff import append_directories, describing_tags

# These are the codes of DNG tags.
_DNG_VERSION, _BACKWARD_VERSION, _WHITE_LEVEL, _AS_SHOT_NEUTRAL = 50706, 50707, 50717, 50728
_LINEAR_RAW = 34892  # This is the photometric interpretation of demosaiced sensor data.
# These are the white levels for each depth. Half floats are exact to a thousandth down to 29 stops under theirs.
_WHITES = {"16": 65535, "half": 32768}
# The shortest exposure's white is put at this share of the white level. Editors take what is nearer to that level as
# clipped, and would tint it.
_FILLED = 0.95
_TILE, _PREVIEW_SIDE = 256, 1024  # These are the side of a tile and the preview's longest side, in pixels.
_FULL_WELL = 40_000  # A large sensor holds this many electrons at white. A frame's shot noise is estimated from it.
# Under this share of the longest exposure's white, read noise hides whatever detail is left.
_DEEPEST_SHADOW = 2.0**-10
_NOTICEABLE = 0.01  # Lost shadows are reported if they cover more than this share of the picture.


def loses_shadows(radiance: Array, darkest: float, brightest: float) -> bool:
    """Return whether 16 bits would round a noticeable area more coarsely than the longest exposure's noise does.

    `darkest` and `brightest` are the stops of the shortest and of the longest exposure, from the reference's.
    """
    # `held` is the green as a share of the longest exposure's white, and `noise` is its shot noise in 16-bit codes.
    held = radiance[::8, ::8, 1] * 2.0**brightest
    noise = np.sqrt(held / _FULL_WELL) * 2.0 ** (darkest - brightest) * _FILLED * _WHITES["16"]
    return bool(((held > _DEEPEST_SHADOW) & (noise < 0.5)).mean() > _NOTICEABLE)


def _preview(radiance: Array, space: CameraSpace, white: float) -> Array:
    """Return a small sRGB picture at the reference's brightness, with the highlights up to `white` rolled off."""
    step = max(1, max(radiance.shape) // (2 * _PREVIEW_SIDE))
    light = (radiance[::step, ::step] @ space.to_srgb.T.astype(np.float32)).clip(0)
    peak = light.max(axis=2, keepdims=True)
    light *= (1 + peak / white**2) / (1 + peak)  # This is Reinhard's curve, which reaches 1 at `white`.
    image = Image.fromarray(np.rint(255 * srgb.encode(light.clip(0, 1))).astype(np.uint8))
    image.thumbnail((_PREVIEW_SIDE, _PREVIEW_SIDE))
    return np.asarray(image)


def _samples(radiance: Array, gains: Array, depth: str) -> Array:
    """Return the radiance multiplied by each channel's gain and clipped to the white level, as uint16 or float16."""
    samples = np.empty(radiance.shape, np.uint16 if depth == "16" else np.float16)
    for rows in strips(radiance.shape):
        samples[rows] = (radiance[rows] * gains + (0.5 if depth == "16" else 0)).clip(0, _WHITES[depth])
    return samples


def _with_bias(tags: Tags, stops: float) -> Tags:
    """Return the tags with the exposure bias lowered by `stops`.

    darktable makes up for the exposure bias, but ignores BaselineExposure.
    """
    bias = (tags.number(Base.ExposureBiasValue) or 0) - stops
    return dataclasses.replace(tags, photo=tags.photo | {Base.ExposureBiasValue: IFDRational(round(100 * bias), 100)})


def _colour_tags(space: CameraSpace, tags: Tags, stops: float) -> list[TiffTag]:
    """Return the DNG tags for the version, the camera, the colours and a baseline exposure raised by `stops`."""
    make, model = (tags.main.get(tag, b"").decode("ascii", "ignore").strip("\0 ") for tag in (Base.Make, Base.Model))
    camera = model if model.startswith(make) else f"{make} {model}".strip()
    return [
        (_DNG_VERSION, "B", 4, (1, 4, 0, 0)),
        (_BACKWARD_VERSION, "B", 4, (1, 4, 0, 0)),
        (UNIQUE_CAMERA_MODEL, "s", 0, space.model or camera or "lnrreg"),
        (_AS_SHOT_NEUTRAL, "2I", 3, rationals(space.neutral)),
        (BASELINE_EXPOSURE, "2i", 1, rationals(space.baseline + stops)),
        *space.tags,
    ]


def write_dng(path: Path, radiance: Array, white: float, space: CameraSpace, output: Output, tags: Tags) -> None:
    """Write (H, W, 3) `radiance` in the colours of `space` as a DNG, with a JPEG preview.

    In the radiance, the reference's white is 1 and the shortest exposure's white is `white`.
    """
    depth, stops = output.depth or "16", math.log2(white / _FILLED)
    samples = _samples(radiance, (space.neutral * _WHITES[depth] / 2**stops).astype(np.float32), depth)
    tags, preview = (
        _with_bias(tags, stops).for_picture(len(radiance), radiance.shape[1], None),
        _preview(radiance, space, white),
    )
    # Change the model of a rendered picture, or RawTherapee would apply its profile of that camera's sensor.
    if space.is_rendered and Base.Model in tags.main:
        tags.main[Base.Model] = b"Rendered " + tags.main[Base.Model]
    compression = {"compression": "adobe_deflate", "predictor": 3, "compressionargs": {"level": 1}}
    if depth == "16":  # DNG allows deflate for floats only.
        compression = {"compression": "jpeg", "compressionargs": {"lossless": True, "bitspersample": 16}}
    with tifffile.TiffWriter(path, byteorder="<") as tiff:
        tiff.write(
            preview,
            subfiletype=1,
            subifds=1,
            compression="jpeg",
            rowsperstrip=-(-len(preview) // 16) * 16,
            description=tags.main.get(Base.ImageDescription) or None,
            software="lnrreg",
            metadata=None,
            extratags=[*describing_tags(tags, big=False), *_colour_tags(space, tags, stops)],
        )
        tiff.write(
            samples,
            photometric=_LINEAR_RAW,
            planarconfig="contig",
            software=False,
            metadata=None,
            extratags=[(_WHITE_LEVEL, "I", 3, [_WHITES[depth]] * 3)],
            **({} if output.codec == "none" else {"tile": (_TILE, _TILE), **compression}),
        )
    append_directories(path, tags, big=False)
    with tifffile.TiffFile(path) as tiff, path.open("ab") as file:
        raw = tiff.pages.first.pages[0]
        # Pad the file, since RawTherapee reads past the end of a short last tile and gives up if the file ends there.
        if raw.is_tiled:
            file.write(bytes(max(raw.databytecounts)))
