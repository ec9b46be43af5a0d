"""The fast model for photographs: a fixed predictor, and token frequencies sent with the tile.

Green is subtracted from red and blue, and each sample predicted by the median edge detector. The
residual's token is coded in a context of its channel and of how large the residuals above it were.

| Field | Content |
|---|---|
| sized bytes | Two lists: for each context, whether it starts a group; each group's frequencies |
| the rest | The bits of `ans` |
"""

from typing import Any

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.fields import FieldReader, sized
from lic_formats.toolkit.jit import Array
from lic_lic.models.fast import ans, tokens
from lic_lic.models.fast.residuals import Line, from_residuals, to_residuals
from lic_lic.tables import TableReader, TableWriter

#: Contexts share their frequencies until they hold this many samples, enough to pay for them.
_SMALLEST_GROUP = 1000


def encode(tile: Array) -> bytes:
    line = Line.of(tile.shape)
    residuals = to_residuals(tile, line)
    counts = tokens.count(residuals, line)
    starts = _group_starts(counts.sum(axis=2))
    grouped = np.add.reduceat(counts.reshape(starts.size, -1), np.flatnonzero(starts))
    frequencies = _scaled(grouped.astype(np.int64))
    tables = TableWriter()
    tables.numbers(starts[1:])
    tables.numbers(frequencies)
    return sized(tables.finish()) + ans.write(residuals, line, frequencies, starts.cumsum() - 1)


def decode(payload: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    dtype = np.dtype(dtype)
    channels, levels, token_count = tokens.table_shape(shape[2], dtype.itemsize)
    fields = FieldReader(payload)
    tables = TableReader(fields.sized())
    groups = np.append(0, tables.numbers(channels * levels - 1, maximum=1).cumsum())
    frequencies = tables.numbers((groups[-1] + 1) * token_count, maximum=ans.STATES)
    frequencies = frequencies.reshape(-1, token_count)
    tables.finish()
    if (frequencies.sum(axis=1) != ans.STATES).any():
        raise PayloadError(f"a context's frequencies do not add up to {ans.STATES}")
    line = Line.of(shape)
    residuals = line.blank(dtype)
    ans.read(fields.rest(), residuals, line, frequencies, groups)
    return from_residuals(residuals, line).reshape(shape)


def _group_starts(samples: Array) -> Array:
    """From the samples in each channel and level, tell which contexts get new frequencies."""
    starts = []
    for levels in samples.tolist():
        held, left = 0, sum(levels)
        for level, count in enumerate(levels):
            starts.append(level == 0 or min(held, left) >= _SMALLEST_GROUP)
            held = count if starts[-1] else held + count
            left -= count
    return np.array(starts)


def _scaled(counts: Array) -> Array:
    """Rows of counts as frequencies that add up to STATES, with none lost to rounding."""
    # Every token that occurs gets one state. The others go by what it deserves beyond that.
    present = counts > 0
    excess = np.maximum(counts * ans.STATES - counts.sum(axis=1, keepdims=True), 0).cumsum(axis=1)
    spare = ans.STATES - present.sum(axis=1, keepdims=True)
    ends = (2 * excess * spare + excess[:, -1:]) // (2 * excess[:, -1:])
    frequencies: Array = present + np.diff(ends, axis=1, prepend=0)
    return frequencies
