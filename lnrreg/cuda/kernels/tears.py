"""These four kernels replace `tears._revert_patches`. They label connected patches by a parallel union-find.

The CPU flood-fills the patches one by one. Here each block of the flow points to an earlier one of its patch, or to
itself if it is the root. Pointers only ever fall, and are read and written atomically while they may change. Sums are
in fixed point, so that they do not depend on their order.
"""

from __future__ import annotations

import numpy as np

from ..._core.frames import Array
from ..._core.imaging.pixel import f32
from ..._core.registration.grid import tears
from ..._core.registration.grid.level import U, V
from ..compiler.thread_block import atomic_add, atomic_min
from .registry import in_place_of, over_planes, own_pixel

_PARENTS, _SUMS = 0, 1  # These rows of the scratch hold each block's parent, and each root's sum.
_ONE = f32(1024)  # This stands for 1 in the fixed-point sums.


def _own_block(departs: Array) -> int:
    """Return the flat index of the calling thread's block, or -1 if it has none that departs."""
    (x, y), (rows, columns) = own_pixel(), departs.shape
    return y * columns + x if y < rows and x < columns and departs[y, x] else -1


def _root(parents: Array, block: int) -> int:
    """Return the root of a block's tree, and shorten the way there."""
    parent = atomic_add(parents, block, 0)
    while parent != block:
        grandparent = atomic_add(parents, parent, 0)
        atomic_min(parents, block, grandparent)
        block, parent = parent, grandparent
    return block


def _join(parents: Array, first: int, second: int) -> None:
    """Merge the trees of two blocks, by pointing the later root to the earlier one."""
    first, second = _root(parents, first), _root(parents, second)
    while first != second:
        later, first = max(first, second), min(first, second)
        second = atomic_min(parents, later, first)
        if second == later:  # Otherwise another thread has given it a parent, which is joined next.
            return


@in_place_of(tears._revert_patches, over_planes)
def start_patches(departs: Array, _differing: Array, _least: f32, _camera: Array, scratch: Array, _flow: Array) -> None:
    """Make each departing block a root of its own, with a sum of zero."""
    block = _own_block(departs)
    if block >= 0:
        scratch[_PARENTS, block], scratch[_SUMS, block] = block, 0


@in_place_of(tears._revert_patches, over_planes)
def join_patches(departs: Array, _differing: Array, _least: f32, _camera: Array, scratch: Array, _flow: Array) -> None:
    """Join each departing block to its left and its upper neighbour, where those depart too."""
    (x, y), block = own_pixel(), _own_block(departs)
    if block >= 0 and x > 0 and departs[y, x - 1]:
        _join(scratch[_PARENTS], block, block - 1)
    if block >= 0 and y > 0 and departs[y - 1, x]:
        _join(scratch[_PARENTS], block, block - departs.shape[1])


@in_place_of(tears._revert_patches, over_planes)
def sum_patches(departs: Array, differing: Array, least: f32, _camera: Array, scratch: Array, _flow: Array) -> None:
    """Point each departing block straight to its root, and add its value of `differing` to the root's sum."""
    block = _own_block(departs)
    if block >= 0:
        root = _root(scratch[_PARENTS], block)
        atomic_min(scratch[_PARENTS], block, root)
        if f32(atomic_add(scratch[_SUMS], root, 0)) < least * _ONE:  # A sum that went on growing would overflow.
            atomic_add(scratch[_SUMS], root, np.int32(differing.reshape(-1)[block] * _ONE + f32(0.5)))


@in_place_of(tears._revert_patches, over_planes)
def revert_patches(departs: Array, _differing: Array, least: f32, camera: Array, scratch: Array, flow: Array) -> None:
    """Give the camera's flow to each departing block whose patch has a sum under `least`."""
    (x, y), block = own_pixel(), _own_block(departs)
    if block >= 0 and f32(scratch[_SUMS, scratch[_PARENTS, block]]) < least * _ONE:
        flow[U, y, x], flow[V, y, x] = camera[U, y, x], camera[V, y, x]
