"""These tests compare the grid's kernels with slow, obvious versions of them."""

import cv2
import numpy as np
import pytest
from helpers import bilinear, grid, planes_of, remap, texture
from scipy import ndimage

from lnrreg import Params
from lnrreg._core.imaging.ranking import ranked
from lnrreg._core.imaging.resample import resample
from lnrreg._core.registration.grid import propagate
from lnrreg._core.registration.grid.camera import motion as camera_motion
from lnrreg._core.registration.grid.camera.model import MOVED, Placement, shifted
from lnrreg._core.registration.grid.camera.motion import Camera
from lnrreg._core.registration.grid.camera.rigidity import compare_with_camera, rigidity
from lnrreg._core.registration.grid.level import Level, MatchedLevel, Measurements, to_blocks
from lnrreg._core.registration.grid.local_motion import revert_without_gain
from lnrreg._core.registration.grid.matching import match
from lnrreg._core.registration.grid.matching.first_guess import first_guess
from lnrreg._core.registration.grid.matching.guesses import Guesses
from lnrreg._core.registration.grid.matching.statistics import summarize
from lnrreg._core.registration.grid.sharpen import sharpen
from lnrreg._core.registration.grid.weeding import voting
from lnrreg._core.registration.grid.weeding.weights import MatchWeights, weigh
from lnrreg._core.registration.median import median
from lnrreg._core.runtime.jit import kernel

PLACE = Placement.of((120, 160), 0, 4)
STATISTICS = np.array([1, 0.05, np.inf], "f4")
STILL = np.zeros(2, "f4"), (120, 160)


def level_pair(motion, shape=(48, 60)):
    scene = cv2.GaussianBlur(texture(shape).astype("f4"), (0, 0), 1)
    level = Level(planes_of(remap(scene, np.array(motion, "f4"))), np.ascontiguousarray(scene[..., 0]), 4)
    return level, resample(level.guide, level.nodes, 4, 1.5)


def starting_from(prior):
    return Guesses(prior, prior, np.zeros((0, 2), "f4"))


def test_the_measurements_of_a_node_are_weighted_patch_statistics():
    level, colours = level_pair((0, 0))
    prior = np.full((2, *level.nodes), 0.3, "f4")
    found = match.match(level, starting_from(prior), colours, Params(refinements=0, guesses=0), STATISTICS, 0)
    for i, j in [(3, 4), (6, 9)]:
        ys, xs = np.arange(8) + 4 * i - 2, np.arange(8) + 4 * j - 2
        bell = np.exp(-0.5 * ((np.arange(8) - 3.5) / 3.5) ** 2)
        distance = ((bilinear(level.guide, ys, xs) - colours[:, i, j, None, None]) ** 2).sum(axis=0)
        weights = np.outer(bell, bell) / (1 + distance / Params().patch_colour_sigma ** 2)
        template, down, across = bilinear([level.guide[0], *np.gradient(level.guide[0])], ys, xs)
        difference = bilinear([level.source], ys + 0.3, xs + 0.3)[0] - template
        moments = np.cov([x.ravel() for x in (difference, across, down, template)], aweights=weights.ravel(), ddof=0)
        expected = moments[[0, 1, 1, 2, 3], [0, 1, 2, 2, 3]]
        np.testing.assert_allclose(np.array(found[1:6])[:, i, j], expected, rtol=2e-3, atol=0.02)


def test_refinement_finds_a_sub_pixel_shift():
    level, colours = level_pair((0.6, -0.4))
    found = match.match(
        level, starting_from(np.zeros((2, *level.nodes), "f4")), colours, Params(refinements=5), STATISTICS, 0
    )
    np.testing.assert_allclose(np.median(found.flow, axis=(1, 2)), [0.6, -0.4], atol=0.05)


def test_match_weights_follow_the_structure_tensor_the_fit_and_occlusion():
    found = measured(np.zeros((2, 3, 8)))
    found.cost[:], found.xx[:], found.yy[:], found.variance[:] = 1, 50, 50, 500
    found.xx[1, 0], found.xy[1, 0], found.yy[1, 0] = 36, 48, 64  # an edge whose normal is (0.6, 0.8)
    found.xx[1, 1] = found.yy[1, 1] = 0.1  # nothing but noise
    found.cost[1, 2] = 400  # a bad fit
    found.flow[0, 1, 4], found.cost[1, 4] = 8, 3  # lands on (1, 6), which fits better
    weights = weigh(found, 4, STATISTICS, occlusion_check=True)
    np.testing.assert_allclose([weights.shape_xx[1, 0], weights.shape_xy[1, 0]], [0.36, 0.48], atol=0.01)
    assert (weights.match_weight[1] > 0.25).tolist() == [True, False, False, True, False, True, True, True]


