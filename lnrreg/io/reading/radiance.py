"""This module adjusts a bracket's headers so that its frames keep the gamut and highlights that radiance can hold."""

from __future__ import annotations

import numpy as np

from ..._core.frames import Array, white_of
from ..colour.camera_space import CameraSpace, matrix_tags, with_calibration_of
from ..colour.primaries import REC_2020, SRGB, unadapted
from .decode import decode
from .header import Header, reading

_PEAK = 0.9999  # A frame's peak is this quantile of its pixels. Brighter ones are a codec's ringing.
_UNDER_THE_CLIP = 0.9  # Frames are clipped at no more than this share of the highest peak, unless that is under white.
# Frames are from one camera if no entry of their colour matrices differs by more than this. The matrices need not be
# equal, since phones renew theirs with each frame's white balance.
_ONE_CAMERA = 0.05


def keep_raw_gamut(headers: list[Header]) -> Array | None:
    """Have one camera's RAW frames developed in its own colours, and return the matrix from those to Rec. 2020.

    Converting before the merge would move a clipped colour under white, where it would be trusted. If the frames are
    not all RAW files of one three-colour camera, nothing is changed and the result is None.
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
    """Have PQ and HLG frames clipped at the darkest frame's peak, rather than at the reference white of their curve.

    Return the level at which they are clipped, in multiples of that white. It is 1 unless all frames are PQ or HLG.
    """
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
