"""Image file directories (IFDs): the tags of an EXIF block or a TIFF file, bit for bit."""

import io
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import IO, Any, NamedTuple

import numpy as np
from PIL.ExifTags import IFD, TAGS
from PIL.ExifTags import Base as Tag

from lic_formats.errors import FileError, LimitError
from lic_formats.settings import check_metadata_size

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, LONG8 = 1, 2, 3, 4, 5, 7, 16
IMAGE_DEPTH = 32997

#: The numbers of each type. A rational has two to a value.
_DTYPES = {1: "u1", 2: "u1", 3: "u2", 4: "u4", 5: "u4", 6: "i1", 7: "u1", 8: "i2", 9: "i4"}
_DTYPES |= {10: "i4", 11: "f4", 12: "f8", 13: "u4", 16: "u8", 17: "i8", 18: "u8", 129: "u1"}
_RATIONALS, _POINTERS, _TEXTS = (5, 10), (13, 18), (1, 2, 7, 129)
_DIRECTORY_TAGS = frozenset({IFD.Exif, IFD.GPSInfo, IFD.Interop, 400})
_MAX_NESTING = 3
_GEOGRAPHIC_TAGS = {
    33550: "ModelPixelScale",
    33922: "ModelTiepoint",
    34264: "ModelTransformation",
    34735: "GeoKeyDirectory",
    34736: "GeoDoubleParams",
    34737: "GeoAsciiParams",
    42112: "GDAL_METADATA",
    42113: "GDAL_NODATA",
}


class Entry(NamedTuple):
    """A tag. `data` is little-endian. An entry that points at a directory has that as `inner`."""

    code: int
    type: int
    data: bytes
    inner: "list[Entry] | None" = None

    @classmethod
    def of(cls, code: int, type: int, numbers: Any) -> "Entry":
        return cls(int(code), type, np.array(numbers, "<" + _DTYPES[type]).tobytes())

    @property
    def numbers(self) -> list[Any]:
        return list(np.frombuffer(self.data, "<" + _DTYPES[self.type]).tolist())

    @property
    def value(self) -> Any:
        """What it says, whichever type says it."""
        if self.type in _TEXTS:
            return self.data.rstrip(b"\0")
        numbers = self.numbers
        if self.type in _RATIONALS:
            pairs = zip(numbers[::2], numbers[1::2], strict=True)
            return [over / under if under else float("nan") for over, under in pairs]
        return numbers


