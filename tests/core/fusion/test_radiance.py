"""These tests check the merge to radiance, and metering."""

import cv2
import numpy as np
import pytest
from helpers import grid, photo, subject_scene, texture, through_jpeg

import lnrreg
from lnrreg._core.frames import convert, white_of
from lnrreg._core.fusion.radiance import merge_aligned
from lnrreg._core.fusion.response import CODES, recover_curve
from lnrreg._core.imaging import srgb

STOPS = (-4, -2, 0)


def light(shape=(200, 300), scene=None):
    scene = texture(shape) if scene is None else scene
    return (0.02 + (scene / 255) ** 2.2) * 2 ** np.linspace(-1, 3.5, scene.shape[1])[:, None]


def shots(radiance, curve=srgb.encode):
    return [np.rint(255 * curve(np.minimum(radiance * 2.0**stop, 1))).astype(np.uint8) for stop in STOPS]


def stops_off(image, truth):
    error = np.log2(image / truth)
    return abs(error - np.median(error))


def test_exposures_are_estimated_from_the_pixels():
    result = lnrreg.merge(shots(light())[::-1], reference=0)
    np.testing.assert_allclose(result.stops, [0, -2, -4], atol=0.05)
    assert result.image.dtype == np.float32
    assert np.median(abs(result.image / light() - 1)) < 0.02


@pytest.mark.parametrize("curve", [lambda x: x ** (1 / 2.2), lambda x: np.sin(np.pi / 2 * x**0.55)])
def test_the_cameras_curve_is_recovered(curve):
    assert np.quantile(stops_off(lnrreg.merge(shots(light(), curve), stops=STOPS).image, light()), 0.95) < 0.1


@pytest.mark.parametrize(("curve", "spread"), [(srgb.encode, 0.02), (lambda x: (1.25 * x / (x + 0.25)) ** 0.75, 0.1)])
def test_the_curve_does_not_flicker_between_brackets_of_one_camera(curve, spread):
    ratios = []
    for seed, name in enumerate(["astronaut", "coffee", "chelsea"] * 2):
        scene = srgb.decode(photo(name)[:240, 40 * seed :][:, :240] / 255) * 1.3**seed
        # Add glints, which JPEG smears to just under white.
        scene[::23, ::19] *= 30
        frames = [
            cv2.imdecode(cv2.imencode(".jpg", frame, [cv2.IMWRITE_JPEG_QUALITY, 90])[1], 1)
            for frame in shots(4 * scene, curve)
        ]
        ratios.append(np.median(lnrreg.merge(frames, stops=STOPS, reference=1).image / (scene + 1e-9)))
    np.testing.assert_allclose(ratios, 1, atol=spread)


def test_the_recovered_curve_keeps_rising_even_if_no_curve_fits_the_frames():
    levels = np.random.default_rng(0).random((3, 5000))
    curve = recover_curve([0.3 * levels**6, levels**0.3], [0, 1], [0, 1])
    assert (np.diff(np.log(curve[2000::257])) > 0.35 * np.diff(np.log(srgb.decode(CODES[2000::257])))).all()


def test_linear_frames_merge_exactly():
    frames = [np.minimum(light() * 2.0**stop, 1).astype("f4") for stop in STOPS]
    assert np.quantile(abs(lnrreg.merge(frames, gamma=1, reference=2).image / light() - 1), 0.99) < 0.005


@pytest.mark.parametrize(("count", "dtype"), [(2, "u1"), (3, "u2"), (4, "f4"), (7, "u1")])
def test_the_merge_is_the_mean_weighted_by_exposure_and_faded_towards_clipping(count, dtype):
    stops = np.roll(np.arange(count) - 1.0, 1)
    exposures = 2.0 ** stops[:, None, None, None]
    errors = np.random.default_rng(0).uniform(0.95, 1.05, (count, 20, 30, 3))
    shot = np.sqrt((texture((20, 30)) / 150) ** 6 * errors * exposures).clip(0, 1)
    frames = [convert(frame.astype("f4"), np.dtype(dtype)) for frame in shot]
    levels = np.array(frames) / white_of(np.dtype(dtype))
    fades = ((0.98 - levels.max(axis=3, keepdims=True)) / 0.48).clip(0.1 * (exposures == 0.5), 1)
    expected = (fades**2 * levels**2).sum(axis=0) / (fades**2 * exposures).sum(axis=0)
    merged = merge_aligned(zip(frames, stops, strict=True), CODES**2, -1, count)
    np.testing.assert_allclose(merged, expected, rtol=4e-3, atol=1e-5)


