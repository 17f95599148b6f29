"""Tests `lnrreg fuse`, `align` and `meter`, from input files to output files."""

import errno
import json
import shutil
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import cv2
import imagecodecs
import numpy as np
import OpenEXR
import pytest
import pyvips
import tifffile
from helpers import psnr, shoot, subject_scene, texture
from PIL import Image
from PIL.ExifTags import IFD, Base

import lnrreg
from lnrreg.cli import job
from lnrreg.io.flo import read_flo
from lnrreg.io.reading.read import read_image

WIDE = imagecodecs.cms_profile("adobergb")


def read(path):
    return read_image(Path(path))


@pytest.mark.parametrize(("name", "least"), [("o.png", 99), ("o.TIF", 99), ("o.jpg", 33), ("o.webp", 25)])
def test_it_writes_what_the_library_returns(run, files, frames, name, least):
    assert run("fuse", *files, "-o", name) in [f"Reference: {file}\n" for file in files]
    assert psnr(read(name), lnrreg.fuse(frames).image) > least


@pytest.mark.parametrize("name", ["o.jpg", "o.png", "o.tif", "o.exr"])
def test_any_order_and_any_name_give_the_same_bytes(run, files, name):
    run("fuse", *files, "-o", name)
    others = [shutil.copy(old, new) for old, new in zip(files, ["é a.JPG", "東京.tif", "no extension"], strict=True)]
    run("fuse", *others[::-1], "-o", f"新 {name}")
    assert Path(name).read_bytes() == Path(f"新 {name}").read_bytes()


def test_a_long_bracket_is_streamed_to_the_same_picture(run, save):
    frames = [shoot(texture((60, 80)), stops, noise=0.2) for stops in range(-4, 2)]
    run("fuse", *(save(f"{k}.png", frame) for k, frame in enumerate(frames)), "-o", "o.png")
    np.testing.assert_array_equal(read("o.png"), lnrreg.fuse(frames).image)


@pytest.mark.parametrize("name", ["o.png", "o.tif"])
def test_sixteen_bit_frames_keep_their_precision(run, name):
    deep = texture((60, 80)).astype("u2") * 256 + np.random.default_rng(0).integers(0, 256, (60, 80, 3), "u2")
    tifffile.imwrite("a.tif", deep)
    Path("b.png").write_bytes(imagecodecs.png_encode(deep))
    run("fuse", "a.tif", "b.png", "--look", "mertens", "-o", name)
    np.testing.assert_allclose(cv2.imread(name, cv2.IMREAD_UNCHANGED)[..., ::-1], deep, atol=1)


def test_frames_of_mixed_depths_and_profiles_fuse_in_the_references_profile(run, files, frames):
    wide = imagecodecs.cms_transform(
        frames[0].astype("u2") * 257, imagecodecs.cms_profile("srgb"), WIDE, colorspace="rgb"
    )
    tifffile.imwrite("wide.tif", wide, iccprofile=WIDE)
    for reference in ("0", "1", "auto"):
        run("fuse", "wide.tif", *files[1:], "--reference", reference, "-o", "o.tif")
        expected = lnrreg.fuse(frames, reference=None if reference == "auto" else int(reference))
        assert (tifffile.TiffFile("o.tif").pages.first.iccprofile == WIDE) == (expected.reference == 0)
        assert psnr(read("o.tif") / 257, expected.image) > 38


def test_transparent_pixels_carry_no_weight(run, save, frames):
    alpha = np.full((90, 120, 1), 255, "u1")
    alpha[:, :15] = 0
    for hidden in (0, 255):
        paths = [
            save("a.png", np.dstack([np.where(alpha, frames[1], hidden).astype("u1"), alpha])),
            save("b.png", frames[0]),
        ]
        run("fuse", *paths, "--reference", "0", "-o", f"{hidden}.png")
    assert Path("0.png").read_bytes() == Path("255.png").read_bytes()
    assert abs(read("0.png")[:, :15].mean() - lnrreg.fuse(frames[:2], reference=1).image[:, :15].mean()) < 5
    run("fuse", "a.png", "a.png", "-o", "both.png")
    np.testing.assert_array_equal(np.asarray(Image.open("both.png"))[..., 3:], alpha)


