"""Times methods after a warm-up. They take turns, so that a noisy machine slows them all alike."""

from __future__ import annotations

import functools
import logging
import time
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, TypeVar

import cv2

from ...._core.runtime.threads import thread_limit
from ... import methods
from ...methods.base import Method, Unavailable, known_stops
from ...methods.ours import Lnrreg
from ...records import Record
from ...scene import Scene

Key = TypeVar("Key", bound=Hashable)
# A job is one piece of work to time. It may return the seconds of its stages.
Job = Callable[[], Mapping[str, float] | None]
# We wait this many seconds before each job, so that the previous job's idle threads stop spinning.
SETTLE = 0.02


def interleave(
    jobs: Mapping[Key, Job], repeats: int, failures: dict[Key, Exception] | None = None
) -> Iterator[tuple[Key, int, dict[str, float]]]:
    """Run the jobs in turn, and yield each run's key, its repeat from 1, and its seconds by stage and in `total`.

    A first round warms up and is not reported. If `failures` is given, a job that raises is stored there and is not run
    again. Otherwise the exception propagates.
    """
    for repeat in range(repeats + 1):
        for key, job in jobs.items():
            if failures and key in failures:
                continue
            time.sleep(SETTLE)
            start = time.perf_counter()
            try:
                with warnings.catch_warnings(action="ignore"):
                    stages = job()
            except Exception as error:
                if failures is None:
                    raise
                logging.exception("timing %s", key)
                failures[key] = error
                continue
            if repeat:
                yield key, repeat, {"total": time.perf_counter() - start, **(stages or {})}


def cpu_seconds(job: Job) -> float:
    """Return the CPU time of a job, in seconds, when it runs on one thread.

    That time leaves out both waiting for a core and polling for work.
    """
    threads = cv2.getNumThreads()
    cv2.setNumThreads(1)
    try:
        with thread_limit(1):
            start = time.thread_time()
            job()
            return time.thread_time() - start
    finally:
        cv2.setNumThreads(threads)


def register_job(method: Method, scene: Scene) -> Mapping[str, float]:
    """Register the scene's source to its reference, and return the seconds of the method's stages."""
    return method.register(scene, scene.source).timings


def fuse_job(method: Method, scene: Scene) -> Mapping[str, float] | None:
    """Make the method's picture, or its radiance if that is all that it gives.

    The seconds of the stages are returned for our own methods, and None for the others.
    """
    if isinstance(method, Lnrreg):
        return method.fusion(scene).timings
    if method.gives_picture:
        method.fuse(scene)
    else:
        method.merge(scene, known_stops(scene))
    return None


def time_methods(
    scene: Scene, specs: Mapping[str, Mapping[str, Any]], repeats: int, peers_fuse_up_to: float
) -> Iterator[Record]:
    """Yield the measures `register/STAGE` and `fuse/STAGE` of each method, in seconds, and any failures.

    A method is skipped on a scene with over 10% more megapixels than its `time_up_to`. `peers_fuse_up_to` is the same
    kind of limit for the fusion alone, and does not apply to our methods or to a user's functions.
    """
    jobs: dict[tuple[str, str], Job] = {}
    failures: dict[tuple[str, str], Exception] = {}
    for name, spec in specs.items():
        try:
            method = methods.build(spec)
        except (Exception, SystemExit) as error:
            # A user's module may fail to import, and the other methods must still be timed.
            failures[name, "fuse"] = RuntimeError(error)
            continue
        if not method.is_timed or scene.megapixels > 1.1 * spec.get("time_up_to", 1e9):
            continue
        if method.gives_flow and spec["kind"] != "none":
            jobs[name, "register"] = functools.partial(register_job, method, scene)
        if spec["kind"] in ("lnrreg", "function") or scene.megapixels <= 1.1 * peers_fuse_up_to:
            jobs[name, "fuse"] = functools.partial(fuse_job, method, scene)

    def record(name: str, measure: str, value: float) -> Record:
        return Record(
            "timing", scene.name, name, measure, value, scene.megapixels, backend=specs[name].get("backend", "cpu")
        )

    for (name, task), repeat, stages in interleave(jobs, repeats, failures):
        yield from (
            record(name, f"{task}/{stage}", seconds)._replace(setting=repeat) for stage, seconds in stages.items()
        )
    for (name, task), cause in failures.items():
        status = "unavailable" if isinstance(cause, Unavailable) else "failed"
        yield record(name, f"{task}/total", float("nan"))._replace(status=status, note=str(cause))
