"""Lets one kernel's source run on one thread of the CPU, and on a block of cooperating threads of a GPU.

On a GPU, each item of a `block_kernel` gets a block of threads. They all run the same code, share its loops out, and
exchange results through memory and sums. The block is made of groups of 16 threads, and a group holds one vector of
`simd`, so all its threads take the same branches. The definitions here are the CPU's, where a block is one thread.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ..frames import Array
from .atomics import atomic_min
from .jit import allocating, inline, kernel
from .simd import total

Function = TypeVar("Function", bound=Callable[..., Any])
Number = TypeVar("Number")

# The number of a GPU's threads in a block, and in a group.
BLOCK, GROUP = 128, 16
# The number of (u, v) pairs that `private_flows` has room for.
PRIVATE_FLOWS = 32
# This maps each kernel whose own source is also compiled for a GPU to the number of threads that an item gets there.
THREADS_PER_ITEM: dict[Any, int] = {}


def block_kernel(function: Function) -> Function:
    """Return a `kernel` that gives each item a block of threads on a GPU."""
    THREADS_PER_ITEM[compiled := kernel(function)] = BLOCK
    return compiled


def serial_kernel(function: Function) -> Function:
    """Return a `kernel` that gives each item one thread on a GPU."""
    THREADS_PER_ITEM[compiled := kernel(function)] = 1
    return compiled


# `block_range(stop)` is the calling thread's share of `range(stop)`, the same in every loop. It is no function, since a
# loop over a function's result does not vectorize as well.
block_range = range


@inline
def group_range(stop: int, step: int) -> range:
    """Return the calling group's share of `range(0, stop, step)`. It is the same share in every loop."""
    return range(0, stop, step)


@inline
def block_sum(value: Number) -> Number:
    """Return the sum of a number over the block's threads. All of them must call it, and it acts as `sync_block`."""
    return value


@inline
def block_total(lanes: Any) -> np.float32:
    """Return the sum of all 16 lanes of a vector, added up over all groups of the block."""
    return total(lanes)


@inline
def sync_block() -> None:
    """Wait for all threads of the block, so that each sees what the others have written."""


@inline
def sync_group() -> None:
    """Wait for all threads of the group, so that each sees what the others have written."""


@inline
def is_first_in_block() -> bool:
    """Return whether this is the one thread that stores a result of the whole block."""
    return True


@inline
def is_first_in_group() -> bool:
    """Wait for the group, and return whether this is the one thread that stores its result."""
    return True


@inline
def count_one(counts: Array, index: np.uint32) -> None:
    """Add one to `counts[index]`, an int32 to which other threads of the block may be adding too."""
    counts[index] += 1


@inline
def store_least(words: Array, index: int, value: int) -> None:
    """Store `value` at a flat `index` of the int64 array `words` if it is less than what is there, atomically."""
    atomic_min(words.ctypes.data, index, value)


@allocating
def private_flows() -> Array:
    """Return an uninitialized (32, 2) array for flow vectors, which belongs to the calling thread alone."""
    return np.empty((PRIVATE_FLOWS, 2), np.float32)
