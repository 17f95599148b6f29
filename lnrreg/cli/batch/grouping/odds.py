"""Computes the log odds that consecutive frames are one bracket, rather than separate shots.

The frames are sorted by exposure. Each step from one to the next counts for a bracket as far as it reaches a new
exposure, in the tags and in the pixels, and as far as the two frames show one view. A repeated exposure, an unusual
order, a change of settings and a pause that does not suit the way of shooting count against it. The odds are those
of the likeliest way of shooting: by the camera's automatic bracketing, by hand, or with tags that tell nothing.

A ladder is a bracket whose exposures only rise or only fall.

All weights are natural logarithms of odds. They were set by reasoning about cameras, and were not fitted.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from PIL.ExifTags import Base

from ....io.exif import Tags, tagged_stops
from .scenes import CHANCE_SIMILARITY, CLEAR_SIMILARITY

# Each of these weights is added to a bracket's log odds in the case that its comment names.
_START = -4.0  # Any bracket, since most frames do not begin one.
_START_WITHOUT_PAUSE = -2.5  # A bracket that follows the previous frame without any pause.
_REPEAT = -1.0  # A step to an exposure that the bracket has already.
# A repeat of the end of the camera's range, in place of `_REPEAT`. It is halved if other exposures lie between the two.
_AT_LIMIT = 0.4
_TURN_BACK = -2.0  # A step that turns back into the range so far. It is doubled for a return to the first exposure.
_ODD_START = -2.0  # An order that is no ladder, and yet does not begin in the middle.
_DOWNWARDS = -1.0  # A ladder from bright to dark, which few cameras offer.
_UNEVEN = -1.5  # Two neighbouring steps whose sizes differ by a factor of e or more. It is less for a smaller factor.
_SAME_BRIGHTNESS = -12.0  # Two frames that look equally bright, though their tags differ.
_OTHER_SETTINGS = -6.0  # A change of focal length or of exposure mode.
# Two frames that show the same view, and two that do not. The first is small because a retake shows the same view too,
# whereas a bracket never shows another.
_SAME_VIEW, _OTHER_VIEW = 1.0, -14.0
# Each second by which a pause in an automatic bracket exceeds its shortest, beyond one `_TICK`.
_PER_LATE_SECOND = -1.5
_PER_SLOW_SECOND = -0.75  # Each second, beyond one `_TICK`, that an automatic bracket needs for every frame.
_PER_HASTY_SECOND = -1.3  # Each second by which a pause is too short to turn a dial.
_PER_LONGER_PAUSE = -2.0  # Each factor of e by which a pause exceeds the usual one.
_PER_MISSING_STOP = -3.0  # Each stop by which a bracket falls short of its least span.

_TICK = 1.0  # The seconds to which most cameras round the time.
_BURST_PAUSE = 2.0  # The longest pause, in seconds, that is too short for two separate shots.
_DIAL_PAUSE = 4.0  # The seconds that it takes to set another exposure by hand.
_TAP_PAUSE = 10.0  # The longest pause, in seconds, between frames for which the meter was aimed at different places.
_SAME_STOPS = 0.15  # The stops by which rounded tags of one exposure can differ.
_SMALLEST_STEP = 0.25  # The stops to which the tags can round the smallest step that cameras offer.
_METER_DRIFT, _METER_SPREAD = 1 / 3, 0.8  # The usual and the largest gap, in stops, between two snapshots of one view.
_LEAST_CONTRAST = 0.5  # The least share of a gap in exposure that a camera's tone curve lets the pixels show.
_CLEAR_GAP = 1.5  # The largest gap, in stops, that the pixels are expected to confirm.
_BLANK_GAP = 4.0  # The stops that are assumed between frames that share no well exposed level.
_AUTO_EXPOSURE, _AUTO_BRACKET, _MANUAL_PROGRAM = 0, 2, 1  # EXIF's codes in ExposureMode and ExposureProgram.


class ShootingMode(NamedTuple):
    """The parameters of one way of shooting brackets: automatically, by hand, or without useful tags."""

    new_exposure: float  # The log odds for each step to a new exposure.
    sure_step: float  # The stops from which a step counts in full, even if the others are larger.
    least_span: float  # The fewest stops that a photographer would bracket in this way.
    order_weight: float  # The factor on the log odds of the order, which alone separates untagged brackets of one view.
    repeats_limit: bool  # Whether the camera repeats an exposure at the end of its range.


_AUTOMATIC = ShootingMode(6.0, 1.5, 0.0, 1.0, True)
_BY_HAND = ShootingMode(5.0, 1.5, 2.0, 1.0, False)
# Its sure step is small, since tone curves make even steps look uneven.
_UNTAGGED = ShootingMode(5.0, 2 / 3, 1.5, 2.5, False)


class Shot(NamedTuple):
    """What a frame's tags say of how it was taken."""

    stops: float | None  # The exposure from the shutter time, the ISO speed and the aperture.
    bias: float | None  # The exposure compensation, in stops.
    mode: float | None  # EXIF's ExposureMode.
    is_metered: bool  # Whether the camera chose the exposure.
    focal_length: float | None
    pause: float | None  # The seconds for which the camera was idle before this frame.
    tags_vary: bool  # Whether the exposure changes within its burst, which shows that the tags are not copies.


