"""The same light gives the same picture, however its file encodes it."""

import json
import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import OpenEXR
import pillow_heif
import pytest
import tifffile
from helpers import psnr, texture
from PIL import Image

from lnrreg._core.imaging import srgb
from lnrreg.io.reading.files import Frames, read_headers
from lnrreg.io.reading.header import read_header
from lnrreg.io.reading.read import read_image

SRGB = (0.64, 0.33, 0.3, 0.6, 0.15, 0.06, 0.3127, 0.329)
P3 = (0.68, 0.32, 0.265, 0.69, 0.15, 0.06, 0.3127, 0.329)
REC_2020 = (0.708, 0.292, 0.17, 0.797, 0.131, 0.046, 0.3127, 0.329)
UNUSUAL = (0.66, 0.31, 0.25, 0.65, 0.14, 0.07, 0.3127, 0.329)
SCENE = srgb.decode(texture((90, 120)) / 255)
LIGHTS = [np.minimum(SCENE * gain, 1) for gain in (1 / 8, 1 / 2, 2)]
RAMP = np.linspace(0, 1, 4096)
CURVES = {
    "linear": RAMP,
    "1.8": RAMP**1.8,
    "2.2": RAMP**2.2,
    "lightness": np.where(RAMP > 0.08, ((RAMP + 0.16) / 1.16) ** 3, RAMP / 9.033),
    "sRGB": srgb.decode(RAMP),
}


def profile_for(curve, primaries=SRGB):
    *colours, white = ((x, y, 1) for x, y in np.reshape(primaries or SRGB, (4, 2)))
    options = {"whitepoint": white, "transferfunction": np.rint(CURVES[curve] * 65535).astype("u2")}
    if primaries is None:
        return imagecodecs.cms_profile("gray", **options)
    return imagecodecs.cms_profile("rgb", primaries=np.ravel(colours).tolist(), **options)


def quantised(values, dtype="u2"):
    return values.astype(dtype) if dtype == "f4" else np.rint(values * np.iinfo(dtype).max).astype(dtype)


def write_tiffs(curve, primaries=SRGB, dtype="u2", lights=LIGHTS):
    """Write a TIFF for each of the `lights` and return their paths. They are grey if `primaries` is None."""
    Path(curve).mkdir(exist_ok=True)
    for k, light in enumerate(lights):
        pixels = quantised(np.interp(light if primaries else light[..., 1], CURVES[curve], RAMP), dtype)
        profile = profile_for(curve, primaries)[:24] + bytes(12) + profile_for(curve, primaries)[36:]
        tifffile.imwrite(f"{curve}/{k}.tif", pixels, photometric="rgb" if primaries else None, iccprofile=profile)
    return [Path(f"{curve}/{k}.tif") for k in range(len(lights))]


def read_as_srgb(path):
    pixels = read_image(Path(path))
    return np.atleast_3d(pixels * (255 / (1 if pixels.dtype.kind == "f" else np.iinfo(pixels.dtype).max)))


def profile_in(path):
    return read_header(Path(path)).profile


def exr(path):
    file = OpenEXR.File(path)
    return file.channels()["RGB"].pixels, file.header()["chromaticities"]


@pytest.mark.parametrize("curve", ["linear", "1.8", "lightness"])
@pytest.mark.parametrize(("primaries", "dtype"), [(SRGB, "u2"), (P3, "u2"), (None, "u2"), (SRGB, "f4")])
def test_frames_on_any_curve_fuse_like_srgb_frames_and_keep_their_profile(run, curve, primaries, dtype):
    for name in ("sRGB", curve):
        paths = write_tiffs(name, primaries, dtype)
        run("fuse", *paths, "--reference", 1, "-o", f"{name}.tif")
    assert psnr(read_as_srgb(f"{curve}.tif"), read_as_srgb("sRGB.tif")) > 45
    assert profile_in(f"{curve}.tif") == profile_in(paths[1])


