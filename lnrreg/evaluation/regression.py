"""Implements the regression gate, which measures a small run and compares it with a stored baseline.

The gate checks the quality measures, the number of stress brackets that fail each check, and speed. `speed_gate` checks
speed against the commit that wrote the baseline. Where git cannot supply that commit, each time is divided by that of
OpenCV's DIS at its fast preset, and compared with the ratio that the baseline stores.
"""

from __future__ import annotations

import collections
import functools
import itertools
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._core.errors import InputError
from .._core.runtime.threads import thread_count
from ..io.atomic import replacing
from . import datasets, methods, speed_gate
from .datasets.rendered import render
from .measures.cost.memory import keep_freed_memory
from .measures.cost.timing import Job, cpu_seconds, fuse_job, interleave, register_job
from .measures.quality import evaluate
from .measures.scores import MEASURES
from .records import as_table, processor, versions
from .report.summary import over_scenes
from .stress.checks import CHECKS
from .stress.search import search

FORMAT_VERSION = 1
Run = dict[str, Any]
# The measured values depend on these settings, so a baseline stores them.
_STORED_SETTINGS = ("datasets", "methods", "timing", "stress")
_DIS_FAST = {"kind": "dis", "preset": "fast"}
# This maps a measure's old name to its new one. When a definition changes, the measure is stored under a new name, and
# keeps the tolerance that the config gives under the old one.
_RENAMED_MEASURES = {"mef_ssim": "mef_ssim_exact"}


def _quality_tolerances(tolerances: Mapping[str, Any]) -> dict[str, float]:
    """Return the tolerance of each checked measure. The share of completed scenes may not fall at all."""
    return {"completed": 0} | {
        _RENAMED_MEASURES.get(name, name): tolerance for name, tolerance in tolerances["quality"].items()
    }


def _jobs(specs: Mapping[str, Any], megapixels: float) -> dict[tuple[str | None, str], Job]:
    """Return the jobs to time on a rendered pair, by method and task. The method None is DIS fast."""
    scene = render(0, megapixels, [3], truth=False)
    built = {name: methods.build(spec) for name, spec in [*specs.items(), (None, _DIS_FAST)]}
    return {
        (name, task): functools.partial(job, method, scene)
        for task, job in {"register": register_job, "fuse": fuse_job}.items()
        for name, method in built.items()
        if method.is_timed
    }


def _ratios_to_dis(seconds: Mapping[tuple[str | None, str], float]) -> dict[str, float]:
    """Return each method's time over DIS fast's time for the same task, under the key `METHOD/TASK`."""
    return {
        f"{name}/{task}": round(own / seconds[None, task], 3)
        for (name, task), own in seconds.items()
        if name is not None
    }


def _time_ratios(specs: Mapping[str, Any], megapixels: float, repeats: int) -> dict[str, float]:
    """Return each method's wall-clock times as ratios to DIS fast's."""
    seconds = collections.defaultdict(list)
    for key, _, stages in interleave(_jobs(specs, megapixels), repeats):
        seconds[key].append(stages["total"])
    # Take the lower quartile, which is steadier than the median because noise only ever adds time.
    return _ratios_to_dis({key: float(np.quantile(values, 0.25)) for key, values in seconds.items()})


def _cpu_ratios(specs: Mapping[str, Any], megapixels: float, repeats: int) -> dict[str, float]:
    """Return each method's CPU times on one thread as ratios to DIS fast's.

    The times are summed over many short rounds, so that the machine's slow spells affect all the methods alike. The
    first round is a warm-up, and is not counted.
    """
    keep_freed_memory()
    jobs = _jobs(specs, megapixels)
    rounds = [[cpu_seconds(job) for job in jobs.values()] for _ in range(repeats + 1)]
    return _ratios_to_dis(dict(zip(jobs, np.sum(rounds[1:], axis=0).tolist(), strict=True)))


