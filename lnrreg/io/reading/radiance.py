"""Has a bracket read with all the gamut and the highlights that radiance can hold."""

from __future__ import annotations

import numpy as np

from ..._core.frames import Array, white_of
from ..colour.camera_space import CameraSpace, matrix_tags, with_calibration_of
from ..colour.primaries import REC_2020, SRGB, unadapted
from .decode import decode
from .header import Header, reading

_PEAK = 0.9999  # the rest is a codec's ringing
_UNDER_THE_CLIP = 0.9
_ONE_CAMERA = 0.05  # phones renew their matrix with each frame's white balance


def keep_raw_gamut(headers: list[Header]) -> Array | None:
    """Leaves one camera's RAW frames in its own colours, and returns the matrix from those to Rec. 2020.

    Converting before the merge would move a clipped colour under white, where it would be trusted.
    """
    raws = [header.raw for header in headers if header.raw]
    matrices = [raw.to_srgb for raw in raws if raw.to_srgb is not None]
    if len(matrices) < len(headers) or np.ptp(matrices, axis=0).max() > _ONE_CAMERA:
        return None
    for raw in raws:
        raw.in_own_colours = True
    return np.linalg.solve(unadapted(REC_2020).T, unadapted(SRGB).T) @ np.median(matrices, axis=0)


def camera_space(header: Header) -> CameraSpace:
    """Return the space of a frame that `keep_raw_gamut` has left in its camera's colours."""
    raw = header.raw
    assert raw is not None
    assert raw.to_srgb is not None
    balance = np.array(raw.white_balance[:3])
    neutral = balance.min() / balance
    # Without a matrix of LibRaw's, the white balance is taken to be that of daylight.
    of_daylight = neutral[:, None] * np.linalg.inv(unadapted(SRGB).T @ raw.to_srgb)
    space = CameraSpace(neutral, raw.to_srgb, matrix_tags(of_daylight if raw.from_xyz is None else raw.from_xyz))
    with reading(header.path):
        return with_calibration_of(space, header.path) if raw.dng else space


def keep_highlights(headers: list[Header]) -> float:
    """Cuts PQ and HLG frames off at the darkest one's peak rather than at white. Returns that, in whites."""
    signals = [header.signal for header in headers if header.signal and header.signal.is_hdr]
    if len(signals) < len(headers):
        return 1.0
    peaks = []
    for header, signal in zip(headers, signals, strict=True):
        with reading(header.path):
            colours = decode(header)[::2, ::2, : 1 if header.grey else 3]
        peaks.append(float(signal.light(np.quantile(colours.max(axis=2), [_PEAK]) / white_of(colours.dtype))[0]))
    # The highest peak may be where the camera clips, and that must count as clipped in every frame.
    headroom = max(1.0, min(*peaks, _UNDER_THE_CLIP * max(peaks)))
    for signal in signals:
        signal.headroom = headroom
    return headroom
