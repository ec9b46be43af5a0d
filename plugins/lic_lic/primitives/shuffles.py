"""The perfect shuffle of eight vectors, which rotates the bits of each lane's place by one."""

from typing import TypeAlias

from lic_formats.toolkit.jit import helper
from lic_formats.toolkit.lanes import Lanes, first_half, interleave, second_half

Octet: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]


@helper
def interleaved(rows: Octet) -> Octet:
    """Lane 0 of each vector, then lane 1 of each, and so on. Of 8 lanes, that is the transpose."""
    return perfect_shuffle(perfect_shuffle(perfect_shuffle(rows)))


@helper
def perfect_shuffle(rows: Octet) -> Octet:
    """Interleave the lanes of the upper four rows with those of the lower four."""
    first, second = interleave(rows[0], rows[4]), interleave(rows[1], rows[5])
    third, fourth = interleave(rows[2], rows[6]), interleave(rows[3], rows[7])
    return (
        first_half(first),
        second_half(first),
        first_half(second),
        second_half(second),
        first_half(third),
        second_half(third),
        first_half(fourth),
        second_half(fourth),
    )
