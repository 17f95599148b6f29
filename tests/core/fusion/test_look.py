"""Tests what the natural look promises, above all where Mertens's own blend fails."""

import cv2
import numpy as np
import pytest
from helpers import grid, texture, through_jpeg

import lnrreg
from lnrreg.evaluation.camera import expose, linearize
from lnrreg.evaluation.measures.colour import foreign_colour, perceived, turned_and_bleached_shares
from lnrreg.evaluation.stress.checks import ring_height
from lnrreg.evaluation.stress.scenery import COLOURFUL

WINDOW, INSIDE = np.s_[70:210, 150:330], np.s_[80:200, 160:320]
LOOKS = [lnrreg.PRESETS["balanced"], lnrreg.PRESETS["quality"], lnrreg.Params(blend="full")]
MERTENS = lnrreg.Params(look="mertens")


def room(view=24.0):
    light = 0.5 * linearize(texture((300, 480)))
    light[WINDOW] = view * (0.15 + linearize(texture((140, 180), 1))) * np.array([0.6, 0.9, 1.3], "f4")
    return light


def shots(light, stops=(-5, -2, 1)):
    return [expose(light, stop, np.random.default_rng(0), 0.3) for stop in stops]


def detail(image):
    grey = image.mean(axis=2)
    return (grey - cv2.GaussianBlur(grey, (0, 0), 3)).std()


@pytest.mark.parametrize("params", LOOKS)
def test_a_window_keeps_its_view_and_its_colour(params):
    frames = shots(room())
    view, clipped = (lnrreg.fuse(frames, preset=preset).image[INSIDE] for preset in (params, MERTENS))
    assert (view.max(axis=2) >= 254).mean() < 0.05 < 0.15 < (clipped.max(axis=2) >= 254).mean()
    assert detail(view) > 0.85 * detail(frames[0][INSIDE])
    assert np.diff(view.mean(axis=(0, 1))).min() > 10


@pytest.mark.parametrize("params", LOOKS)
def test_a_backlit_subject_is_no_darker_than_in_the_long_exposure(params):
    light = room()
    light[110:, 215:265] = 0.04 * linearize(texture((190, 50), 2))
    frames, face = shots(light), np.s_[120:190, 222:258]
    ours, plain = (lnrreg.fuse(frames, preset=preset).image[face].mean() for preset in (params, MERTENS))
    assert ours > 0.95 * frames[2][face].mean() > plain


def test_a_bright_window_casts_no_wide_halo_and_stays_white():
    light = np.full((300, 480, 3), 0.1, "f4")
    light[WINDOW] = 100
    ours = lnrreg.fuse(shots(light)).image[130:150, :, 1].mean(axis=0)
    assert np.ptp(ours[:140]) < 8
    assert np.ptp(ours[:150]) < 8
    assert ours[160:320].min() >= 254


def test_what_falls_between_frames_seven_stops_apart_keeps_its_contrast():
    frames = shots(room(view=4), (-6, 1))
    assert detail(lnrreg.fuse(frames).image[INSIDE]) > 1.5 * detail(lnrreg.fuse(frames, preset=MERTENS).image[INSIDE])


