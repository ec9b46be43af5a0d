"""Hashed prediction of a channel that follows from the earlier ones, as in anti-aliased text.

The prediction is the sample that last came after the same earlier channels. Where its miss rate is
low, one decision confirms it, and no nibble is coded.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import Lanes, bit_mask
from lic_formats.toolkit.symbols import bit_length
from lic_lic.models.context_mixing.predictors import CROSS_CHANNEL, FROM_WEST, MAX_CHANNELS

# An entry has 10 bits that check its hash, 5 for its streak (how often in a row its sample came),
# and 16 for that sample.
_CHECK_SHIFT, _STREAK_SHIFT = 21, 16
_MAX_STREAK = 31
_SAMPLE = 0xFFFF
_HASH_MULTIPLIER = 0x1779B97F4B
_STREAK_BUCKETS = _MAX_STREAK.bit_length() + 1
HASHED_CONTEXTS = MAX_CHANNELS * _STREAK_BUCKETS * 4 * 4 * 2


class HashedPrediction(NamedTuple):
    """The likeliest sample for a channel."""

    sample: Int
    context: Int
    #: Its slot in the table, the bits that check that, and its streak: 0 if it is new.
    slot: Int
    check: Int
    streak: Int


@helper
def predict_hashed(
    table: Array, channel: Int, colour: Int, predictions: Lanes, error_level: Int
) -> HashedPrediction:
    """`colour` holds the earlier channels. `error_level`, 0 to 3, is how far off the last was."""
    key = (colour + 1) * _HASH_MULTIPLIER >> 12
    slot, check = (key >> 10) + channel & table.size - 1, key & 1023
    entry = np.int64(table[np.uint64(slot)])
    streak = entry >> _STREAK_SHIFT & _MAX_STREAK if entry >> _CHECK_SHIFT == check else 0
    sample = entry & _SAMPLE if streak else np.int64(predictions[FROM_WEST])
    agreeing = bit_mask(predictions == sample)
    context = (channel * _STREAK_BUCKETS + bit_length(streak)) * 4 + error_level
    context = context * 4 + (agreeing >> CROSS_CHANNEL & 1) * 2 + (agreeing >> FROM_WEST & 1)
    return HashedPrediction(sample, context * 2, slot, check, streak)


@helper
def update_hashed(table: Array, hashed: HashedPrediction, sample: Int) -> None:
    streak = min(hashed.streak + 1, _MAX_STREAK) if sample == hashed.sample else 1
    table[np.uint64(hashed.slot)] = hashed.check << _CHECK_SHIFT | streak << _STREAK_SHIFT | sample
