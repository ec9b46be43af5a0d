"""Samples of any number of bits: in rows of bytes, and on the scale of 8 bits."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def stretched(samples: NDArray[Any], maxval: int) -> NDArray[np.uint8]:
    """Samples from 0 to `maxval`, which is at most 255, as 0 to 255. `unstretched` undoes it.

    >>> stretched(np.array([0, 1, 2, 100]), 100).tolist()
    [0, 3, 5, 255]
    """
    if maxval == 255:
        return samples.astype(np.uint8, copy=False)
    table = np.rint(np.arange(maxval + 1) / maxval * 255).astype(np.uint8)
    return table[samples.astype(np.uint8, copy=False)]


def unstretched(samples: NDArray[Any], maxval: int) -> NDArray[np.uint8]:
    """
    >>> unstretched(np.array([0, 3, 5, 255]), 100).tolist()
    [0, 1, 2, 100]
    """
    if maxval == 255:
        return samples
    table = np.rint(np.arange(256) / 255 * maxval).astype(np.uint8)
    return np.asarray(table[samples])


def packed(rows: NDArray[Any], bits: int) -> NDArray[np.uint8]:
    """Each row of unsigned samples as bytes, high bits first, and filled up with zeros.

    >>> packed(np.array([[0xABC, 0xDEF, 0x123]], np.uint16), 12).tobytes().hex()
    'abcdef1230'
    """
    if bits == 1:
        return np.packbits(rows.view(np.uint8), axis=-1)
    octets = np.ascontiguousarray(rows, rows.dtype.newbyteorder(">")).view(np.uint8)
    if bits == 8 * rows.itemsize:
        return octets
    single = np.unpackbits(octets, axis=-1).reshape(*rows.shape, -1)[..., -bits:]
    return np.packbits(single.reshape(len(rows), -1), axis=-1)


def unpacked(rows: NDArray[np.uint8], bits: int, count: int) -> NDArray[np.uint8]:
    """The first `count` samples of each row of bytes. `bits` divides 8.

    >>> unpacked(np.array([[0b00011011]], np.uint8), 2, 3).tolist()
    [[0, 1, 2]]
    """
    shifts = np.arange(8 - bits, -1, -bits, dtype=np.uint8)
    samples = (rows[..., np.newaxis] >> shifts) & np.uint8((1 << bits) - 1)
    return samples.reshape(len(rows), -1)[:, :count]
