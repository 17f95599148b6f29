"""Developing a RAW file recovers the light from which it was simulated."""

from pathlib import Path

import numpy as np
import OpenEXR
import pytest
import rawpy
import tifffile
from helpers import texture
from raw.dngs import LIST_1, LIST_2, LIST_3, WHITE, gain_map, mosaic, opcode, opcode_list, rationals, sense, write_dng

from lnrreg import InputError
from lnrreg._core.imaging import srgb
from lnrreg.io.reading.files import Frames, read_headers
from lnrreg.io.reading.header import read_header
from lnrreg.io.reading.read import read_image

SHAPE = 120, 160
GROUND = (texture(SHAPE)[..., 1] / 255) ** 2.2 * 0.2
DISTANCE = np.hypot(*(np.indices(SHAPE) - 60))
GLOW = np.exp(-((DISTANCE / 16) ** 2))
SUN = GROUND + 30 * GLOW


def shoot(light, stops=(-2, 0, 2), **sensor):
    return [write_dng(f"{k}.dng", mosaic(sense(light * 2.0**stop, seed=k, **sensor))) for k, stop in enumerate(stops)]


def level_of(paths):
    (share,) = {header.raw.saturation for header in read_headers(paths)}
    return 512 + share * (WHITE - 512)


def light_of(path):
    return srgb.decode(read_image(path) / 65535)


@pytest.mark.parametrize("level", [WHITE, 15864, 13584])
def test_a_sun_is_neutral_and_has_no_ring(run, level):
    run("fuse", *shoot(SUN, level=level), "--reference", 1, "-o", "o.exr")
    red, green, blue = OpenEXR.File("o.exr").channels()["RGB"].pixels[DISTANCE < 28].T
    assert (green / np.maximum(red, blue)).max() < 1.1
    assert (green / np.minimum(red, blue)).min() > 0.9


@pytest.mark.parametrize("spread", [0, 8, 40])
@pytest.mark.parametrize("level", [15864, 11000, np.array([14500, 13584, 15000])], ids=str)
@pytest.mark.parametrize(
    "light",
    [SUN, GROUND / 2 + 0.3 * GLOW, np.where(DISTANCE < 30, 0.3, GROUND), GROUND + 0.3],
    ids=["all clip", "the brightest's green clips", "a flat area clips", "the brightest is blown"],
)
def test_a_saturation_level_under_the_stated_white_is_found(light, level, spread):
    assert -6 * spread - 2 <= level_of(shoot(light, level=level, spread=spread)) - np.min(level) <= 1


@pytest.mark.parametrize("noise", [0, 0.2, 1, 3])
@pytest.mark.parametrize(
    "light",
    [GROUND, np.full(SHAPE, 0.2), np.minimum(GROUND + GLOW, 0.2), np.where(DISTANCE < 30, 0.7, GROUND), SUN],
    ids=["dim", "grey card", "grey patch", "patch that the darkest holds", "sun"],
)
@pytest.mark.parametrize("stops", [(-2, 0, 2), (0, 2), (-6, 2)], ids=str)
def test_a_correct_white_level_is_not_lowered(light, noise, stops):
    assert level_of(shoot(light, stops, noise=noise)) > WHITE - 2


def test_hot_pixels_do_not_hide_the_saturation_level():
    hot = np.random.default_rng(0).random(SHAPE) < 0.003
    frames = [np.where(hot, WHITE, mosaic(sense(SUN * gain, level=13584))).astype("u2") for gain in (1, 4)]
    assert level_of([write_dng(f"{k}.dng", frame) for k, frame in enumerate(frames)]) == pytest.approx(13584, abs=1)


def test_frames_of_other_isos_clip_to_white_and_stay_in_proportion():
    paths = [
        write_dng(f"{iso}.dng", mosaic(sense(SUN * iso / 100, black=black, level=level)), black=black, iso=iso)
        for iso, black, level in ((100, 512, 12500), (400, 2048, 15800))
    ]
    dark, bright = (srgb.decode(frame / 65535) for frame in Frames(read_headers(paths), None))
    assert min(dark[DISTANCE < 10].min(), bright[DISTANCE < 10].min()) > 0.99
    assert bright[:, 120:].mean() / dark[:, 120:].mean() == pytest.approx(4, rel=0.02)


def test_the_saturation_level_is_found_in_a_single_frame():
    assert light_of(shoot(SUN, [0], level=13584)[0])[DISTANCE < 10].min() > 0.99


def shading(rows, columns):
    """Return the gain that each colour needs, at positions given as shares of the picture's height and width."""
    return 1 + ((rows - 0.4) ** 2 + (columns - 0.5) ** 2)[..., None] * np.array([2.5, 2, 1.5])


POINTS = shading(*np.meshgrid(np.linspace(0, 1, 13), np.linspace(0, 1, 17), indexing="ij"))
SHADING = shading(*((np.indices(SHAPE) + 0.5) / np.reshape(SHAPE, (2, 1, 1))))


def maps_by_site(points):
    return opcode_list(
        LIST_2, *(gain_map(points[..., y + x], SHAPE, corner=(y, x), pitch=2) for y, x in np.ndindex(2, 2))
    )


