# This file checks the config, and defines the constants and the functions that the rules share.
import json
import os
import shlex
import sys
from pathlib import Path

import yaml

from lnrreg import InputError
from lnrreg.evaluation.config import resolve
from lnrreg.evaluation.locations import code_digest, downloaded_roots, fingerprint, slug, weights_digest
from lnrreg.evaluation.method_specs import gives, varied
from lnrreg.evaluation.own_code import own_files_digest

try:
    SCHEMA = yaml.safe_load(Path(workflow.basedir, "workflow/schemas/config.schema.yaml").read_text())
    CONFIG = resolve(config, SCHEMA, Path("config/config.yaml"))
except InputError as error:
    sys.exit(f"Error: {error}")

# The interpreter's path is quoted, because Snakemake pastes it into a shell command as it is, which fails if the path
# has a space.
if os.name == "posix" and os.path.exists(sys.executable):
    sys.executable = shlex.quote(sys.executable)

# These map the slug of each name in the config to the name. A name may be any text, so wildcards hold slugs. Names
# reach the jobs through functions, since Snakemake does not expand braces in what a function returns.
DATASETS, DOWNLOADS, METHODS, SWEEPS = (
    {slug(name): name for name in CONFIG[group]} for group in ("datasets", "downloads", "methods", "sweeps")
)
ALL_DATASETS = DATASETS | DOWNLOADS
DOWNLOAD_FOLDER = Path(CONFIG["download_folder"]).expanduser().as_posix()
PRESET_ABLATIONS = {name: spec for name, spec in CONFIG["ablations"].items() if "preset" in spec}
METHOD_ABLATIONS = {slug(name): name for name, spec in CONFIG["ablations"].items() if "method" in spec}
# These are the slugs of the datasets in MEFB's layout, each of which gets a leaderboard.
RANKED = [slug(name) for name, spec in CONFIG["datasets"].items() if spec["layout"] == "mefb"]
RANKED_DOWNLOADS = [slug(name) for name, entry in CONFIG["downloads"].items() if entry["dataset"]["layout"] == "mefb"]
OUT = Path(CONFIG["results"]).as_posix()
SEED = CONFIG["seed"]
# These are the kinds of SIFT baseline, in the order in which the figure of matches prefers them.
SIFTS = ("sift_clean", "sift")
# A job that runs every method requests this many GPUs.
GPUS = int("cuda" in CONFIG["backends"])

# The constants below are hashes of parts of the code. An edit reruns a job only if the job's parameters hold a hash
# that covers it. `WHOLE_LIBRARY` names the modules that import all of the library, which a hash may leave out.
WHOLE_LIBRARY = ["_api", "cuda"]
LIBRARY = code_digest(*WHOLE_LIBRARY) + weights_digest()
# This hash covers the code that renders, loads and prepares the scenes.
LOADERS = code_digest(
    "evaluation/datasets",
    "evaluation/measures/estimated_still",
    "evaluation/measures/residual_shift",
    without=WHOLE_LIBRARY,
)
# This hash covers the measures and the baselines. An edit to the library reruns the baselines only if they use that
# part of it, as SIFT clean uses the weeding.
MEASURING = code_digest("evaluation/measures/quality", without=WHOLE_LIBRARY)


wildcard_constraints:
    dataset="[a-z0-9_-]+",
    method="[a-z0-9_-]+",
    sweep="[a-z0-9_-]+",
    size="[0-9.]+",


def scenes_of(name):
    """Return the folder in which the named dataset's scenes are stored."""
    return f"{OUT}/scenes/{slug(name)}"


def downloaded(wildcards):
    """Return the dataset's download folder in a list, which is empty if it is not a download."""
    return [f"{DOWNLOAD_FOLDER}/{wildcards.dataset}"] if wildcards.dataset in DOWNLOADS else []


def dataset_spec(wildcards):
    """Return the dataset's config entry. That of a download is given the path at which it was unpacked."""
    if wildcards.dataset in DOWNLOADS:
        return {**CONFIG["downloads"][DOWNLOADS[wildcards.dataset]]["dataset"], "path": downloaded(wildcards)[0]}
    return CONFIG["datasets"][DATASETS[wildcards.dataset]]


def dataset_files(wildcards):
    """Return a fingerprint of the files of a dataset on disk, so that a change reruns the job; or else None."""
    spec = {} if wildcards.dataset in DOWNLOADS else dataset_spec(wildcards)
    return fingerprint([Path(spec["path"])]) if "path" in spec else None


def method_code(spec):
    """Return the hashes of all the code on which a method's scores depend."""
    return [MEASURING, LIBRARY if spec["kind"] == "lnrreg" else None, own_files_digest(spec)]


def own_files(specs):
    """Return a hash of each method's own script, module or stored results, so that an edit reruns the job."""
    return [own_files_digest(spec) for spec in specs.values()]


def kernels_for(wildcards):
    """Return the compiled kernels as an input, if the method needs them.

    The other methods use only the small merge of radiance, so they can start while the rest compiles.
    """
    uses_ours = CONFIG["methods"][METHODS[wildcards.method]]["kind"] in ("lnrreg", "sift_clean")
    return rules.kernels.output if uses_ours else []


def gpus_for(wildcards):
    """Return the number of GPUs that the method needs, which is 1 or 0."""
    return int(CONFIG["methods"][METHODS[wildcards.method]].get("backend") == "cuda")


def methods_named(names):
    """Return the config entries of the named methods."""
    return {name: CONFIG["methods"][name] for name in names}


