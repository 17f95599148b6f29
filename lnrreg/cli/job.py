"""One bracket, from its files to its outputs."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._core.errors import InputError
from ..io.atomic import check_writable, replacing
from ..io.colour.primaries import REC_2020, SRGB, primaries_of
from ..io.mark import Mark, digest_of, fingerprint, mark_of, with_mark
from ..io.reading.files import Frames, own_profile, read_headers
from ..io.reading.header import Header
from ..io.reading.radiance import keep_highlights, keep_raw_gamut
from ..io.writing import tonemap, ultrahdr
from ..io.writing.formats import Output, plan_output
from ..io.writing.write import Extras, write_picture
from ..io.writing.write_radiance import write_radiance
from .compiling import announce_compiling
from .console import say
from .exposures import luminances, mid_grey, stops_of
from .options import Settings
from .stored import as_stored

if TYPE_CHECKING:
    from .._core.bracket import Bracket, Watch

_MID_GREY = (
    0.1812  # the light of the middle level in sRGB. A DNG keeps it, so that it opens as bright as its reference.
)


@contextlib.contextmanager
def open_bracket(
    headers: list[Header], settings: Settings, output: Output, *, srgb: bool = False
) -> Iterator[tuple[Bracket, Frames]]:
    """The bracket, in its reference's primaries or in `srgb`. Its warnings are printed at the end."""
    paths, params = [header.path for header in headers], settings.params
    reference = settings.reference_among(paths)
    profiles = [None if srgb else own_profile(header, headers) for header in headers]
    if output.is_radiance:  # which can name primaries, but hold no profile
        profiles = [profile if primaries_of(profile) else None for profile in profiles]
    # A deeper output is worth working in more bits: the mean of several frames has them.
    dtype = np.dtype(np.uint16) if output.depth in ("16", "float") and not output.is_radiance else None
    with contextlib.ExitStack() as stack:
        mixed = reference is None and len(set(profiles)) > 1
        frames = stack.enter_context(
            contextlib.closing(Frames(headers, None if mixed else profiles[reference or 0], dtype))
        )
        # Only now, so that the frames decode while Numba loads.
        from .._api import open_log, prepare_bracket
        from .._core.runtime.threads import thread_count, thread_limit

        stack.enter_context(thread_limit(settings.threads))
        announce_compiling(
            frames.dtype.name, share=thread_count() > 1 and params.matcher == "grid" and settings.backend == "cpu"
        )
        names = [str(path) for path in paths]
        wrap = any(header.tags.wraps for header in headers) if settings.wrap is None else settings.wrap
        prepare = functools.partial(prepare_bracket, grey=frames.grey, wrap=wrap, align=not settings.no_align)
        bracket = prepare(frames, names, params, reference, open_log(settings.backend))
        if mixed and profiles[bracket.reference]:
            frames.close()
            frames = stack.enter_context(contextlib.closing(Frames(headers, profiles[bracket.reference], dtype)))
            bracket = prepare(frames, names, params, bracket.reference, open_log(settings.backend))
        yield bracket, frames
        if reference is None:
            say(f"Reference: {paths[bracket.reference]}")
        bracket.log.warnings[:0] = [header.warning for header in headers if header.warning]
        for warning in dict.fromkeys(bracket.log.warnings):
            say(f"Warning: {warning}")


def check_options(path: Path, settings: Settings) -> Output:
    output = plan_output(path, settings.depth, settings.compression)
    if settings.tonemap and output.is_radiance:
        raise InputError(f"{path}: holds radiance, which --tonemap would undo; write a JPEG, PNG, TIFF or WebP")
    if settings.ultra_hdr and output.format != "JPEG":
        raise InputError(f"{path}: --ultra-hdr needs a JPEG output")
    if settings.stops and not (output.is_radiance or settings.tonemap or settings.ultra_hdr):
        raise InputError(
            f"{path}: fusion needs no exposures; --stops is for .exr, .hdr, .dng, --tonemap and --ultra-hdr"
        )
    if settings.scale == "tags" and output.format == "DNG":
        raise InputError(f"{path}: a DNG opens at its reference's brightness; --scale is for .exr and .hdr")
    if settings.scale == "tags" and not output.is_radiance:
        raise InputError(f"{path}: a picture has no scale of light; --scale is for .exr and .hdr")
    if settings.controls and (output.is_radiance or settings.tonemap or settings.params.look != "natural"):
        raise InputError(
            f"{path}: --{next(iter(settings.controls))} is for the natural look, "
            "not for radiance, --tonemap or --look mertens (which is paper's)"
        )
    if settings.deghost_amount is not None and settings.params.deghosting != "mend":
        raise InputError(f"{path}: --deghost-amount is for balanced and quality, and not with --no-deghost")
    settings.given_stops()
    if settings.tonemap:
        tonemap.opencv()
    if settings.ultra_hdr:
        ultrahdr.libvips()
    return output


