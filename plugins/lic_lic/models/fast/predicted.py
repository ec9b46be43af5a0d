"""The fast model for photographs: a fixed predictor, and frequencies sent with the tile.

`colours` takes the other colours out of red and blue. `residuals` predicts each sample by the
median edge detector. `tokens` makes one symbol of each residual and the one below it, and gives it
a context of its channel and of how large the residuals above were. `ans` codes the symbols.

| Field | Content |
|---|---|
| number | The colours' `Mix` |
| sized bytes | Two lists: for each context, whether it starts a group; each group's weights |
| the rest | The bits of `ans` |

A symbol's frequency goes by the square of its weight.
"""

import math
from typing import Any

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.fields import FieldReader, number, sized
from lic_formats.toolkit.jit import Array
from lic_lic.models.fast import ans, tokens
from lic_lic.models.fast.colours import Mix, best_mix
from lic_lic.models.fast.residuals import Lines, from_residuals, to_residuals
from lic_lic.tables import TableReader, TableWriter

#: Contexts share their weights until they hold this many pairs, enough to pay for them.
_SMALLEST_GROUP = 1500
#: A count is uncertain by about its root, so weights need no finer steps than this scale gives.
_FINEST_SCALE = 0.3
_HEAVIEST = math.isqrt(ans.STATES) + 1


def encode(tile: Array) -> bytes:
    lines, mix = Lines.of(tile.shape), best_mix(tile)
    residuals = to_residuals(tile, lines, mix)
    counts = tokens.count(residuals, lines)
    starts = _group_starts(counts.sum(axis=2))
    weights = _weights(np.add.reduceat(counts.reshape(starts.size, -1), np.flatnonzero(starts)))
    tables = TableWriter()
    tables.numbers(starts[1:])
    tables.numbers(weights)
    bits = ans.write(residuals, lines, _frequencies(weights), starts.cumsum() - 1)
    return number(mix) + sized(tables.finish()) + bits.data


def decode(payload: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    dtype = np.dtype(dtype)
    channels, levels, symbols = tokens.table_shape(shape[2], dtype.itemsize)
    fields = FieldReader(payload)
    mix = Mix(fields.number(max(Mix) if channels >= 3 else 0, "the colours' mix"))
    tables = TableReader(fields.sized())
    groups = np.append(0, tables.numbers(channels * levels - 1, maximum=1).cumsum())
    weights = tables.numbers((groups[-1] + 1) * symbols, maximum=_HEAVIEST).reshape(-1, symbols)
    tables.finish()
    if not weights.any(axis=1).all():
        raise PayloadError("the payload gives a context no symbol")
    lines = Lines.of(shape)
    residuals = lines.blank(dtype)
    ans.read(fields.rest(), residuals, lines, _frequencies(weights), groups)
    return from_residuals(residuals, lines, mix, shape)


def _group_starts(pairs: Array) -> Array:
    """From the pairs in each channel and level, tell which contexts get new weights."""
    starts = []
    for levels in pairs.tolist():
        held, left = 0, sum(levels)
        for level, count in enumerate(levels):
            starts.append(level == 0 or min(held, left) >= _SMALLEST_GROUP)
            held = count if starts[-1] else held + count
            left -= count
    return np.array(starts)


def _weights(counts: Array) -> Array:
    """Rows of counts as small numbers, none of which is 0 where its count is not."""
    scales = np.minimum(ans.STATES / counts.sum(axis=1, keepdims=True), _FINEST_SCALE)
    weights: Array = np.maximum(np.rint(np.sqrt(counts * scales)).astype(np.int32), counts > 0)
    return weights


def _frequencies(weights: Array) -> Array:
    """Rows of weights as frequencies that add up to STATES, with none lost to rounding."""
    # Every symbol that occurs gets one state. The others go by what it deserves beyond that.
    shares, present = np.square(weights, dtype=np.int64), weights > 0
    excess = np.maximum(shares * ans.STATES - shares.sum(axis=1, keepdims=True), 0).cumsum(axis=1)
    spare = ans.STATES - present.sum(axis=1, keepdims=True)
    ends = (2 * excess * spare + excess[:, -1:]) // (2 * excess[:, -1:])
    frequencies: Array = present + np.diff(ends, axis=1, prepend=0)
    return frequencies
