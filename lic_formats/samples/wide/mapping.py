"""Which of four mappings turns a group's samples into codes, and the plainest two of them."""

import enum
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lic_formats.samples.wide import binning, bins, lattice, probe, table
from lic_formats.samples.wide.keys import Notation, narrowest
from lic_formats.toolkit.fields import FieldReader, number


class Mapping(enum.IntEnum):
    STEPS = 0
    TABLE = 1
    LATTICE = 2
    BINS = 3


def apply(
    words: NDArray[Any], holes: NDArray[Any] | None, patches: NDArray[Any], notation: Notation
) -> tuple[NDArray[Any], bytes]:
    """The codes, and what a decoder needs beside them."""
    mapping, (codes, described) = _first_that_serves(words, holes, patches, notation)
    return codes, number(mapping) + described


def undo(
    fields: FieldReader, codes: NDArray[Any], holes: NDArray[Any] | None, notation: Notation
) -> Any:
    match fields.number(max(Mapping), "the mapping"):
        case Mapping.STEPS:
            highest = (1 << notation.bits) - 1
            least, step = (
                fields.number(highest, "the least key"),
                fields.number(highest, "the step"),
            )
            keys = np.multiply(codes, notation.word.type(step), dtype=notation.word)
            keys += least
            return notation.words(keys)
        case Mapping.TABLE:
            return table.undo(fields, codes, notation)
        case Mapping.LATTICE:
            return lattice.undo(fields, codes, holes, notation)
        case _:
            notation = notation.read_shift(fields)
            return notation.words(bins.join(fields, codes, holes, notation.word))


def _first_that_serves(
    words: NDArray[Any], holes: NDArray[Any] | None, patches: NDArray[Any], notation: Notation
) -> tuple[Mapping, tuple[NDArray[Any], bytes]]:
    found = table.census(words, patches, notation)
    grid = lattice.find(patches, notation)
    if found and grid and (result := lattice.apply_to_census(grid, found, holes, notation)):
        return Mapping.LATTICE, result
    # A long table is the last resort: a lattice, or a codec that meets repeats, does without.
    if found and found.is_long() and (grid or probe.has_echoes(words, holes)):
        found = None
    if found and table.pays(found, patches, notation):
        return Mapping.TABLE, table.apply(found, notation)
    if grid and (result := lattice.apply(grid, words, holes, notation)):
        return Mapping.LATTICE, result
    if notation.kind != "f" or (found and len(found.words) == 1):
        return Mapping.STEPS, _in_steps(notation.keys(words), notation.keys(patches))
    notation = notation.fitted(words)
    keys = notation.keys(words)
    codes, described = bins.split(keys, holes, binning.for_floats(keys, holes, notation))
    return Mapping.BINS, (codes, number(notation.shift) + described)


def _in_steps(keys: NDArray[Any], patches: NDArray[Any]) -> tuple[NDArray[Any], bytes]:
    """Count from the least key, in the longest steps that meet every key."""
    least, last = int(keys.min()), int(keys.max())
    codes = keys - least
    step = math.gcd(int(np.gcd.reduce(patches - least, axis=None)), last - least) or 1
    if step > 1:
        steps = codes // step
        codes, step = (steps, step) if np.array_equal(steps * step, codes) else (codes, 1)
    return narrowest(codes, (last - least) // step), number(least) + number(step)
