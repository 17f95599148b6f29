"""Histogram matching: finds the curve between two exposures by pairing their levels of equal rank.

A camera's response rises with the light, so the k-th darkest sample of one frame saw the same light as the k-th darkest
of another frame of that scene. With F and G the two cumulative histograms, level v of the source maps to G^-1(F(v)) in
the target. No pixels need to correspond, so misalignment and moving subjects hardly change the curve.

This module must not import Numba, because files are read with it before Numba is loaded.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..frames import Array


class LevelPairs(NamedTuple):
    """Two (n,) arrays of levels in rising order, where `source[k]` and `target[k]` have the same rank."""

    source: Array
    target: Array

    def to_target(self, levels: Array) -> Array:
        """Return the target's levels of the same rank as the source's `levels`.

        The curve is linear between the pairs and flat beyond them. A level that repeats takes its highest rank.
        """
        return np.interp(levels, self.source, self.target)

    def source_rank(self, levels: Array, step: float) -> Array:
        """Return the ranks, from 0 to 1, of the (m,) `levels` in a source that is quantized in steps of `step`.

        Each rank is a mean over one step, so that it lies about halfway along a run of equal levels.
        """
        offsets = np.linspace(-0.5, 0.5, 3)[:, None] * step
        return np.searchsorted(self.source, levels + offsets).mean(axis=0) / len(self.source)

    def target_at(self, ranks: Array) -> Array:
        """Return the target's levels at `ranks` from 0 to 1."""
        return np.interp(ranks, np.linspace(0, 1, len(self.target)), self.target)

    def unclipped(self, black: np.float32, white: np.float32, quantiles: Array) -> LevelPairs:
        """Return the pairs at `quantiles` of the range of ranks in which both frames lie from `black` to under `white`.

        If no rank qualifies, one pair is repeated.
        """
        high = max(min(int(np.searchsorted(levels, white)) for levels in self) - 1, 0)
        low = min(max(int(np.searchsorted(levels, black)) for levels in self), high)
        ranks = (low + quantiles * (high - low)).astype(int)
        return LevelPairs(self.source[ranks], self.target[ranks])


def pair_by_rank(source: Array, target: Array) -> LevelPairs:
    """Return a pair for every rank of two (n,) sets of samples."""
    return LevelPairs(np.sort(source), np.sort(target))


def pair_by_percentile(source: Array, target: Array, percentiles: Array) -> LevelPairs:
    """Return a pair for each of the rising `percentiles`, from 0 to 100, of two sets of samples of any lengths."""
    return LevelPairs(np.percentile(source, percentiles), np.percentile(target, percentiles))
