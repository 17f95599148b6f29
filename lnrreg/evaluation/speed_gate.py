"""Judges speed on any machine, by timing the commit that wrote the baseline in turn with the code as it stands."""

from __future__ import annotations

import contextlib
import functools
import io
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._core.errors import InputError
from .._core.runtime.threads import thread_count
from .datasets.rendered import render
from .measures.cost.timing import SETTLE

Timer = Callable[[str, Mapping[str, Any]], float]  # the seconds of a task by a method
_LIBRARY = Path(__file__).parents[1]
# A ratio in doubt is timed again in fresh processes, since where a process's memory lies biases all its times alike.
_MOST_BATCHES = 5
# A config from before this gate gives no tolerance. This one lies halfway, as a ratio, between no change and a quarter.
_SLOWDOWN = 0.12


class NoHistory(Exception):
    """The baseline's commit cannot be timed here. The message says why."""


class Clock(NamedTuple):
    label: str
    name: str  # in the module `time`
    size: float  # times the configured megapixels
    rounds: int  # times the configured repeats
    one_thread: bool


# The wall clock sees waiting and poor sharing among threads. CPU time is blind to those, but also to a busy machine.
CLOCKS = Clock("time", "perf_counter", 1, 1, False), Clock("CPU time", "process_time", 0.18, 2, True)


def _git(*words: str | Path) -> bytes:
    try:
        return subprocess.run(["git", *words], capture_output=True, check=True).stdout
    except OSError:
        raise NoHistory("git is not installed") from None
    except subprocess.CalledProcessError as error:
        raise NoHistory("git says: " + error.stderr.decode(errors="replace").strip().partition("\n")[0]) from None


def baseline_commit(baseline: Path) -> str:
    """Return the last commit that changed the baseline's file. A stored hash would not survive a rebase."""
    commit = _git("log", "-1", "--format=%H", "--", baseline).decode().strip()
    if not commit or _git("status", "--porcelain", "--", baseline):
        raise NoHistory(f"{baseline} is not committed as it is")
    has_parent = len(_git("rev-list", "--parents", "-1", commit).split()) > 1
    if not has_parent and _git("rev-parse", "--is-shallow-repository").strip() == b"true":
        raise NoHistory("this clone is too shallow to tell which it is; `git fetch --unshallow` mends that")
    return commit


def _check_out(commit: str, folder: Path) -> None:
    """Write that commit's library, with our compiled kernels. Their names hold their source's hash."""
    zipfile.ZipFile(io.BytesIO(_git("archive", "--format=zip", commit, "lnrreg"))).extractall(folder)
    for kernel in _LIBRARY.rglob("*.nbc"):
        copy = folder / "lnrreg" / kernel.relative_to(_LIBRARY)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(kernel, copy)


@contextlib.contextmanager
def _timer(root: Path, frames: Path, clock: Clock, failure: Callable[[str], Exception]) -> Iterator[Timer]:
    """Start a process with the library under `root`, and yield a function that has it time one task."""
    threads = 1 if clock.one_thread else thread_count()
    environment = os.environ | {"PYTHONPATH": str(root), "PYTHONSAFEPATH": "1", "NUMBA_NUM_THREADS": str(threads)}
    if clock.one_thread:  # as `keep_freed_memory` does, since mapping memory afresh is erratic
        environment |= {"MALLOC_TRIM_THRESHOLD_": str(1 << 30), "MALLOC_MMAP_THRESHOLD_": str(1 << 30)}
    words = [sys.executable, str(Path(__file__).with_name("speed_worker.py")), str(frames), clock.name]
    with (
        tempfile.TemporaryFile("w+") as errors,
        subprocess.Popen(
            words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=errors, env=environment, bufsize=0
        ) as worker,
    ):

        def seconds(task: str, spec: Mapping[str, Any]) -> float:
            assert worker.stdin is not None
            assert worker.stdout is not None
            time.sleep(0 if clock.one_thread else SETTLE)
            with contextlib.suppress(OSError, ValueError):
                worker.stdin.write(json.dumps([task, spec]).encode() + b"\n")
                return float(worker.stdout.readline())
            errors.seek(0)
            raise failure("".join(errors.read().strip().splitlines()[-1:]))

        yield seconds


@contextlib.contextmanager
def _timers(old_root: Path, frames: Path, clock: Clock) -> Iterator[tuple[Timer, Timer]]:
    with (
        _timer(_LIBRARY.parent, frames, clock, lambda cause: InputError(f"timing failed: {cause}")) as ours,
        _timer(old_root, frames, clock, lambda cause: NoHistory(f"it does not run here: {cause}")) as theirs,
    ):
        yield ours, theirs


def _ratio(ours: Timer, theirs: Timer, task: str, spec: Mapping[str, Any], turn: int) -> float:
    """Return our time over theirs. Each goes first in turn, since the order tells in the processor's caches."""
    if turn % 2:
        return ours(task, spec) / theirs(task, spec)
    return 1 / theirs(task, spec) * ours(task, spec)


def median_ratios(
    timers: Callable[[], contextlib.AbstractContextManager[tuple[Timer, Timer]]],
    specs: Mapping[str, Mapping[str, Any]],
    rounds: int,
    slowdown: float,
) -> dict[tuple[str, str], float]:
    """Return, by method and task, the median ratio of neighbouring times. One over half the limit is timed on."""
    ratios: dict[tuple[str, str], list[float]] = {(name, task): [] for name in specs for task in ("register", "fuse")}
    for _ in range(_MOST_BATCHES):
        if doubtful := [key for key, own in ratios.items() if not own or np.median(own) > 1 + slowdown / 2]:
            with timers() as pair:
                for name, task in doubtful:
                    # The first round loads the code, and maps the memory.
                    ratios[name, task] += [_ratio(*pair, task, specs[name], turn) for turn in range(rounds + 1)][1:]
    return {key: float(np.median(own)) for key, own in ratios.items()}


def judge(baseline: Path, settings: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    """Return the lines of a report, and those of them that fail the gate."""
    commit, slowdown = baseline_commit(baseline), settings["tolerances"].get("slowdown", _SLOWDOWN)
    specs = {name: spec for name, spec in settings["methods"].items() if spec["kind"] == "lnrreg"}
    lines, worse = [], list[str]()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _check_out(commit, folder)
        for clock in CLOCKS:
            frames = folder / "frames.npy"
            np.save(frames, render(0, clock.size * settings["timing"]["megapixels"], [3], truth=False).frames)
            timers = functools.partial(_timers, folder, frames, clock)
            for key, ratio in median_ratios(
                timers, specs, clock.rounds * settings["timing"]["repeats"], slowdown
            ).items():
                lines.append(
                    f"{'/'.join(key)}/{clock.label} over commit {commit[:7]}'s: {ratio:.2f}, limit {1 + slowdown:.2f}"
                )
                worse += lines[-1:] if ratio > 1 + slowdown else []
    return lines, worse
