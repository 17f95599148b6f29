"""One bracket, from its files to its outputs."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._core.errors import InputError
from .._core.frames import Array, convert
from ..io.atomic import check_writable, replacing
from ..io.exif import tagged_stops
from ..io.reading.files import Frames, own_profile, read_headers
from ..io.reading.header import Header
from ..io.writing import tonemap, ultrahdr
from ..io.writing.formats import Output, plan_output
from ..io.writing.write import Extras, write_picture, write_radiance
from .console import say, watch_for_compiling
from .options import Settings

if TYPE_CHECKING:
    from .._core.bracket import Bracket

# Cameras' curves make the pixels' estimate of a gap this uncertain: a factor, and stops.
_TAG_FACTOR, _TAG_SLACK = 2.0, 0.35


@contextlib.contextmanager
def opened(
    headers: list[Header], settings: Settings, output: Output, *, srgb: bool = False
) -> Iterator[tuple[Bracket, Frames]]:
    """The bracket, in its reference's colour profile or in `srgb`. Its warnings are printed at the end."""
    paths, params = [header.path for header in headers], settings.params
    reference = settings.reference_among(paths)
    profiles = [None if srgb else own_profile(header, headers) for header in headers]
    # A deeper output is worth working in more bits: the mean of several frames has them.
    dtype = np.dtype(np.uint16) if output.depth in ("16", "float") and not output.is_radiance else None
    with contextlib.ExitStack() as stack:
        mixed = reference is None and len(set(profiles)) > 1
        frames = stack.enter_context(
            contextlib.closing(Frames(headers, None if mixed else profiles[reference or 0], dtype))
        )
        # Only now, so that the frames decode while Numba loads.
        from .._api import open_log
        from .._core.bracket import Bracket
        from .._core.runtime.threads import thread_count, thread_limit

        stack.enter_context(thread_limit(settings.threads))
        watch_for_compiling(frames.dtype.name, share=thread_count() > 1 and params.matcher == "grid")
        params = params.replace(saturation_weight=0.0) if frames.grey else params
        names, log = [str(path) for path in paths], open_log(settings.backend)
        bracket = Bracket(frames, names, params, log, reference)
        if mixed and profiles[bracket.reference]:
            frames.close()
            frames = stack.enter_context(contextlib.closing(Frames(headers, profiles[bracket.reference], dtype)))
            bracket = Bracket(frames, names, params, log, bracket.reference)
        yield bracket, frames
        for warning in dict.fromkeys([*(header.warning for header in headers if header.warning), *log.warnings]):
            say(f"Warning: {warning}")


def _believable_stops(bracket: Bracket, headers: list[Header]) -> list[float]:
    """From the tags, but for the gaps in which they cannot be right."""
    from .._core.fusion.response import estimate_stops

    tagged, seen = (
        tagged_stops([header.tags for header in headers]),
        estimate_stops(bracket.samples, bracket.order, None),
    )
    if tagged is None:
        return seen
    stops, doubted = [0.0] * len(headers), []
    for darker, brighter in itertools.pairwise(bracket.order):
        claimed, gap = tagged[brighter] - tagged[darker], seen[brighter] - seen[darker]
        fits = (
            gap / _TAG_FACTOR - _TAG_SLACK <= claimed <= gap * _TAG_FACTOR + _TAG_SLACK
            if claimed
            else gap < _TAG_SLACK / 2
        )
        stops[brighter] = stops[darker] + (claimed if fits else gap)
        doubted += [] if fits else [headers[brighter].path]
    if doubted:
        say(f"Warning: {doubted[0]}: its exposure tags do not fit its brightness; estimating from the pixels")
    return stops


def _radiance(bracket: Bracket, headers: list[Header], settings: Settings) -> Array:
    from .._core.fusion.radiance import merge_bracket

    stops = settings.given_stops(len(headers)) if settings.stops else _believable_stops(bracket, headers)
    darkest, brightest = bracket.order[0], bracket.order[-1]
    pairs = itertools.pairwise(bracket.order)
    if settings.stops and stops and any(stops[darker] > stops[brighter] + _TAG_SLACK for darker, brighter in pairs):
        raise InputError(
            f"--stops {settings.stops}: they must be in the frames' order, in which {headers[darkest].path} is the "
            "darkest "
            f"and {headers[brightest].path} the brightest"
        )
    return merge_bracket(bracket, stops, None)[0]


def check_options(path: Path, settings: Settings) -> Output:
    output = plan_output(path, settings.depth, settings.compression)
    if settings.tonemap and output.is_radiance:
        raise InputError(f"{path}: holds radiance, which --tonemap would undo; write a JPEG, PNG, TIFF or WebP")
    if settings.ultra_hdr and output.format != "JPEG":
        raise InputError(f"{path}: --ultra-hdr needs a JPEG output")
    if settings.stops and not (output.is_radiance or settings.tonemap or settings.ultra_hdr):
        raise InputError(f"{path}: fusion needs no exposures; --stops is for .exr, .hdr, --tonemap and --ultra-hdr")
    settings.given_stops()
    if settings.tonemap:
        tonemap.opencv()
    if settings.ultra_hdr:
        ultrahdr.libvips()
    return output


def fuse_files(paths: list[Path], path: Path, settings: Settings) -> None:
    output = check_options(path, settings)
    check_writable(path, paths)
    headers = read_headers(paths)
    output.check_size(headers[0].size())
    settings.given_stops(len(paths))
    needs_radiance = output.is_radiance or bool(settings.tonemap) or settings.ultra_hdr
    with opened(headers, settings, output, srgb=needs_radiance) as (bracket, frames):
        from .._core.fuse import fuse_bracket

        if needs_radiance:
            radiance = _radiance(bracket, headers, settings)
        if settings.tonemap:
            picture = tonemap.mantiuk(radiance)
        elif not output.is_radiance:
            picture = fuse_bracket(bracket)
    tags = headers[bracket.reference].tags
    with replacing(path) as partial:
        if output.is_radiance:
            write_radiance(partial, radiance, output, frames.opacity)
        elif settings.ultra_hdr:
            ultrahdr.write_ultrahdr(partial, picture, radiance, output.level, tags)
        else:
            if output.depth is None:
                picture = convert(picture, frames.dtype)
            write_picture(
                partial,
                picture[..., 1] if frames.grey else picture,
                output,
                Extras(tags, frames.profile, frames.opacity),
            )
