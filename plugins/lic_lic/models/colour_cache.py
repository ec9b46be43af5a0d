"""The colour cache model, for graphics at `fast`: LZ77 on pixels, a colour cache, and Deflate.

As in QOI, a one-byte opcode names a slot of a hashed colour cache, or announces a literal or a
copy. The cache and the short codes for copies from the west and the north are WebP's, and the
repeat distance is LZMA's. Ours is the split into four byte streams, which Deflate codes: opcodes,
lengths, distances, and the literals' residuals from the gradient predictor.

docs/formats/lic-fast.md specifies the payload.
"""

import itertools
import math
import zlib
from typing import Any, NamedTuple

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.fields import FieldReader, number
from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_lic.entropy import deflate
from lic_lic.primitives.hashing import multiplicative_hash
from lic_lic.primitives.pixel_buffer import PixelBuffer, copy, in_pixels, match_length
from lic_lic.primitives.words import WORD_BYTES, load_word, store_word

# Opcodes below _SLOTS name a slot of the cache.
_SLOTS = 251
_LITERAL, _COPY_WEST, _COPY_NORTH, _COPY_REPEAT, _COPY_NEW = range(_SLOTS, 256)
_OPCODES, _LENGTHS, _DISTANCES, _RESIDUALS = range(4)

_MAX_NUMBER_BYTES = 4
_HASH_BITS = 15
#: By how many pixels a copy must beat a nearby one to pay for its distance.
_DISTANCE_COST = 4
_MIN_MATCH = 2
#: Streams this long are worth a Huffman code of their own, and too slow to search hard.
_LONG_STREAM = 256
#: From this many bytes on, zlib would take longer than all the rest, and gain nothing.
_TOO_LONG_FOR_ZLIB = 1 << 14
_RAW_DEFLATE = -15


class _Streams(NamedTuple):
    """Four streams in one array, and how far each has been written or read."""

    data: Array
    positions: Array


def encode(tile: Array) -> bytes:
    pixels = PixelBuffer.of(tile)
    *starts, capacity = itertools.accumulate(_stream_limits(tile.shape, tile.itemsize), initial=0)
    streams = _Streams(np.empty(capacity, np.uint8), np.array(starts, np.int64))
    _parse(pixels, streams, np.zeros(_SLOTS, np.int64), np.zeros(1 << _HASH_BITS, np.uint32))
    ends = streams.positions.tolist()
    parts = [streams.data[start:end] for start, end in zip(starts, ends, strict=True)]
    return b"".join(number(part.size) for part in parts) + _deflate(parts)


