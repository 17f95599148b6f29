"""Benchmarks lnrreg itself.

It times the whole command, the speed-up from threads, the growth with the frame's size, and the dense stages beside a
plain copy of memory.
"""

from __future__ import annotations

import functools
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

import lnrreg

from ...._core.params import PRESETS
from ...._core.runtime.threads import thread_count, thread_limit
from ...datasets.rendered import render
from ...methods.ours import Lnrreg
from ...methods.outside import hugin_commands
from ...records import Record
from ...scene import Scene, load_scene
from .memory import MAXRSS_PER_MEGABYTE, peak_memory
from .timing import Job, fuse_job, interleave, register_job

# A command is given as the sequence of its words.
Words = Sequence[str | Path]
_LNRREG = [sys.executable, "-m", "lnrreg"]
# This script runs a command, and prints its seconds and its peak memory. A child's peak starts from its parent's, so
# the command must be started by a small process such as this one.
_WATCHER = """
import subprocess, sys, time

start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(time.perf_counter() - start)
try:
    import resource
except ImportError:  # Windows
    print("nan")
else:
    print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
# This script only decodes and encodes a batch with Pillow, which gives a lower bound on the batch's time. It gives a
# bracket to each core, and writes with the quality and chroma subsampling of `lnrreg batch`.
_CODECS_ONLY = """
import sys
from concurrent.futures import ThreadPoolExecutor
from PIL import Image

def convert(start):
    images = [Image.open(path) for path in sys.argv[start : start + 3]]
    for image in images:
        image.load()
    images[0].save(f"{sys.argv[2]}/{start}.jpg", quality=95, subsampling=0)

with ThreadPoolExecutor(int(sys.argv[1])) as pool:
    list(pool.map(convert, range(3, len(sys.argv), 3)))
"""
# The timed batch holds this many brackets.
_BRACKETS = 20
# Each dense stage must read or write at least this many bytes per pixel, for an 8-bit pair.
BYTES_TOUCHED = {
    ("paper", "register/normalize"): 8,
    ("paper", "register/propagate"): 9,
    ("paper", "fuse/warp"): 14,
    ("paper", "fuse/deghost"): 10,
    ("paper", "fuse/weights"): 14,
    ("paper", "fuse/blend"): 17,
    ("balanced", "register/normalize"): 6,
    ("balanced", "register/propagate"): 8,
    ("balanced", "fuse/warp"): 6,
    ("balanced", "fuse/deghost"): 6,
    ("balanced", "fuse/blend"): 9,
}


def _watch(commands: Sequence[Words], environment: Mapping[str, str] | None = None) -> dict[str, float]:
    """Run the commands one after another, and return their total seconds and their highest peak in megabytes."""
    seconds = megabytes = 0.0
    for words in commands:
        watcher: Words = [sys.executable, "-S", "-c", _WATCHER, *words]
        done = subprocess.run(
            watcher, check=True, capture_output=True, text=True, env={**os.environ, **(environment or {})}
        )
        took, peak = map(float, done.stdout.split())
        seconds, megabytes = seconds + took, np.maximum(megabytes, peak / MAXRSS_PER_MEGABYTE)
    return {"total": seconds, "peak_megabytes": megabytes}


def _records(dataset: str, jobs: Mapping[str, Job], repeats: int, megapixels: float) -> Iterator[Record]:
    """Time the jobs in turn, and yield a record for each value of each repeat."""
    for name, repeat, values in interleave(jobs, repeats):
        yield from (Record(dataset, "", name, measure, value, megapixels, repeat) for measure, value in values.items())


def _fill_card(card: Path, frames: Sequence[Path]) -> list[Path]:
    """Fill a new folder with `_BRACKETS` copies of a bracket, like a memory card, and return the files' paths."""
    card.mkdir()
    return [
        Path(shutil.copyfile(frame, card / f"{number:03}{frame.suffix}"))
        for number, frame in enumerate([*frames] * _BRACKETS)
    ]


