"""The WLS model, for photographs at effort ``best``. It learns everything as it codes the tile.

It descends from TMW and Glicbawls: backward-adaptive weighted least squares (WLS) prediction, and
t-distributions for the error. Ours are the mixture density network, trained online, that sets the
distribution, and the features by which it also learns sparse sets of colours.

`scan` takes the samples in raster order, green first, through these stages:

1. `regression`: three WLS predictors, from wide to local, each predict the sample.
2. `inputs` describes the predictions, and the nearby errors that `history` keeps.
3. `network`, a small perceptron for each channel, takes those inputs.
4. `distribution` turns its outputs into a mixture density over the likely values.
5. `features` and `palette` reweight that with what is known of exact values and colours.
6. The sample is arithmetic coded, and every stage is updated.

A stack is coded as one tall tile, in which `references` adds earlier slices to the neighbours.

The decoder repeats the encoder's arithmetic bit for bit, which `floats` makes possible, so every
constant in this package is part of the format. docs/formats/lic-wls.md has the payload.

>>> tile = np.arange(768, dtype=np.uint16).reshape(16, 16, 3)
>>> np.array_equal(decode(encode(tile), tile.shape, tile.dtype), tile)
True
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from lic_formats.toolkit import arithmetic
from lic_formats.toolkit.fields import FieldReader, number
from lic_formats.toolkit.jit import Array
from lic_lic.models.wls.distribution import WINDOW
from lic_lic.models.wls.features import new_tables
from lic_lic.models.wls.history import STRIP_WIDTH, new_history
from lic_lic.models.wls.inputs import new_input_state
from lic_lic.models.wls.network import new_networks
from lic_lic.models.wls.palette import COLOUR_CHANNELS, new_palette
from lic_lic.models.wls.references import new_references
from lic_lic.models.wls.regression import new_regressions
from lic_lic.models.wls.scan import code_strip
from lic_lic.primitives.records import aligned_zeros

__all__ = ["decode", "decode_stack", "encode", "encode_stack"]

_SPARE_BYTES = 64


def encode(tile: Array, slice_height: int = 0) -> bytes:
    """Code a tile. Raises OverflowError if the payload would be far larger than the samples.

    With a `slice_height`, the tile is a stack's slices, one above another.
    """
    planes = [tile[..., channel] for channel in _channel_order(tile.shape[2])]
    ranges = [(int(plane.min()), int(plane.max())) for plane in planes]
    coder = arithmetic.encoder(2 * tile.nbytes + _SPARE_BYTES)
    for _ in _code_strips(coder, tile, ranges, slice_height):
        pass
    header = b"".join(number(lowest) + number(highest - lowest) for lowest, highest in ranges)
    return header + arithmetic.finish(coder)


def decode(payload: bytes, shape: tuple[int, ...], dtype: Any, slice_height: int = 0) -> Array:
    """Rebuild a tile, or raise PayloadError."""
    reader, largest = FieldReader(payload), int(np.iinfo(dtype).max)
    ranges = []
    for _ in range(shape[2]):
        lowest = reader.number(largest, "a channel's lowest value")
        ranges.append((lowest, lowest + reader.number(largest - lowest, "a channel's range")))
    coder = arithmetic.decoder(reader.rest())
    tile = np.zeros(shape, dtype)
    for columns, strip in _code_strips(coder, tile, ranges, slice_height):
        tile[:, columns, _channel_order(shape[2])] = strip
    arithmetic.check_end(coder)
    return tile


def encode_stack(stack: Array) -> bytes:
    return encode(stack.reshape(-1, *stack.shape[2:]), stack.shape[1])


def decode_stack(payload: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    return decode(payload, (shape[0] * shape[1], *shape[2:]), dtype, shape[1]).reshape(shape)


def _channel_order(channels: int) -> list[int]:
    """Green goes first."""
    return [1, 0, 2, 3][:channels] if channels > 2 else list(range(channels))


def _code_strips(
    coder: arithmetic.Coder, tile: Array, ranges: list[tuple[int, int]], slice_height: int
) -> Iterator[tuple[slice, Array]]:
    """Code each strip, and yield its columns and its samples in coding order."""
    height, width, channels = tile.shape
    highest, deep = max(highest for _, highest in ranges), slice_height > 0
    shared = (  # by all strips
        new_input_state(channels, deep),
        new_networks(channels),
        aligned_zeros(1, WINDOW),
        new_tables(tile.size, highest, deep),
        new_palette(height * width if channels >= COLOUR_CHANNELS else 0, highest),
    )
    for left in range(0, width, STRIP_WIDTH):
        columns = slice(left, left + STRIP_WIDTH)
        strip = np.ascontiguousarray(tile[:, columns, _channel_order(channels)], np.uint16)
        history = new_history(strip.shape[1], ranges, slice_height)
        regressions, sums = new_regressions(strip.shape[1], channels, deep)
        references = new_references(slice_height, strip.shape[1], channels)
        code_strip(coder, strip, history, references, regressions, sums, *shared)
        if arithmetic.exhausted(coder):
            return
        yield columns, strip
