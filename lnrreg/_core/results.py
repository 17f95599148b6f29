"""What the public functions return."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .frames import Array


@dataclass(frozen=True, eq=False)
class Matches:
    """Sparse correspondences, in full-size pixels.

    Attributes
    ----------
    reference, source : (N, 2) float32
        Each match's (x, y) in either frame.
    kept : (N,) bool
        Whether it survived weeding.
    """

    reference: Array
    source: Array
    kept: Array

    def __len__(self) -> int:
        return len(self.kept)


NO_MATCHES = Matches(np.empty((0, 2), np.float32), np.empty((0, 2), np.float32), np.empty(0, bool))


@dataclass(frozen=True, eq=False)
class Registration:
    """The result of `register`.

    Attributes
    ----------
    flow : (H, W, 2) float32
        (dx, dy), such that ``source[y + dy, x + dx]`` shows ``reference[y, x]``.
    matches : Matches
    timings : dict
        Seconds per stage.
    confidence : (H, W) float32
        From 0 to 1. Under a half, the point is hidden in the source or outside it, or the match is doubtful.
        It is worked out when it is first read.
    """

    flow: Array
    matches: Matches
    timings: dict[str, float]

    @functools.cached_property
    def confidence(self) -> Array:
        if "_compute_confidence" not in vars(self):
            raise AttributeError("only a Registration that `register` returned has a confidence")
        compute: Callable[[], Array] = vars(self)["_compute_confidence"]
        return compute()


def with_confidence(result: Registration, compute: Callable[[], Array]) -> Registration:
    """Not a field, so that a result still unpacks and is built as three."""
    vars(result)["_compute_confidence"] = compute
    return result


@dataclass(frozen=True, eq=False)
class Fusion:
    """The result of `fuse`.

    Attributes
    ----------
    image : ndarray
        The picture, in the inputs' shape and dtype.
    reference : int
        The index of the frame whose viewpoint and poses it shows.
    timings : dict
        Seconds per stage, summed over the frames.
    """

    image: Array
    reference: int
    timings: dict[str, float]


@dataclass(frozen=True, eq=False)
class Radiance:
    """The result of `merge`.

    Attributes
    ----------
    image : float32 ndarray
        Linear light, scaled so that 1 is the reference's white.
    reference : int
    stops : tuple of float
        Each frame's exposure relative to the reference's, as given or as estimated.
    timings : dict
    """

    image: Array
    reference: int
    stops: tuple[float, ...]
    timings: dict[str, float]


@dataclass(frozen=True)
class Metering:
    """The result of `meter`.

    Attributes
    ----------
    short, long : float
        The two exposures to take, in stops from the preview's.
    underexposed : float
        The share of the short exposure that will be underexposed.
    clipped : bool
        The preview hides its highlights, so `short` is a guess: take a preview there, and meter again.
    """

    short: float
    long: float
    underexposed: float
    clipped: bool
