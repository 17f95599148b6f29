"""Explicit float32 vectors for the loops that LLVM does not vectorize by itself.

A value of type `Lanes` takes `+ - * /` and `abs`, with another of its width or with a number. LLVM
splits it over whatever registers the processor has, so nothing here is tied to one architecture.
Loads and stores take flat offsets into C-contiguous arrays and check no bounds.
"""

from __future__ import annotations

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

type_callable(abs)(lambda _: lambda value: value if isinstance(value, Lanes) else None)


@lower_builtin(abs, Lanes)
def _lower_abs(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
    kind = values[0].type
    name = f"llvm.fabs.v{kind.count}f32"
    fabs = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name)
    return builder.call(fabs, values)


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any, count: int) -> Any:
    start = builder.gep(context.make_array(kind)(context, builder, array).data, [offset])
    return builder.bitcast(start, ir.VectorType(context.get_data_type(kind.dtype), count).as_pointer())


def _read(context: Any, builder: Any, kind: Any, array: Any, offset: Any, count: int) -> Any:
    value = builder.load(_address(context, builder, kind, array, offset, count), align=1)
    if kind.dtype == types.float32:
        return value
    return builder.uitofp(value, ir.VectorType(ir.FloatType(), count))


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


@intrinsic
def load_patch(_typer: Any, image: Any, top: Any, left: Any) -> Any:
    """The 8 x 8 block of a plane at (top, left), row after row."""
    if not (_is_packed(image) and image.ndim == 2):
        return None

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        plane, y, x = values
        width = builder.extract_value(context.make_array(image)(context, builder, plane).shape, 1)
        starts = [builder.add(builder.mul(builder.add(y, y.type(row)), width), x) for row in range(PATCH)]
        parts = [_read(context, builder, image, plane, start, PATCH) for start in starts]
        while len(parts) > 1:
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts = [_shuffle(builder, a, b, range(2 * a.type.count)) for a, b in pairs]
        return parts[0]

    return Lanes(PATCH * PATCH)(image, types.intp, types.intp), emit


@intrinsic
def store(_typer: Any, array: Any, offset: Any, lanes: Any) -> Any:
    if not (_is_packed(array) and array.dtype == types.float32):
        return None

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, values[0], values[1], lanes.count), align=1)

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


@intrinsic
def lane(_typer: Any, lanes: Any, index: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return types.float32(lanes, types.intp), emit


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
