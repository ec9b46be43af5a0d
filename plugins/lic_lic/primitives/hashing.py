"""Knuth's multiplicative hashing. Payloads depend on the multiplier."""

import numpy as np

from lic_formats.toolkit.jit import Int, helper

_MULTIPLIER = 0x2545F4914F6CDD1D


@helper
def multiplicative_hash(word: Int, bits: Int) -> Int:
    """The top `bits` bits of a 64-bit product, unsigned."""
    return np.uint64(word) * np.uint64(_MULTIPLIER) >> np.uint64(64 - bits)
