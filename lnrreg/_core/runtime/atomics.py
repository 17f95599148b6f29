"""Atomic operations on the int64 words after an address, and calls of functions by their address."""

from __future__ import annotations

import platform
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

WORD = ir.IntType(64)
CHUNK = ir.FunctionType(WORD, [WORD] * 3)  # (the other arguments' address, start, stop) -> whether it failed
CAN_PAUSE = platform.machine().lower() in ("x86_64", "amd64")


def _word(builder: Any, address: Any, index: Any) -> Any:
    return builder.gep(builder.inttoptr(address, WORD.as_pointer()), [index])


@intrinsic
def read(_typer: Any, address: Any, index: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.load_atomic(_word(builder, *values), "seq_cst", 8)

    return types.int64(types.int64, types.int64), emit


@intrinsic
def write(_typer: Any, address: Any, index: Any, value: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> None:
        builder.store_atomic(values[2], _word(builder, *values[:2]), "release", 8)

    return types.void(*[types.int64] * 3), emit


@intrinsic
def atomic_add(_typer: Any, address: Any, index: Any, value: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> None:
        builder.atomic_rmw("add", _word(builder, *values[:2]), values[2], "seq_cst")

    return types.void(*[types.int64] * 3), emit


@intrinsic
def compare_and_swap(_typer: Any, address: Any, index: Any, expected: Any, value: Any) -> Any:
    """Write `value` if the word is still as `expected`, and return whether it was."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.extract_value(builder.cmpxchg(_word(builder, *values[:2]), *values[2:], "seq_cst", "seq_cst"), 1)

    return types.boolean(*[types.int64] * 4), emit


@intrinsic
def call_chunk(_typer: Any, function: Any, arguments: Any, start: Any, stop: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.call(builder.inttoptr(values[0], CHUNK.as_pointer()), values[1:])

    return types.int64(*[types.int64] * 4), emit


@intrinsic
def call(_typer: Any, function: Any, first: Any, second: Any) -> Any:
    """Call a C function of up to two whole numbers or pointers, for its effect."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> None:
        builder.call(builder.inttoptr(values[0], ir.FunctionType(ir.VoidType(), [WORD] * 2).as_pointer()), values[1:])

    return types.void(*[types.int64] * 3), emit


@intrinsic
def pause(_typer: Any) -> Any:
    """Tell the processor that this is a wait, so that a thread on the same core runs at full speed."""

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
    """Write `value` if it is less than the word."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> None:
        builder.atomic_rmw("min", _word(builder, *values[:2]), values[2], "monotonic")

    return types.void(*[types.int64] * 3), emit
