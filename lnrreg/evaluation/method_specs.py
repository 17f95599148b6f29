"""Tells what a method's entry in the config implies, without running the method.

This module imports nothing heavy, because the Snakefile imports it too.
"""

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
# Each of these placeholders in a command stands for a radiance file of this name, which the command writes.
RADIANCE_FILES = {"radiance": "out.hdr", "radiance.exr": "out.exr", "radiance.npy": "out.npy"}
# A placeholder is a name in braces within a command, such as `{flow}`.
PLACEHOLDER = re.compile(r"\{([\w.-]+)\}")
# This is the default config's name for the baseline method that is the most accurate on real pairs.
PEER = "DIS medium"
# These are the parameters of each built-in baseline method, with their defaults. None leaves the choice to the method.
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
    """Return the names that stand in braces in a method's command."""
    return {name for word in split_words(spec["command"]) for name in PLACEHOLDER.findall(word)}


def own_outputs(spec: Spec) -> set[str]:
    """Return which of the `OUTPUTS` the method computes itself, rather than leaving them to the workflow."""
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
    """Return whether the method is scored on that output.

    A method with a flow is scored on every output, because the workflow warps, fuses and merges the frames for it.
    """
    return bool({"flow", output} & own_outputs(spec))


def varied(spec: Spec, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of a method's entry with some parameters changed, which may include its `preset` if it has one."""
    params = {**spec.get("params", {}), **changes}
    preset = {"preset": params.pop("preset")} if "preset" in spec and "preset" in params else {}
    return {**spec, **preset, "params": params}


def are_numbers(values: list[Any]) -> bool:
    """Return whether every value is an integer or a float. Booleans do not count."""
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
    """Split an address such as `mine.py:flow` or `package.module:flow` into its file or module and its function."""
    module, _, name = address.rpartition(":")
    return module, name
