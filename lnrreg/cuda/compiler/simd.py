"""Implements the vectors of `runtime.simd` on a GPU, where a vector is spread over the 16 threads of a group.

Each thread holds one lane of a 16-lane vector, as a plain float32, or half a row of an 8 x 8 patch, as a `Quad`.
Arithmetic thus needs no exchange between threads, and only `total` does.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._core.frames import Array
from ..._core.imaging.pixel import Real, f32, lerp
from ..._core.runtime import simd
from ..._core.runtime.thread_block import GROUP
from ..library import cgutils, extending, types
from .array_type import flat
from .porting import device_function, replaces
from .thread_block import group_sum, lane

_PATCH_LANES = simd.PATCH**2


class Quad(types.Type):
    """Numba's type for four float32 lanes that one thread holds."""

    def __init__(self) -> None:
        super().__init__(name="Quad")


_FOUR = types.UniTuple(types.float32, 4)
extending.register_model(Quad)(lambda manager, _: manager.lookup(_FOUR))


def _lanes_of(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    """Emit the four lanes of a `Quad`, or a number repeated four times."""
    if isinstance(kind, Quad):
        return cgutils.unpack_tuple(builder, value)
    return [context.cast(builder, value, kind, types.float32)] * 4


def _define(operation: Callable[..., Any], instruction: str) -> None:
    """Register a binary `operation` on two `Quad`s, or on one and a number, as LLVM's `instruction` on each lane."""

    def result_type(left, right):  # type: ignore[no-untyped-def]  # Numba rejects annotations here.
        return Quad() if Quad() in (left, right) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sides = (_lanes_of(context, builder, *pair) for pair in zip(values, signature.args, strict=True))
        emit = getattr(builder, instruction)
        return cgutils.pack_array(builder, [emit(*pair) for pair in zip(*sides, strict=True)])

    extending.type_callable(operation)(lambda _: result_type)
    for operands in ((Quad, Quad), (Quad, types.Number), (types.Number, Quad)):
        extending.lower_builtin(operation, *operands)(lower)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)


@extending.intrinsic
def _quad(_typer: Any, lanes: Any) -> Any:
    """Return a tuple of four float32 as a `Quad`."""
    return Quad()(_FOUR), lambda _context, _builder, _signature, values: values[0]


@extending.intrinsic
def _lanes(_typer: Any, quad: Any) -> Any:
    """Return a `Quad` as a tuple of four float32."""
    return _FOUR(quad), lambda _context, _builder, _signature, values: values[0]


def _absolute(quad: Real) -> Real:
    a, b, c, d = _lanes(quad)
    return _quad((abs(a), abs(b), abs(c), abs(d)))


@extending.overload(abs)
def _abs(quad):  # type: ignore[no-untyped-def]
    absolute = device_function(_absolute)
    return (lambda quad: absolute(quad)) if isinstance(quad, Quad) else None


def _four_from(values: Array, at: int) -> Real:
    """Return the four elements of `values` from index `at` on, as a `Quad`."""
    return _quad((f32(values[at]), f32(values[at + 1]), f32(values[at + 2]), f32(values[at + 3])))


def _load_lane(array: Array, offset: int) -> Real:
    """Return the calling thread's lane of the 16 elements from a flat `offset` on."""
    return f32(flat(array)[offset + lane()])


def _load_quad(array: Array, offset: int) -> Real:
    """Return the calling thread's four lanes of the 64 elements from a flat `offset` on."""
    return _four_from(flat(array), offset + 4 * lane())


def _quad_total(quad: Real) -> f32:
    """Return the sum of all 64 lanes that the group's threads hold."""
    a, b, c, d = _lanes(quad)
    return f32(group_sum(a + b + c + d))


def _by_count(count: Any, for_16: Any, for_patch: Any) -> Any:
    """Return `for_16` or `for_patch` if the literal `count` is 16 or 64, and None for any other width."""
    return {GROUP: for_16, _PATCH_LANES: for_patch}.get(getattr(count, "literal_value", 0))


class _Overloaded:
    """A placeholder for a helper whose code depends on its arguments' types, and comes from an overload."""

    __name__ = "overloaded"

    def __call__(self) -> None:
        raise NotImplementedError


load, zeros, total = (replaces(original)(_Overloaded()) for original in (simd.load, simd.zeros, simd.total))


@extending.overload(load, prefer_literal=True, jit_options={"forceinline": True})
def _load(array, offset, count):  # type: ignore[no-untyped-def]
    read = _by_count(count, device_function(_load_lane), device_function(_load_quad))
    return (lambda array, offset, count: read(array, offset)) if read else None


@extending.overload(zeros, prefer_literal=True, jit_options={"forceinline": True})
def _zeros(count):  # type: ignore[no-untyped-def]
    return _by_count(count, lambda count: f32(0), lambda count: _quad((f32(0), f32(0), f32(0), f32(0))))


@extending.overload(total, jit_options={"forceinline": True})
def _total(lanes):  # type: ignore[no-untyped-def]
    add_up = device_function(_quad_total if isinstance(lanes, Quad) else group_sum)
    return lambda lanes: add_up(lanes)


@replaces(simd.store)
def store(array: Array, offset: int, value: Real) -> None:
    """Store the calling thread's lane of a 16-lane vector that starts at a flat `offset`."""
    flat(array)[offset + lane()] = value


@replaces(simd.load_pixels)
def load_pixels(array: Array, offset: int, _count: int) -> tuple[Real, Real, Real]:
    """Return the channels of the calling thread's pixel, among 16 interleaved RGB pixels from a flat `offset` on."""
    values, at = flat(array), offset + 3 * lane()
    return f32(values[at]), f32(values[at + 1]), f32(values[at + 2])


@replaces(simd.load_patch)
def load_patch(image: Array, top: int, left: int) -> Real:
    """Return the calling thread's half row of the 8 x 8 patch at (top, left)."""
    return _four_from(image[top + (lane() >> 1)], left + 4 * (lane() & 1))


@replaces(simd.interpolate_patch)
def interpolate_patch(image: Array, top: int, left: int, down: np.float32, across: np.float32) -> Real:
    """Return the calling thread's half row of the patch at (top + down, left + across), interpolated bilinearly."""
    upper = lerp(load_patch(image, top, left), load_patch(image, top, left + 1), across)
    return lerp(upper, lerp(load_patch(image, top + 1, left), load_patch(image, top + 1, left + 1), across), down)
