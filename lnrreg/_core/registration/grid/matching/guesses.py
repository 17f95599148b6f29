"""These functions list the candidate flows, or guesses, that a node tries before it is refined.

As in the propagation step of PatchMatch (Barnes et al., 2009), a node tries the flows of the two neighbours that were
matched just before it. It also tries the prior at a fixed pattern of more distant nodes, and shifts of the whole frame.
A list is an (n, 2) array of (u, v), whose first entry is the node's own starting flow.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....frames import Array
from ....imaging.pixel import clamp, f32
from ....runtime.jit import inline
from ..level import SAME, U, V

_STRAIGHT, _DIAGONAL = np.array([(0, 1), (0, -1), (1, 0), (-1, 0)]), np.array([(1, 1), (-1, -1), (1, -1), (-1, 1)])
# The prior is sampled at these (down, across) offsets, in nodes.
_AROUND = np.concatenate([3 * _STRAIGHT, 9 * _STRAIGHT, 4 * _DIAGONAL, 12 * _DIAGONAL, 22 * _STRAIGHT, _DIAGONAL])
# The table is doubled, so that a run of offsets may start anywhere in it without wrapping round.
_AROUND_COUNT, _TWICE_AROUND = len(_AROUND), np.tile(_AROUND, (2, 1))


class Guesses(NamedTuple):
    """A level's nodes try these motions, besides each other's."""

    prior: Array  # Each node starts from this (2, rows, columns) flow.
    camera: Array  # The camera's motion is (2, rows, columns) too.
    shifts: Array  # These (n, 2) shifts of subjects, in working pixels, are tried everywhere. Unused ones are NaN.
    scale: f32 = f32(1)  # This factor takes the shifts to pixels of the level.
    round: int = 1  # Rounds count from 1. A later one has less to find, so it tries fewer neighbours.


@inline
def _add_guess(u: f32, v: f32, count: int, guesses: Array) -> int:
    """Append (u, v) to the `count` guesses unless it is much like the first or the last. Return the new count."""
    guesses[np.uintp(count), U], guesses[np.uintp(count), V] = u, v
    last = np.uintp(count - 1)
    new = min(abs(u - guesses[0, U]) + abs(v - guesses[0, V]), abs(u - guesses[last, U]) + abs(v - guesses[last, V]))
    return count + int(new > SAME)


@inline
def add_neighbour_guesses(
    prior: Array, flow: Array, i: int, j: int, behind: tuple[int, int], wanted: int, guesses: Array
) -> int:
    """Append up to `wanted` guesses from around node (i, j) to its starting flow, and return the length of the list.

    The first two are the `flow` of the neighbours in the column and in the row `behind`. The others come from the
    `prior`.
    """
    (rows, columns), row, column, count = prior.shape[1:], np.uintp(i), np.uintp(j), 1
    if wanted > 0 and behind[1] != j:
        count = _add_guess(flow[U, row, np.uintp(behind[1])], flow[V, row, np.uintp(behind[1])], count, guesses)
    if wanted > 1 and behind[0] != i:
        count = _add_guess(flow[U, np.uintp(behind[0]), column], flow[V, np.uintp(behind[0]), column], count, guesses)
    # Adjacent nodes start at different thirds of the offsets, and pass on what they find.
    turn = np.uint32(i + j) % np.uint32(3) * np.uint32(_AROUND_COUNT // 3)
    for number in range(wanted - 2):
        at = np.uintp(turn + number)
        y, x = clamp(i + _TWICE_AROUND[at, 0], 0, rows - 1), clamp(j + _TWICE_AROUND[at, 1], 0, columns - 1)
        count = _add_guess(prior[U, np.uintp(y), np.uintp(x)], prior[V, np.uintp(y), np.uintp(x)], count, guesses)
    return count


@inline
def add_frame_guesses(given: Guesses, radius: int, camera: tuple[f32, f32], count: int, guesses: Array) -> int:
    """Append the shifts that every node tries, and return the length of the list.

    They are each subject's shift and, on levels with a search `radius`, zero. Zero is tried if the camera moved by over
    a pixel, in case its motion was fitted to a subject by mistake.
    """
    for index in range(len(given.shifts)):
        count = _add_guess(given.scale * given.shifts[index, U], given.scale * given.shifts[index, V], count, guesses)
    if radius and max(abs(camera[U]), abs(camera[V])) > 1:
        count = _add_guess(f32(0), f32(0), count, guesses)
    return count
