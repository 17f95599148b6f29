"""Checks what must hold for every bracket. Each check gives a value, or NaN where it does not apply."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import cv2
import numpy as np

import lnrreg

from ..._api import Align
from ..._core.frames import Array
from ..measures.colour import foreign_share, perceived, turned_and_bleached_shares
from ..scene import lands_inside, pixel_grid
from .trials import Trial

# A difference of over this much, in OKLab times 100, is obvious to the eye.
_OBVIOUS = 5.0
# This many pixels along each side are left out of the check for tears, since a shaken frame may not show them.
_RIM = 16
# A ghost is measured only if motion visibly changes at least this many pixels.
_LEAST_CHANGED = 200


class Check(NamedTuple):
    """Describes a check: the greatest value that passes, that value's unit, and what must hold, in words."""

    limit: float
    unit: str
    requirement: str


CHECKS = {
    "wild flow": Check(0.5, "px", "The background's flow is no further off than no flow; so a still scene has none"),
    "tear": Check(100.0, "px", "Where only the camera moved, our flow gives the picture of the true one"),
    "stain": Check(1.0, "%", "Deghosting changes no part of a still scene glaringly"),
    "foreign colour": Check(1.0, "%", "No colour appears that the frames lack"),
    "turned hue": Check(1.0, "%", "A channel that clips turns no hue"),
    "bleached": Check(1.0, "%", "A strong colour keeps its chroma where a frame clips"),
    "ring": Check(2.5, "levels", "A glow falls steadily"),
    "ghost": Check(25.0, "% opaque", "What moved is not doubled"),
}


class Finding(NamedTuple):
    """Holds a check's value, the picture that it was measured on, and what that picture should look like."""

    value: float
    picture: Array
    expected: Array


def excess_flow_error(trial: Trial, flow: Array, source: int) -> float:
    """Return the background's mean endpoint error minus that of a zero flow, in pixels."""
    truth, subject = trial.flows[source], trial.subject_masks[source] | trial.subject_masks[trial.reference]
    background = lands_inside(truth) & (cv2.dilate(subject.astype(np.uint8), np.ones((25, 25))) == 0)
    return float((np.linalg.norm(flow - truth, axis=2) - np.linalg.norm(truth, axis=2))[background].mean())


def stained_share(picture: Array, untouched: Array) -> float:
    """Return the percentage of pixels in which a deghosted picture obviously differs from the `untouched` one."""
    return float(100 * (np.linalg.norm(perceived(picture) - perceived(untouched), axis=2) > _OBVIOUS).mean())


def largest_differing_area(picture: Array, expected: Array) -> float:
    """Return the area, in pixels, of the largest connected patch in which two pictures obviously differ.

    The rim of the frame is left out.
    """
    differs = np.linalg.norm(perceived(picture) - perceived(expected), axis=2)[_RIM:-_RIM, _RIM:-_RIM] > _OBVIOUS
    return float(cv2.connectedComponentsWithStats(differs.astype(np.uint8))[2][1:, cv2.CC_STAT_AREA].max(initial=0))


def ring_height(picture: Array, lamp: tuple[float, float]) -> float:
    """Return the largest rise of any channel, in levels, going outwards from the lamp at (x, y).

    The picture is averaged over circular bands 3 px wide, and each band is compared with the lowest one inside it.
    """
    radii = np.linalg.norm(pixel_grid(picture.shape) - lamp, axis=2).astype(int).ravel() // 3
    # Only whole circles are used, and none so small that its mean is noise.
    rings = slice(2, int(min(*lamp, picture.shape[1] - lamp[0], picture.shape[0] - lamp[1])) // 3)
    sums = np.array([np.bincount(radii, channel)[rings] for channel in picture.reshape(-1, 3).T])
    profiles = sums / np.bincount(radii)[rings]
    return float((profiles - np.minimum.accumulate(profiles, axis=1)).max())


def ghost_opacity(picture: Array, ideal: Array, ghosted: Array, where: Array) -> float:
    """Return the opacity of the picture's ghost within the mask `where`, as a percentage of a plain blend's.

    It is the least-squares factor between the departures of `picture` and of the plain blend `ghosted` from the
    `ideal`. Both are high-passed first, to leave out overall tone.
    """

    def departure(image: Array) -> Array:
        change = perceived(image) - perceived(ideal)
        return (change - cv2.GaussianBlur(change, (0, 0), 8))[where]

    ours, plain = departure(picture), departure(ghosted)
    # The floor keeps a ghost that nobody would see, even at full strength, from counting.
    return float(100 * (ours * plain).sum() / max((plain * plain).sum(), _OBVIOUS**2 * len(plain) / 4))


def examine(trial: Trial, params: lnrreg.Params) -> dict[str, Finding]:
    """Register and fuse a trial's frames with `params`, and return the finding of each check in `CHECKS`."""

    def fuse(frames: list[Array], preset: lnrreg.Params = params, *, align: bool | Align = False) -> Array:
        return lnrreg.fuse(frames, preset=preset, reference=trial.reference, align=align).image

    def true_flow(_reference: Array, source: Array) -> Array:
        return next(flow for frame, flow in zip(trial.frames, trial.flows, strict=True) if frame is source)

    plain, reference = params.replace(deghosting="none"), trial.frames[trial.reference]
    source = trial.reference - 1 if trial.reference else 1
    with warnings.catch_warnings(action="ignore", category=lnrreg.RegistrationWarning):
        flow = lnrreg.register(reference, trial.frames[source], preset=params).flow
        # `picture` is what a user gets. The other two are of the still bracket, with deghosting and without it.
        picture, deghosted, ideal = fuse(trial.frames, align=True), fuse(trial.still), fuse(trial.still, plain)
        can_score_ghost = trial.changed.sum() >= _LEAST_CHANGED
        ghost = ghost_opacity(picture, ideal, fuse(trial.steady, plain), trial.changed) if can_score_ghost else np.nan
        with_true_flow = None if trial.subject_masks[trial.reference].any() else fuse(trial.frames, align=true_flow)
    turned, bleached = turned_and_bleached_shares(trial.still, ideal)
    warped = lnrreg.warp(trial.frames[source], flow)
    return {
        "wild flow": Finding(excess_flow_error(trial, flow, source), warped, trial.still[source]),
        "tear": Finding(np.nan, picture, ideal)
        if with_true_flow is None
        else Finding(largest_differing_area(picture, with_true_flow), picture, with_true_flow),
        "stain": Finding(stained_share(deghosted, ideal), deghosted, ideal),
        "foreign colour": Finding(foreign_share(trial.still, picture), picture, ideal),
        "turned hue": Finding(turned, ideal, trial.still[0]),
        "bleached": Finding(bleached, ideal, trial.still[0]),
        "ring": Finding(ring_height(picture, trial.lamp) if trial.lamp else np.nan, picture, ideal),
        "ghost": Finding(ghost, picture, ideal),
    }
