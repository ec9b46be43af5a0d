"""Coding one nibble of a sample by softmax mixing: a weighted product of experts.

An expert scores the sixteen symbols, one to a lane: a numeric prediction by their distance from it,
and a hashed context by their counts there. The weighted sums of the scores are the logits, and the
weights are trained by AdaGrad on the code length. An expert's weight is the sum of a shared one,
one that the caller's selector picks, and one for the expert's confidence.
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
from lic_lic.models.context_mixing.hash_tables import HashTables
from lic_lic.models.context_mixing.settings import MixingSettings
from lic_lic.models.context_mixing.vectors import LANES, lane_numbers
from lic_lic.primitives.records import Record, made_once, new_record
from lic_lic.primitives.vectors import rough_exp2, rough_log2

NIBBLE_BITS = 4
SYMBOLS = 1 << NIBBLE_BITS
#: A colour has at most eight nibbles, and each position learns apart.
POSITIONS = 8
SELECTORS = 64

_SYMBOL_VALUES = np.arange(SYMBOLS, dtype=np.int32)
_FREQUENCY_BITS = 20
_MIN_LOGIT = -24
_IMPOSSIBLE = -1000

# A prediction also learns a bias by each symbol's offset from it. There is one for each octave of
# its scale and each quarter of a symbol that it can lie in.
_OCTAVES = 12
_QUARTERS = 4
_OFFSETS, _LAST_CENTRE = 3 * SYMBOLS, 2 * SYMBOLS - 1
_TAIL = 1e-4
_BIAS_RATE = 0.04

# A context's tag has 16 bits that check its hash, then 8 for the distinct symbols that it has seen
# and 8 for its visits. Its counts lose a 256th at each visit.
_MAX_VISITS = 127
_ONE_COUNT = 64
_COUNT_GAIN = 0.2
_CONFIDENCES = 32

_INITIAL_PREDICTIONS = 0.6
_INITIAL_OLS = 0.2
_INITIAL_CONTEXTS = 1.5
_WEIGHT_RATE = 0.05
_WEIGHT_RATE_FLOOR = 0.0003
_INITIAL_SQUARES = 10.0
_PENALTY_RATE = 0.1
_WELL_PREDICTED = 0.97


class NibbleMixer(NamedTuple):
    """What the experts have learned, and their scores for the current nibble."""

    experts: Record
    counts: Array
    tags: Array


class NibbleQuery(NamedTuple):
    """What is known about a nibble. The caller also sets the experts' `keys`."""

    position: Int
    selector: Int
    #: The predictions and their scales, in units where symbol 0 reaches from 0 to 1.
    centres: Lanes
    scales: Lanes
    #: The scales in the sample's own units, in half octaves from 0 up.
    scale_buckets: Lanes
    #: Bit masks of the symbols that lead to a rejected candidate, and of the impossible ones.
    penalised: Int
    excluded: Int


def new_nibble_mixer(tables: HashTables, settings: MixingSettings) -> NibbleMixer:
    return NibbleMixer(_new_experts(settings), tables.counts, tables.tags)


@made_once
def _new_experts(settings: MixingSettings) -> Record:
    count = settings.predictions + settings.contexts
    weights = (1 + POSITIONS * (SELECTORS + _CONFIDENCES)) * count
    experts = new_record(
        keys=(np.int32, settings.contexts),
        scores=(np.float32, (count, SYMBOLS)),
        gradients=(np.float32, count),
        # For each expert, where its biases or counts are, and the weight for its confidence.
        entries=(np.int32, count),
        confidence=(np.int32, count),
        weights=(np.float32, weights),
        squared_gradients=(np.float32, weights),
        biases=(np.float32, (settings.predictions, POSITIONS, _OCTAVES, _QUARTERS, _OFFSETS)),
        penalties=(np.float32, POSITIONS),
    )
    experts.weights[: settings.predictions] = _INITIAL_PREDICTIONS / settings.predictions
    experts.weights[0] += _INITIAL_OLS
    experts.weights[settings.predictions : count] = _INITIAL_CONTEXTS / settings.contexts
    experts.squared_gradients[:] = _INITIAL_SQUARES
    return experts


@helper
def code_nibble(coder: Coder, mixer: NibbleMixer, query: NibbleQuery, nibble: Int) -> Int:
    experts, symbols = mixer.experts, load(_SYMBOL_VALUES, 0, SYMBOLS)
    count = len(experts.scores)
    selector = (1 + query.position * SELECTORS + query.selector) * count
    # Where the weights for this position's confidences begin.
    sets = (1 + POSITIONS * SELECTORS + query.position * _CONFIDENCES) * count
    _prefetch_contexts(mixer)
    penalised = convert((query.penalised >> symbols) & 1, np.float32)

    logits = _score_predictions(experts, query, sets)
    logits += penalised * experts.penalties[query.position]
    _score_contexts(mixer, sets)
    for expert in range(count):
        weight = experts.weights[expert] + experts.weights[np.uint64(selector + expert)]
        weight += experts.weights[np.uint32(experts.confidence[expert])]
        logits += load(experts.scores, expert * SYMBOLS, SYMBOLS) * weight
    logits = select(((query.excluded >> symbols) & 1) != 0, _IMPOSSIBLE, logits)
    exps = rough_exp2(maximum(logits - highest(logits), _MIN_LOGIT))
    probabilities = exps * (np.float32(1) / total(exps))

    frequencies = convert(probabilities * ((1 << _FREQUENCY_BITS) - 2 * SYMBOLS), np.int32) + 1
    ends = running_sums(frequencies)
    if is_decoding(coder):
        nibble = min(count_true(ends <= peek_share(coder, _FREQUENCY_BITS)), SYMBOLS - 1)
    code_share(coder, ends[nibble] - frequencies[nibble], frequencies[nibble], _FREQUENCY_BITS)

    if probabilities[nibble] < _WELL_PREDICTED:
        errors = convert(symbols == nibble, np.float32) - probabilities
        _train(experts, selector, errors)
        experts.penalties[query.position] += total(penalised * errors) * np.float32(_PENALTY_RATE)
    _update_counts(mixer, nibble)
    return nibble


