"""Provides compiled code with atomic operations on int64 words, and with calls of C functions by their address.

Each operation acts on word number `index` of the int64 array that starts at `address`.
"""

from __future__ import annotations

import platform
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

WORD = ir.IntType(64)
# The type of a chunk function, which runs a kernel over a part of its range. It takes the address of the kernel's other
# arguments, `start` and `stop`, and returns 1 if the kernel failed and 0 otherwise.
CHUNK = ir.FunctionType(WORD, [WORD] * 3)
# Whether the processor has x86's `pause` instruction.
CAN_PAUSE = platform.machine().lower() in ("x86_64", "amd64")


def _word(builder: Any, address: Any, index: Any) -> Any:
    """Emit a pointer to word `index` after `address`."""
    return builder.gep(builder.inttoptr(address, WORD.as_pointer()), [index])


@intrinsic
def read(_typer: Any, address: Any, index: Any) -> Any:
    """Return the word, by a sequentially consistent load."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.load_atomic(_word(builder, *values), "seq_cst", 8)

    return types.int64(types.int64, types.int64), emit


@intrinsic
def write(_typer: Any, address: Any, index: Any, value: Any) -> Any:
    """Store `value` in the word, with release ordering."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> None:
        builder.store_atomic(values[2], _word(builder, *values[:2]), "release", 8)

    return types.void(*[types.int64] * 3), emit


@intrinsic
def atomic_add(_typer: Any, address: Any, index: Any, value: Any) -> Any:
    """Add `value` to the word."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> None:
        builder.atomic_rmw("add", _word(builder, *values[:2]), values[2], "seq_cst")

    return types.void(*[types.int64] * 3), emit


@intrinsic
def compare_and_swap(_typer: Any, address: Any, index: Any, expected: Any, value: Any) -> Any:
    """Store `value` in the word if it still equals `expected`, and return whether it did."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.extract_value(builder.cmpxchg(_word(builder, *values[:2]), *values[2:], "seq_cst", "seq_cst"), 1)

    return types.boolean(*[types.int64] * 4), emit


@intrinsic
def call_chunk(_typer: Any, function: Any, arguments: Any, start: Any, stop: Any) -> Any:
    """Call the chunk function at the address `function` on `range(start, stop)`, and return 1 if it failed."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.call(builder.inttoptr(values[0], CHUNK.as_pointer()), values[1:])

    return types.int64(*[types.int64] * 4), emit


@intrinsic
def call(_typer: Any, function: Any, first: Any, second: Any) -> Any:
    """Call the C function at the address `function` with two integers or pointers, and discard its result.

    A function that takes fewer arguments ignores the others.
    """

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> None:
        builder.call(builder.inttoptr(values[0], ir.FunctionType(ir.VoidType(), [WORD] * 2).as_pointer()), values[1:])

    return types.void(*[types.int64] * 3), emit


@intrinsic
def pause(_typer: Any) -> Any:
    """Tell the processor that this is a spin wait, so that another thread on the same core runs at full speed."""

    def emit(_context: Any, builder: Any, _signature: Any, _values: Any) -> None:
        if CAN_PAUSE:
            builder.call(
                cgutils.get_or_insert_function(
                    builder.module, ir.FunctionType(ir.VoidType(), []), "llvm.x86.sse2.pause"
                ),
                [],
            )

    return types.void(), emit


@intrinsic
def atomic_min(_typer: Any, address: Any, index: Any, value: Any) -> Any:
    """Store `value` in the word if it is less than the word."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> None:
        builder.atomic_rmw("min", _word(builder, *values[:2]), values[2], "monotonic")

    return types.void(*[types.int64] * 3), emit