def shots_of(all_tags: Sequence[Tags], pauses: Sequence[float | None]) -> list[Shot]:
    """Return the `Shot` of each frame in a run, from its tags and the pause before it."""
    shots: list[Shot] = []
    starts = [number for number, pause in enumerate(pauses) if number == 0 or (pause or 0) > _TICK]
    for start, stop in itertools.pairwise([*starts, len(pauses)]):
        stops = [next(iter(tagged_stops([tags]) or ()), None) for tags in all_tags[start:stop]]
        vary = bool(_varying(stops))
        for tags, own, pause in zip(all_tags[start:stop], stops, pauses[start:stop], strict=True):
            mode, program = tags.number(Base.ExposureMode), tags.number(Base.ExposureProgram)
            metered = program != _MANUAL_PROGRAM and (mode == _AUTO_EXPOSURE or (mode is None and bool(program)))
            bias, focal_length = tags.number(Base.ExposureBiasValue), tags.number(Base.FocalLength)
            shots.append(Shot(own, bias, mode, metered, focal_length, pause, vary))
    return shots


class ThumbnailMeasures(Protocol):
    """What the thumbnails show of frames, by their numbers. Each method returns None for a frame not yet read.

    `similarity` is that of `scenes.similarity`, `gap` is the difference in exposure in stops, and `brightness` is the
    mean level from 0 to 1.
    """

    def similarity(self, first: int, second: int) -> float | None: ...
    def gap(self, first: int, second: int) -> float | None: ...
    def brightness(self, number: int) -> float | None: ...


def _varying(values: Sequence[float | None]) -> list[float] | None:
    """Return the values, if all are known and they are not all alike."""
    known = [value for value in values if value is not None]
    return known if len(known) == len(values) and max(known) - min(known) > _SAME_STOPS else None


