"""The machine code of a direct call: it makes words of Python's objects, and objects of results.

It holds the GIL, except while the kernel runs. `calling` makes the table that it reads.
"""

import itertools
from typing import Any

from llvmlite import ir
from numba import types

from lic_formats.toolkit._kernels.arguments import (
    C_ORDER,
    FORTRAN_ORDER,
    MOST_RESULTS,
    WRITABLE,
)
from lic_formats.toolkit._kernels.calling import FIXED, TABLE_START

_WORD, _INT, _DOUBLE, _VOID = ir.IntType(64), ir.IntType(32), ir.DoubleType(), ir.VoidType()
_EQUAL = _INT(2)  # Py_EQ
# Where numpy's PyArrayObject and PyVoidScalarObject have these, after an object's header.
_ARRAY_AXES, _ARRAY_DTYPE, _ARRAY_FLAGS = 8, 40, 48
_RECORD_DATA, _RECORD_DTYPE = 8, 16
#: For each of numba's layouts, the flags that tell it, and those of them that are set.
_ORDERS = {
    "C": (C_ORDER, C_ORDER),
    "F": (C_ORDER | FORTRAN_ORDER, FORTRAN_ORDER),
    "A": (C_ORDER | FORTRAN_ORDER, 0),
}


class DirectCallBuilder:
    """Writes the rest of a function that returns an object. Addresses are plain words here."""

    def __init__(self, builder: Any, table: Any) -> None:
        self._builder, self._table = builder, table
        self._expected = itertools.count(len(FIXED))
        self._header = self._fixed("header")
        with builder.goto_entry_block():
            self._overflow = builder.alloca(_INT)
        self._refusal = builder.append_basic_block()
        with builder.goto_block(self._refusal):
            self._return_constant("NotImplemented")

    def require(self, condition: Any) -> None:
        """Go on if it holds, and else return NotImplemented."""
        rest = self._builder.append_basic_block()
        self._builder.cbranch(condition, rest, self._refusal)
        self._builder.position_at_end(rest)

    def call(self, run: Any, arguments: Any, kinds: tuple[Any, ...], result: str) -> None:
        """Call ``run(words)`` for a tuple of `arguments`, and return what it gives, or raise."""
        builder = self._builder
        self._require_type(arguments)
        words = self._tuple_words(arguments, kinds)
        with builder.if_then(self._is_set(self._python("PyErr_Occurred")), likely=False):
            builder.ret(_WORD(0))
        with builder.goto_entry_block():
            row = builder.alloca(_WORD, max(len(words), MOST_RESULTS))
        for number, word in enumerate(words):
            builder.store(word, builder.gep(row, [_WORD(number)]))

        thread = self._python("PyEval_SaveThread")
        has_failed = self._is_set(builder.call(run, [row]))
        self._python("PyEval_RestoreThread", thread, returns=_VOID)

        with builder.if_then(has_failed, likely=False):
            pickled = self._boxed_tuple(row, "QQ")
            raised = self._python("PyObject_CallObject", self._fixed("raise"), pickled)
            self._python("Py_DecRef", pickled, returns=_VOID)
            builder.ret(raised)
        if result.startswith("("):
            builder.ret(self._boxed_tuple(row, result.strip("()")))
        elif result:
            builder.ret(self._boxed(builder.load(row), result))
        else:
            self._return_constant("None")

    def _words(self, value: Any, kind: Any) -> list[Any]:
        """The same words as `arguments.flatten` makes."""
        self._require_type(value)
        fields = self._builder.add(value, self._header)
        if kind == types.none:
            return []
        if isinstance(kind, types.BaseTuple):
            return self._tuple_words(value, tuple(kind))
        if isinstance(kind, types.Array):
            telling, order = _ORDERS[kind.layout]
            flags = self._read(fields, _ARRAY_FLAGS, _INT)
            flags = self._builder.and_(flags, _INT(telling | WRITABLE))
            self._require_equal(flags, _INT(order | WRITABLE * kind.mutable))
            self._require_equal(self._read(fields, _ARRAY_AXES, _INT), _INT(kind.ndim))
            self._require_dtype(self._read(fields, _ARRAY_DTYPE))
            return [fields]
        if isinstance(kind, types.Record):
            self._require_dtype(self._read(fields, _RECORD_DTYPE))
            return [self._builder.add(fields, _WORD(_RECORD_DATA))]
        return [self._number_word(value, kind)]

    def _tuple_words(self, value: Any, kinds: tuple[Any, ...]) -> list[Any]:
        self._require_equal(self._python("PyTuple_Size", value), _WORD(len(kinds)))
        words = []
        for number, kind in enumerate(kinds):
            words += self._words(self._python("PyTuple_GetItem", value, _WORD(number)), kind)
        return words

    def _number_word(self, value: Any, kind: Any) -> Any:
        if isinstance(kind, types.Boolean):
            return self._builder.zext(self._python("PyObject_IsTrue", value, returns=_INT), _WORD)
        if isinstance(kind, types.Float):
            number = self._python("PyFloat_AsDouble", value, returns=_DOUBLE)
            return self._builder.bitcast(number, _WORD)
        word = self._python("PyLong_AsLongLongAndOverflow", value, self._overflow)
        self._require_equal(self._builder.load(self._overflow), _INT(0))
        return word

    def _require_type(self, value: Any) -> None:
        """An object's type is the last word of its header."""
        found = self._read(self._builder.add(value, self._header), -8)
        self._require_equal(found, self._table_word(next(self._expected)))

    def _require_dtype(self, found: Any) -> None:
        expected = self._table_word(next(self._expected))
        is_equal = self._python("PyObject_RichCompareBool", found, expected, _EQUAL, returns=_INT)
        self._require_equal(is_equal, _INT(1))

    def _require_equal(self, found: Any, expected: Any) -> None:
        self.require(self._builder.icmp_unsigned("==", found, expected))

    def _boxed(self, word: Any, letter: str) -> Any:
        if letter == "d":
            return self._python("PyFloat_FromDouble", self._builder.bitcast(word, _DOUBLE))
        # A truth value is 0 or 1, whatever the width of the target's long.
        makers = {"?": "PyBool_FromLong", "q": "PyLong_FromLongLong"}
        return self._python(makers.get(letter, "PyLong_FromUnsignedLongLong"), word)

    def _boxed_tuple(self, row: Any, letters: str) -> Any:
        builder = self._builder
        parts = self._python("PyTuple_New", _WORD(len(letters)))
        with builder.if_then(builder.not_(self._is_set(parts)), likely=False):
            builder.ret(parts)
        for number, letter in enumerate(letters):
            part = self._boxed(builder.load(builder.gep(row, [_WORD(number)])), letter)
            with builder.if_then(builder.not_(self._is_set(part)), likely=False):
                self._python("Py_DecRef", parts, returns=_VOID)
                builder.ret(part)
            self._python("PyTuple_SetItem", parts, _WORD(number), part, returns=_INT)
        return parts

    def _return_constant(self, name: str) -> None:
        self._python("Py_IncRef", constant := self._fixed(name), returns=_VOID)
        self._builder.ret(constant)

    def _python(self, name: str, *arguments: Any, returns: Any = _WORD) -> Any:
        kind = ir.FunctionType(returns, [it.type for it in arguments])
        function = self._builder.inttoptr(self._fixed(name), kind.as_pointer())
        return self._builder.call(function, arguments)

    def _is_set(self, value: Any) -> Any:
        return self._builder.icmp_unsigned("!=", value, value.type(0))

    def _fixed(self, name: str) -> Any:
        return self._table_word(FIXED.index(name))

    def _table_word(self, number: int) -> Any:
        return self._read(self._table, TABLE_START + 8 * number)

    def _read(self, address: Any, offset: int, kind: Any = _WORD) -> Any:
        place = self._builder.add(address, _WORD(offset))
        return self._builder.load(self._builder.inttoptr(place, kind.as_pointer()))
