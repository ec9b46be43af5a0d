"""Operations that treat each lane by itself, operators among them."""

import operator
from typing import Any

from numba import extending, types

from lic_formats.toolkit.lanes._vector import (
    Vector,
    assemble,
    call,
    common,
    intrinsic,
    llvm_type,
    pick,
    spread,
    typed,
)


@intrinsic
def broadcast(_: Any, scalar: Any, count: Any) -> Any:
    """`count` lanes of a scalar's value and type, as in ``broadcast(np.float32(0), 8)``."""
    vector = Vector(types.unliteral(scalar), count.literal_value)

    def emit(context: Any, builder: Any, value: Any, _: Any) -> Any:
        return spread(context, builder, value, scalar, vector)

    return typed(vector(scalar, count), emit)


@intrinsic
def lanes_like(_: Any, example: Any, scalars: Any) -> Any:
    """A tuple of numbers, one for each lane, as a vector of the same type as `example`."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        pairs = [(builder.extract_value(values, k), kind) for k, kind in enumerate(scalars)]
        return assemble(builder, example, [context.cast(builder, *p, example.lane) for p in pairs])

    return typed(example(example, scalars), emit) if len(scalars) == example.count else None


@intrinsic
def convert(_: Any, vector: Any, dtype: Any) -> Any:
    """Like ``astype``. A float must fit the integer type, and is rounded towards zero."""
    old, new = vector.lane, dtype.instance_type
    result = Vector(new, vector.count)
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
        return getattr(builder, name)(value, llvm_type(result))

    return typed(result(vector, dtype), emit)


@intrinsic
def reinterpret(_: Any, vector: Any, dtype: Any) -> Any:
    """Like ``view``: the same bytes as lanes of another type."""
    lane = dtype.instance_type
    result = Vector(lane, vector.count * vector.lane.bitwidth // lane.bitwidth)

    def emit(_: Any, builder: Any, value: Any, __: Any) -> Any:
        return builder.bitcast(value, llvm_type(result))

    return typed(result(vector, dtype), emit)


def apply(builder: Any, symbol: str, vector: Vector, left: Any, right: Any) -> Any:
    """One instruction on two vectors, or a comparison and a choice for "min" and "max"."""
    real, signed = vector.lane in types.real_domain, vector.lane in types.signed_domain
    if symbol in ("min", "max"):
        wins = apply(builder, "<" if symbol == "min" else ">", vector, left, right)
        return builder.select(wins, left, right)
    if symbol in _COMPARISONS:
        integers = builder.icmp_signed if signed else builder.icmp_unsigned
        return (builder.fcmp_ordered if real else integers)(symbol, left, right)
    if symbol == "shr":
        symbol = "ashr" if signed else "lshr"
    return getattr(builder, "f" + symbol if real else symbol)(left, right)


def _binary(symbol: str, left: Any, right: Any) -> Any:
    vector = common(left, right)
    if vector is None:
        return None

    def emit(context: Any, builder: Any, first: Any, second: Any) -> Any:
        first = spread(context, builder, first, left, vector)
        second = spread(context, builder, second, right, vector)
        return apply(builder, symbol, vector, first, second)

    result = Vector(types.boolean, vector.count) if symbol in _COMPARISONS else vector
    return typed(result(left, right), emit)


@intrinsic
def minimum(_: Any, left: Any, right: Any) -> Any:
    return _binary("min", left, right)


@intrinsic
def maximum(_: Any, left: Any, right: Any) -> Any:
    return _binary("max", left, right)


@intrinsic
def absolute(_: Any, vector: Any) -> Any:
    def emit(_: Any, builder: Any, value: Any) -> Any:
        if vector.lane in types.real_domain:
            return _call(builder, "fabs", vector, value)
        negated = builder.sub(value.type(None), value)
        return apply(builder, "max", vector, value, negated)

    return typed(vector(vector), emit)


@intrinsic
def square_root(_: Any, vector: Any) -> Any:
    return typed(vector(vector), lambda _, builder, value: _call(builder, "sqrt", vector, value))


def _call(builder: Any, name: str, vector: Vector, value: Any) -> Any:
    name = f"llvm.{name}.v{vector.count}f{vector.lane.bitwidth}"
    return call(builder, name, value.type, value)


@intrinsic
def select(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Like ``np.where``, for the result of a comparison. One of the two may be a scalar."""
    vector = common(chosen, otherwise)
    if vector is None:
        return None

    def emit(context: Any, builder: Any, truth: Any, first: Any, second: Any) -> Any:
        first = spread(context, builder, first, chosen, vector)
        return builder.select(truth, first, spread(context, builder, second, otherwise, vector))

    return typed(vector(mask, chosen, otherwise), emit)


@intrinsic
def multiply_halves(_: Any, left: Any, right: Any) -> Any:
    """Read each int32 lane as two int16, and return low * low + high * high."""
    vector = common(left, right)
    if vector is None or vector.lane != types.int32:
        return None
    count = 2 * vector.count

    def emit(context: Any, builder: Any, first: Any, second: Any) -> Any:
        def halves(value: Any, kind: Any) -> Any:
            whole = spread(context, builder, value, kind, vector)
            narrow = builder.bitcast(whole, llvm_type(Vector(types.int16, count)))
            return builder.sext(narrow, llvm_type(Vector(types.int32, count)))

        products = builder.mul(halves(first, left), halves(second, right))
        return builder.add(*(pick(builder, products, list(range(k, count, 2))) for k in (0, 1)))

    return typed(vector(left, right), emit)


def _define_operator(function: Any, symbol: str) -> None:
    def result(left: Any, right: Any) -> Any:
        step = _binary(symbol, left, right)
        return step and step[0]

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _binary(symbol, *signature.args)[1](context, builder, signature, values)

    extending.type_callable(function)(lambda _: result)
    for operands in (Vector, Vector), (Vector, types.Number), (types.Number, Vector):
        extending.lower_builtin(function, *operands)(lower)


def _lane_type(vector: Any, index: Any) -> Any:
    return vector.lane if isinstance(vector, Vector) and isinstance(index, types.Integer) else None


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
extending.lower_builtin(operator.getitem, Vector, types.Integer)(
    lambda _, builder, __, values: builder.extract_element(*values)
)
