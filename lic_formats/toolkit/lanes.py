"""Short vectors for kernels, which every processor computes to the same bits.

A vector is a value of a few lanes of one numpy type. It compiles to generic LLVM vector code, which
becomes whatever SIMD the processor has. Nothing is fused or reordered. Vectors exist only inside
compiled code, and their length is a constant power of two.

>>> import numpy as np
>>> from lic_formats.toolkit.jit import kernel
>>> @kernel
... def positive_part(values):
...     return total(maximum(load(values, 0, 4) * 2, 0))
>>> positive_part(np.array([1, -2, 3, -4], np.int32))
8

Operators work lane by lane: ``+ - *`` and comparisons on all numbers, ``/`` on floats, and
``& | ^ << >>`` on integers. Integers wrap and never widen; shift by less than their width. Both
sides have one type, except that a scalar is converted to the other side's. ``vector[i]`` is a lane.
"""

import operator
import sys
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

__all__ = [
    "Lanes",
    "absolute",
    "bit_mask",
    "broadcast",
    "convert",
    "count_ones",
    "count_true",
    "first_one",
    "gather",
    "highest",
    "lanes_like",
    "load",
    "maximum",
    "minimum",
    "prefetch",
    "reinterpret",
    "running_sums",
    "scatter",
    "select",
    "square_root",
    "store",
    "total",
]

Lanes: TypeAlias = Any

_intrinsic: Callable[[Any], Callable[..., Any]] = extending.intrinsic(prefer_literal=True)
_INDEX = ir.IntType(32)


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, lane: Any, count: int) -> None:
        self.lane, self.count = lane, count
        super().__init__(f"{lane}x{count}")


def _llvm_type(vector: _Vector) -> Any:
    if vector.lane in types.real_domain:
        lane = ir.FloatType() if vector.lane == types.float32 else ir.DoubleType()
    else:
        lane = ir.IntType(1 if vector.lane == types.boolean else vector.lane.bitwidth)
    return ir.VectorType(lane, vector.count)


class _VectorModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, _llvm_type(vector))


extending.register_model(_Vector)(_VectorModel)


def _step(signature: Any, emit: Callable[..., Any]) -> Any:
    """What an intrinsic returns, from ``emit(context, builder, *values)``."""
    return signature, lambda context, builder, _, values: emit(context, builder, *values)


def _pick(builder: Any, value: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.VectorType(_INDEX, len(lanes))(lanes))


def _spread(context: Any, builder: Any, value: Any, kind: Any, vector: _Vector) -> Any:
    """A scalar in every lane. A vector stays as it is."""
    if kind == vector:
        return value
    lane = context.cast(builder, value, kind, vector.lane)
    first = builder.insert_element(_llvm_type(vector)(None), lane, _INDEX(0))
    return _pick(builder, first, [0] * vector.count)


def _common(left: Any, right: Any) -> _Vector | None:
    """The type of two operands, if they are like vectors, or a vector and a scalar."""
    for vector, other in (left, right), (right, left):
        if isinstance(vector, _Vector) and (other == vector or isinstance(other, types.Number)):
            return vector
    return None


def _address(context: Any, builder: Any, kind: Any, array: Any, start: Any, vector: _Vector) -> Any:
    if kind.layout != "C":
        raise TypeError("vectors need a C-contiguous array")
    fields = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        for index in start, builder.add(start, start.type(vector.count - 1)):
            cgutils.do_boundscheck(context, builder, index, fields.nitems)
    return builder.bitcast(builder.gep(fields.data, [start]), _llvm_type(vector).as_pointer())


@_intrinsic
def load(_: Any, array: Any, start: Any, count: Any) -> Any:
    """The vector ``array.flat[start : start + count]``. `start` is not negative."""
    vector = _Vector(array.dtype, count.literal_value)

    def emit(context: Any, builder: Any, source: Any, index: Any, _: Any) -> Any:
        return builder.load(_address(context, builder, array, source, index, vector), align=1)

    return _step(vector(array, types.intp, count), emit)


