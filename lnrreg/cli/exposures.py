"""Works out a bracket's exposures from the options, the EXIF tags and the pixels."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._core.errors import InputError
from ..io.exif import metered_luminance, tagged_stops
from ..io.reading.header import Header
from .options import Settings

if TYPE_CHECKING:
    from .._core.bracket import Bracket

# The luminance in cd/m² that `--scale tags` stores as 1. It is a screen's white, and in this unit half floats hold both
# night and day.
_LUMINANCE_UNIT = 100


def luminances(headers: list[Header]) -> list[float]:
    """Return the luminance that each frame renders as mid-grey by its tags, in units of 100 cd/m².

    This is for `--scale tags`. Raise InputError if a frame has no shutter time.
    """
    found = [metered_luminance(header.tags) for header in headers]
    if None in found:
        raise InputError(
            f"{headers[found.index(None)].path}: it has no shutter time in its tags, which --scale tags needs"
        )
    return [luminance / _LUMINANCE_UNIT for luminance in found if luminance]


def mid_grey(tagged: list[float], stops: list[float], reference: int) -> float:
    """Return the luminance that the reference renders as mid-grey, given the `tagged` luminances of all frames.

    Each frame gives an estimate through its `stops`, and the median is taken. So neither the choice of reference nor
    one wrong tag changes the scale.
    """
    return float(2 ** (np.median(np.log2(tagged) + stops) - stops[reference]))


def stops_of(bracket: Bracket, headers: list[Header], settings: Settings) -> list[float]:
    """Return each frame's exposure in stops.

    They are those of `--stops` if it lists them. Otherwise they come from the tags, or are estimated from the pixels if
    the tags are missing, do not fit the frames' brightness, or are ruled out by `--stops pixels`.
    """
    from .._core.fusion.exposures import estimate_stops, reconcile_stops, rise_with_brightness

    if not settings.stops:
        tagged = tagged_stops([header.tags for header in headers])
        stops, mistagged = reconcile_stops(tagged, bracket.samples, bracket.order)
        if mistagged:
            path = headers[mistagged[0]].path
            bracket.log.warnings.append(
                f"{path}: its exposure tags do not fit its brightness; estimating from the pixels"
            )
        return stops
    given = settings.given_stops(len(headers))
    if given and not rise_with_brightness(given, bracket.order):
        darkest, brightest = (headers[bracket.order[end]].path for end in (0, -1))
        raise InputError(
            f"--stops {settings.stops}: they must be in the frames' order, "
            f"in which {darkest} is the darkest and {brightest} the brightest"
        )
    return given or estimate_stops(bracket.samples, bracket.order, None)
