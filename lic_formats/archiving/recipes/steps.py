"""The bytes of a recipe: what it says of the original, its three sections, and their steps."""

import enum
import itertools
import lzma
from collections.abc import Callable, Iterator
from typing import IO, NamedTuple, Self

from lic_formats.archiving.recipes.packing import Filter, Packing, Region
from lic_formats.errors import DamagedFileError, UnsupportedFileError
from lic_formats.toolkit.fields import FieldReader, number, sized

#: The name of the attachment.
RECIPE = "recipe"
VERSION = 1
#: Files are read and written in pieces of this size.
PIECE_BYTES = 1 << 20
#: No step has more samples, nor gives more bytes from them.
MOST_STEP_BYTES = 1 << 25

_WINDOW_BYTES = 4 << 20
_MOST_FIELD_BYTES = 1 << 18
_LARGEST_INDEX = 1 << 41
_ORDERS = list(itertools.permutations(range(4)))


class Step(enum.IntEnum):
    END = 0
    LITERAL = 1
    # These make the content.
    SAMPLES = 2
    STREAM = 3
    ADLER32 = 4
    # These wrap it.
    COPY = 5
    DEFLATE = 6
    PNG_CHUNK = 7


class Patch(enum.IntEnum):
    """Whether the bytes that follow a SAMPLES step are to be combined with what it gives."""

    NONE = 0
    XOR = 1


class Original(NamedTuple):
    """What is known of a source file beside its bytes. `mtime` is in nanoseconds."""

    size: int
    sha256: bytes
    mode: int
    mtime: int

    def to_bytes(self) -> bytes:
        fields = number(self.size), self.sha256, number(self.mode), _signed(self.mtime)
        return number(VERSION) + b"".join(fields)

    @classmethod
    def read(cls, fields: FieldReader) -> Self:
        if (version := fields.number()) != VERSION:
            raise UnsupportedFileError(
                f"its recipe has the version {version}, which needs a newer lic-formats"
            )
        size, digest, mode = fields.number(), fields.take(32), fields.number(0o7777, "the mode")
        return cls(size, digest, mode, _read_signed(fields, 1 << 69))


def _signed(value: int) -> bytes:
    return number(2 * value if value >= 0 else -2 * value - 1)


def _read_signed(fields: FieldReader, most: int = _LARGEST_INDEX) -> int:
    value = fields.number(most)
    return ~(value >> 1) if value & 1 else value >> 1


class Samples(NamedTuple):
    """The fields of a SAMPLES step. With `has_lead`, the first line only serves PNG's filter."""

    region: Region
    packing: Packing
    has_lead: bool = False
    patch: Patch = Patch.NONE

    def to_bytes(self) -> bytes:
        region, packing = self.region, self.packing
        parts = [_signed(it.start) + _signed(it.step) + number(len(it)) for it in region[:3]]
        rest = len(region.channels), *region.channels, _ORDERS.index(region.order), *packing
        fields = b"".join([*parts, *map(number, (*rest, self.has_lead, self.patch))])
        return number(Step.SAMPLES) + sized(fields)

    @classmethod
    def read(cls, section: "SectionReader") -> Self:
        fields = FieldReader(section.sized(), "recipe", DamagedFileError)
        slices, rows, columns = (_read_range(fields) for _ in range(3))
        channels = [fields.number(_LARGEST_INDEX) for _ in range(fields.number(1 << 16))]
        order = _ORDERS[fields.number(len(_ORDERS) - 1, "the order of axes")]
        packing = Packing(
            bits=fields.number(64, "the size of a word"),
            is_big_endian=bool(fields.number(1)),
            xor=fields.number(),
            maxval=fields.number(254),
            padding=fields.number(MOST_STEP_BYTES),
            filter=Filter(fields.number(max(Filter), "the filter")),
            shift=fields.number(63, "the shift"),
        )
        has_lead, patch = bool(fields.number(1)), Patch(fields.number(max(Patch), "the patch"))
        region = Region(slices, rows, columns, channels, order)
        if fields.remaining or not all(region.shape) or region.lines <= has_lead:
            raise DamagedFileError("a step of the recipe is empty, or has surplus fields")
        return cls(region, packing, has_lead, patch)


def _read_range(fields: FieldReader) -> range:
    start, step = _read_signed(fields), _read_signed(fields, 1 << 20)
    return range(start, start + step * fields.number(MOST_STEP_BYTES, "a count"), step or 1)


def literal(data: bytes) -> bytes:
    return number(Step.LITERAL) + sized(data) if data else b""


class SectionWriter:
    """Packs a section as raw LZMA2. A short one gets more effort for each byte than a long one."""

    def __init__(self, output: IO[bytes]) -> None:
        self.output = output
        self._held = bytearray()
        self._packer: lzma.LZMACompressor | None = None

    def write(self, data: bytes) -> None:
        self._held += data
        if len(self._held) > _WINDOW_BYTES:
            self._pack(preset=2)

    def finish(self) -> int:
        """Returns its length."""
        if self._held:
            self._pack(preset=6)
        if self._packer:
            self.output.write(self._packer.flush())
        return self.output.tell()

    def _pack(self, preset: int) -> None:
        window = min(max(len(self._held), 4096), _WINDOW_BYTES)
        settings = {"id": lzma.FILTER_LZMA2, "preset": preset, "dict_size": window, "pb": 0}
        self._packer = self._packer or lzma.LZMACompressor(lzma.FORMAT_RAW, filters=[settings])
        self.output.write(self._packer.compress(self._held))
        self._held.clear()


class SectionReader:
    """Unpacks a section as it is read. `read_at` takes an offset in the recipe and a count."""

    def __init__(self, read_at: Callable[[int, int], bytes], start: int, length: int) -> None:
        self._read_at, self._offset, self._end = read_at, start, start + length
        settings = {"id": lzma.FILTER_LZMA2, "dict_size": _WINDOW_BYTES}
        self._unpacker = lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=[settings])
        self._held, self._position = b"", 0

    def read(self, count: int) -> bytes:
        """Fewer bytes at the end."""
        pieces = []
        while count and (self._position < len(self._held) or self._refill()):
            pieces.append(self._held[self._position : self._position + count])
            self._position, count = self._position + len(pieces[-1]), count - len(pieces[-1])
        return b"".join(pieces)

    def take(self, count: int) -> bytes:
        if len(data := self.read(count)) < count:
            raise DamagedFileError("the recipe ends in the middle of a step")
        return data

    def pieces(self, count: int) -> Iterator[bytes]:
        return (self.take(min(count - it, PIECE_BYTES)) for it in range(0, count, PIECE_BYTES))

    def number(self, least: int = 0, most: int = 2**64 - 1) -> int:
        data = self.take(1)
        while data[-1] > 127 and len(data) < 10:
            data += self.take(1)
        value = FieldReader(data, "recipe", DamagedFileError).number(most)
        if value < least:
            raise DamagedFileError("a step of the recipe is empty")
        return value

    def sized(self) -> bytes:
        return self.take(self.number(most=_MOST_FIELD_BYTES))

    def _refill(self) -> bool:
        self._held, self._position = b"", 0
        while not self._held and not self._unpacker.eof:
            data = b""
            if self._unpacker.needs_input:
                data = self._read_at(self._offset, min(self._end - self._offset, PIECE_BYTES))
                self._offset += len(data)
                if not data:
                    break
            try:
                self._held = self._unpacker.decompress(data, PIECE_BYTES)
            except lzma.LZMAError as error:
                raise DamagedFileError(f"the recipe cannot be unpacked: {error}") from None
        return bool(self._held)
