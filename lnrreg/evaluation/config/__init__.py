"""Checks the workflow's config, and resolves it into the complete form that the rules use.

`overlays` reads and merges config files, `defaults` adapts the default entries to the user's changes, and `checks`
finds errors. This package imports nothing heavy, because the Snakefile imports it.
"""

from __future__ import annotations

import copy
import itertools
import shutil
from collections.abc import Mapping
from pathlib import Path

from ..._core.errors import InputError
from ...cuda import has_real_device
from ..locations import count_scenes, scene_folders
from .checks import NAMED, Problems, check_kept_names, check_meaning, check_schema
from .defaults import fit_to_what_is_left, keep_only, restore_order, unmerge_ablations
from .overlays import Config, merged, read_overlay, without_nulls

_SHIPPED = Path(__file__).parents[3] / "config/config.yaml"


def _expanded(path: str, config: Config) -> str:
    """Return the path with `{data}` and a leading `~` expanded."""
    if "{data}" in path and "data" not in config:
        raise InputError("it uses {data}, so say where that is: --config data=FOLDER")
    return str(Path(path.replace("{data}", str(config.get("data")))).expanduser())


def _folder_of_scenes(path: str, layout: str, config: Config) -> str:
    """Return the expanded path. Raise an `InputError` if it holds no scene in this layout."""
    scene_folders({"layout": layout, "path": (path := _expanded(path, config))})
    return path


def _resolve_paths(config: Config, problems: Problems) -> None:
    """Expand the paths of everything but the datasets, and check the folders that must hold scenes."""
    for group in ("methods", "leaderboard"):
        for name, spec in config[group].items():
            with problems.under(f"{group}.{name}.path"):
                spec |= {"path": _expanded(spec["path"], config)} if "path" in spec else {}
    with problems.under("performance.frames"):
        config["performance"]["frames"] = [_expanded(path, config) for path in config["performance"]["frames"]]
    still = config["still_brackets"] = {"folders": [], "moving": [], "downloads": {}} | config.get("still_brackets", {})
    with problems.under("still_brackets.folders"):
        still["folders"] = [_folder_of_scenes(path, "brackets", config) for path in still["folders"]]
    if maps := config.get("stress", {}).get("radiance_maps"):
        with problems.under("stress.radiance_maps"):
            config["stress"]["radiance_maps"] = _folder_of_scenes(maps, "radiance_maps", config)


def _find_datasets(config: Config, problems: Problems) -> dict[str, int]:
    """Expand the path of each dataset on disk, and return its number of scenes, by its name.

    An `optional` dataset that is missing is removed from the config.
    """
    counts = {}
    for name, spec in list(config["datasets"].items()):
        if "path" in spec:
            with problems.under(f"datasets.{name}.path"):
                spec["path"] = _expanded(spec["path"], config)
                try:
                    counts[name] = count_scenes(spec)
                except (InputError, OSError):
                    if not spec.get("optional"):
                        raise
                    del config["datasets"][name]
    return counts


def _show_real_brackets(config: Config, counts: Mapping[str, int]) -> None:
    """Point each figure that has a `real` scene number at the first dataset of real brackets, if there is one."""
    real = next((name for name in counts if config["datasets"][name]["layout"] == "brackets"), None)
    for pick in itertools.chain(*config["figures"].values()):
        if real and "real" in pick:
            pick.update(dataset=real, scene=pick["real"] % counts[real], cyclic=True)


def _has_gpu() -> bool:
    # Look for the driver first, because asking CUDA takes a second.
    return bool(shutil.which("nvidia-smi") or Path("/dev/nvidiactl").exists()) and has_real_device()


def _add_backends(config: Config) -> None:
    """Resolve `backends: auto`, and add a CUDA copy of each of our methods if CUDA is among the back ends.

    The CPU's methods stay, because the GPU's results are checked against theirs.
    """
    if config["backends"] == "auto":
        config["backends"] = ["cpu", "cuda"] if _has_gpu() else ["cpu"]
    if "cuda" in config["backends"]:
        ours = {name: spec for name, spec in config["methods"].items() if spec["kind"] == "lnrreg"}
        config["methods"] |= {f"{name} (cuda)": {**spec, "backend": "cuda"} for name, spec in ours.items()}


def resolve(raw: Config, schema: Config, defaults_file: Path = _SHIPPED) -> Config:
    """Return the config that the rules use, or raise one `InputError` that lists all its errors.

    Snakemake has already merged the user's files over `defaults_file` to give `raw`. That file is read again here, to
    tell the user's entries from the default ones.
    """
    defaults = without_nulls(read_overlay(defaults_file)) if defaults_file.exists() else {}
    overlay = read_overlay(Path(str(raw["file"]))) if raw.get("file") else {}
    config, problems = without_nulls(copy.deepcopy(merged(raw, overlay))), Problems()
    for group in NAMED:
        config.setdefault(group, {})
    unmerge_ablations(config, defaults)
    check_schema(config, schema, defaults, problems)
    config.setdefault("crossed_flows", [])
    check_kept_names(config, defaults, problems)
    keep_only(config, defaults)
    restore_order(config, defaults)
    _resolve_paths(config, problems)
    counts = _find_datasets(config, problems)
    # Real brackets replace the figures' default scenes first, so that those scenes' datasets need not be configured.
    _show_real_brackets(config, counts)
    fit_to_what_is_left(config, defaults)
    check_meaning(config, problems)
    problems.raise_any()
    _add_backends(config)
    return config
