"""Spelling out a colour that nobody offered: channel by channel, from the highest bit down.

Each bit halves the range of values. Half of its contexts say where eight predictions lie from the
dividing line, which suits photographs and gradients. The others hold the bits so far, and so
remember which colours the picture uses. Where the earlier channels nearly settle a channel, as in
the edges of text, one decision on a guess at its whole value comes first.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.arithmetic import Coder
from lic_formats.toolkit.jit import Array, Float, Int, helper
from lic_formats.toolkit.lanes import (
    Lanes,
    absolute,
    convert,
    load,
    maximum,
    minimum,
    select,
    square_root,
    store,
    total,
)
from lic_lic.models.graphics.candidates import Recall, Scene
from lic_lic.models.graphics.canvas import (
    NORTH,
    NORTH_EAST,
    NORTH_NORTH,
    NORTH_WEST,
    WEST,
    WEST_WEST,
)
from lic_lic.models.graphics.effort import Effort
from lic_lic.models.graphics.mixing import BIT, GUESS, Mixer, decide, set_contexts
from lic_lic.models.graphics.regression import INPUTS, fitted_value, new_fits, refit
from lic_lic.models.graphics.vectors import (
    LANES,
    bit_mask,
    half_octaves,
    joined,
    lane_numbers,
    lanes_like,
    rough_log2,
)

FIRST_GUESS_WEIGHTS = (0.0,) * LANES
FIRST_BIT_WEIGHTS = (0.3, 0.15, 0.05, 0.05, 0.05, 0.05, 0.05, 0.05)
_MOST_CHANNELS = 4
_ERROR_COLUMNS = 4096
_SPREAD_FLOOR = 0.2
_SPREAD_SCALE = 0.15
_SPREAD_RECENT = 0.2
_SPREAD_EARLIER = 0.2
_RECENT_RATE = 0.2
_TAIL = 1e-5
_SLOPE_PRIOR = 2.0
_CLOSENESS = 2.0
_IMPORTANCE_FLOOR = 1.0
_GUESS_RATE = 0.03


class Speller(NamedTuple):
    """What is learned from the colours that were spelled out."""

    #: The bits that each channel's values need.
    depths: Array
    #: The bits between two channels in a colour.
    spacing: int
    fits: Array
    #: Each prediction's latest error, by channel and column. The last column is a running mean.
    errors: Array
    #: The value that last followed the earlier channels.
    sequels: Array
    #: How often a guess has been right.
    guess_chances: Array
    last_colour: Array


def new_speller(
    depths: list[int], spacing: int, width: int, table_bits: int, effort: Effort
) -> Speller:
    return Speller(
        np.array(depths, np.int64),
        spacing,
        new_fits(2 * len(depths), effort.regressor_groups),
        np.full((len(depths), min(width, _ERROR_COLUMNS) + 3, LANES), 8, np.float32),
        np.zeros(1 << min(table_bits, 18), np.int32),
        np.full(_MOST_CHANNELS * 64, 0.5, np.float32),
        np.zeros(1 + _MOST_CHANNELS, np.int64),
    )


@helper
def _samples(speller: Speller, colours: Lanes, channel: Int) -> Lanes:
    return convert(
        (colours >> channel * speller.spacing) & ((1 << speller.spacing) - 1), np.float32
    )


@helper
def _share_below(edge: Float, predictions: Lanes, sharpness: Lanes) -> Lanes:
    """A distribution function with heavy tails (Student's, two degrees), from -1 to 1."""
    distance = (edge - predictions) * sharpness
    return distance / square_root(distance * distance + 1)


@helper
def spell_colour(
    coder: Coder,
    mixer: Mixer,
    effort: Effort,
    speller: Speller,
    memory: Recall,
    scene: Scene,
    refused: Lanes,
    refusals: Int,
    actual: Int,
) -> Int:
    """Code a colour that is none of the first `refusals` lanes of `refused`."""
    count = speller.depths.size
    near = scene.near
    others = lanes_like(
        near,
        (scene.matched, speller.last_colour[0], refused[0] if refusals else near[0], 0, 0, 0, 0, 0),
    )
    busy = np.int64(
        bit_mask(near == near[WEST]) & 15 == 1 and bit_mask(near == near[NORTH]) & 15 == 2
    )
    column = scene.column & (_ERROR_COLUMNS - 1)
    still_refused = (1 << refusals) - 1
    colour = 0
    # For the channel before: the neighbours' distance from it, and the predictions' errors.
    gaps = older_gaps = _samples(speller, near, count - 1) * 0
    shifts = misses = apart = gaps
    surprise = 0
    for channel in range(count):
        depth = speller.depths[channel]
        top = (1 << depth) - 1
        wanted = (actual >> channel * speller.spacing) & top
        around = _samples(speller, near, channel)
        more = _samples(speller, others, channel)
        base = (around[WEST] + around[NORTH]) * np.float32(0.5)

        fit = speller.fits[2 * channel + busy]
        far = _samples(speller, scene.far, channel) - base
        store(fit, INPUTS, around - base)
        store(fit, LANES, gaps if channel else far)
        if effort.regressor_groups > 2:
            last = _samples(speller, near, count - 1) - _samples(speller, near, 0)
            store(
                fit,
                2 * LANES,
                older_gaps
                if channel > 1
                else far
                if channel
                else last - last[0] * 0.5 - last[1] * 0.5,
            )
        fitted = base + fitted_value(fit)

        plane = around[WEST] + around[NORTH] - around[NORTH_WEST]
        plain = lanes_like(
            around,
            (
                fitted,
                around[NORTH] + around[NORTH] - around[NORTH_NORTH],
                plane,
                around[WEST],
                around[NORTH],
                more[0],
                around[NORTH_EAST] + around[WEST] - around[NORTH],
                around[WEST] + around[WEST] - around[WEST_WEST] if channel == 0 else more[1],
            ),
        )
        predictions = plain + shifts
        if channel:
            closeness = 1 / (apart + _CLOSENESS)
            closeness = closeness * closeness
            closeness = closeness / total(closeness)
            mean_gap, mean = total(closeness * gaps), total(closeness * around)
            weighted = closeness * (gaps - mean_gap)
            slope = (total(weighted * (around - mean)) + _SLOPE_PRIOR) / (
                total(weighted * (gaps - mean_gap)) + _SLOPE_PRIOR
            )
            if channel == 3:
                slope = total(weighted * (around - mean)) / (
                    total(weighted * (gaps - mean_gap)) + _SLOPE_PRIOR
                )
            predictions = select(lane_numbers() == 1, mean - slope * mean_gap, predictions)
        predictions = minimum(maximum(predictions, 0), top)

        errors = speller.errors[channel]
        recent = load(errors, errors.size - LANES, LANES)
        spreads = load(errors, column * LANES, LANES) + load(errors, (column + 2) * LANES, LANES)
        spreads = (spreads + load(errors, (column + 1) * LANES, LANES)) * _SPREAD_SCALE
        spreads += recent * _SPREAD_RECENT + _SPREAD_FLOOR
        spreads += absolute(misses) * _SPREAD_EARLIER if channel == 2 else misses * 0
        sharpness = 1 / spreads
        spread_steps = half_octaves(spreads * 8)

        prefix = joined(lane_numbers() + (32 + LANES * channel), colour)
        rounded = convert(predictions + 0.5, np.int32)
        numeric = joined(lane_numbers() + (64 + LANES * channel), spread_steps * 2 + busy)
        earlier_value = colour >> max(channel - 1, 0) * speller.spacing
        values = lanes_like(
            near,
            (
                0,
                near[WEST],
                near[NORTH],
                memory.hashes[5],
                rounded[0] >> 3,
                scene.matched,
                (rounded[3] >> 4) + (rounded[4] >> 4 << 16),
                rounded[1],
            ),
        )
        values = joined(select(lane_numbers() == 7, 77 + channel, prefix), values)
        numeric_too = values_too = values
        if effort.groups > 2:
            steps = half_octaves(absolute(misses) + 1)
            steps = select(misses < 0, 0 - steps, steps)
            if channel == 0:
                steps = half_octaves(absolute(predictions - predictions[0]) + 1)
                steps = select(predictions < predictions[0], 0 - steps, steps)
            numeric_too = joined(lane_numbers() + (96 + LANES * channel), steps * 2 + busy)
            values_too = lanes_like(
                near,
                (
                    near[NORTH_EAST],
                    near[NORTH_WEST],
                    speller.last_colour[0],
                    memory.hashes[3],
                    near[WEST] * 31 + near[WEST_WEST],
                    near[NORTH] * 31 + near[NORTH_NORTH],
                    rounded[2],
                    earlier_value if channel > 1 else scene.column,
                ),
            )
            values_too = joined(
                select(lane_numbers() >= 6, lane_numbers() + 8 * channel, prefix + 1), values_too
            )

        slot = prefix[0] & (speller.sequels.size - 1)
        check = prefix[0] >> 20 & 0x7FF
        sequel = speller.sequels[slot]
        record = sequel >> 16 & 15 if sequel >> 20 == check else 0
        guess = min(sequel & 0xFFFF, top) if record else np.int64(rounded[1])
        trust = (
            (record & 7) + 8 * (guess == rounded[1]) + 16 * (speller.last_colour[1 + channel] & 3)
        )
        guessing = (
            channel > 0 and speller.guess_chances[channel * 64 + trust] > 1 - effort.guess_risk
        )

        refused_values = convert(_samples(speller, refused, channel), np.int32)
        final = channel == count - 1
        low, level = 0, depth - 1
        below = _share_below(-0.5, predictions, sharpness)
        above = _share_below(top + 0.5, predictions, sharpness)
        wrong_guess = -1
        while level >= 0:
            middle = guess if guessing else low + (1 << level)
            share = _share_below(middle - 0.5, predictions, sharpness)
            if guessing:
                own = _share_below(middle + 0.5, predictions, sharpness) - share
                own = (rough_log2(own + 0.01) - rough_log2(2.01 - own)) * 0.5
                offsets = convert(rounded - guess, np.float32)
                stage, branch, node = 16, -1 - guess, 0
                barred = np.int64(bit_mask(refused_values == guess) & still_refused != 0)
                sets = (
                    1 + trust,
                    70 + channel * 4 + barred * 2 + final,
                    90 + min(spread_steps[1], 20),
                )
                bit = np.int64(wanted == guess)
            else:
                own = rough_log2(maximum(above - share, 0) + _TAIL) - rough_log2(
                    maximum(share - below, 0) + _TAIL
                )
                offsets = predictions - (middle - 0.5)
                path = (low | top + 1) >> (level + 1)
                taken = (depth - 1 - level) & 3
                stage, branch, node = level, path >> taken, (path & ((1 << taken) - 1)) | 1 << taken
                halves = refused_values >> level
                barred = np.int64(bit_mask(halves == low >> level) & still_refused != 0)
                barred += 2 * np.int64(bit_mask(halves == middle >> level) & still_refused != 0)
                sure = final
                if wrong_guess >> (level + 1) == low >> (level + 1):
                    barred, sure = 1 + (wrong_guess >> level & 1), True
                sets = (
                    1 + min(level, 7) + 8 * channel + 32 * busy,
                    65 + barred + 4 * min(level, 3) + 16 * sure + 32 * min(record, 1),
                    130
                    + min(max((spread_steps[0] >> 1) - level + 4, 0), 11)
                    + 12 * surprise
                    + 48 * (scene.outcomes == 255),
                )
                bit = wanted >> level & 1
            places = minimum(half_octaves(absolute(offsets) * 2 + 1), 31) * 2
            places += convert(offsets < 0, np.int32)
            set_contexts(mixer, 0, joined(numeric, stage) ^ places)
            set_contexts(mixer, 1, joined(values, branch) ^ node)
            if effort.groups > 2:
                set_contexts(mixer, 2, joined(numeric_too, stage) ^ places)
                set_contexts(mixer, 3, joined(values_too, branch) ^ node)
            bit = decide(coder, mixer, bit, own, GUESS if guessing else BIT, sets)
            if guessing:
                if bit:
                    low = guess
                    break
                guessing, wrong_guess = False, guess
            else:
                low += bit << level
                below = select(lane_numbers() * 0 < bit, share, below)
                above = select(lane_numbers() * 0 < bit, above, share)
                level -= 1

        right = np.int64(low == guess)
        at = channel * 64 + trust
        speller.guess_chances[at] += (right - speller.guess_chances[at]) * _GUESS_RATE + 1e-9
        speller.last_colour[1 + channel] = (speller.last_colour[1 + channel] * 2 + right) & 3
        record = (
            (record * 2 + right if record < 4 else 4 | (record * 2 + right) & 3) if record else 1
        )
        speller.sequels[slot] = check << 20 | record << 16 | low

        misses = low - predictions
        store(errors, (column + 1) * LANES, absolute(misses))
        store(
            errors, errors.size - LANES, recent + (absolute(misses) + 1e-6 - recent) * _RECENT_RATE
        )
        importance = 1 / (
            spreads[0] * spreads[0] + (low - fitted) * (low - fitted) * 0.1 + _IMPORTANCE_FLOOR
        )
        refit(fit, low - fitted, importance, effort.refits)
        surprise = min(np.int64(abs(misses[0]) * sharpness[0]), 2) + 1
        shifts = select(lane_numbers() == 0, 0, low - plain) if channel < 2 else shifts * 0
        older_gaps, gaps = gaps, around - low
        apart += absolute(gaps)
        still_refused &= bit_mask(refused_values == low)
        colour |= low << channel * speller.spacing
    speller.last_colour[0] = np.int32(colour)
    return np.int32(colour)
