"""The fast model for graphics: copies of earlier pixels, and a cache of recent colours.

Each step is a byte that names a slot of the cache, announces a new colour, or copies a stretch of
pixels. A new colour is sent as its bytes' errors from west + north - north-west. Deflate then codes
four streams: steps, lengths, distances and errors. Lengths and distances count pixels, in LEB128.

| Field | Content |
|---|---|
| 4 numbers | The length of each stream |
| the rest | Raw deflate of the streams, joined |
"""

import itertools
import math
import zlib
from typing import Any, NamedTuple

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.fields import FieldReader, number
from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.lanes import bit_mask, first_one, load, store
from lic_lic.entropy import deflate
from lic_lic.primitives.words import WORD_BYTES, load_word, store_word

# Steps below _SLOTS name a slot. The copies come from the west, from the north, from the distance
# that was last given, and from one that is given now.
_SLOTS = 251
_NEW_COLOUR, _FROM_WEST, _FROM_NORTH, _FROM_AGAIN, _FROM_AFAR = range(_SLOTS, 256)
_STEPS, _LENGTHS, _DISTANCES, _ERRORS = range(4)

_LONGEST_NUMBER = 4  # bytes
_SCRAMBLER = 0x2545F4914F6CDD1D
_INDEX_BITS = 15
#: By how many pixels a copy must beat a nearby one to pay for its distance.
_DISTANCE_COST = 4
_SHORTEST_COPY = 2
#: Streams this long are worth a Huffman code of their own, and too slow to search hard.
_LONG_STREAM = 256
#: From this many bytes on, zlib would take longer than all the rest, and gain nothing.
_TOO_LONG_FOR_ZLIB = 1 << 14
_RAW_DEFLATE = -15
#: From this distance on, a copy does not read words that are still on their way to memory.
_SPACIOUS = 128
_LANES = 32


class _Pixels(NamedTuple):
    """A tile's little-endian bytes, between margins of zeros."""

    data: Array
    start: int
    stop: int
    size: int
    row: int
    colour_mask: int


class _Streams(NamedTuple):
    """Four streams in one array, and how far each has been written or read."""

    data: Array
    positions: Array


def encode(tile: Array) -> bytes:
    pixels = _blank(tile.shape, tile.itemsize)
    pixels.data[pixels.start : pixels.stop].view(f"<u{tile.itemsize}")[:] = tile.ravel()
    *starts, room = itertools.accumulate(_most_bytes(tile.shape, tile.itemsize), initial=0)
    streams = _Streams(np.empty(room, np.uint8), np.array(starts, np.int64))
    _parse(pixels, streams, np.zeros(_SLOTS, np.int64), np.zeros(1 << _INDEX_BITS, np.uint32))
    ends = streams.positions.tolist()
    parts = [streams.data[start:end] for start, end in zip(starts, ends, strict=True)]
    return b"".join(number(part.size) for part in parts) + _deflate(parts)


