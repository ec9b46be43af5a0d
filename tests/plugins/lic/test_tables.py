import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lic_formats.plugin import PayloadError
from lic_lic.entropy.tables import TableReader, TableWriter

LARGEST = 2**25


def written(*lists):
    writer = TableWriter()
    for values in lists:
        writer.numbers(values)
    return writer.finish()


@settings(deadline=None, derandomize=True, database=None)
@given(st.lists(st.lists(st.integers(0, 9) | st.integers(0, LARGEST), max_size=40), max_size=4))
def test_lists_come_back_in_order(lists):
    reader = TableReader(written(*lists))
    assert [reader.numbers(len(values), LARGEST).tolist() for values in lists] == lists
    reader.finish()


def test_a_first_number_is_its_length_in_unary_and_then_its_bits():
    # 12 + 1 is 0b1101: the decisions 1110 and 101, at even odds. A one takes the lower half.
    assert written([12]) == bytes([0b0001_010_0])


def test_a_list_learns_its_odds():
    coin = np.random.default_rng(0).integers(0, 2, 8000)
    assert len(written([5] * 8000)) <= 8
    assert 1000 <= len(written(coin)) <= 1010


def test_a_copy_goes_its_own_way():
    writer = TableWriter()
    writer.number(7)
    twin = writer.copy()
    twin.number(900)
    assert (writer.finish(), twin.finish()) == (written([7]), written([7], [900]))


def test_a_number_above_the_readers_maximum_is_refused():
    with pytest.raises(PayloadError, match="holds 256, above 255"):
        TableReader(written([3, 256])).numbers(2, maximum=255)


def test_tables_of_the_wrong_length_are_refused():
    data = written(np.arange(500) * 77 % 1000)
    with pytest.raises(PayloadError, match="middle of a table"):
        TableReader(data[:100]).numbers(500, LARGEST)
    reader = TableReader(data + bytes(20))
    reader.numbers(500, LARGEST)
    with pytest.raises(PayloadError, match="goes on"):
        reader.finish()
