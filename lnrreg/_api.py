"""The public functions check their arguments, convert them for the kernels, and call the drivers in `_core`."""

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

# A caller's own registration takes the reference and a source, and returns the (H, W, 2) flow between them.
Align = Callable[[Array, Array], Array]


def open_log(backend: str) -> RunLog:
    """Return a new `RunLog` for the named back end. With "cuda", this opens the GPU."""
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
    """Check `reference` and `align`, and return the `Bracket` of some RGB `frames` of one size and dtype.

    The library and the command both enter the core through this function. `names` are what messages call the frames,
    and `grey` says that the frames were grey before they were converted to RGB.
    """
    if reference is not None:
        if not isinstance(reference, numbers.Integral) or not -len(frames) <= reference < len(frames):
            raise InputError(f"reference is {reference!r}; expected an index from 0 to {len(frames) - 1}")
        reference = int(reference) % len(frames)
    if not callable(align) and not isinstance(align, bool | np.bool_):
        raise InputError(f"align is {align!r}; expected True, False or a function (reference, source) -> flow")
    # No pixel of a grey frame has any saturation, so that weight would cancel those of contrast and exposure.
    if grey:
        params = params.replace(saturation_weight=0.0)
    return Bracket(frames, names, params, log, reference, wrap=wrap, align=align)


def _warn(log: RunLog) -> None:
    """Issue the log's messages as warnings that point at the caller of the public function."""
    for message in log.warnings:
        warnings.warn(message, RegistrationWarning, stacklevel=3)


