"""The grid's match, weed and propagate stages, on working pictures of bounded size.

These only launch kernels, and read no array, so the whole descent is recorded once and replayed as a schedule.

In: two (3, h, w) working pictures. Out: a `Descent`.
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
from .camera.motion import fit_camera
from .level import Level, inherit, to_blocks
from .local_motion import revert_without_gain
from .matching.first_guess import first_guess
from .matching.match import Guesses, match
from .matching.normalize import normalize
from .matching.statistics import before_matching, summarize
from .propagate import spread
from .refinement.full_size import refine_at_full_size
from .report import Nodes, check_matched
from .sharpen import despeckle, sharpen
from .subject import SHAKE, Subject, confine_to_subject, leave_out_subject
from .weed import vote, weigh

_SMALL_STEP, _SMALL_LEVEL = 2, 15_000  # the grid's step in levels of fewer pixels than this
_SUBJECT_LEVELS = 3  # the coarsest levels, on which subjects' shifts are tried; on finer ones they have spread
_LEAST_GRID = 3  # a grid with this many times fewer nodes than a full one is cheap enough
_FULL_GRID = 9  # the frame's area, in working pictures, from which the grid has its own step


class Descent(NamedTuple):
    """What the stages found."""

    flow: Field  # in full-size pixels
    model: Array  # of the camera's motion
    shifts: Array  # the first guess
    matched: Array  # a flag: whether any level had enough confident matches
    nodes: Nodes
    stride: int  # of the nodes, in working pixels


class GridStages:
    """`factor` pixels of the frames make a working pixel."""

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
        params = self._params
        levels = [Level(guide, target[0], self._finest_step())]
        while min(target.shape[1:]) >= 2 * params.min_level_side and len(levels) < params.max_levels:
            guide, target = reduce(guide), reduce(target)
            step = _SMALL_STEP if target.size < _SMALL_LEVEL else max(params.grid_step * 3 // 4, _SMALL_STEP)
            levels.append(Level(guide, target[0], step))
        return levels

    def _finest_step(self) -> int:
        """The number of nodes grows with the frame's side. A small frame that was not shrunk would have too many."""
        params, pixels = self._params, math.prod(self._size) / 1e6
        wanted = math.sqrt(params.working_megapixels * pixels * self._factor**2 / _FULL_GRID)
        wanted = max(wanted, params.working_megapixels / _LEAST_GRID)
        return round(params.grid_step * min(max(math.sqrt(pixels / wanted), 1), params.grid_stretch))

    def match(self, index: int) -> None:
        level = self._levels[index]
        if index == self._level:
            # A later round starts from the last, but leans on the same prior, or their pulls would add up.
            start, self._round = self._flow, self._round + 1
        else:
            self._colours = resample(level.guide, level.nodes, level.stride, (level.stride - 1) / 2)
            self._place = Placement.of(self._size, index, level.stride)
            self._camera = flow_of(self._model, self._place, level.nodes, always=True)
            if index == self.level_count - 1:
                self._prior = self._camera
            else:
                self._prior = inherit(self._flow, self._levels[index + 1].stride, level)
            start, self._level, self._round = self._prior, index, 1
        # Every level above the finest searches the same distance in the frame.
        radius = max(1, self._params.search_radius >> index - 1) if index else 0
        shifts = self._shifts[1:] if self.level_count - index <= _SUBJECT_LEVELS else self._shifts[:0]
        guesses = Guesses(start, self._camera, shifts, f32(0.5**index), self._round)
        self._found = match(level, guesses, self._colours, self._params, self._statistics, radius)
        self._statistics = summarize(self._found, self._statistics)

    def weed(self, index: int) -> None:
        params, level = self._params, self._levels[index]
        self._weights = weigh(self._found, level.stride, self._statistics, occlusion_check=params.occlusion_check)
        if self._subject:
            leave_out_subject(
                self._subject.at(level, index), self._found, self._statistics, self._weights.camera_weight
            )
        self._flow: Array = self._found.flow
        if params.weeding != "none":
            self._flow = vote(self._found, self._weights, self._colours, self._prior, params.rounds)
        self._matched = check_matched(self._found, self._weights, self._noisiness, index, self._matched)

    def propagate(self, index: int) -> None:
        # Only the last round is final: a flow made rigid would count as a sign of rigidity in the next.
        level, params = self._levels[index], self._params
        final, longest = index == 0 and self._round == params.rounds, SHAKE if self._subject else math.inf
        camera = fit_camera(
            self._flow, self._weights, self._place, self._model, longest, final=final, bend=params.flexible_camera
        )
        self._model, self._camera = camera
        measured, flows = (self._found, self._weights, self._colours), (self._flow, self._prior)
        self._flow = spread(*measured, *flows, camera, self._statistics, level.stride, params, final=final)
        if params.despeckle:
            self._flow = despeckle(level, self._flow, level.stride, 1, 1)
        if params.gain_check:
            revert_without_gain(self._flow, camera.flow, self._found, self._weights, self._statistics, self._place)
        if final and self._subject:
            confine_to_subject(self._subject.at(level, index), camera.flow, self._flow)

    def finish(self, frames: tuple[Array, Array] | None) -> Descent:
        """Take the finest level's flow from its nodes to small blocks, and refine it on the `frames`, if given."""
        level, params, factor = self._levels[0], self._params, self._factor
        step = params.sharpen_step * level.stride // params.grid_step if params.sharpen else 1
        dense = to_blocks(self._flow, level, step, factor)
        if params.sharpen:
            sharpen(level, self._flow, step, factor, dense)
            dense = despeckle(level, dense, step, factor, 2)  # each block chose alone, and noise sways some
        flow = Field(dense, step * factor)
        if frames:
            refine_at_full_size(frames, self._curves, level, flow, factor, params)
        nodes = Nodes(self._found.flow, self._found.cost, self._weights.match_weight, self._flow)
        return Descent(flow, self._model, self._shifts, self._matched, nodes, level.stride)
