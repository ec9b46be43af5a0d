"""Payloads that are put together from docs/samples.md, with worked values."""

import struct

import numpy as np
import pytest

from lic_formats.errors import PayloadError
from lic_formats.samples.block import decode_block
from lic_formats.samples.wide import masking
from lic_formats.samples.wide.keys import SampleFormat
from lic_formats.samples.wide.numbers import decode_numbers, encode_numbers
from lic_formats.toolkit.fields import FieldReader, number, sized
from tests.samples.plain import CODECS
from tests.support import assert_identical


def numbers(*values):
    return b"".join(map(number, values))


def listed(*values):
    return encode_numbers(np.array(values))


def wide(codes, mapping, fills=b"\0", binned=b"", offsets=b""):
    """One row of codes below 256, stored."""
    return b"\1" + fills + binned + bytes([8, 0, *codes]) + offsets + b"\0" + mapping


def with_exceptions(count, shift, gaps, differences):
    """To the words 5, 6, 7 and 8."""
    exceptions = numbers(count, shift) + listed(*gaps) + listed(*differences)
    return b"\5" + wide([5, 6, 7, 8], IDENTITY)[1:] + exceptions


def scale_offset(terms, least, rest=b"\0"):
    return numbers(2, 0) + struct.pack("<3d", *terms) + number(least) + rest


def decoded(payload, dtype, width=4):
    return decode_block(payload, (1, 1, width, 1), np.dtype(dtype), CODECS["deep"]).ravel()


ONE = 0xBF800000  # The key of 1 as a float32.
ULP = 2.0**-23
#: Two bins of four keys from 1, then one of a single key. The offsets are 3, 0, 2 and none.
BINS = numbers(1, ONE, 7, 2, 0, 0) + sized(bytes([0b10_00_11]))
IDENTITY = numbers(0, 0, 1)


@pytest.mark.parametrize(
    ("payload", "dtype", "expected"),
    [
        (b"\0\xfe\0\0\1\2\4", "i1", [-2, -1, 0, 2]),
        (wide([0, 1, 2, 5], numbers(0, 2**31 - 10, 7)), "i4", [-10, -3, 4, 25]),
        (wide([2, 0, 1, 2], numbers(1, 4, 3, 1) + listed(1, 2, 7)), "u8", [160, 16, 48, 160]),
        (wide([2, 0, 1, 2], numbers(1, 0, 3, 2) + listed(1, 2, 7)), "u4", [14, 1, 4, 14]),
        (wide([0, 1, 2, 9], scale_offset((3, 4, 10), least=5)), "f8", [8.5, 9.25, 10, 15.25]),
        (
            wide([0, 2, 2, 0], scale_offset((1, 4, 1), 0, b"\1" + listed(1, -2))),
            "f4",
            [1 + ULP, 1.5 - 2 * ULP, 1.5 - 2 * ULP, 1 + ULP],
        ),
        (
            wide([0, 0, 1, 1], scale_offset((1, 1, 0), 0, b"\2" + listed(0, -1, 0, 3))),
            "f4",
            [0.0, -0.0, 1, 1 + 3 * ULP],
        ),
        (
            wide([0, 1, 2, 3], scale_offset((2.0**-127, 1, 0), 0)),
            "f4",
            np.ldexp([0, 0, 2, 3], -127),
        ),
        (wide([0, 1, 1, 2], numbers(3, 0) + BINS), "f4", 1 + ULP * np.array([3, 4, 6, 8])),
        (wide([5, 6, 7, 8], IDENTITY, numbers(2, 77, 99, 0, 0, 2, 1, 0)), "u4", [5, 99, 77, 8]),
        (
            wide(
                [11, 0, 1, 3],
                IDENTITY,
                binned=numbers(65, 0, 0, 1),
                offsets=numbers(0, 2**31 - 1, 11, 0, 0),
            ),
            "u4",
            [10, 9, 9, 11],
        ),
        (with_exceptions(2, 0, [0, 2], [100, -9]), "u4", [105, 6, 7, 2**32 - 1]),
        (with_exceptions(2, 40, [1, 0], [3, 1]), "u8", [5, 6 + 3 * 2**40, 7 + 2**40, 8]),
    ],
)
def test_a_payload_means_what_the_specification_says(payload, dtype, expected):
    assert_identical(decoded(payload, dtype), np.array(expected, dtype))


