"""The grid's match, weed and propagate stages, on working pictures of bounded size.

In: two (3, h, w) working pictures. Out: a `Field` of (2, h, w) flow, in full-size pixels.
"""

from __future__ import annotations

import math

import numpy as np

from ...frames import Array
from ...imaging.blur import blur
from ...imaging.field import Field
from ...imaging.picture import Picture
from ...imaging.pixel import f32
from ...imaging.pyramid import reduce
from ...imaging.resample import resample
from ...imaging.tone import common_curves, identity_curves, sample_overlap, to_common_tone
from ...params import Params
from ...results import NO_MATCHES, Matches
from ...runtime.memory import to_device
from .. import homography
from ..homography_flow import homography_flow
from .camera_motion import Placement, fit_camera, flow_of, shifted
from .first_guess import Guess, first_guess
from .local_motion import revert_without_gain
from .match import LEAST_SIDE, Guesses, Level, inherit, match, to_blocks
from .propagate import spread
from .sharpen import despeckle, sharpen
from .verification import find_subject, remove_tears
from .weed import LEAST_REGULARIZATION, regularization_for, vote, weigh

# The finest level has had no pyramid filter: a light one keeps noise from biasing sub-pixel fits.
_BRIGHTNESS_BLUR, _COLOUR_BLUR = 0.15, 1 / 3
_SMALL_STEP, _SMALL_LEVEL = 2, 15_000  # the grid's step in levels of fewer pixels than this
_SUBJECT_LEVELS = 3
_LEAST_GRID = 3  # a grid with this many times fewer nodes than a full one is cheap enough
_FULL_GRID = 9  # the frame's area, in working pictures, from which the grid has its own step
_SHAKE = 0.02  # a shift of up to this many longer sides is taken for the camera's, however compact its inliers are
_CONFIDENT = 0.25
_LEAST_CONFIDENT, _BY_CHANCE = 8, 0.01  # the confident nodes that a level needs, and the share that noise may give
_MOST_UNEXPLAINED = 0.5  # of a patch's variance: more, and the source shows less of it than it lacks


