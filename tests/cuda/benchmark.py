"""Prints what a call costs the host on the fake driver, and how far its result is from the CPU's.

    python tests/cuda/benchmark.py [megapixels]

No figure here is a GPU's time. The kernels are executed once. Later calls skip them and are given the same downloads,
so the host does all its own work at its usual pace, interleaved with the CPU back end.
"""

import ctypes
import functools
import sys
import time

import numpy as np
from fake_driver import FakeDriver

import lnrreg
from lnrreg._core.runtime.threads import thread_limit
from lnrreg.evaluation.datasets.rendered import render

# The number of interleaved calls over which the medians are taken.
ROUNDS = 15
# The methods of `Gpu` whose time counts as launching.
LAUNCHING = (
    "empty",
    "upload",
    "upload_tables",
    "announce_tables",
    "start_download",
    "download",
    "launch",
    "replay",
    "switch_stage",
)


class ReplayingDriver(FakeDriver):
    """A fake driver that records a call's downloads in `tape`. With `playing` set, it only plays them back."""

    tape, playing = (), None

    def copy(self, target, source, size, *, to_host):
        if self.playing is None:
            super().copy(target, source, size, to_host=to_host)
            self.tape += (ctypes.string_at(target, size),) * to_host
        elif to_host:
            ctypes.memmove(target, next(self.playing), size)

    def execute(self, *launch):
        if self.playing is None:
            super().execute(*launch)


class LaunchTimer:
    """Adds up the time inside the device's methods, less that inside the driver."""

    def __init__(self, driver):
        from lnrreg.cuda.device import Gpu

        self.driver, self.seconds, self.depth = driver, 0.0, 0
        for name in (*LAUNCHING, "take_timings"):
            setattr(Gpu, name, self.timed(getattr(Gpu, name)))

    def timed(self, method):
        def call(*arguments):
            self.depth += 1
            start = time.perf_counter() - self.driver.seconds
            try:
                return method(*arguments)
            finally:
                self.depth -= 1
                self.seconds += 0 if self.depth else time.perf_counter() - self.driver.seconds - start

        return call


def seconds_of(call, threads, **arguments):
    with thread_limit(threads):
        start = time.perf_counter()
        call(**arguments)
        return time.perf_counter() - start


def agreement(ours, expected):
    if hasattr(ours, "flow"):
        return f"{(np.linalg.norm(ours.flow - expected.flow, axis=2) <= 0.05).mean():.3%} within 0.05 px"
    return f"{(abs(ours.image.astype(int) - expected.image).max(axis=2) <= 1).mean():.3%} within one level"


def measure(call, driver, timer):
    """Return one column of the table in docs/cuda.md for a `call`, as a dictionary by the rows' titles."""
    from lnrreg.cuda.context import current_context

    pool = current_context().memory
    pool.release(pool.calls)
    driver.tape, driver.playing = (), None
    row, times = {"Agreement with the CPU": agreement(call(backend="cuda"), call())}, []
    row["Device memory, MB"] = round(driver.allocated / 1e6)
    for _ in range(ROUNDS):
        driver.playing, driver.seconds, timer.seconds = iter(driver.tape), 0.0, 0.0
        driver.calls.clear()
        host = seconds_of(call, 1, backend="cuda") - driver.seconds - timer.seconds
        if not times:
            names = {"Launches": "cuLaunchKernel", "Synchronizations": "cuStreamSynchronize"}
            names |= {"Device allocations": "cuMemAlloc", "Uploads": "cuMemcpyHtoDAsync"}
            row |= {title: driver.calls[name] for title, name in names.items()}
        times.append((host / seconds_of(call, 1), timer.seconds / seconds_of(call, 2)))
    host, launching = np.median(times, axis=0)
    return row | {
        "Host's work, over the CPU's on one thread": f"{host:.1%}",
        "Launching, over the CPU's on two": f"{launching:.2f}",
    }


def main(megapixels):
    driver = ReplayingDriver(checked=False).install()
    frames, timer = list(render(0, megapixels, [2, 4], seed=1, truth=False).frames), LaunchTimer(driver)
    for preset in ("balanced", "quality", "paper"):
        calls = {
            "register": functools.partial(lnrreg.register, *frames[:2]),
            "fuse": functools.partial(lnrreg.fuse, frames),
        }
        for name, call in calls.items():
            row = measure(functools.partial(call, preset=preset), driver, timer)
            print(f"{name}, {preset}", *(f"  {title}: {value}" for title, value in row.items()), sep="\n", flush=True)


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 5)