def _order_odds(stops: Sequence[float], repeats_limit: bool) -> float:
    """Return the log odds of the order in which exposures were taken.

    With `repeats_limit`, a repeat of the darkest or the brightest exposure so far gets `_AT_LIMIT`, and the `_REPEAT`
    that `_exposure_odds` adds for it is cancelled.
    """
    odds, low, high, limits, moves = 0.0, stops[0], stops[0], {min(stops), max(stops)}, [0.0]
    for earlier, later in itertools.pairwise(stops):
        move = later - earlier if abs(later - earlier) > _SAME_STOPS else 0
        ends = {low, high} if high - low > _SAME_STOPS else {low} & limits
        if repeats_limit and any(abs(later - end) <= _SAME_STOPS for end in ends):
            odds += (_AT_LIMIT / 2 if move else _AT_LIMIT) - _REPEAT
        elif move * moves[-1] < 0 and low < later < high:
            odds += _TURN_BACK * (2 if abs(later - stops[0]) <= _SAME_STOPS else 1)
        low, high = min(low, later), max(high, later)
        moves += [move] if move else []
    if min(moves) < 0 < max(moves):
        off_centre = abs(stops[0] - (low + high) / 2) > (high - low) / 4
        repeated = repeats_limit and any(abs(value - stops[0]) <= _SAME_STOPS for value in stops[1:])
        return odds + _ODD_START * (off_centre and not repeated)
    return odds + _DOWNWARDS * (len(moves) > 2 and moves[1] < 0)


def _view_odds(order: Sequence[int], rank: int, pixels: ThumbnailMeasures) -> float:
    """Return the log odds from the similarity of frame `order[rank]` to the nearest darker frame that is not blank.

    `order` lists the frames from dark to bright. The result is zero if no frame can be compared with this one.
    """
    for darker in order[:rank][::-1]:
        if (similarity := pixels.similarity(darker, order[rank])) is None:
            return _SAME_VIEW
        if not math.isnan(similarity):
            excess = (similarity - CHANCE_SIMILARITY) / (CLEAR_SIMILARITY - CHANCE_SIMILARITY)
            return min(excess, 1) * _SAME_VIEW if excess > 0 else max(excess, -1) * -_OTHER_VIEW
    return 0.0


def _contrast_odds(frames: range, stops: Sequence[float], pixels: ThumbnailMeasures) -> float:
    """Return the log odds from changes in the tags that the pixels do not show, as when a meter follows the light."""
    odds = 0.0
    for number, earlier, later in zip(frames, stops, stops[1:], strict=False):
        if (tagged := abs(later - earlier)) > _SAME_STOPS and (seen := pixels.gap(number, number + 1)) is not None:
            odds += _SAME_BRIGHTNESS * max(1 - seen / (_LEAST_CONTRAST * min(tagged, _CLEAR_GAP)), 0)
    return odds


def _exposure_odds(
    frames: range, stops: Sequence[float], shooting: ShootingMode, drift: float, pixels: ThumbnailMeasures
) -> float:
    """Return the log odds from the steps between the sorted exposures, from their order and from their span.

    A step of up to `drift` stops counts as none, since separate shots would differ by as much.
    """
    ladder, order = zip(*sorted(zip(stops, frames, strict=True)), strict=True)
    span, gaps = ladder[-1] - ladder[0], [high - low for low, high in itertools.pairwise(ladder)]
    step = max(2 * drift, _SMALLEST_STEP, min(span / len(gaps), shooting.sure_step))
    odds = shooting.order_weight * _order_odds(stops, shooting.repeats_limit and span > drift)
    odds += _contrast_odds(frames, stops, pixels)
    odds += _PER_MISSING_STOP * max(shooting.least_span - span, 0)
    steps = (gap for gap in gaps if gap > _SAME_STOPS)
    odds += _UNEVEN * sum(min(abs(math.log(one / other)), 1) for one, other in itertools.pairwise(steps))
    for rank, gap in enumerate(gaps, 1):
        # A step at either end of an already wide bracket counts even if it is under `drift`, because a snapshot would
        # be exposed for the bracket's middle.
        least = 0 if rank in (1, len(gaps)) and span - gap > shooting.least_span > 0 else drift
        novelty, view = min(max((gap - least) / (step - least), 0), 1), _view_odds(order, rank, pixels)
        odds += novelty * (shooting.new_exposure + max(view, 0)) + (1 - novelty) * _REPEAT + min(view, 0)
    return odds