def measure_quality(settings: Mapping[str, Any]) -> Run:
    """Return the part of a run that holds each method's scores on each dataset, with the settings and the machine."""
    wanted = _quality_tolerances(settings["tolerances"])
    records = [
        record
        for name, spec in settings["datasets"].items()
        for record in evaluate(name, datasets.scenes(spec, 0), settings["methods"], 0, wanted)
    ]
    table, quality = as_table(records, "regression", 0), {}
    for (dataset, method, name), group in table.groupby(["dataset", "method", "measure"]):
        if name in wanted:
            quality[f"{method}/{dataset}/{name}"] = float(f"{over_scenes(group, name).centre:.5g}")
    return {
        "format_version": FORMAT_VERSION,
        "cpu": processor(),
        "threads": thread_count(),
        "versions": versions(),
        "settings": {part: settings[part] for part in _STORED_SETTINGS if part in settings},
        "quality": quality,
    }


def measure_times(settings: Mapping[str, Any]) -> Run:
    """Return the part of a run that holds the times, as ratios to DIS fast's.

    These ratios can be checked without git, but only on the same kind of processor.
    """
    megapixels, repeats = settings["timing"]["megapixels"], settings["timing"]["repeats"]
    return {
        "time_over_dis_fast": _time_ratios(settings["methods"], megapixels, repeats),
        "cpu_time_over_dis_fast": _cpu_ratios(settings["methods"], 0.18 * megapixels, 8 * repeats),
    }


def measure(settings: Mapping[str, Any]) -> Run:
    """Return a run with its scores and its times."""
    return measure_quality(settings) | measure_times(settings)


def count_failures(settings: Mapping[str, Any]) -> Run:
    """Return the part of a run that says how many of the first stress brackets fail each check."""
    stress = settings.get("stress", {"brackets": 0, "methods": {}})
    failed = collections.Counter(
        (record.method, record.measure)
        for record in search(range(stress["brackets"]), stress["methods"])
        if record.value > CHECKS[record.measure].limit
    )
    keys = itertools.product(stress["methods"], CHECKS)
    return {"stress": {f"{method}/{check} in {stress['brackets']}": failed[method, check] for method, check in keys}}


def write_run(path: Path, run: Run) -> None:
    with replacing(path) as partial:
        partial.write_text(json.dumps(run, indent=2) + "\n", encoding="utf-8")


def read_baseline(path: Path) -> Run:
    """Return the run stored in a baseline's file. Raise an `InputError` if the file is missing or damaged."""
    try:
        run = json.loads(path.read_bytes())
        if run["format_version"] != FORMAT_VERSION:
            raise InputError(f"{path}: format version {run['format_version']}, which this lnrreg cannot read")
        parts = [run["quality"], run["time_over_dis_fast"]]
        parts += [run.setdefault(later, {}) for later in ("cpu_time_over_dis_fast", "stress")]
        values = [float(value) for part in parts for value in part.values()]
        if not all(isinstance(part, dict) for part in run.get("settings", {}).values()):
            raise ValueError("its settings are damaged")
        if not (values and np.isfinite(values).all() and run["cpu"] and run["threads"]):
            raise ValueError("it holds no usable values")
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path}: not a regression baseline ({error}); `make baseline` writes one") from None
    return run


def _compare_quality(baseline: Run, run: Run, tolerances: Mapping[str, Any]) -> Iterator[tuple[str, bool]]:
    """Yield a line of the report for each score, and whether that score passes.

    A measure for which higher is better may fall by its tolerance. An error may grow by its tolerance as a share.
    """
    by_measure = _quality_tolerances(tolerances)
    for key, old in baseline["quality"].items():
        name, new = key.rsplit("/", 1)[1], run["quality"].get(key, np.nan)
        if name in _RENAMED_MEASURES:
            yield f"{key}: baseline {old:.4g}, not judged: the measure has changed; `make baseline` renews it", True
        if name not in by_measure:
            continue
        higher_is_better = name == "completed" or MEASURES[name].higher_is_better
        allowed = old - by_measure[name] if higher_is_better else old * (1 + by_measure[name])
        passes = new >= allowed if higher_is_better else new <= allowed
        yield f"{key}: {new:.4g}, baseline {old:.4g}, limit {allowed:.4g}", passes