def replay_alignment(paths: list[Path], path: Path, settings: Settings, watch: Watch) -> None:
    """Fuse the frames as for the picture at `path`, but write nothing."""
    with open_bracket(read_headers(paths), settings, check_options(path, settings)) as (bracket, _):
        from .._core.pipeline import fuse_bracket

        bracket.watch = watch
        fuse_bracket(bracket)


def _digest_to_keep(picture: Path, frames: list[Path]) -> str:
    """Return the digest in a batch's picture that is being made again from the same frames, and otherwise nothing."""
    digest = mark_of(picture).frames if picture.is_file() else ""
    return digest if digest and digest == digest_of(map(fingerprint, frames)) else ""


def fuse_files(
    paths: list[Path],
    path: Path,
    settings: Settings,
    *,
    frames_digest: str = "",
    check_bracket: Callable[[Bracket], None] | None = None,
    watch: Watch | None = None,
    overwrite: bool = True,
) -> None:
    """Fuse the frames at `paths` into a picture at `path`.

    A batch gives the `frames_digest` by which it will know the picture again. Such a picture also records its
    reference and its options, so that a report can describe it.
    """
    output = check_options(path, settings)
    check_writable(path, paths)
    headers = read_headers(paths)
    output.check_size(headers[0].size())
    settings.given_stops(len(paths))
    tagged = luminances(headers) if settings.scale == "tags" else None
    needs_radiance = output.is_radiance or bool(settings.tonemap) or settings.ultra_hdr
    headroom = keep_highlights(headers) if output.is_radiance else 1.0
    # Few readers of .hdr heed its primaries, and tone mapping and Ultra HDR weigh colours as sRGB's.
    wide = output.format in ("EXR", "DNG")
    to_rec_2020 = keep_raw_gamut(headers) if wide else None
    with open_bracket(headers, settings, output, srgb=needs_radiance and not wide) as (bracket, frames):
        from .._core.pipeline import fuse_bracket, merge_bracket

        if check_bracket:
            check_bracket(bracket)
        bracket.watch = watch
        if needs_radiance:
            used = None
            while used != bracket.order:  # a frame that is left out may have spoilt the others' estimated stops
                used, stops = bracket.order, stops_of(bracket, headers, settings)
                grey = mid_grey(tagged, stops, bracket.reference) if tagged else None
                radiance, stops = merge_bracket(bracket, stops, None, _MID_GREY if output.format == "DNG" else grey)
            if headroom != 1:
                radiance *= np.float32(headroom)
        if settings.tonemap:
            picture = tonemap.mantiuk(radiance, max(stops))
        elif not output.is_radiance:
            picture = fuse_bracket(bracket)
    mark = Mark()
    if frames_digest := frames_digest or _digest_to_keep(path, paths):
        mark = Mark(frames_digest, digest_of([fingerprint(paths[bracket.reference])]), " ".join(settings.flags))
    tags = with_mark(headers[bracket.reference].tags, mark)
    with replacing(path, overwrite=overwrite) as partial:
        if output.format == "DNG":
            from .dng import Merged, save_dng  # tifffile is slow to import

            merged = Merged(radiance, [stops[number] for number in bracket.order])
            save_dng(partial, merged, headers[bracket.reference], frames.profile, output, tags)
        elif output.is_radiance:
            primaries = primaries_of(frames.profile) or SRGB
            if to_rec_2020 is not None:
                radiance, primaries = (radiance @ to_rec_2020.T.astype(np.float32)).clip(0), REC_2020
            write_radiance(partial, radiance, output, frames.opacity, primaries, mark.attributes, tags)
        elif settings.ultra_hdr:
            ultrahdr.write_ultrahdr(partial, picture, radiance, output.level, tags)
        else:
            picture, profile = as_stored(picture, frames, output)
            write_picture(partial, picture, output, Extras(tags, profile, frames.opacity))
