"""The grid's stages take two (3, h, w) working pictures, which are of bounded size, to a dense flow.

`GridStages` builds the pyramid, and carries the flow and the camera's motion from stage to stage and from level to
level. One run from the coarsest level to the finest is called a descent. The stages only launch kernels and read no
array, so the whole descent is recorded once and replayed as a schedule.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...frames import Array
from ...imaging.field import Field
from ...imaging.filters.pyramid import reduce
from ...imaging.pixel import f32
from ...imaging.pointwise import zeros
from ...imaging.resample import resample
from ...params import Params
from .camera.model import Placement, flow_of, shifted
from .level import Level, MatchedLevel, inherit, to_blocks
from .matching.first_guess import first_guess
from .matching.guesses import Guesses
from .matching.match import match
from .matching.normalize import normalize
from .matching.statistics import before_matching, summarize
from .propagate import propagate
from .refinement.full_size import refine_at_full_size
from .report import Nodes, check_matched
from .sharpen import despeckle, sharpen
from .subject import Subject
from .weeding.weed import weed

# A coarser level of fewer than `_SMALL_LEVEL` pixels has a node every `_SMALL_STEP` pixels.
_SMALL_STEP, _SMALL_LEVEL = 2, 15_000
_SUBJECT_LEVELS = 3  # Subjects' shifts are tried on this many of the coarsest levels. On finer ones they have spread.
_LEAST_GRID = 3  # A grid with this many times fewer nodes than a full one is cheap enough, and is not thinned further.
# A frame with the area of this many working pictures, or more, gets a full grid: one with `params.grid_step`.
_FULL_GRID = 9


class Descent(NamedTuple):
    """A descent returns the flow, and the intermediate results that its caller checks or reports."""

    flow: Field  # The flow is in pixels of the full-size frames.
    model: Array  # `camera/model` describes this model of the camera's motion.
    shifts: Array  # These are the shifts that the descent started from, as `first_guess` returns them.
    matched: Array  # This flag is set if any level had enough reliable matches.
    nodes: Nodes
    stride: int  # The nodes are this many working pixels apart.


class GridStages:
    """This holds the state of one descent. Call `match`, `weed` and `propagate` at each level, and then `finish`.

    `factor` pixels of the frames make a working pixel. A `subject` is given if an earlier descent mistook its motion
    for the camera's.
    """

    def __init__(
        self,
        pictures: tuple[Array, Array],
        factor: int,
        params: Params,
        subject: Subject | None,
    ) -> None:
        self._params, self._factor, self._subject = params, factor, subject
        self._size = pictures[0].shape[1:]
        if subject:
            self._shifts = subject.shifts
        else:
            self._shifts = first_guess(*pictures) if params.first_guess else zeros(pictures[0], (1, 2))
        self._model = shifted(self._shifts[0], self._size)
        guide, target, self._curves, self._noisiness = normalize(
            pictures, self._shifts[0], match_tones=params.normalize
        )
        self._levels = self._pyramid(guide, target)
        self._level = self.level_count = len(self._levels)
        self._statistics = before_matching(self._noisiness, lighting_check=params.lighting_check)
        self._matched, self._round = np.zeros(1, bool), 0

    def _pyramid(self, guide: Array, target: Array) -> list[Level]:
        """Return the levels of the normalized pictures, with the finest first."""
        params = self._params
        levels = [Level(guide, target[0], self._finest_step())]
        while min(target.shape[1:]) >= 2 * params.min_level_side and len(levels) < params.max_levels:
            guide, target = reduce(guide), reduce(target)
            step = _SMALL_STEP if target.size < _SMALL_LEVEL else max(params.grid_step * 3 // 4, _SMALL_STEP)
            levels.append(Level(guide, target[0], step))
        return levels

    def _finest_step(self) -> int:
        """Return the spacing of the finest level's nodes, in working pixels.

        The number of nodes is made to grow with the frame's side, by widening `params.grid_step` up to
        `params.grid_stretch` times. Otherwise a small frame that was not shrunk would have too many.
        """
        params, pixels = self._params, math.prod(self._size) / 1e6
        wanted = math.sqrt(params.working_megapixels * pixels * self._factor**2 / _FULL_GRID)
        wanted = max(wanted, params.working_megapixels / _LEAST_GRID)
        return round(params.grid_step * min(max(math.sqrt(pixels / wanted), 1), params.grid_stretch))

    def _enter_level(self, index: int) -> None:
        """Sample the colours, the camera's motion and the prior at a level's nodes, and start from that prior."""
        level = self._levels[index]
        self._colours = resample(level.guide, level.nodes, level.stride, (level.stride - 1) / 2)
        self._place = Placement.of(self._size, index, level.stride)
        self._camera = flow_of(self._model, self._place, level.nodes, always=True)
        if index == self.level_count - 1:
            self._prior = self._camera
        else:
            self._prior = inherit(self._flow, self._levels[index + 1].stride, level)
        self._flow: Array = self._prior
        self._level, self._round = index, 0

    def match(self, index: int) -> None:
        """Match the nodes of level `index`, starting from the flow so far.

        A later round on the same level starts from the last round's flow, but keeps the same prior. Otherwise the
        regularization of the rounds would add up.
        """
        if index != self._level:
            self._enter_level(index)
        level, self._round = self._levels[index], self._round + 1
        # Every level above the finest searches the same distance in the frame.
        radius = max(1, self._params.search_radius >> index - 1) if index else 0
        shifts = self._shifts[1:] if self.level_count - index <= _SUBJECT_LEVELS else self._shifts[:0]
        guesses = Guesses(self._flow, self._camera, shifts, f32(0.5**index), self._round)
        found = match(level, guesses, self._colours, self._params, self._statistics, radius)
        self._statistics = summarize(found, self._statistics)
        self._current = MatchedLevel(level, index, self._colours, self._prior, found, self._statistics)

    def weed(self, index: int) -> None:
        """Weight the level's matches, replace the outliers, and note whether enough of them are reliable."""
        self._weights, self._flow = weed(self._current, self._subject, self._params)
        self._matched = check_matched(self._current.found, self._weights, self._noisiness, index, self._matched)

    def propagate(self, index: int) -> None:
        """Fit the camera's motion again, and interpolate the weeded matches into the level's flow."""
        # Only the last round is final, since a flow made rigid would count as a sign of rigidity in the next.
        final = index == 0 and self._round == self._params.rounds
        self._flow, (self._model, self._camera) = propagate(
            self._current, self._weights, self._flow, self._place, self._model, self._subject, self._params, final=final
        )

    def finish(self, frames: tuple[Array, Array] | None) -> Descent:
        """Take the finest level's flow from its nodes to small blocks, and refine it on the `frames`, if given."""
        level, params, factor = self._levels[0], self._params, self._factor
        step = params.sharpen_step * level.stride // params.grid_step if params.sharpen else 1
        dense = to_blocks(self._flow, level, step, factor)
        if params.sharpen:
            sharpen(level, self._flow, step, factor, dense)
            dense = despeckle(level, dense, step, factor, 2)  # Each block chose alone, and noise misleads some.
        flow = Field(dense, step * factor)
        if frames:
            refine_at_full_size(frames, self._curves, level, flow, factor, params)
        nodes = Nodes(self._current.found.flow, self._current.found.cost, self._weights.match_weight, self._flow)
        return Descent(flow, self._model, self._shifts, self._matched, nodes, level.stride)