def _addresses(context: Any, builder: Any, kind: Any, offsets: _Vector, *values: Any) -> list[Any]:
    """Where each lane of a `gather` or a `scatter` lies."""
    array, start, steps = values
    addresses = []
    for lane in map(_INDEX, range(offsets.count)):
        step = context.cast(builder, builder.extract_element(steps, lane), offsets.lane, types.intp)
        place = builder.add(start, step)
        address = _address(context, builder, kind, array, place, _Vector(kind.dtype, 1))
        addresses.append(builder.bitcast(address, address.type.pointee.element.as_pointer()))
    return addresses


def _assemble(builder: Any, vector: _Vector, scalars: list[Any]) -> Any:
    result = _llvm_type(vector)(None)
    for lane, scalar in enumerate(scalars):
        result = builder.insert_element(result, scalar, _INDEX(lane))
    return result


@_intrinsic
def gather(_: Any, array: Any, start: Any, offsets: Any) -> Any:
    """The vector ``array.flat[start + offsets]``, for a vector of integer offsets."""
    vector = _Vector(array.dtype, offsets.count)

    def emit(context: Any, builder: Any, *values: Any) -> Any:
        addresses = _addresses(context, builder, array, offsets, *values)
        return _assemble(builder, vector, [builder.load(at, align=1) for at in addresses])

    return _step(vector(array, types.intp, offsets), emit)


@_intrinsic
def scatter(_: Any, array: Any, start: Any, offsets: Any, vector: Any) -> Any:
    """``array.flat[start + offsets] = vector``. Of lanes with the same offset, the last stays."""

    def emit(context: Any, builder: Any, *values: Any) -> None:
        for lane, at in enumerate(_addresses(context, builder, array, offsets, *values[:3])):
            builder.store(builder.extract_element(values[3], _INDEX(lane)), at, align=1)

    fits = array.mutable and vector == _Vector(array.dtype, offsets.count)
    return _step(types.void(array, types.intp, offsets, vector), emit) if fits else None


@_intrinsic
def store(_: Any, array: Any, start: Any, vector: Any) -> Any:
    """Write a vector of the array's type from ``array.flat[start]`` on."""

    def emit(context: Any, builder: Any, target: Any, index: Any, value: Any) -> None:
        builder.store(value, _address(context, builder, array, target, index, vector), align=1)

    fits = array.mutable and array.dtype == vector.lane
    return _step(types.void(array, types.intp, vector), emit) if fits else None


@_intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start fetching ``array.flat[index]`` into the cache. Any index is safe: nothing is read."""

    def emit(context: Any, builder: Any, source: Any, at: Any) -> None:
        data = context.make_array(array)(context, builder, source).data
        address = builder.bitcast(builder.gep(data, [at]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, _INDEX(0), _INDEX(3), _INDEX(1)])  # to read, keep, as data

    return _step(types.void(array, types.intp), emit)


@_intrinsic
def broadcast(_: Any, scalar: Any, count: Any) -> Any:
    """`count` lanes of a scalar's value and type, as in ``broadcast(np.float32(0), 8)``."""
    vector = _Vector(types.unliteral(scalar), count.literal_value)

    def emit(context: Any, builder: Any, value: Any, _: Any) -> Any:
        return _spread(context, builder, value, scalar, vector)

    return _step(vector(scalar, count), emit)


