"""The start of a file, which no container version may change.

    signature, container version, format name, header, CRC-32 of all these

The checksum is tested before the version is believed, so "damaged" and "written by a newer
release" are never confused.
"""

import functools
import re
import zlib
from collections.abc import Iterator
from typing import NamedTuple

from lic_formats.container.layout.signature import SIGNATURE, is_ours
from lic_formats.errors import DamagedFileError, ForeignFileError, UnsupportedFileError
from lic_formats.files import ByteSource
from lic_formats.toolkit.fields import FieldReader, sized

NEWEST_VERSION = 2

_NAME = re.compile(rb"[a-z0-9_]{1,16}")
_NAME_AT = len(SIGNATURE) + 1
_CRC_BYTES = 4
_CRC_POLYNOMIAL = 0xEDB88320
# The most bytes before the header: signature, version, a sized name, and the header's length.
_LONGEST_PREFIX = _NAME_AT + 17 + 10
#: Enough for the whole envelope of a plain picture, and so little that a remote file reads ahead.
_FIRST_READ = 63


class Envelope(NamedTuple):
    format: str
    header: bytes
    #: Where the first tile starts.
    length: int
    repaired: bool
    version: int


def write_envelope(format_name: str, header: bytes, version: int) -> bytes:
    content = _start(format_name, version) + sized(header)
    return content + zlib.crc32(content).to_bytes(_CRC_BYTES, "little")


@functools.lru_cache
def _start(format_name: str, version: int) -> bytes:
    return SIGNATURE + bytes([version]) + sized(format_name.encode())


def starts_as(format_name: str, start: bytes) -> bool:
    """Whether a file is in this format, as far as its first bytes tell."""
    name, found = sized(format_name.encode()), start[_NAME_AT:]
    return is_ours(start) and name[: len(found)] == found[: len(name)]


def read_envelope(source: ByteSource, repair: bool) -> Envelope:
    """Check a file's start. `repair` undoes one flipped bit."""
    prefix = source.read(0, _FIRST_READ)
    if not is_ours(prefix):
        found = f"it starts with {prefix[:8]!r}" if prefix else "it is empty"
        raise ForeignFileError(f"this is not a lic-formats file: {found}")
    try:
        name, start, length = _bounds(prefix, source.length)
        data = prefix if length <= len(prefix) else source.read(0, length)
        return _checked(data, name, start, length, False)
    except DamagedFileError:
        for candidate in _repairs(source, prefix[:_LONGEST_PREFIX]) if repair else ():
            try:
                return _checked(candidate, *_bounds(candidate, len(candidate)), True)
            except DamagedFileError:
                continue
        raise


def _bounds(prefix: bytes, file_length: int) -> tuple[bytes, int, int]:
    """The format's name, where the header starts, and the envelope's length."""
    fields = FieldReader(prefix[_NAME_AT:], "header of this cut or damaged file", DamagedFileError)
    name, size = fields.sized(), fields.number()
    start = len(prefix) - fields.remaining
    length = start + size + _CRC_BYTES
    if length > file_length:
        raise DamagedFileError(
            f"the file is truncated or damaged: it has {file_length:,} bytes, and its header "
            f"alone claims {length:,}"
        )
    return name, start, length


def _checked(data: bytes, name: bytes, start: int, length: int, repaired: bool) -> Envelope:
    if len(data := data[:length]) < length or _syndrome(data) or not data.startswith(SIGNATURE):
        raise DamagedFileError("the header is damaged: it fails its checksum")
    version = data[len(SIGNATURE)]
    if not 1 <= version <= NEWEST_VERSION:
        raise UnsupportedFileError(
            f"the file has container version {version} and this release reads up to "
            f"{NEWEST_VERSION}; a newer release wrote it, so upgrade lic-formats"
        )
    return Envelope(checked_name(name), data[start:-_CRC_BYTES], length, repaired, version)


@functools.lru_cache
def checked_name(name: bytes) -> str:
    if not _NAME.fullmatch(name):
        raise DamagedFileError(f"the header is damaged: {name!r} cannot be a format's name")
    return name.decode()


def _syndrome(data: bytes) -> int:
    """How the checksum differs from the stored one. It depends on the flipped bits alone."""
    return zlib.crc32(data[:-_CRC_BYTES]) ^ int.from_bytes(data[-_CRC_BYTES:], "little")


def _repairs(source: ByteSource, prefix: bytes) -> Iterator[bytes]:
    """Versions of the file's start that differ from it in one bit, and may be the true one."""
    # A flip in a length moves the checksum, so each bit of the prefix is simply tried.
    for bit in range(8 * len(prefix)):
        try:
            length = _bounds(_flipped(prefix, bit), source.length)[2]
        except DamagedFileError:
            continue
        if bit < 8 * length:
            yield _flipped(source.read(0, length), bit)

    # Elsewhere the syndrome tells the place: run the checksum backwards until one bit is left.
    data = source.read(0, _bounds(prefix, source.length)[2])
    syndrome, end = _syndrome(data), 8 * (len(data) - _CRC_BYTES)
    if syndrome.bit_count() == 1:
        yield _flipped(data, end + syndrome.bit_length() - 1)
    for bit in reversed(range(end)):
        syndrome = (syndrome ^ _CRC_POLYNOMIAL) << 1 | 1 if syndrome >> 31 else syndrome << 1
        if syndrome == 1:
            yield _flipped(data, bit)


def _flipped(data: bytes, bit: int) -> bytes:
    changed = bytearray(data)
    changed[bit // 8] ^= 1 << bit % 8
    return bytes(changed)
