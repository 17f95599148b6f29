"""Defines the type that arrays have inside GPU kernels: C-contiguous ("packed"), and indexed in 32 bits.

Numba's own arrays have 64-bit strides, and test every index for a negative value. A GPU has no 64-bit multiplier, so
that takes more instructions than most of our kernels' arithmetic. This type is an address and a shape. It has `shape`,
`size`, `itemsize`, `len`, `reshape(-1)`, indices from 0 up, and for a vector, slices without a step.
"""

from __future__ import annotations

import functools
import operator
from typing import Any

from llvmlite import ir

from ..library import cgutils, extending, types

_INT32, _INT64 = ir.IntType(32), ir.IntType(64)


class Packed(types.Type):
    """Numba's type for a C-contiguous array that is only an address and int32 sides."""

    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(name=f"Packed({dtype}, {ndim})")


@extending.register_model(Packed)
class _PackedModel(extending.core_models.StructModel):
    def __init__(self, manager: Any, kind: Packed) -> None:
        members = [("data", types.CPointer(kind.dtype)), ("sides", types.UniTuple(types.int32, kind.ndim))]
        super().__init__(manager, kind, members)


def _taken_apart(builder: Any, array: Any) -> tuple[Any, list[Any]]:
    """Emit the address and the sides of a `Packed` value."""
    return builder.extract_value(array, 0), list(cgutils.unpack_tuple(builder, builder.extract_value(array, 1)))


def _put_together(context: Any, builder: Any, kind: Packed, data: Any, sides: list[Any]) -> Any:
    """Emit a `Packed` value of the type `kind` from its address and its sides."""
    array = builder.insert_value(ir.Constant(context.get_value_type(kind), ir.Undefined), data, 0)
    return builder.insert_value(array, cgutils.pack_array(builder, sides), 1)


def _size(builder: Any, array: Any) -> Any:
    return functools.reduce(builder.mul, _taken_apart(builder, array)[1])


def _index_types(index: Any) -> list[Any]:
    """Return the types of an index's parts, or an empty list unless all of them are integers."""
    kinds = list(index) if isinstance(index, types.BaseTuple) else [index]
    return kinds if all(isinstance(kind, types.Integer) for kind in kinds) else []


