"""Exceptions, as in patched frame-of-reference coding: the few samples that break a pattern.

The encoder codes a stand-in for each, so that the mappings see the pattern whole. A list then says
where they are, and what must be added to the stand-ins. `outliers` finds them.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lic_formats.errors import PayloadError
from lic_formats.samples.wide.keys import signed
from lic_formats.samples.wide.numbers import decode_numbers, encode_numbers
from lic_formats.samples.words import unused_low_bits
from lic_formats.toolkit.fields import FieldReader, number


def encode(differences: NDArray[Any]) -> bytes:
    """List those of the differences between the words and their stand-ins that are not zero."""
    places = np.flatnonzero(differences != 0)
    differences = differences.take(places)
    shift = unused_low_bits(differences)
    return b"".join(
        [
            number(len(places)),
            number(shift),
            encode_numbers(np.diff(places, prepend=-1) - 1),
            encode_numbers(signed(differences) >> shift),
        ]
    )


def restore(fields: FieldReader, words: NDArray[Any]) -> None:
    """Turn the stand-ins among `words` into the exceptions."""
    count = fields.number(words.size, "the number of exceptions")
    shift = fields.number(8 * words.itemsize - 1, "the exceptions' shift")
    gaps = decode_numbers(fields, count)
    places = np.cumsum(gaps + 1) - 1
    if not count or gaps.min() < 0 or max(gaps.max(), places[-1]) >= words.size:
        raise PayloadError("the exceptions do not lie within the block")
    differences = decode_numbers(fields, count).astype(words.dtype) << shift
    words.put(places, words.take(places) + differences)
