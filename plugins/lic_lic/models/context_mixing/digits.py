"""Coding one hexadecimal digit of a sample, on the advice of several experts.

An expert scores the sixteen digits, one to a lane. A prediction scores them by their distance from
it, and a context by how often each has come there. The weighted sum of the scores is the logarithm
of the digits' probabilities, and the weights follow the gradient of the code length. An expert's
weight is the sum of a shared one, one for the situation, and one for how sure the expert is.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.arithmetic import Coder, code_share, is_decoding, peek_share
from lic_formats.toolkit.jit import Array, Int, helper
from lic_formats.toolkit.lanes import (
    Lanes,
    broadcast,
    convert,
    count_true,
    gather,
    highest,
    load,
    maximum,
    minimum,
    prefetch,
    running_sums,
    scatter,
    select,
    square_root,
    store,
    total,
)
from lic_formats.toolkit.symbols import bit_length
from lic_lic.models.context_mixing.effort import Effort
from lic_lic.models.context_mixing.memory import Tables
from lic_lic.models.context_mixing.vectors import (
    LANES,
    lane_numbers,
)
from lic_lic.primitives.records import Record, made_once, new_record
from lic_lic.primitives.vectors import rough_exp2, rough_log2

DIGIT_BITS = 4
DIGITS = 1 << DIGIT_BITS
#: A colour has at most eight digits, and each learns apart.
STAGES = 8
SITUATIONS = 64

_DIGIT_VALUES = np.arange(DIGITS, dtype=np.int32)
_SHARE_BITS = 20
_LEAST_LOG = -24
_IMPOSSIBLE = -1000

# A prediction also learns a correction by each digit's offset from it. There is one for each
# breadth of its spread and each quarter of a digit that it can lie in.
_BREADTHS = 12
_QUARTERS = 4
_OFFSETS = 3 * DIGITS
_TAIL = 1e-4
_CORRECTION_RATE = 0.04

# A context's tag has 16 bits that check its hash, then 8 for the different digits that it has seen
# and 8 for its visits. Its counts lose a 256th at each visit.
_MOST_VISITS = 127
_ONE_COUNT = 64
_COUNT_GAIN = 0.2
_SURENESSES = 32

_FIRST_PREDICTIONS = 0.6
_FIRST_FITTED = 0.2
_FIRST_CONTEXTS = 1.5
_WEIGHT_RATE = 0.05
_WEIGHT_RATE_FLOOR = 0.0003
_FIRST_SLOPES = 10.0
_DOUBT_RATE = 0.1
_WELL_PREDICTED = 0.97


class Panel(NamedTuple):
    """What the experts have learned, and their advice on the digit in hand."""

    experts: Record
    counts: Array
    tags: Array


class Question(NamedTuple):
    """What is known about a digit. The caller also sets the experts' `keys`."""

    stage: Int
    situation: Int
    #: The predictions and their spreads, on a scale where digit 0 reaches from 0 to 1.
    centres: Lanes
    spreads: Lanes
    #: The spreads in the sample's own scale, in half octaves from 0 up.
    spread_steps: Lanes
    #: Bit masks of the digits that lead to a refused colour, and of those that cannot be.
    doubted: Int
    barred: Int


def new_panel(tables: Tables, effort: Effort) -> Panel:
    return Panel(_new_experts(effort), tables.counts, tables.tags)


@made_once
def _new_experts(effort: Effort) -> Record:
    count = effort.predictions + effort.contexts
    weights = (1 + STAGES * (SITUATIONS + _SURENESSES)) * count
    experts = new_record(
        keys=(np.int32, effort.contexts),
        scores=(np.float32, (count, DIGITS)),
        slopes=(np.float32, count),
        # For each expert, where its corrections or counts are, and the weight for its sureness.
        entries=(np.int32, count),
        sureness=(np.int32, count),
        weights=(np.float32, weights),
        squared_slopes=(np.float32, weights),
        corrections=(np.float32, (effort.predictions, STAGES, _BREADTHS, _QUARTERS, _OFFSETS)),
        doubts=(np.float32, STAGES),
    )
    experts.weights[: effort.predictions] = _FIRST_PREDICTIONS / effort.predictions
    experts.weights[0] += _FIRST_FITTED
    experts.weights[effort.predictions : count] = _FIRST_CONTEXTS / effort.contexts
    experts.squared_slopes[:] = _FIRST_SLOPES
    return experts


@helper
def code_digit(coder: Coder, panel: Panel, question: Question, digit: Int) -> Int:
    experts, digits = panel.experts, load(_DIGIT_VALUES, 0, DIGITS)
    count = len(experts.scores)
    situation = (1 + question.stage * SITUATIONS + question.situation) * count
    surenesses = (1 + STAGES * SITUATIONS + question.stage * _SURENESSES) * count
    _prefetch_contexts(panel)
    doubted = convert((question.doubted >> digits) & 1, np.float32)

    logs = (
        _consult_predictions(experts, question, surenesses)
        + doubted * experts.doubts[question.stage]
    )
    _consult_contexts(panel, surenesses)
    for expert in range(count):
        weight = experts.weights[expert] + experts.weights[np.uint64(situation + expert)]
        weight += experts.weights[np.uint32(experts.sureness[expert])]
        logs += load(experts.scores, expert * DIGITS, DIGITS) * weight
    logs = select(((question.barred >> digits) & 1) != 0, _IMPOSSIBLE, logs)
    odds = rough_exp2(maximum(logs - highest(logs), _LEAST_LOG))
    chances = odds * (np.float32(1) / total(odds))

    sizes = convert(chances * ((1 << _SHARE_BITS) - 2 * DIGITS), np.int32) + 1
    ends = running_sums(sizes)
    if is_decoding(coder):
        digit = min(count_true(ends <= peek_share(coder, _SHARE_BITS)), DIGITS - 1)
    code_share(coder, ends[digit] - sizes[digit], sizes[digit], _SHARE_BITS)

    if chances[digit] < _WELL_PREDICTED:
        errors = convert(digits == digit, np.float32) - chances
        _train(experts, situation, errors)
        experts.doubts[question.stage] += total(doubted * errors) * np.float32(_DOUBT_RATE)
    _count(panel, digit)
    return digit


