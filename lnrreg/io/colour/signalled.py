"""This module interprets colour spaces that a file names by numbers instead of by an ICC profile.

The numbers are either the codes of ITU-T H.273, as in PNG's cICP and HEIC's nclx, or PNG's gAMA and cHRM.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._core.frames import Array
from ..._core.imaging import srgb
from .curves import CODES, through_tables
from .primaries import D65, DISPLAY_P3, REC_2020, SRGB, Primaries

_UNSPECIFIED = (0, 2)  # These codes name no curve and no primaries, and are taken as sRGB.
_PQ, _HLG, _SRGB_CURVE = 16, 18, 13  # These are the codes of three transfer functions.
# This is the reference white of ITU-R BT.2408: in cd/m² for PQ, and as a share of the full signal for HLG.
_PQ_WHITE, _HLG_WHITE = 203, 0.75
_SRGB_GAMMA = 0.45455  # Programs that write PNG put this value in gAMA to mean sRGB.


def _bt709(signal: Array) -> Array:
    """Return the linear light for a signal on the curve of ITU-R BT.709."""
    return np.where(signal < 0.081, signal / 4.5, ((signal + 0.099) / 1.099) ** (1 / 0.45))


def _pq(signal: Array) -> Array:
    """Return the linear light for a perceptual quantiser (PQ) signal, with the reference white at 1."""
    power = signal ** (32 / 2523)
    share = (np.maximum(power - 107 / 128, 0) / (2413 / 128 - 2392 / 128 * power)) ** (8192 / 1305)
    return share * 10000 / _PQ_WHITE


def _hlg(signal: Array) -> Array:
    """Return the linear light for a hybrid log-gamma (HLG) signal, with the reference white at 1.

    This is the scene's light, without the gamma that a display adds.
    """
    both = np.append(signal, _HLG_WHITE)
    light = np.where(both <= 0.5, both**2 / 3, (np.exp((both - 0.55991073) / 0.17883277) + 0.28466892) / 12)
    return light[:-1] / light[-1]


def _power(exponent: float) -> Callable[[Array], Array]:
    return lambda signal: signal**exponent


# These map H.273's transfer codes to functions from a signal to linear light.
_CURVES: dict[int, Callable[[Array], Array]] = {
    **dict.fromkeys((*_UNSPECIFIED, _SRGB_CURVE), srgb.decode),
    **dict.fromkeys((1, 6, 11, 12, 14, 15), _bt709),
    4: _power(2.2),
    5: _power(2.8),
    8: _power(1),
    _PQ: _pq,
    17: _power(2.6),
    _HLG: _hlg,
}
# These map H.273's codes for primaries to their chromaticities.
_PRIMARIES: dict[int, Primaries] = {
    **dict.fromkeys((*_UNSPECIFIED, 1), SRGB),
    4: (0.67, 0.33, 0.21, 0.71, 0.14, 0.08, 0.31, 0.316),
    5: (0.64, 0.33, 0.29, 0.6, 0.15, 0.06, *D65),
    **dict.fromkeys((6, 7), (0.63, 0.34, 0.31, 0.595, 0.155, 0.07, *D65)),
    9: REC_2020,
    11: (*DISPLAY_P3[:6], 0.314, 0.351),
    12: DISPLAY_P3,
}


@dataclass
class Signal:
    """A colour space that a file names by numbers: its primaries, its transfer function and its range."""

    primaries: Primaries
    curve: Callable[[Array], Array] = srgb.decode  # It maps values in [0, 1] to light, in which white is 1.
    full_range: bool = True  # If this is false, black and white are at 16 and 235 of 255, as in video.
    headroom: float = 1.0  # The pixels are clipped at this light, in multiples of white.

    @property
    def has_other_curve(self) -> bool:
        return self.curve is not srgb.decode or not self.full_range

    @property
    def is_hdr(self) -> bool:
        return self.curve in (_pq, _hlg)

    def light(self, values: Array) -> Array:
        """Return the linear light for stored `values` in [0, 1], with white at 1."""
        return self.curve(values if self.full_range else np.clip((values * 255 - 16) / 219, 0, 1))

    def to_srgb_curve(self, pixels: Array) -> Array:
        """Return the pixels on the sRGB curve, with the light of `headroom` as white.

        If the curve has to change, 8 bits become 16.
        """
        if not self.has_other_curve:
            return pixels
        table = srgb.encode(np.minimum(self.light(CODES) / self.headroom, 1))
        return through_tables(pixels, np.array([table] * 3), pixels.dtype if pixels.itemsize > 1 else np.dtype("u2"))


def of_codes(primaries: int, transfer: int, *, full_range: bool = True) -> Signal | None:
    """Return the colour space that two H.273 codes name, or None if either code is unknown."""
    if primaries not in _PRIMARIES or transfer not in _CURVES:
        return None
    return Signal(_PRIMARIES[primaries], _CURVES[transfer], full_range)


def of_png(gamma: float | None, white_first: tuple[float, ...] | None) -> Signal | None:
    """Return the colour space that PNG's gAMA and cHRM describe, or None if their values make no sense.

    `white_first` holds cHRM's values, which are the x and y of white, red, green and blue.
    """
    primaries = (*white_first[2:], *white_first[:2]) if white_first else SRGB
    if len(primaries) != len(SRGB) or not 0.05 < (gamma or 1) < 20:
        return None
    corners = np.column_stack([np.reshape(primaries, (4, 2)), np.ones(4)])
    if abs(np.linalg.det(corners[:3])) < 1e-3 or np.linalg.solve(corners[:3].T, corners[3]).min() <= 0:
        return None  # The primaries must span a triangle, and white must lie inside it.
    return Signal(primaries, _power(1 / gamma) if gamma and abs(gamma - _SRGB_GAMMA) > 0.005 else srgb.decode)
