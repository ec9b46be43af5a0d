"""BWIC_I, after Koc, Arnavut, Sarkar and Koçak, "Technique for lossless compression of color images
based on hierarchical prediction, inversion, and context adaptive coding" (2019).

It is LCIC with other plane coders: CALIC for luminance, and the smaller of JPEG 2000 and BWIC for
the quarter of each chroma plane. `lic_lcic.pipeline` gives the payload, `lic_calic.codec` its
luminance and alpha, and `lic_bwici.quarters` its quarters.
"""

from functools import partial
from typing import Any

import numpy as np

from lic_bwici import quarters
from lic_calic import codec as calic
from lic_formats.plugin import Codec
from lic_formats.toolkit.jit import Array
from lic_lcic import pipeline


def encode(tile: Array, *, choice: str, samplings: int, scan: str, **hierarchy: Any) -> bytes:
    encode_quarter = partial(quarters.encode, choice=choice, samplings=samplings, scan=scan)
    return pipeline.encode(tile, calic.encode, encode_quarter, **hierarchy)


def decode(payload: bytes, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    return pipeline.decode(payload, shape, dtype, calic.decode, quarters.decode)


CODEC = Codec(encode, decode, channels=pipeline.CHANNELS, bits=pipeline.BITS)
