"""Calls a kernel's machine code: with a row of words, or directly with Python's objects.

For a direct call the code's entry is made a built-in function, which takes the tuple of arguments
and checks them itself. It links to nothing. What it needs of the interpreter is in a table, which
it gets as its ``self``:

| Words | Content |
|---|---|
| `FIXED` | The size of an object's header, two constants, and functions of Python's stable ABI |
| The rest | The type of each argument and of each part of a tuple, and after it any dtype |
"""

import ctypes
import functools
import struct
import sys
from array import array
from collections.abc import Callable, Iterator
from typing import Any, NoReturn, TypeAlias

import numpy as np

from lic_formats.toolkit._kernels.arguments import MOST_RESULTS, OBJECT_HEADER
from lic_formats.toolkit._kernels.linking import link

#: Takes the tuple of arguments. It returns NotImplemented if they are not of its types.
DirectCall: TypeAlias = Callable[[tuple[Any, ...]], Any]

_FUNCTIONS = (
    *("PyEval_SaveThread", "PyEval_RestoreThread", "PyErr_Occurred", "Py_IncRef", "Py_DecRef"),
    *("PyTuple_Size", "PyTuple_GetItem", "PyTuple_New", "PyTuple_SetItem"),
    *("PyObject_RichCompareBool", "PyObject_IsTrue", "PyObject_CallObject"),
    *("PyLong_AsLongLongAndOverflow", "PyLong_FromLongLong", "PyLong_FromUnsignedLongLong"),
    *("PyFloat_AsDouble", "PyFloat_FromDouble", "PyBool_FromLong"),
)
FIXED = ("header", "None", "NotImplemented", "raise", *_FUNCTIONS)
#: The table is a bytes object, padded so that its words start this far from the object's address.
TABLE_START = 64

_ONE_ARGUMENT = 0x8  # METH_O
_WithWords = ctypes.CFUNCTYPE(ctypes.c_size_t, ctypes.c_void_p, ctypes.c_void_p)
_ROOM_FOR_RESULTS = [0] * MOST_RESULTS
#: A truth value is the lowest byte of its word.
_TRUTH = b"?7x" if sys.byteorder == "little" else b"7x?"


class MachineCode:
    """A kernel's code for one signature, in memory."""

    def __init__(self, content: bytes) -> None:
        layout, _, object_file = content.partition(b"\n")
        self._address = link(object_file)
        self._entry = _WithWords(self._address)
        self._is_tuple = layout.startswith(b"(")
        self._numbers = struct.Struct(layout.strip(b"()").replace(b"?", _TRUTH))
        self._direct_calls: dict[tuple[object, ...], DirectCall] = {}

    def run(self, arguments: list[int]) -> Any:
        words = array("q", arguments + _ROOM_FOR_RESULTS)
        if self._entry(None, words.buffer_info()[0]):
            _raise(words[0], words[1])
        parts = self._numbers.unpack_from(words)
        return parts if self._is_tuple else parts[0] if parts else None

    def direct_call(self, arguments: tuple[Any, ...]) -> DirectCall | None:
        """For arguments of the same types as these, unless this interpreter is unlike the known."""
        if not (fixed := _fixed_words()):
            return None
        expected = tuple(_types(arguments))
        if expected not in self._direct_calls:
            self._direct_calls[expected] = _built_in(self._address, fixed, expected)
        return self._direct_calls[expected]


def _raise(address: int, length: int) -> NoReturn:
    """numba keeps what compiled code raises as a pickled constant in that code."""
    import pickle

    kind, arguments, *_ = pickle.loads(ctypes.string_at(address, length))
    raise kind(*arguments or ())


def _types(value: Any) -> Iterator[object]:
    yield type(value)
    if isinstance(value, tuple):
        for part in value:
            yield from _types(part)
    elif isinstance(value, np.ndarray | np.void):
        yield value.dtype


class _MethodDefinition(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char_p),
        ("function", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("docstring", ctypes.c_char_p),
    )


def _built_in(address: int, fixed: bytes, expected: tuple[object, ...]) -> DirectCall:
    table = fixed + array("Q", map(id, expected)).tobytes()
    definition = _MethodDefinition(b"kernel", address, _ONE_ARGUMENT, None)
    # Only addresses of these are held. Like the code, they stay for good.
    ctypes.PYFUNCTYPE(None, ctypes.py_object)(("Py_IncRef", ctypes.pythonapi))(
        (definition, expected, _raise)
    )
    prototype = ctypes.PYFUNCTYPE(
        ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p
    )
    new = prototype(("PyCFunction_NewEx", ctypes.pythonapi))
    call: DirectCall = new(ctypes.addressof(definition), table, None)
    return call


@functools.cache
def _fixed_words() -> bytes | None:
    """The start of every table, or None if an object is not laid out as the code assumes."""
    records = np.zeros(2, [("first", "u1")])
    record, text = records[1], bytes(TABLE_START)
    padding = TABLE_START - (_address(ctypes.c_char_p(text)) - id(text))
    is_known = (
        ctypes.sizeof(ctypes.c_void_p) == 8
        and 0 <= padding <= TABLE_START
        and all(_fields("P", it, -8) == (id(type(it)),) for it in (records, record, 1, ()))
        and _fields("nPP", record)[1:] == (records.ctypes.data + 1, id(record.dtype))
        and _fields("PiPPPPi", records)[-2:] == (id(records.dtype), records.flags.num)
        and all(hasattr(ctypes.pythonapi, it) for it in (*_FUNCTIONS, "PyCFunction_NewEx"))
    )
    if not is_known:
        return None
    functions = (_address(ctypes.pythonapi[it]) for it in _FUNCTIONS)
    words = [OBJECT_HEADER, id(None), id(NotImplemented), id(_raise), *functions]
    return bytes(padding) + array("Q", words).tobytes()


@functools.cache
def knows_arrays() -> bool:
    """Whether numpy keeps an array's data, shape and strides where every call looks for them."""
    if sys.implementation.name != "cpython":
        return False
    sample = np.zeros((2, 3), np.uint8)
    data, axes, *lists = _fields("PiPP", sample)
    if (data, axes) != (sample.ctypes.data, 2):
        return False
    shape, strides = (tuple((ctypes.c_ssize_t * 2).from_address(it)) for it in lists)
    return (shape, strides) == (sample.shape, sample.strides)


def _fields(layout: str, value: object, start: int = 0) -> tuple[Any, ...]:
    """What lies in an object, from `start` bytes after its header on."""
    memory = ctypes.string_at(id(value) + OBJECT_HEADER + start, struct.calcsize(layout))
    return struct.unpack(layout, memory)


def _address(pointer: Any) -> int:
    return ctypes.cast(pointer, ctypes.c_void_p).value or 0
