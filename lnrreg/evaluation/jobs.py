"""Implements the rules of the workflow, with one function for each rule, under the rule's name.

Every such function takes Snakemake's job object, which holds the rule's inputs, outputs, parameters and wildcards. The
imports that only some rules need are inside their functions.
"""

from __future__ import annotations

import contextlib
import itertools
import json
import logging
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TextIO

import cv2
import pandas as pd

from .._core.errors import BackendError, InputError, RegistrationWarning
from .._core.runtime.threads import thread_limit
from . import datasets
from . import regression as gate
from .datasets.rendered import render
from .locations import SHIPPED_WEIGHTS, downloaded_roots, still_scenes
from .measures import crossing, quality
from .measures.backends import check_cuda
from .measures.cost import performance
from .measures.cost.memory import keep_freed_memory, peak_memory
from .measures.cost.timing import time_methods
from .measures.estimated_still import add_estimated_still
from .measures.leaderboard import score_pictures
from .measures.metering import evaluate_metering
from .measures.residual_shift import add_tiles
from .records import Record, as_table, read_table, write_table
from .report.summary import summarize
from .report.typeset import Table
from .scene import Scene, load_scene, load_scenes, save_scenes

Job = Any
# These rules run with `keep_freed_memory`, since mapping each large array afresh is slow.
_RULES_THAT_KEEP_MEMORY = (
    "scenes",
    "timing_scene",
    "evaluate",
    "ablate",
    "ablate_method",
    "cross",
    "sweep",
    "picture",
    "stress_search",
    "stress_flow",
    "training_examples",
    "fit_network",
)


def _start_logging(log: TextIO, terminal: TextIO) -> None:
    """Send log messages to `log`, and repeat the workflow's own warnings on the terminal."""
    logging.basicConfig(stream=log, level=logging.INFO, format="%(asctime)s %(message)s", force=True)
    warn = logging.StreamHandler(terminal)
    warn.addFilter(lambda record: record.levelno == logging.WARNING and record.name == "root")
    logging.getLogger().addHandler(warn)
    logging.getLogger("fontTools").setLevel(logging.WARNING)


def run(job: Job) -> None:
    """Run the function that has the name of the job's rule, with the job's log and its number of threads.

    An error in the input or the back end is printed as one message, with no traceback, and the exit status is 1.
    """
    cv2.setNumThreads(job.threads)
    if job.rule in _RULES_THAT_KEEP_MEMORY:
        keep_freed_memory()
    terminal = sys.stderr
    with (
        Path(job.log[0]).open("w", encoding="utf-8", buffering=1) as log,
        contextlib.redirect_stderr(log),
        thread_limit(job.threads),
    ):
        _start_logging(log, terminal)
        logging.info("%s %s", job.rule, dict(job.wildcards.items()))
        try:
            globals()[job.rule](job)
        except (InputError, BackendError) as error:
            print(f"Error: {error}", file=log)
            print(f"Error: {error}", file=terminal)
            sys.exit(1)
        except Exception:
            logging.exception("failed")
            raise


def _store(job: Job, records: Iterable[Record], experiment: str) -> None:
    """Write the records as a CSV table to the job's first output."""
    write_table(Path(job.output[0]), as_table(records, experiment, job.params.seed))


def _stem(job: Job) -> Path:
    """Return the path of the job's figure without its suffix."""
    return Path(job.output.png).with_suffix("")


def kernels(_job: Job) -> None:
    """Compile the kernels once, so that jobs that start together do not each compile them."""
    from .._core.precompile import precompile_everything

    precompile_everything("uint8", None)


def download(job: Job) -> None:
    """Print a dataset's terms and citation, then download and unpack it."""
    from . import downloads

    print(downloads.notice(job.params.name, job.params.spec), flush=True)
    downloads.download(job.params.spec, Path(job.params.archives), Path(job.output[0]))


def scenes(job: Job) -> None:
    """Load or simulate a dataset's scenes and store them, with what the measures need if there is no ground truth."""
    loaded = datasets.scenes(job.params.spec, job.params.seed)
    save_scenes((add_tiles(add_estimated_still(scene)) for scene in loaded), Path(job.output[0]))


def evaluate(job: Job) -> None:
    """Score the methods on one dataset."""
    _store(
        job,
        quality.evaluate(job.params.dataset, load_scenes(Path(job.input.scenes)), job.params.methods, job.params.seed),
        "quality",
    )


