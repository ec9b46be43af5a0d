"""Operations that move lanes to other places."""

from typing import Any

from llvmlite import ir

from lic_formats.toolkit.lanes._vector import INDEX, Vector, assemble, intrinsic, pick, typed


def _merged(left: Vector, right: Vector, order: list[int]) -> Any:
    def emit(_: Any, builder: Any, first: Any, second: Any) -> Any:
        return builder.shuffle_vector(first, second, ir.VectorType(INDEX, len(order))(order))

    return typed(Vector(left.lane, len(order))(left, right), emit) if left == right else None


@intrinsic
def concatenate(_: Any, left: Any, right: Any) -> Any:
    """The lanes of one vector, and then those of another of the same type."""
    return _merged(left, right, list(range(2 * left.count)))


@intrinsic
def interleave(_: Any, left: Any, right: Any) -> Any:
    """The lanes of two vectors of the same type in turn: left[0], right[0], left[1] and so on."""
    return _merged(left, right, [k // 2 + k % 2 * left.count for k in range(2 * left.count)])


def _half(vector: Vector, start: int) -> Any:
    lanes = list(range(start, start + vector.count // 2))
    half = Vector(vector.lane, len(lanes))
    return typed(half(vector), lambda _, builder, value: pick(builder, value, lanes))


@intrinsic
def first_half(_: Any, vector: Any) -> Any:
    return _half(vector, 0)


@intrinsic
def second_half(_: Any, vector: Any) -> Any:
    return _half(vector, vector.count // 2)


@intrinsic
def permute(_: Any, vector: Any, indices: Any) -> Any:
    """The lanes ``vector[indices % len(vector)]``. For eight int32, AVX2 takes one instruction."""

    def emit(_: Any, builder: Any, value: Any, places: Any) -> Any:
        places = builder.and_(places, places.type([vector.count - 1] * indices.count))
        lanes = [builder.extract_element(places, INDEX(lane)) for lane in range(indices.count)]
        return assemble(builder, result, [builder.extract_element(value, at) for at in lanes])

    result = Vector(vector.lane, indices.count)
    return typed(result(vector, indices), emit)
