"""These tests check what `register`, `warp` and `fuse` promise, for every preset."""

import itertools
import warnings
from fractions import Fraction

import numpy as np
import pytest
from helpers import bracket, endpoint_error, grid, opencv_mertens, photo, psnr, remap, shoot, texture

import lnrreg
from lnrreg._core.params import LOOKS
from lnrreg._core.runtime.threads import thread_limit

every_preset = pytest.mark.parametrize("preset", list(lnrreg.PRESETS))
SHIFT = np.array([6.4, -3.7], "f4")


@every_preset
def test_flow_points_from_the_reference_into_the_source(preset):
    truth = SHIFT + (grid((512, 512)) - 256)[..., ::-1] * np.array([0.02, -0.02], "f4")
    reference, source = bracket(photo(), truth)
    result = lnrreg.register(reference, source, preset=preset)
    assert (result.flow.shape, result.flow.dtype) == ((512, 512, 2), np.float32)
    assert np.nanmean(endpoint_error(result.flow, truth)) < 0.3
    assert {"match", "weed", "propagate"} <= result.timings.keys()
    points, targets = (side[result.matches.kept] for side in (result.matches.reference, result.matches.source))
    x, y = points.astype(int).T
    assert len(points) > 100
    assert np.median(np.linalg.norm(targets - points - truth[y, x], axis=1)) < 0.5
    assert psnr(lnrreg.warp(source, result.flow)[20:-20, 20:-20], remap(source, truth)[20:-20, 20:-20]) > 33


@every_preset
@pytest.mark.parametrize("dtype", ["u2", "f4", "f8", ">u2"])
def test_every_dtype_gives_the_same_picture(preset, dtype):
    frames = bracket(texture((150, 200)), SHIFT)
    scale = 257 if "u" in dtype else 1 / 255
    image = lnrreg.fuse([(frame * float(scale)).astype(dtype) for frame in frames], preset=preset).image
    assert image.dtype == dtype
    assert psnr(image / scale, lnrreg.fuse(frames, preset=preset).image) > 42


@every_preset
def test_grey_frames_give_a_grey_picture_weighted_by_exposure(preset):
    frames = [shoot(texture((150, 200)), stops)[..., 0] for stops in (-4, 0)]
    image = lnrreg.fuse(frames, preset=preset).image
    assert image.shape == (150, 200)
    assert abs(image.mean() - frames[1].mean()) < abs(image.mean() - frames[0].mean()) / 2


@every_preset
def test_order_and_thread_count_change_nothing(preset):
    scene = texture((400, 500))
    frames = [shoot(remap(scene, SHIFT * index), stops, index) for index, stops in enumerate((-2, 0, 1.5))]
    first = lnrreg.fuse(frames, preset=preset)
    for order, threads in zip(itertools.permutations(range(3)), (1, 2, 3, 5, 1, 2), strict=True):
        with thread_limit(threads):
            result = lnrreg.fuse([frames[index] for index in order], preset=preset)
        assert order[result.reference] == first.reference
        np.testing.assert_array_equal(result.image, first.image)


def test_paper_takes_the_darkest_frame_as_reference():
    frames = [shoot(texture((120, 120)), stops) for stops in (0, -3, 1)]
    assert lnrreg.fuse(frames, preset="paper").reference == 1


@every_preset
def test_pixels_outside_the_source_leave_no_border(preset):
    scene = texture((300, 400))
    reference, source = bracket(scene, np.array([-14, 0], "f4"), stops=(-1.5, 0))
    still = shoot(remap(scene, np.array([-14, 0], "f4")), 0)
    image, ideal = (lnrreg.fuse([reference, other], preset=preset, reference=0).image for other in (source, still))
    error = (image.astype(float) - ideal).mean(axis=(0, 2))
    assert abs(np.diff(error)).max() < 3
    assert np.corrcoef(image[:, :12, 1].ravel(), ideal[:, :12, 1].ravel())[0, 1] > 0.95