@pytest.mark.parametrize(
    ("payload", "dtype", "cause"),
    [
        (b"\0\0" + bytes(16), "f4", "as plain integers"),
        (b"\0\0" + bytes(5), "u1", "goes on after"),
        (b"\1\0\x21", "u4", "too wide"),
        (wide([0, 0, 0, 3], numbers(1, 0, 3, 1) + listed(1, 2, 7)), "u4", "beyond the dictionary"),
        (wide([0, 0, 0, 0], numbers(1, 0, 2**40, 1)), "u4", "number of values"),
        (wide([0, 0, 0, 0], scale_offset((1, 1, 0), 0)), "i4", "not 32- or 64-bit floats"),
        (wide([0, 0, 0, 0], scale_offset((5e-324, 1, 0), 0)), "f8", "out of range"),
        (wide([0, 0, 0, 0], scale_offset((1, 0, 0), 0)), "f8", "out of range"),
        (wide([0, 0, 0, 0], scale_offset((1, 1, np.nan), 0)), "f8", "out of range"),
        (wide([0, 0, 0, 64], scale_offset((1, 1, 0), 0, b"\1")), "f8", "too large for a scaled"),
        (wide([0, 1, 1, 3], numbers(3, 0) + BINS), "f4", "beyond the last bin"),
        (wide([2, 2, 2, 2], numbers(3, 0) + BINS), "f4", "not as many"),
        (wide([0, 0, 0, 0], numbers(3, 0, 0, 0, 2**32 - 1, 31, 0)), "f4", "not as many"),
        (wide([0, 0, 0, 0], numbers(3, 0, 0, 1, 2**32 - 1, 0, 0)), "f4", "beyond the greatest key"),
        (wide([0, 0, 0, 0], IDENTITY, numbers(1, 77, 0, 0, 2, 1, 0)), "u4", "names a fill value"),
        (b"\4\0" + bytes(4), "u1", "exceptions to plain integers"),
        (with_exceptions(5, 0, [0] * 5, [1] * 5), "u4", "number of exceptions"),
        (with_exceptions(1, 32, [0], [1]), "u4", "exceptions' shift"),
        (with_exceptions(0, 0, [], []), "u4", "within the block"),
        (with_exceptions(2, 0, [1, 2], [1, 1]), "u4", "within the block"),
        (with_exceptions(2, 0, [1, -1], [1, 1]), "u4", "within the block"),
        (with_exceptions(2, 0, [2**63 - 1] * 2, [1, 1]), "u4", "within the block"),
    ],
)
def test_a_bad_payload_is_refused_with_its_cause(payload, dtype, cause):
    with pytest.raises(PayloadError, match=cause):
        decoded(payload, dtype)


def test_numbers_of_every_length_come_back():
    sizes = [(1 << bits) + step for bits in range(63) for step in (-1, 0, 1)]
    values = np.array([*sizes, *(-size for size in sizes), 2**63 - 1, -(2**63)])
    assert_identical(decode_numbers(FieldReader(encode_numbers(values)), len(values)), values)


def test_short_gaps_are_bridged_and_long_ones_levelled():
    row = np.array([0, 7, 0, 0, 9, 0, 0, 0, 0, 0, 3, 8, 0], "u4").reshape(1, 1, -1, 1)
    inpainted = masking.inpainted(row, masking.mask(row, [0]), SampleFormat("u", 32))
    assert inpainted.ravel().tolist() == [7, 7, 7, 9, 9, 3, 3, 3, 3, 3, 3, 8, 8]
