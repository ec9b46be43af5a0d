"""Operations that combine the lanes of one vector."""

import sys
from typing import Any

from llvmlite import ir
from numba import types

from lic_formats.toolkit.lanes._lanewise import apply
from lic_formats.toolkit.lanes._vector import INDEX, Vector, intrinsic, pick, typed


@intrinsic
def count_true(_: Any, mask: Any) -> Any:
    """In how many lanes, of at most 64, a comparison holds."""

    def emit(_: Any, builder: Any, value: Any) -> Any:
        bits = builder.bitcast(value, ir.IntType(mask.count))
        return builder.ctpop(builder.zext(bits, ir.IntType(64)))

    return typed(types.int64(mask), emit)


@intrinsic
def bit_mask(_: Any, mask: Any) -> Any:
    """A number whose bit i says whether a comparison holds in lane i, of at most 32."""

    def emit(_: Any, builder: Any, value: Any) -> Any:
        if sys.byteorder == "big":
            value = pick(builder, value, list(range(mask.count))[::-1])
        return builder.zext(builder.bitcast(value, ir.IntType(mask.count)), ir.IntType(64))

    return typed(types.int64(mask), emit)


@intrinsic
def count_ones(_: Any, bits: Any) -> Any:
    """How many bits of an int64, such as a `bit_mask`, are set."""
    return typed(types.int64(types.int64), lambda _, builder, value: builder.ctpop(value))


@intrinsic
def first_one(_: Any, bits: Any) -> Any:
    """The number of the lowest bit of an int64 that is set, or 64 if none is."""
    defined = ir.IntType(1)(0)
    return typed(types.int64(types.int64), lambda _, builder, value: builder.cttz(value, defined))


@intrinsic
def last_one(_: Any, bits: Any) -> Any:
    """The number of the highest bit of an int64 that is set, or -1 if none is."""

    def emit(_: Any, builder: Any, value: Any) -> Any:
        return builder.sub(value.type(63), builder.ctlz(value, ir.IntType(1)(0)))

    return typed(types.int64(types.int64), emit)


def _fold(symbol: str, vector: Vector) -> Any:
    def emit(_: Any, builder: Any, value: Any) -> Any:
        while half := value.type.count // 2:
            lower = pick(builder, value, list(range(half)))
            upper = pick(builder, value, list(range(half, 2 * half)))
            value = apply(builder, symbol, vector, lower, upper)
        return builder.extract_element(value, INDEX(0))

    return typed(vector.lane(vector), emit)


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum, in the lanes' type: the upper half is added to the lower until one lane is left."""
    return _fold("add", vector)


@intrinsic
def highest(_: Any, vector: Any) -> Any:
    return _fold("max", vector)


@intrinsic
def running_sums(_: Any, vector: Any) -> Any:
    """Like ``np.cumsum``, for integer lanes."""

    def emit(_: Any, builder: Any, sums: Any) -> Any:
        for power in range(vector.count.bit_length() - 1):
            # The lane after the last is the first of the zeros.
            lanes = [vector.count] * (1 << power) + list(range(vector.count - (1 << power)))
            order = ir.VectorType(INDEX, vector.count)(lanes)
            sums = builder.add(sums, builder.shuffle_vector(sums, sums.type(None), order))
        return sums

    return typed(vector(vector), emit)