@pytest.mark.parametrize("preset", ["balanced", "quality"])
@pytest.mark.parametrize("level", [0, 20, 230, 255])
def test_a_source_of_noise_alone_is_left_in_place_with_a_warning(preset, level):
    blank = np.random.default_rng(0).normal(level, 2, (220, 230, 3)).clip(0, 255).round().astype(np.uint8)
    with pytest.warns(lnrreg.RegistrationWarning, match="left as it is"):
        result = lnrreg.register(texture((220, 230)), blank, preset=preset)
    assert not result.flow.any()
    assert not result.matches.kept.any()


@every_preset
@pytest.mark.parametrize("level", [0, 128, 255])
@pytest.mark.parametrize("flat_is_reference", [True, False])
def test_a_flat_frame_is_left_in_place_with_a_warning(preset, level, flat_is_reference):
    frames = [np.full((220, 230, 3), level, np.uint8), texture((220, 230))][:: 1 if flat_is_reference else -1]
    with pytest.warns(lnrreg.RegistrationWarning, match="left as it is"):
        assert not lnrreg.register(*frames, preset=preset).flow.any()
    with pytest.warns(lnrreg.RegistrationWarning, match="frame 1"):
        assert np.isfinite(lnrreg.fuse([frame / 255 for frame in frames], preset=preset, reference=0).image).all()


def test_paper_falls_back_on_a_coarser_level():
    scene = texture((60, 70)).repeat(8, axis=0).repeat(8, axis=1)
    reference = np.roll(scene, 8, axis=1)
    # Add noise that drowns the finest level, but averages out of every coarser one.
    rng = np.random.default_rng(0)
    noise = [np.kron(rng.integers(-100, 100, (240, 280)), [[1, -1], [-1, 1]])[..., None] for _ in range(2)]
    frames = [(110 + frame // 8 + n).astype(np.uint8) for frame, n in zip((reference, scene), noise, strict=True)]
    with pytest.warns(lnrreg.RegistrationWarning, match="aligned at 1/2 size"):
        flow = lnrreg.register(*frames, preset=lnrreg.PRESETS["paper"].replace(normalize=False)).flow
    assert np.nanmean(endpoint_error(flow, np.array([-8, 0]))) < 0.5


def test_paper_falls_back_on_a_homography():
    with pytest.warns(lnrreg.RegistrationWarning, match="one homography"):
        flow = lnrreg.register(*bracket(texture((68, 84)), SHIFT / 3), preset="paper").flow
    assert np.nanmean(endpoint_error(flow, SHIFT / 3)) < 0.5


@every_preset
@pytest.mark.parametrize("shape", [(1, 1), (1, 50), (50, 1), (2, 3), (9, 17), (24, 24), (31, 400), (130, 25)])
def test_any_size_of_noise_gives_finite_results(preset, shape):
    frames = list(np.random.default_rng(0).random((3, *shape, 3), "f4"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lnrreg.RegistrationWarning)
        assert np.isfinite(lnrreg.register(*frames[:2], preset=preset).flow).all()
        image = lnrreg.fuse(frames, preset=preset).image
    assert image.shape == (*shape, 3)
    assert ((image >= 0) & (image <= 1)).all()


@every_preset
def test_inputs_are_not_modified_and_may_be_views(preset):
    frames = [frame[::-1, ::2, ::-1] for frame in bracket(texture((150, 400)), SHIFT)]
    copies, originals = [frame.copy() for frame in frames], np.array(frames)
    np.testing.assert_array_equal(lnrreg.fuse(frames, preset=preset).image, lnrreg.fuse(copies, preset=preset).image)
    np.testing.assert_array_equal(frames, originals)
    np.testing.assert_array_equal(copies, originals)


@every_preset
@pytest.mark.filterwarnings("ignore:.*another scene")  # The fine texture is left six pixels apart.
def test_without_alignment_frames_stay_in_place_and_are_still_deghosted(preset):
    scene = texture((150, 200))
    frames = bracket(scene, np.array([6, 0], "f4"))
    plain = lnrreg.PRESETS[preset].replace(deghosting="none", look="mertens", blend="full")
    blended = lnrreg.fuse(frames, preset=plain, reference=0, align=False)
    assert psnr(blended.image, opencv_mertens(frames)) > 40
    assert "match" not in blended.timings
    assert "match" not in lnrreg.merge(frames, preset=preset, align=False).timings

    def correlation_with_reference(params):
        images = frames[0], lnrreg.fuse(frames, preset=params, reference=0, align=False).image
        return np.corrcoef(*(np.diff(image.astype(float), axis=1).ravel() for image in images))[0, 1]

    assert (
        correlation_with_reference(preset)
        > correlation_with_reference(lnrreg.PRESETS[preset].replace(deghosting="none")) + 0.05
    )


GOOD = np.zeros((8, 9, 3), np.uint8)


@pytest.mark.parametrize(
    ("frames", "options", "message"),
    [
        ([GOOD], {}, "two or more frames"),
        (GOOD, {}, "not a single image"),
        ([GOOD, GOOD[:5]], {}, "frame 1 is 9x5 but frame 0 is 9x8"),
        ([GOOD, "a.jpg"], {}, "frame 1 is a str"),
        ([GOOD, GOOD.astype(int)], {}, "frame 1 has dtype int"),
        ([GOOD, GOOD + 200.0], {}, r"must lie in \[0, 1\]"),
        ([GOOD, GOOD + np.nan], {}, "NaN"),
        ([GOOD, np.zeros((8, 9, 5), np.uint8)], {}, "frame 1 has shape"),
        ([GOOD, GOOD], {"reference": 2}, "index from 0 to 1"),
        ([GOOD, GOOD], {"align": "no"}, "align is 'no'"),
        ([GOOD, GOOD], {"preset": "best"}, "unknown preset 'best'"),
        ([GOOD, GOOD], {"backend": "tpu"}, "unknown backend 'tpu'"),
    ],
)
def test_bad_input_is_refused_with_its_cause(frames, options, message):
    with pytest.raises(lnrreg.InputError, match=message):
        lnrreg.fuse(frames, **options)


@pytest.mark.parametrize("flow", [np.zeros((8, 8, 2)), np.full((8, 9, 2), np.nan), None])
def test_a_bad_flow_is_refused(flow):
    with pytest.raises(lnrreg.InputError, match="the flow"):
        lnrreg.warp(GOOD, flow)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"sigma": 1}, "did you mean 'sigma_"), ({"tiles": 2.5}, "tiles is 2.5"), ({"weeding": "x"}, "one of")],
)
def test_a_bad_parameter_is_named(change, message):
    with pytest.raises(lnrreg.InputError, match=message):
        lnrreg.PRESETS["paper"].replace(**change)


