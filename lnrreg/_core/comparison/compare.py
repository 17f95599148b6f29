"""These functions test, place by place, whether two aligned exposures show the same thing.

They take two (3, h, w) pictures and the curves between their levels, and return a `Comparison` at half that size. The
test is a small convolutional network. It is trained on real pairs in which known things were moved, so glare, bloom,
blur and a camera's tone curve do not count as differences. docs/network.md describes the training.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..frames import Array, read_only
from ..imaging.field import Field
from ..imaging.picture import Picture
from ..imaging.shrink import shrink
from ..runtime.schedules.schedule import scheduled
from .describe import describe
from .features import Curves, histogram_curves, transfer_tables
from .layers import GHOST_IN_BRIGHT, GHOST_IN_DARK, MISMATCH
from .network import forward, read_weights

# Frames are averaged over squares of at least this side, in pixels, so that noise and compression hide less.
_SMALLEST_CELL = 3


class Comparison(NamedTuple):
    """These are the network's two answers, each a field of log odds with one plane.

    Attributes
    ----------
    mismatch
        The log odds that the two frames show different things, or one thing in different places.
    ghost
        The log odds that keeping the frame does more harm than replacing it by its prediction from the anchor.
    """

    mismatch: Field
    ghost: Field


@scheduled
def _log_odds(dark: Array, bright: Array, tables: Array) -> Array:
    """Return the network's three planes of log odds for a darker and a brighter picture, at half their size."""
    return forward(describe(dark, bright, tables), read_weights())


def compare(anchor: Array, frame: Array, curves: Curves, cell: int = 1) -> Comparison:
    """Return the `Comparison` of two aligned (3, h, w) pictures, each of whose pixels covers `cell` of the frame's.

    The `curves` lead from the anchor's levels to the frame's.
    """
    # The network takes the darker picture first, and the curves tell which that is.
    if sum(theirs.sum() - ours.sum() for ours, theirs in curves) >= 0:
        log_odds, ghost = _log_odds(anchor, frame, transfer_tables(curves)), GHOST_IN_BRIGHT
    else:
        log_odds, ghost = _log_odds(frame, anchor, transfer_tables([curve[::-1] for curve in curves])), GHOST_IN_DARK
    return Comparison(*(Field(log_odds[output : output + 1], 2 * cell) for output in (MISMATCH, ghost)))


def compare_frames(anchor: Picture, frame: Array, curves: Curves | None) -> Comparison:
    """Return the `Comparison` of an aligned (H, W, 3) `frame` with its anchor, both shrunk to half the working size.

    They are shrunk by at least `_SMALLEST_CELL`. Without `curves`, their histograms are matched to find some.
    """
    cell = max(2 * anchor.factor, _SMALLEST_CELL)
    pictures = shrink(anchor.full, cell), shrink(read_only(frame), cell)
    return compare(*pictures, curves or histogram_curves(*pictures), cell)


def probability(log_odds: Array) -> Array:
    """Return the logistic function of `log_odds`, in a form that cannot overflow."""
    return 0.5 + 0.5 * np.tanh(log_odds / 2)
