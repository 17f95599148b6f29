"""Tests whether two aligned exposures show the same thing, with a small trained network.

It is trained on real pairs in which known things were moved, so glare, bloom, blur and a camera's tone curve do not
count as differences. docs/method.md describes the training.

In: two aligned (3, h, w) pictures, and the curves between their levels. Out: a `Comparison` at half that size.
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

_SMALLEST_CELL = 3  # pixels that are averaged before frames are compared, so that noise and codecs hide less


class Comparison(NamedTuple):
    """Fields of log odds, each of one plane."""

    mismatch: Field  # that the two show different things, or one thing in different places
    ghost: Field  # that the frame does more harm than its prediction from the anchor would


@scheduled
def _log_odds(dark: Array, bright: Array, tables: Array) -> Array:
    return forward(describe(dark, bright, tables), read_weights())


def compare(anchor: Array, frame: Array, curves: Curves, cell: int = 1) -> Comparison:
    """Compare two pictures whose pixels are `cell` wide. The `curves` lead from the anchor's levels to the frame's."""
    if sum(theirs.sum() - ours.sum() for ours, theirs in curves) >= 0:
        log_odds, ghost = _log_odds(anchor, frame, transfer_tables(curves)), GHOST_IN_BRIGHT
    else:
        log_odds, ghost = _log_odds(frame, anchor, transfer_tables([curve[::-1] for curve in curves])), GHOST_IN_DARK
    return Comparison(*(Field(log_odds[output : output + 1], 2 * cell) for output in (MISMATCH, ghost)))


def compare_frames(anchor: Picture, frame: Array, curves: Curves | None) -> Comparison:
    """Compare an (H, W, 3) frame with its anchor at half the working size. Without `curves`, histograms are matched."""
    cell = max(2 * anchor.factor, _SMALLEST_CELL)
    pictures = shrink(anchor.full, cell), shrink(read_only(frame), cell)
    return compare(*pictures, curves or histogram_curves(*pictures), cell)


def probability(log_odds: Array) -> Array:
    """Return the logistic function of `log_odds`, in a form that cannot overflow."""
    return 0.5 + 0.5 * np.tanh(log_odds / 2)
