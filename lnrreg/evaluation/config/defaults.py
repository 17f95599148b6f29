"""Adapts the default config to a user's changes, so that removing one entry never requires removing others.

Each function changes `config`, the merged config, in place. `defaults` is the default config alone.
"""

from __future__ import annotations

from .overlays import Config

# The key `keep` selects among the entries of these groups.
KEEPABLE = ("datasets", "methods", "ablations", "sweeps")
# A figure is filled up to this many methods, which is as many as fit side by side on a page.
_SHOWN = 4


def restore_order(config: Config, defaults: Config) -> None:
    """Put the default entries first, in their original order. Merging moves those that a user changes to the front."""
    for group in KEEPABLE:
        config[group] = {
            name: config[group][name] for name in defaults.get(group, {}) if name in config[group]
        } | config[group]


def unmerge_ablations(config: Config, defaults: Config) -> None:
    """Remove a default ablation's settings from a user's ablation of a `method` that has the same name.

    Merging has mixed the two entries, although they are unrelated.
    """
    for name, default in defaults.get("ablations", {}).items():
        own = config["ablations"].get(name) if isinstance(config["ablations"], dict) else None
        if isinstance(own, dict) and "method" in own and isinstance(own.get("params"), dict):
            own.pop("preset", None)
            own["params"] = {key: it for key, it in own["params"].items() if default["params"].get(key) != it}


def keep_only(config: Config, defaults: Config) -> None:
    """Remove the default entries that `keep` does not name and that the user has not changed.

    The method that returns the reference frame alone stays, since a table of pictures' scores means little without it.
    """
    kept = config.get("keep", ["metering", *KEEPABLE])
    config["metering"] = "metering" in kept or config["metering_scenes"] != defaults.get("metering_scenes")
    for group in KEEPABLE:
        for name, spec in defaults.get(group, {}).items():
            if {group, name}.isdisjoint(kept) and config[group].get(name) == spec and spec.get("kind") != "reference":
                del config[group][name]


def _removed(group: str, config: Config, defaults: Config) -> set[str]:
    """Return the names of the default entries in a group that the config no longer has."""
    return defaults.get(group, {}).keys() - config[group].keys()


def _fit_sweeps(config: Config, defaults: Config) -> None:
    """Drop removed methods from the default sweeps, and drop each such sweep that has no method or dataset left."""
    for name in config["sweeps"].keys() & defaults.get("sweeps", {}).keys():
        spec, default = config["sweeps"][name], defaults["sweeps"][name]
        gone = _removed("methods", config, defaults) & set(default["methods"])
        spec["methods"] = [method for method in spec["methods"] if method not in gone]
        if not spec["methods"] or spec.get("dataset") in _removed("datasets", config, defaults) & {
            default.get("dataset")
        }:
            del config["sweeps"][name]


def _fit_to_datasets(config: Config, defaults: Config) -> None:
    """Replace the removed datasets in the default settings of the ablations, the error-time plot and the figures."""
    gone, names = _removed("datasets", config, defaults), list(config["datasets"])
    if config["ablation_datasets"] == defaults.get("ablation_datasets"):
        left = [name for name in config["ablation_datasets"] if name not in gone]
        config["ablation_datasets"] = left if set(left) & set(names) else names
    if config["error_time_dataset"] in gone & {defaults.get("error_time_dataset")}:
        config["error_time_dataset"] = names[0]
    for number, (figure, picks) in enumerate(config["figures"].items()):
        inherited = defaults.get("figures", {}).get(figure, [])
        left = [pick for pick in picks if pick not in inherited or pick["dataset"] not in gone]
        # A figure with no scene left gets its own scene number in the first dataset, so that the figures differ. The
        # number wraps around if the dataset turns out to have fewer scenes.
        config["figures"][figure] = left or [{"dataset": names[0], "scene": number, "cyclic": True}]


def _fit_to_methods(config: Config, defaults: Config) -> None:
    """Fit `figure_methods`, `compare_with` and `crossed_flows` to the methods that the config has."""
    methods, gone = config["methods"], _removed("methods", config, defaults)
    if config.get("figure_methods") in (None, defaults.get("figure_methods")):
        working = [name for name, spec in methods.items() if spec["kind"] not in ("none", "reference")]
        shown = [name for name in config.get("figure_methods", []) if name not in gone]
        shown += [name for name in working if name not in [*defaults.get("methods", {}), *shown]]
        config["figure_methods"] = (
            shown + [name for name in working if name not in shown][: max(0, _SHOWN - len(shown))]
        )
    if config.get("compare_with") in {None} | gone & {defaults.get("compare_with")}:
        # Take the first of our methods, or the first method of any kind if there is none of ours.
        config["compare_with"] = min(methods, key=lambda name: methods[name]["kind"] != "lnrreg")
    inherited = "keep" in config and config["crossed_flows"] == defaults.get("crossed_flows")
    config["crossed_flows"] = [name for name in config["crossed_flows"] if name in methods]
    if inherited and "methods" not in config["keep"]:
        config["crossed_flows"] = []


def fit_to_what_is_left(config: Config, defaults: Config) -> None:
    """Redirect or drop each reference in the default config to a dataset or a method that the user has removed."""
    _fit_sweeps(config, defaults)
    if config["datasets"]:
        _fit_to_datasets(config, defaults)
    if config["methods"]:
        _fit_to_methods(config, defaults)