def _untagged_odds(frames: range, pixels: ThumbnailMeasures) -> float:
    """Return the `_exposure_odds` of the exposures that the pixels show, or their upper bound if a frame is unread."""
    levels = [level for number in frames if (level := pixels.brightness(number)) is not None]
    if len(levels) < len(frames):
        return (len(frames) - 1) * (_UNTAGGED.new_exposure + _SAME_VIEW)
    order = [number for _, number in sorted(zip(levels, frames, strict=True))]
    gaps = (min(pixels.gap(*pair) or 0, _BLANK_GAP) for pair in itertools.pairwise(order))
    stops = dict(zip(order, itertools.accumulate(gaps, initial=0.0), strict=True))
    return _exposure_odds(frames, [stops[number] for number in frames], _UNTAGGED, _METER_DRIFT, pixels)


def _changes_settings(earlier: Shot, later: Shot) -> bool:
    """Return whether the exposure mode changes between two shots, or the focal length by over 5%."""
    lengths = earlier.focal_length or 0, later.focal_length or 0
    return earlier.mode != later.mode or not math.isclose(*lengths, rel_tol=0.05)


def _pause_odds_by_hand(pause: float, usual_pause: float, metered: bool) -> float:
    """Return the log odds of one pause, in seconds, in a bracket that is set by hand.

    If the camera `metered` each frame, a pause of over `_TAP_PAUSE` rules the bracket out.
    """
    if metered and pause > _TAP_PAUSE:
        return -math.inf
    longer = math.log(max(pause / max(usual_pause, _DIAL_PAUSE), 1))
    return _PER_HASTY_SECOND * max(_DIAL_PAUSE - pause, 0) + _PER_LONGER_PAUSE * longer


def _pause_odds_automatic(pauses: Sequence[float]) -> float:
    """Return the log odds of the pauses, in seconds, in an automatic bracket, where they should be short and even."""
    quickest = min(pauses, default=0)
    late = sum(max(pause - quickest - _TICK, 0) for pause in pauses)
    return _PER_LATE_SECOND * late + _PER_SLOW_SECOND * len(pauses) * max(quickest - _TICK, 0)


def bracket_odds(shots: Sequence[Shot], frames: range, pixels: ThumbnailMeasures, usual_pause: float) -> float:
    """Return the log odds that these `frames` among the `shots` are one bracket.

    Frames that `pixels` has not read are given the benefit of the doubt, so reading them can only lower the odds.
    Up to `usual_pause` seconds between frames do not count against a bracket that is set by hand.
    """
    own = shots[frames.start : frames.stop]
    odds = _START + _OTHER_SETTINGS * sum(itertools.starmap(_changes_settings, itertools.pairwise(own)))
    odds += _START_WITHOUT_PAUSE * (own[0].pause is not None and own[0].pause < _TICK)
    pauses = [shot.pause for shot in own[1:] if shot.pause is not None]
    automatic = _pause_odds_automatic(pauses)
    stops, biases = _varying([shot.stops for shot in own]), _varying([shot.bias for shot in own])
    bracketed = bool(biases) or all(shot.mode == _AUTO_BRACKET for shot in own)
    metered = not bracketed and all(shot.is_metered for shot in own)
    by_hand = sum(_pause_odds_by_hand(pause, usual_pause, metered) for pause in pauses)
    # Frames with equal tags are a burst, unless the tags are missing or were copied from one frame to all.
    if not (stops or biases):
        if any(shot.tags_vary for shot in own):
            return odds + _REPEAT * len(own)
        return odds + _untagged_odds(frames, pixels) + (max(automatic, by_hand) if own[0].stops is None else automatic)
    drift = _METER_SPREAD if metered else 0 if bracketed else _METER_DRIFT
    ways = [(_BY_HAND, by_hand, drift)]
    if pauses:
        ways.append((_AUTOMATIC, automatic, drift if metered or min(pauses) > _BURST_PAUSE else 0))
    return odds + max(
        timing + _exposure_odds(frames, exposures, way, drift, pixels)
        for way, timing, drift in ways
        for exposures in (stops, biases)
        if exposures
    )
