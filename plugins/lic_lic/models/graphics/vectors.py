"""Steps on vectors and bit masks, beyond those of the toolkit. Most take eight lanes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from lic_formats.toolkit.jit import Int, helper
from lic_formats.toolkit.lanes import Lanes, convert, load, reinterpret

LANES = 8

_intrinsic: Callable[[Any], Callable[..., Any]] = extending.intrinsic
_LANE_INDEX = ir.IntType(32)
_LANE_NUMBERS = np.arange(LANES, dtype=np.int32)
_MANTISSA_BITS = 23
_BITS_OF_ONE = 127 << _MANTISSA_BITS
_SCRAMBLER = 0x2C1B3C6D


def _addresses(context: Any, builder: Any, kind: Any, array: Any, indices: Any) -> list[Any]:
    fields = context.make_array(kind)(context, builder, array)
    addresses = []
    for lane in range(LANES):
        index = builder.zext(builder.extract_element(indices, _LANE_INDEX(lane)), ir.IntType(64))
        if context.enable_boundscheck:
            cgutils.do_boundscheck(context, builder, index, fields.nitems)
        addresses.append(builder.gep(fields.data, [index]))
    return addresses


def _assemble(builder: Any, scalars: list[Any]) -> Any:
    vector = ir.VectorType(scalars[0].type, LANES)(None)
    for lane, scalar in enumerate(scalars):
        vector = builder.insert_element(vector, scalar, _LANE_INDEX(lane))
    return vector


@_intrinsic
def gather(_: Any, array: Any, indices: Any) -> Any:
    """``array[indices]``, for int32 indices that are not negative."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        addresses = _addresses(context, builder, array, *values)
        return _assemble(builder, [builder.load(address) for address in addresses])

    return type(indices)(array.dtype, LANES)(array, indices), emit


@_intrinsic
def scatter(_: Any, array: Any, indices: Any, vector: Any) -> Any:
    """``array[indices] = vector``. Of lanes with the same index, the last one stays."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        for lane, address in enumerate(_addresses(context, builder, array, *values[:2])):
            builder.store(builder.extract_element(values[2], _LANE_INDEX(lane)), address)

    return (types.void(array, indices, vector), emit) if array.dtype == vector.lane else None


@_intrinsic
def lanes_like(_: Any, example: Any, scalars: Any) -> Any:
    """A tuple of eight numbers as a vector of the same type as `example`."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        pairs = zip(cgutils.unpack_tuple(builder, values[1]), scalars, strict=True)
        return _assemble(builder, [context.cast(builder, *pair, example.lane) for pair in pairs])

    return example(example, scalars), emit


@_intrinsic
def bit_mask(_: Any, comparison: Any) -> Any:
    """A number whose bit i says whether a comparison holds in lane i."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(LANES)), ir.IntType(64))

    return types.int64(comparison), emit


@_intrinsic
def running_sums(_: Any, vector: Any) -> Any:
    """Like ``np.cumsum``, for integer lanes."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        sums, count = values[0], vector.count
        for power in range(count.bit_length() - 1):
            lanes = [max(lane - (1 << power), -1) % (count + 1) for lane in range(count)]
            order = ir.VectorType(_LANE_INDEX, count)(lanes)
            sums = builder.add(sums, builder.shuffle_vector(sums, sums.type(None), order))
        return sums

    return vector(vector), emit


@_intrinsic
def highest(_: Any, vector: Any) -> Any:
    """The largest of some float lanes."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        lanes = values[0]
        while half := lanes.type.count // 2:
            order = ir.VectorType(_LANE_INDEX, half)
            lower = builder.shuffle_vector(lanes, lanes, order(list(range(half))))
            upper = builder.shuffle_vector(lanes, lanes, order(list(range(half, 2 * half))))
            lanes = builder.select(builder.fcmp_ordered(">", lower, upper), lower, upper)
        return builder.extract_element(lanes, _LANE_INDEX(0))

    return vector.lane(vector), emit


@_intrinsic
def count_ones(_: Any, number: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, values: builder.ctpop(values[0])


@_intrinsic
def bit_length(_: Any, number: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.sub(values[0].type(64), builder.ctlz(values[0], cgutils.false_bit))

    return types.int64(types.int64), emit


@helper
def first_one(mask: Int) -> Int:
    """The number of the lowest bit that is set."""
    return bit_length(mask & -mask) - 1


@helper
def lane_numbers() -> Lanes:
    return load(_LANE_NUMBERS, 0, LANES)


@helper
def joined(keys: Lanes, more: Lanes | Int) -> Lanes:
    """A hash of two int32 things in each lane."""
    keys = keys * _SCRAMBLER + more
    keys = (keys ^ ((keys >> 15) & 0x1FFFF)) * _SCRAMBLER
    return keys ^ ((keys >> 14) & 0x3FFFF)


@helper
def rough_log2(values: Lanes) -> Lanes:
    """The logarithm of positive float32 lanes: exact at powers of two and straight in between."""
    return convert(reinterpret(values, np.int32) - _BITS_OF_ONE, np.float32) * 2.0**-_MANTISSA_BITS


@helper
def rough_exp2(values: Lanes) -> Lanes:
    """The inverse of `rough_log2`, for lanes from -126 to 127."""
    return reinterpret(convert(values * 2.0**_MANTISSA_BITS, np.int32) + _BITS_OF_ONE, np.float32)


@helper
def half_octaves(values: Lanes) -> Lanes:
    """Two steps for each doubling of float32 lanes, from 0 at the value 1."""
    return (reinterpret(values, np.int32) - _BITS_OF_ONE) >> (_MANTISSA_BITS - 1)
