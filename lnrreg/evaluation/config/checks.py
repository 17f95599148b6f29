"""Finds all the errors in a config, so that a user can correct them in one go."""

from __future__ import annotations

import contextlib
import copy
import importlib.util
import re
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

import jsonschema

from ..._core.errors import InputError
from ..._core.params import PRESETS
from ..method_specs import (
    OUTPUTS,
    PEER_PARAMS,
    Spec,
    are_numbers,
    function_parts,
    placeholders,
    split_words,
    varied,
    varies_the_camera,
)
from ..own_code import module_file
from .defaults import KEEPABLE
from .overlays import Config

# Each of these keys holds a mapping from names to entries.
NAMED = ("datasets", "methods", "ablations", "sweeps", "downloads", "claims", "leaderboard", "figures")
_DIS_PRESETS = ("ultrafast", "fast", "medium")


class Problems:
    """This collects the errors that have been found so far.

    `set_aside` holds the group and the name of each entry that was removed because of an error. A reference to such an
    entry is not reported as a second error.
    """

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.set_aside: set[tuple[str, str]] = set()

    def add(self, key: str, cause: object) -> None:
        self.lines.append(f"config key {key}: {cause}")

    @contextlib.contextmanager
    def under(self, key: str) -> Iterator[None]:
        """Record an error that the block raises as an error of this config key, and continue after the block."""
        try:
            yield
        except (InputError, OSError) as error:
            self.add(key, error)

    def raise_any(self) -> None:
        """Raise one `InputError` that lists each distinct error, if there are any."""
        if lines := list(dict.fromkeys(self.lines)):
            raise InputError(
                lines[0] if len(lines) == 1 else "\n  ".join([f"{len(lines)} errors in the config:", *lines])
            )


def check_schema(config: Config, schema: Config, defaults: Config, problems: Problems) -> None:
    """Record each violation of the schema, and remove or reset the value at fault, so that the rest can be checked."""
    for error in list(jsonschema.Draft202012Validator(schema).iter_errors(config)):
        error = jsonschema.exceptions.best_match([error])
        path = list(error.absolute_path)
        problems.add(".".join(map(str, path)) or "at the top level", error.message)
        if len(path) > 1 and path[0] in NAMED:
            config[path[0]].pop(path[1], None)
            problems.set_aside.add((path[0], path[1]))
        elif path and not (path[0] in NAMED and isinstance(error.instance, dict)):
            config.pop(path[0], None)
    if problems.lines:
        config |= {key: copy.deepcopy(value) for key, value in defaults.items() if key not in config}
        if not config.keys() >= {*schema["required"], *NAMED}:
            problems.raise_any()


def _check_function(address: str) -> None:
    """Raise an `InputError` if the file or the function of a `FILE:NAME` address is missing. The file is not run."""
    module, name = function_parts(address)
    if not (path := module_file(module)):
        # Ask importlib too, since an editable installation has its own import hook, which `module_file` does not use.
        if module.endswith(".py") or not importlib.util.find_spec(module.partition(".")[0] or "-"):
            raise InputError(f"there is no {'file' if module.endswith('.py') else 'module'} {module}")
    elif path.suffix == ".py" and not re.search(rf"\b{name}\b|import \*|__getattr__", path.read_text(errors="replace")):
        raise InputError(f"{module} has no function {name!r}")


def check_params(spec: Spec) -> None:
    """Raise an `InputError` if a method's preset or one of its parameters is unknown.

    The parameters of a user's function are checked only when the method is run.
    """
    kind, params = spec.get("kind", "lnrreg"), spec.get("params", {})
    presets = {"lnrreg": tuple(PRESETS), "dis": _DIS_PRESETS}.get(kind)
    if presets and spec["preset"] not in presets:
        raise InputError(f"unknown preset {spec['preset']!r}; expected one of {', '.join(presets)}")
    if kind == "lnrreg":
        PRESETS[spec["preset"]].replace(**params)
    elif kind != "function":
        known = placeholders(spec) if kind == "command" else set(PEER_PARAMS.get(kind, {}))
        for name in sorted(params.keys() - known):
            hint = (
                f"the command has no {{{name}}}"
                if kind == "command"
                else f"it has {', '.join(sorted(known)) or 'none'}"
            )
            raise InputError(f"unknown parameter {name!r}; {hint}")


def _check_method(key: str, spec: Spec, problems: Problems) -> None:
    """Record the errors in the command, the parameters, the functions and the files of the method under `key`."""
    try:
        split_words(spec.get("command", []))
    except InputError as error:
        problems.add(f"{key}.command", error)
        return
    try:
        check_params(spec)
    except InputError as error:
        if spec["kind"] == "lnrreg":
            problems.add(f"{key}.params", error)
        else:  # Only warn, because a config for an earlier release may give other methods any parameters.
            print(f"Warning: config key {key}.params: {error}. It has no effect.", file=sys.stderr)
    for output in spec.keys() & OUTPUTS:
        with problems.under(f"{key}.{output}"):
            _check_function(spec[output])
    for path in spec.get("depends", []):
        if not Path(path).exists():
            problems.add(f"{key}.depends", f"{path}: no such file or folder")


