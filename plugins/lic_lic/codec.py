"""The ``.lic`` codec: transform a tile in cheap ways, then pick a model for what is left.

| From the top down | Job |
|---|---|
| `encoder` | Chooses the transforms and the model |
| `efforts` | Says which models each effort may choose |
| `payload` | Runs them, and records which they were. So a decoder needs no effort |
| `models` | Turn a tile into bytes and back |
| `transforms` | Simplify a tile, reversibly |
| `analysis` | Measures a sample of a tile |
| `entropy` | tANS, rANS, Huffman codes and Deflate |
| `primitives` | Vectors, words and records for kernels |
"""

from lic_formats.plugin import Codec
from lic_formats.toolkit.jit import Array
from lic_lic.efforts import EFFORTS
from lic_lic.encoder import flat
from lic_lic.payload import DEEP_AXES, decode


def encode(tile: Array, effort: str) -> bytes:
    if tile.ndim == DEEP_AXES:
        from lic_lic.encoder import deep

        return deep.encode(tile, EFFORTS[effort])
    return flat.encode(tile.reshape(*tile.shape[:2], -1), EFFORTS[effort])


CODEC = Codec(
    encode,
    decode,
    channels=(1, 2, 3, 4),
    bits=(8, 16),
    tile_size=lambda effort: EFFORTS[effort].tile_size,
    version=3,
    old_decoders={1: decode, 2: decode},
    least_version=lambda effort: EFFORTS[effort].version,
    deep=True,
    quick=lambda effort: effort in ("fast", "light"),
    overwrites=False,
)
