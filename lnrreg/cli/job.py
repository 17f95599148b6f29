"""Processes one bracket: reads its files, aligns and fuses or merges the frames, and writes the output."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._core.errors import InputError
from .._core.frames import Array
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

# The linear value of sRGB's middle level. A DNG keeps mid-grey there, so that it opens as bright as its reference.
_MID_GREY = 0.1812


@contextlib.contextmanager
def open_bracket(
    headers: list[Header], settings: Settings, output: Output, *, srgb: bool = False
) -> Iterator[tuple[Bracket, Frames]]:
    """Yield a bracket that is ready to align, and its frames. Print its reference and its warnings afterwards.

    The frames are converted to the reference's primaries, or to sRGB if `srgb` is set. If their profiles differ and the
    reference is chosen automatically, it is chosen in sRGB, and the frames are then read again in its profile.
    """
    paths, params = [header.path for header in headers], settings.params
    reference = settings.reference_among(paths)
    profiles = [None if srgb else own_profile(header, headers) for header in headers]
    if output.is_radiance:  # A radiance file can name primaries, but cannot hold a profile.
        profiles = [profile if primaries_of(profile) else None for profile in profiles]
    # Work in 16 bits for a deep output, because the mean of several frames has more than 8.
    dtype = np.dtype(np.uint16) if output.depth in ("16", "float") and not output.is_radiance else None
    with contextlib.ExitStack() as stack:
        mixed = reference is None and len(set(profiles)) > 1
        frames = stack.enter_context(
            contextlib.closing(Frames(headers, None if mixed else profiles[reference or 0], dtype))
        )
        # These imports come last, so that the frames decode while Numba loads.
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
    """Return the plan for writing to `path`. Raise InputError if an option does not suit it or lacks a library."""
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
    """Fuse the frames as for the picture at `path` and call `watch` with each aligned one, but write nothing."""
    with open_bracket(read_headers(paths), settings, check_options(path, settings)) as (bracket, _):
        from .._core.pipeline import fuse_bracket

        bracket.watch = watch
        fuse_bracket(bracket)


def _digest_to_keep(picture: Path, frames: list[Path]) -> str:
    """Return the digest in an existing `picture` if a batch made it from these `frames`, and otherwise "".

    Keeping the digest lets a later batch recognise a picture that `lnrreg fuse` has made again.
    """
    digest = mark_of(picture).frames if picture.is_file() else ""
    return digest if digest and digest == digest_of(map(fingerprint, frames)) else ""


def _mark(frames_digest: str, reference: Path, settings: Settings) -> Mark:
    """Return the mark that records how a batch's picture was made, or an empty one without a `frames_digest`."""
    if not frames_digest:
        return Mark()
    return Mark(frames_digest, digest_of([fingerprint(reference)]), " ".join(settings.flags))


def _merge(
    bracket: Bracket, headers: list[Header], settings: Settings, output: Output, tagged: list[float] | None
) -> tuple[Array, list[float]]:
    """Return the (H, W, 3) radiance and the frames' stops. `tagged` holds the `luminances` for `--scale tags`."""
    from .._core.pipeline import merge_bracket

    used = None
    # Merge again whenever a frame is left out, since it may have spoilt the others' estimated stops.
    while used != bracket.order:
        used, stops = bracket.order, stops_of(bracket, headers, settings)
        grey = mid_grey(tagged, stops, bracket.reference) if tagged else None
        radiance, stops = merge_bracket(bracket, stops, None, _MID_GREY if output.format == "DNG" else grey)
    return radiance, stops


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
    """Fuse or merge the frames at `paths`, and write the result to `path`.

    A batch gives the `frames_digest` by which it will recognise the picture. Such a picture also records its reference
    and its options, so that a report can describe it. `check_bracket` is called before alignment, and may raise an
    error to refuse the bracket. `watch` is called with each aligned frame. Without `overwrite`, NameTaken is raised if
    a file has appeared at `path` meanwhile.
    """
    output = check_options(path, settings)
    check_writable(path, paths)
    headers = read_headers(paths)
    output.check_size(headers[0].size())
    settings.given_stops(len(paths))
    tagged = luminances(headers) if settings.scale == "tags" else None
    needs_radiance = output.is_radiance or bool(settings.tonemap) or settings.ultra_hdr
    headroom = keep_highlights(headers) if output.is_radiance else 1.0
    # Only EXR and DNG keep a wide gamut: few readers of .hdr heed its primaries, and tone mapping and Ultra HDR weight
    # colours as sRGB's.
    wide = output.format in ("EXR", "DNG")
    to_rec_2020 = keep_raw_gamut(headers) if wide else None
    with open_bracket(headers, settings, output, srgb=needs_radiance and not wide) as (bracket, frames):
        from .._core.pipeline import fuse_bracket

        if check_bracket:
            check_bracket(bracket)
        bracket.watch = watch
        if needs_radiance:
            radiance, stops = _merge(bracket, headers, settings, output, tagged)
            if headroom != 1:
                radiance *= np.float32(headroom)
        if settings.tonemap:
            picture = tonemap.mantiuk(radiance, max(stops))
        elif not output.is_radiance:
            picture = fuse_bracket(bracket)
    mark = _mark(frames_digest or _digest_to_keep(path, paths), paths[bracket.reference], settings)
    tags = with_mark(headers[bracket.reference].tags, mark)
    with replacing(path, overwrite=overwrite) as partial:
        if output.format == "DNG":
            from .dng import Merged, save_dng  # This is imported late, since tifffile is slow to load.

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
