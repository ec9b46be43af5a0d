"""The fields that the payloads of a flat tile and of a stack have in common."""

from typing import Any

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit import arithmetic
from lic_formats.toolkit.fields import FieldReader, number
from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_lic.models.cascade.coding import Coders
from lic_lic.models.cascade.wavefront import Header, code_planes

_MAX_SKIP_PERIOD = 1 << 16
# A grey pixel has time for more training than a colour one.
_GREY_SKIP_PERIOD, _COLOUR_SKIP_PERIOD = 4096, 1024
# Room for the few bytes that a tiny tile costs in any case.
_SPARE_BYTES = 64


def skip_period_for(channels: int) -> int:
    """After training step t, the network is not trained on the next ``t // period`` batches."""
    return _GREY_SKIP_PERIOD if channels < 3 else _COLOUR_SKIP_PERIOD


def read_skip_period(reader: FieldReader) -> int:
    return reader.number(_MAX_SKIP_PERIOD, "the skip period") + 1


def subtract_minima(planes: Array) -> list[tuple[int, int]]:
    """Shift each channel to start at 0. Returns its lowest sample before that, and its span."""
    ranges = np.empty((planes.shape[1], 2), np.int64)
    _subtract_minima(planes, ranges)
    return [(lowest, span) for lowest, span in ranges.tolist()]


def read_range(reader: FieldReader, dtype: Any) -> tuple[int, int]:
    largest = (1 << 8 * np.dtype(dtype).itemsize) - 1
    lowest = reader.number(largest, "the lowest sample")
    return lowest, reader.number(largest - lowest, "the span of the samples")


def write_samples(planes: Array, header: Header, stored_size: int) -> bytes:
    capacity = stored_size + _SPARE_BYTES
    coders = Coders(arithmetic.encoder(capacity), arithmetic.encoder(capacity))
    code_planes(coders, planes, header)
    even, odd = map(arithmetic.finish, coders)
    return number(len(even)) + even + odd


def read_samples(reader: FieldReader, planes: Array, header: Header) -> None:
    """Fill the planes from the rest of the payload, and undo `subtract_minima`."""
    split = reader.number(name="the first coder's length")
    samples = reader.rest()
    if split > len(samples):
        raise PayloadError("the payload ends within its first coder's bytes")
    coders = Coders(arithmetic.decoder(samples[:split]), arithmetic.decoder(samples[split:]))
    code_planes(coders, planes, header)
    for coder in coders:
        arithmetic.check_end(coder)
    if not _add_minima(planes, np.array(header.ranges, np.int64)):
        raise PayloadError("the payload holds a sample outside the range that it states")


@kernel
def _subtract_minima(planes: Array, ranges: Array) -> None:
    for channel in range(len(ranges)):
        lowest, highest = _extremes(planes, channel)
        ranges[channel, 0], ranges[channel, 1] = lowest, highest - lowest
        _shift(planes, channel, -lowest)


@kernel
def _add_minima(planes: Array, ranges: Array) -> bool:
    for channel in range(len(ranges)):
        if _extremes(planes, channel)[1] > ranges[channel, 1]:
            return False
        _shift(planes, channel, ranges[channel, 0])
    return True


@helper
def _extremes(planes: Array, channel: Int) -> tuple[Int, Int]:
    lowest = highest = planes[0, channel, 0, 0]
    for index in range(len(planes)):
        plane = planes[index, channel]
        for at in range(plane.size):
            sample = plane.flat[np.uint64(at)]
            lowest, highest = min(lowest, sample), max(highest, sample)
    return np.int64(lowest), np.int64(highest)


@helper
def _shift(planes: Array, channel: Int, offset: Int) -> None:
    for index in range(len(planes)):
        plane = planes[index, channel]
        for at in range(plane.size):
            plane.flat[np.uint64(at)] += offset