def ablate(job: Job) -> None:
    """Score the ablations of the presets on one dataset, by the flow and the quick measures of pictures."""
    stored = load_scenes(Path(job.input.scenes))
    _store(
        job,
        quality.evaluate(job.params.dataset, stored, job.params.methods, job.params.seed, quality.QUICK),
        "ablation",
    )


def ablate_method(job: Job) -> None:
    """Score one ablation of a configured method on one dataset, by every measure."""
    stored = load_scenes(Path(job.input.scenes))
    _store(job, quality.evaluate(job.params.dataset, stored, job.params.methods, job.params.seed), "ablation")


def cross(job: Job) -> None:
    """Score each chosen method's flow with every way of merging, on one dataset."""
    stored = load_scenes(Path(job.input.scenes))
    _store(job, crossing.cross(job.params.dataset, stored, job.params.flows, job.params.seed), "crossing")


def leaderboard(job: Job) -> None:
    """Store the published scores of a dataset in MEFB's layout, and score the leaderboard's methods on it."""
    from .datasets.mefb_scores import quoted

    dataset, seed = job.params.dataset, job.params.seed
    write_table(Path(job.output.quoted), as_table(quoted(dataset, Path(job.params.spec["path"])), "quoted", seed))
    _store(job, score_pictures(dataset, load_scenes(Path(job.input.scenes)), job.params.methods, seed), "leaderboard")


def sweep(job: Job) -> None:
    """Score the methods at each value of one sweep."""
    stored = (scene for folder in job.input.get("scenes", []) for scene in load_scenes(Path(folder)))
    _store(job, quality.sweep(job.params.name, job.params.spec, job.params.methods, stored, job.params.seed), "sweep")


def metering(job: Job) -> None:
    """Score the automatic choice of exposures on simulated scenes."""
    _store(job, evaluate_metering(job.params.scenes, job.params.seed), "metering")


def timing_scene(job: Job) -> None:
    """Render and store a pair of frames, three stops apart, at one of the sizes that are timed."""
    save_scenes([render(0, float(job.wildcards.size), [3], seed=job.params.seed, truth=False)], Path(job.output[0]))


def timing(job: Job) -> None:
    """Time the methods at one size."""
    scene = next(load_scenes(Path(job.input.scene)))
    _store(job, time_methods(scene, job.params.methods, job.params.repeats, job.params.peers_fuse_up_to), "timing")


def memory(job: Job) -> None:
    """Measure the methods' peak memory at one size."""
    _store(job, peak_memory(next(Path(job.input.scene).glob("*.npz")), job.params.methods), "timing")


def backend_check(job: Job) -> None:
    """Compare the results of the CUDA back end with the CPU's."""
    _store(job, check_cuda(job.params.seed), "backends")


def benchmarks(job: Job) -> None:
    """Time the library by size and by number of threads, and time whole commands from files to file."""
    settings, paths = job.params.settings, [next(Path(folder).glob("*.npz")) for folder in job.input.scenes]
    repeats, records = settings["repeats"], list[Record]()
    for size, path in zip(settings["megapixels"], paths, strict=True):
        records += performance.time_growth(path, repeats)
        if size in settings["thread_megapixels"]:
            records += performance.time_threads(load_scene(path), 2 * repeats + 1)
            records += performance.time_merge(load_scene(path), 2 * repeats + 1)
        if size == settings["thread_megapixels"][0]:
            records += performance.time_against_copies(load_scene(path), 2 * repeats + 1)
    _store(job, [*records, *performance.time_commands(settings["frames"], repeats)], "performance")


def _table(job: Job, name: str) -> Table:
    """Return the table called `name`, made from the job's measurements."""
    from . import catalogue

    return catalogue.table(name, read_table([job.input.measurements]), job.params.config)


def _paths(files: Iterable[str]) -> list[Path]:
    return list(map(Path, files))


def benchmark_table(job: Job) -> None:
    """Write one table of the performance benchmarks."""
    _table(job, job.wildcards.benchmark).write(_paths(job.output))


def _join(job: Job) -> pd.DataFrame:
    """Join the job's tables of measurements, write the result and its summary, and return the result.

    A warning is logged for each method that failed.
    """
    joined = read_table(job.input.tables)
    write_table(Path(job.output.measurements), joined)
    of_scenes = joined[~joined["experiment"].isin(["timing", "backends", "quoted"])]
    write_table(Path(job.output.summary), summarize(of_scenes, job.params.config))
    for method, records in joined[joined["status"] == "failed"].groupby("method", sort=False):
        logging.warning("%s failed, %d times in all: %s", method, len(records), records["note"].iloc[0])
    return joined


