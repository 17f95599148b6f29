"""Estimates the ghost-free bracket of real photographs, which have none, so that their fusion can be scored.

The idea is that of Fang et al.'s MEF-SSIMd (2020): where the frames disagree, the target is one frame's content at the
others' exposures. The estimate does not depend on the method under test. It uses DIS medium's flow, which favours that
method.
"""

from __future__ import annotations

import cv2
import numpy as np
from skimage.exposure import match_histograms

from ..._core.frames import Array
from ..methods.opencv import Dis
from ..scene import Scene, grey, lands_inside, remap, to_bytes

# An error counts as motion if it is over this many times the pair's median error. That median measures the noise, and
# this is about 3.4 standard deviations.
_SIGNIFICANT = 5.0
# An error must also exceed this many 8-bit levels, which rounding and JPEG alone can give.
_LEAST_ERROR = 2.0
# This is the sigma, in pixels, of the Gaussian that averages the errors and feathers the seam.
_SMOOTHING = 2.0


def _moved(anchor: Array, warped: Array) -> Array:
    """Return the (H, W) mask of where two aligned exposures differ.

    They are compared in the darker one's levels, which both can express.
    """
    dark, bright = sorted((grey(anchor), grey(warped)), key=np.mean)
    # Both are clipped where the brighter one is, so that a blown highlight is no disagreement.
    predicted = match_histograms(bright, dark).astype("f4")
    ceiling = np.quantile(dark, np.mean(bright < 250))
    errors = abs(cv2.GaussianBlur(np.minimum(predicted, ceiling) - np.minimum(dark, ceiling), (0, 0), _SMOOTHING))
    return errors > max(_LEAST_ERROR, _SIGNIFICANT * np.median(errors))


def _in_the_pose_of(anchor: Array, frame: Array) -> Array:
    """Return `frame` warped onto `anchor`, with the anchor's content wherever the warp cannot supply it.

    That is where the two still differ, or where the flow leaves the frame. The anchor is brought to the frame's
    exposure by histogram matching.
    """
    flow = Dis("medium").register(Scene("", np.stack([anchor, frame])), 1).flow
    warped = remap(frame, flow)
    unusable = (_moved(anchor, warped) | ~lands_inside(flow)).astype("f4")
    share = np.minimum(2 * cv2.GaussianBlur(unusable, (0, 0), _SMOOTHING), 1)
    predicted = np.dstack([match_histograms(anchor[..., channel], warped[..., channel]) for channel in range(3)])
    return cv2.convertScaleAbs(warped + share[..., None] * (predicted.astype("f4") - warped))


def add_estimated_still(scene: Scene) -> Scene:
    """Set the `estimated_still` of a bracket that has no ground truth, and return the scene.

    Going outwards from the reference, each frame is aligned to its already aligned neighbour. A pair with a true flow
    gets no estimate: it is a test of registration, and often no bracket at all.
    """
    if scene.still is None and scene.flow is None and scene.estimated_still is None:
        frames = [to_bytes(frame) for frame in scene.frames]
        for number in (*range(scene.reference + 1, len(frames)), *range(scene.reference - 1, -1, -1)):
            frames[number] = _in_the_pose_of(frames[number + (1 if number < scene.reference else -1)], frames[number])
        scene.estimated_still = np.stack(frames)
    return scene
