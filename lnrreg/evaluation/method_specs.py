"""What a method's entry in the config says of it, before anything is run. It imports nothing heavy."""

from __future__ import annotations

import json
import os
import re
import shlex
from collections.abc import Mapping
from typing import Any

from .._core.errors import InputError

Spec = Mapping[str, Any]
OUTPUTS = ("flow", "image", "radiance")
# What a command may name in braces, besides its own parameters.
RADIANCE_FILES = {"radiance": "out.hdr", "radiance.exr": "out.exr", "radiance.npy": "out.npy"}
PLACEHOLDER = re.compile(r"\{([\w.-]+)\}")
PEER = "DIS medium"  # the most exact of the peers on real pairs, under the name that the default config gives it
# The parameters of the built-in peers, and their defaults. None leaves the choice to the peer.
PEER_PARAMS: Mapping[str, Mapping[str, Any]] = {
    "dis": dict.fromkeys(
        [
            "finest_scale",
            "patch_size",
            "patch_stride",
            "gradient_descent_iterations",
            "variational_refinement_iterations",
        ]
    ),
    "sift": {"features": 4000, "ratio": 0.75, "ransac_pixels": 3.0},
    "sift_clean": {"features": 4000, "ratio": 0.75, "ransac_pixels": 3.0},
    "mtb": {"levels": None},
    "hugin": {"align_options": (), "enfuse_options": ()},
    "enfuse": {"enfuse_options": ()},
}


def split_words(command: Any) -> list[str]:
    """Return the words of a command or its options, which the config gives as one string or as a list."""
    try:
        return shlex.split(command, posix=os.name != "nt") if isinstance(command, str) else list(map(str, command))
    except (ValueError, TypeError) as error:
        raise InputError(f"cannot split {command!r} into words: {error}") from None


def placeholders(spec: Spec) -> set[str]:
    return {name for word in split_words(spec["command"]) for name in PLACEHOLDER.findall(word)}


def own_outputs(spec: Spec) -> set[str]:
    """Return which of a flow, an image and radiance the method makes by itself."""
    match spec["kind"]:
        case "command":
            return {"radiance" if name in RADIANCE_FILES else name for name in placeholders(spec)} & set(OUTPUTS)
        case "function":
            return spec.keys() & set(OUTPUTS)
        case "lnrreg":
            return set(OUTPUTS) if spec.get("align", True) else {"image", "radiance"}
        case "folder" if spec["holds"] == "images":
            return {"image", "radiance"}
        case "reference":
            return {"image", "radiance"}
        case "hugin" | "enfuse":
            return {"image"}
    return {"flow"}


def gives(spec: Spec, output: str) -> bool:
    """Return whether the method is scored on that output. With a flow, frames are warped and merged for it."""
    return bool({"flow", output} & own_outputs(spec))


def varied(spec: Spec, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the entry with some parameters changed. A `preset` counts as one, for the kinds that have it."""
    params = {**spec.get("params", {}), **changes}
    preset = {"preset": params.pop("preset")} if "preset" in spec and "preset" in params else {}
    return {**spec, **preset, "params": params}


def are_numbers(values: list[Any]) -> bool:
    return all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)


def value_text(value: Any) -> str:
    """Return a parameter's value as a table or an axis shows it."""
    return (
        f"{value:.7g}" if are_numbers([value]) else value if isinstance(value, str) else json.dumps(value, default=str)
    )


def varies_the_camera(sweep: Spec, methods: Mapping[str, Spec]) -> bool:
    """Return whether a sweep is of the exposure gap or the noise, rather than of a parameter of its methods."""
    own = any(sweep["vary"] in methods[name].get("params", {}) for name in sweep["methods"])
    return sweep["vary"] in ("gap", "noise") and not own


def function_parts(address: str) -> tuple[str, str]:
    """Return the file or module, and the function's name, of `mine.py:flow` or `package.module:flow`."""
    module, _, name = address.rpartition(":")
    return module, name
