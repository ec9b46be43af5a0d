"""The 2-D LZ77 model, for graphics: matches and single pixels, as adaptive arithmetic symbols.

As in lossless WebP, matches count pixels and have two-dimensional distances, and recent colours
are cached. As in LZMA, a distance can be repeated; as in LZP, a hash of the context predicts a
colour. Ours is that each column remembers the distance and the end of the last match over it, so a
letter or a sprite is found once, and its other rows cost a symbol each.

`match_finder` chooses the `tokens`, and `coding` codes them, with `literals` for new colours and
for integers. docs/formats/lic-light.md specifies the payload.

>>> tile = np.arange(600, dtype=np.uint16).reshape(10, 20, 3) % 9
>>> bool((decode(encode(tile), tile.shape, tile.dtype) == tile).all())
True
"""

from typing import Any

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit import arithmetic
from lic_formats.toolkit.jit import Array
from lic_lic.models.lz2d.coding import new_models, scan
from lic_lic.models.lz2d.match_finder import new_chains
from lic_lic.models.lz2d.tokens import new_history
from lic_lic.primitives.pixel_buffer import PixelBuffer

__all__ = ["decode", "encode"]

# Room for the few bytes that a tiny tile costs in any case.
_SPARE_BYTES = 64


def encode(tile: Array) -> bytes:
    pixels = PixelBuffer.of(tile)
    coder = arithmetic.encoder(tile.nbytes + _SPARE_BYTES)
    scan(coder, new_models(), pixels, new_history(pixels), new_chains(tile[..., 0].size))
    return arithmetic.finish(coder)


def decode(payload: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    pixels, coder = PixelBuffer.blank(shape, np.dtype(dtype).itemsize), arithmetic.decoder(payload)
    if not scan(coder, new_models(), pixels, new_history(pixels), new_chains(0)):
        raise PayloadError("the payload has a token that is unknown, or that leaves the tile")
    arithmetic.check_end(coder)
    return pixels.tile(shape, np.dtype(dtype))