@_intrinsic
def lanes_like(_: Any, example: Any, scalars: Any) -> Any:
    """A tuple of numbers, one for each lane, as a vector of the same type as `example`."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        pairs = zip(cgutils.unpack_tuple(builder, values), scalars, strict=True)
        return _assemble(builder, example, [context.cast(builder, *p, example.lane) for p in pairs])

    return _step(example(example, scalars), emit) if len(scalars) == example.count else None


@_intrinsic
def convert(_: Any, vector: Any, dtype: Any) -> Any:
    """Like ``astype``. A float must fit the integer type, and is rounded towards zero."""
    old, new = vector.lane, dtype.instance_type
    result = _Vector(new, vector.count)
    grows = old == types.boolean or new.bitwidth > old.bitwidth
    if old in types.real_domain and new in types.real_domain:
        name = "fpext" if grows else "fptrunc"
    elif old in types.real_domain:
        name = "fptosi" if new.signed else "fptoui"
    elif new in types.real_domain:
        name = "sitofp" if old in types.signed_domain else "uitofp"
    else:
        name = ("sext" if old in types.signed_domain else "zext") if grows else "trunc"

    def emit(_: Any, builder: Any, value: Any, __: Any) -> Any:
        return getattr(builder, name)(value, _llvm_type(result))

    return _step(result(vector, dtype), emit)


@_intrinsic
def reinterpret(_: Any, vector: Any, dtype: Any) -> Any:
    """The same bits as lanes of another type of the same size."""
    result = _Vector(dtype.instance_type, vector.count)

    def emit(_: Any, builder: Any, value: Any, __: Any) -> Any:
        return builder.bitcast(value, _llvm_type(result))

    return _step(result(vector, dtype), emit)


def _apply(builder: Any, symbol: str, vector: _Vector, left: Any, right: Any) -> Any:
    """One instruction on two vectors, or a comparison and a choice for "min" and "max"."""
    real, signed = vector.lane in types.real_domain, vector.lane in types.signed_domain
    if symbol in ("min", "max"):
        wins = _apply(builder, "<" if symbol == "min" else ">", vector, left, right)
        return builder.select(wins, left, right)
    if symbol in _COMPARISONS:
        integers = builder.icmp_signed if signed else builder.icmp_unsigned
        return (builder.fcmp_ordered if real else integers)(symbol, left, right)
    if symbol == "shr":
        symbol = "ashr" if signed else "lshr"
    return getattr(builder, "f" + symbol if real else symbol)(left, right)


def _binary(symbol: str, left: Any, right: Any) -> Any:
    vector = _common(left, right)
    if vector is None:
        return None

    def emit(context: Any, builder: Any, first: Any, second: Any) -> Any:
        first = _spread(context, builder, first, left, vector)
        second = _spread(context, builder, second, right, vector)
        return _apply(builder, symbol, vector, first, second)

    result = _Vector(types.boolean, vector.count) if symbol in _COMPARISONS else vector
    return _step(result(left, right), emit)


@_intrinsic
def minimum(_: Any, left: Any, right: Any) -> Any:
    return _binary("min", left, right)


@_intrinsic
def maximum(_: Any, left: Any, right: Any) -> Any:
    return _binary("max", left, right)


@_intrinsic
def absolute(_: Any, vector: Any) -> Any:
    def emit(_: Any, builder: Any, value: Any) -> Any:
        if vector.lane in types.real_domain:
            return _call(builder, "fabs", vector, value)
        negated = builder.sub(value.type(None), value)
        return _apply(builder, "max", vector, value, negated)

    return _step(vector(vector), emit)


@_intrinsic
def square_root(_: Any, vector: Any) -> Any:
    return _step(vector(vector), lambda _, builder, value: _call(builder, "sqrt", vector, value))


def _call(builder: Any, name: str, vector: _Vector, value: Any) -> Any:
    name = f"llvm.{name}.v{vector.count}f{vector.lane.bitwidth}"
    kind = ir.FunctionType(value.type, [value.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [value])


@_intrinsic
def select(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Like ``np.where``, for the result of a comparison. One of the two may be a scalar."""
    vector = _common(chosen, otherwise)
    if vector is None:
        return None

    def emit(context: Any, builder: Any, truth: Any, first: Any, second: Any) -> Any:
        first = _spread(context, builder, first, chosen, vector)
        return builder.select(truth, first, _spread(context, builder, second, otherwise, vector))

    return _step(vector(mask, chosen, otherwise), emit)


