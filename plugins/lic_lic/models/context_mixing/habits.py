"""The shortcut in spelling: a channel that follows from the earlier ones, as in smoothed text.

The habitual sample is the one that last came after the same earlier channels. Where it has seldom
been wrong, one decision confirms it, and no digit is coded.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import Lanes, bit_mask
from lic_formats.toolkit.symbols import bit_length
from lic_lic.models.context_mixing.predictions import BLENDED, FROM_WEST, MOST_CHANNELS

# An entry has 10 bits that check its hash, 5 that count its sample's comings in a row, and 16 for
# that sample.
_CHECK_SHIFT, _STREAK_SHIFT = 21, 16
_LONGEST_STREAK = 31
_SAMPLE = 0xFFFF
_SCRAMBLER = 0x1779B97F4B
_STREAK_STEPS = _LONGEST_STREAK.bit_length() + 1
HABIT_SITUATIONS = MOST_CHANNELS * _STREAK_STEPS * 4 * 4 * 2


class Habit(NamedTuple):
    """The likeliest sample for a channel."""

    sample: Int
    situation: Int
    #: Its place in the table, the bits that check that, and its streak: 0 if it is new.
    slot: Int
    check: Int
    streak: Int


@helper
def habit_of(table: Array, channel: Int, colour: Int, predictions: Lanes, surprise: Int) -> Habit:
    """`colour` holds the earlier channels, and `surprise`, 0 to 3, is how far off the last was."""
    key = (colour + 1) * _SCRAMBLER >> 12
    slot, check = (key >> 10) + channel & table.size - 1, key & 1023
    entry = np.int64(table[np.uint64(slot)])
    streak = entry >> _STREAK_SHIFT & _LONGEST_STREAK if entry >> _CHECK_SHIFT == check else 0
    sample = entry & _SAMPLE if streak else np.int64(predictions[FROM_WEST])
    agreeing = bit_mask(predictions == sample)
    situation = (channel * _STREAK_STEPS + bit_length(streak)) * 4 + surprise
    situation = situation * 4 + (agreeing >> BLENDED & 1) * 2 + (agreeing >> FROM_WEST & 1)
    return Habit(sample, situation * 2, slot, check, streak)


@helper
def form_habit(table: Array, habit: Habit, sample: Int) -> None:
    streak = min(habit.streak + 1, _LONGEST_STREAK) if sample == habit.sample else 1
    table[np.uint64(habit.slot)] = habit.check << _CHECK_SHIFT | streak << _STREAK_SHIFT | sample
