"""The continuous-tone model of the effort `balanced`: static least squares, NLMS, then a network.

The first stage is a linear predictor that the encoder fits and sends, as in TMW and MRP. An NLMS
filter predicts its residual, as in the cascades of lossless audio coders. A small network, trained
online, then gives the mean, scale and tail weight of a distribution that is built on Student's t,
which TMW also uses. Ours are the batches along a wavefront, which put all but the range coder on
vectors; NLMS weights that pass from neighbour to neighbour; and `colour_counts`.

| Field | Content |
|---|---|
| number | Which of `neighbours.ORDERS` the static predictors have |
| number | The skip period, which thins out training, less one: see `payload.skip_period_for` |
| numbers per channel | Green first: its lowest sample, its span, and its weights, zigzag coded |
| number | The length of the first of two range coders' bytes |
| the rest | The bytes of the first coder, then of the second |

The encoder first runs `layout` and `fitting`. Then `wavefront._code_batch` runs these in order:

1. `prediction`: the static predictor, NLMS and the network's inputs, all from the `neighbours`.
2. `network`, whose outputs set the `distribution`.
3. `binning` quantises that to a CDF of 16 bins, which `colour_counts` may rescale.
4. `coding` range codes the samples. Then NLMS and the network learn from them.

`stack` codes several slices, and adds `stack_fitting`, `references` and `run_mode`.

>>> tile = np.arange(600, dtype=np.uint16).reshape(10, 20, 3)
>>> bool((decode(encode(tile), tile.shape, tile.dtype) == tile).all())
True
"""

from typing import Any

import numpy as np

from lic_formats.toolkit.fields import FieldReader, number
from lic_formats.toolkit.jit import Array
from lic_formats.toolkit.predictors import fold, unfold
from lic_lic.models.cascade import layout, payload
from lic_lic.models.cascade.fitting import MAX_WEIGHT, fit, padded
from lic_lic.models.cascade.neighbours import ORDERS, regressors
from lic_lic.models.cascade.stack import decode_stack, encode_stack
from lic_lic.models.cascade.wavefront import Header

__all__ = ["decode", "decode_stack", "encode", "encode_stack"]

# The tile sizes from which the next order earns its longer header.
_PIXELS_FOR_ORDER = (2_500, 40_000)


def encode(tile: Array) -> bytes:
    planes = layout.to_planes(tile[None])
    order_index = sum(planes[0, 0].size >= pixels for pixels in _PIXELS_FOR_ORDER)
    order, skip_period = ORDERS[order_index], payload.skip_period_for(tile.shape[2])
    ranges = payload.subtract_minima(planes)
    fields, weights, source = [order_index, skip_period - 1], [], padded(planes[0])
    for channel, bounds in enumerate(ranges):
        fitted = fit(source, channel, order)
        weights.append(np.array([fitted]))
        fields += [*bounds, *map(fold, fitted)]
    header = Header(order, skip_period, ranges, weights, planes.shape[3])
    return b"".join(map(number, fields)) + payload.write_samples(planes, header, tile.nbytes)


def decode(data: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    reader = FieldReader(data)
    order = ORDERS[reader.number(len(ORDERS) - 1, "the order")]
    skip_period = payload.read_skip_period(reader)
    ranges, weights, limit = [], [], 2 * MAX_WEIGHT * order.unit
    for channel in range(shape[2]):
        ranges.append(payload.read_range(reader, dtype))
        fields = [reader.number(limit, "a weight") for _ in regressors(channel, order)]
        weights.append(np.array([[*map(unfold, fields)]]))
    planes = np.zeros(layout.planes_shape((1, *shape)), np.uint16)
    header = Header(order, skip_period, ranges, weights, planes.shape[3])
    payload.read_samples(reader, planes, header)
    tile: Array = layout.to_stack(planes, (1, *shape), dtype)[0]
    return tile
