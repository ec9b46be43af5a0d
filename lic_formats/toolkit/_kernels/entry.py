"""The function by which Python enters a compiled kernel: ``void *lic_kernel(table, arguments)``.

It sets the floating-point state, and puts the caller's back. With a table it is a built-in function
of the tuple of arguments, which `boxing` writes. Without one it needs no GIL, and takes the row of
words that `arguments` makes. It then overwrites the first words with the result and returns 0, or
with the address and the length of a pickled exception and returns 1.
"""

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.np.arrayobj import populate_array

from lic_formats.toolkit._kernels import float_control
from lic_formats.toolkit._kernels.arguments import MOST_RESULTS, UnpassableError
from lic_formats.toolkit._kernels.boxing import DirectCallBuilder
from lic_formats.toolkit._kernels.linking import ENTRY

_WORD, _STATUS = ir.IntType(64), ir.IntType(32)
#: The start of numpy's PyArrayObject after its object header: data, ndim, shape, strides.
_ARRAY_FIELDS = ir.LiteralStructType(
    [cgutils.voidptr_t, _STATUS, cgutils.intp_t.as_pointer(), cgutils.intp_t.as_pointer()]
)


def result_layout(kind: Any) -> str:
    """A result's type as `struct` spells it, in parentheses if it is a tuple."""
    if kind == types.none:
        return ""
    if isinstance(kind, types.UniTuple | types.Tuple) and len(kind) <= MOST_RESULTS:
        return f"({''.join(_widest(part)[0] for part in kind)})"
    return _widest(kind)[0]


def entry_module(compiled: Any) -> Any:
    module = compiled.target_context.create_module(ENTRY)
    either_call = _either_call(module, _run(module, compiled), compiled.fndesc)
    enter = ir.Function(module, ir.FunctionType(_WORD, []), float_control.ENTER)
    leave = ir.Function(module, ir.FunctionType(ir.VoidType(), [_WORD]), float_control.LEAVE)

    pointer = cgutils.voidptr_t
    function, builder = _new_function(module, ENTRY, pointer, pointer, pointer)
    state = builder.call(enter, [])
    addresses = [builder.ptrtoint(it, _WORD) for it in function.args]
    result = builder.call(either_call, [*addresses, state])
    builder.call(leave, [state])
    builder.ret(builder.inttoptr(result, pointer))
    return module


def _new_function(module: Any, name: str, returns: Any, *takes: Any) -> tuple[Any, Any]:
    """Never inlined: LLVM would move arithmetic past the instructions that set its state."""
    function = ir.Function(module, ir.FunctionType(returns, takes), name)
    function.attributes.add("noinline")
    function.attributes.add("nounwind")
    return function, ir.IRBuilder(function.append_basic_block())


def _either_call(module: Any, run: Any, described: Any) -> Any:
    function, builder = _new_function(module, "either_call", _WORD, _WORD, _WORD, _WORD)
    table, arguments, state = function.args
    with builder.if_then(builder.icmp_unsigned("==", table, _WORD(0))):
        status = builder.call(run, [builder.inttoptr(arguments, _WORD.as_pointer())])
        builder.ret(builder.zext(status, _WORD))
    direct = DirectCallBuilder(builder, table)
    direct.require(builder.icmp_signed("!=", state, _WORD(float_control.UNKNOWN)))
    direct.call(run, arguments, described.argtypes, result_layout(described.restype))
    return function


def _run(module: Any, compiled: Any) -> Any:
    """``int run(int64 *words)``, which calls the kernel in numba's convention."""
    context, described = compiled.target_context, compiled.fndesc
    function, builder = _new_function(module, "run", _STATUS, _WORD.as_pointer())

    def word(number: int) -> Any:
        return builder.gep(function.args[0], [_WORD(number)])

    words = (builder.load(word(number)) for number in range(1 << 16))
    values = [_argument(context, builder, kind, words) for kind in described.argtypes]
    kernel = context.declare_function(module, described)
    status, result = context.call_conv.call_function(
        builder, kernel, described.restype, described.argtypes, values
    )
    with builder.if_then(status.is_error, likely=False):
        pickled, length = cgutils.unpack_tuple(builder, builder.load(status.excinfoptr), 2)
        builder.store(builder.ptrtoint(pickled, _WORD), word(0))
        builder.store(builder.zext(length, _WORD), word(1))
        builder.ret(_STATUS(1))
    for number, (value, kind) in enumerate(_parts(builder, result, described.restype)):
        letter, widest = _widest(kind)
        value = context.cast(builder, value, kind, widest)
        builder.store(builder.bitcast(value, _WORD) if letter == "d" else value, word(number))
    builder.ret(_STATUS(0))
    return function


def _parts(builder: Any, result: Any, kind: Any) -> list[tuple[Any, Any]]:
    if isinstance(kind, types.BaseTuple):
        return list(zip(cgutils.unpack_tuple(builder, result, len(kind)), kind, strict=True))
    return [] if kind == types.none else [(result, kind)]


def _widest(kind: Any) -> tuple[str, Any]:
    """The letter and the 64-bit type in which a number travels."""
    if isinstance(kind, types.Boolean):
        return "?", types.int64
    if isinstance(kind, types.Integer):
        return ("q", types.int64) if kind.signed else ("Q", types.uint64)
    if kind in (types.float32, types.float64):
        return "d", types.float64
    raise UnpassableError(str(kind))


def _argument(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    if kind == types.none:
        return context.get_dummy_value()
    if isinstance(kind, types.BaseTuple):
        parts = [_argument(context, builder, part, words) for part in kind]
        return context.make_tuple(builder, kind, parts)
    word = next(words)
    if isinstance(kind, types.Record):
        return builder.load(builder.inttoptr(word, context.get_value_type(kind).as_pointer()))
    if isinstance(kind, types.Array):
        fields = builder.load(builder.inttoptr(word, _ARRAY_FIELDS.as_pointer()))
        data, _, shape, strides = cgutils.unpack_tuple(builder, fields, 4)
        return _array(context, builder, kind, data, shape, strides)
    kind = kind.dtype if isinstance(kind, types.EnumMember) else kind
    letter, widest = _widest(kind)
    if letter == "?":
        return builder.icmp_unsigned("!=", word, _WORD(0))
    value = builder.bitcast(word, ir.DoubleType()) if letter == "d" else word
    return context.cast(builder, value, widest, kind)


def _array(context: Any, builder: Any, kind: Any, data: Any, shape: Any, strides: Any) -> Any:
    def each_axis(numbers: Any) -> list[Any]:
        return [builder.load(builder.gep(numbers, [_WORD(axis)])) for axis in range(kind.ndim)]

    array = context.make_array(kind)(context, builder)
    populate_array(
        array,
        data=builder.bitcast(data, array.data.type),
        shape=each_axis(shape),
        strides=each_axis(strides),
        itemsize=context.get_abi_sizeof(context.get_data_type(kind.dtype)),
        meminfo=None,
    )
    return array._getvalue()
