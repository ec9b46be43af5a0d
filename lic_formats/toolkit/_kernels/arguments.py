"""A kernel's arguments as machine code takes them: a signature, and a row of 64-bit words.

A number is its own word. An array or a record is the address of numpy's fields for it, from that
of its data on, which `entry` reads. A tuple is its parts, and None is nothing.
"""

import enum
import struct
from collections.abc import Iterable
from typing import Any

import numpy as np

OBJECT_HEADER = object.__basicsize__
C_ORDER, FORTRAN_ORDER, WRITABLE = 0x1, 0x2, 0x400
_TYPED_FLAGS = C_ORDER | FORTRAN_ORDER | WRITABLE
_END_OF_TUPLE = ")"
_WORD_RANGE = range(-(2**63), 2**63)
#: How many numbers a kernel may return, in place of the first words.
MOST_RESULTS = 8
#: A record looks up its attributes in Python, which is slow.
_attribute = np.void.__getattribute__


class UnpassableError(Exception):
    """Only numba's own dispatcher can pass these arguments, or run this function."""


def flatten(values: Iterable[Any], key: list[Any], words: list[int], alive: list[Any]) -> None:
    """Add to `key` all that the values' numba types depend on, and to `words` the values.

    `alive` gains objects that must outlast the call.
    """
    for value in values:
        kind = type(value)
        if kind is np.ndarray or kind is np.memmap:
            key += value.dtype, value.ndim, value.flags.num & _TYPED_FLAGS
            words.append(id(value) + OBJECT_HEADER)
        elif kind is bool or (kind is int and value in _WORD_RANGE):
            key.append(kind)
            words.append(value)
        elif issubclass(kind, tuple):
            key.append(kind)
            flatten(value, key, words, alive)
            key.append(_END_OF_TUPLE)
        elif issubclass(kind, np.void) and _attribute(value, "base") is not None:
            alive.append(view := np.asarray(value))
            key += np.void, view.dtype
            words.append(id(view) + OBJECT_HEADER)
        else:
            key.append(kind)
            if value is not None:
                words.append(_word(value))


def _word(number: object) -> int:
    if isinstance(number, float | np.float32):
        packed = struct.pack("d", number)
    elif isinstance(number, np.uint64):
        packed = number.tobytes()
    elif (isinstance(number, enum.IntEnum) and int(number) in _WORD_RANGE) or (
        isinstance(number, np.bool_ | np.integer) and number.dtype.kind != "m"
    ):
        return int(number)
    else:
        raise UnpassableError(type(number).__name__)
    return int(struct.unpack("q", packed)[0])


def signature(value: Any) -> str:
    """Name a value's type alike in every process.

    >>> signature((np.zeros((2, 3), "u1"), (1, 2.0), np.frombuffer(b"ab", "<u2")))
    'tuple(|u1[2C], tuple(int, float), <u2[1C, read-only])'
    """
    if isinstance(value, np.ndarray):
        order = "C" if value.flags.c_contiguous else "F" if value.flags.f_contiguous else "A"
        access = "" if value.flags.writeable else ", read-only"
        return f"{_element(value.dtype)}[{value.ndim}{order}{access}]"
    if isinstance(value, np.generic):
        return _element(value.dtype)
    kind = type(value)
    name = kind.__name__ if kind.__module__ == "builtins" else f"{kind.__module__}.{kind.__name__}"
    return f"{name}({', '.join(map(signature, value))})" if isinstance(value, tuple) else name


def _element(dtype: np.dtype[Any]) -> str:
    if dtype.subdtype:
        return f"{_element(dtype.base)}{dtype.shape}"
    if dtype.fields:
        fields = (f"{name}@{it[1]}:{_element(it[0])}" for name, it in dtype.fields.items())
        return f"{{{' '.join(fields)} /{dtype.itemsize}}}"
    return dtype.str