@pytest.mark.parametrize("value", [np.int64(-1), np.int8(-1), np.float16(-1), np.array(-1.0), Fraction(-1)])
def test_numpy_scalars_and_fractions_are_accepted_as_parameters(frames, value):
    params = lnrreg.Params(brightness=value, grid_step=np.uint8(6), sharpen=np.True_, look=np.str_("natural"))
    expected = lnrreg.fuse(frames, preset=lnrreg.Params(brightness=-1)).image
    assert np.array_equal(lnrreg.fuse(frames, preset=params).image, expected)


@pytest.mark.parametrize("changes", [{"look": np.array(LOOKS)}, {"sigma_r": 10**400}, {"strength": np.ma.masked}])
def test_an_array_an_overflowing_number_or_a_masked_value_is_refused_as_a_parameter(changes):
    with pytest.raises(lnrreg.InputError, match=next(iter(changes))):
        lnrreg.Params(**changes)


def test_the_mask_of_a_masked_array_is_ignored(frames):
    spoilt, flow = frames[0] / np.float32(255), np.zeros((*frames[0].shape[:2], 2))
    spoilt[5, 5] = flow[5, 5] = np.nan
    spoilt, flow = map(np.ma.masked_invalid, (spoilt, flow))
    for function, *arguments in [
        (lnrreg.fuse, [spoilt, frames[1]]),
        (lnrreg.merge, [spoilt, frames[1]]),
        (lnrreg.register, frames[1], spoilt),
        (lnrreg.meter, spoilt),
        (lnrreg.warp, frames[1], flow),
    ]:
        with pytest.raises(lnrreg.InputError, match="NaN"):
            function(*arguments)
    masked = [np.ma.masked_less(frame, 50) for frame in frames]
    assert np.array_equal(lnrreg.fuse(masked).image, lnrreg.fuse(frames).image)
