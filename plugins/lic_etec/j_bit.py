"""The modified J-bit split (figure 2), with a Huffman code for each of its parts.

The map says of each residual whether it is zero, positive or negative, and is run-length coded in
bytes. A byte ``2 * zeros + negative`` below 128 is up to 63 zeros and then a residual of that sign;
``128 + k`` is ``64 << k`` zeros; zeros at the end are left out. The map comes first, then the low
bytes of the magnitudes less one, then, for 16-bit samples, their high bytes.
"""

import math

import numpy as np

from lic_etec import huffman
from lic_formats.plugin import PayloadError
from lic_formats.toolkit.fields import FieldReader
from lic_formats.toolkit.jit import Array, kernel

_SHORT_RUN_BITS = 6
_FIRST_LONG_RUN = 2 << _SHORT_RUN_BITS
_LAST_LONG_RUN = _FIRST_LONG_RUN + 24 - _SHORT_RUN_BITS


def encode(residuals: Array, bits: int) -> bytes:
    sign_map, magnitudes = split(residuals)
    parts = [sign_map, *((magnitudes >> shift).astype(np.uint8) for shift in range(0, bits, 8))]
    return b"".join(map(huffman.encode, parts))


def decode(payload: bytes, shape: tuple[int, ...], bits: int) -> Array:
    fields, pixels = FieldReader(payload), math.prod(shape)
    sign_map = huffman.decode(fields, most=pixels)
    magnitudes = np.zeros(np.count_nonzero(sign_map < _FIRST_LONG_RUN), np.uint16)
    for shift in range(0, bits, 8):
        part = huffman.decode(fields, most=magnitudes.size)
        if part.size != magnitudes.size:
            raise PayloadError(f"{magnitudes.size} residuals have {part.size} magnitudes")
        magnitudes |= part.astype(np.uint16) << shift
    if fields.remaining:
        raise PayloadError("the payload goes on after its last pixel")
    residuals = np.zeros(pixels, np.uint16)
    if not _join(sign_map, magnitudes, residuals):
        raise PayloadError("the map of residuals goes on after the last pixel")
    return residuals.reshape(shape)


def split(residuals: Array) -> tuple[Array, Array]:
    """Return the map and the magnitudes less one, of folded residuals."""
    sign_map, magnitudes = np.empty(residuals.size, np.uint8), np.empty(residuals.size, np.uint16)
    entries, nonzeros = _split(residuals.ravel(), sign_map, magnitudes)
    return sign_map[:entries], magnitudes[:nonzeros]


@kernel
def _split(residuals: Array, sign_map: Array, magnitudes: Array) -> tuple[int, int]:
    entries = nonzeros = zeros = 0
    for position in range(residuals.size):
        residual = np.int64(residuals[position])
        if residual == 0:
            zeros += 1
            continue
        long_runs, entry = zeros >> _SHORT_RUN_BITS, _FIRST_LONG_RUN
        while long_runs:
            if long_runs & 1:
                sign_map[entries] = entry
                entries += 1
            long_runs >>= 1
            entry += 1
        sign_map[entries] = 2 * zeros % _FIRST_LONG_RUN + (residual & 1)
        magnitudes[nonzeros] = (residual - 1) >> 1
        entries, nonzeros, zeros = entries + 1, nonzeros + 1, 0
    return entries, nonzeros


@kernel
def _join(sign_map: Array, magnitudes: Array, residuals: Array) -> bool:
    """Undo `_split` into zeroed `residuals`. Returns whether the map fits them."""
    position = nonzeros = 0
    for index in range(sign_map.size):
        entry = int(np.int64(sign_map[index]))
        if entry > _LAST_LONG_RUN:
            return False
        if entry >= _FIRST_LONG_RUN:
            position += 1 << (entry - _FIRST_LONG_RUN + _SHORT_RUN_BITS)
            continue
        position += entry >> 1
        if position >= residuals.size:
            return False
        residuals[position] = 2 * np.int64(magnitudes[nonzeros]) + 2 - (entry & 1)
        position, nonzeros = position + 1, nonzeros + 1
    return position <= residuals.size