def _check_methods(config: Config, problems: Problems) -> None:
    """Record the errors in every method, including those of the leaderboard and of the stress searches."""
    for group in ("methods", "leaderboard"):
        for name, spec in config[group].items():
            _check_method(f"{group}.{name}", spec, problems)
    for key, stress in {
        "stress": config.get("stress"),
        "regression.stress": config["regression"].get("stress"),
    }.items():
        for name, spec in (stress or {}).get("methods", {}).items():
            with problems.under(f"{key}.methods.{name}.params"):
                check_params(spec)


def _check_ablations(config: Config, problems: Problems) -> None:
    """Record each ablation that has a preset's name, or whose parameters its preset or method does not accept."""
    methods = config["methods"]
    for name, spec in config["ablations"].items():
        if name in PRESETS:
            problems.add(f"ablations.{name}", "that is the name of a preset")
        if "preset" in spec or spec["method"] in methods:
            with problems.under(f"ablations.{name}.params"):
                check_params(spec if "preset" in spec else varied(methods[spec["method"]], spec["params"]))


def _check_sweeps(config: Config, problems: Problems) -> None:
    """Record each sweep that lacks a dataset, or whose parameter or values its methods do not accept."""
    methods = config["methods"]
    for name, spec in config["sweeps"].items():
        if not set(spec["methods"]) <= methods.keys():
            continue
        if varies_the_camera(spec, methods):
            if not are_numbers(spec["values"]) or min(spec["values"]) < 0:
                problems.add(f"sweeps.{name}.values", f"the {spec['vary']} takes numbers from 0")
            continue
        if "dataset" not in spec:
            problems.add(f"sweeps.{name}", "a sweep of a parameter needs a dataset")
        for method in spec["methods"]:
            for value in spec["values"]:
                with problems.under(f"sweeps.{name}"):
                    check_params(varied(methods[method], {spec["vary"]: value}))


def _references(config: Config) -> Iterator[tuple[str, str, str]]:
    """Yield the config key, the group and the name of each reference to a dataset or a method."""
    for number, name in enumerate(config["ablation_datasets"]):
        if name not in config["downloads"]:
            yield f"ablation_datasets.{number}", "datasets", name
    for figure, picks in config["figures"].items():
        yield from ((f"figures.{figure}", "datasets", pick["dataset"]) for pick in picks)
    for name, spec in config["sweeps"].items():
        yield from ((f"sweeps.{name}.methods", "methods", method) for method in spec["methods"])
        if "dataset" in spec:
            yield f"sweeps.{name}.dataset", "datasets", spec["dataset"]
    for name, spec in config["ablations"].items():
        if "method" in spec:
            yield f"ablations.{name}.method", "methods", spec["method"]
    yield from (("figure_methods", "methods", name) for name in config["figure_methods"])
    yield "error_time_dataset", "datasets", config["error_time_dataset"]
    yield "compare_with", "methods", config["compare_with"]


def check_kept_names(config: Config, defaults: Mapping[str, Config], problems: Problems) -> None:
    """Record each name under `keep` that is neither an entry of the config nor a whole group."""
    known = {
        "metering",
        *KEEPABLE,
        *(name for group in KEEPABLE for name in {**defaults.get(group, {}), **config[group]}),
    }
    for name in set(config.get("keep", [])) - known - {name for _, name in problems.set_aside}:
        problems.add("keep", f"the default config has no dataset, method, ablation or sweep {name!r}")


def check_meaning(config: Config, problems: Problems) -> None:
    """Record the errors that the schema cannot find, such as unknown parameters, missing files and undefined names."""
    _check_methods(config, problems)
    _check_ablations(config, problems)
    _check_sweeps(config, problems)
    for group in ("datasets", "methods"):
        if not config[group] and not problems.lines:
            problems.add(group, "none is left")
    for key, group, name in _references({"figure_methods": [], "compare_with": ""} | config):
        if config[group] and name not in config[group] and (group, name) not in problems.set_aside:
            problems.add(key, f"there is no {group.removesuffix('s')} {name!r}")
    for name in config["downloads"].keys() & config["datasets"].keys():
        problems.add(
            f"datasets.{name}", f"that is the name of a download; choose another, or set downloads.{name} to null"
        )
    if not set(config["performance"]["thread_megapixels"]) <= set(config["performance"]["megapixels"]):
        problems.add("performance.thread_megapixels", "each must be among performance.megapixels")
    if "training" in config and (both := set(config["training"]["scenes"]) & set(config["training"]["validation"])):
        problems.add("training.validation", f"{min(both)!r} is also among training.scenes")
