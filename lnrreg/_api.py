"""The public functions: they check their arguments, and hand over to the core."""

from __future__ import annotations

import numbers
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ._core.bracket import Bracket, FlowFinder
from ._core.errors import InputError, RegistrationWarning
from ._core.flow_confidence import FlowConfidence
from ._core.frames import Array, as_rgb, check_flow, check_image, check_same_size, from_rgb, widest
from ._core.imaging.field import as_full_size
from ._core.imaging.picture import Picture
from ._core.imaging.warp import warp_rgb
from ._core.metering import meter_preview
from ._core.params import BACKENDS, DEFAULT_PRESET, Params, resolve
from ._core.pipeline import fuse_bracket, merge_bracket
from ._core.registration.coarse_to_fine import estimate
from ._core.results import Fusion, Metering, Radiance, Registration, with_confidence
from ._core.runtime.memory import device_of, to_device
from ._core.runtime.run_log import RunLog
from ._core.seam import Seam
from ._device_inputs import deliver, plain_array, take_flow, take_frames

Align = Callable[[Array, Array], Array]


def open_log(backend: str) -> RunLog:
    if backend not in BACKENDS:
        raise InputError(f"unknown backend {backend!r}; expected {' or '.join(BACKENDS)}")
    if backend == "cpu":
        return RunLog()
    from .cuda import open_device

    return RunLog(open_device())


def prepare_bracket(
    frames: Sequence[Array],
    names: Sequence[str],
    params: Params,
    reference: int | None,
    log: RunLog,
    *,
    grey: bool,
    wrap: bool = False,
    align: bool | FlowFinder = True,
) -> Bracket:
    """The one way into the core for the library and the command. `frames` are RGB, of one size and dtype."""
    if reference is not None:
        if not isinstance(reference, numbers.Integral) or not -len(frames) <= reference < len(frames):
            raise InputError(f"reference is {reference!r}; expected an index from 0 to {len(frames) - 1}")
        reference = int(reference) % len(frames)
    if not callable(align) and not isinstance(align, bool | np.bool_):
        raise InputError(f"align is {align!r}; expected True, False or a function (reference, source) -> flow")
    if grey:  # no pixel has any saturation, so that weight would cancel the other two
        params = params.replace(saturation_weight=0.0)
    return Bracket(frames, names, params, log, reference, wrap=wrap, align=align)


def _warn(log: RunLog) -> None:
    for message in log.warnings:
        warnings.warn(message, RegistrationWarning, stacklevel=3)


def register(
    reference: Array, source: Array, *, preset: str | Params = DEFAULT_PRESET, backend: str = "cpu", wrap: bool = False
) -> Registration:
    """Find where each pixel of `reference` lies in `source`, whatever their exposures.

    Parameters
    ----------
    reference, source : (H, W, 3) or (H, W) ndarray
        RGB or grey frames of one size: uint8, uint16, or float in [0, 1].
    preset : str or Params
    backend : str
        With "cuda", the frames may be arrays on a GPU, such as CuPy's or PyTorch's. The flow is then returned there.
    wrap : bool
        Whether the frames are 360 degrees wide. The flow may then point past one side, to the other.

    Warns
    -----
    RegistrationWarning
        If too little matches, and a simpler alignment or none is returned.
    """
    params, log = resolve(preset), open_log(backend)
    names = "the reference", "the source"
    reference, source = take_frames((reference, source), names, log, through_host=wrap)
    check_same_size([check_image(*pair).shape for pair in zip((reference, source), names, strict=True)], names)
    seam = Seam.of(reference, wrap=wrap)
    first, second = (
        Picture(seam.opened(as_rgb(image)), params.working_megapixels, log.device) for image in (reference, source)
    )
    flow, matches = estimate(first, second, params, log, names[1])
    with log.stage("propagate"):
        dense, matches = as_full_size(flow, first.shape), seam.inside(matches, reference.shape[1])
    _warn(log)
    flow_confidence = FlowConfidence.of(flow, first, second, seam)
    dense = deliver(seam.closed(log.finish(dense, on_device=log.returns_on_device and not wrap)), log)
    return with_confidence(Registration(dense, matches, log.timings), flow_confidence.confidence)


def warp(source: Array, flow: Array, *, backend: str = "cpu", wrap: bool = False) -> Array:
    """Resample `source` bicubically along `flow`, into the reference's geometry.

    Parameters
    ----------
    source : (H, W, 3) or (H, W) ndarray
    flow : (H, W, 2) ndarray
        As `register` returns it. Where it points outside the frame, the nearest edge is used.
    backend : str
        With "cuda", either may be an array on a GPU. The result is then returned there.
    wrap : bool
        Whether the frame is 360 degrees wide, so that what lies past one side is read from the other.
    """
    log = open_log(backend)
    (source,) = take_frames([source], ["the source"], log, through_host=wrap)
    shape = check_image(source, "the source").shape
    flow = check_flow(take_flow(flow, shape, "the flow", log, through_host=wrap), shape, "the flow")
    seam = Seam(min(int(np.abs(flow[..., 0]).max()), flow.shape[1]) + 3 if wrap else 0)
    frame, flow = (to_device(seam.opened(array), log.device) for array in (as_rgb(source), flow))
    warped = log.finish(warp_rgb(frame, flow), on_device=device_of(source) is not None)
    return deliver(from_rgb(seam.cropped(warped), shape, source.dtype), log)


