"""Checks that this machine's GPU gives the CPU's results, and times both. It exits with 1 if they disagree.

    python tools/check_gpu.py

It runs from a checkout, with no network and nothing but NumPy, Numba, numba-cuda and OpenCV.
"""

from __future__ import annotations

import argparse
import functools
import multiprocessing
import os
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import cv2
import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

import lnrreg
from lnrreg._core.frames import Array
from lnrreg._core.runtime.threads import thread_count
from lnrreg.cuda import open_device

STAGES = "transfer", "normalize", "match", "weed", "propagate", "warp", "deghost", "weights", "blend"
# `FLOWS_ALIKE` is the least share of the pixels at which two flows must agree within `FLOW_TOLERANCE` pixels.
# `PICTURES_ALIKE` is the least share at which two pictures must agree within one 8-bit level.
FLOWS_ALIKE, FLOW_TOLERANCE, PICTURES_ALIKE = 0.99, 0.05, 0.999
PAPER = "Quoted from the paper: 147 ms to register a 5 MP pair, on a GTX Titan with a Core i7."


def bracket(megapixels: float) -> list[Array]:
    """Return three exposures of a textured scene, in which the camera turns and a disc moves across."""
    width, rng = round((megapixels * 4e6 / 3) ** 0.5), np.random.default_rng(0)
    size = width, width * 3 // 4
    octaves = (rng.random((max(size[1] >> level, 2), max(width >> level, 2), 3), np.float32) for level in (2, 4, 6, 8))
    light = np.exp(3 * sum(cv2.resize(octave, size, interpolation=cv2.INTER_CUBIC) for octave in octaves) - 7.5)
    frames = []
    for step, stops in enumerate((-2, 0, 2)):
        turn = cv2.getRotationMatrix2D((0, 0), 0.2 * step, 1)
        view, disc = cv2.warpAffine(light, turn, size, borderMode=cv2.BORDER_REFLECT), np.zeros(light.shape[:2], "u1")
        cv2.circle(disc, (width // 2 + step * width // 100, size[1] // 2), width // 10, 1, -1)
        cv2.copyTo(np.roll(light[::-1], step * width // 100, axis=1), disc, view)
        levels = 255 * cv2.pow(view * 2.0**stops, 1 / 2.2) + rng.standard_normal(view.shape, np.float32)
        frames.append(levels.clip(0, 255).round().astype(np.uint8))
    return frames


def calls_of(frames: list[Array], preset: str | lnrreg.Params) -> dict[str, Callable[..., Any]]:
    """Return the calls that are compared, by their names in the table. Each still takes its `backend`."""
    return {
        "register": functools.partial(lnrreg.register, frames[0], frames[1], preset=preset),
        "fuse 3": functools.partial(lnrreg.fuse, frames, preset=preset),
    }


def compile_ahead(preset: str, backend: str) -> None:
    """Fill the cache from a small bracket, which is shrunk as a large one would be."""
    for call in calls_of(bracket(0.1), lnrreg.PRESETS[preset].replace(working_megapixels=0.02)).values():
        call(backend=backend)


def share_alike(ours: Any, expected: Any) -> tuple[float, float]:
    """Return the share of the pixels at which two results agree, and the share that is needed."""
    if isinstance(ours, lnrreg.Registration):
        return float((np.linalg.norm(ours.flow - expected.flow, axis=2) <= FLOW_TOLERANCE).mean()), FLOWS_ALIKE
    return float(
        cv2.inRange(cv2.absdiff(ours.image, expected.image), (0, 0, 0), (1, 1, 1)).mean() / 255
    ), PICTURES_ALIKE


def measure(call: Callable[..., Any], rounds: int) -> tuple[bool, list[str]]:
    """Return whether the back ends agree, and a row of the table: medians of interleaved calls after the first."""
    share, needed = share_alike(call(backend="cuda"), call(backend="cpu"))
    rows = []
    for _ in range(rounds):
        start, timings, middle = time.perf_counter(), call(backend="cuda").timings, time.perf_counter()
        call(backend="cpu")
        rows.append([time.perf_counter() - middle, middle - start, *(timings.get(stage, 0) for stage in STAGES)])
    return share >= needed, [f"{share:.3%}", *(f"{1000 * seconds:.1f}" for seconds in np.median(rows, axis=0))]


def main(arguments: list[str]) -> int:
    """Print the table for the command line's `arguments`, and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--megapixels", type=float, nargs="+", default=[5, 24])
    parser.add_argument("--presets", nargs="+", choices=lnrreg.PRESETS, default=list(lnrreg.PRESETS))
    parser.add_argument("--rounds", type=int, choices=range(1, 100), default=3, metavar="N", help="timed calls of each")
    options, agreed = parser.parse_args(arguments), True
    try:
        gpu = open_device().context
        print(f"{gpu.name}, against {thread_count()} threads of the CPU. Compiling...", flush=True)
        jobs = [(preset, backend) for preset in ("balanced", "paper") for backend in ("cuda", "cpu")]
        with ProcessPoolExecutor(min(len(jobs), os.cpu_count() or 1), multiprocessing.get_context("spawn")) as workers:
            list(workers.map(compile_ahead, *zip(*jobs, strict=True)))
        print("Times are in ms. A stage's is the GPU's, with its waits for the host.\n")
        print(*(f"{title:>9}" for title in ("MP", "preset", "call", "alike", "CPU", "GPU", *STAGES)))
        for megapixels in options.megapixels:
            frames = bracket(megapixels)
            for preset in options.presets:
                for name, call in calls_of(frames, preset).items():
                    agrees, row = measure(call, options.rounds)
                    agreed &= agrees
                    print(*(f"{cell:>9}" for cell in (f"{megapixels:g}", preset, name, *row)), flush=True)
    except lnrreg.BackendError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 1
    print(f"\n{PAPER}\nThe GPU {'agrees' if agreed else 'DISAGREES'} with the CPU.")
    return 0 if agreed else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
