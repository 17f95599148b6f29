"""Alpha is kept in its stored dtype, which must not change what is filled in or what stays transparent."""

from pathlib import Path

import numpy as np
import tifffile

from lnrreg.io.reading import transparency
from lnrreg.io.reading.files import Frames, read_headers


def test_the_samples_of_a_mask_are_evenly_spaced_across_chunks():
    mask = np.random.default_rng(0).random((500, 700)) < 0.6
    np.testing.assert_array_equal(transparency._sample_places(mask), np.flatnonzero(mask)[::8])


def test_a_bracket_of_mixed_depths_has_the_greatest_opacity_of_its_frames():
    opacities = np.ones((2, 20, 30))
    opacities[:, :5], opacities[:, 5:10] = [[[0.8]], [[0.4]]], [[[0.2]], [[0.6]]]
    paths = [Path("a.tif"), Path("b.tif")]
    for path, opacity, white in zip(paths, opacities, (np.uint8(255), np.uint16(65535)), strict=True):
        samples = np.rint(np.dstack([np.full((20, 30, 3), 0.6), opacity]) * white).astype(white.dtype)
        tifffile.imwrite(path, samples, photometric="rgb", extrasamples=["unassalpha"])
    frames = Frames(read_headers(paths), None)
    np.testing.assert_allclose(list(frames), 0.6 * 65535, atol=1)
    np.testing.assert_allclose(frames.opacity, opacities.max(axis=0), atol=1e-6)
