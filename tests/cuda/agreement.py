"""Compares the GPU's results with the CPU's.

`test_executed` runs this module behind the fake driver, and `test_on_device` runs it where there is a real GPU.
"""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
from calls import frames_of, rare_calls, usual_calls
from helpers import texture

import lnrreg
from lnrreg._core.comparison import describe, features, network
from lnrreg._core.deghosting import compose, moments, ssim
from lnrreg._core.deghosting.transfer import estimate_transfer
from lnrreg._core.frames import as_rgb, white_of
from lnrreg._core.fusion import blend, mertens
from lnrreg._core.fusion.look.clipping import ToneRelation
from lnrreg._core.fusion.look.finish import Controls, Mixture
from lnrreg._core.imaging import field, shrink, warp
from lnrreg._core.imaging.field import Field
from lnrreg._core.imaging.filters import blur, domain_transform, pyramid
from lnrreg._core.imaging.resample import pull, resample
from lnrreg._core.imaging.tone import common_curves
from lnrreg._core.registration.grid.refinement.patch_places import place_patches
from lnrreg._core.registration.grid.tears import revert_patches
from lnrreg._core.registration.median import median
from lnrreg._core.registration.paper import equalize, propagate
from lnrreg._core.runtime.memory import empty, to_host
from lnrreg.cuda import open_device
from lnrreg.cuda.library import cuda

REAL = "fake_plugin" not in sys.modules
# The sides are odd, and span several blocks of threads without being a multiple of one.
H, W = (1943, 2591) if REAL else (43, 75)


def floats(*shape, seed=0):
    return np.random.default_rng(seed).random(shape, "f4")


def rgb(dtype="u1", seed=0):
    return np.array(as_rgb(texture((H, W), seed), np.dtype(dtype)))