def decode(payload: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    dtype = np.dtype(dtype)
    fields = FieldReader(payload)
    limits = _stream_limits(shape, dtype.itemsize)
    sizes = [fields.number(limit, "a stream's length") for limit in limits]
    bounds = list(itertools.accumulate(sizes, initial=0))
    joined = bytearray(_inflate(fields.rest(), bounds[-1])) + bytes(2 * WORD_BYTES)
    streams = _Streams(np.frombuffer(joined, np.uint8), np.array(bounds[:-1], np.int64))
    pixels = PixelBuffer.blank(shape, dtype.itemsize)
    complete = _execute(pixels, streams, np.array(bounds[1:], np.int64), np.zeros(_SLOTS, np.int64))
    if not complete or streams.positions.tolist() != bounds[1:]:
        raise PayloadError("the payload's opcodes do not fill the tile exactly")
    return pixels.tile(shape, np.dtype(dtype))


def _stream_limits(shape: tuple[int, ...], itemsize: int) -> list[int]:
    """No number in a stream is longer than the pixels that its copy covers."""
    count = shape[0] * shape[1]
    return [count, count, count, math.prod(shape) * itemsize]


def _deflate(parts: list[Array]) -> bytes:
    size = sum([part.size for part in parts])
    if size >= _TOO_LONG_FOR_ZLIB:
        return deflate.deflated(parts)
    deflater = zlib.compressobj(9 if size < 16 * _LONG_STREAM else 1, wbits=_RAW_DEFLATE)
    packed = b""
    for part in parts:
        packed += deflater.compress(part.data)
        if part.size >= _LONG_STREAM:
            packed += deflater.flush(zlib.Z_BLOCK)
    return packed + deflater.flush()


def _inflate(packed: bytes, size: int) -> bytes:
    inflater = zlib.decompressobj(_RAW_DEFLATE)
    try:
        joined = inflater.decompress(packed, size + 1)
    except zlib.error as error:
        raise PayloadError(f"the payload's streams are not Deflate data: {error}") from error
    if len(joined) != size or not inflater.eof or inflater.unused_data:
        raise PayloadError("the payload's streams are not as long as it says")
    return joined


@kernel
def _parse(pixels: PixelBuffer, streams: _Streams, cache: Array, hash_table: Array) -> None:
    """Greedy parsing: the best of four matches if one is long enough, and else a single pixel."""
    size = pixels.pixel
    at, repeat = pixels.start, np.int64(size)
    while at < pixels.stop:
        word = load_word(pixels.data, at)
        key = multiplicative_hash(word, _HASH_BITS)
        hashed = at - np.int64(hash_table[key])
        hash_table[key] = at
        op, longest = _LITERAL, _MIN_MATCH * size - 1
        for kind, distance in enumerate((size, pixels.row, repeat, hashed)):
            cost = _DISTANCE_COST * size if kind == 3 else 0
            length = match_length(pixels, at, distance, pixels.stop - at)
            if length > longest + cost:
                op, longest = _COPY_WEST + kind, length
        if op == _LITERAL:
            _put_colour(pixels, streams, cache, at, word & pixels.colour_mask)
            at += size
        else:
            count = in_pixels(pixels, longest)
            _put(streams, _OPCODES, op)
            _put_number(streams, _LENGTHS, count - 1)
            if op == _COPY_NEW:
                _put_number(streams, _DISTANCES, in_pixels(pixels, hashed) - 1)
                repeat = hashed
            at += count * size


@helper
def _put_colour(pixels: PixelBuffer, streams: _Streams, cache: Array, at: Int, colour: Int) -> None:
    slot = _slot(colour)
    if cache[slot] == colour:
        _put(streams, _OPCODES, slot)
        return
    cache[slot] = colour
    _put(streams, _OPCODES, _LITERAL)
    expected = 0
    for place in range(at, at + pixels.pixel):
        residual = np.int64(pixels.data[np.uint64(place)]) - _gradient(pixels, place)
        _put(streams, _RESIDUALS, residual - expected)
        expected = _expected_residual(pixels, place - at, residual)


@kernel
def _execute(pixels: PixelBuffer, streams: _Streams, ends: Array, cache: Array) -> bool:
    """Carry out the opcodes. Return False at one that leaves the tile or its stream."""
    data, size = pixels.data, pixels.pixel
    at, repeat = pixels.start, size
    while at < pixels.stop:
        for stream in range(4):
            if streams.positions[stream] > ends[stream]:
                return False
        op = _take(streams, _OPCODES)
        length = size
        if op < _SLOTS:
            store_word(data, at, cache[op])
        elif op == _LITERAL:
            _take_literal(pixels, streams, cache, at)
        else:
            length *= _take_number(streams, _LENGTHS) + 1
            if op == _COPY_NEW:
                repeat = (_take_number(streams, _DISTANCES) + 1) * size
            distance = size if op == _COPY_WEST else pixels.row if op == _COPY_NORTH else repeat
            if distance > at or at + length > pixels.stop:
                return False
            copy(pixels, at, at + length, distance)
        at += length
    return True


@helper
def _take_literal(pixels: PixelBuffer, streams: _Streams, cache: Array, at: Int) -> None:
    expected = colour = 0
    for place in range(at, at + pixels.pixel):
        residual = _take(streams, _RESIDUALS) + expected
        value = (residual + _gradient(pixels, place)) & 255
        pixels.data[np.uint64(place)] = value
        colour |= value << 8 * (place - at)
        expected = _expected_residual(pixels, place - at, residual)
    cache[_slot(colour)] = colour


@helper
def _gradient(pixels: PixelBuffer, at: Int) -> Int:
    data, above = pixels.data, at - pixels.row
    west, north = data[np.uint64(at - pixels.pixel)], data[np.uint64(above)]
    return np.int64(west) + np.int64(north) - np.int64(data[np.uint64(above - pixels.pixel)])


@helper
def _expected_residual(pixels: PixelBuffer, place: Int, residual: Int) -> Int:
    """Of the next byte: in a pixel of 3 or 4 bytes, the second and third repeat the last."""
    return residual if 3 <= pixels.pixel <= 4 and place < 2 else 0


@helper
def _slot(colour: Int) -> Int:
    return multiplicative_hash(colour, 32) * np.uint64(_SLOTS) >> np.uint64(32)


@helper
def _put(streams: _Streams, stream: Int, byte: Int) -> None:
    streams.data[np.uint64(streams.positions[stream])] = byte
    streams.positions[stream] += 1


@helper
def _take(streams: _Streams, stream: Int) -> Int:
    streams.positions[stream] += 1
    return np.int64(streams.data[np.uint64(streams.positions[stream] - 1)])


@helper
def _put_number(streams: _Streams, stream: Int, value: Int) -> None:
    while value > 127:
        _put(streams, stream, value & 127 | 128)
        value >>= 7
    _put(streams, stream, value)


@helper
def _take_number(streams: _Streams, stream: Int) -> Int:
    value = 0
    for place in range(_MAX_NUMBER_BYTES):
        byte = _take(streams, stream)
        value |= (byte & 127) << 7 * place
        if byte < 128:
            break
    return value
