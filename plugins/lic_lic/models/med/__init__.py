"""The fast model for photographs: a fixed predictor, and frequencies sent with the tile.

`colours` takes the other colours out of red and blue. `residuals` predicts each sample by the
median edge detector. `tokens` makes one symbol of each residual and the one below it, and gives it
a context of its channel and of how large the residuals above were. `ans` codes the symbols.
`frequencies` makes its tables.

| Field | Content |
|---|---|
| number | The colours' `Mix` |
| sized bytes | Two lists: for each context, whether it starts a group; each group's weights |
| the rest | The bits of `ans` |

A symbol's frequency goes by the square of its weight.
"""

from typing import Any

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.fields import FieldReader, number, sized
from lic_formats.toolkit.jit import Array
from lic_lic.entropy import tans as ans
from lic_lic.entropy import tans_tables as frequencies
from lic_lic.entropy.tables import TableReader, TableWriter
from lic_lic.models.med import tokens
from lic_lic.models.med.colours import Mix, best_mix
from lic_lic.models.med.residuals import Lines, from_residuals, to_residuals


def encode(tile: Array) -> bytes:
    lines, mix = Lines.of(tile.shape), best_mix(tile)
    residuals = to_residuals(tile, lines, mix)
    starts, weights = frequencies.grouped_weights(tokens.count(residuals, lines))
    tables = TableWriter([starts[1:], weights.ravel()])
    bits = ans.write(residuals, lines, _frequencies(weights), starts[1:])
    return b"".join([number(mix), sized(tables.finish()), bits.data])


def decode(payload: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    dtype = np.dtype(dtype)
    channels, levels, symbols = tokens.table_shape(shape[2], dtype.itemsize)
    fields = FieldReader(payload)
    mix = Mix(fields.number(max(Mix) if channels >= 3 else 0, "the colours' mix"))
    tables = TableReader(fields.sized())
    starts = tables.numbers(channels * levels - 1, maximum=1)
    groups = int(np.count_nonzero(starts)) + 1
    weights = tables.numbers(groups * symbols, maximum=frequencies.HEAVIEST).reshape(-1, symbols)
    tables.finish()
    lines = Lines.of(shape)
    residuals = lines.room(dtype)
    ans.read(fields.rest(), residuals, lines, _frequencies(weights), starts)
    return from_residuals(residuals, lines, mix, shape)


def _frequencies(weights: Array) -> Array:
    shared_out = frequencies.from_weights(weights)
    if shared_out is None:
        raise PayloadError("the payload gives a context no symbol")
    return shared_out
