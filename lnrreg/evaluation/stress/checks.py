"""What must hold for every bracket. Each check gives a figure, or NaN where it does not apply."""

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

_GLARING = 5.0  # a difference in OKLab times 100
_RIM = 16  # pixels along the sides, which a shaken frame may not show
_LEAST_TELLING = 200  # pixels on which a ghost can be judged


class Check(NamedTuple):
    limit: float
    unit: str
    promise: str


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
    """A check's figure, with the picture that it judged and what that should be like."""

    value: float
    picture: Array
    expected: Array


def excess_flow_error(trial: Trial, flow: Array, source: int) -> float:
    """The background's mean endpoint error, less that of leaving the frame where it is."""
    truth, subject = trial.flows[source], trial.covers[source] | trial.covers[trial.reference]
    background = lands_inside(truth) & (cv2.dilate(subject.astype(np.uint8), np.ones((25, 25))) == 0)
    return float((np.linalg.norm(flow - truth, axis=2) - np.linalg.norm(truth, axis=2))[background].mean())


def stained_share(picture: Array, untouched: Array) -> float:
    return float(100 * (np.linalg.norm(perceived(picture) - perceived(untouched), axis=2) > _GLARING).mean())


def largest_blot(picture: Array, expected: Array) -> float:
    """Return the area of the largest connected patch in which two pictures differ glaringly, away from the rim."""
    glaring = np.linalg.norm(perceived(picture) - perceived(expected), axis=2)[_RIM:-_RIM, _RIM:-_RIM] > _GLARING
    return float(cv2.connectedComponentsWithStats(glaring.astype(np.uint8))[2][1:, cv2.CC_STAT_AREA].max(initial=0))


def ring_height(picture: Array, lamp: tuple[float, float]) -> float:
    """The most that any channel's mean at a radius lies above its least at a smaller one."""
    radii = np.linalg.norm(pixel_grid(picture.shape) - lamp, axis=2).astype(int).ravel() // 3
    # Whole circles only, and none so small that its mean is noise.
    rings = slice(2, int(min(*lamp, picture.shape[1] - lamp[0], picture.shape[0] - lamp[1])) // 3)
    sums = np.array([np.bincount(radii, channel)[rings] for channel in picture.reshape(-1, 3).T])
    profiles = sums / np.bincount(radii)[rings]
    return float((profiles - np.minimum.accumulate(profiles, axis=1)).max())


def ghost_opacity(picture: Array, ideal: Array, ghosted: Array, where: Array) -> float:
    """How much of a plain blend's departure from the `ideal` the picture shares, leaving out overall tone."""

    def departure(image: Array) -> Array:
        change = perceived(image) - perceived(ideal)
        return (change - cv2.GaussianBlur(change, (0, 0), 8))[where]

    ours, plain = departure(picture), departure(ghosted)
    # The floor keeps a ghost that nobody would see, even at full strength, from counting.
    return float(100 * (ours * plain).sum() / max((plain * plain).sum(), _GLARING**2 * len(plain) / 4))


def examine(trial: Trial, params: lnrreg.Params) -> dict[str, Finding]:
    def fuse(frames: list[Array], preset: lnrreg.Params = params, *, align: bool | Align = False) -> Array:
        return lnrreg.fuse(frames, preset=preset, reference=trial.reference, align=align).image

    def true_flow(_reference: Array, source: Array) -> Array:
        return next(flow for frame, flow in zip(trial.frames, trial.flows, strict=True) if frame is source)

    plain, reference = params.replace(deghosting="none"), trial.frames[trial.reference]
    source = trial.reference - 1 if trial.reference else 1
    with warnings.catch_warnings(action="ignore", category=lnrreg.RegistrationWarning):
        flow = lnrreg.register(reference, trial.frames[source], preset=params).flow
        picture, deghosted, ideal = fuse(trial.frames, align=True), fuse(trial.still), fuse(trial.still, plain)
        judged = trial.telling.sum() >= _LEAST_TELLING
        ghost = ghost_opacity(picture, ideal, fuse(trial.steady, plain), trial.telling) if judged else np.nan
        untorn = None if trial.covers[trial.reference].any() else fuse(trial.frames, align=true_flow)
    turned, bleached = turned_and_bleached_shares(trial.still, ideal)
    warped = lnrreg.warp(trial.frames[source], flow)
    return {
        "wild flow": Finding(excess_flow_error(trial, flow, source), warped, trial.still[source]),
        "tear": Finding(np.nan, picture, ideal)
        if untorn is None
        else Finding(largest_blot(picture, untorn), picture, untorn),
        "stain": Finding(stained_share(deghosted, ideal), deghosted, ideal),
        "foreign colour": Finding(foreign_share(trial.still, picture), picture, ideal),
        "turned hue": Finding(turned, ideal, trial.still[0]),
        "bleached": Finding(bleached, ideal, trial.still[0]),
        "ring": Finding(ring_height(picture, trial.lamp) if trial.lamp else np.nan, picture, ideal),
        "ghost": Finding(ghost, picture, ideal),
    }