def decode(payload: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    dtype = np.dtype(dtype)
    fields = FieldReader(payload)
    limits = _most_bytes(shape, dtype.itemsize)
    sizes = [fields.number(most, "a stream's length") for most in limits]
    bounds = list(itertools.accumulate(sizes, initial=0))
    joined = bytearray(_inflate(fields.rest(), bounds[-1])) + bytes(2 * WORD_BYTES)
    streams = _Streams(np.frombuffer(joined, np.uint8), np.array(bounds[:-1], np.int64))
    pixels = _blank(shape, dtype.itemsize)
    complete = _replay(pixels, streams, np.array(bounds[1:], np.int64), np.zeros(_SLOTS, np.int64))
    if not complete or streams.positions.tolist() != bounds[1:]:
        raise PayloadError("the payload's steps do not fill the tile exactly")
    samples = pixels.data[pixels.start : pixels.stop].view(f"<u{dtype.itemsize}")
    return samples.astype(dtype, copy=False).reshape(shape)


def _blank(shape: tuple[int, ...], itemsize: int) -> _Pixels:
    height, width, channels = shape
    size = channels * itemsize
    start = (width + 1) * size
    stop = start + height * width * size
    data = np.empty(stop + _LANES, np.uint8)
    data[:start] = data[stop:] = 0
    mask = -1 if size == WORD_BYTES else 256**size - 1
    return _Pixels(data, start, stop, size, width * size, mask)


def _most_bytes(shape: tuple[int, ...], itemsize: int) -> list[int]:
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
        raise PayloadError(f"the payload's streams are not deflate data: {error}") from error
    if len(joined) != size or not inflater.eof or inflater.unused_data:
        raise PayloadError("the payload's streams are not as long as it says")
    return joined


@kernel
def _parse(pixels: _Pixels, streams: _Streams, cache: Array, index: Array) -> None:
    """Take the best of four copies wherever one is long enough, and else a single colour."""
    size = pixels.size
    at, again = pixels.start, np.int64(size)
    while at < pixels.stop:
        word = load_word(pixels.data, at)
        key = _scrambled(word) >> np.uint64(32 - _INDEX_BITS)
        afar = at - np.int64(index[key])
        index[key] = at
        step, longest = _NEW_COLOUR, _SHORTEST_COPY * size - 1
        for kind, distance in enumerate((size, pixels.row, again, afar)):
            cost = _DISTANCE_COST * size if kind == 3 else 0
            length = _matching_bytes(pixels, at, distance)
            if length > longest + cost:
                step, longest = _FROM_WEST + kind, length
        if step == _NEW_COLOUR:
            _put_colour(pixels, streams, cache, at, word & pixels.colour_mask)
            at += size
        else:
            count = _in_pixels(longest, size)
            _put(streams, _STEPS, step)
            _put_number(streams, _LENGTHS, count - 1)
            if step == _FROM_AFAR:
                _put_number(streams, _DISTANCES, _in_pixels(afar, size) - 1)
                again = afar
            at += count * size


@helper
def _matching_bytes(pixels: _Pixels, at: Int, distance: Int) -> Int:
    data, end = pixels.data, at
    while end < pixels.stop:
        differing = bit_mask(load(data, end, _LANES) != load(data, end - distance, _LANES))
        if differing:
            end += first_one(differing)
            break
        end += _LANES
    return min(end, pixels.stop) - at


@helper
def _in_pixels(count: Int, size: Int) -> Int:
    """A tile's bytes can be counted in 32 bits, which divide quickly."""
    return np.int64(np.uint32(count) // np.uint32(size))


@helper
def _put_colour(pixels: _Pixels, streams: _Streams, cache: Array, at: Int, colour: Int) -> None:
    slot = _slot(colour)
    if cache[slot] == colour:
        _put(streams, _STEPS, slot)
        return
    cache[slot] = colour
    _put(streams, _STEPS, _NEW_COLOUR)
    carried = 0
    for place in range(at, at + pixels.size):
        error = np.int64(pixels.data[np.uint64(place)]) - _gradient(pixels, place)
        _put(streams, _ERRORS, error - carried)
        carried = _carried(pixels, place - at, error)


@kernel
def _replay(pixels: _Pixels, streams: _Streams, ends: Array, cache: Array) -> bool:
    """Carry out the steps. Returns False at one that leaves the tile or its stream."""
    data, size = pixels.data, pixels.size
    at, again = pixels.start, size
    while at < pixels.stop:
        for stream in range(4):
            if streams.positions[stream] > ends[stream]:
                return False
        step = _take(streams, _STEPS)
        length = size
        if step < _SLOTS:
            store_word(data, at, cache[step])
        elif step == _NEW_COLOUR:
            _take_colour(pixels, streams, cache, at)
        else:
            length *= _take_number(streams, _LENGTHS) + 1
            if step == _FROM_AFAR:
                again = (_take_number(streams, _DISTANCES) + 1) * size
            distance = size if step == _FROM_WEST else pixels.row if step == _FROM_NORTH else again
            if distance > at or at + length > pixels.stop:
                return False
            _copy(data, at, length, distance)
        at += length
    return True


@helper
def _take_colour(pixels: _Pixels, streams: _Streams, cache: Array, at: Int) -> None:
    carried = colour = 0
    for place in range(at, at + pixels.size):
        error = _take(streams, _ERRORS) + carried
        value = (error + _gradient(pixels, place)) & 255
        pixels.data[np.uint64(place)] = value
        colour |= value << 8 * (place - at)
        carried = _carried(pixels, place - at, error)
    cache[_slot(colour)] = colour


@helper
def _copy(data: Array, at: Int, length: Int, distance: Int) -> None:
    """Copy by words and vectors, which may spill past the end. A short period doubles."""
    end = at + length
    while at < end and distance < _SPACIOUS:
        for offset in range(0, min(distance, end - at), WORD_BYTES):
            store_word(data, at + offset, load_word(data, at + offset - distance))
        at += distance
        distance *= 2
    for place in range(at, end, _LANES):
        store(data, place, load(data, place - distance, _LANES))


@helper
def _gradient(pixels: _Pixels, at: Int) -> Int:
    data, above = pixels.data, at - pixels.row
    west, north = data[np.uint64(at - pixels.size)], data[np.uint64(above)]
    return np.int64(west) + np.int64(north) - np.int64(data[np.uint64(above - pixels.size)])


@helper
def _carried(pixels: _Pixels, place: Int, error: Int) -> Int:
    """What the next byte's error is expected to be: in 8-bit colour, the same as this one's."""
    return error if 3 <= pixels.size <= 4 and place < 2 else 0


@helper
def _scrambled(word: Int) -> Int:
    return np.uint64(word) * np.uint64(_SCRAMBLER) >> np.uint64(32)


@helper
def _slot(colour: Int) -> Int:
    return _scrambled(colour) * np.uint64(_SLOTS) >> np.uint64(32)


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
    for place in range(_LONGEST_NUMBER):
        byte = _take(streams, stream)
        value |= (byte & 127) << 7 * place
        if byte < 128:
            break
    return value
