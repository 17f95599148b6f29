"""A bracket's exposures, from the options, the tags and the pixels."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._core.errors import InputError
from ..io.exif import metered_luminance, tagged_stops
from ..io.reading.header import Header
from .options import Settings

if TYPE_CHECKING:
    from .._core.bracket import Bracket

_LUMINANCE_UNIT = 100  # cd/m², a screen's white; in these units half floats hold both night and day


def luminances(headers: list[Header]) -> list[float]:
    """What each frame renders as mid-grey, for `--scale tags`."""
    found = [metered_luminance(header.tags) for header in headers]
    if None in found:
        raise InputError(
            f"{headers[found.index(None)].path}: it has no shutter time in its tags, which --scale tags needs"
        )
    return [luminance / _LUMINANCE_UNIT for luminance in found if luminance]


def mid_grey(tagged: list[float], stops: list[float], reference: int) -> float:
    """The reference's, by the tags of all frames: so neither its choice nor one wrong tag changes the scale."""
    return float(2 ** (np.median(np.log2(tagged) + stops) - stops[reference]))


def stops_of(bracket: Bracket, headers: list[Header], settings: Settings) -> list[float]:
    from .._core.fusion.exposures import estimate_stops, follow_brightness, reconcile_stops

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
    if given and not follow_brightness(given, bracket.order):
        darkest, brightest = (headers[bracket.order[end]].path for end in (0, -1))
        raise InputError(
            f"--stops {settings.stops}: they must be in the frames' order, "
            f"in which {darkest} is the darkest and {brightest} the brightest"
        )
    return given or estimate_stops(bracket.samples, bracket.order, None)
