"""The paper's match, weed and propagate stages, level by level (sections 2.2 to 2.4).

In: two (H, W, 3) frames. Out: the (H, W, 2) flow, and the matches behind it.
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

# Any four matches fit a homography, so real support starts well above four.
_LEAST_SUPPORT = 7
# With fewer matches than this, spreading them does more harm than their homography.
_LEAST_FOR_FLOW = 16


class CornerStages:
    """Holds the best estimate so far: a level that finds too little leaves it as it was."""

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
        """Section 2.2: this level's corners, each searched for about the coarser level's homography (Eq. 3)."""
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
        """Section 2.3: keep the reliable matches (Eq. 4), and fit the homography for the next level."""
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
        """Between levels only the homography is handed on (Eq. 3), and `weed` has fitted it."""

    def flow(self) -> Array:
        """Section 2.4: the dense flow from the finest level that matched."""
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
        """The matches of section 2.2, with the verdict of section 2.3."""
        return self._matches

    def _matrix(self) -> Array:
        """Eq. 3's homography, in full-size pixels."""
        return homography.in_pixels(self._homography, self._shape)
