"""Codes of any width as planes for the codec.

Codes of more than 16 bits are put into bins or, if they are so smooth that the bins would store
more than noise, their differences are. If they repeat each other, the codec gets all their digits.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lic_formats.errors import PayloadError
from lic_formats.samples.guard import GuardedCodec
from lic_formats.samples.planes import decode_planes, encode_planes
from lic_formats.samples.wide import binning, bins, probe
from lic_formats.samples.wide.keys import SampleFormat, narrowest
from lic_formats.samples.words import BitRange
from lic_formats.toolkit.fields import FieldReader, number

#: In place of the number of bits, which is at most 64.
_BINNED = 65


def encode_codes(
    codes: NDArray[Any], nodata: NDArray[Any] | None, fmt: SampleFormat, codec: GuardedCodec
) -> bytes:
    if codes.itemsize <= 2 or codes.max() < binning.CODES or probe.has_repeats(codes, nodata):
        return _encode_digits(codes, codec)
    keys = codes.astype(fmt.word, copy=False)
    chosen, orders = binning.for_integers(keys, nodata), [0, 0, 0]
    if not isinstance(chosen, bins.Bins):
        orders, keys, nodata = list(chosen), _differences(keys, chosen), None
        chosen = binning.for_differences(keys)
    numbers, side_info = bins.split(keys, nodata, chosen)
    return bytes([_BINNED, *orders]) + _encode_digits(numbers, codec) + side_info


def decode_codes(
    fields: FieldReader,
    shape: tuple[int, ...],
    nodata: NDArray[Any] | None,
    fmt: SampleFormat,
    codec: GuardedCodec,
) -> NDArray[Any]:
    bits = fields.number(_BINNED, "the codes' width")
    if bits < _BINNED:
        if bits > 8 * fmt.word.itemsize:
            raise PayloadError(f"codes of {bits} bits are too wide for the samples")
        return _decode_digits(fields, bits, shape, codec)
    orders = [fields.number(probe.HIGHEST_ORDER, "the order of differences") for _ in range(3)]
    numbers = _decode_digits(fields, fields.number(16, "the bins' width"), shape, codec)
    keys = bins.join(fields, numbers, None if any(orders) else nodata, fmt.word)
    if any(orders):
        keys ^= _half(keys)
    for axis, order in enumerate(orders):
        for _ in range(order):
            np.cumsum(keys, axis, keys.dtype, out=keys)
    return keys


def _differences(codes: NDArray[Any], orders: tuple[int, ...]) -> Any:
    """They wrap around, and a difference of zero lies in the middle of the range."""
    for axis, order in enumerate(orders):
        for _ in range(order):
            codes = np.diff(codes, axis=axis, prepend=codes.dtype.type(0))
    return np.ascontiguousarray(codes ^ _half(codes))


def _half(words: NDArray[Any]) -> int:
    return 1 << 8 * words.itemsize - 1


def _digits(bits: int, codec: GuardedCodec) -> Iterator[tuple[int, int, np.dtype[Any]]]:
    """The lowest bit, the greatest value and the type of each digit, from the top."""
    for lowest, width in BitRange(0, 0, bits).digits(codec.native.bits[-1]):
        yield lowest, (1 << width) - 1, np.min_scalar_type((1 << width) - 1)


def _encode_digits(codes: NDArray[Any], codec: GuardedCodec) -> bytes:
    """A digit counts down where the one before is odd, so that it does not jump at a carry."""
    bits = int(codes.max()).bit_length()
    parts, before = [number(bits)], None
    for lowest, greatest, dtype in _digits(bits, codec):
        digit = (codes >> lowest if lowest else codes).astype(dtype, copy=False)
        plane = digit if before is None else _reflected(digit, before, greatest)
        parts.append(encode_planes(plane, codec))
        before = digit
    return b"".join(parts)


def _decode_digits(
    fields: FieldReader, bits: int, shape: tuple[int, ...], codec: GuardedCodec
) -> NDArray[Any]:
    codes = None
    for _, greatest, dtype in _digits(bits, codec):
        plane = decode_planes(fields, shape, dtype, codec)
        if codes is None:
            codes = narrowest(plane, (1 << bits) - 1)
        else:
            codes = codes << greatest.bit_length() | _reflected(plane, codes, greatest)
    return np.zeros(shape, np.uint8) if codes is None else codes


def _reflected(digit: NDArray[Any], before: NDArray[Any], greatest: int) -> Any:
    """As in a reflected Gray code. It is its own inverse.

    >>> _reflected(np.uint8([2, 3, 0, 1]), np.uint8([0, 0, 1, 1]), greatest=3).tolist()
    [2, 3, 3, 2]
    """
    return (digit ^ -(before.astype(digit.dtype) & 1)) & greatest