@pytest.mark.parametrize("name", ["o.jpg", "o.png", "o.tif", "o.webp"])
def test_the_references_metadata_is_copied_with_the_new_size_and_orientation(run, save, frames, name):
    main = {Base.Orientation: 6, Base.Artist: "Zoë".encode(), IFD.GPSInfo: {1: "N", 2: (1.0, 2.0, 3.0)}}
    paths = [
        save(f"{k}.jpg", frame, seconds=2.0**k, iso=100, main=main, icc_profile=WIDE) for k, frame in enumerate(frames)
    ]
    run("fuse", *paths, "--reference", paths[2], "-o", name)
    image = Image.open(name)
    exif = image.getexif()
    photo = exif.get_ifd(IFD.Exif)
    assert (image.size, exif[Base.Orientation], image.info["icc_profile"]) == ((90, 120), 1, WIDE)
    assert (photo[Base.ExposureTime], photo[Base.ExifImageWidth], photo[Base.ExifImageHeight]) == (4, 90, 120)
    assert (exif[Base.Artist].encode("latin-1").decode(), exif.get_ifd(IFD.GPSInfo)[2]) == ("Zoë", (1, 2, 3))
    if shutil.which("exiftool"):
        (seen,) = json.loads(subprocess.run(["exiftool", "-json", "-n", name], capture_output=True, check=True).stdout)
        assert (seen["Orientation"], seen["ExposureTime"], seen["Artist"], seen.get("Warning")) == (1, 4, "Zoë", None)


@pytest.mark.parametrize("name", ["o.jpg", "o.tif"])
def test_unusual_and_oversized_metadata_is_carried_over(run, frames, name):
    """The tags hold a camera's Adobe RGB mark, a UTF-8 lens name, a resolution, and more than a JPEG can store."""
    photo = {Base.ColorSpace: 65535, IFD.Interop: {1: "R03"}, Base.LensModel: "Voigtl__nder"}
    main = {Base.XResolution: 300.0, IFD.Exif: photo | {50000 + tag: bytes(7000) for tag in range(12)}}
    for k, frame in enumerate(frames):
        exif = Image.Exif()
        exif.update(main)
        Image.fromarray(frame).save(f"{k}.png", exif=exif.tobytes().replace(b"l__n", "län".encode()))
    run("fuse", "0.png", "1.png", "2.png", "-o", name)
    image = Image.open(name)
    assert (image.info["icc_profile"][36:], image.getexif()[Base.XResolution]) == (WIDE[36:], 300)
    assert image.getexif().get_ifd(IFD.Exif)[Base.LensModel].encode("latin-1").decode() == "Voigtländer"


def test_a_damaged_profile_is_dropped_and_its_own_file_named(run, save, files, frames):
    said = run("fuse", save("cut.jpg", frames[0], icc_profile=WIDE[:200]), files[1], "--reference", "0", "-o", "o.jpg")
    assert said == "Warning: cut.jpg: its colour profile is damaged; taking it as sRGB\n"
    assert "icc_profile" not in Image.open("o.jpg").info


def test_enfuses_options_set_the_depth_the_compression_and_the_weights(run, files, frames):
    run(
        "fuse",
        *files,
        "--depth=16",
        "--compression=LZW",
        "--contrast-weight=0",
        "--saturation-weight",
        "0.2",
        "-o",
        "o.tif",
    )
    page = tifffile.TiffFile("o.tif").pages.first
    assert (page.dtype, page.compression) == ("u2", tifffile.COMPRESSION.LZW)
    params = lnrreg.Params(contrast_weight=0, saturation_weight=0.2)
    assert (
        psnr(page.asarray() / 257, lnrreg.fuse(frames, preset=params).image)
        > 50
        > psnr(page.asarray() / 257, lnrreg.fuse(frames).image)
    )


def radiance(path):
    return (
        OpenEXR.File(path).channels()["RGB"].pixels
        if path.endswith("exr")
        else cv2.imread(path, cv2.IMREAD_UNCHANGED)[..., ::-1]
    )


