"""Frames a few pixels apart in size make a bracket."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from lnrreg import InputError
from lnrreg.io.reading.files import Frames, read_headers
from lnrreg.io.reading.header import sizes_agree

FULL_CIRCLE = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    b'<rdf:Description xmlns:GPano="http://ns.google.com/photos/1.0/panorama/" GPano:ProjectionType="equirectangular"/>'
    b"</rdf:RDF></x:xmpmeta>"
)


def read(paths):
    return list(Frames(read_headers(list(map(Path, paths))), None))


@pytest.mark.parametrize(
    ("first", "second", "agree"),
    [
        ((320, 480), (319, 480), True),
        ((4000, 6000), (4008, 5992), True),
        ((4000, 6000), (4000, 6009), False),
        ((4000, 6000), (6000, 4000), False),
        ((32, 48), (32, 44), False),
    ],
)
def test_only_sizes_a_few_pixels_apart_agree(first, second, agree):
    assert sizes_agree(first, second) == sizes_agree(second, first) == agree


@pytest.mark.parametrize(("orientation", "turns"), [(1, 0), (3, 2), (6, -1)])
def test_frames_are_cut_to_the_smallest_once_upright(frames, save, orientation, turns):
    upright = frames[0][:-1], frames[1], frames[2][:, :-2]
    paths = [save(f"{k}.png", np.rot90(frame, -turns), main={274: orientation}) for k, frame in enumerate(upright)]
    np.testing.assert_array_equal(read(paths), np.array(frames)[:, :-1, :-2])


@pytest.mark.parametrize("odd", [1, 8])
def test_a_smaller_frame_with_a_wrong_orientation_is_turned_like_the_rest(frames, save, odd):
    paths = [save(f"{k}.png", frames[k][:, k == 1 :], main={274: odd if k == 1 else 6}) for k in range(3)]
    np.testing.assert_array_equal(read(paths)[1], np.rot90(frames[1][:, 1:], -1))


def test_sizes_must_agree_in_every_pair_of_frames(frames, save):
    paths = [save(f"{width}.png", frames[0][:, :width]) for width in (118, 120, 116)]
    with pytest.raises(InputError, match=r"116\.png is 116x90 but 120\.png is 120x90"):
        read(paths)


def test_fuse_and_align_crop_alpha_with_the_frames(run, frames, save):
    alpha = np.full((90, 120), 255, np.uint8)
    alpha[20:50, 30:70] = 0
    paths = [save(f"{k}.png", np.dstack([frame, alpha])[: 90 - (k == 0)]) for k, frame in enumerate(frames)]
    run("fuse", *paths, "-o", "o.png")
    np.testing.assert_array_equal(np.asarray(Image.open("o.png"))[..., 3], alpha[:-1])
    run("align", *paths, "-o", "a")
    assert {tifffile.imread(f"a000{k}.tif").shape for k in range(3)} == {(89, 120, 4)}


def test_a_full_circle_is_shrunk_so_that_its_edges_still_meet():
    for width, xmp in ((400, FULL_CIRCLE), (404, b"")):
        wave = np.rint(128 + 100 * np.sin(16 * np.pi * (np.arange(width) + 0.5) / width)).astype(np.uint8)
        Image.fromarray(np.tile(wave, (width // 2, 1))).convert("RGB").save(f"{width}.webp", lossless=True, xmp=xmp)
    narrow, wide = read(["400.webp", "404.webp"])
    np.testing.assert_allclose(wide.astype(int), narrow, atol=2)
