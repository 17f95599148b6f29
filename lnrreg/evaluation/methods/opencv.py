"""Runs the baseline methods that OpenCV offers. SIFT and DIS get histogram-equalized frames, which helps them."""

from __future__ import annotations

import cv2
import numpy as np

from ..._core.frames import Array
from ..._core.params import PRESETS
from ..._core.registration import homography
from ..._core.registration.paper.propagate import propagate
from ..._core.registration.paper.weed import draw_samples, weed
from ..._core.results import Matches
from ..scene import Scene, grey, pixel_grid
from .base import Clock, Estimate, Method, no_flow


def _equalized(scene: Scene, source: int) -> list[Array]:
    """Return the reference and frame number `source` as histogram-equalized uint8 grey planes."""
    return [cv2.equalizeHist(grey(scene.frames[number])) for number in (scene.reference, source)]


class NoAlignment(Method):
    """This method gives a flow of zero, so the frames are fused as they were shot."""

    def register(self, scene: Scene, source: int) -> Estimate:
        return Estimate(no_flow(scene))


class Sift(Method):
    """This method matches SIFT features, and fits one homography to them by RANSAC.

    With `clean`, the flow comes from the paper's weeding and propagation of those matches instead.
    """

    def __init__(self, *, clean: bool, features: int, ratio: float, ransac_pixels: float) -> None:
        self._clean, self._features, self._ratio, self._ransac_pixels = clean, features, ratio, ransac_pixels

    def register(self, scene: Scene, source: int) -> Estimate:
        clock, planes = Clock(), _equalized(scene, source)
        sift = cv2.SIFT_create(self._features)
        (keys_a, descriptors_a), (keys_b, descriptors_b) = (sift.detectAndCompute(plane, None) for plane in planes)
        pairs = cv2.BFMatcher().knnMatch(descriptors_a, descriptors_b, 2) if len(keys_a) and len(keys_b) > 1 else []
        good = [best for best, second in pairs if best.distance < self._ratio * second.distance]
        points = np.array([keys_a[match.queryIdx].pt for match in good], "f4").reshape(-1, 2)
        targets = np.array([keys_b[match.trainIdx].pt for match in good], "f4").reshape(-1, 2)
        clock.lap("match")
        matrix, inliers = (
            cv2.findHomography(points, targets, cv2.RANSAC, self._ransac_pixels) if len(good) >= 4 else (None, None)
        )
        normalize = homography.to_normalized(planes[0].shape)
        if matrix is None or not homography.is_plausible(
            normalize @ matrix @ np.linalg.inv(normalize), planes[0].shape
        ):
            # Give no motion, since a user would notice so wrong a homography and leave the frame as it is.
            return Estimate(no_flow(scene), Matches(points, targets, np.zeros(len(good), bool)), clock.laps)
        kept, paper = np.asarray(inliers).ravel() > 0, PRESETS["paper"]
        if self._clean:
            first, second = (homography.transform(normalize, side) for side in (points, targets))
            samples = draw_samples(len(good), paper.iterations, paper.seed)
            kept, _ = weed(
                first, second, samples, paper.inlier_distance * normalize[0, 0], max(7, paper.support * len(good))
            )
        clock.lap("weed")
        if self._clean:
            flow = propagate(planes[0], points[kept], targets[kept], matrix, paper.sigma_s, paper.sigma_r)
        else:
            flow = cv2.perspectiveTransform(grid := pixel_grid(planes[0].shape), matrix) - grid
        clock.lap("propagate")
        return Estimate(flow, Matches(points, targets, kept), clock.laps)


class MedianThreshold(Method):
    """This method finds one whole-pixel shift by median threshold bitmaps (Ward, 2003)."""

    def __init__(self, levels: int | None) -> None:
        self._levels = levels

    def register(self, scene: Scene, source: int) -> Estimate:
        first, second = (grey(scene.frames[number]) for number in (scene.reference, source))
        # Choose the number of levels by the frame's size. OpenCV's default of six suits a few megapixels, but on
        # smaller frames the coarsest level is only noise.
        levels = self._levels or int(np.clip(np.log2(max(first.shape) / 40) + 1, 1, 8))
        shift = cv2.createAlignMTB(levels).calculateShift(first, second)
        return Estimate(no_flow(scene) - np.array(shift, "f4"))


class Dis(Method):
    """This method is OpenCV's dense inverse search (Kroeger et al., 2016). `settings` override its preset's values."""

    def __init__(self, preset: str, **settings: int | None) -> None:
        self._preset, self._settings = getattr(cv2, f"DISOPTICAL_FLOW_PRESET_{preset.upper()}"), settings

    def register(self, scene: Scene, source: int) -> Estimate:
        search = cv2.DISOpticalFlow_create(self._preset)
        for name, value in self._settings.items():
            if value is not None:
                getattr(search, "set" + name.title().replace("_", ""))(value)
        return Estimate(search.calc(*_equalized(scene, source), None))
