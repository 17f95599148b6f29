"""Measures the peak memory of a fusion.

A process's peak never falls, so each method is measured in a fresh process. That process runs this module.
"""

from __future__ import annotations

import ctypes
import json
import platform
import re
import subprocess
import sys
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ... import methods
from ...datasets.rendered import render
from ...records import Record
from ...scene import load_scene
from .timing import fuse_job

# This many units of `ru_maxrss` make a megabyte: it counts bytes on macOS, and kilobytes elsewhere.
MAXRSS_PER_MEGABYTE = 2**20 if sys.platform == "darwin" else 2**10
_STATUS = Path("/proc/self/status")


def _peak() -> float:
    """Return the peak resident memory of this process so far, in megabytes."""
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset / 2**20
    import resource

    # On Linux we read the kernel's own figure, because `ru_maxrss` starts from the parent's peak there.
    if _STATUS.exists() and (found := re.search(r"VmHWM:\s*(\d+)", _STATUS.read_text())):
        return int(found[1]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / MAXRSS_PER_MEGABYTE


def _measure_here(path: Path, spec: Mapping[str, Any]) -> dict[str, Any]:
    """Fuse the scene at `path` in this process, and return the rise of its peak memory as fields of a `Record`."""
    method = methods.build(spec)
    # A tiny scene is fused first to load the code, whose memory is not to be counted.
    fuse_job(method, render(0, 0.05, [2], truth=False))
    scene = load_scene(path)
    before = _peak()
    fuse_job(method, scene)
    return {"value": _peak() - before, "megapixels": scene.megapixels, "scene": scene.name}


def peak_memory(path: Path, specs: Mapping[str, Mapping[str, Any]]) -> Iterator[Record]:
    """Yield, for each method, the megabytes by which fusing the stored scene raises the peak memory.

    The input frames are not counted. Other programs are left out, since their memory is not this process's, and so are
    the methods that compute nothing: stored results and the reference alone.
    """
    for name, spec in specs.items():
        if spec["kind"] in ("hugin", "enfuse", "command", "folder", "reference"):
            continue
        done = subprocess.run(
            [sys.executable, "-m", __name__, path, json.dumps(spec, default=str)], capture_output=True, text=True
        )
        lines = (done.stderr if done.returncode else done.stdout).strip().splitlines() or [""]
        outcome = {"status": "failed", "note": lines[-1]} if done.returncode else json.loads(lines[-1])
        yield Record("timing", "", name, "peak_megabytes", float("nan"), backend=spec.get("backend", "cpu"))._replace(
            **outcome
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    # The result is printed on a line of its own, after whatever the method has printed.
    print("\n" + json.dumps(_measure_here(Path(sys.argv[1]), json.loads(sys.argv[2]))))


def keep_freed_memory() -> None:
    """Make glibc keep freed memory for reuse, for the rest of this process.

    Otherwise it maps each large array afresh, which is slow and makes timings erratic.
    """
    if platform.libc_ver()[0] == "glibc":
        for trim_or_mmap_threshold in (-1, -3):
            ctypes.CDLL(None).mallopt(trim_or_mmap_threshold, 1 << 30)
