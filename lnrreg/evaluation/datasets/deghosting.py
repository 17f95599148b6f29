"""Loads the published benchmarks of HDR deghosting. Each loader takes one folder, and yields the scenes in it."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..._core.errors import InputError
from ..._core.frames import Array, check_same_size, white_of
from ...io.reading.read import list_images
from ..camera import GAMMA
from ..scene import Scene
from .files import by_brightness, read_array, read_light, read_numbers, read_raster, read_stack

# The NTIRE challenge encodes both its frames and its ground truth with this gamma.
_NTIRE_GAMMA = 2.24
_NTIRE_FRAMES = ("short", "medium", "long")


def _same_size(radiance: Array, path: Path, frames: Array) -> Array:
    """Return the radiance. Raise an `InputError` that names `path` if its size is not that of the frames."""
    check_same_size([frames.shape[1:], radiance.shape], ["its frames", str(path)])
    return radiance


def kalantari(folder: Path, name: str) -> Iterator[Scene]:
    """Yield a scene in Kalantari's layout: three TIFF frames, their stops, and radiance in the middle frame's pose."""
    paths = [path for path in list_images(folder) if path.suffix.lower() in (".tif", ".tiff")]
    paths = [path for path in paths if path.name.startswith("input_")] or paths
    if len(paths) != 3:
        raise InputError(f"{folder}: holds {len(paths)} TIFF files; this layout has three")
    stops, frames = read_numbers(folder / "exposure.txt", 3), read_stack(paths)
    radiance, order = _same_size(read_light(folder / "HDRImg.hdr"), folder / "HDRImg.hdr", frames), np.argsort(stops)
    yield Scene(name, frames[order], 1, 2, stops=stops[order], radiance=radiance, real_exposures=True, real_motion=True)


# Tel et al. (2023) use the same layout, and name the frames input_1.tif to input_3.tif.
tel = kalantari


def ntire(folder: Path, name: str) -> Iterator[Scene]:
    """Yield each numbered scene of the NTIRE 2021 challenge, whose authors simulated its exposures from HDR video.

    Its ground truth is stored at the medium frame's exposure, gamma-encoded, and multiplied by a ratio that makes it
    fill 16 bits.
    """
    for medium in sorted(folder.glob("[0-9]*_medium.png")):
        number = medium.name.removesuffix("_medium.png")
        frames = read_stack([folder / f"{number}_{length}.png" for length in _NTIRE_FRAMES])
        stops, radiance = read_array(folder / f"{number}_exposures.npy", 3), None
        if (truth := folder / f"{number}_gt.png").exists():
            ratio = folder / f"{number}_alignratio.npy"
            ratio = next((path for path in [folder / "alignratio" / ratio.name] if path.exists()), ratio)
            if not (scale := read_array(ratio, 1)[0]) > 0:
                raise InputError(f"{ratio}: expected a positive number")
            encoded = _same_size(read_raster(truth), truth, frames) / scale
            radiance = (encoded**_NTIRE_GAMMA * 2 ** (stops[0] - stops[1])).astype("f4")
        yield Scene(
            f"{name} {number}", frames, 1, 2, stops=stops, radiance=radiance, gamma=_NTIRE_GAMMA, real_motion=True
        )


def triangle_merge(frames: Array, stops: Array) -> Array:
    """Return the radiance of a still bracket, merged as Kalantari and Ramamoorthi make their ground truth.

    The frames are given darkest first. Each pixel's weight is a triangle that peaks at middle grey, except that it
    stays at 1 in the darkest frame's highlights and in the brightest frame's shadows.
    """
    levels = frames.astype("f4") / white_of(frames.dtype)
    weights = 1 - abs(2 * levels - 1)
    weights[0][levels[0] > 0.5] = weights[-1][levels[-1] < 0.5] = 1
    weights += np.finfo("f4").eps
    light = levels**GAMMA * (2 ** (stops[0] - stops)).astype("f4")[:, None, None, None]
    return (weights * light).sum(axis=0) / weights.sum(axis=0)


def hu(folder: Path, name: str) -> Iterator[Scene]:
    """Yield a scene of Hu et al. (2020), with moving `input_*` frames and still `ref_*` frames in the middle pose.

    The true radiance is merged from the still frames, rather than read from the renderer's own file. The frames have a
    filmic tone curve, so no method that is given only a gamma could recover the renderer's light.
    """
    pictures = [path for path in list_images(folder) if path.suffix.lower() in (".tif", ".tiff", ".png")]
    moving, still = ([path for path in pictures if path.name.startswith(start)] for start in ("input_", "ref_"))
    if not 2 <= len(moving) == len(still):
        raise InputError(
            f"{folder}: holds {len(moving)} input_ and {len(still)} ref_ pictures; expected as many of each"
        )
    frames, middle = read_stack(moving + still), len(moving) // 2
    order = by_brightness(frames[: len(moving)])
    source = middle + 1 if middle + 1 < len(moving) else 0
    scene = Scene(name, frames[order], middle, source, still=frames[len(moving) + order])
    if (exposures := folder / "input_exp.txt").exists():
        scene.stops = np.sort(read_numbers(exposures, len(moving)))
        scene.radiance = triangle_merge(frames[len(moving) + order], scene.stops)
    yield scene
