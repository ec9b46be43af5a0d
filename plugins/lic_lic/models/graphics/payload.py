"""A tile as layers of 32-bit colours, and the payload around them.

A layer holds up to four 8-bit channels or two 16-bit ones, so only 16-bit colour needs a second.
Green goes before red. The payload is one stream of the arithmetic coder, with for each layer:

====== ================================================================
Bits   Field
====== ================================================================
4      the base-2 logarithm of the hash tables' size, less 10
4 each the bits that a channel's largest value needs, less 1
...    the pixels
====== ================================================================
"""

from typing import Any

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit import arithmetic
from lic_formats.toolkit.arithmetic import Coder, code_bits
from lic_formats.toolkit.jit import Array
from lic_lic.models.graphics.canvas import Canvas, new_canvas
from lic_lic.models.graphics.effort import Effort
from lic_lic.models.graphics.scan import code_pixels, new_model

_FIELD_BITS = 4
_FEWEST_TABLE_BITS = 10
_SLOTS_PER_EDGE = 32
_SPARE_BYTES = 64


def encode(tile: Array, effort: Effort) -> bytes:
    height, width, count = tile.shape
    coder = arithmetic.encoder(tile.nbytes + _SPARE_BYTES)
    for layer in _layers(count, tile.dtype):
        canvas = new_canvas(height, width)
        samples = _samples(canvas, tile.shape, tile.dtype)
        for place, channel in enumerate(layer):
            samples[..., place] = tile[..., channel]
        used = np.bitwise_or.reduce(canvas.colours).item()
        spacing = 8 * tile.itemsize
        depths = [
            max((used >> place * spacing & (1 << spacing) - 1).bit_length(), 1)
            for place in range(len(layer))
        ]
        _code_layer(coder, canvas, spacing, _table_bits(canvas, effort), depths, effort)
    return arithmetic.finish(coder)


def decode(payload: bytes, shape: tuple[int, ...], dtype: Any, effort: Effort) -> Array:
    height, width, count = shape
    tile = np.empty(shape, dtype)
    coder = arithmetic.decoder(payload)
    for layer in _layers(count, tile.dtype):
        canvas = new_canvas(height, width)
        _code_layer(coder, canvas, 8 * tile.itemsize, _FEWEST_TABLE_BITS, [1] * len(layer), effort)
        if arithmetic.exhausted(coder):
            break
        samples = _samples(canvas, shape, tile.dtype)
        for place, channel in enumerate(layer):
            tile[..., channel] = samples[..., place]
    arithmetic.check_end(coder)
    return tile


def _layers(count: int, dtype: np.dtype[Any]) -> list[list[int]]:
    order = [1, 0, 2, 3][:count] if count > 2 else list(range(count))
    size = 4 // dtype.itemsize
    return [order[start : start + size] for start in range(0, count, size)]


def _samples(canvas: Canvas, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """A view of the colours as (height, width, channels), the lowest channel first."""
    samples = canvas.colours[canvas.start :].view(dtype).reshape(*shape[:2], -1)
    return samples if np.little_endian else samples[..., ::-1]


def _table_bits(canvas: Canvas, effort: Effort) -> int:
    """Size the tables by the pixels that differ from their left neighbour."""
    colours = canvas.colours[canvas.start :]
    edges = int(np.count_nonzero(colours[1:] != colours[:-1]))
    return min(max((edges * _SLOTS_PER_EDGE).bit_length(), _FEWEST_TABLE_BITS), effort.table_bits)


def _code_layer(
    coder: Coder, canvas: Canvas, spacing: int, table_bits: int, depths: list[int], effort: Effort
) -> None:
    """Code a layer's fields and pixels. A decoder ignores the fields it is given."""
    table_bits = _code_field(coder, table_bits, _FEWEST_TABLE_BITS, effort.table_bits, "table size")
    depths = [_code_field(coder, depth, 1, spacing, "channel depth") for depth in depths]
    code_pixels(
        coder, canvas, new_model(canvas.stride, depths, spacing, table_bits, effort), effort
    )


def _code_field(coder: Coder, value: int, least: int, most: int, name: str) -> int:
    value = least + int(code_bits(coder, value - least, _FIELD_BITS))
    if value > most:
        raise PayloadError(f"the {name} in the payload is {value} bits, above {most}")
    return value
