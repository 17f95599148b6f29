"""Lays buffers out in one workspace, so that those which are not in use at the same time share memory."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

_ALIGNMENT = 64  # bytes, which is one cache line


class Lifetime(NamedTuple):
    """A buffer's size in bytes, and the indices of the first and the last launch that use it."""

    size: int
    first: int
    last: int


def lay_out(buffers: Mapping[int, Lifetime]) -> tuple[dict[int, int], int]:
    """Return each buffer's offset, and the size of the workspace.

    Buffers are placed in the order of their first use, each in the lowest gap that holds it. Memory that was just
    given up is thus used again while it is still in the processor's cache.
    """
    offsets, total = {}, 0
    # These are the start, the end and the last launch of each buffer that is still in use.
    live: list[tuple[int, int, int]] = []
    for number, (size, first, last) in sorted(buffers.items(), key=lambda item: item[1].first):
        live, offset, size = sorted(one for one in live if one[2] >= first), 0, -(-size // _ALIGNMENT) * _ALIGNMENT
        for start, end, _ in live:
            if start - offset >= size:
                break
            offset = max(offset, end)
        live.append((offset, offset + size, last))
        offsets[number], total = offset, max(total, offset + size)
    return offsets, total