class Layout(NamedTuple):
    """A file's byte order, as NumPy spells it, and whether its offsets have 64 bits."""

    order: str = "<"
    big: bool = False

    @property
    def offset(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "I"))

    @property
    def entry_count(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "H"))

    @property
    def entry(self) -> struct.Struct:
        return struct.Struct(self.order + ("HHQ8s" if self.big else "HHI4s"))

    def header(self, first: int) -> bytes:
        signature = SIGNATURES[2 * self.big + (self.order == ">")]
        return signature + struct.pack(self.order + "HH", 8, 0) * self.big + self.offset.pack(first)

    def swapped(self, data: bytes, type: int) -> bytes:
        """From the file's byte order to little-endian, or back."""
        if self.order == "<":
            return data
        return np.frombuffer(data, _DTYPES[type]).byteswap().tobytes()

    def table_bytes(self, entries: int) -> int:
        """The length of a directory without what it points at."""
        return self.entry_count.size + entries * self.entry.size + self.offset.size

    def directory(
        self,
        entries: Iterable[Entry],
        at: int,
        following: int = 0,
        placed: Mapping[tuple[int, bytes], int] | None = None,
    ) -> bytes:
        """A directory with all that it points at, for the offset `at`. Its length is even.

        `placed` has the offsets of values that are written elsewhere, by their codes and data.
        """
        ordered, room = sorted(entries, key=lambda it: it.code), self.offset.size
        table, values = [self.entry_count.pack(len(ordered))], bytearray()
        start = at + self.table_bytes(len(ordered))
        for code, type, data, inner in ordered:
            place = self.offset.pack(start + len(values))
            if inner is not None:
                short, long = _POINTERS if type in _POINTERS else (LONG, LONG8)
                table.append(self.entry.pack(code, long if self.big else short, 1, place))
                values += self.directory(inner, start + len(values), placed=placed)
                continue
            elsewhere, data = placed and placed.get((code, data)), self.swapped(data, type)
            field = (
                data if len(data) <= room else self.offset.pack(elsewhere) if elsewhere else place
            )
            table.append(self.entry.pack(code, type, len(data) // _value_bytes(type), field))
            if len(data) > room and not elsewhere:
                values += data + bytes(len(data) % 2)
        return b"".join([*table, self.offset.pack(following), values])


class Parser:
    """Reads the directories of a stream. `skipped` is called with each tag that cannot be read."""

    def __init__(self, stream: IO[bytes], skipped: Callable[[int], None] = lambda _: None) -> None:
        self._stream, self._skipped, self._bytes_read = stream, skipped, 0
        self.size = stream.seek(0, io.SEEK_END)
        #: Where each piece that was read starts and ends, until the caller clears this.
        self.extents: list[tuple[int, int]] = []
        #: Each entry whose value lies apart, and its offset. The caller clears this too.
        self.values: list[tuple[Entry, int]] = []
        kind = SIGNATURES.index(self.take(0, 4))
        self.layout = Layout("<>"[kind % 2], kind > 1)
        self.first = self._number(self.layout.offset, self.layout.offset.size)

    def take(self, at: int, count: int) -> bytes:
        if at + count > self.size:
            raise FileError("the file is truncated, or an offset in it is damaged")
        self.extents.append((at, at + count))
        self._stream.seek(at)
        return self._stream.read(count)

    def directory(self, at: int, depth: int = 0) -> tuple[list[Entry], int]:
        """Its entries, and the offset of the next."""
        layout, entries = self.layout, []
        self._bytes_read = self._bytes_read if depth else 0
        length = self._number(layout.entry_count, at) * layout.entry.size
        start = at + layout.entry_count.size
        for code, type, count, field in layout.entry.iter_unpack(self._counted(start, length)):
            try:
                entries.append(self._entry(code, type, count, field, depth))
            except LimitError:
                raise
            except (KeyError, FileError):
                self._skipped(code)
        is_cut = start + length + layout.offset.size > self.size
        return entries, 0 if is_cut else self._number(layout.offset, start + length)

    def _entry(self, code: int, type: int, count: int, field: bytes, depth: int) -> Entry:
        length = count * _value_bytes(type)
        if length > len(field):
            (at,) = self.layout.offset.unpack(field)
            entry = Entry(code, type, self.layout.swapped(self._counted(at, length), type))
            self.values.append((entry, at))
        else:
            entry = Entry(code, type, self.layout.swapped(field[:length], type))
        is_known = code in _DIRECTORY_TAGS and type in (LONG, LONG8) and count == 1
        if code == Tag.SubIFDs or not (is_known or type in _POINTERS):
            return entry
        if count != 1 or depth == _MAX_NESTING or entry.numbers[0] < 8:
            raise FileError("the pointer cannot be followed")
        return Entry(code, type, b"", self.directory(entry.numbers[0], depth + 1)[0])

    def _counted(self, at: int, count: int) -> bytes:
        """Any number of tags can point at the same bytes."""
        data = self.take(at, count)
        self._bytes_read += count + 64
        if self._bytes_read > 2 * self.size + (1 << 20):
            check_metadata_size(self._bytes_read)
        return data

    def _number(self, kind: struct.Struct, at: int) -> int:
        return int(kind.unpack(self.take(at, kind.size))[0])


def find(entries: Iterable[Entry], code: int, default: Any = ()) -> Any:
    """The numbers of a tag."""
    return next((it.numbers for it in entries if it.code == code and it.data), default)


def nested(entries: Iterable[Entry]) -> Iterator[Entry]:
    """The entries, with those of the directories that they point at."""
    for entry in entries:
        yield entry
        yield from nested(entry.inner or [])


def name_of(code: int) -> str:
    return str(TAGS.get(code) or _GEOGRAPHIC_TAGS.get(code) or code)


def _value_bytes(type: int) -> int:
    return int(_DTYPES[type][1]) * (2 if type in _RATIONALS else 1)
