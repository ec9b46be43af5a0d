"""The LOCO model, for masks, pages, mostly empty slices and icons: runs, and Golomb-Rice codes.

It has no tables and makes one pass, so a tile costs in proportion to what it holds. As in LOCO-I
(JPEG-LS), a flat neighbourhood starts a run, and other pixels are predicted. Ours is that a run's
end is coded as in fax (ITU-T T.6), from the edge in the row above, for any number of colours.

| Stage | Job |
|---|---|
| `scan` | Switches between the two modes |
| `runs` | Run mode: where a run ends, and which colour is likely to follow |
| `regular` | Regular mode: a pixel by prediction |

`piecewise` is the variant for masks. docs/formats/lic-loco.md specifies the payload.

>>> import numpy as np
>>> tile = np.repeat(np.uint8([3, 200, 3]), [70, 9, 21]).reshape(10, 10, 1)
>>> bool((decode(encode(tile), tile.shape, tile.dtype) == tile).all())
True
"""

from lic_lic.models.loco.scan import decode, encode

__all__ = ["decode", "encode"]
