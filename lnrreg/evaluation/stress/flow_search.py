"""Scores our flow beside DIS medium's on simulated datasets, which hold cases that the small brackets cannot show."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from .. import datasets, methods
from ..measures import scores
from ..measures.quality import attempt
from ..method_specs import PEER
from ..records import Record
from ..scene import Scene

# These records are stored under this experiment, which the table of failed checks leaves out.
EXPERIMENT = "stress_flow"


def _scores(spec: Mapping[str, Any], scene: Scene, seed: int) -> Iterator[tuple[str, float]]:
    """Yield the name and value of each score of one method's flow on the scene."""
    yield from scores.of_flow(methods.build(spec, seed).register(scene, scene.source).flow, scene).items()


def search_flows(name: str, dataset: Mapping[str, Any], presets: Mapping[str, Any], seed: int) -> Iterator[Record]:
    """Yield the errors of each preset's flow and of DIS medium's, on each scene of a simulated dataset."""
    specs = {label: {"kind": "lnrreg", **spec} for label, spec in presets.items()}
    specs[PEER] = {"kind": "dis", "preset": "medium"}
    for scene in datasets.scenes(dataset, seed):
        for label, spec in specs.items():
            yield from attempt(name, scene, label, _scores(spec, scene, seed))
