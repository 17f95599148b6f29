"""The GPU against the CPU. Pytest runs this module in the simulator, and by itself where there is a device."""

import os
import random
import sys
import threading

import numpy as np
import pytest
from helpers import remap, shoot, texture

import lnrreg
from lnrreg._core.comparison import describe, features, network
from lnrreg._core.deghosting import compose, moments, ssim
from lnrreg._core.deghosting.transfer import estimate_transfer
from lnrreg._core.frames import as_rgb
from lnrreg._core.fusion import blend, mertens
from lnrreg._core.fusion.look.finish import Mixture
from lnrreg._core.imaging import field, shrink, warp
from lnrreg._core.imaging.field import Field
from lnrreg._core.imaging.filters import blur, domain_transform, pyramid
from lnrreg._core.registration.paper import equalize, propagate
from lnrreg._core.runtime.memory import empty, to_host
from lnrreg.cuda import device, has_real_device, open_device
from lnrreg.cuda.registry import TWINS

REAL = has_real_device()
# Odd, and no multiple of a block.
H, W = (1943, 2591) if REAL else (11, 19)
SCENE = (1943, 2591) if REAL else (37, 45)


def run_block(manager, block, *arguments):
    """The simulator's own scheduler spins on the GIL at every barrier, which makes it ten times slower."""
    kernel = sys.modules[type(manager).__module__]
    places = list(np.ndindex(*manager._block_dim))
    threads = [kernel.BlockThread(lambda: manager._f(*arguments), manager, block, place, False) for place in places]
    barrier = threading.Barrier(len(threads), timeout=60)  # as on a GPU, all must arrive
    for thread in threads:
        thread.syncthreads = barrier.wait
        thread.start()
    for thread in threads:
        thread.join()
    for thread in threads:
        if thread.exception:
            raise thread.exception[0].with_traceback(thread.exception[1])


@pytest.fixture(autouse=True)
def _quick_simulator(monkeypatch):
    if not REAL:
        monkeypatch.setattr("numba.cuda.simulator.kernel.BlockManager.run", run_block)
        if hasattr(os, "sched_setaffinity"):  # its threads take turns anyway, and waking another core is slow
            os.sched_setaffinity(0, random.sample(sorted(os.sched_getaffinity(0)), 1))


def floats(*shape, seed=0):
    return np.random.default_rng(seed).random(shape, "f4")


def rgb(dtype="u1", seed=0):
    return np.array(as_rgb(texture((H, W), seed), np.dtype(dtype)))


def cells(count, cell, seed=0):
    return floats(count, -(-H // cell), -(-W // cell), seed=seed)


def in_place(function, index):
    return lambda *arguments: function(*arguments) or arguments[index]


def mixed(old, new, share, correction):
    result = empty(new, dtype=new.dtype)
    blend.mix(old, new, Field(share, 3), Field(correction, 3), result)
    return result


def finished(first, second, third, shares, fields):
    mixture = Mixture(first)
    mixture.add(second, Field(shares, 3))
    return mixture.finish(third, Field(fields, 3), 0.5, 1.2, 0.5)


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
# Each case: a function, its arguments, and the greatest difference allowed.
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
    "propagate": lambda: (
        lambda guide: propagate.propagate(guide, POINTS, POINTS[::-1] / 2, np.diag([1.01, 1, 1]), 400, 4),
        [rgb()[..., 0].copy()],
        1e-2,
    ),
}


def prepared(array):
    return np.array(array, "f4" if array.dtype == float else array.dtype, order="C")


@pytest.fixture(scope="module")
def launched():
    kernels, original = set(), device.Gpu.launch
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            device.Gpu, "launch", lambda self, kernel, *rest: kernels.add(kernel) or original(self, kernel, *rest)
        )
        yield kernels


@pytest.mark.parametrize("name", CASES)
def test_kernel(name, launched):
    function, arguments, tolerance = CASES[name]()
    gpu = open_device()
    result = to_host(function(*(gpu.upload(prepared(array)) for array in arguments)))
    expected = function(*map(prepared, arguments))
    assert result.dtype == expected.dtype
    np.testing.assert_allclose(result.astype(float), expected, atol=tolerance, rtol=0)


def test_kernel_cases_reach_every_twin(launched):
    assert set(TWINS) <= launched


def small_bracket(count):
    """A shift, and in the last frame a subject that the others lack."""
    scene = texture(SCENE)
    views = [remap(scene, np.array([1.6, -1.3], "f4") * step) for step in range(count)]
    views[-1][8:17, 10:20] = 230
    return [shoot(view, stops, noise=0.3) for view, stops in zip(views, (-1.5, 0, -3), strict=False)]


def fitted(preset):
    """In the simulator the frames are tiny, so the paper's patches and tiles must be too."""
    params = lnrreg.PRESETS[preset]
    return params if REAL or preset != "paper" else params.replace(patch=9, quadrant=3, min_tile=4, search_radius=4)


@pytest.mark.parametrize("preset", list(lnrreg.PRESETS))
def test_whole_register(preset):
    frames = small_bracket(2)
    cpu, gpu = (lnrreg.register(*frames, preset=fitted(preset), backend=backend) for backend in ("cpu", "cuda"))
    assert gpu.matches.kept.sum() >= 16
    np.testing.assert_allclose(np.median(gpu.flow, axis=(0, 1)), [-1.6, 1.3], atol=0.3)
    np.testing.assert_allclose(gpu.flow, cpu.flow, atol=0.01)
    assert "transfer" in gpu.timings


def assert_alike(first, second):
    difference = abs(first.astype(float) - second)
    assert difference.mean() < 0.1
    assert np.quantile(difference, 0.999) <= 2


@pytest.mark.parametrize("preset", list(lnrreg.PRESETS))
def test_whole_fuse(preset, monkeypatch):
    frames, moves = small_bracket(3 if preset == "quality" else 2), []
    for name in ("upload", "download"):
        original = getattr(device.Gpu, name)
        monkeypatch.setattr(
            device.Gpu,
            name,
            lambda self, array, name=name, move=original: moves.append((name, array.shape)) or move(self, array),
        )
    cpu, gpu = (lnrreg.fuse(frames, preset=fitted(preset), reference=0, backend=backend) for backend in ("cpu", "cuda"))
    assert_alike(gpu.image, cpu.image)
    assert [name for name, shape in moves if shape[:2] == SCENE] == ["upload"] * len(frames) + ["download"]


def test_whole_merge_of_the_stages_mixed():
    """Paths that no preset takes: a homography's flow, thinned for deghosting, into radiance."""
    frames, params = small_bracket(2), fitted("paper").replace(propagation="homography", deghosting="mend")
    cpu, gpu = (lnrreg.merge(frames, preset=params, backend=backend).image for backend in ("cpu", "cuda"))
    assert_alike(255 * gpu**0.45, 255 * cpu**0.45)
