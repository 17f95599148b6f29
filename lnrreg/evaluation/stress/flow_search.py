"""Scores our flow beside DIS medium's on simulated datasets, which hold what the small brackets cannot."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from .. import datasets, methods
from ..measures import scores
from ..measures.quality import attempt
from ..method_specs import PEER
from ..records import Record
from ..scene import Scene

EXPERIMENT = "stress_flow"  # of these records, which the table of failed checks passes over


def _scores(spec: Mapping[str, Any], scene: Scene, seed: int) -> Iterator[tuple[str, float]]:
    yield from scores.of_flow(methods.build(spec, seed).register(scene, scene.source).flow, scene).items()


def search_flows(name: str, dataset: Mapping[str, Any], presets: Mapping[str, Any], seed: int) -> Iterator[Record]:
    """Yield the errors of each preset's flow and of the peer's, on each scene of a simulated dataset."""
    specs = {label: {"kind": "lnrreg", **spec} for label, spec in presets.items()}
    specs[PEER] = {"kind": "dis", "preset": "medium"}
    for scene in datasets.scenes(dataset, seed):
        for label, spec in specs.items():
            yield from attempt(name, scene, label, _scores(spec, scene, seed))
