"""Runs the stress checks over a range of seeds, and writes out the bracket of any one seed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

import lnrreg

from ..._core.comparison.network import trained_scenes
from ..._core.frames import Array
from ..datasets import radiance_maps
from ..locations import slug, still_scenes
from ..records import Record
from .checks import examine
from .real_trials import draw_real_trial
from .trials import Trial, draw_trial

# Each radiance map is given as its name and its linear light.
Maps = Sequence[tuple[str, Array]]
# The records of the simulated brackets have this as their dataset.
SIMULATED = "stress"


def configured_maps(folder: str | None) -> Maps:
    """Return the radiance maps in `folder` at 0.5 MP, or none if no folder is configured."""
    return list(radiance_maps({"layout": "radiance_maps", "path": folder, "megapixels": 0.5})) if folder else []


def params_of(spec: Mapping[str, Any]) -> lnrreg.Params:
    """Return the parameters that a config entry names: its preset, with its `params` applied."""
    return lnrreg.PRESETS[spec["preset"]].replace(**spec.get("params", {}))


def configured_scenes(roots: Sequence[str], moving: Sequence[str]) -> list[Path]:
    """Return the folders of the real still brackets, except those named in `moving`."""
    return [folder for name, folder in sorted(still_scenes(roots).items()) if name not in moving]


def _source_of(trial: Trial) -> str:
    """Return the dataset under which a trial is recorded: simulated, real and trained on, or real and held out."""
    if trial.real_scene is None:
        return SIMULATED
    return "real, trained on" if trial.real_scene in trained_scenes() else "real, held out"


def trials_of(seed: int, maps: Maps, scenes: Sequence[Path]) -> list[Trial]:
    """Return a seed's simulated bracket, and its real one if there are still `scenes`."""
    return [draw_trial(seed, maps), *([draw_real_trial(seed, scenes)] if scenes else [])]


def search(
    seeds: Iterable[int], methods: Mapping[str, Any], maps: Maps = (), scenes: Sequence[Path] = ()
) -> Iterator[Record]:
    """Yield a record for each seed, method and check that applies.

    Its scene is the seed, and its note describes the bracket that the seed drew.
    """
    for trial in (trial for seed in seeds for trial in trials_of(seed, maps, scenes)):
        for method, spec in methods.items():
            for check, (value, _, _) in examine(trial, params_of(spec)).items():
                if not np.isnan(value):
                    yield Record(_source_of(trial), str(trial.seed), method, check, value, note=trial.description)


def remake(seed: int, methods: Mapping[str, Any], maps: Maps, scenes: Sequence[Path], root: Path) -> None:
    """Write a seed's frames, their description, and each method's picture into the folder `root`.

    Those of the seed's real bracket go into the subfolder `real`.
    """
    for trial, folder in zip(trials_of(seed, maps, scenes), (root, root / "real"), strict=False):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "about.txt").write_text(f"{trial.description}\n", encoding="utf-8")
        for number, frame in enumerate(trial.frames):
            Image.fromarray(frame).save(folder / f"{number}.png")
        for method, spec in methods.items():
            picture = lnrreg.fuse(trial.frames, preset=params_of(spec), reference=trial.reference).image
            Image.fromarray(picture).save(folder / f"fused_{slug(method)}.png")
