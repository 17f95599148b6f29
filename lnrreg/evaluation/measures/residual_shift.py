"""Measures the shift that a flow leaves at full size, which needs no true flow and so serves real brackets.

The source is warped by the flow, and textured tiles of the reference are looked for in it: to a pixel by normalized
cross-correlation, and to a fraction of one by OpenCV's maximization of the enhanced correlation coefficient (ECC).
"""

from __future__ import annotations

import functools

import cv2
import numpy as np
from skimage.exposure import match_histograms

from ..._core.frames import Array
from ..methods.opencv import Dis
from ..scene import Scene, grey, lands_inside, remap

# This is the side of a tile, in pixels. It is large enough to average out a dark frame's noise, and small enough for
# one shift to describe it.
TILE = 32
# A tile is searched for within this many pixels each way. One that is not found counts as this far off, so a flow never
# gains by losing tiles.
REACH = 8
# This is the sigma, in pixels, of a Gaussian blur of both frames. It hides the fact that interpolation smooths noise
# most at a shift of half a pixel.
_SMOOTHING = 1.2
# A Gaussian blur of this sigma, in pixels, is subtracted, since glare and shading differ between exposures.
_SHADING = 6.0
# A tile needs this gradient, in levels per pixel, in its weakest direction. Rounding to 8 bits alone gives a tenth of
# that.
_LEAST_GRADIENT = 0.25
# A tile's weakest direction needs this share of the strongest one's energy, or the tile can slide along its edge.
_LEAST_ISOTROPY = 0.15
# A pixel is blown out from this 8-bit level. At most this share of a tile may be, because clipping moves edges.
_BLOWN, _MOST_BLOWN = 250, 0.02
# A tile needs the first correlation to be chosen, and the second to count as found under a method's flow. The first is
# higher, so that no flow loses a tile by a narrow margin.
_CHOSEN_CORRELATION, _FOUND_CORRELATION = 0.85, 0.7
# These bound the number of tiles. With fewer the median is unsteady, and trying more only takes time.
_LEAST_TILES, _MOST_TILES = 30, 1500
# ECC stops after 20 steps, or when the correlation stops rising. It settles to 0.01 px in a few steps.
_ECC_STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 20, 1e-5)


@functools.lru_cache(maxsize=1)
def _band_passed(scene: Scene) -> tuple[Array, Array]:
    """Return the band-passed grey planes of the reference and the source, in the darker frame's levels.

    The levels are matched because two different tone curves would put the same edge in different places.
    """
    planes = [grey(frame) for frame in scene.pair]
    bright = int(planes[1].mean() > planes[0].mean())
    planes[bright] = match_histograms(planes[bright], planes[1 - bright])
    smooth = [cv2.GaussianBlur(plane.astype("f4"), (0, 0), _SMOOTHING) for plane in planes]
    reference, source = (plane - cv2.GaussianBlur(plane, (0, 0), _SHADING) for plane in smooth)
    return reference, source


def _tile_means(plane: Array) -> Array:
    """Return the mean of each tile. The tiles start `REACH` from the rim, so that every search stays in the frame."""
    rows, columns = (max(0, (side - 2 * REACH) // TILE) for side in plane.shape)
    covered = plane[REACH : REACH + rows * TILE, REACH : REACH + columns * TILE]
    return covered.reshape(rows, TILE, columns, TILE).mean(axis=(1, 3))


def _textured(plane: Array) -> Array:
    """Return which tiles fix a shift in both directions, by the eigenvalues of their structure tensors."""
    dy, dx = np.gradient(plane)
    xx, xy, yy = _tile_means(dx * dx), _tile_means(dx * dy), _tile_means(dy * dy)
    middle, spread = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    return middle - spread > np.maximum(_LEAST_GRADIENT**2, _LEAST_ISOTROPY * (middle + spread))


def _shift(reference: Array, warped: Array, corner: Array, least_correlation: float) -> float:
    """Return how far from its place the tile at `corner` is found in `warped`, or infinity if it is not."""
    x, y = corner
    tile = reference[y : y + TILE, x : x + TILE]
    window = warped[y - REACH : y + TILE + REACH, x - REACH : x + TILE + REACH]
    peak = cv2.minMaxLoc(cv2.matchTemplate(window, tile, cv2.TM_CCOEFF_NORMED))[3]
    start = np.array([[1, 0, peak[0]], [0, 1, peak[1]]], "f4")
    try:
        correlation, found = cv2.findTransformECC(tile, window, start, cv2.MOTION_TRANSLATION, _ECC_STOP, None, 1)
    except cv2.error:  # OpenCV raises this when the two patches are unrelated.
        return np.inf
    return float(np.linalg.norm(found[:, 2] - REACH)) if correlation >= least_correlation else np.inf


def _evenly_sampled(corners: Array, most: int) -> Array:
    """Return at most `most` of the corners, taken at even steps through the list."""
    return corners[np.linspace(0, len(corners) - 1, min(most, len(corners))).astype(int)]


def choose_tiles(scene: Scene) -> Array:
    """Return the (N, 2) corners of the textured tiles of the reference that the source shows unclipped.

    DIS medium's flow says where to look. A tile counts if it is anywhere within reach of there, so that flow's own
    exactness does not enter the choice.
    """
    (reference, source), flow = _band_passed(scene), Dis("medium").register(scene, scene.source).flow
    blown = np.maximum(grey(scene.pair[0]), remap(grey(scene.pair[1]), flow, cv2.INTER_NEAREST)) >= _BLOWN
    usable = _textured(reference) & (_tile_means(blown) <= _MOST_BLOWN) & (_tile_means(lands_inside(flow)) == 1)
    corners, warped = _evenly_sampled(REACH + TILE * np.argwhere(usable)[:, ::-1], _MOST_TILES), remap(source, flow)
    shown = np.array([_shift(reference, warped, corner, _CHOSEN_CORRELATION) < REACH for corner in corners], bool)
    return corners[shown]


def add_tiles(scene: Scene) -> Scene:
    """Give a real bracket without a true flow its tiles. They are chosen once, so every method has the same ones."""
    if scene.real_motion and scene.flow is None and scene.tiles is None:
        scene.tiles = choose_tiles(scene)
    return scene


def of_flow(flow: Array, scene: Scene) -> dict[str, float]:
    """Return the median shift that is left in the scene's tiles, and their number; or nothing if it has too few."""
    tiles = add_tiles(scene).tiles
    if tiles is None or len(tiles) < _LEAST_TILES:
        return {}
    reference, source = _band_passed(scene)
    # The warp is bilinear, because OpenCV's cubic kernel displaces smooth detail by up to 0.05 px.
    warped = remap(source, flow.astype("f4"), cv2.INTER_LINEAR)
    shifts = [min(REACH, _shift(reference, warped, corner, _FOUND_CORRELATION)) for corner in tiles]
    return {"residual_shift": float(np.median(shifts)), "residual_shift_tiles": len(tiles)}
