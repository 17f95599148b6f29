"""Peak memory, which only a fresh process can tell. Run as a module, this is that process."""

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

MAXRSS_PER_MEGABYTE = 2**20 if sys.platform == "darwin" else 2**10
_STATUS = Path("/proc/self/status")


def _peak() -> float:
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset / 2**20
    import resource

    # `ru_maxrss` starts from the parent's peak on Linux; the kernel's own figure does not.
    if _STATUS.exists() and (found := re.search(r"VmHWM:\s*(\d+)", _STATUS.read_text())):
        return int(found[1]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / MAXRSS_PER_MEGABYTE


def _measure_here(path: Path, spec: Mapping[str, Any]) -> dict[str, Any]:
    method = methods.build(spec)
    fuse_job(method, render(0, 0.05, [2], truth=False))  # loads the code, which is not to be counted
    scene = load_scene(path)
    before = _peak()
    fuse_job(method, scene)
    return {"value": _peak() - before, "megapixels": scene.megapixels, "scene": scene.name}


def peak_memory(path: Path, specs: Mapping[str, Mapping[str, Any]]) -> Iterator[Record]:
    """The megabytes by which fusing the stored scene raises each method's peak, its inputs aside.

    Other programs are left out, since their memory is not this process's.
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
    # On a line of its own, after whatever the method has printed.
    print("\n" + json.dumps(_measure_here(Path(sys.argv[1]), json.loads(sys.argv[2]))))


def keep_freed_memory() -> None:
    """Stop glibc from mapping each large array afresh, for the rest of this process. That is slow, and erratic."""
    if platform.libc_ver()[0] == "glibc":
        for trim_or_mmap_threshold in (-1, -3):
            ctypes.CDLL(None).mallopt(trim_or_mmap_threshold, 1 << 30)
