"""Helpers of the models' tests."""

import hashlib

import numpy as np


def payload_of(model, tile):
    """A model's payload for a tile, once it has decoded to that tile."""
    before = tile.copy()
    payload = model.encode(tile)
    decoded = model.decode(payload, tile.shape, tile.dtype)
    np.testing.assert_array_equal(tile, before)
    np.testing.assert_array_equal(decoded, tile, strict=True)
    return payload


def scrambled(shape, levels, seed=0):
    """Noise that no version of numpy changes."""
    data = hashlib.shake_128(bytes([seed])).digest(4 * int(np.prod(shape)))
    return (np.frombuffer(data, "<u4") % levels).astype(np.int64).reshape(shape)
