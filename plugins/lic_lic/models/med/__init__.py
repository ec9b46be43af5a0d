"""The MED model, for photographs at `fast`: a fixed predictor, and static tANS.

The predictor is the median edge detector of LOCO-I (JPEG-LS). Hybrid integers and clustered
histograms follow JPEG XL. What is ours serves speed: a symbol holds two samples, one above the
other, and no context depends on the rows being decoded, so that contexts are computed on vectors.

| Stage | Job |
|---|---|
| `colour_transform` | Decorrelates red and blue |
| `residuals` | Pairs the rows, and predicts each sample |
| `tokens` | Makes a context, a symbol and extra bits of each pair |
| `bitstream` | Codes those with `entropy.tans` |

docs/formats/lic-fast.md specifies the payload.
"""

from typing import Any

import numpy as np

from lic_formats.toolkit.fields import FieldReader, number, sized
from lic_formats.toolkit.jit import Array
from lic_lic.entropy.tables import TableReader, TableWriter
from lic_lic.entropy.tans_frequencies import MAX_ROOT, clustered_roots, normalised
from lic_lic.models.med import bitstream, tokens
from lic_lic.models.med.colour_transform import ColourTransform, best_transform
from lic_lic.models.med.residuals import PairLayout, from_residuals, to_residuals


def encode(tile: Array) -> bytes:
    layout, transform = PairLayout.of(tile.shape), best_transform(tile)
    residuals = to_residuals(tile, layout, transform)
    starts, roots = clustered_roots(tokens.histograms(residuals, layout))
    tables = TableWriter([starts, roots.ravel()])
    bits = bitstream.write(residuals, layout, normalised(roots), starts)
    return b"".join([number(transform), sized(tables.finish()), bits.data])


def decode(payload: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    dtype = np.dtype(dtype)
    channels, levels, symbols = tokens.table_shape(shape[2], dtype.itemsize)
    fields, highest = FieldReader(payload), max(ColourTransform) if channels >= 3 else 0
    transform = ColourTransform(fields.number(highest, "the colour transform"))
    tables = TableReader(fields.sized())
    starts = tables.numbers(channels * levels - 1, maximum=1)
    clusters = int(np.count_nonzero(starts)) + 1
    roots = tables.numbers(clusters * symbols, maximum=MAX_ROOT).reshape(-1, symbols)
    tables.finish()
    layout = PairLayout.of(shape)
    residuals = layout.allocate(dtype)
    bitstream.read(fields.rest(), residuals, layout, normalised(roots), starts)
    return from_residuals(residuals, layout, transform, shape)
