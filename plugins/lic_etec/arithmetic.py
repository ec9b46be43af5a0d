"""Arithmetic coding of the residuals, as one sequence in raster order.

Where the nearest residuals are all zero, the length of the run of zeros is coded, and then the
residual that ends it. Elsewhere a residual's entry in the zero/positive/negative map and its
magnitude make one symbol, whose context is the size and the signs of the residuals around it.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.arithmetic import (
    Coder,
    check_end,
    decoder,
    encoder,
    exhausted,
    finish,
    is_decoding,
)
from lic_formats.toolkit.jit import Array, Int, helper, kernel, routine
from lic_formats.toolkit.symbols import LEVELS, code_number, detail_models, level, number_models

_RUN_BITS = 16
#: A run of this length may go on, so no residual is known to end it.
_LONGEST_RUN = (1 << _RUN_BITS) - 1
_SIGN_PATTERNS = 4
_AFTER_RUN = 0  # the context of no activity, which is free because runs start there


class _Models(NamedTuple):
    residuals: Array
    residual_details: Array
    runs: Array
    run_details: Array


def encode(residuals: Array, bits: int) -> bytes:
    coder, width = encoder(capacity=residuals.size * bits // 4 + 64), residuals.shape[1]
    sequence = np.concatenate([np.zeros(width + 1, np.uint16), residuals.ravel()])
    _code_sequence(coder, _models(bits), sequence, width)
    return finish(coder)


def decode(payload: bytes, shape: tuple[int, ...], bits: int) -> Array:
    coder, (height, width) = decoder(payload), shape
    sequence = np.zeros(width + 1 + height * width, np.uint16)
    if not _code_sequence(coder, _models(bits), sequence, width):
        raise PayloadError("a run of zeros goes on after the last pixel")
    check_end(coder)
    return sequence[width + 1 :].reshape(shape)


def _models(bits: int) -> _Models:
    return _Models(
        number_models(LEVELS * _SIGN_PATTERNS, bits),
        detail_models(bits),
        number_models(LEVELS, _RUN_BITS, memory=128),
        detail_models(_RUN_BITS),
    )


@kernel
def _code_sequence(coder: Coder, models: _Models, sequence: Array, width: int) -> bool:
    """Code what follows the first `width` + 1 zeros. Returns whether every run fitted."""
    position, run = width + 1, 0
    while position < sequence.size and not exhausted(coder):
        context = _context(sequence, position, width)
        if context == _AFTER_RUN:
            run = _code_run(coder, models, sequence[position:], run)
            position += run
            if run == _LONGEST_RUN or position >= sequence.size:
                continue
        here = np.uint64(position)
        sequence[here] = code_number(
            coder, models.residuals, context, sequence[here], models.residual_details
        )
        position += 1
    return position <= sequence.size


@helper
def _context(sequence: Array, position: Int, width: Int) -> Int:
    west, north = _at(sequence, position - 1), _at(sequence, position - width)
    corners = _at(sequence, position - width - 1) + _at(sequence, position - width + (width > 1))
    activity = 2 * (west + north) + corners
    return _SIGN_PATTERNS * level(activity) + 2 * (north & 1) + (west & 1)


@routine
def _code_run(coder: Coder, models: _Models, ahead: Array, previous_run: Int) -> Int:
    run = 0
    if not is_decoding(coder):
        while run < min(ahead.size, _LONGEST_RUN) and _at(ahead, run) == 0:
            run += 1
    return code_number(coder, models.runs, level(previous_run), run, models.run_details)


@helper
def _at(sequence: Array, position: Int) -> Int:
    return np.int64(sequence[np.uint64(position)])