def cells(count, cell, seed=0):
    return floats(count, -(-H // cell), -(-W // cell), seed=seed)


def in_place(function, index):
    """Return a function that calls `function`, and returns the argument at `index`, which that has changed."""
    return lambda *arguments: function(*arguments) or arguments[index]


def mixed(old, new, share, correction):
    result = empty(new, dtype=new.dtype)
    blend.mix(old, new, Field(share, 3), Field(correction, 3), result)
    return result


def finished(first, second, third, shares, fields):
    mixture = Mixture(first)
    mixture.add(second, Field(shares, 3), Controls(relation := ToneRelation(np.float32(2), np.float32(1.5)), True))
    mixture.add(third, Field(fields, 3), Controls(relation, False, *np.array([1.4, 1.2, 0.5], "f4")))
    return mixture.picture


def transfer_for(anchor, darker):
    return estimate_transfer(
        anchor, anchor, (np.array([0, 0.5, 1]), np.array([0, 0.3, 0.6] if darker else [0, 0.9, 1]))
    )._replace(shoulder=np.array([[0.25, 10, 0.05]] * 3, "f4"))


def measured(anchor, frame):
    parts = [moments.measure_moments(anchor, frame, transfer_for(anchor, darker), 3) for darker in (True, False)]
    return np.concatenate([to_host(planes) for part in parts for planes in part if planes.size])


def composed(anchor, frame, *planes):
    compose.compose(anchor, frame, transfer_for(anchor, darker=True), compose.Coefficients(*planes), 4)
    return frame


def described(dark, bright):
    return describe.describe(dark, bright, features.transfer_tables([(np.array([0, 0.4]), np.array([0, 1]))] * 3))


POINTS = np.array([[2, 3], [15, 8]], "f4")
# Each case returns a function, its arguments, and the greatest difference that is allowed between the back ends.
CASES = {
    "blur": lambda: (lambda planes: blur.blur(planes, 0.3), [floats(2, H, W)], 1e-6),
    "reduce": lambda: (pyramid.reduce, [floats(2, H, W)], 1e-6),
    "reduce to a pixel": lambda: (pyramid.reduce, [floats(1, 1, 2)], 1e-6),
    "expand": lambda: (lambda coarse: pyramid.expand(coarse, (2, H, W)), [cells(2, 2)], 1e-6),
    "band": lambda: (
        in_place(pyramid.add_band, 3),
        [floats(2, H, W), cells(2, 2), floats(1, H, W, seed=1), floats(2, H, W, seed=2)],
        1e-6,
    ),
    "quality_weight": lambda: (
        lambda planes: mertens.quality_weight(planes, (1, 0.5, 0), 0.01),
        [floats(3, H, W)],
        1e-5,
    ),
    "ssim": lambda: (ssim.ssim_map, [rgb()[..., 0].copy(), rgb(seed=1)[..., 1].copy()], 1e-3),
    "planes": lambda: (lambda image: mertens.from_planes(mertens.to_planes(image), np.dtype("u1")), [rgb("u2")], 0),
    "equalize": lambda: (lambda image: equalize.grey(image, equalize=True), [rgb()], 2),
    "shrink": lambda: (lambda image: shrink.shrink(image, 3), [rgb()], 1e-6),
    "enlarge": lambda: (lambda planes: field.as_full_size(Field(planes, 3), (H, W)), [cells(2, 3)], 1e-6),
    "warp": lambda: (warp.warp_rgb, [rgb("u2"), 9 * floats(H, W, 2) - 4], 1),
    "warp by a field": lambda: (
        lambda image, planes: warp.warp_rgb(image, Field(planes, 2)),
        [rgb("f4"), 9 * cells(2, 2) - 4],
        1e-4,
    ),
    "warp by a smooth field": lambda: (
        lambda image, planes: warp.warp_rgb(image, Field(planes, 9)),
        [rgb("f4"), cells(2, 9) / 8 + 0.3],
        1e-5,
    ),
    "mix": lambda: (mixed, [rgb(), rgb(seed=1), cells(1, 3), cells(3, 3) - 0.5], 1),
    "finish": lambda: (finished, [*(rgb(seed=seed) for seed in range(3)), cells(2, 3), cells(4, 3, 1) / 2], 2),
    "convolve": lambda: (
        lambda source, coarser: network.convolve(source, floats(3, 3, 16, 32) - 0.5, floats(32), 2, coarser),
        [floats(H // 2, W // 2, 16), floats(-(-(H // 2) // 4), -(-(W // 2) // 4), 32)],
        1e-4,
    ),
    "describe": lambda: (described, [floats(3, H, W) / 2, floats(3, H, W, seed=1)], 1e-3),
    "read out": lambda: (lambda source: network.forward(source, network.read_weights()), [floats(2, 3, 16)], 1e-3),
    "moments": lambda: (measured, [rgb(), rgb(seed=1)], 1e-5),
    "compose": lambda: (composed, [rgb(), rgb(seed=1), cells(3, 4) / 2, cells(3, 4, 1) / 9, cells(4, 4, 2) / 3], 1),
    "domain transform": lambda: (
        in_place(lambda values, edges: domain_transform.smooth(values, edges, 9, 0.1, 2), 0),
        [floats(H, W, 4), (99 * floats(2, H, W)).astype("u1")],
        1e-5,
    ),
    "domain transform of one pixel": lambda: (
        in_place(lambda values, edges: domain_transform.smooth(values, edges, 9, 0.1, 1), 0),
        [floats(2, 1, 1, 4), np.zeros((2, 1, 1), "u1")],
        0,
    ),
    "resample": lambda: (lambda planes: resample(planes, (H, W), 0.4, -0.7, 2), [cells(2, 3)], 1e-6),
    "pull": lambda: (pull, [floats(3, H, W), 9 * floats(2, H, W) - 4], 1e-3),
    "median of 3": lambda: (lambda planes: median(planes, 1), [floats(2, H, W)], 0),
    "median of 5": lambda: (lambda planes: median(planes, 2), [floats(2, H, W)], 0),
    "tone curves": lambda: (common_curves, [floats(2, 3, 999) ** [[[1]], [[3]]]], 1e-4),
    "places of patches": lambda: (lambda plane: place_patches(plane, 4).pixels, [np.rint(9 * floats(H, W))], 0),
    # At this density patches are long and winding. Sixteenths are exact in the GPU's fixed point.
    "connected patches": lambda: (
        in_place(lambda departs, differing, *flows: revert_patches(departs, differing, 30, *flows), 3),
        [floats(H, W) < 0.58, np.rint(16 * floats(H, W, seed=1)) / 16, floats(2, H, W), floats(2, H, W, seed=1)],
        0,
    ),
    "propagate": lambda: (
        lambda guide: propagate.propagate(guide, POINTS, POINTS[::-1] / 2, np.diag([1.01, 1, 1]), 400, 4),
        [rgb()[..., 0].copy()],
        1e-2,
    ),
}


def prepared(array):
    """Return a C-contiguous copy of `array`, with float64 converted to float32."""
    return np.array(array, "f4" if array.dtype == float else array.dtype, order="C")


@pytest.mark.parametrize("name", CASES)
def test_a_kernel_agrees_with_the_cpu(name):
    function, arguments, tolerance = CASES[name]()
    gpu = open_device()
    result = to_host(function(*(gpu.upload(prepared(array)) for array in arguments)))
    expected = function(*map(prepared, arguments))
    assert result.dtype == expected.dtype
    np.testing.assert_allclose(result.astype(float), expected, atol=tolerance, rtol=0)


def assert_alike(ours, expected):
    """Assert that flows agree within 0.05 px at 99% of the pixels, and pictures within one level of 255 at 99.9%."""
    if isinstance(expected, lnrreg.Registration):
        assert np.quantile(np.linalg.norm(ours.flow - expected.flow, axis=2), 0.99) <= 0.05
        assert ours.matches.kept.sum() == pytest.approx(expected.matches.kept.sum(), rel=0.01)
        return
    images = [getattr(result, "image", result) for result in (ours, expected)]
    assert (images[0].dtype, images[0].shape) == (images[1].dtype, images[1].shape)
    power = 0.45 if isinstance(expected, lnrreg.Radiance) else 1
    first, second = (255 * (image / white_of(image.dtype)) ** power for image in images)
    assert np.quantile(abs(first - second), 0.999) <= 1.001


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
def test_the_public_functions_agree_with_the_cpu(dtype):
    frames = frames_of(dtype, (H, W)) if REAL else frames_of(dtype)
    for name, call in (*usual_calls(frames), *(rare_calls(frames) if dtype == "u1" else ())):
        print(name)
        assert_alike(call(backend="cuda"), call())


@pytest.mark.filterwarnings("ignore::lnrreg.RegistrationWarning")
@pytest.mark.parametrize("shape", [(1, 1), (2, 50), (13, 12), (33, 17)])
@pytest.mark.parametrize("preset", ["balanced", "paper"])
def test_tiny_frames_fuse_as_on_the_cpu(preset, shape):
    frames = [frame[: shape[0], : shape[1]] for frame in frames_of("u1")[:2]]
    assert_alike(lnrreg.fuse(frames, preset=preset, backend="cuda"), lnrreg.fuse(frames, preset=preset))


def small_pair(dtype="u1"):
    return frames_of(dtype, (50, 64))[:2]


def test_every_stage_is_timed_and_so_are_the_transfers():
    cpu, gpu = (lnrreg.fuse(small_pair(), backend=backend).timings for backend in ("cpu", "cuda"))
    assert set(gpu) == {*cpu, "transfer"}
    assert min(gpu.values()) > 0


def on_device(array):
    """Return an array of Numba's that has the strides of a NumPy view, whatever they are."""
    base = array if array.base is None else array.base
    memory = cuda.to_device(base)
    address = memory.__cuda_array_interface__["data"][0] + array.ctypes.data - base.ctypes.data
    described = {"version": 2, "shape": array.shape, "typestr": array.dtype.str, "strides": array.strides}
    return SimpleNamespace(memory=memory, __cuda_array_interface__=described | {"data": (address, False)})


def fetched(result):
    return cuda.as_cuda_array(result).copy_to_host()


FORMS = {
    "packed": lambda frame: frame.copy(),
    "planes first": lambda frame: frame.transpose(2, 0, 1).copy().transpose(1, 2, 0),
    "BGR, flipped": lambda frame: frame[::-1, :, ::-1].copy()[::-1, :, ::-1],
    "overshooting floats": lambda frame: frame * np.float32(1.2 / 255) - np.float32(0.1),
    "half floats": lambda frame: (frame / 255).astype("f2"),
    "grey": lambda frame: frame[..., 1].copy(),
}


@pytest.mark.parametrize("form", FORMS)
def test_frames_on_the_device_give_the_same_picture_there(form):
    frames = list(map(FORMS[form], small_pair()))
    result = lnrreg.fuse(list(map(on_device, frames)), backend="cuda").image
    np.testing.assert_array_equal(fetched(result), lnrreg.fuse(frames, backend="cuda").image, strict=True)


@pytest.mark.parametrize("wrap", [False, True])
def test_results_on_the_device_can_be_passed_on(wrap):
    frames, options = small_pair(), {"backend": "cuda", "wrap": wrap}
    given, expected = [cuda.to_device(frame) for frame in frames], lnrreg.register(*frames, **options)
    result = lnrreg.register(*given, **options)
    np.testing.assert_array_equal(result.flow.copy_to_host(), expected.flow)
    np.testing.assert_array_equal(result.confidence, expected.confidence)
    for source in (given[1], frames[1]):
        warped = lnrreg.warp(source, result.flow, **options)
        np.testing.assert_array_equal(fetched(warped), lnrreg.warp(frames[1], expected.flow, **options))
    merged = lnrreg.merge(given, reference=0, align=lambda *_: result.flow, **options).image
    np.testing.assert_array_equal(
        fetched(merged), lnrreg.merge(frames, reference=0, align=lambda *_: expected.flow, **options).image
    )
    np.testing.assert_array_equal([frame.copy_to_host() for frame in given], frames)


@pytest.mark.parametrize(("value", "message"), [(np.nan, "holds NaN"), (255, "spans .* to 255")])
def test_bad_floats_on_the_device_are_refused(value, message):
    frames = small_pair("f4")
    frames[1][7, 9, 2] = value
    with pytest.raises(lnrreg.InputError, match=f"frame 1 {message}"):
        lnrreg.fuse([cuda.to_device(frame) for frame in frames], backend="cuda")
