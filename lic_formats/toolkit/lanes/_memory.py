"""Vectors to and from arrays."""

from typing import Any

from llvmlite import ir
from numba import types

from lic_formats.toolkit.lanes._vector import (
    INDEX,
    Vector,
    assemble,
    call,
    intrinsic,
    llvm_type,
    typed,
)


def _address(context: Any, builder: Any, kind: Any, array: Any, start: Any, vector: Vector) -> Any:
    if kind.layout != "C":
        raise TypeError("vectors need a C-contiguous array")
    fields = context.make_array(kind)(context, builder, array)
    if getattr(context, "enable_boundscheck", False):
        for index in start, builder.add(start, start.type(vector.count - 1)):
            with builder.if_then(builder.icmp_unsigned(">=", index, fields.nitems), likely=False):
                context.call_conv.return_user_exc(builder, IndexError, ("index is out of bounds",))
    return builder.bitcast(builder.gep(fields.data, [start]), llvm_type(vector).as_pointer())


@intrinsic
def load(_: Any, array: Any, start: Any, count: Any) -> Any:
    """The vector ``array.flat[start : start + count]``. `start` is not negative."""
    vector = Vector(array.dtype, count.literal_value)

    def emit(context: Any, builder: Any, source: Any, index: Any, _: Any) -> Any:
        return builder.load(_address(context, builder, array, source, index, vector), align=1)

    return typed(vector(array, types.intp, count), emit)


def _addresses(context: Any, builder: Any, kind: Any, offsets: Vector, *values: Any) -> list[Any]:
    """Where each lane of a `gather` or a `scatter` lies."""
    array, start, steps = values
    addresses = []
    for lane in map(INDEX, range(offsets.count)):
        step = context.cast(builder, builder.extract_element(steps, lane), offsets.lane, types.intp)
        place = builder.add(start, step)
        address = _address(context, builder, kind, array, place, Vector(kind.dtype, 1))
        addresses.append(builder.bitcast(address, address.type.pointee.element.as_pointer()))
    return addresses


@intrinsic
def gather(_: Any, array: Any, start: Any, offsets: Any) -> Any:
    """The vector ``array.flat[start + offsets]``, for a vector of integer offsets."""
    vector = Vector(array.dtype, offsets.count)

    def emit(context: Any, builder: Any, *values: Any) -> Any:
        addresses = _addresses(context, builder, array, offsets, *values)
        return assemble(builder, vector, [builder.load(at, align=1) for at in addresses])

    return typed(vector(array, types.intp, offsets), emit)


@intrinsic
def scatter(_: Any, array: Any, start: Any, offsets: Any, vector: Any) -> Any:
    """``array.flat[start + offsets] = vector``. Of lanes with the same offset, the last stays."""

    def emit(context: Any, builder: Any, *values: Any) -> None:
        for lane, at in enumerate(_addresses(context, builder, array, offsets, *values[:3])):
            builder.store(builder.extract_element(values[3], INDEX(lane)), at, align=1)

    fits = array.mutable and vector == Vector(array.dtype, offsets.count)
    return typed(types.void(array, types.intp, offsets, vector), emit) if fits else None


@intrinsic
def store(_: Any, array: Any, start: Any, vector: Any) -> Any:
    """Write a vector of the array's type from ``array.flat[start]`` on."""

    def emit(context: Any, builder: Any, target: Any, index: Any, value: Any) -> None:
        builder.store(value, _address(context, builder, array, target, index, vector), align=1)

    fits = array.mutable and array.dtype == vector.lane
    return typed(types.void(array, types.intp, vector), emit) if fits else None


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start fetching ``array.flat[index]`` into the cache. Any index is safe: nothing is read."""

    def emit(context: Any, builder: Any, source: Any, at: Any) -> None:
        data = context.make_array(array)(context, builder, source).data
        address = builder.bitcast(builder.gep(data, [at]), ir.IntType(8).as_pointer())
        hints = INDEX(0), INDEX(3), INDEX(1)  # to read, keep, as data
        call(builder, "llvm.prefetch.p0", ir.VoidType(), address, *hints)

    return typed(types.void(array, types.intp), emit)
