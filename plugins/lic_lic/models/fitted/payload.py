"""The fields that the payloads of a flat tile and of a stack have in common."""

from typing import Any

import numpy as np

from lic_formats.errors import PayloadError
from lic_formats.toolkit import arithmetic
from lic_formats.toolkit.fields import FieldReader, number
from lic_formats.toolkit.jit import Array, Int
from lic_lic.models.fitted.coding import Coders
from lic_lic.models.fitted.wavefront import Plan, code_planes

_HIGHEST_PACE = 1 << 16
# A grey pixel has time for more learning than a colour one.
_GREY_PACE, _COLOUR_PACE = 4096, 1024
# Room for the few bytes that a tiny tile costs in any case.
_SPARE_BYTES = 64
_ALL_BUT_CHANNELS = 0, 2, 3


def pace_for(channels: int) -> int:
    return _GREY_PACE if channels < 3 else _COLOUR_PACE


def read_pace(reader: FieldReader) -> int:
    return reader.number(_HIGHEST_PACE, "the pace") + 1


def take_ranges(planes: Array) -> list[tuple[int, int]]:
    """Shift each channel to start at 0. Returns its lowest sample before that, and its span."""
    lowest = planes.min(axis=_ALL_BUT_CHANNELS, keepdims=True)
    planes -= lowest
    spans = planes.max(axis=_ALL_BUT_CHANNELS)
    return list(zip(lowest.ravel().tolist(), spans.tolist(), strict=True))


def read_range(reader: FieldReader, dtype: Any) -> tuple[int, int]:
    largest = int(np.iinfo(dtype).max)
    lowest = reader.number(largest, "the lowest sample")
    return lowest, reader.number(largest - lowest, "the span of the samples")


def write_samples(planes: Array, plan: Plan, stored_size: int) -> bytes:
    capacity = stored_size + _SPARE_BYTES
    coders = Coders(arithmetic.encoder(capacity), arithmetic.encoder(capacity))
    code_planes(coders, planes, plan)
    even, odd = map(arithmetic.finish, coders)
    return number(len(even)) + even + odd


def read_samples(reader: FieldReader, planes: Array, plan: Plan) -> None:
    """Fill the planes from the rest of the payload, and undo `take_ranges`."""
    split = reader.number(name="the first coder's length")
    samples = reader.rest()
    if split > len(samples):
        raise PayloadError("the payload ends within its first coder's bytes")
    coders = Coders(arithmetic.decoder(samples[:split]), arithmetic.decoder(samples[split:]))
    code_planes(coders, planes, plan)
    for coder in coders:
        arithmetic.check_end(coder)
    lowest, spans = np.array(plan.ranges, planes.dtype).T
    if (planes.max(axis=_ALL_BUT_CHANNELS) > spans).any():
        raise PayloadError("the payload holds a sample outside the range that it states")
    planes += lowest[:, None, None]


def unsigned(weights: Int | Array) -> Any:
    """0, -1, 1, -2 and so on as 0, 1, 2, 3."""
    return weights << 1 ^ weights >> 63


def signed(fields: Int | Array) -> Any:
    return fields >> 1 ^ -(fields & 1)