def time_commands(given: Sequence[str], repeats: int) -> Iterator[Record]:
    """Yield the time and peak memory of whole commands, from reading the files to writing the result.

    They run on the three `given` frames, or on rendered ones of 12 MP if none are given.
    """
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        frames = [Path(path).absolute() for path in given] or [folder / f"{number}.jpg" for number in range(3)]
        if not given:
            for path, frame in zip(frames, render(0, 12, [2, 4], truth=False).frames, strict=True):
                Image.fromarray(frame).save(path, quality=92)
        with Image.open(frames[0]) as first:
            megapixels = first.width * first.height / 1e6
        three: Words = [*_LNRREG, "fuse", "-o", folder / "out.jpg", *frames]
        nine: Words = [*three, *frames, *frames]
        commands: dict[str, Sequence[Words]] = {
            "three frames": [three],
            "nine frames": [nine],
            "--help": [[*_LNRREG, "--help"]],
        }
        card = _fill_card(folder / "card", frames)
        commands[f"a batch of {_BRACKETS}"] = [
            [*_LNRREG, "batch", folder / "card", "-o", folder / "out", "--count", "3", "--force"]
        ]
        commands["only decoding and encoding that batch"] = [
            [sys.executable, "-c", _CODECS_ONLY, str(thread_count()), folder, *card]
        ]
        if shutil.which("align_image_stack") and shutil.which("enfuse"):
            commands["align_image_stack + enfuse"] = hugin_commands(frames, folder, folder / "theirs.jpg")
        yield from _records(
            "command",
            {label: functools.partial(_watch, words) for label, words in commands.items()},
            repeats,
            megapixels,
        )
        # The first run ever is timed on a copy of the package without its compiled kernels. An empty cache folder is
        # not enough, since kernels are also read from beside the sources.
        bare = shutil.ignore_patterns("*.nbc")
        shutil.copytree(Path(lnrreg.__file__).parent, folder / "fresh/lnrreg", ignore=bare)
        fresh = {"PYTHONPATH": str(folder / "fresh"), "PYTHONSAFEPATH": "1"}
        for measure, value in _watch([three], fresh | {"NUMBA_CACHE_DIR": str(folder / "empty")}).items():
            yield Record("command", "", "first ever run", measure, value, megapixels)


def _limited(threads: int, job: Job) -> None:
    """Run a job on at most that many threads."""
    with thread_limit(threads):
        job()


def _tasks(preset: str, scene: Scene) -> dict[str, Job]:
    """Return the jobs that register and fuse the scene with a preset, on the CPU."""
    method = Lnrreg(PRESETS[preset], "cpu")
    return {
        "register": functools.partial(register_job, method, scene),
        "fuse": functools.partial(fuse_job, method, scene),
    }


def time_threads(scene: Scene, repeats: int) -> Iterator[Record]:
    """Yield each preset's times to register and to fuse on one thread, on two, and on all.

    Each task is timed by itself. If tasks took turns, whichever thread count ran first would pay for mapping its memory
    afresh.
    """
    counts = sorted({1, min(2, thread_count()), thread_count()})
    for preset in PRESETS:
        for task, job in _tasks(preset, scene).items():
            jobs = {f"{preset}/{task}/{threads}": functools.partial(_limited, threads, job) for threads in counts}
            yield from _records("threads", jobs, repeats, scene.megapixels)


def time_merge(scene: Scene, repeats: int) -> Iterator[Record]:
    """Return the records of the times of `lnrreg.fuse` and `lnrreg.merge` on the scene."""

    def job(function: Callable[..., Any]) -> Job:
        return lambda: function(scene.frames, reference=scene.reference).timings

    return _records("merge", {"fuse": job(lnrreg.fuse), "merge": job(lnrreg.merge)}, repeats, scene.megapixels)


def _copy(source: np.ndarray, target: np.ndarray) -> dict[str, float]:
    """Copy `source` into `target`, and return the seconds that it took."""
    start = time.perf_counter()
    np.copyto(target, source)
    return {"total": time.perf_counter() - start}


def time_against_copies(scene: Scene, repeats: int) -> Iterator[Record]:
    """Return the records of the stages' times, and of plain copies that touch as many bytes as each dense stage."""
    jobs: dict[str, Job] = {
        f"{preset}/{task}": job for preset in ("paper", "balanced") for task, job in _tasks(preset, scene).items()
    }
    for count in set(BYTES_TOUCHED.values()):
        # A copy reads each byte and writes it, so half as many touch as much.
        size = int(count * scene.megapixels * 1e6 / 2)
        jobs[f"copy/{count}"] = functools.partial(_copy, np.ones(size, np.uint8), np.ones(size, np.uint8))
    return _records("stages", jobs, repeats, scene.megapixels)


def time_growth(path: Path, repeats: int) -> Iterator[Record]:
    """Yield each preset's time and peak memory for fusing the stored scene, which is one of a series of sizes."""
    scene = load_scene(path)
    yield from _records(
        "growth", {preset: _tasks(preset, scene)["fuse"] for preset in PRESETS}, repeats, scene.megapixels
    )
    del scene
    for record in peak_memory(path, {preset: {"kind": "lnrreg", "preset": preset} for preset in PRESETS}):
        yield record._replace(dataset="growth")
