"""A tile as channel groups, each packed into 32-bit colours, and the payload around them.

A group holds up to four 8-bit channels or two 16-bit ones, so only 16-bit colour needs a second.
Green goes before red. The payload is one stream of the arithmetic coder, with for each group:

| Bits | Field |
|---|---|
| 4 | The base-2 logarithm of the hash tables' size, less 10 |
| 4 each | The bits that a channel's largest value needs, less 1 |
| ... | The pixels |
"""

from typing import Any, NamedTuple

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit import arithmetic
from lic_formats.toolkit.arithmetic import Coder, code_bits
from lic_formats.toolkit.jit import Array
from lic_lic.models.context_mixing.buffer import ColourBuffer, new_buffer, split_stack
from lic_lic.models.context_mixing.scan import code_pixels, new_state
from lic_lic.models.context_mixing.settings import MixingSettings

_FIELD_BITS = 4
_MIN_TABLE_BITS = 10
_SLOTS_PER_TRANSITION = 32
SPARE_BYTES = 64


class ChannelGroup(NamedTuple):
    """What a buffer's colours consist of."""

    channels: int
    #: The bits from one channel of a colour to the next.
    spacing: int
    #: Known only to an encoder: every bit that a colour has set, and about how many pixels differ
    #: from their left neighbour. Those size the tables.
    used: int = 0
    transitions: int = 0


def encode(tile: Array, settings: MixingSettings) -> bytes:
    """Code a (height, width, channels) tile. Raises OverflowError if that would expand it."""
    height, width, count = tile.shape
    coder = arithmetic.encoder(tile.nbytes + SPARE_BYTES)
    for group in _channel_groups(count, tile.dtype):
        buffer = new_buffer(height, width)
        samples = _samples(buffer, tile.shape, tile.dtype)
        for index, channel in enumerate(group):
            samples[..., index] = tile[..., channel]
        spacing, colours = 8 * tile.itemsize, buffer.colours[buffer.start :]
        used = np.bitwise_or.reduce(colours).item()
        transitions = int(np.count_nonzero(colours[1:] != colours[:-1]))
        code_group(coder, buffer, ChannelGroup(len(group), spacing, used, transitions), settings)
    return arithmetic.finish(coder)


def decode(payload: bytes, shape: tuple[int, ...], dtype: Any, settings: MixingSettings) -> Array:
    height, width, count = shape
    tile = np.empty(shape, dtype)
    coder = arithmetic.decoder(payload)
    for group in _channel_groups(count, tile.dtype):
        buffer = new_buffer(height, width)
        code_group(coder, buffer, ChannelGroup(len(group), 8 * tile.itemsize), settings)
        if arithmetic.exhausted(coder):
            break
        samples = _samples(buffer, shape, tile.dtype)
        for index, channel in enumerate(group):
            tile[..., channel] = samples[..., index]
    arithmetic.check_end(coder)
    return tile


def _channel_groups(count: int, dtype: np.dtype[Any]) -> list[list[int]]:
    order = [1, 0, 2, 3][:count] if count > 2 else list(range(count))
    size = 4 // dtype.itemsize
    return [order[start : start + size] for start in range(0, count, size)]


def _samples(buffer: ColourBuffer, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """A view of the colours as (height, width, channels), the lowest channel first."""
    samples = buffer.colours[buffer.start :].view(dtype).reshape(*shape[:2], -1)
    return samples if np.little_endian else samples[..., ::-1]


def code_group(
    coder: Coder,
    buffer: ColourBuffer,
    group: ChannelGroup,
    settings: MixingSettings,
    changed: Array | None = None,
) -> None:
    """Code a group's fields and pixels, in either direction.

    The buffer is a stack if `changed` says, for each slice and row, whether that differs from the
    previous slice. Only those rows have to be filled in for an encoder.
    """
    wanted = max((group.transitions * _SLOTS_PER_TRANSITION).bit_length(), _MIN_TABLE_BITS)
    highest, spacing = settings.table_bits, group.spacing
    table_bits = _code_field(coder, min(wanted, highest), _MIN_TABLE_BITS, highest, "table size")
    used = [group.used >> index * spacing & (1 << spacing) - 1 for index in range(group.channels)]
    depths = [
        _code_field(coder, max(bits.bit_length(), 1), 1, spacing, "channel depth") for bits in used
    ]
    later_rows = np.zeros(0, np.bool_) if changed is None else changed[1:].ravel()
    state = new_state(buffer.stride, depths, spacing, table_bits, settings, later_rows)
    for part in (buffer,) if changed is None else split_stack(buffer, changed.shape[1]):
        code_pixels(coder, part, state, settings)


def _code_field(coder: Coder, value: int, lowest: int, highest: int, name: str) -> int:
    value = lowest + int(code_bits(coder, value - lowest, _FIELD_BITS))
    if value > highest:
        raise PayloadError(f"the {name} in the payload is {value} bits, above {highest}")
    return value
