"""The scan of a tile, step by step, in either direction."""

import numpy as np

from lic_formats.toolkit.arithmetic import Coder, exhausted, is_decoding
from lic_formats.toolkit.jit import Array, Int, helper, kernel, routine
from lic_formats.toolkit.predictors import fold, unfold
from lic_formats.toolkit.symbols import bit_length, code_symbol, symbol_models
from lic_lic.models.lz2d.canvas import Canvas, colour_at, copy, fill, in_pixels
from lic_lic.models.lz2d.search import Index, choose_step
from lic_lic.models.lz2d.spelling import (
    COLOUR_CONTEXTS,
    SYMBOL_BITS,
    code_colour,
    code_count,
)
from lic_lic.models.lz2d.steps import (
    AFTER_BOTH,
    AFTER_WEST,
    COLUMN,
    GIVEN,
    KINDS,
    LISTED,
    NEW,
    PALETTE_BITS,
    WEST,
    Around,
    Memory,
    Step,
    item,
    look_around,
    note_columns,
)
from lic_lic.primitives.words import low_bits, store_word

# A step's symbol is its kind, plus KINDS times how its length is told: it is one pixel, it ends
# where the last copy over its first column did, or a number follows.
_ONE, _ALIGNED, _COUNTED = range(3)

_SYMBOLS = 1 << SYMBOL_BITS
_PATTERNS, _LENGTH_LEVELS, _WEST_HASHES = 32, 8, 128
# Where each group of contexts starts.
_STEP = COLOUR_CONTEXTS
_LENGTH = _STEP + KINDS * _PATTERNS
_ROWS = _LENGTH + (GIVEN + 1) * _LENGTH_LEVELS
_COLUMNS = _ROWS + 1
_PAGE = _COLUMNS + 2
_LINE = _PAGE + 1
_PAGE_BY_WEST = _LINE + _SYMBOLS
_LINE_BY_WEST = _PAGE_BY_WEST + _WEST_HASHES
_CONTEXTS = _LINE_BY_WEST + 2 * _WEST_HASHES
#: From this many steps to each colour on, as in dithering, what follows each can be learnt.
_STEPS_PER_COLOUR = 128


def new_models() -> Array:
    return symbol_models(_CONTEXTS, _SYMBOLS, memory=128)


@kernel
def scan(coder: Coder, models: Array, canvas: Canvas, memory: Memory, index: Index) -> bool:
    """Write the canvas, or read into it. Returns False at a step that is not possible."""
    at, latest = np.int64(canvas.start), np.int64(canvas.row)
    column = number = colours = last_kind = np.int64(0)
    while at < canvas.stop and not exhausted(coder):
        number += 1
        around = look_around(canvas, memory, at, column, latest, number, colours)
        if is_decoding(coder):
            step = Step(np.int64(0), np.int64(0), np.int64(0))
        else:
            step = choose_step(canvas, memory, index, around)
        aligned = item(memory.ends, column) - column
        telling: Int = (
            _ONE if step.length == 1 else _ALIGNED if step.length == aligned else _COUNTED
        )
        context = _STEP + last_kind * _PATTERNS + _pattern(canvas, memory, around)
        symbol = np.uint8(code_symbol(coder, models, context, step.kind + KINDS * telling))
        telling, kind = np.int64(symbol // np.uint8(KINDS)), np.int64(symbol % np.uint8(KINDS))

        length = aligned if telling == _ALIGNED else np.int64(1)
        if kind <= GIVEN and telling <= _COUNTED:
            if telling == _COUNTED:
                level = min(bit_length(max(aligned, 0)), _LENGTH_LEVELS - 1)
                context = _LENGTH + kind * _LENGTH_LEVELS + level
                length = 2 + code_count(coder, models, context, step.length - 2)
            if kind == GIVEN:
                distance = _code_distance(coder, models, canvas, column, step.source)
            else:
                distance = around.distances[kind]
            if not _copy(coder, canvas, memory, around, Step(kind, length, distance)):
                return False
            latest = distance if kind >= COLUMN else latest
        elif telling == _ONE:
            _single(coder, models, canvas, memory, around, Step(kind, length, step.source))
            colours += kind == NEW
        else:
            return False
        at, column, last_kind = at + length * canvas.pixel, column + length, kind
        if column >= canvas.width:
            column = np.int64(np.uint32(column) % np.uint32(canvas.width))
    return True


@helper
def _pattern(canvas: Canvas, memory: Memory, around: Around) -> Int:
    """Which neighbours are equal, and whether the follower of west and north is of any use."""
    west, north, corner = around.west, around.north, around.north_west
    east = colour_at(canvas, around.at - max(canvas.row - canvas.pixel, canvas.pixel))
    follower = item(memory.followers, around.both)
    useless = (follower == north) | (follower == west) | (follower == 0)
    equal = (west == north) + 2 * (north == corner) + 4 * (north == east) + 8 * (west == corner)
    return equal + 16 * useless


@routine
def _code_distance(coder: Coder, models: Array, canvas: Canvas, column: Int, distance: Int) -> Int:
    """Code it as rows up and columns to the left."""
    pixels = in_pixels(canvas, distance)
    rows = code_count(coder, models, _ROWS, (pixels - column + canvas.width - 1) // canvas.width)
    left = code_count(coder, models, _COLUMNS + (rows == 0), fold(pixels - rows * canvas.width))
    return (rows * canvas.width + unfold(left)) * canvas.pixel


@helper
def _copy(coder: Coder, canvas: Canvas, memory: Memory, around: Around, step: Step) -> bool:
    at, column, end = around.at, around.column, around.at + step.length * canvas.pixel
    if not (at < end <= canvas.stop and 0 < step.source <= at):
        return False
    if is_decoding(coder) and step.kind == WEST:
        fill(canvas, at, end, around.west)
    elif is_decoding(coder):
        copy(canvas, at, end, step.source)
    if step.kind >= COLUMN:
        note_columns(memory.distances, column, column + step.length, step.source)
    note_columns(memory.ends, column, column + step.length, column + step.length)
    return True


@helper
def _code_place(coder: Coder, models: Array, around: Around, place: Int) -> Int:
    """Code a place in the palette, as a page and a line."""
    page, one_page = np.int64(0), around.colours <= _SYMBOLS
    by_west = one_page or around.number > _STEPS_PER_COLOUR * around.colours
    if not one_page:
        context = _PAGE_BY_WEST + (around.one & _WEST_HASHES - 1) if by_west else _PAGE
        page = code_symbol(coder, models, context, place >> SYMBOL_BITS)
    context = (
        _LINE_BY_WEST + (around.one + page & 2 * _WEST_HASHES - 1) if by_west else _LINE + page
    )
    return page << SYMBOL_BITS | code_symbol(coder, models, context, low_bits(place, SYMBOL_BITS))


@helper
def _single(
    coder: Coder, models: Array, canvas: Canvas, memory: Memory, around: Around, step: Step
) -> None:
    """Code the colour of a single pixel."""
    if step.kind <= AFTER_WEST:
        colour = item(memory.followers, around.both if step.kind == AFTER_BOTH else around.one)
    elif step.kind == LISTED:
        colour = item(memory.palette, _code_place(coder, models, around, step.source))
    else:
        colour = code_colour(coder, models, canvas, around, step.source)
        memory.palette[np.uint64(low_bits(around.colours, PALETTE_BITS))] = colour
    memory.followers[np.uint64(around.both)] = memory.followers[np.uint64(around.one)] = colour
    if is_decoding(coder):
        store_word(canvas.data, around.at, colour)
