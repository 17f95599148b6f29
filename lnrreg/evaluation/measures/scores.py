"""Lists every measure of quality, and computes those of matches and flows, and the PSNR and SSIM of pictures.

The measures are defined in docs/workflow.md.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import cv2
import numpy as np

from ..._core.frames import Array
from ..._core.results import Matches
from ..scene import Scene, grey, lands_inside, remap, to_bytes

# A flow is an outlier if it is wrong by over 3 px. A match is correct if it is wrong by under 1 px.
_OUTLIER_PIXELS, _CORRECT_PIXELS = 3.0, 1.0
# KITTI's outliers must also be wrong by over this share of the true flow's length.
_OUTLIER_SHARE = 0.05
# A pixel is at a motion edge if the true flow jumps within `_EDGE_REACH` pixels of it. The jump must exceed
# `_EDGE_JUMP` pixels plus a tenth of that reach, which makes 1.5 px.
_EDGE_JUMP, _EDGE_REACH = 1.0, 5
# The spread of the matches is counted on a grid with this many cells a side.
_SPREAD_CELLS = 8
# A picture's PSNR is capped at this many decibels, so that one perfect scene does not dominate the mean. Rounding to 8
# bits alone gives 59 dB.
PICTURE_CAP = 60.0
# This is the side of SSIM's box window, in pixels.
_WINDOW = 7
# The sparsification curve is sampled where these percentages of the pixels have been dropped.
DROPPED_PERCENTS = (0, 1, 2, 5, 10, 20, 30, 40, 50, 60, 70, 80, 90)


class Measure(NamedTuple):
    """Describes how a measure is labelled, ranked, rounded and averaged over scenes."""

    label: str
    higher_is_better: bool
    digits: int
    # Errors are averaged geometrically, since they span orders of magnitude between scenes.
    geometric: bool = False
    # Where a protocol pools the pixels of all scenes, this names the measure by which scenes are weighted.
    weight: str | None = None


MEASURES = {
    "matches_found": Measure("Found", True, 0),
    "matches_kept": Measure("Kept", True, 0),
    "matches_correct": Measure("Correct", True, 0),
    "match_spread": Measure("Spread (%)", True, 0),
    "epe": Measure("Endpoint error (px)", False, 2, geometric=True),
    "epe_outliers": Measure("Over 3 px (%)", False, 1),
    "epe_worst": Measure("Worst 0.1% (px)", False, 2, geometric=True),
    "epe_edges": Measure("At edges (px)", False, 2, geometric=True),
    "aepe": Measure("AEPE (px)", False, 2),
    "fl_all": Measure("Fl-all (%)", False, 2, weight="known_pixels"),
    "warp_error": Measure("Warp error (levels)", False, 2, geometric=True),
    "residual_shift": Measure("Shift left (px)", False, 2, geometric=True),
    "fused_psnr": Measure("PSNR (dB)", True, 1),
    "fused_ssim": Measure("SSIM", True, 3),
    "ghost_psnr": Measure("Ghost PSNR (dB)", True, 1),
    "mef_ssim_exact": Measure("MEF-SSIM", True, 3),
    "mef_ssim_estimated": Measure("MEF-SSIM, estimated target", True, 3),
    "mef_ssim": Measure("MEF-SSIM, approximate", True, 3),  # Only tables and baselines of release 0.2 hold this.
    "lost_highlights": Measure("Lost highlights (%)", False, 2),
    "foreign_colour": Measure("Foreign colour (%)", False, 2),
    "psnr_mu": Measure("PSNR-μ (dB)", True, 1),
    "psnr_l": Measure("PSNR-L (dB)", True, 1),
    "ssim_mu": Measure("SSIM-μ", True, 4),
    "ssim_l": Measure("SSIM-L", True, 4),
    "pu21_psnr": Measure("PU21-PSNR (dB)", True, 1),
}


def _nearest_pixels(matches: Matches, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Return the row and the column of the reference's pixel that is nearest to each match."""
    x, y = np.clip(np.rint(matches.reference), 0, np.array(shape[1::-1]) - 1).astype(int).T
    return y, x


