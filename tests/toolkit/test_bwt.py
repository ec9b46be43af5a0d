import itertools
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from lic_formats.errors import PayloadError, UsageError
from lic_formats.toolkit import bwt


def by_definition(text):
    rotations = sorted(text[shift:] + text[:shift] for shift in range(len(text)))
    return bytes(rotation[-1] for rotation in rotations), rotations.index(text[1:] + text[:1])


def check(text):
    column, index = bwt.transform(np.frombuffer(text, np.uint8))
    assert (column.tobytes(), index) == by_definition(text)
    assert bwt.inverse(column, index).tobytes() == text


def test_every_short_block_of_two_bytes():
    for length in range(1, 10):
        for text in itertools.product((0, 255), repeat=length):
            check(bytes(text))


def test_repeats_whole_cut_and_spoilt():
    random = np.random.default_rng(1)
    for _ in range(150):
        word = random.integers(0, random.choice([2, 3, 256]), random.integers(1, 30), np.uint8)
        text = word.tobytes() * random.integers(2, 9)
        check(text)
        check(text[:-1])
        check(text + b"\1")


def test_a_strided_block_is_taken_and_left_unchanged():
    data = np.frombuffer(bytearray(b"M.I.S.S.I.S.S.I.P.P.I."), np.uint8)
    assert bwt.transform(data[::2])[0].tobytes() == b"PSSMIPISSII"
    assert data[::2].tobytes() == b"MISSISSIPPI"


def test_the_longest_block_reaches_its_last_row():
    block = np.zeros(bwt.LONGEST_BLOCK, np.uint8)
    block[1] = 255
    column, index = bwt.transform(block)
    assert index == bwt.LONGEST_BLOCK - 1
    assert np.array_equal(bwt.inverse(column, index), block)


@pytest.mark.parametrize("index", [-1, 5, 2**32, 2**70])
def test_an_index_outside_the_block_is_refused(index):
    with pytest.raises(PayloadError, match="BWT index"):
        bwt.inverse(np.zeros(5, np.uint8), index)


def test_any_column_gives_a_block_of_its_own_bytes():
    column = np.random.default_rng(2).integers(10, 20, 500, np.uint8)
    for index in range(column.size):
        block = bwt.inverse(column, index)
        assert block.shape == column.shape
        assert np.isin(block, column).all()


@pytest.mark.parametrize(
    ("shape", "dtype"), [(0, "u1"), ((2, 2), "u1"), (4, "u2"), (bwt.LONGEST_BLOCK + 1, "u1")]
)
def test_other_arrays_are_refused(shape, dtype):
    with pytest.raises(UsageError, match="a block is"):
        bwt.transform(np.zeros(shape, dtype))
    with pytest.raises(UsageError, match="a block is"):
        bwt.inverse(np.zeros(shape, dtype), 0)


def test_threads_do_not_disturb_each_other():
    blocks = np.random.default_rng(3).integers(0, 16, (8, 50_000), np.uint8)
    with ThreadPoolExecutor(4) as pool:
        for block, transformed in zip(blocks, pool.map(bwt.transform, blocks), strict=True):
            assert np.array_equal(bwt.inverse(*transformed), block)


FORK_AFTER_SORTING = """
import os, signal, sys
import numpy as np
import pydivsufsort
from lic_formats.toolkit import bwt

block = np.random.default_rng(0).integers(0, 9, 20_000, np.uint8)
index = bwt.transform(block)[1]
pydivsufsort.divsufsort(block)  # the program's own use, which starts OpenMP's threads
if os.fork() == 0:
    signal.alarm(30)
    os._exit(bwt.transform(block)[1] != index)
sys.exit(os.wait()[1] != 0)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_can_sort():
    environment = {**os.environ, "OMP_NUM_THREADS": "4"}
    subprocess.run([sys.executable, "-c", FORK_AFTER_SORTING], env=environment, check=True)
