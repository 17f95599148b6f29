"""A program written against release 0.1.0, using every name, parameter and flag. Add to it; never take away."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

import lnrreg
from lnrreg import PRESETS, Params

PARAMETERS = {
    "matcher": ["grid"],
    "normalize": [False],
    "max_levels": [3],
    "min_level_side": [30],
    "working_megapixels": [0.004],
    "first_guess": [False],
    "grid_step": [3],
    "patch_colour_sigma": [np.inf],
    "guesses": [4],
    "rescue_share": [0.1],
    "refinements": [1],
    "rounds": [2],
    "search_radius": [6],
    "weeding": ["neighbours", "none"],
    "occlusion_check": [False],
    "propagation": ["edge_aware", "homography"],
    "sigma_s": [20.0],
    "sigma_r": [np.inf],
    "motion_edges": [False],
    "sharpen": [False],
    "sharpen_step": [1],
    "reference_choice": ["best", "darkest"],
    "chain": [False],
    "deghosting": ["mend", "none"],
    "blend": ["coarse", "full"],
    "contrast_weight": [0.0],
    "saturation_weight": [2.0],
    "exposure_weight": [0.5],
}
PAPER_PARAMETERS = {
    "matcher": ["corners"],
    "tiles": [10],
    "min_tile": [8],
    "quadrant": [5],
    "corner_threshold": [-1.0],
    "patch": [11],
    "weeding": ["homographies", "ransac", "none"],
    "iterations": [200],
    "inlier_distance": [2.0],
    "support": [0.2],
    "seed": [7],
    "deghosting": ["ssim", "mend"],
}
CHANGES = [
    (preset, name, value)
    for preset, parameters in (("balanced", PARAMETERS), ("paper", PAPER_PARAMETERS))
    for name, values in parameters.items()
    for value in values
]


@pytest.mark.parametrize("preset", ["paper", "balanced", "quality"])
def test_functions_and_results(frames, preset):
    registration = lnrreg.register(reference=frames[0], source=frames[1], preset=preset, backend="cpu")
    np.testing.assert_allclose(np.median(registration.flow, axis=(0, 1)), [-1.5, 1], atol=0.2)
    matches = registration.matches
    assert matches.reference.shape == matches.source.shape == (len(matches), 2) == (*matches.kept.shape, 2)
    assert {"normalize", "match", "weed", "propagate"} <= registration.timings.keys()
    assert lnrreg.warp(source=frames[1], flow=registration.flow, backend="cpu").shape == frames[1].shape

    fusion = lnrreg.fuse(images=frames, preset=PRESETS[preset], reference=-2, backend="cpu")
    assert (fusion.image.shape, fusion.image.dtype, fusion.reference) == (frames[0].shape, np.uint8, 1)
    assert {"warp", "deghost", "weights", "blend"} <= fusion.timings.keys()

    radiance = lnrreg.merge(images=frames, stops=[0, 2, 4], gamma=2.2, preset=preset, reference=1, backend="cpu")
    assert (radiance.image.dtype, radiance.reference, radiance.stops) == (np.float32, 1, (-2, 0, 2))
    assert radiance.timings["warp"] > 0

    metering = lnrreg.meter(preview=frames[0], linear=False)
    assert (metering.long - metering.short, metering.clipped) in [(gap, False) for gap in (2, 3, 4)]
    assert 0 <= metering.underexposed <= 1
    results = registration, matches, fusion, radiance, metering
    assert list(map(type, results)) == [
        lnrreg.Registration,
        lnrreg.Matches,
        lnrreg.Fusion,
        lnrreg.Radiance,
        lnrreg.Metering,
    ]


def test_results_are_built_from_their_fields_in_order():
    for kind, fields in {
        lnrreg.Matches: ["reference", "source", "kept"],
        lnrreg.Registration: ["flow", "matches", "timings"],
        lnrreg.Fusion: ["image", "reference", "timings"],
        lnrreg.Radiance: ["image", "reference", "stops", "timings"],
        lnrreg.Metering: ["short", "long", "underexposed", "clipped"],
    }.items():
        built = kind(*fields)
        assert [getattr(built, name) for name in fields] == fields


def test_errors_and_version():
    assert issubclass(lnrreg.InputError, ValueError)
    assert issubclass(lnrreg.BackendError, RuntimeError)
    assert issubclass(lnrreg.RegistrationWarning, UserWarning)
    assert lnrreg.__version__[0].isdigit()


@pytest.mark.parametrize(("preset", "name", "value"), CHANGES)
def test_parameter(frames, preset, name, value):
    params = PRESETS[preset].replace(**{name: value})
    assert getattr(params, name) == value
    assert Params(**dataclasses.asdict(params)) == params
    picture = lnrreg.fuse(frames, preset=params).image
    assert max(np.corrcoef(picture.ravel(), frame.ravel())[0, 1] for frame in frames) > 0.9


ALIGNING = "--preset quality --reference darkest --backend cpu --threads 1"
WEIGHTS = "--exposure-weight 2 --contrast-weight 0 --saturation-weight 0.5"
COMMANDS = {
    f"fuse FRAMES --output a.tif --depth 16 --compression lzw {ALIGNING} {WEIGHTS}": ["a.tif"],
    "fuse FRAMES -o a.tif -d float --compression packbits --preset paper --reference 1": ["a.tif"],
    "fuse FRAMES -o a.tif -d 8 --compression none --preset balanced --reference auto": ["a.tif"],
    "fuse FRAMES -o a.exr -d half --stops -2,0,2 --reference 2.png": ["a.exr"],
    "fuse FRAMES -o a.hdr --stops pixels": ["a.hdr"],
    "fuse FRAMES -o a.webp --compression lossless --tonemap mantiuk": ["a.webp"],
    "fuse FRAMES -o a.jpg --compression 80 --ultra-hdr": ["a.jpg"],
    f"align FRAMES -a a --deghost --flow --diagnostics -d 16 {ALIGNING}": ["a0002.tif", "a0002.flo", "a0002.png"],
    "align FRAMES -o a --depth 8 --compression deflate": ["a0000.tif"],
    "align FRAMES --output a": ["a0001.tif"],
    f"batch . -o out --count 3 --pause 5 --raw --force --format png -d 16 {ALIGNING} {WEIGHTS}": ["out/0-2.png"],
    "batch . --output out --count 3 --format exr --depth half --stops -2,0,2": ["out/0-2.exr"],
    "batch . -o out --count 3 --format jpg --compression 90 --tonemap mantiuk --ultra-hdr": ["out/0-2.jpg"],
}


@pytest.mark.parametrize("command", COMMANDS)
def test_command_that_writes(files, run, command):
    run(*command.replace("FRAMES", " ".join(files)).split())
    assert all(Path(name).stat().st_size for name in COMMANDS[command])


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("batch . -o out --count 3 -n --format tif", "0-2.tif <- 0.png 1.png 2.png"),
        ("batch . -o out --count 3 --dry-run --format webp", "0-2.webp"),
        ("batch . -o out --count 3 --dry-run --format hdr", "0-2.hdr"),
        ("meter 0.png", "short:"),
        ("meter 0.png --json", '"underexposed":'),
        ("--version", lnrreg.__version__),
        ("-h", "fuse"),
        ("fuse --help", "--output"),
    ],
)
def test_command_that_prints(files, run, command, words):
    assert words in run(*command.split())
