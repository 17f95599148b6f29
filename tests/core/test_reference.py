"""These tests check the choice of the reference, and the warning that a frame shows another scene."""

import cv2
import numpy as np
import pytest
from helpers import photo, shoot, texture

import lnrreg
from lnrreg._core.sharpness import growths
from lnrreg.evaluation.camera import expose, linearize

STOPS = (-2, 0, 1.5)


def smeared(light, length, angle):
    kernel, steps = np.zeros((length, length), "f4"), np.linspace(-(length // 2), length // 2, 60)
    np.add.at(kernel, tuple(np.rint(length // 2 + steps * f(angle)).astype(int) for f in (np.sin, np.cos)), 1 / 60)
    return cv2.filter2D(light, -1, kernel)


def chosen(views):
    rng = np.random.default_rng(0)
    return lnrreg.fuse([expose(view, stop, rng) for view, stop in zip(views, STOPS, strict=True)]).reference


@pytest.mark.parametrize("name", ["astronaut", "coffee", "chelsea", "rocket"])
@pytest.mark.parametrize("shaken", range(3))
def test_a_shaken_frame_is_never_chosen(name, shaken):
    light = 0.5 * linearize(photo(name))
    assert chosen([smeared(light, 7, 0.8 * k) if k == shaken else light for k in range(3)]) != shaken


def with_a_walker(subject, column):
    light, cover = 0.25 * linearize(photo("coffee")), np.zeros((400, 600, 1), "f4")
    cover[100:300, column : column + 130] = 1
    return light * (1 - cover) + cover * np.roll(np.pad(subject, ((100, 100), (0, 470), (0, 0))), column, axis=1)


def test_a_frame_whose_moving_subject_is_blurred_or_clipped_is_not_chosen():
    subject = 0.25 * linearize(photo("astronaut"))[30:230, 160:290]
    columns = (30, 230, 430)
    best = chosen([with_a_walker(subject, column) for column in columns])
    assert best == 2
    blurred = [smeared(subject, 13, 0) if k == best else subject for k in range(3)]
    assert chosen(list(map(with_a_walker, blurred, columns))) < best
    assert chosen([with_a_walker(4 * subject, column) for column in columns]) < best


def test_growths_are_differences_of_the_structure_function():
    lines = np.ascontiguousarray(texture((32, 175))[..., 0])
    values = lines / 2.0
    lagged = {lag: ((values[:, lag:] - values[:, :-lag]) ** 2)[:, (15 - lag) // 2 :][:, :160] for lag in (1, 3, 5, 15)}
    expected = [(lagged[b] - lagged[a]).reshape(16, 2, 16, 10).mean(axis=(1, 3)) for a, b in ((1, 3), (5, 15))]
    np.testing.assert_allclose(growths(lines, np.arange(256, dtype="f4") / 2), expected, rtol=1e-4, atol=1e-3)


def test_another_photograph_is_reported_as_another_scene_but_a_nearly_black_frame_is_not():
    scene = photo("coffee")
    with pytest.warns(lnrreg.RegistrationWarning) as caught:
        lnrreg.fuse(
            [
                *(shoot(scene, stop, noise=2) for stop in (-14, -11, -8, -4, 0)),
                shoot(cv2.resize(photo(), (600, 400)), 1),
            ],
            reference=4,
        )
    assert [str(w.message)[:7] for w in caught if "another scene" in str(w.message)] == ["frame 5"]
