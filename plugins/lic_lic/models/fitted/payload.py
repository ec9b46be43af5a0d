"""The fields that the payloads of a flat tile and of a stack have in common."""

from typing import Any

import numpy as np

from lic_formats.errors import PayloadError
from lic_formats.toolkit import arithmetic
from lic_formats.toolkit.fields import FieldReader, number
from lic_formats.toolkit.jit import Array
from lic_lic.models.fitted.coding import Coders
from lic_lic.models.fitted.wavefront import Plan, code_planes

_HIGHEST_PACE = 1 << 16
# A grey pixel has time for more learning than a colour one.
_GREY_PACE, _COLOUR_PACE = 4096, 1024
# Room for the few bytes that a tiny tile costs in any case.
_SPARE_BYTES = 64


def pace_for(channels: int) -> int:
    return _GREY_PACE if channels < 3 else _COLOUR_PACE


def read_pace(reader: FieldReader) -> int:
    return reader.number(_HIGHEST_PACE, "the pace") + 1


def take_ranges(planes: Array) -> list[tuple[int, int]]:
    """Shift each channel to start at 0. Returns its lowest sample before that, and its span."""
    ranges = []
    for plane in planes.swapaxes(0, 1):
        lowest = int(plane.min())
        plane -= lowest
        ranges.append((lowest, int(plane.max())))
    return ranges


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
    for plane, (lowest, span) in zip(planes.swapaxes(0, 1), plan.ranges, strict=True):
        if plane.max() > span:
            raise PayloadError("the payload holds a sample outside the range that it states")
        plane += lowest


def unsigned(weights: Array) -> Array:
    """0, -1, 1, -2 and so on as 0, 1, 2, 3."""
    return np.asarray(weights << 1 ^ weights >> 63)


def signed(fields: Array) -> Array:
    return np.asarray(fields >> 1 ^ -(fields & 1))
