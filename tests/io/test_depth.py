"""The white level of 16-bit files that hold only 10, 12 or 14 bits is found from their tags or their clipping."""

import io
from pathlib import Path

import imagecodecs
import numpy as np
import OpenEXR
import pytest
import tifffile
from helpers import texture
from PIL.PngImagePlugin import putchunk

from lnrreg.io.reading import depth
from lnrreg.io.reading.files import Frames, read_headers

LIGHT = 2 ** (texture((90, 120)) / 255 * 10 - 8)
GAINS = 1 / 8, 1, 8


def shoot(white, light=LIGHT):
    return [np.rint(np.minimum(light * gain, 1) * white).astype(np.uint16) for gain in GAINS]


def tiffs(frames, **options):
    for number, frame in enumerate(frames):
        tifffile.imwrite(f"{number}.tif", frame, photometric="rgb" if frame.ndim == 3 else "minisblack", **options)
    return [Path(f"{number}.tif") for number in range(len(frames))]


def pngs(frames, bits=None):
    for number, frame in enumerate(frames):
        whole, chunk = imagecodecs.png_encode(frame), io.BytesIO()
        if bits:
            putchunk(chunk, b"sBIT", bytes([bits] * 3))
        Path(f"{number}.png").write_bytes(whole[:33] + chunk.getvalue() + whole[33:])
    return [Path(f"{number}.png") for number in range(len(frames))]


def assert_reads(paths, frames, white, *, warned):
    headers = read_headers(paths)
    np.testing.assert_allclose(list(Frames(headers, None)), np.array(frames) * (65535 / white), atol=0.51)
    assert [f"pile up at {white}" in header.warning for header in headers if header.warning] == [True] * warned


@pytest.mark.parametrize("write", [tiffs, pngs])
@pytest.mark.parametrize("white", [1023, 4095, 16383, 4094, 4095 - 240])
def test_white_is_the_level_at_which_the_frames_clip(white, write):
    assert_reads(write(shoot(white)), shoot(white), white, warned=True)


def test_one_clipped_frame_sets_the_white_level_of_all():
    frames = shoot(4095, LIGHT / LIGHT.max() / 2)
    assert frames[0].max() < 1023 < frames[1].max() < 4095
    assert_reads(tiffs(frames), frames, 4095, warned=True)


@pytest.mark.parametrize("opaque", [4095, 65535])
def test_alpha_may_have_either_depth(opaque):
    frames = [np.dstack([frame, np.full(frame.shape[:2], opaque, np.uint16)]) for frame in shoot(4095)]
    assert_reads(tiffs(frames, extrasamples=[2]), shoot(4095), 4095, warned=True)


@pytest.mark.parametrize(
    "write",
    [
        lambda frames: tiffs(frames, extratags=[(281, "H", 3, [4095] * 3)]),
        lambda frames: tiffs(frames, extratags=[(341, "d", 1, 4095)]),
        lambda frames: pngs(frames, 12),
    ],
    ids=["MaxSampleValue", "SMaxSampleValue", "sBIT"],
)
def test_tags_name_the_depth_of_frames_that_do_not_clip(write):
    frames = shoot(4095, LIGHT / 200)
    assert_reads(write(frames), frames, 4095, warned=False)


@pytest.mark.parametrize("light", [LIGHT, LIGHT / 600], ids=["bright", "dark"])
def test_a_png_that_is_scaled_as_it_should_be_is_left_alone(light):
    frames = [frame << 4 | frame >> 8 for frame in shoot(4095, light)]
    assert_reads(pngs(frames, 12), frames, 65535, warned=False)


@pytest.mark.parametrize("bits", [10, 12, 14])
def test_packed_samples_are_scaled_by_their_bits_per_sample(bits):
    frames = shoot(2**bits - 1, LIGHT / 200)
    assert_reads(tiffs(frames, bitspersample=bits), frames, 2**bits - 1, warned=False)


def test_a_stated_maximum_that_the_pixels_exceed_is_ignored():
    frames = shoot(65535, LIGHT / 200)
    assert_reads(tiffs(frames, extratags=[(281, "H", 1, 4095)]), frames, 65535, warned=False)


@pytest.mark.parametrize("peak", [1023, 4000, 4095, 16383])
@pytest.mark.parametrize("light", [LIGHT, np.minimum(LIGHT, 0.2)], ids=["textured", "with an even surface"])
def test_a_dark_sixteen_bit_bracket_is_left_alone(light, peak):
    noisy = light * np.random.default_rng(0).normal(1, 0.005, light.shape)
    frames = shoot(peak, noisy / noisy.max() / max(GAINS))
    assert frames[-1].max() == peak
    assert_reads(tiffs(frames), frames, 65535, warned=False)


def test_a_noiseless_surface_in_one_frame_is_not_taken_for_clipping():
    frames = shoot(4000, np.minimum(LIGHT, 1 / max(GAINS)))
    assert_reads(tiffs(frames), frames, 65535, warned=False)


@pytest.mark.parametrize(
    "write",
    [
        pngs,
        tiffs,
        lambda frames: tiffs(frames, byteorder=">"),
        lambda frames: tiffs(frames, compression="lzw", rowsperstrip=4),
        lambda frames: tiffs(frames, compression="zlib", predictor=True, tile=(16, 16)),
        lambda frames: tiffs([frame.transpose(2, 0, 1) for frame in frames], planarconfig="separate"),
    ],
)
def test_an_ordinary_bracket_is_not_decoded_for_its_depth(write, monkeypatch):
    monkeypatch.delattr(depth, "decode")
    assert_reads(write(shoot(65535)), shoot(65535), 65535, warned=False)


def test_the_commands_treat_twelve_bits_as_they_do_sixteen(run):
    def results(frames):
        paths = tiffs([frame[..., 1] for frame in frames])
        said = run("fuse", *paths, "-o", "o.tif")
        run("fuse", *paths, "--stops", "-3,0,3", "-o", "o.exr")
        radiance = OpenEXR.File("o.exr").channels()["RGB"].pixels.copy()
        return said, run("meter", paths[1], "--json").splitlines()[0], tifffile.imread("o.tif"), radiance

    said, *found = results(shoot(4095))
    _, *wanted = results([np.rint(frame * (65535 / 4095)).astype(np.uint16) for frame in shoot(4095)])
    assert "Warning: 0.tif: the values pile up at 4095; taking that as white, 12 bits in 16" in said
    for one, other in zip(found, wanted, strict=True):
        np.testing.assert_array_equal(one, other)
