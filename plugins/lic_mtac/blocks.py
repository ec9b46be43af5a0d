"""Base switching (section 2.2) and its coding with many tables (section 2.3).

Blocks come in raster order, and those at the right and lower edges may be partial. Each holds:

========  ============================================  ====================================
field     meaning                                       its table depends on
========  ============================================  ====================================
depth     the bit length of the block's range           the depths to the left and above
least     the block's least difference                  depth
offsets   each difference less the least                depth, least, the offsets before it
any MSB   whether the block has a 1 in the MSB image    depth
MSBs      if so, each of its bits there                 depth
========  ============================================  ====================================
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.arithmetic import Coder, exhausted, is_decoding
from lic_formats.toolkit.jit import Array, Int, helper, kernel, routine
from lic_formats.toolkit.symbols import (
    bit_length,
    bit_models,
    code_adaptive_bit,
    code_number,
    code_symbol,
    detail_models,
    number_models,
    symbol_models,
)

_DEPTHS = 17
# The least value tells whether an offset's last bit means plus or minus, and where zero lies.
_LEAST_CLASSES = 4
# A block has an offset of 0 and one that needs its full depth. These flags say which have come.
_SEEN_ZERO, _SEEN_FULL = 1, 2
_SEEN_STATES = 4


class Tables(NamedTuple):
    depths: Array
    leasts: Array
    offsets: Array
    offset_details: Array
    any_top_bit: Array
    top_bits: Array


def tables(bits: int) -> Tables:
    return Tables(
        symbol_models(_DEPTHS * _DEPTHS, bits + 1, memory=256),
        number_models(_DEPTHS, bits),
        number_models(_DEPTHS * _LEAST_CLASSES * _SEEN_STATES, bits, memory=1024),
        detail_models(bits),
        bit_models(_DEPTHS),
        bit_models(_DEPTHS),
    )


@helper
def base(differences: Array, rows: tuple[Int, Int], columns: tuple[Int, Int]) -> tuple[Int, Int]:
    """The least value of a block, and how many bits the offsets from it need (equation 2.5)."""
    least = most = np.int64(differences[rows[0], columns[0]])
    for y in range(*rows):
        for x in range(*columns):
            value = np.int64(differences[np.uint64(y), np.uint64(x)])
            least, most = min(least, value), max(most, value)
    return least, bit_length(most - least)


def code_blocks(
    coder: Coder, tables: Tables, differences: Array, top_bits: Array, height: int, width: int
) -> None:
    """Code the two images in blocks of `height` by `width`. A decoder's are zero at first."""
    depths_above = np.zeros(-(-differences.shape[1] // width), np.uint8)
    _code_blocks(coder, tables, differences, top_bits, height, width, depths_above)


@kernel
def _code_blocks(
    coder: Coder,
    tables: Tables,
    differences: Array,
    top_bits: Array,
    height: int,
    width: int,
    depths_above: Array,
) -> None:
    for top in range(0, differences.shape[0], height):
        rows, left_depth = (top, min(top + height, differences.shape[0])), np.int64(0)
        for index in range(depths_above.size):
            if exhausted(coder):
                return
            columns = index * width, min((index + 1) * width, differences.shape[1])
            least, depth = (0, 0) if is_decoding(coder) else base(differences, rows, columns)
            context = _DEPTHS * left_depth + depths_above[index]
            depths_above[index] = left_depth = depth = code_symbol(
                coder, tables.depths, context, depth
            )
            least = code_number(coder, tables.leasts, depth, least)
            _code_offsets(coder, tables, differences, rows, columns, least, depth)
            any_set = not is_decoding(coder) and _any_set(top_bits, rows, columns)
            if code_adaptive_bit(coder, tables.any_top_bit, depth, any_set, 1023):
                _code_top_bits(coder, tables.top_bits, top_bits, rows, columns, depth)


@helper
def _code_offsets(
    coder: Coder,
    tables: Tables,
    differences: Array,
    rows: tuple[Int, Int],
    columns: tuple[Int, Int],
    least: Int,
    depth: Int,
) -> None:
    least_class = min(least, 2 + (least & 1))
    context = (depth * _LEAST_CLASSES + least_class) * _SEEN_STATES
    for y in range(*rows):
        for x in range(*columns):
            here, offset = (np.uint64(y), np.uint64(x)), 0
            if depth > 0:
                offset = np.int64(differences[here]) - least
                offset = code_number(coder, tables.offsets, context, offset, tables.offset_details)
                context |= _SEEN_ZERO * (offset == 0) | _SEEN_FULL * (2 * offset >> depth != 0)
            differences[here] = least + offset


@helper
def _any_set(top_bits: Array, rows: tuple[Int, Int], columns: tuple[Int, Int]) -> bool:
    for y in range(*rows):
        for x in range(*columns):
            if top_bits[np.uint64(y), np.uint64(x)]:
                return True
    return False


@routine
def _code_top_bits(
    coder: Coder,
    models: Array,
    top_bits: Array,
    rows: tuple[Int, Int],
    columns: tuple[Int, Int],
    depth: Int,
) -> None:
    for y in range(*rows):
        for x in range(*columns):
            top_bits[y, x] = code_adaptive_bit(coder, models, depth, np.int64(top_bits[y, x]))