@helper
def _share_below(distance: Lanes) -> Lanes:
    """A distribution function with heavy tails (Student's, two degrees), from -1 to 1."""
    return distance / square_root(distance * distance + 1)


@helper
def _consult_predictions(experts: Record, question: Question, surenesses: Int) -> Lanes:
    """Set the predictions' scores, and return the sum of their corrections."""
    edges = convert(load(_DIGIT_VALUES, 0, DIGITS), np.float32)
    sharpness = 1 / question.spreads
    # Centres more than half the range outside the digits count as no further.
    quarters = convert((question.centres + DIGITS // 2) * _QUARTERS, np.int32)
    quarters = minimum(maximum(quarters, 0), 2 * DIGITS * _QUARTERS - 1)
    entries = (lane_numbers() * STAGES + question.stage) * _BREADTHS
    entries += minimum(question.spread_steps >> 1, _BREADTHS - 1)
    entries = (entries * _QUARTERS + (quarters & 3)) * _OFFSETS + (2 * DIGITS - 1) - (quarters >> 2)
    store(experts.entries, 0, entries)
    sureness = minimum(question.spread_steps, _SURENESSES - 1)
    store(experts.sureness, 0, surenesses + sureness * len(experts.scores) + lane_numbers())

    corrections = broadcast(np.float32(0), DIGITS)
    for expert in range(len(experts.corrections)):
        distance = (edges - question.centres[expert]) * sharpness[expert]
        share = _share_below(distance + sharpness[expert]) - _share_below(distance)
        store(experts.scores, expert * DIGITS, rough_log2(maximum(share, 0) + _TAIL))
        corrections += load(experts.corrections, entries[expert], DIGITS)
    return corrections


@helper
def _prefetch_contexts(panel: Panel) -> None:
    """Start on the slots, which are seldom in the cache, while the predictions are consulted."""
    experts, counts, tags = panel
    for index in range(experts.keys.size):
        slot = experts.keys[index] & (tags.size - 1)
        prefetch(tags, slot)
        prefetch(counts, slot * DIGITS)


@helper
def _consult_contexts(panel: Panel, surenesses: Int) -> None:
    """Set the contexts' scores. A context that is new takes over its slot."""
    experts, counts, tags = panel
    for index in range(experts.keys.size):
        key, expert = experts.keys[index], len(experts.corrections) + index
        slot = key & (tags.size - 1)
        known = np.int64(tags[np.uint64(slot)] >> 16 == key >> 16)
        tag = (key & ~0xFFFF) | (tags[np.uint64(slot)] & 0xFFFF * known)
        seen = load(counts, slot * DIGITS, DIGITS) & -known
        tags[np.uint64(slot)] = tag
        store(counts, slot * DIGITS, seen)
        store(
            experts.scores, expert * DIGITS, rough_log2(convert(seen, np.float32) * _COUNT_GAIN + 1)
        )
        sureness = bit_length(tag & 255) * 4 + (tag >> 8 & 3)
        experts.entries[expert] = slot
        experts.sureness[expert] = surenesses + sureness * len(experts.scores) + expert


@helper
def _count(panel: Panel, digit: Int) -> None:
    experts, counts, tags = panel
    one = convert(load(_DIGIT_VALUES, 0, DIGITS) == digit, np.int16) * _ONE_COUNT
    for expert in range(len(experts.corrections), len(experts.scores)):
        slot = np.int64(experts.entries[expert])
        tag, seen = tags[np.uint64(slot)], load(counts, slot * DIGITS, DIGITS)
        another = (
            (counts[np.uint64(slot * DIGITS + digit)] == 0) & (tag & 255 > 0) & (tag >> 8 & 3 < 3)
        )
        tags[np.uint64(slot)] = tag + (tag & 255 < _MOST_VISITS) + (another << 8)
        store(counts, slot * DIGITS, seen - (seen >> 8) + one)


@helper
def _train(experts: Record, situation: Int, errors: Lanes) -> None:
    weights, squared_slopes = experts.weights, experts.squared_slopes
    for expert in range(len(experts.scores)):
        experts.slopes[expert] = total(load(experts.scores, expert * DIGITS, DIGITS) * errors)
    for expert in range(len(experts.corrections)):
        at = experts.entries[expert]
        store(
            experts.corrections,
            at,
            load(experts.corrections, at, DIGITS) + errors * _CORRECTION_RATE,
        )
    for start in range(0, len(experts.scores), LANES):
        slopes = load(experts.slopes, start, LANES)
        for at in (start, situation + start):
            squares = load(squared_slopes, at, LANES) + slopes * slopes
            store(squared_slopes, at, squares)
            store(weights, at, load(weights, at, LANES) + _step(slopes, squares))
        sureness = load(experts.sureness, start, LANES)
        squares = gather(squared_slopes, 0, sureness) + slopes * slopes
        scatter(squared_slopes, 0, sureness, squares)
        scatter(weights, 0, sureness, gather(weights, 0, sureness) + _step(slopes, squares))


@helper
def _step(slopes: Lanes, squares: Lanes) -> Lanes:
    """A weight's rate falls with the squared slopes that it has seen, down to a floor."""
    return slopes * (_WEIGHT_RATE / square_root(squares) + _WEIGHT_RATE_FLOOR)