@pytest.mark.parametrize(
    ("primaries", "name", "options"),
    [
        (P3, "png", ["--depth", 8]),
        (None, "webp", ["--compression", "lossless"]),
        (SRGB, "png", ["--tonemap", "mantiuk"]),
        (P3, "jpg", ["--ultra-hdr"]),
    ],
)
def test_linear_frames_make_the_same_picture_in_other_outputs(run, primaries, name, options):
    for curve in ("sRGB", "linear"):
        run("fuse", *write_tiffs(curve, primaries), "--reference", 1, *options, "-o", f"{curve}.{name}")
    assert psnr(read_as_srgb(f"linear.{name}"), read_as_srgb(f"sRGB.{name}")) > 42
    stored = (imagecodecs.imread(f"{curve}.{name}") for curve in ("sRGB", "linear"))
    assert psnr(*(pixels / np.iinfo(pixels.dtype).max * 255 for pixels in stored)) > 42


def test_a_linear_frame_among_srgb_frames_gives_the_same_picture(run):
    plain, linear = write_tiffs("sRGB", dtype="u1"), write_tiffs("linear")
    for reference in (0, 1):
        run("fuse", *plain, "--reference", reference, "-o", "plain.tif")
        run("fuse", plain[0], linear[1], plain[2], "--reference", reference, "-o", "mixed.tif")
        assert psnr(read_as_srgb("mixed.tif"), read_as_srgb("plain.tif")) > 42


@pytest.mark.parametrize(("curve", "dtype"), [("linear", "u2"), ("2.2", "u1")])
def test_align_gives_the_reference_back_as_it_was(run, curve, dtype):
    paths = write_tiffs(curve, dtype=dtype)
    run("align", *paths, "--reference", 1, "-a", "al")
    np.testing.assert_allclose(tifffile.imread("al0001.tif")[..., :3], tifffile.imread(paths[1]), atol=dtype == "u2")
    assert psnr(read_as_srgb("al0000.tif")[4:-4, 4:-4], read_as_srgb(paths[0])[4:-4, 4:-4]) > 40


def test_meter_gives_the_same_result_for_linear_and_srgb_frames(run):
    plain, linear = (json.loads(run("meter", "--json", write_tiffs(curve)[0])) for curve in ("sRGB", "linear"))
    assert linear == pytest.approx(plain, abs=0.02)


def test_pixels_on_the_srgb_curve_are_untouched():
    paths = write_tiffs("sRGB", P3, "u1")
    frame = Frames(read_headers(paths), profile_in(paths[0]))[0]
    np.testing.assert_array_equal(frame, tifffile.imread(paths[0]), strict=True)


@pytest.mark.parametrize("primaries", [SRGB, P3, REC_2020, UNUSUAL])
def test_exr_keeps_the_gamut_and_names_it(run, primaries):
    green = SCENE * [0.02, 1, 0.02]
    paths = write_tiffs("1.8", primaries, lights=[green / 4, green])
    run("fuse", *paths, "--reference", 1, "--stops", "0,2", "-o", "o.exr")
    light, chromaticities = exr("o.exr")
    np.testing.assert_allclose(chromaticities, primaries, atol=5e-4)
    np.testing.assert_allclose(light.mean(axis=(0, 1)), green.mean(axis=(0, 1)), rtol=0.03)


def test_hdr_is_in_srgbs_primaries_and_says_so(run):
    paths = write_tiffs("linear", P3, lights=[SCENE[..., 1:2] * [0.6, 0.3, 0.2] * gain for gain in (0.25, 1)])
    run("fuse", *paths, "--reference", 1, "--stops", "0,2", "-o", "o.hdr")
    assert b"\nPRIMARIES= 0.6400 0.3300 0.3000 0.6000 0.1500 0.0600 0.3127 0.3290\n" in Path("o.hdr").read_bytes()
    light = imagecodecs.rgbe_decode(Path("o.hdr").read_bytes())
    np.testing.assert_allclose(
        light.mean(axis=(0, 1)), srgb.decode(read_as_srgb(paths[1]) / 255).mean(axis=(0, 1)), rtol=0.03
    )


def pq(light):
    power = (light * 203 / 10000) ** 0.1593017578125
    return ((0.8359375 + 18.8515625 * power) / (1 + 18.6875 * power)) ** 78.84375


def hlg(light):
    scene = light * 0.26496
    return np.where(scene < 1 / 12, np.sqrt(3 * scene), 0.178833 * np.log(np.abs(12 * scene - 0.284669)) + 0.559911)


