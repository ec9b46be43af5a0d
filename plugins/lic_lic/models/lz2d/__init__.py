"""The graphics model of the effort `light`: copies and single colours, under adaptive odds.

A tile is told in `steps`, in raster order. What sets them apart from those of a plain LZ77 is that
each column remembers where the last copy over it came from and where it ended, so a letter or a
sprite is found once, and its other rows cost a symbol each. `search` chooses the steps, and
`coding` writes or reads them. The payload is the arithmetic coder's bytes, and nothing else.

>>> tile = np.arange(600, dtype=np.uint16).reshape(10, 20, 3) % 9
>>> bool((decode(encode(tile), tile.shape, tile.dtype) == tile).all())
True
"""

from typing import Any

import numpy as np

from lic_formats.errors import PayloadError
from lic_formats.toolkit import arithmetic
from lic_formats.toolkit.jit import Array
from lic_lic.models.lz2d.canvas import Canvas
from lic_lic.models.lz2d.coding import new_models, scan
from lic_lic.models.lz2d.search import new_index
from lic_lic.models.lz2d.steps import new_memory

__all__ = ["decode", "encode"]

# Room for the few bytes that a tiny tile costs in any case.
_SPARE_BYTES = 64


def encode(tile: Array) -> bytes:
    canvas = Canvas.blank(tile.shape, tile.itemsize)
    canvas.samples()[:] = tile.ravel()
    coder = arithmetic.encoder(tile.nbytes + _SPARE_BYTES)
    scan(coder, new_models(), canvas, new_memory(canvas), new_index(tile[..., 0].size))
    return arithmetic.finish(coder)


def decode(payload: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    canvas, coder = Canvas.blank(shape, np.dtype(dtype).itemsize), arithmetic.decoder(payload)
    if not scan(coder, new_models(), canvas, new_memory(canvas), new_index(0)):
        raise PayloadError("the payload has a step that is unknown, or that leaves the tile")
    arithmetic.check_end(coder)
    return canvas.samples().astype(dtype, copy=False).reshape(shape)