def _compare_failures(baseline: Run, run: Run, tolerances: Mapping[str, Any]) -> Iterator[tuple[str, bool]]:
    """Yield a line of the report for each stress check, and whether few enough brackets fail it."""
    for key, old in baseline["stress"].items():
        new, allowed = run["stress"].get(key, np.nan), old + tolerances.get("stress", 0)
        yield f"{key}: {new} fail, baseline {old}, limit {allowed}", new <= allowed


def _compare_times(baseline: Run, run: Run, tolerances: Mapping[str, Any]) -> Iterator[tuple[str, bool]]:
    """Yield a line of the report for each ratio of times, and whether that ratio passes.

    Every ratio passes if the baseline comes from another kind of processor or another number of threads.
    """
    comparable = all(baseline[fact] == run[fact] for fact in ("cpu", "threads"))
    elsewhere = f"not judged: the baseline is from {baseline['threads']} threads of {baseline['cpu']}"
    for clock, label in (("time", "time"), ("cpu_time", "CPU time")):
        for key, old in baseline[f"{clock}_over_dis_fast"].items():
            new, allowed = run[f"{clock}_over_dis_fast"].get(key, np.nan), old * (1 + tolerances[clock])
            limit = f"limit {allowed:.2f}" if comparable else elsewhere
            line = f"{key}/{label} over DIS fast: {new:.2f}, baseline {old:.2f}, {limit}"
            yield line, not comparable or new <= allowed


def compare(baseline: Run, run: Run, tolerances: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    """Compare a run with the baseline, and return the lines of a report and those of them that fail the gate."""
    results = [
        *_compare_quality(baseline, run, tolerances),
        *_compare_failures(baseline, run, tolerances),
        *_compare_times(baseline, run, tolerances),
    ]
    return [line for line, _ in results], [line for line, passes in results if not passes]


def _changed_keys(baseline: Run, settings: Mapping[str, Any]) -> list[str]:
    """Return the config keys whose values differ from the baseline's. Entries that only the config has are ignored."""
    if "settings" in baseline:
        return [
            f"regression.{part}.{name}"
            for part, entries in baseline["settings"].items()
            for name, entry in entries.items()
            if settings.get(part, {}).get(name) != entry
        ]
    # A baseline from an earlier release stores no settings, so compare the names in the keys of its values.
    pairs = {f"{method}/{dataset}" for method in settings["methods"] for dataset in settings["datasets"]}
    stress = settings.get("stress", {"methods": {}})
    checks = {f"{method}/{check} in {stress['brackets']}" for method in stress["methods"] for check in CHECKS}
    differing = {
        "regression.methods or regression.datasets": {key.rpartition("/")[0] for key in baseline["quality"]} - pairs,
        "regression.stress": baseline["stress"].keys() - checks,
    }
    return [key for key, missing in differing.items() if missing]


def run_gate(path: Path, settings: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    """Measure all that the baseline holds, and return the lines of a report and those of them that fail the gate."""
    baseline = read_baseline(path)
    if keys := _changed_keys(baseline, settings):
        raise InputError(f"{path}: it was made with another config, in {', '.join(keys)}; `make baseline` renews it")
    run = measure_quality(settings) | (count_failures(settings) if baseline["stress"] else {})
    try:
        speed, slower = speed_gate.compare_speed(path, settings)
        baseline |= {"time_over_dis_fast": {}, "cpu_time_over_dis_fast": {}}
    except speed_gate.NoHistory as cause:
        speed, slower = [f"Times are against the stored ratios, not the baseline's commit: {cause}"], []
        run |= measure_times(settings)
    lines, worse = compare(baseline, run, settings["tolerances"])
    return lines + speed, worse + slower
