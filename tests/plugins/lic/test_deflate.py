"""Our Deflate writer, judged by zlib's inflater."""

import zlib

import numpy as np
import pytest

from lic_formats.toolkit.jit import kernel
from lic_lic.entropy import huffman
from lic_lic.entropy.deflate import deflated
from tests.plugins.lic.deflate_cases import cases

pytestmark = pytest.mark.xdist_group("lic")


@pytest.mark.parametrize("parts", cases().values(), ids=cases())
def test_zlib_reads_it_to_the_last_byte(parts):
    inflater = zlib.decompressobj(-15)
    assert inflater.decompress(deflated(parts)) == b"".join(parts)
    assert (inflater.eof, inflater.unused_data) == (True, b"")


@pytest.mark.parametrize("name", ["noise", "skewed", "zeros", "far repeats", "unlike parts"])
def test_it_is_about_as_short_as_zlibs_fastest_level(name):
    parts = cases()[name]
    assert len(deflated(parts)) < 1.02 * len(zlib.compress(b"".join(parts), 1))


@kernel
def assign(counts, max_length, codes, scratch):
    huffman.assign(counts, max_length, codes, scratch)


def codes_for(counts, max_length):
    codes = np.empty(len(counts), np.int32)
    assign(np.array(counts, np.int32), max_length, codes, huffman.new_scratch(len(counts)))
    return [f"{huffman.bits_of(it):b}".zfill(huffman.length_of(it))[::-1] for it in codes]


def test_the_codes_are_those_of_the_example_in_rfc_1951():
    expected = ["010", "011", "100", "101", "110", "00", "1110", "1111"]
    assert codes_for([2, 2, 2, 2, 2, 4, 1, 1], 15) == expected


@pytest.mark.parametrize("max_length", [7, 15])
def test_a_limited_code_is_still_complete(max_length):
    lengths = list(map(len, codes_for([2**it for it in range(19)], max_length)))
    assert max(lengths) <= max_length
    assert sum(2.0**-it for it in lengths) == 1