def collect(job: Job) -> None:
    """Join all the measurements of a run into one table, and summarize them."""
    _join(job)


def _remove_if_older(path: Path, source: Path) -> None:
    """Delete `path` if it exists and was last written before `source` was."""
    with contextlib.suppress(FileNotFoundError):
        if path.stat().st_mtime < source.stat().st_mtime:
            path.unlink()


def contents(job: Job) -> None:
    """Write a JSON list of the tables and plots for which the run has data.

    An earlier run's files of the other tables and plots would mislead, so they are deleted. So are its images of any
    table.
    """
    from . import catalogue

    source, config = Path(job.input.measurements), job.params.config
    measurements = read_table([source])
    found = {
        "tables": list(catalogue.tables_with_data(job.params.tables, measurements, config)),
        "figures": [name for name in job.params.plots if catalogue.plot(name, measurements, config)],
    }
    for folder, names in {"tables": job.params.tables, "figures": job.params.plots}.items():
        for name, suffix in itertools.product(names, (".md", ".tex", ".html", ".pdf", ".png")):
            path, is_made = source.parent / folder / (name + suffix), name in found[folder]
            if not is_made or (folder == "tables" and suffix in (".pdf", ".png")):
                _remove_if_older(path, source)
    Path(job.output[0]).write_text(json.dumps(found), encoding="utf-8")


def table(job: Job) -> None:
    """Write one table in each of the job's text formats."""
    _table(job, job.wildcards.table).write(_paths(job.output))


def drawn_table(job: Job) -> None:
    """Draw one table as a figure."""
    from .report.figures import drawn_table, style

    style.save(drawn_table.drawn(_table(job, job.wildcards.name)), _stem(job))


def published_tables(job: Job) -> None:
    """Join the measurements on the downloaded datasets, and write their tables."""
    from . import catalogue

    joined = _join(job)
    for name, paths in itertools.groupby(_paths(job.output.tables), lambda path: path.stem):
        catalogue.table(name, joined, job.params.config).write(paths)


def publish(job: Job) -> None:
    """Copy a run's measurements, tables and figures to the folder that is committed."""
    from . import publishing

    measurements, figures = read_table([job.input.measurements]), _paths(job.input.get("figures", []))
    publishing.publish(measurements, job.params.config, job.params.tables, figures, Path(job.params.folder))


publish_performance = publish_stress = publish


def plot(job: Job) -> None:
    """Draw one plot, or a notice in its place if the run has no data for it."""
    from . import catalogue
    from .report.figures import style

    figure = catalogue.plot(job.wildcards.plot, read_table([job.input.measurements]), job.params.config)
    style.save(figure or style.notice("This run has no data for this figure."), _stem(job))


def _pick(figure: str, pick: dict[str, Any], folder: Path) -> Scene:
    """Return the scene in `folder` that a figure's entry in the config names, by its number or its name.

    If the entry is `cyclic`, a number beyond the last scene wraps around to the start.
    """
    paths, wanted = sorted(folder.glob("*.npz")), pick["scene"]
    if isinstance(wanted, int) and paths and (wanted < len(paths) or pick.get("cyclic")):
        return load_scene(paths[wanted % len(paths)])
    for scene in map(load_scene, paths):
        if scene.name == wanted:
            return scene
    raise InputError(f"config key figures.{figure}: dataset {pick['dataset']!r} has no scene {wanted!r}")


def picture(job: Job) -> None:
    """Draw one figure that shows the methods' results on the configured scenes."""
    from . import catalogue
    from .report.figures import style
    from .report.figures.subjects import FigureScene

    name = job.wildcards.picture
    subjects = [
        FigureScene(pick["dataset"], _pick(name, pick, Path(folder)), job.params.methods, job.params.seed)
        for pick, folder in zip(job.params.picks, job.input.scenes, strict=True)
    ]
    with warnings.catch_warnings(action="ignore", category=RegistrationWarning):
        style.save(catalogue.picture(name, subjects), _stem(job))


def _stress_sources(job: Job) -> tuple[Any, list[Path]]:
    """Return the radiance maps, and the folders of the real still brackets."""
    from .stress.search import configured_maps, configured_scenes

    return configured_maps(job.params.maps), configured_scenes(*job.params.still)


