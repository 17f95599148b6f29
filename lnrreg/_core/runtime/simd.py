"""Provides explicit float32 SIMD vectors, for the loops that LLVM does not vectorize by itself.

A value of type `Lanes` takes `+ - * /` with another of its width or with a number, and `abs` and `math.sqrt`.
LLVM splits it over whatever registers the processor has, so nothing here is tied to an architecture.
Loads and stores take flat offsets into C-contiguous arrays and check no bounds.
"""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

# The side of the square that `load_patch` reads, in pixels.
PATCH = 8
# LLVM's fastmath flags, which are the same as those of the kernels.
_FLAGS = ("contract", "reassoc", "nsz", "arcp")
_INT = ir.IntType(32)


class Lanes(types.Type):
    """Numba's type for a vector of `count` float32 lanes."""

    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(name=f"Lanes({count})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(ir.FloatType(), lanes.count))


def _shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    """Emit the vector of the lanes with the indices `order`, counting through `first` and then `second`."""
    order = list(order)
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT, len(order)), order))


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any, count: int) -> Any:
    """Return a vector as it is, or emit a number of the type `kind` broadcast to `count` lanes."""
    if isinstance(kind, Lanes):
        return value
    empty = ir.Constant(ir.VectorType(ir.FloatType(), 1), ir.Undefined)
    single = builder.insert_element(empty, context.cast(builder, value, kind, types.float32), _INT(0))
    return _shuffle(builder, single, single, [0] * count)


def _define(operation: Callable[..., Any], emit: Callable[..., Any]) -> None:
    """Register a binary `operation` on two vectors, or on a vector and a number, whose code `emit` generates."""

    def result_type(left, right):  # type: ignore[no-untyped-def]  # Numba rejects annotations here.
        vectors = {kind for kind in (left, right) if isinstance(kind, Lanes)}
        return vectors.pop() if len(vectors) == 1 else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        count = signature.return_type.count
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_as_lanes(context, builder, *pair, count) for pair in pairs))

    type_callable(operation)(lambda _: result_type)
    for operands in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(operation, *operands)(lower)


def _arithmetic(instruction: str) -> Callable[..., Any]:
    """Return a function that emits one of LLVM's binary instructions with the fastmath flags."""
    return lambda builder, left, right: getattr(builder, instruction)(left, right, flags=_FLAGS)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _arithmetic(_instruction))
    _define(getattr(operator, f"i{_name}"), _arithmetic(_instruction))


def _define_unary(operation: Callable[..., Any], name: str) -> None:
    """Register a unary `operation` on vectors as the LLVM intrinsic of that `name`."""

    def lower(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        kind = values[0].type
        signature = ir.FunctionType(kind, [kind])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{kind.count}f32"), values
        )

    type_callable(operation)(lambda _: lambda value: value if isinstance(value, Lanes) else None)
    lower_builtin(operation, Lanes)(lower)


_define_unary(abs, "fabs")
_define_unary(math.sqrt, "sqrt")


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any, count: int) -> Any:
    """Emit a pointer to a vector of `count` elements, at a flat `offset` into an array of the type `kind`."""
    start = builder.gep(context.make_array(kind)(context, builder, array).data, [offset])
    return builder.bitcast(start, ir.VectorType(context.get_data_type(kind.dtype), count).as_pointer())


def _as_float(builder: Any, value: Any) -> Any:
    """Emit a vector of unsigned integers as float32. A float32 vector is returned as it is."""
    return builder.uitofp(value, ir.VectorType(ir.FloatType(), value.type.count)) if _is_integer(value.type) else value


def _is_integer(vector: Any) -> bool:
    return isinstance(vector.element, ir.IntType)