@pytest.mark.parametrize("name", ["o.exr", "o.hdr"])
@pytest.mark.parametrize(
    ("tags", "options", "stops"),
    [
        ([{}] * 3, [], None),
        ([{"seconds": 0.05, "aperture": 8.0}] * 3, [], None),
        ([{"seconds": 1 / 64, "aperture": 8.0}, {"seconds": 1 / 16}, {"seconds": 1 / 4}], [], [0, 2, 4]),
        ([{"seconds": 0.02, "iso": iso} for iso in (100, 400, 1600)], [], [0, 2, 4]),
        ([{"seconds": seconds} for seconds in (4.0, 1.0, 0.25)], [], None),
        ([{"seconds": seconds} for seconds in (0.25, 1.0, 4.0)], ["--stops", "-3,0,3"], [0, 3, 6]),
    ],
    ids=["none", "identical", "no aperture", "by ISO", "backwards", "override"],
)
def test_radiance_takes_the_tags_only_where_they_can_be_right(run, save, frames, name, tags, options, stops):
    said = run("fuse", *(save(f"{k}.png", frames[k], **tags[k]) for k in range(3)), *options, "-o", name)
    assert ("estimating from the pixels" in said) == (stops is None and bool(tags[0]))
    expected = lnrreg.merge(frames, stops=stops).image
    assert (abs(radiance(name) - expected) <= 0.01 * expected.max(axis=2, keepdims=True)).all()