@helper
def _cdf(distance: Lanes) -> Lanes:
    """A distribution function with heavy tails (Student's, two degrees), from -1 to 1."""
    return distance / square_root(distance * distance + 1)


@helper
def _score_predictions(experts: Record, query: NibbleQuery, sets: Int) -> Lanes:
    """Set the predictions' scores, and return the sum of their biases."""
    edges = convert(load(_SYMBOL_VALUES, 0, SYMBOLS), np.float32)
    inverse_scales = 1 / query.scales
    # Centres more than half the range outside the symbols count as no further.
    quarters = convert((query.centres + SYMBOLS // 2) * _QUARTERS, np.int32)
    quarters = minimum(maximum(quarters, 0), 2 * SYMBOLS * _QUARTERS - 1)
    entries = (lane_numbers() * POSITIONS + query.position) * _OCTAVES
    entries += minimum(query.scale_buckets >> 1, _OCTAVES - 1)
    entries = (entries * _QUARTERS + (quarters & 3)) * _OFFSETS + _LAST_CENTRE - (quarters >> 2)
    store(experts.entries, 0, entries)
    confidence = minimum(query.scale_buckets, _CONFIDENCES - 1)
    store(experts.confidence, 0, sets + confidence * len(experts.scores) + lane_numbers())

    biases = broadcast(np.float32(0), SYMBOLS)
    for expert in range(len(experts.biases)):
        distance = (edges - query.centres[expert]) * inverse_scales[expert]
        mass = _cdf(distance + inverse_scales[expert]) - _cdf(distance)
        store(experts.scores, expert * SYMBOLS, rough_log2(maximum(mass, 0) + _TAIL))
        biases += load(experts.biases, entries[expert], SYMBOLS)
    return biases


@helper
def _prefetch_contexts(mixer: NibbleMixer) -> None:
    """Fetch the slots, which are seldom in the cache, while the predictions are scored."""
    experts, counts, tags = mixer
    for index in range(experts.keys.size):
        slot = experts.keys[index] & (tags.size - 1)
        prefetch(tags, slot)
        prefetch(counts, slot * SYMBOLS)


@helper
def _score_contexts(mixer: NibbleMixer, sets: Int) -> None:
    """Set the contexts' scores. A context that is new takes over its slot."""
    experts, counts, tags = mixer
    for index in range(experts.keys.size):
        key, expert = experts.keys[index], len(experts.biases) + index
        slot = key & (tags.size - 1)
        known = np.int64(tags[np.uint64(slot)] >> 16 == key >> 16)
        tag = (key & ~0xFFFF) | (tags[np.uint64(slot)] & 0xFFFF * known)
        seen = load(counts, slot * SYMBOLS, SYMBOLS) & -known
        tags[np.uint64(slot)] = tag
        store(counts, slot * SYMBOLS, seen)
        scores = rough_log2(convert(seen, np.float32) * _COUNT_GAIN + 1)
        store(experts.scores, expert * SYMBOLS, scores)
        confidence = bit_length(tag & 255) * 4 + (tag >> 8 & 3)
        experts.entries[expert] = slot
        experts.confidence[expert] = sets + confidence * len(experts.scores) + expert


@helper
def _update_counts(mixer: NibbleMixer, nibble: Int) -> None:
    experts, counts, tags = mixer
    one = convert(load(_SYMBOL_VALUES, 0, SYMBOLS) == nibble, np.int16) * _ONE_COUNT
    for expert in range(len(experts.biases), len(experts.scores)):
        slot = np.int64(experts.entries[expert])
        tag, seen = tags[np.uint64(slot)], load(counts, slot * SYMBOLS, SYMBOLS)
        unseen = counts[np.uint64(slot * SYMBOLS + nibble)] == 0
        novel = unseen & (tag & 255 > 0) & (tag >> 8 & 3 < 3)
        tags[np.uint64(slot)] = tag + (tag & 255 < _MAX_VISITS) + (novel << 8)
        store(counts, slot * SYMBOLS, seen - (seen >> 8) + one)


@helper
def _train(experts: Record, selector: Int, errors: Lanes) -> None:
    weights, squared = experts.weights, experts.squared_gradients
    for expert in range(len(experts.scores)):
        experts.gradients[expert] = total(load(experts.scores, expert * SYMBOLS, SYMBOLS) * errors)
    for expert in range(len(experts.biases)):
        at = experts.entries[expert]
        store(experts.biases, at, load(experts.biases, at, SYMBOLS) + errors * _BIAS_RATE)
    for start in range(0, len(experts.scores), LANES):
        gradients = load(experts.gradients, start, LANES)
        for at in (start, selector + start):
            squares = load(squared, at, LANES) + gradients * gradients
            store(squared, at, squares)
            store(weights, at, load(weights, at, LANES) + _adagrad_step(gradients, squares))
        confidence = load(experts.confidence, start, LANES)
        squares = gather(squared, 0, confidence) + gradients * gradients
        scatter(squared, 0, confidence, squares)
        moved = gather(weights, 0, confidence) + _adagrad_step(gradients, squares)
        scatter(weights, 0, confidence, moved)


@helper
def _adagrad_step(gradients: Lanes, squares: Lanes) -> Lanes:
    """A weight's rate falls with the squared gradients that it has seen, down to a floor."""
    return gradients * (_WEIGHT_RATE / square_root(squares) + _WEIGHT_RATE_FLOOR)
