"""PTEC, after Kabir and Mondal 2018, section 3.2.

The tile is split into four subimages, and each is predicted from itself and those before it. Of
the predictions in `directions.py`, the one wins that did best on the nearest coded samples and has
the least gradient along it. The winner's cost also tells how large an error to expect, and so
chooses the model that codes the error.

The payload is a single arithmetic code: the wrapped errors of each subimage in raster order.

>>> tile = np.array([[5, 5, 90], [5, 6, 90]], np.uint8)
>>> decode(encode(tile), (2, 3), np.uint8).tolist()
[[5, 5, 90], [5, 6, 90]]
"""

from typing import Any

import numpy as np

from lic_formats.plugin import Codec
from lic_formats.toolkit.arithmetic import Coder, check_end, decoder, encoder, exhausted, finish
from lic_formats.toolkit.jit import Array, Int, helper, kernel
from lic_formats.toolkit.predictors import wrap
from lic_formats.toolkit.symbols import LEVELS, code_residual, detail_models, level, number_models
from lic_ptec import directions, subimages
from lic_ptec.directions import Candidate, Candidates
from lic_ptec.subimages import EVEN_EVEN, EVEN_ODD, ODD_EVEN, ODD_ODD

# A prediction can overshoot the range of the samples by as much again, on either side.
_BID_OFFSET = 1 << 16
_BID_BITS = 18
_CANDIDATES = 4


def encode(tile: Array) -> bytes:
    coder = encoder(capacity=2 * tile.nbytes + 64)
    _code_tile(coder, tile.shape, 8 * tile.itemsize, tile)
    return finish(coder)


def decode(payload: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    coder = decoder(payload)
    parts = _code_tile(coder, shape, 8 * np.dtype(dtype).itemsize, None)
    check_end(coder)
    return subimages.interleave(parts, shape, dtype)


def _code_tile(coder: Coder, shape: tuple[int, ...], bits: int, tile: Array | None) -> Array:
    parts, details = subimages.blank(shape), detail_models(bits)
    models = number_models(2 * LEVELS, bits)
    for part in range(4):
        if part != EVEN_EVEN:
            parts[part] = parts[EVEN_EVEN]  # its frame, until it has edges of its own
        if tile is not None:
            subimages.inside(parts, shape, part)[:] = subimages.samples_of(tile, part)
        height, width = subimages.size(shape, part)
        errors = np.zeros((width + 2) * _CANDIDATES, np.int32)
        _code_subimage(coder, models, details, parts, part, height, width, errors, bits)
        subimages.extend(parts, shape, part)
    return parts


@kernel
def _code_subimage(
    coder: Coder,
    models: Array,
    details: Array,
    parts: Array,
    part: int,
    height: int,
    width: int,
    errors: Array,
    bits: int,
) -> None:
    """`errors` holds each candidate's latest error in every column of the framed subimage."""
    for i in range(1, height + 1):
        if exhausted(coder):
            return
        # With its subimage a constant, each loop compiles without the work of the other three.
        if part == EVEN_EVEN:
            _code_row(coder, models, details, parts, EVEN_EVEN, i, width, errors, bits)
        elif part == EVEN_ODD:
            _code_row(coder, models, details, parts, EVEN_ODD, i, width, errors, bits)
        elif part == ODD_EVEN:
            _code_row(coder, models, details, parts, ODD_EVEN, i, width, errors, bits)
        else:
            _code_row(coder, models, details, parts, ODD_ODD, i, width, errors, bits)


@helper
def _code_row(
    coder: Coder,
    models: Array,
    details: Array,
    parts: Array,
    part: Int,
    i: Int,
    width: Int,
    errors: Array,
    bits: Int,
) -> None:
    row, largest = parts[part, i], (1 << bits) - 1
    for j in range(1, width + 1):
        candidates, column = _candidates(parts, part, i, j), j * _CANDIDATES
        prediction, context = _choose(candidates, part, errors, column, largest)
        error = wrap(np.int64(row[np.uint64(j)]) - prediction, bits)
        sample = (prediction + code_residual(coder, models, context, error, details)) & largest
        row[np.uint64(j)] = sample
        _record(candidates, part, errors, column, sample)


@helper
def _candidates(parts: Array, part: Int, i: Int, j: Int) -> Candidates:
    if part == EVEN_EVEN:
        return directions.even_even(parts, i, j)
    if part == EVEN_ODD:
        return directions.even_odd(parts, i, j)
    if part == ODD_EVEN:
        return directions.odd_even(parts, i, j)
    return directions.odd_odd(parts, i, j)


@helper
def _choose(
    candidates: Candidates, part: Int, errors: Array, column: Int, largest: Int
) -> tuple[Int, Int]:
    """Return the winning prediction and the context of its error."""
    first, second, third, fourth = candidates
    best = min(_bid(first, errors, column), _bid(second, errors, column + 1))
    if part >= ODD_EVEN:  # the others only repeat their first two
        best = min(best, min(_bid(third, errors, column + 2), _bid(fourth, errors, column + 3)))
    prediction = min(max((best & ((1 << _BID_BITS) - 1)) - _BID_OFFSET, 0), largest)
    disputed = first.prediction != second.prediction
    return prediction, 2 * level(best >> _BID_BITS) + disputed


@helper
def _bid(candidate: Candidate, errors: Array, place: Int) -> Int:
    """A candidate's cost and its prediction in one number, so that `min` finds both."""
    west, north = errors[np.uint64(place - _CANDIDATES)], errors[np.uint64(place)]
    cost = west + north + errors[np.uint64(place + _CANDIDATES)] + candidate.gradient
    return (cost << _BID_BITS) + candidate.prediction + _BID_OFFSET


@helper
def _record(candidates: Candidates, part: Int, errors: Array, column: Int, sample: Int) -> None:
    first, second, third, fourth = candidates
    errors[np.uint64(column)] = abs(sample - first.prediction)
    errors[np.uint64(column + 1)] = abs(sample - second.prediction)
    if part >= ODD_EVEN:
        errors[np.uint64(column + 2)] = abs(sample - third.prediction)
        errors[np.uint64(column + 3)] = abs(sample - fourth.prediction)


CODEC = Codec(encode, decode, bits=(8, 16))