@_intrinsic
def count_true(_: Any, mask: Any) -> Any:
    """In how many lanes, of at most 64, a comparison holds."""

    def emit(_: Any, builder: Any, value: Any) -> Any:
        bits = builder.bitcast(value, ir.IntType(mask.count))
        return builder.ctpop(builder.zext(bits, ir.IntType(64)))

    return _step(types.int64(mask), emit)


@_intrinsic
def bit_mask(_: Any, mask: Any) -> Any:
    """A number whose bit i says whether a comparison holds in lane i, of at most 32."""

    def emit(_: Any, builder: Any, value: Any) -> Any:
        if sys.byteorder == "big":
            value = _pick(builder, value, list(range(mask.count))[::-1])
        return builder.zext(builder.bitcast(value, ir.IntType(mask.count)), ir.IntType(64))

    return _step(types.int64(mask), emit)


@_intrinsic
def count_ones(_: Any, bits: Any) -> Any:
    """How many bits of an int64, such as a `bit_mask`, are set."""
    return _step(types.int64(types.int64), lambda _, builder, value: builder.ctpop(value))


@_intrinsic
def first_one(_: Any, bits: Any) -> Any:
    """The number of the lowest bit of an int64 that is set, or 64 if none is."""
    defined = cgutils.false_bit
    return _step(types.int64(types.int64), lambda _, builder, value: builder.cttz(value, defined))


def _fold(symbol: str, vector: _Vector) -> Any:
    def emit(_: Any, builder: Any, value: Any) -> Any:
        while half := value.type.count // 2:
            lower = _pick(builder, value, list(range(half)))
            upper = _pick(builder, value, list(range(half, 2 * half)))
            value = _apply(builder, symbol, vector, lower, upper)
        return builder.extract_element(value, _INDEX(0))

    return _step(vector.lane(vector), emit)


@_intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum, in the lanes' type: the upper half is added to the lower until one lane is left."""
    return _fold("add", vector)


@_intrinsic
def highest(_: Any, vector: Any) -> Any:
    return _fold("max", vector)


@_intrinsic
def running_sums(_: Any, vector: Any) -> Any:
    """Like ``np.cumsum``, for integer lanes."""

    def emit(_: Any, builder: Any, sums: Any) -> Any:
        for power in range(vector.count.bit_length() - 1):
            # The lane after the last is the first of the zeros.
            lanes = [vector.count] * (1 << power) + list(range(vector.count - (1 << power)))
            order = ir.VectorType(_INDEX, vector.count)(lanes)
            sums = builder.add(sums, builder.shuffle_vector(sums, sums.type(None), order))
        return sums

    return _step(vector(vector), emit)


def _define_operator(function: Any, symbol: str) -> None:
    def result(left: Any, right: Any) -> Any:
        step = _binary(symbol, left, right)
        return step and step[0]

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _binary(symbol, *signature.args)[1](context, builder, signature, values)

    extending.type_callable(function)(lambda _: result)
    for operands in (_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector):
        extending.lower_builtin(function, *operands)(lower)


def _lane_type(vector: Any, index: Any) -> Any:
    return vector.lane if isinstance(vector, _Vector) and isinstance(index, types.Integer) else None


_COMPARISONS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}
_ARITHMETIC = {
    **{name: name for name in ("add", "sub", "mul", "and_", "or_", "xor")},
    "div": "truediv",
    "shl": "lshift",
    "shr": "rshift",
}
for _symbol, _name in (_COMPARISONS | _ARITHMETIC).items():
    _define_operator(getattr(operator, _name), _symbol)
for _symbol, _name in _ARITHMETIC.items():
    _define_operator(getattr(operator, "i" + _name.rstrip("_")), _symbol)
extending.type_callable(operator.getitem)(lambda _: _lane_type)
extending.lower_builtin(operator.getitem, _Vector, types.Integer)(
    lambda _, builder, __, values: builder.extract_element(*values)
)
