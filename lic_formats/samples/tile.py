"""A tile's way to its payload and back: samples, words, digits if need be, channel groups."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lic_formats.samples.channels import decode_channels, encode_channels
from lic_formats.samples.guard import GuardedCodec
from lic_formats.samples.words import BitRange, ordered, restored, stripped, unordered, word_type
from lic_formats.toolkit.fields import FieldReader, number, sized


def canonical(samples: NDArray[Any]) -> NDArray[Any]:
    """A copy of (height, width, channels) in the form that is checksummed, and stored if raw.

    That is in C order and little-endian, with true as 1.
    """
    if samples.dtype.kind == "b":
        return np.ascontiguousarray(samples.view(np.uint8) != 0)
    return np.array(samples, samples.dtype.newbyteorder("<"), order="C")


def encode_tile(tile: NDArray[Any], codec: GuardedCodec) -> bytes:
    """Code a canonical tile, and leave it as it is."""
    if tile.dtype in _plain_types(codec.native.bits):
        return encode_channels(tile, codec)
    words = tile.view(word_type(tile.dtype))
    word_bits, digit_type = 8 * words.itemsize, _digit_type(words.dtype, codec)
    if words.itemsize <= digit_type.itemsize:
        planes = ordered(words, tile.dtype.kind, word_bits).astype(digit_type, copy=False)
        return encode_channels(planes, codec)

    used, values = stripped(words, tile.dtype.kind)
    parts = [number(field) for field in used]
    for lowest, width in used.digits(8 * digit_type.itemsize):
        digits = (values >> lowest & (1 << width) - 1).astype(digit_type)
        parts.append(sized(encode_channels(digits, codec)))
    return b"".join(parts)


def decode_tile(
    payload: bytes, shape: tuple[int, ...], dtype: np.dtype[Any], codec: GuardedCodec
) -> NDArray[Any]:
    """Undo `encode_tile`."""
    if dtype in _plain_types(codec.native.bits):
        return np.ascontiguousarray(decode_channels(payload, shape, dtype, codec))
    word = word_type(dtype)
    word_bits, digit_type = 8 * word.itemsize, _digit_type(word, codec)
    shape = (*shape[:-1], shape[-1] * dtype.itemsize // word.itemsize)
    if word.itemsize <= digit_type.itemsize:
        planes = decode_channels(payload, shape, digit_type, codec)
        words = unordered(planes.astype(word, copy=False), dtype.kind, word_bits)
    else:
        fields = FieldReader(payload)
        used = BitRange(
            fields.number(word_bits - 1, "the shift"),
            fields.number((1 << word_bits) - 1, "the minimum"),
            fields.number(word_bits, "the number of bits"),
        )
        values = np.zeros(shape, word)
        for lowest, _ in used.digits(8 * digit_type.itemsize):
            digits = decode_channels(fields.sized(), shape, digit_type, codec)
            values |= digits.astype(word) << lowest
        words = restored(used, values, dtype.kind)
    return np.ascontiguousarray(words, word).view(dtype)


@functools.cache
def _plain_types(bits: tuple[int, ...]) -> list[np.dtype[Any]]:
    """The samples that a codec takes as they are."""
    return [np.dtype(f"uint{it}") for it in bits]


def _digit_type(word: np.dtype[Any], codec: GuardedCodec) -> np.dtype[Any]:
    """The narrowest type of the codec's that holds a word, else its widest."""
    bits = codec.native.bits
    return np.dtype(f"uint{next((it for it in bits if it >= 8 * word.itemsize), bits[-1])}")