def stress_search(job: Job) -> None:
    """Run the stress checks on the brackets of one range of seeds."""
    from .stress.search import search

    first, last = int(job.wildcards.first), int(job.wildcards.last)
    records = search(range(first, last + 1), job.params.methods, *_stress_sources(job))
    write_table(Path(job.output[0]), as_table(records, "stress", first))


def stress_flow(job: Job) -> None:
    """Score the flow on one of the stress search's simulated datasets."""
    from .stress.flow_search import EXPERIMENT, search_flows

    _store(job, search_flows(job.params.name, job.params.spec, job.params.methods, job.params.seed), EXPERIMENT)


def stress_report(job: Job) -> None:
    """Write and print the stress search's tables, and draw its contact sheet."""
    from .report import against_dis, stress
    from .report.figures import style

    everything, results = read_table(job.input), read_table(job.input.checks)
    write_table(Path(job.output.measurements), everything)
    flows = against_dis.hard_flow(everything, job.params.config)
    flows.write(_paths(job.output.flows))
    failures = stress.failures(results)
    failures.write(_paths(job.output.table))
    style.save(stress.contact_sheet(results, job.params.methods, *_stress_sources(job)), _stem(job))
    print(failures.markdown())
    if flows.rows:
        print(flows.markdown())


def stress_bracket(job: Job) -> None:
    """Write the frames and the fused pictures of one seed of the stress search, for inspection."""
    from .stress.search import remake

    remake(int(job.wildcards.seed), job.params.methods, *_stress_sources(job), Path(job.output[0]))


def download_still_brackets(job: Job) -> None:
    """Download one set of real still brackets."""
    download(job)


def _named_scenes(job: Job) -> list[Path]:
    """Return the folder of each still bracket that the job names. A missing one raises an `InputError`."""
    roots = job.params.folders or [root for pair in job.params.downloads for root in downloaded_roots(*pair)]
    found = still_scenes(roots)
    for name in job.params.scenes:
        if name not in found:
            raise InputError(f"config key training: there is no still bracket named {name!r} in {', '.join(roots)}")
    return [found[name] for name in job.params.scenes]


def training_examples(job: Job) -> None:
    """Draw and store one part of the network's training examples, or its validation examples."""
    from .training.examples import draw_examples, save_examples

    # Validation takes a part number that training never reaches, so that the two share no seed.
    part = 2**31 if job.wildcards.part == "validation" else int(job.wildcards.part)
    seeds = [(job.params.seed, part, number) for number in range(job.params.pairs)]
    save_examples(draw_examples(_named_scenes(job), seeds), Path(job.output[0]))


def fit_network(job: Job) -> None:
    """Train the network, and write its weights."""
    from .training.examples import load_examples
    from .training.weights import fitted_weights, write_weights

    weights = fitted_weights([load_examples(Path(path)) for path in job.input], job.params.steps, job.params.seed)
    write_weights(Path(job.output[0]), weights, job.params.scenes)


def validate_network(job: Job) -> None:
    """Write and print the table that scores newly trained weights on training and validation examples."""
    from .report.figures import drawn_table, style
    from .training.examples import load_examples
    from .training.validation import validation_table

    parts = {name: load_examples(Path(job.input[name])) for name in ("training", "validation")}
    table = validation_table(Path(job.input.weights), parts)
    table.write(path for path in _paths(job.output) if path.suffix in (".md", ".tex"))
    style.save(drawn_table.drawn(table), Path(job.output[0]).with_suffix(""))
    print(table.markdown())


def publish_network(job: Job) -> None:
    """Score the shipped weights on the validation examples, and publish that table."""
    from . import publishing
    from .training.examples import load_examples
    from .training.validation import validation_records

    records = validation_records(SHIPPED_WEIGHTS, {"validation": load_examples(Path(job.input[0]))})
    measurements = as_table(records, "validation", job.params.seed)
    publishing.publish(measurements, job.params.config, ["validation"], [], Path(job.params.folder))


def regression(job: Job) -> None:
    """Run the regression gate and print its report. Raise an `InputError` if anything is worse than allowed."""
    lines, worse = gate.run_gate(Path(job.params.baseline), job.params.settings)
    print("\n".join(lines))
    if worse:
        raise InputError("worse than the baseline:\n  " + "\n  ".join(worse))


def baseline(job: Job) -> None:
    """Measure the current code, and write the result as the regression gate's baseline."""
    gate.write_run(
        Path(job.params.baseline), gate.measure(job.params.settings) | gate.count_failures(job.params.settings)
    )