class GridStages:
    def __init__(self, reference: Picture, source: Picture, params: Params) -> None:
        self._params, self._factor, self._shape = params, reference.factor, reference.shape[:2]
        self._device = reference.device
        self._size = reference.host_working.shape[1:]
        self._levels: list[Level] = []
        self._pictures = reference.host_working, source.host_working
        self._subject: Field | None = None  # its mask, once the first fit of the camera has turned out to follow it
        self._round = 0
        if min(self._size) >= LEAST_SIDE:
            self._guess = first_guess(reference.host_working, source.host_working) if params.first_guess else Guess()
            self._model = shifted(self._guess.camera, self._size)
            self._build_levels(*self._pictures)
        self.level_count = len(self._levels)
        self._level, self._regularization = self.level_count, 1.0 if params.lighting_check else LEAST_REGULARIZATION
        self.fallback: str | None = "too few matches; left as it is"

    def _build_levels(self, reference: Array, source: Array) -> None:
        params = self._params
        samples = sample_overlap(reference, source, *self._guess.camera)
        curves = common_curves(*samples) if params.normalize else identity_curves()
        guide = to_common_tone(reference, curves[0], colour=True)
        target = to_common_tone(source, curves[1], colour=False)
        finest = blur(guide, (_BRIGHTNESS_BLUR, _COLOUR_BLUR, _COLOUR_BLUR))
        self._levels.append(Level(finest, blur(target, _BRIGHTNESS_BLUR)[0], self._finest_step()))
        while min(target.shape[1:]) >= 2 * params.min_level_side and len(self._levels) < params.max_levels:
            guide, target = reduce(guide), reduce(target)
            step = _SMALL_STEP if target.size < _SMALL_LEVEL else max(params.grid_step * 3 // 4, _SMALL_STEP)
            self._levels.append(Level(guide, target[0], step))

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
            self._camera = flow_of(self._model, self._place, level.nodes)
            if index == self.level_count - 1:
                self._prior = self._camera
            else:
                self._prior = inherit(self._flow, self._levels[index + 1].stride, level)
            start, self._level, self._round = self._prior, index, 1
        # Every level above the finest searches the same distance in the frame.
        radius = max(1, self._params.search_radius >> index - 1) if index else 0
        guesses = Guesses(start, self._camera, self._far_shifts(index), self._round)
        self._found = match(level, guesses, self._colours, self._params, self._regularization, radius)
        # The least so far: finer levels also fit poorly for noise, which is no cause for regularization.
        if self._regularization > LEAST_REGULARIZATION:
            self._regularization = min(self._regularization, regularization_for(self._found))

    def _far_shifts(self, index: int) -> Array:
        """A large subject's, until it has spread by itself; and none at all, in case the camera's is a subject's."""
        shifts = list(self._guess.subjects) if self.level_count - index <= _SUBJECT_LEVELS else []
        shifts += [(0, 0)] if index and max(abs(self._model[0]), abs(self._model[3])) * self._place.pixels > 1 else []
        return np.array(shifts, f32).reshape(-1, 2) / f32(2**index)

    def weed(self, index: int) -> None:
        params = self._params
        self._evidence = weigh(
            self._found, self._levels[index].stride, self._regularization, occlusion_check=params.occlusion_check
        )
        if self._subject:
            self._evidence.camera_weight[:] *= self._subject_at(self._subject, index) == 0
        if params.weeding == "none":
            self._flow: Array = self._found.flow.copy()
        else:
            self._flow = vote(self._found, self._evidence, self._colours, self._prior, params.rounds)
        if self.fallback:
            # Confidence excuses the typical cost as noise. Against a blank frame, that cost is the texture itself.
            explained = self._found.cost < _MOST_UNEXPLAINED * self._found.variance
            confident = np.count_nonzero(explained & (self._evidence.confidence > _CONFIDENT))
            if confident >= max(_LEAST_CONFIDENT, _BY_CHANCE * explained.size):
                self.fallback = None

    def propagate(self, index: int) -> None:
        # Only the last round is final: a flow made rigid would count as a sign of rigidity in the next.
        stride, final = self._levels[index].stride, index == 0 and self._round == self._params.rounds
        longest = _SHAKE if self._subject else math.inf
        camera = fit_camera(self._flow, self._evidence, self._place, self._model, longest, final=final)
        self._model, self._camera, self._still = camera
        measured, flows = (self._found, self._evidence, self._colours), (self._flow, self._prior)
        self._flow = spread(*measured, *flows, camera, self._regularization, stride, self._params, final=final)
        if self._params.despeckle:
            self._flow = despeckle(self._levels[index], self._flow, stride, 1, 1)
        if self._params.gain_check:
            revert_without_gain(self._flow, camera.flow, self._found, self._evidence, self._place)
        if final and self._subject:  # outside the subject, the frames agreed even without any motion
            inside = (2 * self._subject_at(self._subject, index) - 1).clip(0)
            self._flow = camera.flow + inside * (self._flow - camera.flow)

    def _subject_at(self, mask: Field, index: int) -> Array:
        """Return the subject's mask at a level's nodes."""
        step = self._levels[index].stride * 2**index / mask.cell
        return resample(mask.planes, self._levels[index].nodes, step, step / 2 - 0.5)[0]

    def restart_without_subject(self) -> bool:
        """If the camera's motion was fitted to a subject, prepare to start again without it, and return True."""
        if self.fallback or not self._params.subject_check or math.hypot(self._model[0], self._model[3]) < _SHAKE:
            return False
        self._subject = find_subject(*self._pictures, self._model)
        if self._subject:
            shift = round(self._model[0] * max(self._size)), round(self._model[3] * max(self._size))
            self._guess = Guess(subjects=(shift, *self._guess.subjects))
            self._model, self._level = np.zeros_like(self._model), self.level_count
        return self._subject is not None

    def flow(self, *, verified: bool = False) -> Array | Field:
        """Return the flow. If it is `verified`, it leaves the camera's motion only where that shows a difference."""
        if self.fallback:
            return Field(to_device(np.zeros((2, *self._size), np.float32), self._device), self._factor)
        if self._params.propagation == "homography":
            return self._one_homography()
        level, params = self._levels[0], self._params
        step = params.sharpen_step * level.stride // params.grid_step if params.sharpen else 1
        dense = to_blocks(self._flow, level, step, self._factor)
        if self._params.sharpen:
            sharpen(level, self._flow, step, self._factor, dense)
            dense = despeckle(level, dense, step, self._factor, 2)  # each block chose alone, and noise sways some
        if verified and params.tear_check:
            model = self._model * (not self._still)
            remove_tears(*self._pictures, model, Field(dense, step * self._factor), self._factor)
        return Field(to_device(dense, self._device), step * self._factor)

    def matches(self) -> Matches:
        """The nodes whose patches have texture; those kept are confident, and agree with the flow."""
        if not self._levels:
            return NO_MATCHES
        cell, found, confidence = self._levels[0].stride * self._factor, self._found.flow, self._evidence.confidence
        nodes = np.flatnonzero((confidence > 0) & np.isfinite(self._found.cost))
        kept = (confidence > _CONFIDENT) & (np.abs(found - self._flow).sum(axis=0) < 1) & (not self.fallback)
        points = np.empty((2, *found.shape[1:]), f32)
        for axis, plane in enumerate((points[1].T, points[0])):
            plane[:] = np.minimum((np.arange(plane.shape[1]) + 0.5) * cell - 0.5, self._shape[axis] - 1)
        starts, ends = (side.reshape(2, -1).T.take(nodes, axis=0) for side in (points, points + found * self._factor))
        return Matches(starts, ends, kept.take(nodes))

    def _one_homography(self) -> Array:
        matches, normalize = self.matches(), homography.to_normalized(self._shape)
        points, targets = (
            homography.transform(normalize, side[matches.kept]) for side in (matches.reference, matches.source)
        )
        return homography_flow(
            homography.in_pixels(homography.fit_robustly(points, targets), self._shape), self._shape, self._device
        )
