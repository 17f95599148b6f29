"""Checks speed on any machine, by timing the current code against the commit that wrote the baseline.

Each version runs in a process of its own, `speed_worker`, and the two take turns. A task fails the gate if the median
ratio of the current time to the old time exceeds 1 plus the tolerance `slowdown`.
"""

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

# A timer takes a task's name and a method's entry in the config, runs the task, and returns its time in seconds.
Timer = Callable[[str, Mapping[str, Any]], float]
_LIBRARY = Path(__file__).parents[1]
# A ratio that may be too high is timed again in fresh processes, in up to this many batches in all. More rounds in one
# process would not help, since where a process's memory lies biases all its times alike.
_MAX_BATCHES = 5
# This is the share by which a time may grow if the config gives no tolerance. As a ratio, it lies halfway between no
# change and a slowdown of a quarter.
_SLOWDOWN = 0.12


class NoHistory(Exception):
    """This is raised when the baseline's commit cannot be timed here. The message says why."""


class Clock(NamedTuple):
    """A clock is one way of timing the tasks."""

    label: str
    name: str  # This names a function in the module `time`.
    size: float  # This multiplies the configured megapixels.
    rounds: int  # This multiplies the configured repeats.
    one_thread: bool


# Wall-clock time includes waiting and poor sharing of work among threads. CPU time on one thread misses those, but is
# not disturbed by a busy machine.
CLOCKS = Clock("time", "perf_counter", 1, 1, False), Clock("CPU time", "process_time", 0.18, 2, True)


def _git(*words: str | Path) -> bytes:
    """Run git with these arguments and return its output. Raise `NoHistory` if it fails."""
    try:
        return subprocess.run(["git", *words], capture_output=True, check=True).stdout
    except OSError:
        raise NoHistory("git is not installed") from None
    except subprocess.CalledProcessError as error:
        raise NoHistory("git says: " + error.stderr.decode(errors="replace").strip().partition("\n")[0]) from None


def baseline_commit(baseline: Path) -> str:
    """Return the last commit that changed the baseline's file.

    The commit is looked up each time, because a hash stored in the file would not survive a rebase.
    """
    commit = _git("log", "-1", "--format=%H", "--", baseline).decode().strip()
    if not commit or _git("status", "--porcelain", "--", baseline):
        raise NoHistory(f"{baseline} is not committed as it is")
    has_parent = len(_git("rev-list", "--parents", "-1", commit).split()) > 1
    if not has_parent and _git("rev-parse", "--is-shallow-repository").strip() == b"true":
        raise NoHistory("this clone is too shallow to tell which it is; `git fetch --unshallow` mends that")
    return commit


def _check_out(commit: str, folder: Path) -> None:
    """Write that commit's library into `folder`, and copy the current compiled kernels there.

    A kernel's file name holds the hash of its source, so the old library uses only the kernels that have not changed.
    """
    zipfile.ZipFile(io.BytesIO(_git("archive", "--format=zip", commit, "lnrreg"))).extractall(folder)
    for kernel in _LIBRARY.rglob("*.nbc"):
        copy = folder / "lnrreg" / kernel.relative_to(_LIBRARY)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(kernel, copy)


@contextlib.contextmanager
def _timer(root: Path, frames: Path, clock: Clock, failure: Callable[[str], Exception]) -> Iterator[Timer]:
    """Start a worker process with the library under `root`, and yield a function that makes it time one task.

    If the worker fails, that function raises `failure` with the last line of the worker's error output.
    """
    threads = 1 if clock.one_thread else thread_count()
    environment = os.environ | {"PYTHONPATH": str(root), "PYTHONSAFEPATH": "1", "NUMBA_NUM_THREADS": str(threads)}
    # Make glibc keep freed memory, as `keep_freed_memory` does, since the time to map it afresh is erratic.
    if clock.one_thread:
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
    """Yield a timer for the current library, and one for the old library under `old_root`."""
    with (
        _timer(_LIBRARY.parent, frames, clock, lambda cause: InputError(f"timing failed: {cause}")) as current,
        _timer(old_root, frames, clock, lambda cause: NoHistory(f"it does not run here: {cause}")) as old,
    ):
        yield current, old


def _ratio(current: Timer, old: Timer, task: str, spec: Mapping[str, Any], turn: int) -> float:
    """Time a task once with each library, and return the current time over the old time.

    The two take turns to go first, since the order affects what is in the processor's caches.
    """
    if turn % 2:
        return current(task, spec) / old(task, spec)
    return 1 / old(task, spec) * current(task, spec)


def median_ratios(
    timers: Callable[[], contextlib.AbstractContextManager[tuple[Timer, Timer]]],
    specs: Mapping[str, Mapping[str, Any]],
    rounds: int,
    slowdown: float,
) -> dict[tuple[str, str], float]:
    """Return, by method and task, the median ratio of the current time to the old time measured next to it.

    A task whose median exceeds 1 by over half the allowed `slowdown` gets another batch of rounds, with fresh timers.
    """
    ratios: dict[tuple[str, str], list[float]] = {(name, task): [] for name in specs for task in ("register", "fuse")}
    for _ in range(_MAX_BATCHES):
        if undecided := [key for key, own in ratios.items() if not own or np.median(own) > 1 + slowdown / 2]:
            with timers() as pair:
                for name, task in undecided:
                    # The first round is not counted, because it loads the code and maps the memory.
                    ratios[name, task] += [_ratio(*pair, task, specs[name], turn) for turn in range(rounds + 1)][1:]
    return {key: float(np.median(own)) for key, own in ratios.items()}


def compare_speed(baseline: Path, settings: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    """Time our methods against the baseline's commit, and return a report's lines and those that fail the gate."""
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