def _as_stored(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Emit a float32 vector in the dtype of the array type `kind`, truncating if that is an integer."""
    stored = ir.VectorType(context.get_data_type(kind.dtype), value.type.count)
    return (
        builder.trunc(builder.fptosi(value, ir.VectorType(_INT, stored.count)), stored)
        if _is_integer(stored)
        else value
    )


def _read(context: Any, builder: Any, kind: Any, array: Any, offset: Any, count: int) -> Any:
    """Emit an unaligned load of `count` elements, as float32."""
    return _as_float(builder, builder.load(_address(context, builder, kind, array, offset, count), align=1))


def _is_packed(array: Any) -> bool:
    """Return whether an array type is C-contiguous, and of a dtype that vectors can be loaded from."""
    return array.layout == "C" and array.dtype in (types.uint8, types.uint16, types.float32)


@intrinsic(prefer_literal=True)
def load(_typer: Any, array: Any, offset: Any, count: Any) -> Any:
    """Return `count` consecutive elements from a flat `offset` on, as float32. `count` must be a constant."""
    if not (_is_packed(array) and isinstance(count, types.IntegerLiteral)):
        return None

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return _read(context, builder, array, values[0], values[1], count.literal_value)

    return Lanes(count.literal_value)(array, types.intp, count), emit


def _row_starts(context: Any, builder: Any, kind: Any, values: Any, rows: int) -> list[Any]:
    """Emit the flat offsets at which `rows` successive rows of a patch start. `values` begins (plane, top, left)."""
    plane, y, x = values[:3]
    width = builder.extract_value(context.make_array(kind)(context, builder, plane).shape, 1)
    first = builder.add(builder.mul(y, width), x)
    return [builder.add(first, builder.mul(width, y.type(row))) for row in range(rows)]


def _joined(builder: Any, parts: list[Any]) -> Any:
    """Emit the concatenation of a power-of-two number of vectors of one width."""
    while len(parts) > 1:
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [_shuffle(builder, a, b, range(2 * a.type.count)) for a, b in pairs]
    return parts[0]


@intrinsic
def load_patch(_typer: Any, image: Any, top: Any, left: Any) -> Any:
    """Return the 8 x 8 patch of a plane whose first pixel is (top, left), as 64 lanes in row-major order."""
    if not (_is_packed(image) and image.ndim == 2):
        return None

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        starts = _row_starts(context, builder, image, values, PATCH)
        return _joined(builder, [_read(context, builder, image, values[0], start, PATCH) for start in starts])

    return Lanes(PATCH * PATCH)(image, types.intp, types.intp), emit


@intrinsic
def interpolate_patch(_typer: Any, image: Any, top: Any, left: Any, down: Any, across: Any) -> Any:
    """Return the 8 x 8 patch at (top + down, left + across), interpolated bilinearly, as 64 lanes.

    `down` and `across` are fractions of a pixel. Each of the nine rows is interpolated horizontally only once.
    """
    if not (_is_packed(image) and image.ndim == 2):
        return None

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        def mix(first: Any, second: Any, share: Any) -> Any:
            step = builder.fsub(second, first, flags=_FLAGS)
            lanes = _as_lanes(context, builder, share, types.float32, PATCH)
            return builder.fadd(first, builder.fmul(lanes, step, flags=_FLAGS), flags=_FLAGS)

        def row(start: Any) -> Any:
            pair = (_read(context, builder, image, values[0], builder.add(start, start.type(x)), PATCH) for x in (0, 1))
            return mix(next(pair), next(pair), values[4])

        rows = [row(start) for start in _row_starts(context, builder, image, values, PATCH + 1)]
        return _joined(builder, [mix(upper, lower, values[3]) for upper, lower in itertools.pairwise(rows)])

    return Lanes(PATCH * PATCH)(image, types.intp, types.intp, types.float32, types.float32), emit


@intrinsic
def prefetch(_typer: Any, array: Any, offset: Any) -> Any:
    """Start to load the cache line of the element at a flat `offset`, which may lie outside the array."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        byte = ir.IntType(8).as_pointer()
        hint = builder.module.declare_intrinsic(
            "llvm.prefetch", [byte], ir.FunctionType(ir.VoidType(), [byte, *[_INT] * 3])
        )
        address = builder.bitcast(_address(context, builder, array, values[0], values[1], 1), byte)
        # The three constants ask for a read, into every level of the cache, of data rather than code.
        builder.call(hint, [address, _INT(0), _INT(3), _INT(1)])

    return types.void(array, types.intp), emit


@intrinsic
def deinterleave(_typer: Any, lanes: Any) -> Any:
    """Return two vectors of half the width: the even lanes, and the odd ones."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        halves = [_shuffle(builder, values[0], values[0], range(first, lanes.count, 2)) for first in (0, 1)]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(Lanes(lanes.count // 2), 2)(lanes), emit


@intrinsic
def store(_typer: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """Store `lanes` from a flat `offset` on. For an integer array the values are truncated, and must be in range."""
    if not _is_packed(array):
        return None

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        address = _address(context, builder, array, values[0], values[1], lanes.count)
        builder.store(_as_stored(context, builder, array, values[2]), address, align=1)

    return types.void(array, types.intp, lanes), emit


@intrinsic(prefer_literal=True)
def zeros(_typer: Any, count: Any) -> Any:
    """Return a vector of `count` zeros. `count` must be a constant."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    kind = ir.VectorType(ir.FloatType(), count.literal_value)
    return Lanes(count.literal_value)(count), lambda *_: ir.Constant(kind, None)


@intrinsic(prefer_literal=True)
def four_from(_typer: Any, lanes: Any, start: Any) -> Any:
    """Return lanes `start` to `start + 3` as a vector. `start` must be a constant."""
    if not isinstance(start, types.IntegerLiteral):
        return None

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return _shuffle(builder, values[0], values[0], range(start.literal_value, start.literal_value + 4))

    return Lanes(4)(lanes, start), emit


@intrinsic(prefer_literal=True)
def load_pixels(_typer: Any, array: Any, offset: Any, count: Any) -> Any:
    """Return `count` interleaved RGB pixels as three float32 vectors, one for each channel.

    Integers are deinterleaved before they are converted, which is much quicker than the other order.
    """
    if not (_is_packed(array) and isinstance(count, types.IntegerLiteral)):
        return None
    size = count.literal_value

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        packed = builder.load(_address(context, builder, array, values[0], values[1], 3 * size), align=1)
        parts = [_as_float(builder, _shuffle(builder, packed, packed, range(at, 3 * size, 3))) for at in range(3)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(Lanes(size), 3)(array, types.intp, count), emit


@intrinsic
def store_pixels(_typer: Any, array: Any, offset: Any, red: Any, green: Any, blue: Any) -> Any:
    """Store three vectors as interleaved RGB pixels from a flat `offset` on, converting as `store` does."""
    if not _is_packed(array):
        return None
    size = red.count

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        parts = [_as_stored(context, builder, array, value) for value in values[2:]]
        low, high = (_shuffle(builder, parts[a], parts[b], range(2 * size)) for a, b in ((0, 1), (2, 2)))
        packed = _shuffle(builder, low, high, (channel * size + at for at in range(size) for channel in range(3)))
        builder.store(packed, _address(context, builder, array, values[0], values[1], 3 * size), align=1)

    return types.void(array, types.intp, red, green, blue), emit


@intrinsic
def if_less(_typer: Any, first: Any, second: Any, then: Any, otherwise: Any) -> Any:
    """Return, lane by lane, `then` where `first < second`, and `otherwise` elsewhere."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", values[0], values[1]), values[2], values[3])

    return then(first, second, then, otherwise), emit


@intrinsic
def between(_typer: Any, value: Any, low: Any, high: Any) -> Any:
    """Return `value` clamped to [low, high], lane by lane. Up to two of the three may be plain numbers."""
    kind = next(kind for kind in (value, low, high) if isinstance(kind, Lanes))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        own, least, most = (
            _as_lanes(context, builder, *pair, kind.count) for pair in zip(values, signature.args, strict=True)
        )
        own = builder.select(builder.fcmp_ordered(">", own, least), own, least)
        return builder.select(builder.fcmp_ordered("<", own, most), own, most)

    return kind(value, low, high), emit


@intrinsic
def total(_typer: Any, lanes: Any) -> Any:
    """Return the sum of a vector's lanes, whose number must be a power of two."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        value = values[0]
        while (half := value.type.count // 2) >= 1:
            low, high = (_shuffle(builder, value, value, range(at, at + half)) for at in (0, half))
            value = builder.fadd(low, high, flags=("contract",))
        return builder.extract_element(value, _INT(0))

    return types.float32(lanes), emit
