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

from typing import Any, NamedTuple

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit import arithmetic
from lic_formats.toolkit.arithmetic import Coder, code_bits
from lic_formats.toolkit.jit import Array
from lic_lic.models.context_mixing.canvas import Canvas, new_canvas, split_stack
from lic_lic.models.context_mixing.effort import Effort
from lic_lic.models.context_mixing.scan import code_pixels, new_model

_FIELD_BITS = 4
_FEWEST_TABLE_BITS = 10
_SLOTS_PER_EDGE = 32
_SPARE_BYTES = 64


class Layer(NamedTuple):
    """What a canvas's colours consist of."""

    channels: int
    #: The bits from one channel of a colour to the next.
    spacing: int
    #: Known only to an encoder: every bit that a colour has set, and about how many pixels are
    #: news, as they differ from their left neighbour. Those size the tables.
    used: int = 0
    edges: int = 0


def encode(tile: Array, effort: Effort) -> bytes:
    height, width, count = tile.shape
    coder = arithmetic.encoder(tile.nbytes + _SPARE_BYTES)
    for layer in _layers(count, tile.dtype):
        canvas = new_canvas(height, width)
        samples = _samples(canvas, tile.shape, tile.dtype)
        for place, channel in enumerate(layer):
            samples[..., place] = tile[..., channel]
        spacing, colours = 8 * tile.itemsize, canvas.colours[canvas.start :]
        used = np.bitwise_or.reduce(colours).item()
        edges = int(np.count_nonzero(colours[1:] != colours[:-1]))
        code_layer(coder, canvas, Layer(len(layer), spacing, used, edges), effort)
    return arithmetic.finish(coder)


def decode(payload: bytes, shape: tuple[int, ...], dtype: Any, effort: Effort) -> Array:
    height, width, count = shape
    tile = np.empty(shape, dtype)
    coder = arithmetic.decoder(payload)
    for layer in _layers(count, tile.dtype):
        canvas = new_canvas(height, width)
        code_layer(coder, canvas, Layer(len(layer), 8 * tile.itemsize), effort)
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


def code_layer(
    coder: Coder, canvas: Canvas, layer: Layer, effort: Effort, changed: Array | None = None
) -> None:
    """Code a layer's fields and pixels, in either direction.

    The canvas is a stack if `changed` says, for each slice and row, whether that differs from the
    slice before. Only those rows have to be filled in for an encoder.
    """
    wanted = max((layer.edges * _SLOTS_PER_EDGE).bit_length(), _FEWEST_TABLE_BITS)
    most, spacing = effort.table_bits, layer.spacing
    table_bits = _code_field(coder, min(wanted, most), _FEWEST_TABLE_BITS, most, "table size")
    tops = [layer.used >> place * spacing & (1 << spacing) - 1 for place in range(layer.channels)]
    depths = [
        _code_field(coder, max(top.bit_length(), 1), 1, spacing, "channel depth") for top in tops
    ]
    later_rows = np.zeros(0, np.bool_) if changed is None else changed[1:].ravel()
    model = new_model(canvas.stride, depths, spacing, table_bits, effort, later_rows)
    for part in (canvas,) if changed is None else split_stack(canvas, changed.shape[1]):
        code_pixels(coder, part, model, effort)


def _code_field(coder: Coder, value: int, least: int, most: int, name: str) -> int:
    value = least + int(code_bits(coder, value - least, _FIELD_BITS))
    if value > most:
        raise PayloadError(f"the {name} in the payload is {value} bits, above {most}")
    return value
