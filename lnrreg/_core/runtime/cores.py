"""Finds how many cores this process may use under the CPU quotas of Linux's control groups."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path, PurePosixPath


def _quotas(root: Path) -> Iterator[float]:
    """Yield the CPU quota, in cores, of each of the process's control groups and of every group above them.

    A limit at any level applies. `root` is the root of the file system.
    """
    for line in (root / "proc/self/cgroup").read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        # A container may see its own group at the top, under whatever name the host gives it.
        for level in (PurePosixPath(group), *PurePosixPath(group).parents):
            folder = root / "sys/fs/cgroup" / controllers / level.relative_to("/")
            names = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
            # A group without a limit has the quota "max" or -1.
            with contextlib.suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                if quota > 0:
                    yield quota / period


def within_quota(cores: int, root: Path = Path("/")) -> int:
    """Return `cores`, or the smallest CPU quota rounded up to whole cores if that is fewer."""
    with contextlib.suppress(OSError, ValueError):
        return min([cores, *map(math.ceil, _quotas(root))])
    return cores
