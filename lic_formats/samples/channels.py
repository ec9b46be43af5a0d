"""Any number of channels as groups that a codec can take, one payload after the other."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lic_formats.samples.guard import GuardedCodec
from lic_formats.toolkit.fields import FieldReader, sized

# Whether the reversible colour transform (RCT) pays is judged on about this many rows.
_SAMPLED_ROWS = 24


def encode_channels(planes: NDArray[Any], codec: GuardedCodec) -> bytes:
    if planes.shape[-1] in codec.native.channels:
        return codec.encode(planes)
    head = b""
    if _is_colour_for_grey_codec(planes.shape[-1], codec):
        transform = _transform_pays(planes)
        planes = forward_rct(planes) if transform else planes
        head = bytes([transform])
    payloads = []
    for first, count, coded_count in _groups(planes.shape[-1], codec):
        group = planes[..., first : first + count]
        if coded_count > count:
            group = np.pad(group, [(0, 0)] * (group.ndim - 1) + [(0, coded_count - count)], "edge")
        payloads.append(codec.encode(group))
    return b"".join([head, *map(sized, payloads[:-1]), payloads[-1]])


def decode_channels(
    payload: bytes, shape: tuple[int, ...], dtype: np.dtype[Any], codec: GuardedCodec
) -> NDArray[Any]:
    channels = shape[-1]
    if channels in codec.native.channels:
        return codec.decode(payload, shape, dtype)
    fields = FieldReader(payload)
    transform = _is_colour_for_grey_codec(channels, codec) and fields.number(1, "the colour flag")
    planes = np.empty(shape, dtype)
    for first, count, coded_count in _groups(channels, codec):
        part = fields.rest() if first + count == channels else fields.sized()
        group = codec.decode(part, (*shape[:-1], coded_count), dtype)
        planes[..., first : first + count] = group[..., :count]
    if transform:
        _inverse_rct(planes)
    return planes


def forward_rct(planes: NDArray[Any]) -> NDArray[Any]:
    """Red less green, green, and blue less the mean of both; modular, and centred on mid-grey.

    >>> forward_rct(np.array([[[100, 90, 70]]], np.uint8)).tolist()
    [[[138, 90, 103]]]
    """
    half = 1 << 8 * planes.itemsize - 1
    red, green = planes[..., 0], planes[..., 1]
    result = planes.copy()
    result[..., 0] = red - green + half
    result[..., 2] -= _mean(red, green) + half
    return result


def _inverse_rct(planes: NDArray[Any]) -> None:
    half = 1 << 8 * planes.itemsize - 1
    red, green = planes[..., 0], planes[..., 1]
    red += green + half
    planes[..., 2] += _mean(red, green) + half


def _mean(first: NDArray[Any], second: NDArray[Any]) -> Any:
    """Rounded down, and without overflow."""
    return (first & second) + ((first ^ second) >> 1)


def _transform_pays(planes: NDArray[Any]) -> bool:
    """It does not where the channels are unrelated, or are differences already, as in YCbCr."""

    def gradient_bits(rows: NDArray[Any]) -> int:
        gradients = np.diff(rows.reshape(-1, rows.shape[2]).astype(np.int32), axis=0)
        return int(np.frexp(np.abs(gradients).astype(np.float32))[1].sum())  # of bit lengths

    rows = planes.reshape(-1, *planes.shape[-2:])
    rows = rows[:: max(len(rows) // _SAMPLED_ROWS, 1)]
    return gradient_bits(forward_rct(rows)) <= gradient_bits(rows)


def _is_colour_for_grey_codec(channels: int, codec: GuardedCodec) -> bool:
    return channels in (3, 4) and _group_size(channels, codec) == 1


def _group_size(channels: int, codec: GuardedCodec) -> int:
    native = codec.native.channels
    if channels in native:
        return channels
    return 3 if channels == 4 and 3 in native else native[0]


def _groups(channels: int, codec: GuardedCodec) -> Iterator[tuple[int, int, int]]:
    """Each group's first channel, its size, and the size that it is padded to for the codec."""
    size = _group_size(channels, codec)
    for first in range(0, channels, size):
        count = min(size, channels - first)
        yield first, count, next(native for native in codec.native.channels if native >= count)
