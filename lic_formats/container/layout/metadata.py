"""Metadata as tagged values, whose text and bytes stand once in the file's table of strings.

Only the strings are deflated, and their lengths are not. So the number of values is bounded by the
file's length, and the unpacked size is known before anything is unpacked.

>>> strings = StringWriter()
>>> written = write_value({"dpi": (300, 299.5), "title": "Scan"}, strings)
>>> read_value(FieldReader(written), StringTable(strings.to_bytes()))
{'dpi': (300, 299.5), 'title': 'Scan'}
"""

import struct
import warnings
import zlib
from collections.abc import Mapping
from itertools import accumulate, pairwise
from numbers import Integral, Real
from typing import Any

import numpy as np

from lic_formats.errors import DamagedFileError, LimitError, UsageError
from lic_formats.settings import check_metadata_size
from lic_formats.toolkit.fields import FieldReader, number, sized

_NONE, _FALSE, _TRUE, _INTEGER, _FLOAT, _TEXT, _BYTES, _TUPLE, _LIST, _DICT = range(10)
_DEEPEST = 32
RAW_DEFLATE = -15


class StringWriter:
    """Collects the distinct strings of a file."""

    def __init__(self) -> None:
        self._numbers: dict[bytes, int] = {}
        self._strings: list[bytes] = []

    def __len__(self) -> int:
        return len(self._strings)

    def refer(self, string: bytes) -> bytes:
        if string not in self._numbers:
            self._numbers[string] = len(self._strings)
            self._strings.append(string)
        return number(self._numbers[string])

    def most_bytes(self) -> int:
        """A bound on what `to_bytes` gives."""
        return 16 + sum(len(it) + len(it) // 1000 + 10 for it in self._strings)

    def to_bytes(self, first: int = 0) -> bytes:
        """The strings from number `first` on."""
        strings = self._strings[first:]
        joined = b"".join(strings)
        try:
            check_metadata_size(len(joined))
        except LimitError as error:
            warnings.warn(f"readers will refuse this file at first: {error}", stacklevel=2)
        lengths = b"".join(number(len(string)) for string in strings)
        return number(len(strings)) + lengths + zlib.compress(joined, 9, RAW_DEFLATE)


class StringTable:
    """The strings of a file that is being read."""

    def __init__(self, chunk: bytes | None) -> None:
        self._strings: dict[int, bytes] = {}
        self._texts: dict[bytes, str] = {}
        self._size = 0
        if chunk is not None:
            self.add(chunk, first=0)

    def add(self, chunk: bytes, first: int) -> None:
        """Take the strings from number `first` on."""
        fields = FieldReader(chunk, "table of strings", DamagedFileError)
        lengths = [fields.number() for _ in range(fields.number(fields.remaining, "the count"))]
        self._size += sum(lengths)
        check_metadata_size(self._size)
        joined = inflated(fields.rest(), sum(lengths), "metadata")
        ends = pairwise(accumulate(lengths, initial=0))
        self._strings.update(enumerate((joined[start:end] for start, end in ends), first))

    def string(self, fields: FieldReader) -> bytes:
        if (wanted := fields.number()) not in self._strings:
            raise DamagedFileError(f"a string's number in the header is {wanted}, which none has")
        return self._strings[wanted]

    def text(self, fields: FieldReader) -> str:
        string = self.string(fields)
        # Decoded once, however often the file refers to it.
        if string not in self._texts:
            try:
                self._texts[string] = string.decode("utf-8", "surrogatepass")
            except UnicodeDecodeError:
                raise DamagedFileError("the metadata holds text that is not UTF-8") from None
        return self._texts[string]


def inflated(deflated: bytes, size: int, subject: str) -> bytes:
    """Unpack a raw deflate stream that must hold exactly `size` bytes."""
    inflater = zlib.decompressobj(RAW_DEFLATE)
    try:
        data = inflater.decompress(deflated, size + 1)
    except zlib.error as error:
        raise DamagedFileError(f"the {subject} does not unpack: {error}") from None
    if len(data) != size or not inflater.eof:
        raise DamagedFileError(f"the {subject} does not unpack to its stated size")
    return data


def plain(value: Any, depth: int = 0) -> Any:
    """A copy of `value` in the types that a file holds. Raises UsageError if there is none.

    >>> plain({"spacing": np.array([0.5, 2]), "slices": np.int16(3)})
    {'spacing': [0.5, 2.0], 'slices': 3}
    """
    if depth > _DEEPEST:
        raise UsageError(f"metadata cannot nest more than {_DEEPEST} deep")
    if isinstance(value, np.ndarray | np.bool_):
        return plain(value.tolist(), depth)
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, str):
        return "".join(value)  # str() would keep a subclass's own rendering
    if isinstance(value, bytes | bytearray | memoryview):
        return bytes(value)
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        try:
            return float(value)
        except ZeroDivisionError:  # TIFF's way to say "unknown" is 0/0
            return float("nan")
    if isinstance(value, tuple | list):
        items = [plain(item, depth + 1) for item in value]
        return items if isinstance(value, list) else tuple(items)
    if isinstance(value, Mapping):
        copy = {plain(key, depth + 1): plain(item, depth + 1) for key, item in value.items()}
        if all(isinstance(key, str | bytes | int) for key in copy):
            return copy
        raise UsageError("a key in metadata must be text, bytes or an integer")
    raise UsageError(f"metadata cannot hold a value of type {type(value).__name__}")


def write_value(value: Any, strings: StringWriter) -> bytes:
    """Write what `plain` returned."""
    match value:
        case None | bool():
            return bytes([{None: _NONE, False: _FALSE, True: _TRUE}[value]])
        case int():
            digits = value.to_bytes(value.bit_length() // 8 + 1, "little", signed=True)
            return bytes([_INTEGER]) + sized(digits)
        case float():
            return bytes([_FLOAT]) + struct.pack("<d", value)
        case str():
            return bytes([_TEXT]) + strings.refer(value.encode("utf-8", "surrogatepass"))
        case bytes():
            return bytes([_BYTES]) + strings.refer(value)
        case dict():
            tag, items = _DICT, [part for pair in value.items() for part in pair]
        case _:
            tag, items = _TUPLE if isinstance(value, tuple) else _LIST, value
    return bytes([tag]) + number(len(value)) + b"".join(write_value(it, strings) for it in items)


def read_value(fields: FieldReader, strings: StringTable, depth: int = 0) -> Any:
    tag = fields.byte()
    if tag <= _TRUE:
        return (None, False, True)[tag]
    if tag == _INTEGER:
        return int.from_bytes(fields.sized(), "little", signed=True)
    if tag == _FLOAT:
        return struct.unpack("<d", fields.take(8))[0]
    if tag == _TEXT:
        return strings.text(fields)
    if tag == _BYTES:
        return strings.string(fields)
    if tag > _DICT or depth > _DEEPEST:
        raise DamagedFileError("the metadata holds an unknown kind of value, or nests too deep")
    count = fields.number(fields.remaining, "a count") * (2 if tag == _DICT else 1)
    items = [read_value(fields, strings, depth + 1) for _ in range(count)]
    if tag != _DICT:
        return tuple(items) if tag == _TUPLE else items
    if not all(isinstance(key, str | bytes | int) for key in items[::2]):
        raise DamagedFileError("the metadata has a key that is not text, bytes or an integer")
    return dict(zip(items[::2], items[1::2], strict=True))