def _locate(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> tuple[Any, list[Any]]:
    """Emit the address at an `index` of the type `kind`, and the sides of the axes that it leaves unindexed."""
    data, sides = _taken_apart(builder, array)
    values = cgutils.unpack_tuple(builder, index) if isinstance(kind, types.BaseTuple) else [index]
    pairs, offset = list(zip(values, _index_types(kind), strict=True)), _INT32(0)
    for axis in range(len(sides) - 1):
        offset = builder.add(offset, context.cast(builder, *pairs[axis], types.int32)) if axis < len(pairs) else offset
        offset = builder.mul(offset, sides[axis + 1])
    address = builder.gep(data, [builder.zext(offset, _INT64)], inbounds=True)
    # The last index is added separately, so that neighbours in a row share one address, with constant offsets.
    if len(pairs) == len(sides):
        address = builder.gep(address, [context.cast(builder, *pairs[-1], types.intp)], inbounds=True)
    return address, sides[len(pairs) :]


@extending.type_callable(operator.getitem)
def _type_getitem(_context: Any) -> Any:
    def result_type(array, index):  # type: ignore[no-untyped-def]  # Numba rejects annotations here.
        if not isinstance(array, Packed):
            return None
        if isinstance(index, types.SliceType):
            return array if array.ndim == 1 and not index.has_step else None
        if not 0 < (count := len(_index_types(index))) <= array.ndim:
            return None
        return array.dtype if count == array.ndim else Packed(array.dtype, array.ndim - count)

    return result_type


@extending.lower_builtin(operator.getitem, Packed, types.Any)
def _getitem(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emit `array[index]`, which is a slice of a vector, an array of fewer axes, or an element."""
    (kind, index_kind), (array, index) = signature.args, values
    if isinstance(index_kind, types.SliceType):
        (start, stop), size = (builder.extract_value(index, at) for at in (0, 1)), _len(context, builder, None, values)
        stop = builder.select(builder.icmp_signed("<", stop, size), stop, size)
        left = builder.trunc(builder.sub(stop, start), _INT32)
        return _put_together(context, builder, kind, _locate(context, builder, types.intp, array, start)[0], [left])
    address, sides = _locate(context, builder, index_kind, array, index)
    if sides:
        return _put_together(context, builder, signature.return_type, address, sides)
    return context.unpack_value(builder, kind.dtype, address)


@extending.type_callable(operator.setitem)
def _type_setitem(_context: Any) -> Any:
    def result_type(array, index, value):  # type: ignore[no-untyped-def]
        return types.none if isinstance(array, Packed) and len(_index_types(index)) == array.ndim else None

    return result_type


@extending.lower_builtin(operator.setitem, Packed, types.Any, types.Any)
def _setitem(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emit `array[index] = value`. A float is converted to a narrow integer by way of int32."""
    (kind, index_kind, value_kind), (array, index, value) = signature.args, values
    if isinstance(value_kind, types.Float) and isinstance(kind.dtype, types.Integer) and kind.dtype.bitwidth < 32:
        value, value_kind = context.cast(builder, value, value_kind, types.int32), types.int32
    address, _ = _locate(context, builder, index_kind, array, index)
    context.pack_value(builder, kind.dtype, context.cast(builder, value, value_kind, kind.dtype), address)
    return context.get_dummy_value()


@extending.type_callable(len)
def _type_len(_context: Any) -> Any:
    return lambda array: types.intp if isinstance(array, Packed) else None


@extending.lower_builtin(len, Packed)
def _len(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
    return builder.sext(_taken_apart(builder, values[0])[1][0], _INT64)


@extending.intrinsic
def _shape_of(_typer: Any, array: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return cgutils.pack_array(builder, [builder.sext(side, _INT64) for side in _taken_apart(builder, values[0])[1]])

    return types.UniTuple(types.intp, array.ndim)(array), emit


@extending.intrinsic
def flat(_typer: Any, array: Any) -> Any:
    """Return a `Packed` array, or one of Numba's in shared, local or constant memory, as a `Packed` vector."""
    kind = Packed(array.dtype, 1)

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        if isinstance(array, Packed):
            return _put_together(
                context, builder, kind, builder.extract_value(values[0], 0), [_size(builder, values[0])]
            )
        parts = context.make_array(array)(context, builder, values[0])
        return _put_together(context, builder, kind, parts.data, [builder.trunc(parts.nitems, _INT32)])

    return kind(array), emit


@extending.intrinsic
def packed(_typer: Any, array: Any) -> Any:
    """Return one of Numba's C-contiguous arrays as a `Packed` one of the same shape."""
    kind = Packed(array.dtype, array.ndim)

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        parts = context.make_array(array)(context, builder, values[0])
        sides = [builder.trunc(side, _INT32) for side in cgutils.unpack_tuple(builder, parts.shape)]
        return _put_together(context, builder, kind, parts.data, sides)

    return kind(array), emit


@extending.overload_attribute(Packed, "shape")
def _shape(array):  # type: ignore[no-untyped-def]
    return lambda array: _shape_of(array)


@extending.overload_attribute(Packed, "size")
def _count(array):  # type: ignore[no-untyped-def]
    return lambda array: len(flat(array))


@extending.overload_attribute(Packed, "itemsize")
def _itemsize(array):  # type: ignore[no-untyped-def]
    size = array.dtype.bitwidth // 8
    return lambda array: size


@extending.overload_method(Packed, "reshape", prefer_literal=True)
def _reshape(array, length):  # type: ignore[no-untyped-def]
    return (lambda array, length: flat(array)) if getattr(length, "literal_value", None) == -1 else None
