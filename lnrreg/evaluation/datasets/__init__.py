"""Loads or simulates the scenes that a dataset's entry in the config describes."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from ..._core.errors import InputError
from ..._core.frames import Array
from ..camera import expose, linearize
from ..locations import scene_folders
from ..scene import Scene, to_bytes
from . import bundled, deghosting, patterns, published
from .files import read_radiance
from .handheld import collage, flock, parallax, passing, static
from .optics import Optics
from .rendered import render
from .staged import rigid, stage, stage_radiance

# These are the default exposures, which the scenes take in turn. Each gives the stops by which the darker frame lies
# under a good short exposure, and the gap in stops to the brighter frame. The first three are the paper's gaps, and the
# last is a dark scene.
EXPOSURES = ((0.0, 2.0), (0.0, 3.0), (0.0, 4.0), (3.0, 4.0))
# Each of these layouts is simulated, by a function that returns one numbered scene.
_SIMULATORS: dict[str, Callable[..., Scene]] = {
    "rendered": render,
    "staged": stage,
    "rigid": rigid,
    "collage": collage,
    "flock": flock,
    "passing": passing,
    "static": static,
    "parallax": parallax,
}
# Each of these layouts is on disk, and has a function that yields the scenes in one folder.
_LOADERS: dict[str, Callable[..., Iterator[Scene]]] = {
    "middlebury_2006": published.middlebury_2006,
    "middlebury_2014": published.middlebury_2014,
    "flo": published.flo,
    "oxford": published.oxford,
    "mefb": published.mefb,
    "brackets": published.bracket,
    "kalantari": deghosting.kalantari,
    "tel": deghosting.tel,
    "ntire": deghosting.ntire,
    "hu": deghosting.hu,
}


def _from_files(spec: Mapping[str, Any]) -> Iterator[Scene]:
    """Yield the scenes of a dataset on disk. A file that cannot be read raises an `InputError` that names it."""
    options = {"disparity_scale": spec["disparity_scale"]} if spec["layout"] == "middlebury_2006" else {}
    try:
        if spec["layout"] == "files":
            yield from patterns.scenes(spec)
            return
        for name, folder in scene_folders(spec):
            yield from _LOADERS[spec["layout"]](folder, name, **options)
    except OSError as error:
        raise InputError(f"{Path(error.filename or spec['path'])}: {error.strerror}") from None


def radiance_maps(spec: Mapping[str, Any]) -> Iterator[tuple[str, Array]]:
    """Yield the name and the linear light of each radiance map, averaged down to at most the dataset's megapixels."""
    for _, folder in scene_folders(spec):
        for path in sorted(path for path in folder.glob("[!.]*") if path.suffix.lower() in (".hdr", ".exr")):
            light = read_radiance(path)
            scale = min(1, (spec.get("megapixels", 2) * 1e6 / light[..., 0].size) ** 0.5)
            yield (
                path.relative_to(spec["path"]).as_posix(),
                cv2.resize(light, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA),
            )


def _re_expose(scene: Scene, darkness: float, gap: float, noise: float, rng: np.random.Generator) -> Scene:
    """Photograph a pair of one exposure again with the simulated camera, `gap` stops apart, and return the scene.

    The first frame comes out `2 + darkness` stops darker than it was. The scene is changed in place.
    """
    stops = -2 - darkness, -2 - darkness + gap

    def shoot(frames: Any) -> Any:
        return np.stack(
            [expose(linearize(to_bytes(frame)), stop, rng, noise) for frame, stop in zip(frames, stops, strict=True)]
        )

    scene.frames, scene.stops = shoot(scene.frames), np.array(stops)
    if scene.still is not None:
        scene.still = np.stack([scene.frames[0], shoot(scene.still)[1]])
    return scene


def _camera_options(spec: Mapping[str, Any]) -> dict[str, Any]:
    """Return only the options that the dataset sets, since not every layout takes them."""
    options = {"shake": spec["shake"]} if "shake" in spec else {}
    if "readout_ms" in spec or "distortion" in spec:
        options["optics"] = Optics(spec.get("readout_ms", 0) / 1000, spec.get("distortion", 0))
    return options


def scenes(spec: Mapping[str, Any], seed: int) -> Iterator[Scene]:
    """Yield the scenes of a dataset. The same entry and seed always give the same scenes.

    A pair that was shot at one exposure is given two simulated exposures, unless the dataset is `untouched`.
    """
    rng, noise = np.random.default_rng(seed), spec.get("noise", 1.0)
    exposures = itertools.cycle(spec.get("exposures", EXPOSURES))
    camera = _camera_options(spec)
    if make := _SIMULATORS.get(spec["layout"]):
        for number, (darkness, *gaps) in zip(range(spec.get("scenes", 4)), exposures, strict=False):
            yield make(number, spec.get("megapixels"), gaps, seed=seed, darkness=darkness, noise=noise, **camera)
        return
    if spec["layout"] == "radiance_maps":
        maps = enumerate(itertools.islice(radiance_maps(spec), spec.get("scenes")))
        for (number, (name, light)), (darkness, *gaps) in zip(maps, exposures, strict=False):
            yield stage_radiance(name, light, number, gaps, seed=seed, darkness=darkness, noise=noise)
        return
    loaded = bundled.scenes(rng) if spec["layout"] == "bundled" else _from_files(spec)
    for scene, (darkness, gap, *_) in zip(itertools.islice(loaded, spec.get("scenes")), exposures, strict=False):
        if spec.get("real_exposures") and not scene.real_exposures:
            raise InputError(
                f"{spec['path']}: the config says real_exposures, but scene {scene.name!r} has no two exposures "
                "from a camera; docs/datasets.md says which files hold them"
            )
        # The frames of these three layouts keep the exposures that their authors chose, even if those are simulated.
        bracketed = scene.real_exposures or spec["layout"] in ("hu", "ntire", "files")
        yield scene if bracketed or spec.get("untouched") else _re_expose(scene, darkness, gap, noise, rng)