def measured(flow):
    return Measurements(flow.astype("f4"), *np.zeros((7, *flow.shape[1:]), "f4"))


def random_weights(rng, shape):
    angle = rng.uniform(0, np.pi, shape)
    return MatchWeights(*np.array([0.5 + 0.4 * np.cos(angle), 0.4 * np.sin(angle), *rng.random((3, *shape))], "f4"))


def tensors(weights):
    return np.array([[weights[0], weights[1]], [weights[1], 1 - weights[0]]]).transpose(2, 3, 0, 1)


def test_the_vote_chooses_the_flow_of_least_residual():
    rng, shape = np.random.default_rng(0), (7, 19)
    found, prior = measured(rng.normal(0, 1, (2, *shape))), rng.normal(0, 1, (2, *shape)).astype("f4")
    weights, colours = random_weights(rng, shape), rng.normal(0, 10, (3, *shape)).astype("f4")
    winners = voting.vote(found, weights, colours, prior)
    for i, j in np.ndindex(shape):
        y, x = np.clip(voting.VOTERS + np.array([i, j]), 0, np.array(shape) - 1).T
        likeness = 1 / (1 + ((colours[:, y, x].T - colours[:, i, j]) ** 2).sum(axis=1) / voting._VOTE_COLOUR**2)
        candidates = np.vstack([prior[:, i, j], found.flow[:, y[:9], x[:9]].T])
        apart = candidates[:, None] - found.flow[:, y, x].T
        residual = np.sqrt(np.einsum("cva,vab,cvb->cv", apart, tensors(weights)[y, x], apart))
        scores = np.minimum(residual, voting._VOTE_RANGE) @ (likeness * weights.match_weight[y, x])
        scores += voting._PRIOR_VOTE * np.minimum(abs(candidates - candidates[0]).sum(axis=1), voting._VOTE_RANGE)
        np.testing.assert_array_equal(winners[:, i, j], candidates[scores.argmin()])


def fitted(flow, weights, final):
    return camera_motion.fit_camera(flow, weights, PLACE, shifted(*STILL), np.inf, final=final)


def test_the_cameras_fit_is_a_homography_that_ignores_a_subject():
    rng, points = np.random.default_rng(0), 4 * grid((30, 40))
    truth = planes_of(
        cv2.perspectiveTransform(points, np.array([[1.02, 0.05, 3], [-0.05, 1, -1], [3e-4, -2e-4, 1]])) - points
    )
    flow = truth.copy()
    flow[:, 5:15, 5:20] += 6
    camera = fitted(flow, random_weights(rng, (30, 40)), final=True)
    np.testing.assert_allclose(camera.flow, truth, atol=0.02)
    assert camera.model[MOVED]
    assert not fitted(truth / 200, random_weights(rng, (30, 40)), final=False).flow.any()


def test_the_cameras_fit_follows_a_rolling_shutter_and_a_lens_but_not_a_step_in_depth():
    rng, (x, y) = np.random.default_rng(0), planes_of(grid((30, 40)) - [19.5, 14.5]) / 20
    bent = np.array([3 + 1.5 * y**2 + x * (x * x + y * y), 1 - 1.5 * y**3 + y * (x * x + y * y)], "f4")
    camera = fitted(bent + rng.normal(0, 0.05, bent.shape).astype("f4"), random_weights(rng, (30, 40)), final=True)
    np.testing.assert_allclose(camera.flow, bent, atol=0.1)
    stepped = np.where(abs(x) < 0.4, 3.6, 3) * np.ones((2, 1, 1))
    assert not fitted(stepped.astype("f4"), random_weights(rng, (30, 40)), final=True).model[8:MOVED].any()


def test_the_cameras_fit_follows_a_faint_surround_and_not_a_textured_subject():
    subject = np.linalg.norm(grid((30, 40)) - [20, 15], axis=2) < 11
    flow, weights = np.where(subject, 7, 1) * np.ones((2, 1, 1)), random_weights(np.random.default_rng(0), (30, 40))
    weights.camera_weight[:] = np.where(subject, 1, 0.3)
    np.testing.assert_allclose(fitted(flow.astype("f4"), weights, final=True).flow, 1, atol=0.05)


@pytest.mark.parametrize(("camera_cost", "kept"), [(1, 0), (30, 9)])
def test_a_motion_is_kept_only_if_it_fits_better_than_the_cameras(camera_cost, kept):
    flow = np.zeros((2, 30, 40), "f4")
    flow[0, 10:20, 12:26] = 9
    found, weights = measured(flow), random_weights(np.random.default_rng(0), (30, 40))
    found.cost[:], found.prior_cost[:], found.camera_cost[:] = 1, 1, np.where(flow[0], camera_cost, -1)
    revert_without_gain(flow, np.zeros_like(flow), found, weights, STATISTICS, PLACE)
    np.testing.assert_allclose(flow[0, 10:20, 12:26], kept, atol=0.05)


