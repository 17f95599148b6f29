"""Implements the operations of `runtime.thread_block` on a GPU. That module describes each of them."""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir

from ..._core.frames import Array
from ..._core.runtime import thread_block
from ..._core.runtime.thread_block import BLOCK, GROUP, PRIVATE_FLOWS
from ..library import cgutils, cuda, extending, types
from .array_type import flat, packed
from .porting import replaces

GROUPS = BLOCK // GROUP
_SHARED_MEMORY = 3  # This is NVVM's number for the address space of shared memory.


def lane() -> int:
    """Return the calling thread's number within its group."""
    return cuda.threadIdx.x & (GROUP - 1)


def group() -> int:
    """Return the calling group's number within its block."""
    return cuda.threadIdx.x // GROUP


def _group_mask() -> np.int32:
    """Return the bits of the calling group's threads, which are one half of a warp."""
    return np.int32(0xFFFF << (cuda.threadIdx.x & GROUP))


@replaces(thread_block.sync_block)
@extending.intrinsic
def sync_block(_typer: Any) -> Any:
    """Wait for the block, at a barrier that its threads may reach in different copies of the code.

    `cuda.syncthreads` is undefined then, and the optimizer of CUDA 13 does copy it into both arms of a branch.
    """

    def emit(_context: Any, builder: Any, _signature: Any, _values: Any) -> None:
        barrier = ir.InlineAsm(ir.FunctionType(ir.VoidType(), []), "barrier.sync 0;", "~{memory}", side_effect=True)
        builder.call(barrier, [], attrs=("convergent",))

    return types.void(), emit


@extending.intrinsic
def _like(_typer: Any, value: Any, model: Any) -> Any:
    """Return `value` in the type of `model`. Numba widens the sum of two 32-bit integers."""
    return model(value, model), lambda context, builder, _, values: context.cast(builder, values[0], value, model)


def group_sum(value: Any) -> Any:
    """Return the sum of a number over the group's threads.

    All get the first thread's result. Their own sums could differ in the last bit, and they could then take different
    branches.
    """
    mask, total = _group_mask(), value
    for step in range(4):
        total = _like(total + cuda.shfl_xor_sync(mask, total, 1 << step), value)
    return cuda.shfl_sync(mask, total, cuda.threadIdx.x & GROUP)


@extending.intrinsic
def _room_for_sums(_typer: Any, model: Any) -> Any:
    """Return the address of shared memory for one number of each group, in the type of `model`.

    Numba's own shared arrays fail to link if their function is reached through two helpers.
    """

    def emit(context: Any, builder: Any, signature: Any, _values: Any) -> Any:
        kind, name = ir.ArrayType(ir.IntType(64), GROUPS), "group_sums"
        room = builder.module.globals.get(name) or ir.GlobalVariable(builder.module, kind, name, _SHARED_MEMORY)
        room.linkage, room.align, room.initializer = "linkonce_odr", 8, ir.Constant(kind, ir.Undefined)
        return builder.bitcast(
            builder.addrspacecast(room, kind.as_pointer()), context.get_value_type(signature.return_type)
        )

    return types.CPointer(model)(model), emit


@replaces(thread_block.block_total)
@replaces(thread_block.block_sum)
def block_sum(value: Any) -> Any:
    """Return the sum of a number over the block: first within each group, and then through shared memory."""
    sums, own = _room_for_sums(value), group_sum(value)
    if lane() == 0:
        sums[group()] = own
    sync_block()
    total = sums[0]
    for index in range(1, GROUPS):
        total = _like(total + sums[index], value)
    sync_block()
    return total


@replaces(thread_block.block_range)
def block_range(stop: int) -> range:
    return range(cuda.threadIdx.x, stop, BLOCK)


@replaces(thread_block.group_range)
def group_range(stop: int, step: int) -> range:
    return range(group() * step, stop, GROUPS * step)


@replaces(thread_block.sync_group)
def sync_group() -> None:
    cuda.syncwarp(_group_mask())


@replaces(thread_block.is_first_in_block)
def is_first_in_block() -> bool:
    return cuda.threadIdx.x == 0


@replaces(thread_block.is_first_in_group)
def is_first_in_group() -> bool:
    sync_group()
    return lane() == 0


def _atomic(operation: str) -> Any:
    """Return an intrinsic that applies LLVM's atomic `operation` to `vector[index]` and a value."""

    @extending.intrinsic
    def apply(_typer: Any, vector: Any, index: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            address = cgutils.gep(builder, builder.extract_value(values[0], 0), values[1])
            return builder.atomic_rmw(operation, address, values[2], "monotonic")

        return vector.dtype(vector, types.intp, vector.dtype), emit

    return apply


# Each updates an integer of a `Packed` vector atomically, and returns its old value.
atomic_add, atomic_min = _atomic("add"), _atomic("min")


@replaces(thread_block.count_one)
def count_one(counts: Array, index: np.uint32) -> None:
    atomic_add(counts, index, 1)


@replaces(thread_block.store_least)
def store_least(words: Array, index: int, value: int) -> None:
    atomic_min(flat(words), index, value)


@replaces(thread_block.private_flows)
def private_flows() -> Array:
    return packed(cuda.local.array((PRIVATE_FLOWS, 2), np.float32))