def fuse(
    images: Iterable[Array],
    *,
    preset: str | Params = DEFAULT_PRESET,
    reference: int | None = None,
    backend: str = "cpu",
    wrap: bool = False,
    align: bool | Align = True,
) -> Fusion:
    """Align an exposure bracket and fuse it into one picture.

    Parameters
    ----------
    images : two or more (H, W, 3) or (H, W) ndarrays
        In any order. If their dtypes differ, the picture has the widest.
    preset : str or Params
    reference : int, optional
        The frame whose viewpoint and poses to keep. By default the preset chooses.
    backend : str
        With "cuda", the images may be arrays on a GPU. The picture is then returned there.
    wrap : bool
        Whether the frames are 360 degrees wide, and so are aligned and blended across their left and right edges.
    align : bool or function
        False skips registration, for frames from a tripod or aligned already. What moved is still deghosted.
        A function ``(reference, source) -> flow`` takes its place. It gets two of the `images`, and returns an
        (H, W, 2) flow as `register` does.
    """
    bracket, shape, dtype = _bracket(images, resolve(preset), reference, backend, wrap, align)
    image = fuse_bracket(bracket)
    _warn(bracket.log)
    return Fusion(deliver(from_rgb(image, shape, dtype), bracket.log), bracket.reference, bracket.log.timings)


def merge(
    images: Iterable[Array],
    *,
    stops: Iterable[float] | None = None,
    gamma: float | None = None,
    preset: str | Params = DEFAULT_PRESET,
    reference: int | None = None,
    backend: str = "cpu",
    wrap: bool = False,
    align: bool | Align = True,
) -> Radiance:
    """Align an exposure bracket and merge it into linear radiance, deghosted as in `fuse`.

    Parameters
    ----------
    images, preset, reference, backend, wrap, align
        As for `fuse`.
    stops : one number per frame, optional
        The exposures in stops, from any origin. By default they are estimated from the pixels.
    gamma : float, optional
        The power that makes the frames linear, 1 if they are. By default the camera's curve is recovered.
    """
    bracket, shape, _ = _bracket(images, resolve(preset), reference, backend, wrap, align)
    image, stops = merge_bracket(bracket, stops, gamma)
    _warn(bracket.log)
    image = deliver(from_rgb(image, shape, image.dtype), bracket.log)
    return Radiance(image, bracket.reference, tuple(stops), bracket.log.timings)


def meter(preview: Array, *, linear: bool = False) -> Metering:
    """Choose a two-frame bracket from a preview: expose to the right, then 2, 3 or 4 stops more.

    Parameters
    ----------
    preview : (H, W, 3) or (H, W) ndarray
    linear : bool
        Whether it is linear. If not, it is taken as sRGB.
    """
    return meter_preview(as_rgb(check_image(plain_array(preview), "the preview")), linear=linear)


def _bracket(
    images: Iterable[Array], params: Params, reference: int | None, backend: str, wrap: bool, align: bool | Align
) -> tuple[Bracket, tuple[int, ...], np.dtype[Any]]:
    """The checked bracket, and the shape and dtype of its picture."""
    if len(sides := getattr(images, "shape", ())) == 2 or tuple(sides[2:]) == (3,):
        raise InputError("a bracket is a list of two or more frames, not a single image")
    images = list(images)
    if len(images) < 2:
        raise InputError(f"a bracket needs two or more frames, not {len(images)}")
    names = [f"frame {index}" for index in range(len(images))]
    log, given = open_log(backend), images
    images = take_frames(given, names, log, through_host=wrap)
    check_same_size([check_image(*pair).shape for pair in zip(images, names, strict=True)], names)
    dtype = widest(image.dtype for image in images)
    shape = max((image.shape for image in images), key=lambda shape: shape[2:])
    frames = [as_rgb(image, dtype) for image in images]
    grey = shape[2:] != (3,)
    how = _by_number(align, given, shape, log) if callable(align) else align
    return prepare_bracket(frames, names, params, reference, log, grey=grey, wrap=wrap, align=how), shape, dtype


def _by_number(align: Align, images: list[Array], shape: tuple[int, ...], log: RunLog) -> FlowFinder:
    def find(reference: int, source: int) -> Array:
        flow, name = align(images[reference], images[source]), f"the flow that align returned for frame {source}"
        return check_flow(take_flow(flow, shape, name, RunLog(log.device), through_host=True), shape, name)

    return find