def register(
    reference: Array, source: Array, *, preset: str | Params = DEFAULT_PRESET, backend: str = "cpu", wrap: bool = False
) -> Registration:
    """Return the dense flow that says where each pixel of `reference` lies in `source`, whatever their exposures.

    Parameters
    ----------
    reference, source : (H, W, 3) or (H, W) ndarray
        RGB or grey frames of one size, as uint8, uint16, or float in [0, 1]. They are not modified. The mask of a
        masked array is ignored.
    preset : {"balanced", "quality", "paper"} or Params, default "balanced"
        The method and its parameters. "quality" is slower and matches at a higher resolution, and "paper" is the method
        of Gallo et al. (2015) as it was published.
    backend : {"cpu", "cuda"}, default "cpu"
        Where to compute. With "cuda", the frames may be arrays on a GPU, such as CuPy's or PyTorch's. The flow is then
        returned there.
    wrap : bool, default False
        Whether the frames are 360 degrees wide. The flow may then point past one side of the frame, to the other.

    Returns
    -------
    Registration
        The flow, the confidence in it, the sparse matches that it was interpolated from, and the time of each stage.

    Raises
    ------
    InputError
        If a frame has an unsupported shape, dtype or range, if the sizes differ, or if an option is invalid.
    BackendError
        If the CUDA back end cannot run here, or runs out of memory.

    Warns
    -----
    RegistrationWarning
        If too little could be matched, so that a simpler alignment or a flow of zero is returned.

    See Also
    --------
    warp : Apply the flow to the source.

    Examples
    --------
    The source is brighter than the reference, and shows the scene 3 pixels further to the right.

    >>> import numpy as np
    >>> import lnrreg
    >>> scene = np.random.default_rng(0).random((24, 32, 3)).repeat(8, axis=0).repeat(8, axis=1)
    >>> reference, source = 0.5 * scene, np.roll(scene, 3, axis=1)
    >>> flow = lnrreg.register(reference, source).flow
    >>> flow.shape
    (192, 256, 2)
    >>> [round(shift) for shift in flow[100, 100].tolist()]
    [3, 0]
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
    """Return `source` resampled bicubically along `flow`, so that it is aligned with the reference.

    Parameters
    ----------
    source : (H, W, 3) or (H, W) ndarray
        An RGB or grey frame, as uint8, uint16, or float in [0, 1]. The mask of a masked array is ignored, here and in
        `flow`.
    flow : (H, W, 2) ndarray
        The displacement (dx, dy) of each pixel, in pixels, as `register` returns it. Where it points outside the frame,
        the nearest edge is used.
    backend : {"cpu", "cuda"}, default "cpu"
        Where to compute. With "cuda", either array may be on a GPU. The result is then returned there.
    wrap : bool, default False
        Whether the frame is 360 degrees wide, so that what lies past one side is read from the other.

    Returns
    -------
    ndarray
        An image with the shape and dtype of `source`, whose pixel ``[y, x]`` is ``source[y + dy, x + dx]``.

    Raises
    ------
    InputError
        If the source has an unsupported shape, dtype or range, if the flow has another size or is not finite, or if the
        back end is unknown.
    BackendError
        If the CUDA back end cannot run here, or runs out of memory.

    Examples
    --------
    >>> import numpy as np
    >>> import lnrreg
    >>> source = np.array([[10, 20, 30, 40]], np.uint8)
    >>> flow = np.zeros((1, 4, 2))
    >>> flow[..., 0] = 1
    >>> lnrreg.warp(source, flow)
    array([[20, 30, 40, 40]], dtype=uint8)
    """
    log = open_log(backend)
    (source,) = take_frames([source], ["the source"], log, through_host=wrap)
    shape = check_image(source, "the source").shape
    flow = check_flow(take_flow(flow, shape, "the flow", log, through_host=wrap), shape, "the flow")
    # A frame that wraps is padded by the longest horizontal flow, and by 3 pixels for the bicubic kernel.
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
    """Align an exposure bracket, remove its ghosts, and fuse it into one picture for display.

    Parameters
    ----------
    images : iterable of (H, W, 3) or (H, W) ndarray
        Two or more RGB or grey frames of one size, in any order, as uint8, uint16, or float in [0, 1]. They should be
        gamma-encoded, as cameras write them. They are not modified. The mask of a masked array is ignored.
    preset : {"balanced", "quality", "paper"} or Params, default "balanced"
        The method and its parameters, as for `register`. A `Params` also controls the look of the picture.
    reference : int, optional
        The index of the frame whose viewpoint and poses are kept. By default, "paper" takes the darkest frame, and the
        other presets choose by noise, clipping and blur.
    backend : {"cpu", "cuda"}, default "cpu"
        Where to compute. With "cuda", the images may be arrays on a GPU. The picture is then returned there.
    wrap : bool, default False
        Whether the frames are 360 degrees wide, and so are aligned and blended across their left and right edges.
    align : bool or callable, default True
        False skips registration, for frames that come from a tripod or are aligned already. What moved is still
        deghosted. A function ``(reference, source) -> flow`` replaces the registration. It is given two of the
        `images`, and returns an (H, W, 2) flow like that of `register`.

    Returns
    -------
    Fusion
        The picture, the index of the reference, and the time of each stage. If the dtypes of the images differ, the
        picture has the widest.

    Raises
    ------
    InputError
        If there are fewer than two frames, if a frame has an unsupported shape, dtype or range, if the sizes differ, if
        an option is invalid, or if `align` returns an invalid flow.
    BackendError
        If the CUDA back end cannot run here, or runs out of memory.

    Warns
    -----
    RegistrationWarning
        If too little of a frame could be matched, or if it shows another scene. The message names the frame, and says
        so if it was left out.

    See Also
    --------
    merge : Combine the frames into linear radiance instead.

    Examples
    --------
    >>> import numpy as np
    >>> import lnrreg
    >>> scene = np.random.default_rng(0).random((24, 32, 3)).repeat(8, axis=0).repeat(8, axis=1)
    >>> frames = [0.5 * scene, np.roll(scene, 3, axis=1)]
    >>> lnrreg.fuse(frames).image.shape
    (192, 256, 3)

    Keep the viewpoint of the second frame, and ask for a brighter picture:

    >>> lnrreg.fuse(frames, reference=1, preset=lnrreg.Params(brightness=0.5)).reference
    1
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
    """Align an exposure bracket, remove its ghosts, and merge it into linear radiance.

    Parameters
    ----------
    images : iterable of (H, W, 3) or (H, W) ndarray
        Two or more RGB or grey frames of one size, in any order, as uint8, uint16, or float in [0, 1]. They are not
        modified. The mask of a masked array is ignored.
    stops : iterable of float, optional
        The exposure of each frame in stops, from any origin, and all within 40 stops of each other. By default the
        exposures are estimated from the pixels.
    gamma : float, optional
        The power that makes the frames linear, from 0.1 to 10. It is 1 if they are linear already. By default the
        camera's response curve is recovered from the frames.
    preset, reference, backend, wrap, align
        These are as for `fuse`. The preset "paper" does not deghost radiance.

    Returns
    -------
    Radiance
        The float32 radiance, the index of the reference, the exposures relative to it, and the time of each stage.

    Raises
    ------
    InputError
        If `stops` or `gamma` is invalid, or for any of the reasons that `fuse` lists.
    BackendError
        If the CUDA back end cannot run here, or runs out of memory.

    Warns
    -----
    RegistrationWarning
        If too little of a frame could be matched, or if it shows another scene, as in `fuse`.

    Examples
    --------
    The scene is up to four times as bright as the reference's white. The darker frame supplies what the reference
    clips.

    >>> import numpy as np
    >>> import lnrreg
    >>> light = 4 * np.random.default_rng(0).random((24, 32)).repeat(8, axis=0).repeat(8, axis=1) ** 3
    >>> frames = [light / 4, light.clip(0, 1)]
    >>> radiance = lnrreg.merge(frames, stops=[-2, 0], gamma=1, reference=1).image
    >>> round(float(radiance.max()))
    4
    """
    bracket, shape, _ = _bracket(images, resolve(preset), reference, backend, wrap, align)
    image, stops = merge_bracket(bracket, stops, gamma)
    _warn(bracket.log)
    image = deliver(from_rgb(image, shape, image.dtype), bracket.log)
    return Radiance(image, bracket.reference, tuple(stops), bracket.log.timings)


