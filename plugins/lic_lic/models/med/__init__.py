"""The MED model, for photographs at `fast`: a fixed predictor, and static tANS.

The predictor is the median edge detector of LOCO-I (JPEG-LS). Hybrid integers and clustered
histograms follow JPEG XL. What is ours serves speed: a symbol holds two samples, one above the
other, and no context depends on the rows being decoded, so that contexts are computed on vectors.

| Stage | Job |
|---|---|
| `colour_transform` | Decorrelates red and blue |
| `strips` | Lets a decoder work on eight parts of a grey tile at once |
| `residuals` | Pairs the rows, and predicts each sample |
| `tokens` | Makes a context, a symbol and extra bits of each pair |
| `bitstream` | Codes those with `entropy.tans` |

Histograms are sent as *roots*, the quantised square roots of their counts.
docs/formats/lic-fast.md specifies the payload.
"""

from typing import Any

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.fields import FieldReader, number, sized
from lic_formats.toolkit.jit import Array
from lic_lic.entropy.tables import TableReader, TableWriter
from lic_lic.entropy.tans_frequencies import MAX_ROOT, clustered_roots, normalised
from lic_lic.models.med import bitstream, strips, tokens
from lic_lic.models.med.colour_transform import ColourTransform, best_transform
from lic_lic.models.med.residuals import PairLayout, from_residuals, to_residuals

#: In place of a colour transform's number.
_IN_STRIPS = 3


def encode(tile: Array) -> bytes:
    in_strips, transform = strips.suits(tile.shape), best_transform(tile)
    layout = PairLayout.of(strips.shape_of(tile.shape) if in_strips else tile.shape)
    residuals = to_residuals(tile, layout, transform)
    starts, roots = clustered_roots(tokens.histograms(residuals, layout))
    tables = TableWriter([starts, roots.ravel()])
    bits = bitstream.write(residuals, layout, normalised(roots), starts)
    head = number(_IN_STRIPS if in_strips else transform)
    return b"".join([head, sized(tables.finish()), bits.data])


def decode(payload: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    dtype = np.dtype(dtype)
    channels, levels, symbols = tokens.table_shape(shape[2], dtype.itemsize)
    fields = FieldReader(payload)
    layout, transform = _read_head(fields, shape)
    tables = TableReader(fields.sized())
    starts = tables.numbers(channels * levels - 1, maximum=1)
    clusters = int(np.count_nonzero(starts)) + 1
    roots = tables.numbers(clusters * symbols, maximum=MAX_ROOT).reshape(-1, symbols)
    tables.finish()
    residuals = layout.allocate(dtype)
    bitstream.read(fields.rest(), residuals, layout, normalised(roots), starts)
    return from_residuals(residuals, layout, transform, shape)


def _read_head(fields: FieldReader, shape: tuple[int, ...]) -> tuple[PairLayout, ColourTransform]:
    head = fields.number(_IN_STRIPS, "the colour transform")
    if head == _IN_STRIPS and shape[2] == 1 and min(shape[:2]) >= strips.SHORTEST_SIDE:
        return PairLayout.of(strips.shape_of(shape)), ColourTransform.NONE
    if head == _IN_STRIPS or (head and shape[2] < 3):
        raise PayloadError(f"a tile of shape {shape} cannot have the colour transform {head}")
    return PairLayout.of(shape), ColourTransform(head)
