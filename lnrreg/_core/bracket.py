"""Brings the frames of a bracket into the reference's geometry, one at a time (section 2).

In: (H, W, 3) frames in any order. Out: each as the reference would have seen it, the reference first.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .comparison.compare import Comparison, compare_frames
from .comparison.verdicts import is_unusable
from .deghosting import ssim
from .deghosting.deghost import deghost
from .deghosting.transfer import Transfer, estimate_transfer
from .flow_confidence import FlowConfidence
from .frames import Array
from .fusion.mertens import from_planes
from .fusion.response import Response
from .imaging.field import Field, as_full_size
from .imaging.filters.pyramid import reduce
from .imaging.picture import Picture
from .imaging.pointwise import zeros
from .imaging.resample import resample
from .imaging.tone import sample
from .imaging.warp import warp_rgb
from .params import PRESETS, Params
from .reference import darkest_first, reference_costs, thumbnail
from .registration.coarse_to_fine import estimate
from .registration.paper.equalize import grey
from .results import Matches
from .runtime.memory import device_of, send_to_host, to_device, to_host
from .runtime.run_log import RunLog
from .seam import OpenedFrames
from .sharpness import Lines, sample_lines
from .white_balance import match_white_balance

FlowFinder = Callable[[int, int], Array]  # the (H, W, 2) float32 flow between two frames, by their numbers
_ALIKE = 1.25  # the ratio of mean levels, about two thirds of a stop, under which two exposures count as one
_UNUSABLE = "it could not be aligned, or shows another scene than the reference"


class Aligned(NamedTuple):
    """A frame as the reference would have seen it. For the reference itself, the rest is None."""

    number: int
    picture: Picture
    flow: Array | Field | None = None
    matches: Matches | None = None
    merge_weight: Array | None = None  # in the frame's own pixels: (H, W) with SSIM, and coarser with our deghosting
    transfer: Transfer | None = None  # from its anchor, with our deghosting
    flow_confidence: FlowConfidence | None = None  # of the flow, if that was asked for
    comparison: Comparison | None = None  # with its anchor, before deghosting

    @property
    def deghosted(self) -> bool:
        """Whether the merge_weight has had its effect already."""
        return self.transfer is not None


Watch = Callable[["Bracket", Aligned], None]


class FramesLeftOut(Exception):
    """Says that the bracket has dropped unusable frames, so what was made of the others must be made again."""


class Bracket:
    """RGB frames of one size and dtype. `frames` may decode on demand: unless one is left out, each is read twice.

    If they `wrap`, all that is aligned is wider, until the `seam` is closed.
    Without `align`, they stay in place; if it is a function, its flows are used.
    """

    def __init__(
        self,
        frames: Sequence[Array],
        names: Sequence[str],
        params: Params,
        log: RunLog,
        reference: int | None,
        *,
        wrap: bool = False,
        align: bool | FlowFinder = True,
    ) -> None:
        self._align_by = align
        self.watch: Watch | None = None  # is shown each frame once it is aligned
        self._frames, self._names, self.params, self.log = OpenedFrames(frames, wrap=wrap), names, params, log
        # Of the frames that are yet to be aligned: their working pictures, and on a device the frames themselves.
        self.working: dict[int, Array] = {}
        self._uploaded: dict[int, Array] = {}
        choosing, lines = reference is None and params.reference_choice == "best", []
        for number, frame in enumerate(self._frames):
            with log.stage("normalize"):
                picture = Picture(frame, params.working_megapixels, log.device)
                self.working[number] = picture.working
                lines += [sample_lines(picture.full)] if choosing else []
            if log.device:
                self._uploaded[number] = picture.full
        with log.stage("normalize"):
            pictures = tuple(self.working.values())
            small = tuple(map(sample, pictures)), tuple(map(thumbnail, pictures if choosing else ())), tuple(lines)
            self.samples, thumbnails, host_lines = to_host(small)
            self.order = darkest_first(self.samples)
            automatic = self._ranked(thumbnails, host_lines, frame.dtype) if choosing else self.order
        self.given_on_device = device_of(frame) is not None
        self._candidates = automatic if reference is None else [reference]  # for the reference, the best first
        self.reference, self.seam = self._candidates[0], self._frames.seam
        self._all, self._left_out_warnings = self.order, list[str]()

    @property
    def next_reference(self) -> int:
        """The best reference among the other frames, or the nearest in exposure if they were not ranked."""
        middle = self._all.index(self.reference)
        nearest = sorted(self._all, key=lambda number: abs(self._all.index(number) - middle))
        return next(number for number in (*self._candidates, *nearest) if number != self.reference)

    def _ranked(self, thumbnails: Sequence[Array], lines: Sequence[Lines], dtype: np.dtype[Any]) -> list[int]:
        """Return the frames from the best reference to the worst. Aligning thumbnails shows where things move."""
        frames, params, moving = [from_planes(picture, dtype) for picture in thumbnails], PRESETS["balanced"], []
        for darker, brighter in itertools.pairwise(self.order):
            pair = Bracket(
                [frames[darker], frames[brighter]], ["", ""], params, RunLog(), 0, align=bool(self._align_by)
            )
            *_, aligned = pair.aligned()
            assert aligned.merge_weight is not None
            moving.append(1 - aligned.merge_weight)
        # The merge_weight has a sample to every three pixels.
        halved = resample(np.array(moving), reduce(thumbnails[0]).shape[1:], 2 / 3, 0)
        costs = reference_costs(thumbnails, lines, self.order, halved)
        return sorted(self.order, key=lambda number: costs[:, number].sum())

    def aligned(
        self,
        response: Response | None = None,
        *,
        strict: bool = False,
        with_flow_confidence: bool = False,
        usable_only: bool = False,
    ) -> Iterator[Aligned]:
        """The reference, then the brighter frames, then the darker, nearest exposures first.

        With `chain`, each is matched against the last, which is by then in the reference's geometry
        and nearer in exposure. Errors do not add up, as they would if flows were composed.
        For radiance, deghosting is `strict` about the reference's tones, and uses the `response` if that is known.
        With `usable_only`, a frame that does not match is passed over, and `FramesLeftOut` is raised at the end.
        """
        base = Aligned(self.reference, self._take(self.reference))
        yield base
        middle, unusable = self.order.index(self.reference), set[int]()
        for side in (self.order[middle + 1 :], self.order[:middle][::-1]):
            anchor = base
            for number in side:
                known = response.transfer(anchor.number, number) if response else None
                aligned = self._align(number, anchor, known, strict, with_flow_confidence)
                if self._is_unusable(aligned, anchor):
                    if usable_only and aligned.deghosted and not callable(self._align_by):
                        unusable.add(number)
                        continue
                    self.log.warnings.append(f"{self._names[number]}: {_UNUSABLE}")
                if self.watch:
                    self.watch(self, aligned)
                yield aligned
                anchor = aligned if self.params.chain else base
        if unusable:
            self._leave_out(unusable)
            raise FramesLeftOut

    def _is_unusable(self, aligned: Aligned, anchor: Aligned) -> bool:
        """Return whether a frame fails to match its anchor. Frames that were given as aligned are not tested."""
        if aligned.comparison is None or aligned.number == self.reference or not self._align_by:
            return False
        darker, brighter = sorted(self.samples[one.number].mean() for one in (aligned, anchor))
        return is_unusable(aligned.comparison, redundant=brighter < _ALIKE * darker)

    def _leave_out(self, unusable: set[int]) -> None:
        """Drop frames from `order`. A reference that we chose goes instead, if it matches none of several others."""
        kept = [number for number in self.order if number not in unusable]
        if len(kept) == 1 < len(unusable) and len(self._candidates) > 1 and self.order is self._all:
            kept, self.reference = [number for number in self.order if number in unusable], self._candidates[1]
        self.order = kept if len(kept) > 1 else 2 * kept  # copies of one frame fuse to that frame
        earlier = [message for message in self.log.warnings if message not in self._left_out_warnings]
        names = (self._names[number] for number in self._all if number not in kept)
        self._left_out_warnings = [f"{name}: {_UNUSABLE}; left out" for name in names]
        self.log.warnings[:] = [*dict.fromkeys(earlier), *self._left_out_warnings]

    def _take(self, number: int) -> Picture:
        frame = self._uploaded.pop(number) if number in self._uploaded else self._frames[number]
        return Picture(frame, self.params.working_megapixels, self.log.device, self.working.pop(number, None))

    def _register(self, anchor: Picture, source: Picture, number: int) -> tuple[Array | Field, Matches | None]:
        """The flow into the source, and the matches behind it."""
        matches = None
        if callable(self._align_by):
            with self.log.stage("match"):
                given = np.array(self.seam.opened(self._align_by(self.reference, number)))
            flow: Array | Field = to_device(given, self.log.device)
        elif self._align_by:
            flow, matches = estimate(anchor, source, self.params, self.log, self._names[number], verified=True)
        else:
            flow = Field(zeros(source.full, (2, 1, 1)), max(source.shape))
        return flow, matches

    def _align(
        self, number: int, against: Aligned, known: tuple[Array, Array] | None, strict: bool, with_flow_confidence: bool
    ) -> Aligned:
        params, log, anchor = self.params, self.log, against.picture
        source = self._take(number)
        flow, matches = self._register(anchor, source, number)
        with log.stage("warp"):
            frame = warp_rgb(source.full, flow)
        flow_confidence = FlowConfidence.of(flow, anchor, source, self.seam) if with_flow_confidence else None
        del source  # a frame that was decoded on demand need not outlast its copy
        with log.stage("deghost"):
            merge_weight, transfer, comparison = self._deghost(frame, flow, against, known, strict)
        picture = Picture(frame, params.working_megapixels)
        return Aligned(number, picture, flow, matches, merge_weight, transfer, flow_confidence, comparison)

    def _deghost(
        self, frame: Array, flow: Array | Field, against: Aligned, known: tuple[Array, Array] | None, strict: bool
    ) -> tuple[Array | None, Transfer | None, Comparison]:
        """Compare a warped frame with its anchor, and deghost it in place if the parameters say so."""
        params, anchor, previous = self.params, against.picture, against.transfer
        blocks = match_white_balance(anchor.full, frame) if params.match_white_balance else None
        if params.deghosting == "mend" and params.deghost_amount:
            transfer = estimate_transfer(anchor.full, frame, known, strict=strict, previous=previous, blocks=blocks)
            if self.log.device:
                self.log.device.announce_tables([transfer.table, transfer.shoulder])
            comparison = compare_frames(anchor, frame, transfer.curves)
            send_to_host(comparison.mismatch)  # for `is_unusable`
            # A chained anchor's flat cells are our own denoising, and allowing for it at every link would add up.
            smoothed = not (strict and previous)
            merge_weight = deghost(anchor, frame, transfer, comparison.ghost, params.deghost_amount, smoothed=smoothed)
            return merge_weight, transfer, comparison
        weight = None
        if params.deghosting == "ssim":
            greys = (grey(image, equalize=params.normalize) for image in (anchor.full, frame))
            weight = ssim.to_weight(ssim.ssim_map(*greys), as_full_size(flow, frame.shape))
        return weight, None, compare_frames(anchor, frame, None)
