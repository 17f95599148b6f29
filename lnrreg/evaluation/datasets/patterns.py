"""Loads the layout `files`, in which the config gives patterns for the names of a dataset's files."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.errors import InputError
from ..._core.frames import Array, check_same_size
from ...io.flo import read_flo
from ...io.reading.read import read_image
from ..camera import GAMMA
from ..locations import PATTERNS, files_by_scene
from ..scene import Scene, lands_inside
from .files import by_brightness, is_known, read_light, read_numbers, stacked


def _photographs(paths: list[Path]) -> Array:
    """Read pictures of one size as the library reads them, and return them as one (N, H, W, 3) array."""
    frames = [read_image(path) for path in paths]
    check_same_size([frame.shape for frame in frames], [str(path) for path in paths])
    return stacked(frames)


def _stops(spec: Mapping[str, Any], files: Mapping[str, list[Path]]) -> Array | None:
    """Return the frames' stops from the scene's text file or from the config's list, or None if neither gives them."""
    count = len(files["frames"])
    if "stops" in files:
        return read_numbers(files["stops"][0], count)
    if "stops" in spec and len(spec["stops"]) != count:
        raise InputError(
            f"{files['frames'][0]}: its scene has {count} frames, but {len(spec['stops'])} stops are given"
        )
    return np.array(spec["stops"], float) if "stops" in spec else None


def _scene(name: str, spec: Mapping[str, Any], files: Mapping[str, list[Path]]) -> Scene:
    """Return one scene, with its frames sorted darkest first.

    Its `files`, and the config's `stops` and `reference`, are given in the order of the files' names.
    """
    pictures, count = _photographs(files["frames"] + files.get("still", [])), len(files["frames"])
    frames, stops, reference = pictures[:count], _stops(spec, files), spec.get("reference", (count - 1) // 2)
    if reference >= count:
        raise InputError(f"{files['frames'][0]}: its scene has {count} frames, so none is number {reference} from 0")
    order = by_brightness(frames) if stops is None else np.argsort(stops, kind="stable")
    places, real = np.argsort(order).tolist(), not spec.get("simulated")
    source = reference + 1 if reference + 1 < count else reference - 1
    scene = Scene(name, frames[order], places[reference], places[source], real_exposures=real, real_motion=real)
    scene.stops, scene.gamma = None if stops is None else stops[order], spec.get("gamma", GAMMA)
    if "still" in files:
        scene.still = pictures[count:][order]
    if "radiance" in files:
        scene.radiance = read_light(files["radiance"][0])
        check_same_size([frames.shape[1:], scene.radiance.shape], ["its frames", str(files["radiance"][0])])
    if "flow" in files:
        flow = read_flo(files["flow"][0])
        check_same_size([frames.shape[1:], flow.shape], ["its frames", str(files["flow"][0])])
        scene.known = is_known(flow)
        scene.flow = np.where(scene.known[..., None], flow, np.float32(0))
        scene.visible = scene.known & lands_inside(scene.flow)
    return scene


def scenes(spec: Mapping[str, Any]) -> Iterator[Scene]:
    """Yield a scene for each text that matches `{scene}` in the pattern of the frames."""
    root = Path(spec["path"])
    found = {key: files_by_scene(root, spec[key]) for key in PATTERNS if isinstance(spec.get(key), str)}
    for name in found["frames"]:
        files = {key: by_scene.get(name, []) for key, by_scene in found.items()}
        # Take the ground truth's files out of the frames, since a loose pattern such as *.png matches them too.
        truth = {path for key, paths in files.items() if key != "frames" for path in paths}
        files["frames"] = [path for path in files["frames"] if path not in truth]
        for key, paths in files.items():
            wanted = {"frames": max(2, len(paths)), "still": len(files["frames"])}.get(key, 1)
            if len(paths) != wanted:
                raise InputError(f"{root}: scene {name!r} has {len(paths)} files like {spec[key]}; expected {wanted}")
        yield _scene(name, spec, files)
