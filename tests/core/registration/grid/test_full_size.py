"""These tests cover the last step, which matches a few patches at full size."""

import cv2
import numpy as np
import pytest
from helpers import grid, remap, shoot, texture

import lnrreg
from lnrreg._core.registration.grid.refinement.patch_places import is_taken, place_patches
from lnrreg._core.registration.grid.refinement.subpixel import Pair, measure_shift, scratch_for_shifts
from lnrreg._core.runtime.jit import kernel

SHRUNK = lnrreg.Params(working_megapixels=0.05, area_per_patch=500)


def waves(points):
    rng = np.random.default_rng(0)
    light = np.sin(points @ rng.uniform(-0.9, 0.9, (2, 12)) + rng.uniform(0, 7, 12)).mean(axis=2) / 2 + 0.5
    return light[..., None].repeat(3, axis=2).astype("f4")


@kernel
def moments(pair, dy, dx):
    return measure_shift(pair, 10, 12, dy, dx, scratch_for_shifts())


@pytest.mark.parametrize("shift", [(0, 0), (0.3, -0.45), (3.5, 1.2)])
@pytest.mark.parametrize("gain", [1, 0.3, 2])
def test_one_step_finds_a_sub_pixel_shift_whatever_the_gain_and_the_clipping(shift, gain):
    reference, source = waves(grid((40, 40)) + shift), np.minimum(gain * waves(grid((40, 40))), 1)
    ceilings = np.array([[min(1 / gain, 1)] * 3, [min(gain, 1)] * 3], "f4")
    dx, dy = map(round, shift)
    xx, xy, yy, *pull, _, _ = moments(Pair(reference, source, ceilings, np.float32(255)), dy, dx)
    np.testing.assert_allclose(np.linalg.solve([[xx, xy], [xy, yy]], pull), np.subtract(shift, (dx, dy)), atol=0.05)


@kernel
def taken(places):
    return np.array([[is_taken(places, i, j) for j in range(30)] for i in range(20)])


def test_patches_lie_on_the_steepest_pixels_and_are_few_yet_everywhere():
    plane = np.random.default_rng(0).integers(0, 60, (100, 150)).astype("f4")
    plane[:, 75:] *= 4
    places, steepness = place_patches(plane, 5), np.zeros_like(plane)
    steepness[1:-1, 1:-1] = 2 * sum(map(abs, np.gradient(plane)))[1:-1, 1:-1]
    np.testing.assert_array_equal(places.gradients, steepness.reshape(20, 5, 30, 5).max(axis=(1, 3)))
    np.testing.assert_array_equal(steepness[places.pixels[..., 0], places.pixels[..., 1]], places.gradients)
    chosen = taken(places)
    assert 0.05 < chosen[:, :14].mean() < chosen[:, 16:].mean() / 2
    assert chosen.mean() < 0.3


@pytest.mark.parametrize("dtype", ["u1", "f4"])
def test_refinement_recovers_motion_that_is_too_fine_for_the_working_size(dtype):
    scene, points = cv2.GaussianBlur(texture((900, 1200)), (0, 0), 1), grid((900, 1200))
    truth = (0.6 * np.sin(points[..., ::-1] / 30) + [4.3, -2.6]).astype("f4")
    frames = shoot(remap(scene, truth), -1.5), shoot(scene, 0.5, 1)
    frames = frames if dtype == "u1" else [frame.astype("f4") / 255 for frame in frames]
    with_it, without = (
        np.median(np.linalg.norm(lnrreg.register(*frames, preset=params).flow - truth, axis=2))
        for params in (SHRUNK, SHRUNK.replace(full_size_patches=0))
    )
    assert with_it < min(0.2, without / 2)


@pytest.mark.parametrize("stops", [(-6, -3), (2, -2)])
def test_noise_and_a_clipped_sky_bend_no_horizon(stops):
    scene = cv2.GaussianBlur(texture((900, 1200)), (0, 0), 1) // 2
    scene[:300] = 250
    scene = cv2.GaussianBlur(scene, (0, 0), 1)
    frames = shoot(remap(scene, np.array([4.3, -2.6], "f4")), stops[0]), shoot(scene, stops[1], 1)
    with_it, without = (lnrreg.register(*frames, preset=SHRUNK.replace(full_size_patches=n)).flow for n in (9000, 0))
    errors = [np.linalg.norm(flow - [4.3, -2.6], axis=2)[20:-20, 20:-20].max() for flow in (with_it, without)]
    assert errors[0] < errors[1] + 0.1


@pytest.mark.parametrize("seed", range(4))
def test_exact_ramps_and_edges_leave_the_flow_finite(seed):
    rng, points = np.random.default_rng(seed), grid((600, 800))
    scene = np.repeat((points @ rng.normal(0, 0.02, 2) % 1)[..., None], 3, axis=2).astype("f4")
    scene[:200] = texture((200, 800)) / 255
    assert np.isfinite(lnrreg.register(scene, np.roll(scene, seed, axis=1), preset=SHRUNK).flow).all()