@pytest.mark.parametrize(
    ("linear", "opcodes"),
    [
        (False, maps_by_site(POINTS)),
        (False, opcode_list(LIST_3, gain_map(POINTS, SHAPE, planes=3))),
        (True, opcode_list(LIST_2, gain_map(POINTS, SHAPE, planes=3))),
        (True, opcode_list(LIST_3, gain_map(POINTS, SHAPE, planes=3))),
    ],
    ids=["by site", "after demosaicing", "linear, list 2", "linear, list 3"],
)
@pytest.mark.parametrize("below_preview", [False, True])
def test_gain_maps_remove_lens_shading(linear, opcodes, below_preview):
    values = sense(0.2 / SHADING, noise=0)
    path = write_dng("a.dng", values if linear else mosaic(values), tags=[opcodes], below_preview=below_preview)
    np.testing.assert_allclose(light_of(path), 0.2, rtol=0.025)
    assert read_header(path).warning is None


@pytest.mark.parametrize("margin", [(4, 8), (3, 5), (4, 5)])
@pytest.mark.parametrize("blacks", [[[500, 560], [600, 700]], [[700] * 2] * 2])
def test_gain_maps_lie_in_the_active_area_above_each_sites_black(margin, blacks):
    values = mosaic(sense(0.05 / SHADING, black=0, noise=0)) + np.tile(blacks, (60, 80)).astype("u2")
    active = (50829, "I", 4, (*margin, *np.add(margin, SHAPE)))
    padded = np.pad(values, [(side, side) for side in margin])
    light = light_of(write_dng("a.dng", padded, black=np.ravel(blacks).tolist(), tags=[maps_by_site(POINTS), active]))
    np.testing.assert_allclose(light, 0.05 * WHITE / (WHITE - 700), rtol=0.025)


@pytest.mark.parametrize("scale", [1, 0.6])
def test_clipped_pixels_stay_white_under_a_gain_map(scale):
    values = mosaic(sense(SUN[..., None] / SHADING, level=14000))
    assert light_of(write_dng("a.dng", values, tags=[maps_by_site(POINTS * scale)]))[DISTANCE < 10].min() > 0.99


@pytest.mark.parametrize("kind", ["I", "2I"])
def test_the_default_crop_counts_from_the_active_area(kind):
    values, active = mosaic(sense(GROUND)), (50829, "I", 4, (4, 8, 116, 152))
    encode = rationals if kind == "2I" else list
    crop = [(50719, kind, 2, encode((7, 5))), (50720, kind, 2, encode((130, 100)))]
    path = write_dng("a.dng", values, tags=[active, *crop])
    assert read_header(path).size() == (100, 130)
    np.testing.assert_array_equal(read_image(path), read_image(write_dng("b.dng", values, tags=[active]))[5:105, 7:137])


def test_mandatory_opcodes_that_are_not_applied_are_named(run):
    tags = [opcode_list(LIST_3, opcode(1, bytes(68)), opcode(3, bytes(56), optional=True))]
    tags += [opcode_list(LIST_1, opcode(4, bytes(8)))]
    paths = [write_dng(f"{gain}.dng", mosaic(sense(GROUND * gain)), tags=tags) for gain in (1, 4)]
    for said in run("fuse", *paths, "-o", "o.tif"), run("meter", paths[0]):
        assert "Warning: 1.dng: it asks for FixBadPixelsConstant, WarpRectilinear, which is not applied" in said


def test_a_header_is_read_without_unpacking(monkeypatch):
    class Unopened(rawpy.RawPy):
        def unpack(self):
            raise AssertionError("unpacked")

    path = write_dng("a.dng", mosaic(sense(GROUND)), iso=400)
    monkeypatch.setattr(rawpy, "RawPy", Unopened)
    header = read_header(path)
    assert (header.size(), header.tags.number(34855)) == (SHAPE, 400)
    with pytest.raises(InputError, match="unpacked"):
        read_image(path)


def test_jpeg_xl_is_unsupported_and_not_damaged():
    path = write_dng("a.dng", sense(GROUND), compression=52546, tile=(64, 64))
    assert tifffile.TiffFile(path).pages.first.compression == 52546
    with pytest.raises(InputError, match=r"^a\.dng: unsupported RAW: .*JPEG XL$"):
        read_header(path)


def test_a_truncated_dng_and_a_malformed_gain_map_are_reported_as_damaged():
    values = mosaic(sense(GROUND))
    Path("cut.dng").write_bytes(write_dng("a.dng", values).read_bytes()[:9000])
    write_dng("map.dng", values, tags=[opcode_list(LIST_2, gain_map(POINTS, SHAPE)[:-8])])
    for name in ("cut.dng", "map.dng"):
        with pytest.raises(InputError, match=f"^{name}: damaged"):
            read_header(Path(name))


def test_exr_keeps_a_colour_outside_srgb_and_its_brightness_where_it_clips(run):
    """The camera sees more than sRGB here, as real ones do."""
    to_2020 = np.array([[0.6274, 0.3293, 0.0433], [0.0691, 0.9195, 0.0114], [0.0164, 0.0880, 0.8956]])
    colour, brightness = np.array([1, -0.03, 0.05]), GROUND + 2 * GLOW
    mixing = 0.85 * np.eye(3) + 0.05
    light = brightness[..., None] * (mixing @ colour)
    paths = [write_dng(f"{gain}.dng", mosaic(sense(light * gain, noise=0)), mixing=mixing) for gain in (0.25, 1)]
    run("fuse", *paths, "--reference", 1, "--stops", "0,2", "-o", "o.exr")
    file = OpenEXR.File("o.exr")
    assert file.header()["chromaticities"][:2] == pytest.approx((0.708, 0.292))
    found = file.channels()["RGB"].pixels / brightness[..., None]
    for place in (DISTANCE < 5, DISTANCE > 40):
        np.testing.assert_allclose(np.median(found[place], axis=0), to_2020 @ colour, rtol=0.05)
