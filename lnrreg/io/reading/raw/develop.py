"""This module develops a RAW file into 16-bit RGB with LibRaw.

Every setting that LibRaw would choose for each frame separately is fixed, so that the frames of a bracket differ only
in their exposure.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...._core.frames import Array
from ...colour.primaries import SRGB, unadapted
from .dng import Dng
from .saturation import Histograms, histograms_of, saturation
from .sensor import opened, realign_blacks, sites_of


@dataclass
class Raw:
    """The settings for developing one RAW file. The frames of a bracket share a white balance and a saturation.

    Attributes:
        dng: What the file asks for beyond LibRaw's work, if it is a DNG.
        white_balance: The multiplier for each of the camera's colours. It is empty until `survey` sets it and the
            next three attributes, for which the file must be unpacked.
        saturation: The level at which the sensor clips, as a share of the range from black to the stated white.
        to_srgb: The matrix from the camera's balanced colours to linear sRGB, if it is known.
        from_xyz: LibRaw's matrix from XYZ to the unbalanced colours, if it knows the camera.
        in_own_colours: Whether to leave the picture in the camera's colours, rather than convert it to sRGB.
    """

    dng: Dng | None
    white_balance: tuple[float, ...] = ()
    saturation: float = 1.0
    to_srgb: Array | None = None
    from_xyz: Array | None = None
    in_own_colours: bool = False


def crop_of(sizes: Any, dng: Dng | None) -> tuple[slice, slice] | None:
    """Return the rows and columns of a DNG's default crop, within the picture that LibRaw develops.

    The result is None if there is no crop, if it is empty, or if LibRaw stretches the picture to square pixels.
    """
    if dng is None or dng.crop is None or sizes.pixel_aspect != 1:
        return None
    corners = np.reshape(dng.crop, (2, 2)) - (sizes.top_margin, sizes.left_margin)
    (top, left), (bottom, right) = corners.clip(0, (sizes.height, sizes.width)).tolist()
    return (slice(top, bottom), slice(left, right)) if top < bottom and left < right else None


def _apply_gains(raw: Any, dng: Dng, span: int) -> int:
    """Apply a DNG's gain maps to the sensor's values in place, and return their new span from black to saturation.

    `span` is the span before. The new one fills all 16 bits, so that rounding adds no noise.
    """
    new_span = 65535 - max(raw.black_level_per_channel)
    for site in sites_of(raw):
        colour = 1 if site.colour == raw.num_colors else site.colour
        gain = dng.gain(site.rows, site.columns, colour if raw.raw_image.ndim == 3 else 0, colour)
        light = (site.values - np.float32(site.black)) / np.float32(span)
        # Clipped pixels stay at white. A gain under 1 would otherwise make them look unclipped.
        light = np.where(light >= 1, 1, np.minimum(light * gain, 1))
        site.values[...] = np.rint(light * new_span + site.black).clip(0)
    return new_span


def _to_srgb_of(raw: Any, dng: Dng | None) -> Array | None:
    """Return the matrix from the camera's balanced colours to linear sRGB, or None unless it has three known ones."""
    if raw.num_colors != 3:
        return None
    if dng and raw.color_matrix.any():
        return raw.color_matrix[:, :3].astype(float)
    from_srgb = raw.rgb_xyz_matrix[:3] @ unadapted(SRGB).T
    return np.linalg.inv(from_srgb / from_srgb.sum(axis=1, keepdims=True)) if np.linalg.det(from_srgb) else None


def survey(raw: Any, settings: Raw) -> Histograms:
    """Store in `settings` the white balance, saturation and matrices of this file alone, and return its histograms."""
    histograms = histograms_of(raw)
    settings.white_balance = tuple(
        raw.camera_whitebalance if raw.camera_whitebalance[0] > 0 else raw.daylight_whitebalance
    )
    settings.saturation, settings.to_srgb = saturation([histograms], [None]), _to_srgb_of(raw, settings.dng)
    settings.from_xyz = raw.rgb_xyz_matrix[:3].astype(float) if raw.rgb_xyz_matrix.any() else None
    return histograms


def develop(path: Path, settings: Raw) -> Array:
    """Return a RAW file's (H, W, C) pixels as uint16 on the sRGB curve, not yet turned upright."""
    with opened(path) as raw:
        import rawpy

        if not settings.white_balance:
            survey(raw, settings := replace(settings))
        realign_blacks(raw, settings.dng)
        # LibRaw expects the saturation level with the black level already subtracted.
        span = max(int(settings.saturation * (raw.white_level - max(raw.black_level_per_channel))), 1)
        if settings.dng and settings.dng.gain_maps:
            span = _apply_gains(raw, settings.dng, span)
        balance, crop = list(settings.white_balance), crop_of(raw.sizes, settings.dng)
        pixels = np.atleast_3d(
            raw.postprocess(
                user_wb=balance,
                user_sat=span,
                output_color=rawpy.ColorSpace.raw if settings.in_own_colours else rawpy.ColorSpace.sRGB,
                gamma=(2.4, 12.92),
                no_auto_bright=True,
                adjust_maximum_thr=0.0,
                user_flip=0,
                output_bps=16,
            )
        )
    return np.ascontiguousarray(pixels[crop]) if crop else pixels