@pytest.mark.parametrize("radius", [1, 2])
@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (23, 41)])
def test_the_median_equals_scipys_applied_down_and_then_across(radius, shape):
    expected = planes = np.random.default_rng(0).random((2, *shape), "f4")
    for size in ((1, 2 * radius + 1, 1), (1, 1, 2 * radius + 1)):
        expected = ndimage.median_filter(expected, size, mode="nearest")
    np.testing.assert_array_equal(median(planes, radius), expected)


@kernel
def rigidity_of(sums):
    return rigidity(sums)


@kernel
def value_at(values, rank):
    return ranked(values, rank)


@pytest.mark.parametrize("size", [1, 2, 77])
def test_ranked_is_the_sorted_values_at_that_rank(size):
    values = np.random.default_rng(0).choice([0, 1e-30, 0.3, 0.30001, 7, np.inf], size).astype("f4")
    assert [value_at(values, rank) for rank in range(size)] == np.sort(values).tolist()


def test_statistics_are_quantiles_of_the_costs():
    rng, found = np.random.default_rng(0), measured(np.zeros((2, 21, 41)))
    found.variance[:] = rng.uniform(1, 50, found.cost.shape)
    found.cost[:] = found.variance * rng.uniform(0.1, 0.4, found.cost.shape)
    found.cost[:2] = np.inf
    costs, variances = found.cost[2:], found.variance[2:]
    unexplained = np.quantile((costs / variances)[variances >= np.median(variances)], 0.5, method="higher")
    expected = 0.02 + np.median(costs), (unexplained - 0.12) / 0.2, np.sort(costs.ravel())[-87]
    np.testing.assert_allclose(summarize(found, np.ones(3, "f4"), 0.1), expected, rtol=1e-5)
    assert summarize(found, STATISTICS)[1:].tolist() == STATISTICS[1:].tolist()


def test_a_scene_is_rigid_unless_its_matches_or_much_of_its_area_leave_the_camera():
    rng, camera = np.random.default_rng(0), np.zeros((2, 30, 40), "f4")
    weights, foreground = random_weights(rng, (30, 40)), camera.copy()
    foreground[:, 20:], weights.match_weight[20:] = 9, 0
    flows = rng.normal(0, 0.05, camera.shape).astype("f4"), rng.normal(0, 0.6, camera.shape).astype("f4"), foreground
    assert [rigidity_of(compare_with_camera(flow, camera, weights)) for flow in flows] == [1, 0, 0]


def test_first_guess_finds_a_large_shift():
    scene = texture((200, 260))
    guess = first_guess(planes_of(remap(scene, np.array([40, -24], "f4"))) / 900, planes_of(scene) / 255)
    assert guess[0].tolist() == [40, -24]


def test_spread_solves_the_aperture_problem_and_keeps_an_edge_of_motion():
    rng, shape = np.random.default_rng(0), (20, 40)
    truth = np.zeros((2, *shape), "f4")
    truth[:, :, :20], truth[:, :, 20:] = [[[2]], [[1]]], [[[-3]], [[2]]]
    # Each node sees an edge, and is wrong along it.
    upright = rng.random(shape) < 0.5
    found = measured(truth + rng.normal(0, 1, truth.shape) * [~upright, upright])
    weights = MatchWeights(*np.array([upright, 0 * upright, np.full(shape, 4), *np.ones((2, *shape))], "f4"))
    camera, blank = Camera(shifted(np.ones(2, "f4"), shape), np.zeros_like(truth)), np.zeros((3, *shape), "f4")
    level = Level(np.zeros((3, 80, 160), "f4"), np.zeros((80, 160), "f4"), 4)
    matched = MatchedLevel(level, 0, blank, camera.flow, found, STATISTICS)
    flow = propagate.spread(matched, weights, truth, camera, Params(), final=True)
    np.testing.assert_allclose(flow, truth, atol=0.1)


def test_sharpen_moves_an_edge_of_motion_onto_the_edge_in_the_picture():
    source = texture((40, 64)).astype("f4")
    source[:, 35:] += 150
    truth = np.zeros((40, 64, 2), "f4")
    truth[:, 30:, 0] = 5
    level = Level(planes_of(remap(source, truth)), np.ascontiguousarray(source[..., 0]), 4)
    nodes = planes_of(truth[::4, ::4])
    dense = to_blocks(nodes, level, 1, 1)
    sharpen(level, nodes, 1, 1, dense)
    assert (abs(dense[0] - truth[..., 0])[4:-6, 24:38] < 0.7).mean() > 0.95
