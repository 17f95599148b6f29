"""The kernels of deghosting against NumPy."""

import cv2
import numpy as np
import pytest
from helpers import enlarge, floats, planes_of, texture

from lnrreg._core.deghosting import stand_in, tolerance, trust
from lnrreg._core.deghosting.flow_faults import flow_faults
from lnrreg._core.deghosting.mend import mend
from lnrreg._core.deghosting.stand_in import StandIn
from lnrreg._core.frames import as_rgb
from lnrreg._core.imaging import tone
from lnrreg._core.imaging.field import Field
from lnrreg._core.imaging.picture import Picture


def test_compare():
    anchor, frame = floats(3, 8, 21), floats(3, 8, 21, seed=1)
    tables = np.array([[200 * tone.LEVELS] * 3, [100 * tone.LEVELS**2] * 3], "f4")
    first, second = 200 * anchor, 100 * frame**2
    result = trust.compare(anchor, frame, anchor[1], tables)
    np.testing.assert_allclose(result[:3], second - first, atol=0.06)
    np.testing.assert_allclose(result[trust.LEVEL], (first + second).mean(axis=0) / 2, atol=0.06)
    np.testing.assert_allclose(result[trust.ENERGY], (result[:3] ** 2).mean(axis=0), rtol=1e-5)
    slope = sum(part**2 for part in np.gradient(255 * anchor[1]))
    np.testing.assert_allclose(result[trust.SLOPE, 1:-1, 1:-1], slope[1:-1, 1:-1], rtol=1e-3)


def test_noise_is_measured_by_level_and_a_large_subject_is_not_noise():
    rng = np.random.default_rng(0)
    levels = rng.uniform(0, 255, 20_000)
    energies = (1 + levels / 100) ** 2 * rng.uniform(0.99, 1.01, len(levels))
    np.testing.assert_allclose(tolerance.noise_by_level(levels, energies)[[50, 200]], [2.25, 9], rtol=0.25)
    energies[(levels > 100) & (levels < 142)] = 5000
    assert tolerance.noise_by_level(levels, energies)[120] < 250


def test_doubt_grows_along_what_connects_to_it_and_no_further():
    sure, likely = np.zeros((2, 1, 40, 60), "f4")
    sure[0, 10:20, 5:15] = likely[0, 10:20, 5:30] = likely[0, 28:36, 35:55] = 1
    trust.grow(sure, likely)
    assert sure[0, 12:18, 5:28].min() > 0.5
    assert sure[0, 22:].max() < 0.01


def test_flow_faults():
    motion = np.zeros((2, 40, 60), "f4")
    motion[0] = 8
    motion[1, :20, :30] = 16
    picture = floats(3, 20, 30) / 2 + 0.2
    outside, torn = flow_faults(Field(motion, 2), picture, picture, (80, 120))
    assert outside[0].tolist() == [[0] * 28 + [1] * 2] * 20
    assert torn[0, 2:8, 14:17].max(axis=1).min() > 0.5
    assert torn[0, 13:].max() == 0
    assert flow_faults(Field(motion, 2), picture, 0 * picture + 0.5, (80, 120))[1].max() < 1e-6


def test_a_stand_in_learns_the_curve_and_its_local_error_from_the_trusted_part():
    anchor = np.linspace(40, 140, 120).astype("u1")[:, None, None].repeat(160, axis=1).repeat(3, axis=2)
    true = planes_of(anchor) / 255 * 0.9 + np.linspace(-0.01, 0.01, 160, dtype="f4")
    frame = true.copy()
    frame[:, 50:70, 20:40] = 0.02
    plan = stand_in.prepare(Picture(as_rgb(anchor), 1), frame, Field(np.zeros((2, 120, 160), "f4"), 1))
    assert plan.trust[26:34, 11:19].max() < 0.01 < 0.99 < plan.trust[:, 30:60].min()
    foretold = plan.cells[..., :3] + plan.cells[..., 4:7]
    np.testing.assert_allclose(foretold[26:34, 11:19, 1].mean(), cv2.pyrDown(true[1])[26:34, 11:19].mean(), atol=0.003)


@pytest.mark.parametrize("cell", [2, 6])
def test_mend_mixes_the_mapped_anchor_in_by_trust(cell):
    rng, shape = np.random.default_rng(0), (25, 37)
    cells = rng.uniform(0, 0.2, (-(-25 // cell), -(-37 // cell), 8)).astype("f4")
    cells[..., 3], cells[..., 7] = np.minimum(rng.uniform(0, 2, cells.shape[:2]), 1), 0
    anchor, frame = texture(shape), texture(shape, 1)
    local = enlarge(cells.transpose(2, 0, 1), cell, shape, cell // 4)
    stand_in = 255 * np.minimum((anchor / 255) ** 0.5 + local[..., 4:7], 1)
    expected = stand_in + local[..., 3:4] * (frame - stand_in)
    mend(frame, as_rgb(anchor), StandIn(np.tile(tone.LEVELS**0.5, (3, 1)).astype("f4"), cells, cell))
    np.testing.assert_allclose(frame, expected, atol=1.3)