def are_correct(matches: Matches, scene: Scene) -> Array | None:
    """Return which matches are visible in the source and within 1 px of the true flow, or None without a true flow."""
    if scene.flow is None or scene.visible is None:
        return None
    at = _nearest_pixels(matches, scene.flow.shape)
    errors = scene.distances(matches.source - matches.reference - scene.flow[at])
    return scene.visible[at] & (errors < _CORRECT_PIXELS)


def of_matches(matches: Matches, scene: Scene) -> dict[str, float]:
    """Return the numbers of matches found, kept and correct, and the percentage of a grid's cells that they cover.

    Without a true flow, no number of correct matches is given, and the kept ones count for the cover.
    """
    shape, correct = scene.frames.shape[1:3], are_correct(matches, scene)
    good = matches.kept if correct is None else matches.kept & correct
    y, x = (at[good] * _SPREAD_CELLS // side for at, side in zip(_nearest_pixels(matches, shape), shape, strict=True))
    values = {"matches_found": len(matches), "matches_kept": matches.kept.sum()}
    if correct is not None:
        values["matches_correct"] = good.sum()
    return {**values, "match_spread": 100 * len(np.unique(y * _SPREAD_CELLS + x)) / _SPREAD_CELLS**2}


@functools.lru_cache(maxsize=1)
def scorable(scene: Scene) -> Array:
    """Return the (H, W) mask of where the true flow is known, and the source shows the point and is not blown out."""
    assert scene.flow is not None
    assert scene.visible is not None
    return scene.visible & (remap(to_bytes(scene.pair[1]), scene.flow, cv2.INTER_NEAREST).min(axis=2) < 250)


@functools.lru_cache(maxsize=1)
def _edges(scene: Scene) -> Array:
    """Return the (H, W) mask of the scorable pixels near a jump in the true flow."""
    assert scene.flow is not None
    assert scene.visible is not None
    # Unknown pixels are left out of the local range, or every hole in the truth would be an edge.
    window, known = np.ones((2 * _EDGE_REACH + 1,) * 2, np.uint8), scene.visible[..., None]
    high, low = (cv2.dilate(np.where(known, sign * scene.flow, -1e6).astype("f4"), window) for sign in (1, -1))
    return scorable(scene) & ((high + low).max(axis=2) > _EDGE_JUMP + 0.1 * _EDGE_REACH)


def of_all_pixels(errors: Array, scene: Scene) -> dict[str, float]:
    """Return Sintel's and KITTI's measures, which count every pixel with a true flow, occluded or not.

    With them come the number of those pixels, and their mean displacement as a share of the frame's longer side.
    """
    assert scene.flow is not None
    known = np.ones(errors.shape, bool) if scene.known is None else scene.known
    errors, lengths = errors[known], scene.distances(scene.flow)[known]
    outliers = (errors > _OUTLIER_PIXELS) & (errors > _OUTLIER_SHARE * lengths)
    truth = {"known_pixels": len(errors), "displacement": lengths.mean(dtype=float) / max(known.shape)}
    return {"aepe": errors.mean(dtype=float), "fl_all": 100 * outliers.mean(), **truth}


def of_flow(flow: Array, scene: Scene) -> dict[str, float]:
    """Return a flow's warp error, and its endpoint errors if the scene has a true flow.

    The error at motion edges is given only if those cover over 0.1% of the frame.
    """
    values = {"warp_error": warp_error(flow, scene)}
    if scene.flow is None or scene.visible is None or not scorable(scene).any():
        return values
    errors, edges = scene.distances(flow - scene.flow), _edges(scene)
    scored = errors[scorable(scene)]
    values |= of_all_pixels(errors, scene)
    values |= {"epe": scored.mean(), "epe_outliers": 100 * (scored > _OUTLIER_PIXELS).mean()}
    values["epe_worst"] = np.quantile(scored, 0.999)  # In a rigid scene, this is how far straight lines bend.
    return values | ({"epe_edges": errors[edges].mean()} if edges.mean() > 1e-3 else {})


def sparsification(flow: Array, confidence: Array, scene: Scene) -> dict[str, float]:
    """Return the sparsification curves: the mean endpoint error after dropping P% of the pixels, over that of all.

    `error_left/P` drops the pixels of least confidence. `least_error_left/P` drops those of greatest error, which is
    the best that any confidence could do. A flow without any error has no curves.
    """
    assert scene.flow is not None
    scored = scorable(scene)
    errors = scene.distances(flow - scene.flow)[scored]
    if not errors.any():
        return {}
    orders = {"error_left": errors[np.argsort(-confidence[scored])], "least_error_left": np.sort(errors)}
    return {
        f"{name}/{percent}": ordered[: len(errors) - len(errors) * percent // 100].mean() / errors.mean()
        for name, ordered in orders.items()
        for percent in DROPPED_PERCENTS
    }


@functools.lru_cache(maxsize=1)
def _tone_curve(scene: Scene) -> tuple[int, Array]:
    """Return the index of the pair's brighter frame, and a table from its grey levels to the darker frame's.

    The table matches the two histograms. It needs no alignment, so all methods share it.
    """
    originals = [grey(frame) for frame in scene.pair]
    bright = int(originals[1].mean() > originals[0].mean())
    levels, counts = np.sort(originals[1 - bright], axis=None), np.bincount(originals[bright].ravel(), minlength=256)
    return bright, levels[np.minimum(np.cumsum(counts) - counts // 2, len(levels) - 1)].astype("f4")


def photometric_errors(flow: Array, scene: Scene) -> Array:
    """Return the (H, W) absolute difference between the reference and the warped source, after a blur of 1 px.

    It is in the darker frame's 8-bit levels, and is NaN outside the source and where the brighter frame clips.
    """
    planes, (bright, curve) = [grey(scene.pair[0]), remap(grey(scene.pair[1]), flow)], _tone_curve(scene)
    errors = abs(cv2.GaussianBlur(curve[planes[bright]] - planes[1 - bright], (0, 0), 1))
    return np.where(lands_inside(flow) & (planes[bright] < 250), errors, np.nan)


def warp_error(flow: Array, scene: Scene) -> float:
    """Return the mean of `photometric_errors`, or NaN if no pixel has one."""
    errors = photometric_errors(flow, scene)
    return float(np.nanmean(errors)) if np.isfinite(errors).any() else float("nan")


def psnr(errors: Array, peak: float, cap: float = PICTURE_CAP) -> float:
    """Return the peak signal-to-noise ratio in decibels, but no more than `cap`."""
    return float(-10 * np.log10(max(float(np.mean(np.square(errors / peak))), 10 ** (-cap / 10))))


def fused_psnr(image: Array, target: Array) -> float:
    """Return the PSNR of a picture against an 8-bit target, in decibels."""
    return psnr(to_bytes(image).astype("f4") - target, 255)


def ssim(first: Array, second: Array) -> float:
    """Return the mean SSIM of two 8-bit planes, as scikit-image defines it by default, in a fraction of its time."""

    def mean(plane: Array) -> Array:
        return cv2.blur(plane, (_WINDOW, _WINDOW))[_WINDOW // 2 : -(_WINDOW // 2), _WINDOW // 2 : -(_WINDOW // 2)]

    x, y, unbiased = first.astype("f4"), second.astype("f4"), _WINDOW**2 / (_WINDOW**2 - 1)
    mean_x, mean_y = mean(x), mean(y)
    product, squares = 2 * mean_x * mean_y, mean_x**2 + mean_y**2
    covariance, variances = unbiased * (2 * mean(x * y) - product), unbiased * (mean(x * x + y * y) - squares)
    luminance, structure = (0.01 * 255) ** 2, (0.03 * 255) ** 2
    similarity = (product + luminance) * (covariance + structure) / ((squares + luminance) * (variances + structure))
    return float(similarity.mean(dtype=float))


def of_picture(image: Array, target: Array) -> dict[str, float]:
    """Return a picture's PSNR in colour and its SSIM in grey, against an 8-bit target."""
    return {"fused_psnr": fused_psnr(image, target), "fused_ssim": ssim(grey(image), grey(target))}


def ghost_psnr(image: Array, own_still: Array) -> float:
    """Return the PSNR against the method's own picture of the still bracket, without noise and overall tone.

    It isolates what motion costs a method. It cannot rank methods, since one that ignores every other frame wins it.
    """
    difference = to_bytes(image).astype("f4") - to_bytes(own_still)
    scale = max(1.0, max(image.shape) / 1000)
    return psnr(
        cv2.GaussianBlur(difference, (0, 0), 1.5 * scale) - cv2.blur(difference, (int(40 * scale) | 1,) * 2), 255
    )