@pytest.mark.parametrize("reference", range(4))
@pytest.mark.parametrize("preset", ["balanced", "quality"])
def test_small_coloured_lamps_keep_their_light_through_subsampled_chroma(preset, reference):
    scene, stops = 0.05 * srgb.decode(texture((200, 300)) / 255), [-6, -3, 0, 2]
    places = [(40 + 45 * column, 50 + 51 * row) for row in range(3) for column in range(6)]
    for number, (x, y) in enumerate(places):
        lamp = np.exp(-((np.linalg.norm(grid(scene.shape) - (x, y), axis=2) / (1.5 + number % 3 / 2)) ** 4))
        scene += 45 * lamp[..., None] * np.roll([1, 0.004, 0.004], 2 * (number % 2))
    frames = [through_jpeg(np.rint(255 * srgb.encode(np.minimum(scene * 2.0**stop, 1))).astype("u1")) for stop in stops]
    merged = lnrreg.merge(frames, stops=stops, reference=reference, preset=preset).image / 2.0 ** stops[reference]
    ours, held = (cv2.blur(image.sum(axis=2), (17, 17)) for image in (merged, 64 * srgb.decode(frames[0] / 255)))
    assert 0.85 <= np.median([ours[y, x] / held[y, x] for x, y in places]) <= 1.1


def test_radiance_is_deghosted():
    poses = [light(scene=subject_scene((200, 400), (70 + 130 * k, 100), 30)[0]) for k in range(3)]
    frames = [shots(pose)[k] for k, pose in enumerate(poses)]
    assert (stops_off(lnrreg.merge(frames, stops=STOPS, reference=1).image, poses[1]) > 0.5).mean() < 0.003


@pytest.mark.parametrize("preset", list(lnrreg.PRESETS))
def test_a_sun_clipped_in_every_frame_has_no_dark_core_and_black_stays_black(preset):
    radiance = light()
    distance = np.hypot(*(np.indices((200, 300)) - np.array([100, 200])[:, None, None]))
    radiance += 3000 * np.exp(-distance / 4)[..., None]
    radiance[20:60, 20:60] = 0
    image = lnrreg.merge(shots(radiance), stops=STOPS, preset=preset, reference=2).image
    assert np.isfinite(image).all()
    np.testing.assert_allclose(image[distance < 12], image.max(), rtol=0.02)
    assert image[25:55, 25:55].max() < 1e-3


def test_a_lamp_that_a_codec_leaves_just_short_of_white_stays_white_along_the_chain():
    stops, radiance = range(-5, 1), light() / 4
    radiance[90:114, 70:94] = 100
    frames = [np.rint(255 * np.minimum(radiance * 2.0**stop, 1) ** (1 / 2.2)).astype(np.uint8) for stop in stops]
    for frame in frames:
        frame[90:114, 70:94, 2] = 244
    red, _, blue = lnrreg.merge(frames, stops=stops, gamma=2.2, reference=-1).image[102, 82]
    assert blue / red == pytest.approx((244 / 255) ** 2.2, abs=0.05)


@pytest.mark.parametrize("stops", [[0, 1], [0, 1, np.nan], "abc", [0, 1, 500]])
def test_bad_stops_are_refused(stops):
    with pytest.raises(lnrreg.InputError, match="stops must be 3 numbers"):
        lnrreg.merge(shots(light()), stops=stops)


@pytest.mark.parametrize(("dark_share", "gap"), [(0.1, 2), (0.4, 3), (0.9, 4)])
def test_metering_exposes_to_the_right_and_widens_the_gap_for_dark_scenes(dark_share, gap):
    preview = np.full((100, 100), 0.225)
    preview[: int(100 * dark_share)] = 0.001
    result = lnrreg.meter(srgb.encode(preview))
    assert (result.short, result.long - result.short, result.underexposed) == pytest.approx((2, gap, dark_share))
    assert not result.clipped


def test_metering_shortens_a_clipped_preview_and_lengthens_a_black_one():
    blown, black = (lnrreg.meter(np.full((9, 9, 3), level, np.uint8)) for level in (255, 0))
    assert blown.clipped
    assert blown.short < 0 < black.short < 10
