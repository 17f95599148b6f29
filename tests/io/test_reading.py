"""Ordinary files of every kind are read with the right values."""

import sys
from pathlib import Path

import cv2
import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
from helpers import psnr, texture
from PIL import Image, ImageOps

from lnrreg import InputError
from lnrreg.io.reading.files import Frames, read_headers
from lnrreg.io.reading.header import read_header
from lnrreg.io.reading.read import read_image, read_pixels

PICTURE = cv2.GaussianBlur(texture((48, 64)), (0, 0), 2)
DEEP = np.random.default_rng(0).integers(0, 65536, (48, 64, 3), np.uint16)


@pytest.mark.parametrize(
    ("name", "mode", "options"),
    [
        ("a.jpg", "RGB", {"progressive": True, "quality": 98, "subsampling": 0}),
        ("a.jpg", "CMYK", {"quality": 98}),
        ("a.jpg", "L", {"quality": 98}),
        (
            "a.mpo",
            "RGB",
            {"quality": 98, "subsampling": 0, "save_all": True, "append_images": [Image.new("RGB", (8, 8))]},
        ),
        *(("a.png", mode, {}) for mode in ("P", "RGBA", "LA", "1")),
        ("a.webp", "RGB", {"lossless": True}),
        ("a.bmp", "RGB", {}),
        *(("a.tif", mode, {}) for mode in ("P", "CMYK", "1", "LA")),
        ("a.tif", "RGB", {"compression": "jpeg", "quality": 98}),
    ],
)
def test_eight_bit_files_are_read_as_pillow_wrote_them(name, mode, options):
    image = Image.fromarray(PICTURE).convert(mode)
    image.save(name, **options)
    assert psnr(read_image(Path(name)), np.asarray(image.convert("L" if mode in ("L", "LA", "1") else "RGB"))) > 40


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"byteorder": ">"},
        {"tile": (32, 32)},
        {"compression": "lzw", "predictor": True},
        {"bigtiff": True},
        {"planarconfig": "separate"},
    ],
)
@pytest.mark.parametrize("pixels", [DEEP, (DEEP / 65535).astype("f4")], ids=["16", "float"])
def test_deep_tiffs_keep_every_bit(options, pixels):
    tifffile.imwrite(
        "a.tif", pixels.transpose(2, 0, 1) if "planarconfig" in options else pixels, photometric="rgb", **options
    )
    np.testing.assert_array_equal(read_image(Path("a.tif")), pixels)


def test_a_sixteen_bit_png_keeps_its_colours_and_alpha():
    Path("a.png").write_bytes(imagecodecs.png_encode(np.dstack([DEEP, DEEP[..., 0]])))
    pixels, opacity = read_pixels(read_header(Path("a.png")), None)
    np.testing.assert_array_equal(pixels, DEEP)
    np.testing.assert_allclose(opacity, DEEP[..., 0] / 65535, atol=1e-6)


def test_tiff_alpha_is_found_behind_another_extra_sample():
    tifffile.imwrite("a.tif", np.dstack([DEEP, DEEP[..., :2]]), photometric="rgb", extrasamples=[0, 2])
    pixels, opacity = read_pixels(read_header(Path("a.tif")), None)
    np.testing.assert_array_equal(pixels, DEEP)
    np.testing.assert_allclose(opacity, DEEP[..., 1] / 65535, atol=1e-6)


