"""Explicit float32 vectors for the loops that LLVM does not vectorize by itself.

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

PATCH = 8  # the side of the square that `load_patch` reads
_FLAGS = ("contract", "reassoc", "nsz", "arcp")
_INT = ir.IntType(32)


class Lanes(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(name=f"Lanes({count})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(ir.FloatType(), lanes.count))


def _shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    order = list(order)
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT, len(order)), order))


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any, count: int) -> Any:
    if isinstance(kind, Lanes):
        return value
    empty = ir.Constant(ir.VectorType(ir.FloatType(), 1), ir.Undefined)
    single = builder.insert_element(empty, context.cast(builder, value, kind, types.float32), _INT(0))
    return _shuffle(builder, single, single, [0] * count)


def _define(operation: Callable[..., Any], emit: Callable[..., Any]) -> None:
    def result_type(left, right):  # type: ignore[no-untyped-def]  # Numba rejects annotations here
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
    return lambda builder, left, right: getattr(builder, instruction)(left, right, flags=_FLAGS)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _arithmetic(_instruction))
    _define(getattr(operator, f"i{_name}"), _arithmetic(_instruction))


def _define_unary(operation: Callable[..., Any], name: str) -> None:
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
    start = builder.gep(context.make_array(kind)(context, builder, array).data, [offset])
    return builder.bitcast(start, ir.VectorType(context.get_data_type(kind.dtype), count).as_pointer())


def _as_float(builder: Any, value: Any) -> Any:
    return builder.uitofp(value, ir.VectorType(ir.FloatType(), value.type.count)) if _is_whole(value.type) else value


def _is_whole(vector: Any) -> bool:
    return isinstance(vector.element, ir.IntType)


def _as_stored(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    stored = ir.VectorType(context.get_data_type(kind.dtype), value.type.count)
    return (
        builder.trunc(builder.fptosi(value, ir.VectorType(_INT, stored.count)), stored) if _is_whole(stored) else value
    )


def _read(context: Any, builder: Any, kind: Any, array: Any, offset: Any, count: int) -> Any:
    return _as_float(builder, builder.load(_address(context, builder, kind, array, offset, count), align=1))


def _is_packed(array: Any) -> bool:
    return array.layout == "C" and array.dtype in (types.uint8, types.uint16, types.float32)


@intrinsic(prefer_literal=True)
def load(_typer: Any, array: Any, offset: Any, count: Any) -> Any:
    """`count` consecutive elements, as float32. `count` is a constant."""
    if not (_is_packed(array) and isinstance(count, types.IntegerLiteral)):
        return None

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return _read(context, builder, array, values[0], values[1], count.literal_value)

    return Lanes(count.literal_value)(array, types.intp, count), emit


def _row_starts(context: Any, builder: Any, kind: Any, values: Any, rows: int) -> list[Any]:
    plane, y, x = values[:3]
    width = builder.extract_value(context.make_array(kind)(context, builder, plane).shape, 1)
    first = builder.add(builder.mul(y, width), x)
    return [builder.add(first, builder.mul(width, y.type(row))) for row in range(rows)]


def _joined(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [_shuffle(builder, a, b, range(2 * a.type.count)) for a, b in pairs]
    return parts[0]


@intrinsic
def load_patch(_typer: Any, image: Any, top: Any, left: Any) -> Any:
    """The 8 x 8 block of a plane at (top, left), row after row."""
    if not (_is_packed(image) and image.ndim == 2):
        return None

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        starts = _row_starts(context, builder, image, values, PATCH)
        return _joined(builder, [_read(context, builder, image, values[0], start, PATCH) for start in starts])

    return Lanes(PATCH * PATCH)(image, types.intp, types.intp), emit


@intrinsic
def interpolate_patch(_typer: Any, image: Any, top: Any, left: Any, down: Any, across: Any) -> Any:
    """Like `load_patch`, at a bilinear offset of under a pixel. Row by row, each row is interpolated across once."""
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
    """Ask for an element's cache line. The offset may lie outside the array."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        byte = ir.IntType(8).as_pointer()
        hint = builder.module.declare_intrinsic(
            "llvm.prefetch", [byte], ir.FunctionType(ir.VoidType(), [byte, *[_INT] * 3])
        )
        address = builder.bitcast(_address(context, builder, array, values[0], values[1], 1), byte)
        builder.call(hint, [address, _INT(0), _INT(3), _INT(1)])  # for reading, into every level, of data

    return types.void(array, types.intp), emit


@intrinsic
def deinterleave(_typer: Any, lanes: Any) -> Any:
    """The even lanes, and the odd ones."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        halves = [_shuffle(builder, values[0], values[0], range(first, lanes.count, 2)) for first in (0, 1)]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(Lanes(lanes.count // 2), 2)(lanes), emit


@intrinsic
def store(_typer: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """Into whole numbers, values are truncated, and must be in range."""
    if not _is_packed(array):
        return None

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        address = _address(context, builder, array, values[0], values[1], lanes.count)
        builder.store(_as_stored(context, builder, array, values[2]), address, align=1)

    return types.void(array, types.intp, lanes), emit


@intrinsic(prefer_literal=True)
def zeros(_typer: Any, count: Any) -> Any:
    if not isinstance(count, types.IntegerLiteral):
        return None
    kind = ir.VectorType(ir.FloatType(), count.literal_value)
    return Lanes(count.literal_value)(count), lambda *_: ir.Constant(kind, None)


@intrinsic(prefer_literal=True)
def four_from(_typer: Any, lanes: Any, start: Any) -> Any:
    """Lanes `start` to `start + 3`. `start` is a constant."""
    if not isinstance(start, types.IntegerLiteral):
        return None

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return _shuffle(builder, values[0], values[0], range(start.literal_value, start.literal_value + 4))

    return Lanes(4)(lanes, start), emit


@intrinsic(prefer_literal=True)
def load_pixels(_typer: Any, array: Any, offset: Any, count: Any) -> Any:
    """`count` packed pixels as their three channels. Whole numbers are unpacked first, which is much quicker."""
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
    """Like `store`, for three channels that are to be packed."""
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
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", values[0], values[1]), values[2], values[3])

    return then(first, second, then, otherwise), emit


@intrinsic
def between(_typer: Any, value: Any, low: Any, high: Any) -> Any:
    """Like `clamp`, for lanes and numbers in any mix."""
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
    """The sum of a power-of-two number of lanes."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        value = values[0]
        while (half := value.type.count // 2) >= 1:
            low, high = (_shuffle(builder, value, value, range(at, at + half)) for at in (0, half))
            value = builder.fadd(low, high, flags=("contract",))
        return builder.extract_element(value, _INT(0))

    return types.float32(lanes), emit