def meter(preview: Array, *, linear: bool = False) -> Metering:
    """Return the two exposures with which to capture the scene that a preview shows.

    The short exposure is exposed to the right: it is as long as the highlights allow. The long one is 2, 3 or 4 stops
    longer, depending on how much of the short one will be underexposed (Gallo et al. 2015, section 2.1).

    Parameters
    ----------
    preview : (H, W, 3) or (H, W) ndarray
        An RGB or grey frame, as uint8, uint16, or float in [0, 1]. The mask of a masked array is ignored.
    linear : bool, default False
        Whether the preview is linear in light. If it is not, it is taken to be sRGB.

    Returns
    -------
    Metering
        The two exposures, in stops from the preview's.

    Raises
    ------
    InputError
        If the preview has an unsupported shape, dtype or range.

    Examples
    --------
    The highlights leave room for two more stops, and 40% of the scene is in deep shadow.

    >>> import numpy as np
    >>> import lnrreg
    >>> preview = np.full((100, 100), 0.225)
    >>> preview[:40] = 0.001
    >>> result = lnrreg.meter(preview, linear=True)
    >>> round(result.short, 1), round(result.long, 1)
    (2.0, 5.0)
    """
    return meter_preview(as_rgb(check_image(plain_array(preview), "the preview")), linear=linear)


def _bracket(
    images: Iterable[Array], params: Params, reference: int | None, backend: str, wrap: bool, align: bool | Align
) -> tuple[Bracket, tuple[int, ...], np.dtype[Any]]:
    """Check the arguments of `fuse` or `merge`, and return their `Bracket` and the shape and dtype of its picture."""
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
    # The picture is RGB if any frame is.
    shape = max((image.shape for image in images), key=lambda shape: shape[2:])
    frames = [as_rgb(image, dtype) for image in images]
    grey = shape[2:] != (3,)
    align_by = _as_flow_finder(align, given, shape, log) if callable(align) else align
    return prepare_bracket(frames, names, params, reference, log, grey=grey, wrap=wrap, align=align_by), shape, dtype


def _as_flow_finder(align: Align, images: list[Array], shape: tuple[int, ...], log: RunLog) -> FlowFinder:
    """Return a function that takes two frame numbers, calls `align` on those `images`, and checks its flow."""

    def find(reference: int, source: int) -> Array:
        flow, name = align(images[reference], images[source]), f"the flow that align returned for frame {source}"
        return check_flow(take_flow(flow, shape, name, RunLog(log.device), through_host=True), shape, name)

    return find