def test_inverted_and_premultiplied_tiffs_give_plain_colours():
    tifffile.imwrite("a.tif", 65535 - DEEP[..., 0], photometric="miniswhite")
    np.testing.assert_array_equal(read_image(Path("a.tif")), DEEP[..., 0])
    tifffile.imwrite(
        "b.tif", np.dstack([PICTURE // 2, np.full((48, 64), 128, "u1")]), photometric="rgb", extrasamples=[1]
    )
    np.testing.assert_allclose(read_image(Path("b.tif")), PICTURE, atol=2)


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif", "webp"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_every_orientation_is_turned_upright(orientation, suffix, save):
    tagged = Image.open(save("model.png", PICTURE, main={274: orientation}))
    path = Path(save(f"a.{suffix}", PICTURE, main={274: orientation}, **({} if suffix == "tif" else {"quality": 100})))
    assert psnr(read_image(path), np.asarray(ImageOps.exif_transpose(tagged))) > 30


@pytest.mark.parametrize(("odd", "turns"), [(1, 0), (8, 0), (3, 0), (1, -1), (8, 2)])
def test_a_frame_with_another_orientation_tag_ends_up_like_the_rest(frames, save, odd, turns):
    """Either its tag is wrong, or its pixels were turned to match."""
    paths = [
        save(f"{k}.png", np.rot90(frames[k], turns * (k == 1)), main={274: odd if k == 1 else 6}) for k in range(3)
    ]
    np.testing.assert_array_equal(
        list(Frames(read_headers(list(map(Path, paths))), None)), np.rot90(frames, -1, (1, 2))
    )


def test_a_heic_file_is_read():
    pillow_heif.from_bytes("RGB", (64, 48), PICTURE.tobytes()).save("a.heic", quality=-1, chroma=444)
    assert psnr(read_image(Path("a.heic")), PICTURE) > 40


@pytest.mark.parametrize(("mode", "dtype", "scale"), [("RGBa", "u1", 1), ("RGBa;16", "u2", 257)])
def test_a_premultiplied_heic_gives_plain_colours(mode, dtype, scale):
    stored = np.full((48, 64, 4), np.array([100, 60, 20, 128]) * scale, dtype)
    pillow_heif.from_bytes(mode, (64, 48), stored.tobytes()).save("a.heic", quality=-1, chroma=444)
    pixels, opacity = read_pixels(read_header(Path("a.heic")), None)
    np.testing.assert_allclose(pixels[9, 9] / scale, [199, 120, 40], atol=3)
    np.testing.assert_allclose(opacity, 0.5, atol=0.01)


@pytest.mark.parametrize("padding", [False, True])
def test_a_tiffs_unnamed_fourth_sample_is_alpha_unless_it_is_empty(padding):
    cv2.imwrite("a.tif", np.dstack([DEEP[..., ::-1], DEEP[..., 0] * (not padding)]))
    with tifffile.TiffFile("a.tif") as tiff:
        assert "ExtraSamples" not in tiff.pages.first.tags
    pixels, opacity = read_pixels(read_header(Path("a.tif")), None)
    np.testing.assert_array_equal(pixels, DEEP)
    assert opacity is None if padding else np.allclose(opacity, DEEP[..., 0] / 65535)


def write_dng(path, light, neutral):
    identity = [value for entry in np.eye(3, dtype=int).ravel() for value in (int(entry), 1)]
    tags = [
        (50706, "B", 4, (1, 4, 0, 0)),
        (33421, "H", 2, (2, 2)),
        (33422, "B", 4, (0, 1, 1, 2)),
        (50717, "H", 1, 65535),
    ]
    tags += [
        (271, "s", 0, "Test"),
        (50708, "s", 0, "Test"),
        (50721, "2i", 9, identity),
        (50728, "2I", 3, (neutral, 10, 1, 1, 7, 10)),
    ]
    tifffile.imwrite(path, (light * 65535).astype("u2"), photometric="cfa", extratags=tags, metadata=None)
    return Path(path)


def test_raw_frames_are_developed_alike():
    light = np.full((64, 96), 0.05)
    paths = [write_dng("a.dng", light, 5), write_dng("b.DNG", 4 * light, 8)]
    dark, bright = (((frame[20, 20] / 65535 + 0.055) / 1.055) ** 2.4 for frame in Frames(read_headers(paths), None))
    np.testing.assert_allclose(bright / dark, 4, rtol=0.02)


@pytest.mark.parametrize(("module", "extra"), [("rawpy", "raw"), ("pillow_heif", "heic")])
def test_a_missing_extra_is_named(monkeypatch, module, extra):
    write_dng("raw.dng", np.zeros((64, 96)), 5)
    Path("heic.dng").write_bytes(b"\0\0\0\x18ftypheic" + bytes(20))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"{extra}\.dng: .* lnrreg\[{extra}\]"):
        read_header(Path(f"{extra}.dng"))


def test_the_header_of_a_200_megapixel_frame_is_accepted():
    Image.new("1", (16320, 12240)).save("a.png")
    assert read_header(Path("a.png")).size() == (12240, 16320)