@pytest.mark.parametrize("options", [[], ["--tonemap", "mantiuk"], ["--preset", "paper"]])
def test_black_stays_black_clipped_stays_white_and_a_moon_keeps_its_texture(run, save, options):
    distance = np.hypot(*(np.indices((200, 260)) - 80))
    scene = np.where((distance < 16)[..., None], 120 + texture((200, 260)) // 2, 0).astype("u1")
    frames = [shoot(scene, stops, noise=0) for stops in (-2, 0, 2)]
    for frame in frames:
        frame[150:180, 200:240] = 255
    run("fuse", *(save(f"{k}.png", frame) for k, frame in enumerate(frames)), *options, "-o", "o.png")
    image = read("o.png")
    assert image[155:175, 205:235].min() > 235
    assert image[:40].max() < 12
    assert np.corrcoef(image[distance < 12].ravel(), scene[distance < 12].ravel())[0, 1] > 0.8


def test_ultra_hdr_decodes_to_the_picture_and_to_brighter_highlights(run, save):
    scene = texture((90, 120)) // 3
    scene[:30] += 160
    frames = [shoot(scene, stops, noise=0) for stops in (-1, 3)]
    run(
        "fuse",
        *(save(f"{k}.png", frame, iso=100 * 16**k) for k, frame in enumerate(frames)),
        "--ultra-hdr",
        "-o",
        "o.jpg",
    )
    assert psnr(read("o.jpg"), lnrreg.fuse(frames).image) > 30
    assert Base.ISOSpeedRatings in Image.open("o.jpg").getexif().get_ifd(IFD.Exif)
    gain = pyvips.Image.uhdrload("o.jpg").uhdr2scRGB().numpy().mean(axis=2) / (
        (read("o.jpg") / 255) ** 2.2 + 1e-3
    ).mean(axis=2)
    assert np.median(gain[:25]) > 2 * np.median(gain[40:]) > 1.5


def huge_png():
    chunk = b"IHDR" + struct.pack(">IIBBBBB", 60000, 60000, 8, 2, 0, 0, 0)
    return b"\x89PNG\r\n\x1a\n\0\0\0\r" + chunk + struct.pack(">I", zlib.crc32(chunk)) + b"\0\0\0\0IDAT"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        *((f"0.png cut.{suffix} -o o.png", f"cut.{suffix}: ") for suffix in ("jpg", "png", "tif", "webp", "bmp")),
        ("0.png text.jpg -o o.png", "text.jpg: not a JPEG"),
        ("0.png absent.jpg -o o.png", "absent.jpg: No such file"),
        ("0.png huge.png -o o.png", "huge.png: its size of 60000x60000"),
        ("0.png small.png -o o.png", "small.png is 120x50 but 0.png is 120x90"),
        ("0.png -o o.png", "0.png: one frame"),
        ("0.png " * 257 + "-o o.png", "over the limit of 256"),
        ("0.png text.jpg -o nowhere/o.png", "o.png: cannot be written"),
        ("0.png 1.png -o ./1.png", "1.png: is one of the inputs"),
        ("0.png 1.png -o o.gif", "o.gif: its extension"),
        ("0.png 1.png -o o.jpg --depth 16", "o.jpg: JPEG cannot hold"),
        ("0.png 1.png -o o.exr --stops 1,2,3", "expected 2 numbers"),
        ("0.png 1.png -o o.exr --stops 2,0", "0.png is the darkest"),
        ("0.png 1.png -o o.png --reference 2", "--reference takes"),
    ],
    ids=lambda text: text[-30:],
)
def test_a_refusal_is_one_line_and_leaves_nothing(run, files, save, frames, arguments, message):
    for suffix in ("jpg", "png", "tif", "webp", "bmp"):
        whole = Path(save(f"cut.{suffix}", frames[1])).read_bytes()
        Path(f"cut.{suffix}").write_bytes(whole[: len(whole) * 2 // 3])
    Path("text.jpg").write_text("not a picture")
    Path("huge.png").write_bytes(huge_png())
    save("small.png", frames[0][:50])
    before = {path: path.read_bytes() for path in Path().iterdir()}
    said = run("fuse", *arguments.split(), status=1)
    assert message in said
    assert said.count("\n") == 1
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_unrelated_scenes_get_a_warning(run, save):
    assert "Warning: b.png: " in run(
        "fuse",
        save("a.png", texture((150, 200))),
        save("b.png", texture((150, 200), 5)),
        "--reference",
        "0",
        "-o",
        "o.png",
    )


@pytest.mark.parametrize("trouble", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
def test_an_interrupted_write_keeps_the_old_file_and_leaves_no_other(run, files, monkeypatch, trouble):
    def write_half(path, *_):
        path.write_bytes(b"half")
        raise trouble

    Path("o.png").write_bytes(b"old")
    monkeypatch.setattr(job, "write_picture", write_half)
    run("fuse", *files, "-o", "o.png", status=1)
    assert sorted(path.name for path in Path().iterdir()) == [*files, "o.png"]
    assert Path("o.png").read_bytes() == b"old"


@pytest.mark.parametrize("options", [[], ["--deghost"], ["--preset", "paper"]])
def test_align_writes_aligned_frames_flows_and_diagnostics(run, files, frames, options):
    run("align", *files, "-a", "al", "--reference", "1", "--flow", "--diagnostics", *options)
    aligned = [tifffile.imread(f"al{number:04}.tif") for number in range(3)]
    np.testing.assert_array_equal(aligned[1][..., :3], frames[1])
    np.testing.assert_allclose(np.median(read_flo(Path("al0000.flo")), axis=(0, 1)), [1.5, -1], atol=0.2)
    assert np.corrcoef(aligned[0][5:-5, 5:-5, 1].ravel(), frames[1][5:-5, 5:-5, 1].ravel())[0, 1] > 0.98
    assert aligned[0][:, -1, 3].any() == ("--deghost" in options)
    assert Image.open("al0002.png").width > 2000
    if shutil.which("enfuse"):
        subprocess.run(["enfuse", "-o", "theirs.tif", *sorted(Path().glob("al*.tif"))], check=True, capture_output=True)


def test_meter_prints_two_exposures_as_text_or_json(run, save):
    path = save("a.png", np.full((20, 20, 3), 130, "u1"), seconds=0.01)
    assert run("meter", path).startswith("short: +2.0 stops (1/25 s)\nlong: +4.0 stops (1/6 s)")
    assert json.loads(run("meter", "--json", path))["clipped"] is False


def test_help_loads_neither_numba_nor_numpy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "lnrreg", "fuse", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "click" in done.stderr
    assert "numba.core" not in done.stderr
    assert "numpy" not in done.stderr


def test_the_look_flag_gives_the_librarys_looks(files, frames, run):
    for look in ("natural", "mertens"):
        assert run("fuse", *files, "--look", look, "--reference", 1, "-o", "o.png") == ""
        np.testing.assert_array_equal(
            read("o.png"), lnrreg.fuse(frames, preset=lnrreg.Params(look=look), reference=1).image
        )


def test_tone_mapping_leaves_a_noisy_black_sky_black_and_the_ground_bright(run, save):
    scene = texture((200, 260)) // 2
    scene[:100] = 0
    scene[120:130, 100:110] = 255
    files = [save(f"at{stops}.jpg", shoot(scene, stops, noise=0.4), quality=85) for stops in (-3, 0)]
    run("fuse", *files, "--tonemap", "mantiuk", "-o", "o.png")
    assert read("o.png")[:90].max() < 40
    assert np.median(read("o.png")[110:]) > 100


def test_a_mask_leaves_out_what_a_subject_hides(run, save):
    (reference, mask), (source, covered) = (subject_scene((300, 400), (x, 150), 60) for x in (180, 205))
    files = save("0.png", shoot(reference, -2)), save("1.png", shoot(source, 0, 1))
    run("align", *files, "-a", "al", "--reference", "0", "--mask")
    own, other = (tifffile.imread(f"al{number:04}.tif")[..., 3] > 0 for number in range(2))
    assert own.all()
    assert other[covered & ~mask].mean() < 0.1 < 0.95 < other[10:-10, 10:80].mean()


@pytest.mark.parametrize(("flags", "deghosting"), [(["--no-align"], "mend"), (["--no-align", "--no-deghost"], "none")])
def test_alignment_and_deghosting_can_be_turned_off(run, files, frames, flags, deghosting):
    run("fuse", *files, *flags, "-o", "out.png")
    expected = lnrreg.fuse(frames, preset=lnrreg.Params(deghosting=deghosting), align=False).image
    np.testing.assert_array_equal(Image.open("out.png"), expected)


@pytest.mark.parametrize(("name", "value"), [("brightness", -0.5), ("saturation", 0), ("strength", 1.5)])
def test_the_looks_controls_are_flags_and_are_refused_where_they_would_do_nothing(run, files, frames, name, value):
    run("fuse", *files, f"--{name}", value, "-o", "out.png")
    np.testing.assert_array_equal(read("out.png"), lnrreg.fuse(frames, preset=lnrreg.Params(**{name: value})).image)
    for flags in (["-o", "o.exr"], ["-o", "o.png", "--preset", "paper"]):
        assert f"--{name} is for the natural look" in run("fuse", *files, f"--{name}", value, *flags, status=1)
    assert "Error" in run("fuse", *files, f"--{name}", "nan", "-o", "o.png", status=1)


def test_the_amount_of_deghosting_is_a_flag_and_is_refused_where_it_would_do_nothing(run, files, frames):
    run("fuse", *files, "--deghost-amount", "2.5", "-o", "out.png")
    expected = lnrreg.fuse(frames, preset=lnrreg.Params(deghost_amount=2.5)).image
    np.testing.assert_array_equal(Image.open("out.png"), expected)
    assert not np.array_equal(expected, lnrreg.fuse(frames).image)
    for flags in (["--no-deghost"], ["--preset", "paper"]):
        assert "--deghost-amount" in run("fuse", *files, *flags, "--deghost-amount", "2", "-o", "out.png", status=1)


@pytest.mark.parametrize("suffix", ["png", "hdr"])
def test_a_frame_of_another_scene_is_named_and_left_out(run, save, suffix):
    files = [
        save(f"{k}.png", shoot(texture((200, 260), seed), stop))
        for k, (seed, stop) in enumerate([(0, -2), (1, -1), (0, 0)])
    ]
    assert "1.png: it could not be aligned" in run("fuse", *files, "--reference", "0", "-o", f"all.{suffix}")
    run("fuse", *files[::2], "--reference", "0", "-o", f"two.{suffix}")
    np.testing.assert_array_equal(*(cv2.imread(f"{name}.{suffix}", cv2.IMREAD_UNCHANGED) for name in ("all", "two")))
