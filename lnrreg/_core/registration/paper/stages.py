"""`CornerStages` computes the (H, W, 2) flow between two frames, and the matches behind it, by the paper's method.

At each pyramid level, corners are matched near where the coarser level's homography puts them, outliers are rejected,
and the homography is fitted again. Only the finest level that matched is interpolated into a dense flow. This is the
method of Gallo et al. (2015), sections 2.2 to 2.4.
"""

from __future__ import annotations

import numpy as np

from ...frames import Array
from ...imaging.picture import Picture
from ...params import Params
from ...results import NO_MATCHES, Matches
from ...runtime.memory import to_host
from .. import homography
from ..homography_flow import homography_flow
from .corners import find_corners
from .equalize import grey, grey_pyramid
from .propagate import propagate
from .search import search
from .weed import draw_samples, weed

# A homography needs more inliers than this. Any four matches fit one, so real support starts well above four.
_LEAST_SUPPORT = 7
# With fewer matches than this, their homography is used as the flow, since interpolating them does more harm.
_LEAST_FOR_FLOW = 16


class CornerStages:
    """These are the paper's three stages, which the coarse-to-fine driver calls at each level.

    The object holds the best estimate so far, and a level that finds too little leaves it as it was. After `flow` has
    been called, `fallback` is the text of a warning if a simpler alignment was used, and otherwise None.
    """

    def __init__(self, reference: Picture, source: Picture, params: Params) -> None:
        self._params = params
        self._guide, target = (grey(frame.full, equalize=params.normalize) for frame in (reference, source))
        self._references, self._sources = (
            grey_pyramid(plane, params.max_levels, params.min_level_side) for plane in to_host((self._guide, target))
        )
        self._shape = reference.shape[:2]
        self._reference = reference
        self._homography = homography.IDENTITY
        self._found = self._matches = NO_MATCHES
        self._matched_level: int | None = None
        self.level_count = len(self._references)
        self.fallback: str | None = None

    def match(self, level: int) -> None:
        """Find this level's corners, and search for each around where the homography so far puts it (Eq. 3)."""
        params, reference = self._params, self._references[level]
        tile = max(params.min_tile, round(max(reference.shape) / params.tiles))
        corners = find_corners(reference, tile, params.quadrant, params.corner_threshold, params.patch // 2)
        scale, offset = 2**level, (2**level - 1) / 2
        points = corners * scale + offset
        guesses = (homography.transform(self._matrix(), points) - offset) / scale
        targets = search(reference, self._sources[level], corners, guesses, params.patch, params.search_radius)
        found = np.isfinite(targets[:, 0])
        targets = targets[found] * scale + offset
        self._found = Matches(points[found].astype("f4"), targets.astype("f4"), np.zeros(len(targets), bool))

    def weed(self, level: int) -> None:
        """Keep this level's reliable matches (section 2.3, Eq. 4), and fit the homography for the next level."""
        params, found = self._params, self._found
        if self._matched_level is None:
            self._matches = found
        if len(found) <= _LEAST_SUPPORT:
            return
        normalize = homography.to_normalized(self._shape)
        points, targets = (homography.transform(normalize, side) for side in (found.reference, found.source))
        distance = params.inlier_distance * 2**level * normalize[0, 0]
        samples = draw_samples(len(found), params.iterations, params.seed)
        union, best = weed(points, targets, samples, distance, max(_LEAST_SUPPORT, params.support * len(found)))
        if not best.any():
            return
        fitted = homography.fit(points[best], targets[best])
        if homography.is_plausible(fitted, self._shape):
            kept = {"homographies": union, "ransac": best, "none": np.ones_like(best)}[params.weeding]
            self._matches = Matches(found.reference, found.source, kept)
            self._homography, self._matched_level = fitted, level

    def propagate(self, level: int) -> None:
        """Do nothing, since only the homography is handed on between levels (Eq. 3), and `weed` has fitted it."""

    def flow(self) -> Array:
        """Return the (H, W, 2) flow from the finest level that matched (section 2.4), and set `fallback`."""
        params, matches, reference = self._params, self._matches, self._reference
        sparse = matches.kept.sum() < _LEAST_FOR_FLOW
        if self._matched_level is None:
            self.fallback = "too few matches; left as it is"
        elif sparse:
            self.fallback = "too few matches for a dense flow; aligned by one homography"
        elif self._matched_level > 0:
            self.fallback = f"too few matches at full size; aligned at 1/{2**self._matched_level} size"
        if sparse or params.propagation == "homography":
            return homography_flow(self._matrix(), self._shape, reference.device)
        points, targets = matches.reference[matches.kept], matches.source[matches.kept]
        return propagate(self._guide, points, targets, self._matrix(), params.sigma_s, params.sigma_r)

    def matches(self) -> Matches:
        """Return the matches of section 2.2 in full-size pixels, marked with whether section 2.3 kept them."""
        return self._matches

    def _matrix(self) -> Array:
        """Return the homography so far (Eq. 3), in full-size pixels."""
        return homography.in_pixels(self._homography, self._shape)