def test_copies_of_one_well_exposed_frame_fuse_to_that_frame():
    frame = (90 + texture((200, 260)) // 3).astype(np.uint8)
    np.testing.assert_allclose(lnrreg.fuse([frame, frame]).image, frame, atol=1)


@pytest.mark.parametrize("name", ["contrast_weight", "saturation_weight", "exposure_weight"])
def test_each_fusion_weight_changes_the_picture(name):
    first, second = (lnrreg.fuse(shots(room()), preset=lnrreg.Params(**{name: value})).image for value in (0, 4))
    assert abs(first.astype(int) - second).mean() > 1


def fused(frames, **changes):
    return lnrreg.fuse(frames, preset=lnrreg.Params(**changes), align=False).image


def luma(image):
    return image @ np.array([0.299, 0.587, 0.114])


@pytest.mark.parametrize("colour", [(1, 0.75, 0.45), (1, 1, 1), (0.6, 0.8, 1)])
@pytest.mark.parametrize("stops", [(-2, 0, 2), (-3, 0, 3), (-2, 2)])
def test_a_glow_has_a_white_core_and_no_ring(colour, stops):
    radii = np.linalg.norm(grid((300, 400)) - (200, 150), axis=2)[..., None]
    picture = fused(shots((0.02 + 30 / (1 + (radii / 12) ** 2)) * np.array(colour, "f4"), stops))
    assert ring_height(picture, (200, 150)) <= 2.5
    assert picture[148:153, 198:203].min() >= 254


@pytest.mark.parametrize("colour", [(1, 0.03, 0.7), (1, 0.3, 0.02)])
def test_a_coloured_sign_stands_out_from_its_glow(colour):
    letters = cv2.putText(np.zeros((200, 400), "u1"), "HOTEL", (50, 120), 0, 3, 1, 8).astype("f4")
    glow = cv2.GaussianBlur(letters, (0, 0), 10)
    light = 0.05 * linearize(texture((200, 400))) + (3 * letters + glow)[..., None] * np.array(colour, "f4")
    frames, around = [through_jpeg(frame) for frame in shots(light, (-3, 0, 2))], (glow > 0.1) & (letters == 0)
    ours, middle = (
        luma(image[letters > 0]).mean() - luma(image[around]).mean() for image in (fused(frames), frames[1])
    )
    assert ours >= middle / 2


def test_colour_crosses_no_edge():
    light = np.full((1200, 1800, 3), 0.1, "f4")
    light[300:900, 200:600] = 0.5, 0.4, 0.01
    light[200:1000, 900:1600] = 3, 6, 14
    light[:, 1200:1204] = 0.01
    frames = [np.rint(255 * np.minimum(light * 2.0**stop, 1) ** (1 / 2.2)).astype("u1") for stop in (-4, -1, 2)]
    chroma = np.ptp(fused(frames, deghosting="none"), axis=2)
    assert chroma[np.ptp(light, axis=2) == 0].max() <= 1
    assert min(chroma[300:900, 200:600].min(), chroma[300:900, 900:1200].min()) > 20


@pytest.mark.parametrize("changes", [{}, {"strength": 2}, {"brightness": 1}])
def test_no_colour_appears_that_the_frames_lack(changes):
    frames = shots(room() * np.array([1.6, 0.8, 0.25], "f4"))
    assert (foreign_colour(frames, fused(frames, **changes)) > 2).mean() < 0.005


@pytest.mark.parametrize(
    ("name", "values", "measure"),
    [
        ("brightness", np.linspace(-2, 2, 9), lambda image: luma(image).mean()),
        ("saturation", np.linspace(0, 2, 9), lambda image: np.ptp(image, axis=2).mean()),
        ("strength", np.linspace(0, 2, 9), lambda image: np.quantile(luma(image), 0.1)),
        ("strength", np.linspace(0, 2, 9), lambda image: detail(image[:60])),
    ],
)
def test_each_control_acts_smoothly_and_monotonically(name, values, measure):
    frames = shots(room())
    steps = np.diff([measure(fused(frames, **{name: value})) for value in values])
    assert steps.min() > 0
    assert steps.max() < 2.5 * steps.mean()


def test_a_stop_of_brightness_doubles_the_light_of_shadows_and_no_saturation_is_grey():
    frames = shots(room() / 8)
    usual, brighter = (np.median(linearize(fused(frames, brightness=stops))[:60]) for stops in (0, 1))
    assert brighter / usual == pytest.approx(2, rel=0.1)
    assert np.ptp(fused(frames, saturation=0), axis=2).max() == 0


def test_at_strength_0_each_place_has_the_contrast_of_its_best_frame():
    frames = shots(room())
    for place in (INSIDE, np.s_[:60]):
        best = max(detail(frame[place]) for frame in frames)
        assert 0.8 * best < detail(fused(frames, strength=0)[place]) < 1.05 * best


def test_the_papers_deghosting_keeps_a_ghost_out_of_this_look_too():
    light = room()
    moved = light.copy()
    moved[220:280, 40:110] = 0.3 * linearize(texture((60, 70), 5)) ** 2
    still, params = shots(light, (-2, 1)), lnrreg.PRESETS["paper"].replace(look="natural")
    ideal, ours, plain = (
        luma(lnrreg.fuse([still[0], frame], preset=params.replace(deghosting=how), align=False).image[230:270, 50:100])
        for frame, how in [(still[1], "ssim"), (shots(moved, [1])[0], "ssim"), (shots(moved, [1])[0], "none")]
    )
    assert abs(ours - ideal).mean() < abs(plain - ideal).mean() / 3


@pytest.mark.parametrize("reference", [0, -1])
@pytest.mark.parametrize("stops", [(-2, 2), (-2, 0, 2)])
@pytest.mark.parametrize("colour", [(0.2, 0.4, 1), (1, 0.45, 0.15), (0.5, 1, 0.2)])
def test_a_hue_stays_constant_while_its_channels_clip_one_after_another(colour, stops, reference):
    light = 2 ** np.linspace(-4, 1.5, 400, dtype="f4")[:, None] * np.array(colour, "f4") * np.ones((60, 1, 1), "f4")
    picture = lnrreg.fuse(shots(light, stops), reference=reference, align=False).image
    _, a, b = perceived(picture).mean(axis=0).T
    assert np.ptp(np.degrees(np.unwrap(np.arctan2(b, a)))) < 10
    assert abs(np.diff(a[::8] + 1j * b[::8])).max() < 2  # A step of 2 is just noticeable.


@pytest.mark.parametrize("name", COLOURFUL)
@pytest.mark.parametrize("seed", range(3))
def test_a_chart_and_a_clear_sky_keep_their_colours(name, seed):
    frames = shots(COLOURFUL[name](np.random.default_rng(seed)).light.astype("f4"), (-1.5, 2.5))
    assert max(turned_and_bleached_shares(frames, fused(frames))) < 0.5
    assert turned_and_bleached_shares(frames, frames[0]) == (0, 0)
    assert max(turned_and_bleached_shares(frames, frames[1])) > 0.5


def test_a_strong_colour_gives_up_lightness_rather_than_chroma():
    light = np.full((120, 160, 3), 0.01, "f4")
    light[40:80, 60:100] = 3.5, 0.2, 0.2
    red, green, blue = fused(shots(light, (-2, 3)), brightness=1)[50:70, 70:90].mean(axis=(0, 1))
    assert red > 235
    assert max(green, blue) < 150


@pytest.mark.parametrize("colour", [(0.12, 0.28, 0.8), (1.2, 0.35, 0.1)])
def test_a_small_bright_surface_has_its_own_hue_up_to_its_rim(colour):
    light = np.full((1200, 1800, 3), 0.03, "f4")
    light[600:612, 900:912] = colour
    frames = [np.rint(255 * np.minimum(light * 2.0**stop, 1) ** (1 / 2.2)).astype("u1") for stop in (-2, 2)]
    ours, true = (
        cv2.cvtColor(image[600:612, 900:912].astype("f4"), cv2.COLOR_RGB2HSV)[..., 0]
        for image in (fused(frames, deghosting="none"), frames[0])
    )
    assert abs(ours - true).max() < 5