def ablation_methods(_wildcards):
    """Return a method's entry for each ablation of a preset, and for each of those presets unchanged."""
    whole = {spec["preset"]: {"preset": spec["preset"]} for spec in PRESET_ABLATIONS.values()}
    return {name: {"kind": "lnrreg", **spec} for name, spec in (whole | PRESET_ABLATIONS).items()}


def ablated_method(wildcards):
    """Return the entry of the method that one ablation changes, with its changes, under the ablation's name."""
    name = METHOD_ABLATIONS[wildcards.method]
    return {name: varied(CONFIG["methods"][CONFIG["ablations"][name]["method"]], CONFIG["ablations"][name]["params"])}


def ablation_tables(datasets):
    """Return the measurements of every ablation, on those of the `datasets` that are ablated."""
    chosen = [slug(name) for name in CONFIG["ablation_datasets"] if slug(name) in datasets]
    of_presets = expand(rules.ablate.output, dataset=chosen if PRESET_ABLATIONS else [])
    return of_presets + expand(rules.ablate_method.output, dataset=chosen, method=METHOD_ABLATIONS)


def sweep_code(wildcards):
    """Return the hashes of all the code on which a sweep depends, at each of its values."""
    spec = sweep_spec(wildcards)
    changed = [
        varied(own, {spec["vary"]: value})
        for own in methods_named(spec["methods"]).values()
        for value in spec["values"]
    ]
    return [LOADERS, *map(method_code, changed)]


def sweep_spec(wildcards):
    """Return the sweep's config entry."""
    return CONFIG["sweeps"][SWEEPS[wildcards.sweep]]


def sweep_scenes(wildcards):
    """Return the folder of the sweep's dataset in a list, which is empty if the sweep renders its own scenes."""
    spec = sweep_spec(wildcards)
    return [scenes_of(spec["dataset"])] if "dataset" in spec else []


def figure_scenes(wildcards):
    """Return the dataset's folder for each scene that a figure shows."""
    return [scenes_of(pick["dataset"]) for pick in CONFIG["figures"].get(wildcards.picture, [])]


def figure_methods(picture):
    """Return the config entries of the methods that a figure shows, which are mostly among `figure_methods`."""
    shown = methods_named(CONFIG["figure_methods"])
    ours = {name: spec for name, spec in shown.items() if spec["kind"] == "lnrreg" and gives(spec, "flow")}
    if picture == "dark_matches":
        # The paper compares with SIFT's matches after its own weeding.
        sifts = [{name: it for name, it in CONFIG["methods"].items() if it["kind"] == kind} for kind in SIFTS]
        return (sifts[0] or sifts[1]) | ours
    if picture in ("repair", "tiles"):
        return {name: spec for name, spec in ours.items() if picture == "repair" or spec["preset"] == "paper"}
    output = {"comparison": "image", "radiance": "radiance"}.get(picture, "flow")
    return {name: spec for name, spec in shown.items() if gives(spec, output)}


def has_something_to_show(picture):
    """Return whether a run makes the figure without being asked for it by name.

    `before_after` and `controls` are left out: they are for the manual, and repeat what other figures show.
    """
    return picture not in ("before_after", "controls") and bool(figure_methods(picture))


def with_data(kind):
    """Return the names of the "tables" or the "figures" that the checkpoint `contents` found data for."""
    return json.loads(Path(checkpoints.contents.get().output[0]).read_text())[kind]


def tables_and_plots(_wildcards):
    """Return the files of every table and plot that this run has data for."""
    return expand(rules.table.output, table=with_data("tables")) + expand(rules.plot.output, plot=with_data("figures"))


def published_figures(_wildcards):
    """Return the PNG files of the plots and pictures that `publish` copies."""
    return expand(f"{OUT}/figures/{{name}}.png", name=with_data("figures") + SHOWN)


def measurements_behind(wildcards):
    """Return the file of measurements from which the tables of a folder are made."""
    return f"{OUT}/measurements.csv" if wildcards.folder == "tables" else f"{OUT}/{wildcards.folder}/measurements.csv"


def regression_settings(_wildcards):
    """Return the config of the regression gate."""
    return CONFIG["regression"]


def stress_files(wildcards):
    """Return a fingerprint of the radiance maps and the still brackets that the stress run reads."""
    folders = [CONFIG["stress"].get("radiance_maps"), *still_on_disk(wildcards)[0]]
    return fingerprint(map(Path, filter(None, folders)))


def still_downloads():
    """Return the folder of each download of still brackets, and the patterns of the brackets within it."""
    entries = CONFIG["still_brackets"]["downloads"].items()
    return [(f"{DOWNLOAD_FOLDER}/still/{slug(name)}", entry["within"]) for name, entry in entries]


def still_on_disk(_wildcards):
    """Return the folders of still brackets that are already on disk, and the names of the scenes to leave out."""
    still = CONFIG["still_brackets"]
    return still["folders"] or [root for pair in still_downloads() for root in downloaded_roots(*pair)], still["moving"]


def still_inputs(_wildcards):
    """Return the downloads of still brackets that training needs, which are none if the config names folders."""
    return [] if CONFIG["still_brackets"]["folders"] else [folder for folder, _ in still_downloads()]


def still_files(_wildcards):
    """Return a fingerprint of the configured folders of still brackets."""
    return fingerprint(map(Path, CONFIG["still_brackets"]["folders"]))


def still_download_name(wildcards):
    """Return the name in the config of the download of still brackets whose slug is the wildcard."""
    return {slug(name): name for name in CONFIG["still_brackets"]["downloads"]}[wildcards.dataset]
