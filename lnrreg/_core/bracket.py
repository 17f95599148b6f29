"""A `Bracket` aligns and deghosts the (H, W, 3) frames of an exposure bracket, one at a time.

It sorts the frames by exposure and chooses the reference, whose viewpoint and poses are kept. It then works outwards
from the reference. Each frame is registered against an anchor, which is a frame that is aligned already, then warped
and deghosted. With the preset `paper`, this is the pipeline of Gallo et al. (2015), section 2.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .comparison.compare import Comparison, compare_frames
from .comparison.summaries import is_unusable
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

# A `FlowFinder` takes the numbers of the reference and of a source, and returns their (H, W, 2) float32 flow.
FlowFinder = Callable[[int, int], Array]
# Two frames count as one exposure if the ratio of their mean levels is under this, about two thirds of a stop.
_SAME_EXPOSURE_RATIO = 1.25
_UNUSABLE = "it could not be aligned, or shows another scene than the reference"


class Aligned(NamedTuple):
    """This is a frame in the reference's geometry. The reference itself has only a `number` and a `picture`.

    Attributes
    ----------
    number
        The frame's index in the bracket.
    picture
        The frame after warping and deghosting.
    flow, matches
        The flow into the original frame, and the matches that it was interpolated from, if any.
    merge_weight
        The weight of the frame's own pixels, which is 0 on a ghost. It is (H, W) with SSIM, and coarser with our
        deghosting.
    transfer
        The intensity transfer function from the anchor to the frame, if our deghosting was used.
    flow_confidence
        The means to compute the confidence in the flow, if that was asked for.
    comparison
        The network's comparison of the frame with its anchor, made before deghosting.
    """

    number: int
    picture: Picture
    flow: Array | Field | None = None
    matches: Matches | None = None
    merge_weight: Array | None = None
    transfer: Transfer | None = None
    flow_confidence: FlowConfidence | None = None
    comparison: Comparison | None = None

    @property
    def deghosted(self) -> bool:
        """Return whether the ghosts have been replaced in `picture`, so that the merge weight is applied already."""
        return self.transfer is not None


# A `Watch` is a callback that is given the bracket and each frame but the reference, once that frame is aligned.
Watch = Callable[["Bracket", Aligned], None]


class FramesLeftOut(Exception):
    """The bracket has dropped unusable frames, so whatever was made from its frames must be made again."""


class Bracket:
    """This holds RGB frames of one size and dtype, and yields them aligned to their reference.

    `frames` may decode each frame on demand: each is read at most twice, unless one is left out. `names` are what
    warnings call them. If `reference` is None, it is chosen as `params` say. If the frames `wrap`, every aligned frame
    is wider than its original, until the `seam` is closed. If `align` is false, the frames stay in place, and if it is
    a function, its flows are used.

    Attributes
    ----------
    order
        The numbers of the frames that are in use, from the darkest to the brightest.
    reference
        The number of the reference.
    samples
        For each frame, a (3, n) sample of its working picture's values.
    watch
        An optional callback for each aligned frame.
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
        self.watch: Watch | None = None
        self._frames, self._names, self.params, self.log = OpenedFrames(frames, wrap=wrap), names, params, log
        # Until a frame is aligned, keep its working picture, and on a GPU also the frame itself.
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
        # List the frames that may be the reference, the best first.
        self._candidates = automatic if reference is None else [reference]
        self.reference, self.seam = self._candidates[0], self._frames.seam
        self._all, self._left_out_warnings = self.order, list[str]()

    @property
    def next_reference(self) -> int:
        """Return the best reference among the other frames, or the nearest in exposure if they were not ranked."""
        middle = self._all.index(self.reference)
        nearest = sorted(self._all, key=lambda number: abs(self._all.index(number) - middle))
        return next(number for number in (*self._candidates, *nearest) if number != self.reference)

    def _ranked(self, thumbnails: Sequence[Array], lines: Sequence[Lines], dtype: np.dtype[Any]) -> list[int]:
        """Return the frames' numbers from the best reference to the worst.

        The costs depend on where things move. To find that out, the thumbnails of each two neighbouring exposures are
        aligned and deghosted as a bracket of their own.
        """
        frames, params, moving = [from_planes(picture, dtype) for picture in thumbnails], PRESETS["balanced"], []
        for darker, brighter in itertools.pairwise(self.order):
            pair = Bracket(
                [frames[darker], frames[brighter]], ["", ""], params, RunLog(), 0, align=bool(self._align_by)
            )
            *_, aligned = pair.aligned()
            assert aligned.merge_weight is not None
            moving.append(1 - aligned.merge_weight)
        # Resample the motion to half the thumbnails' size. The merge weight has one sample for every three pixels.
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
        """Yield the reference, then the brighter frames, then the darker ones, with the nearest exposures first.

        With `params.chain`, each frame's anchor is the previous frame on its side, which is by then in the reference's
        geometry and is nearer in exposure. Errors then do not add up, as they would if flows were composed. Otherwise
        the anchor is the reference.

        For radiance, `strict` makes deghosting keep to the reference's tones, and it uses the camera's `response` if
        that is known. With `usable_only`, and with our own registration and deghosting, a frame that does not match its
        anchor is skipped, and `FramesLeftOut` is raised at the end. In any other case such a frame is yielded, and a
        warning is logged.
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
        return is_unusable(aligned.comparison, redundant=brighter < _SAME_EXPOSURE_RATIO * darker)

    def _leave_out(self, unusable: set[int]) -> None:
        """Drop the `unusable` frames from `order`, and log a warning for each frame that has been dropped so far.

        If the reference was chosen automatically and matches none of two or more other frames, then it is dropped
        instead, and the next candidate becomes the reference. That can happen only in the first pass.
        """
        kept = [number for number in self.order if number not in unusable]
        if len(kept) == 1 < len(unusable) and len(self._candidates) > 1 and self.order is self._all:
            kept, self.reference = [number for number in self.order if number in unusable], self._candidates[1]
        # If only one frame is left, use it twice, since copies of one frame fuse to that frame.
        self.order = kept if len(kept) > 1 else 2 * kept
        earlier = [message for message in self.log.warnings if message not in self._left_out_warnings]
        names = (self._names[number] for number in self._all if number not in kept)
        self._left_out_warnings = [f"{name}: {_UNUSABLE}; left out" for name in names]
        self.log.warnings[:] = [*dict.fromkeys(earlier), *self._left_out_warnings]

    def _take(self, number: int) -> Picture:
        """Return the `Picture` of a frame, and release what the bracket kept of it."""
        frame = self._uploaded.pop(number) if number in self._uploaded else self._frames[number]
        return Picture(frame, self.params.working_megapixels, self.log.device, self.working.pop(number, None))

    def _register(self, anchor: Picture, source: Picture, number: int) -> tuple[Array | Field, Matches | None]:
        """Return the flow from `anchor` into `source`, which is frame `number`, and its matches if there are any."""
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
        self,
        number: int,
        anchor_frame: Aligned,
        known: tuple[Array, Array] | None,
        strict: bool,
        with_flow_confidence: bool,
    ) -> Aligned:
        """Return frame `number`, registered against its anchor, warped and deghosted.

        `known` holds the levels of the transfer curve from the anchor, if the camera's response gives them.
        """
        params, log, anchor = self.params, self.log, anchor_frame.picture
        source = self._take(number)
        flow, matches = self._register(anchor, source, number)
        with log.stage("warp"):
            frame = warp_rgb(source.full, flow)
        flow_confidence = FlowConfidence.of(flow, anchor, source, self.seam) if with_flow_confidence else None
        # Release the source, since a frame that was decoded on demand need not outlast its warped copy.
        del source
        with log.stage("deghost"):
            merge_weight, transfer, comparison = self._deghost(frame, flow, anchor_frame, known, strict)
        picture = Picture(frame, params.working_megapixels)
        return Aligned(number, picture, flow, matches, merge_weight, transfer, flow_confidence, comparison)

    def _deghost(
        self, frame: Array, flow: Array | Field, anchor_frame: Aligned, known: tuple[Array, Array] | None, strict: bool
    ) -> tuple[Array | None, Transfer | None, Comparison]:
        """Compare a warped `frame` with its anchor, and deghost it in place if the parameters say so.

        Return its merge weight, the transfer function from the anchor, and the comparison. The first two are None if
        the chosen deghosting does not compute them.
        """
        params, anchor, previous = self.params, anchor_frame.picture, anchor_frame.transfer
        blocks = match_white_balance(anchor.full, frame) if params.match_white_balance else None
        if params.deghosting == "mend" and params.deghost_amount:
            transfer = estimate_transfer(anchor.full, frame, known, strict=strict, previous=previous, blocks=blocks)
            if self.log.device:
                self.log.device.announce_tables([transfer.table, transfer.shoulder])
            comparison = compare_frames(anchor, frame, transfer.curves)
            # Start to copy the mismatch to the host, where `is_unusable` will read it.
            send_to_host(comparison.mismatch)
            # Allow for a camera's denoising of the anchor, except along a chain for radiance. There the anchor's flat
            # cells come from our own denoising, and an allowance at every link would add up.
            smoothed = not (strict and previous)
            merge_weight = deghost(anchor, frame, transfer, comparison.ghost, params.deghost_amount, smoothed=smoothed)
            return merge_weight, transfer, comparison
        weight = None
        if params.deghosting == "ssim":
            greys = (grey(image, equalize=params.normalize) for image in (anchor.full, frame))
            weight = ssim.to_weight(ssim.ssim_map(*greys), as_full_size(flow, frame.shape))
        return weight, None, compare_frames(anchor, frame, None)