def write_png(path, values, dtype="u2", **chunks):
    encoded = imagecodecs.png_encode(quantised(values, dtype))
    parts = (name.encode() + data for name, data in chunks.items())
    added = b"".join(struct.pack(">I", len(part) - 4) + part + struct.pack(">I", zlib.crc32(part)) for part in parts)
    Path(path).write_bytes(encoded[:33] + added + encoded[33:])
    return path


def png_fixed_point(*values):
    return struct.pack(f">{len(values)}I", *(round(value * 1e5) for value in values))


@pytest.mark.parametrize(
    ("encode", "chunks", "primaries"),
    [
        (lambda light: light, {"gAMA": png_fixed_point(1)}, SRGB),
        (
            lambda light: light ** (1 / 1.8),
            {"gAMA": png_fixed_point(1 / 1.8), "cHRM": png_fixed_point(*P3[6:], *P3[:6])},
            P3,
        ),
        (srgb.encode, {"gAMA": png_fixed_point(1 / 2.2), "cHRM": png_fixed_point(*SRGB[6:], *SRGB[:6])}, SRGB),
        (srgb.encode, {"sRGB": b"\0", "gAMA": png_fixed_point(1)}, SRGB),
        (pq, {"cICP": bytes([9, 16, 0, 1]), "gAMA": png_fixed_point(1)}, REC_2020),
        (lambda light: (16 + 219 * hlg(light)) / 255, {"cICP": bytes([12, 18, 0, 0])}, P3),
    ],
)
def test_png_colour_chunks_set_the_curve_and_the_primaries(encode, chunks, primaries):
    path = write_png("a.png", encode(LIGHTS[1]), **chunks)
    assert psnr(read_as_srgb(path), read_as_srgb(write_tiffs("sRGB", primaries)[1])) > 55
    assert (profile_in(path) is None) == (primaries == SRGB)


def test_a_png_of_another_gamma_keeps_its_depth(run):
    paths = [write_png(f"{k}.png", light**0.7, "u1", gAMA=png_fixed_point(0.7)) for k, light in enumerate(LIGHTS)]
    run("fuse", *paths, "--reference", 1, "-o", "o.png")
    run("fuse", *write_tiffs("sRGB"), "--reference", 1, "-o", "plain.png")
    assert read_header(Path("o.png")).dtype == "u1"
    assert psnr(np.asarray(Image.open("o.png")), read_as_srgb("plain.png")) > 38


@pytest.mark.parametrize("chunks", [{"cICP": bytes([1, 99, 0, 1])}, {"cHRM": png_fixed_point(*[0] * 8)}])
def test_a_colour_space_that_makes_no_sense_gets_a_warning(run, chunks):
    assert "Warning: a.png: the colour space that it names" in run("meter", write_png("a.png", LIGHTS[0], **chunks))


def write_heic(path, values, primaries, transfer):
    codes = {"color_primaries": primaries, "transfer_characteristics": transfer, "matrix_coefficients": 6}
    pixels = np.rint(values * 1023).astype("u2") << 6
    pillow_heif.from_bytes("RGB;16", (120, 90), pixels.tobytes()).save(path, quality=-1, chroma=444, **codes)
    return path


@pytest.mark.parametrize(
    ("encode", "codes", "primaries"), [(srgb.encode, (12, 13), P3), (pq, (9, 16), REC_2020), (hlg, (9, 18), REC_2020)]
)
def test_heic_nclx_codes_set_the_curve_and_the_primaries(run, encode, codes, primaries):
    paths = [write_heic(f"{k}.heic", encode(light), *codes) for k, light in enumerate(LIGHTS)]
    run("fuse", *paths, "--reference", 1, "-o", "o.tif")
    run("fuse", *write_tiffs("sRGB", primaries), "--reference", 1, "-o", "plain.tif")
    assert psnr(read_as_srgb("o.tif"), read_as_srgb("plain.tif")) > 40


def test_radiance_keeps_what_pq_holds_over_white(run):
    """The camera clips at 1,000 cd/m², and even the darker frame goes over white."""
    paths = [write_heic(f"{gain}.heic", pq(np.minimum(SCENE * gain, 1000 / 203)), 9, 16) for gain in (4, 16)]
    run("fuse", *paths, "--reference", 0, "--stops", "0,2", "-o", "o.exr")
    bright = SCENE > 0.5
    assert np.median(exr("o.exr")[0][bright] / SCENE[bright]) == pytest.approx(4, rel=0.03)
