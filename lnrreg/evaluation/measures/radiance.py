"""Scores merged radiance by the protocols of the HDR deghosting literature."""

from __future__ import annotations

import cv2
import numpy as np

from ..._core.frames import Array
from .scores import psnr

# These are the measures that `of_radiance` returns.
NAMES = frozenset(["psnr_mu", "psnr_l", "ssim_mu", "ssim_l", "pu21_psnr"])
# This is the strength of the μ-law compression in Kalantari and Ramamoorthi's protocol.
_MU = 5000
# A PSNR is capped at this many decibels, so that it stays finite. That is about float32's rounding error, so only a
# perfect result reaches it.
_CAP = 120.0
# These are the side and sigma of SSIM's Gaussian window, in pixels, from Wang et al. (2004).
_SSIM_WINDOW, _SSIM_SIGMA = 11, 1.5
# These constants keep SSIM's luminance and structure terms finite, for values in [0, 1].
_SSIM_STABILIZERS = 0.01**2, 0.03**2
# These are the coefficients of Mantiuk and Azimi's (2021) PU21 encoding, in its variant "banding_glare".
_PU21 = 0.353487901, 0.3734658629, 8.277049286e-05, 0.9062562627, 0.09150303166, 0.9099517204, 596.3148142
# These are PU21's range in cd/m², and the peak value that its authors use for PSNR.
_PU21_RANGE, _PU21_PEAK = (0.005, 10000.0), 256.0
# The darkest frame's white is taken to be shown at this many cd/m², which is a common HDR display's peak.
WHITE_LUMINANCE = 1000.0


def mu_law(radiance: Array) -> Array:
    """Return radiance in [0, 1] compressed by the μ-law, log(1 + μx) / log(1 + μ)."""
    return np.log1p(_MU * radiance) / np.float32(np.log1p(_MU))


def pu21(luminance: Array) -> Array:
    """Return perceptually uniform values for light in cd/m². 100 cd/m² gives about 256."""
    offset, gain, knee, inner, outer, black, scale = _PU21
    power = np.clip(luminance, *_PU21_RANGE) ** inner
    return np.maximum(scale * (((offset + gain * power) / (1 + knee * power)) ** outer - black), 0)


def gaussian_ssim(first: Array, second: Array) -> float:
    """Return the mean SSIM of two RGB pictures in [0, 1], over each channel's whole Gaussian windows."""
    margin, (luminance, structure), total = _SSIM_WINDOW // 2, _SSIM_STABILIZERS, 0.0

    def mean(plane: Array) -> Array:
        return cv2.GaussianBlur(plane, (_SSIM_WINDOW,) * 2, _SSIM_SIGMA)[margin:-margin, margin:-margin]

    if min(first.shape[:2]) < _SSIM_WINDOW:
        return float("nan")
    for x, y in zip(cv2.split(first), cv2.split(second), strict=True):
        mean_x, mean_y = mean(x), mean(y)
        product, squares = 2 * mean_x * mean_y, mean_x**2 + mean_y**2
        covariance, variances = 2 * mean(x * y) - product, mean(x * x + y * y) - squares
        similarity = (product + luminance) * (covariance + structure) / (squares + luminance) / (variances + structure)
        total += similarity.mean(dtype=float)
    return float(total / 3)


def of_radiance(radiance: Array, truth: Array) -> dict[str, float]:
    """Return Kalantari and Ramamoorthi's four scores and PU21-PSNR, of whole frames clipped to [0, 1]."""
    linear = [np.clip(light, 0, 1).astype("f4") for light in (radiance, truth)]
    compressed, uniform = list(map(mu_law, linear)), [pu21(WHITE_LUMINANCE * light) for light in linear]
    return {
        "psnr_mu": psnr(compressed[0] - compressed[1], 1, _CAP),
        "psnr_l": psnr(linear[0] - linear[1], 1, _CAP),
        "ssim_mu": gaussian_ssim(*compressed),
        "ssim_l": gaussian_ssim(*linear),
        "pu21_psnr": psnr(uniform[0] - uniform[1], _PU21_PEAK, _CAP),
    }
