"""Builds the object that runs a method from the method's entry in the config."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any

from ..._core.params import PRESETS
from ..method_specs import PEER_PARAMS
from .base import Method, ReferenceAlone
from .functions import Functions
from .opencv import Dis, MedianThreshold, NoAlignment, Sift
from .ours import Lnrreg
from .outside import Command, Enfuse, Hugin, Precomputed

_PEERS: dict[str, Callable[..., Method]] = {
    "none": NoAlignment,
    "reference": ReferenceAlone,
    "sift": functools.partial(Sift, clean=False),
    "sift_clean": functools.partial(Sift, clean=True),
    "mtb": MedianThreshold,
    "hugin": Hugin,
    "enfuse": Enfuse,
}


def build(spec: Mapping[str, Any], seed: int = 0, dataset: str = "") -> Method:
    """Return the `Method` that an entry describes.

    `seed` is used by our own methods, and `dataset` names the subfolder in which a method's stored results lie.
    """
    kind, params = spec["kind"], spec.get("params", {})
    settings = {name: params.get(name, default) for name, default in PEER_PARAMS.get(kind, {}).items()}
    match kind:
        case "lnrreg":
            preset = PRESETS[spec["preset"]].replace(**{"seed": seed, **params})
            return Lnrreg(preset, spec.get("backend", "cpu"), align=spec.get("align", True))
        case "dis":
            return Dis(spec["preset"], **settings)
        case "function":
            return Functions(spec)
        case "command":
            return Command(spec)
        case "folder":
            return Precomputed(spec, dataset)
    return _PEERS[kind](**settings)
