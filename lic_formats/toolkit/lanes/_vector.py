"""The vector type, and what the operations on it are built from.

The kernels' fallback needs these too, so they import nothing of numba but `types` and `extending`.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types

intrinsic: Callable[[Any], Callable[..., Any]] = extending.intrinsic(prefer_literal=True)
INDEX = ir.IntType(32)


class Vector(types.Type):  # type: ignore[misc]
    def __init__(self, lane: Any, count: int) -> None:
        self.lane, self.count = lane, count
        super().__init__(f"{lane}x{count}")


def llvm_type(vector: Vector) -> Any:
    if vector.lane in types.real_domain:
        lane = ir.FloatType() if vector.lane == types.float32 else ir.DoubleType()
    else:
        lane = ir.IntType(1 if vector.lane == types.boolean else vector.lane.bitwidth)
    return ir.VectorType(lane, vector.count)


class _VectorModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, llvm_type(vector))


extending.register_model(Vector)(_VectorModel)


def typed(signature: Any, emit: Callable[..., Any]) -> Any:
    """What an intrinsic returns, from ``emit(context, builder, *values)``."""
    return signature, lambda context, builder, _, values: emit(context, builder, *values)


def call(builder: Any, name: str, returns: Any, *values: Any) -> Any:
    """Call one of LLVM's own functions."""
    kind = ir.FunctionType(returns, [it.type for it in values])
    function = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
    return builder.call(function, values)


def pick(builder: Any, value: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(value, value, ir.VectorType(INDEX, len(lanes))(lanes))


def spread(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    """A scalar in every lane. A vector stays as it is."""
    if kind == vector:
        return value
    lane = context.cast(builder, value, kind, vector.lane)
    first = builder.insert_element(llvm_type(vector)(None), lane, INDEX(0))
    return pick(builder, first, [0] * vector.count)


def common(left: Any, right: Any) -> Vector | None:
    """The type of two operands, if they are like vectors, or a vector and a scalar."""
    for vector, other in (left, right), (right, left):
        if isinstance(vector, Vector) and (other == vector or isinstance(other, types.Number)):
            return vector
    return None


def assemble(builder: Any, vector: Vector, scalars: list[Any]) -> Any:
    result = llvm_type(vector)(None)
    for lane, scalar in enumerate(scalars):
        result = builder.insert_element(result, scalar, INDEX(lane))
    return result
