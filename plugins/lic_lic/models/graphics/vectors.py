"""Steps on vectors of eight lanes that table look-ups need, beyond those of the toolkit."""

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
    """``array[indices]``, for an int32 array and int32 lanes that are not negative."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        addresses = _addresses(context, builder, array, *values)
        return _assemble(builder, [builder.load(address) for address in addresses])

    return (indices(array, indices), emit) if array.dtype == indices.lane else None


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
def count_ones(_: Any, number: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, values: builder.ctpop(values[0])


@_intrinsic
def bit_length(_: Any, number: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return builder.sub(values[0].type(64), builder.ctlz(values[0], cgutils.false_bit))

    return types.int64(types.int64), emit


@helper
def lane_numbers() -> Lanes:
    return load(_LANE_NUMBERS, 0, LANES)


@helper
def scrambled(keys: Lanes) -> Lanes:
    """A hash of each int32 lane. Different lanes give different hashes."""
    keys = (keys ^ ((keys >> 15) & 0x1FFFF)) * _SCRAMBLER
    return keys ^ ((keys >> 14) & 0x3FFFF)


@helper
def joined(keys: Lanes, more: Lanes | Int) -> Lanes:
    """A hash of a hash and of one more thing."""
    return scrambled(keys * _SCRAMBLER + more)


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
