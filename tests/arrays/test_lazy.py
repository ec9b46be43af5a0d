"""`open_array` behaves as numpy does, and reads only what it needs."""

import io
import math
import multiprocessing
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis.extra.numpy import basic_indices

import lic_formats
from lic_formats import DamagedFileError, DamageWarning, LimitError, UsageError, encode, open_array
from lic_formats.container.reading import planner
from tests.container.stacks import contents, counting_tiles, recorded, stack
from tests.golden import FILES
from tests.support import Pipe, assert_identical, flipped

VOLUME = stack(12, 40, 48)
SERIES = stack(12, 9, 33, ">u2").reshape(3, 4, 9, 11, 3)
SERIES[1, 2] = SERIES[1, 0]


@pytest.fixture(scope="module")
def data():
    return encode(VOLUME, "ptec", tile_depth=4, tile_size=32, metadata={"spacing": [1, 2]})


@pytest.fixture(scope="module")
def series():
    return open_array(encode(SERIES, "ptec", tile_depth=3, tile_size=4))


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(key=basic_indices(SERIES.shape, allow_newaxis=True))
def test_basic_indexing_is_numpys(series, key):
    found, expected = series[key], SERIES[key]
    assert type(found) is type(expected)
    assert_identical(found, expected)


@pytest.mark.parametrize(
    "key",
    [
        12,
        -13,
        (0, 0, 0, 0),
        (..., ...),
        1.5,
        [1, 2],
        True,
        "a",
        np.s_[::0],
        np.s_[0.5:],
        VOLUME > 9,
    ],
    ids=lambda it: type(it).__name__,
)
def test_a_wrong_index_is_an_index_error_of_ours(data, key):
    with pytest.raises(IndexError) as caught:
        open_array(data)[key]
    assert isinstance(caught.value, UsageError)


def test_it_describes_itself_without_decoding(data):
    with counting_tiles() as decoded, open_array(data) as array:
        assert (array.shape, array.dtype, array.ndim, len(array)) == ((12, 40, 48), "u1", 3, 12)
        assert (array.chunks, array.metadata) == ((4, 32, 32), {"spacing": [1, 2]})
        assert array[:0].shape == (0, 40, 48)
    assert not decoded
    with pytest.raises(UsageError, match="closed"):
        array[0]


@pytest.mark.parametrize(
    ("key", "tiles"), [(5, 4), (np.s_[3:5, 0, 0], 2), (np.s_[::8, 39, ::47], 4), (..., 12)]
)
def test_only_the_tiles_that_are_needed_are_decoded(data, key, tiles):
    with counting_tiles() as decoded:
        assert_identical(open_array(data)[key], VOLUME[key])
    assert len(decoded) == tiles


def test_a_result_is_the_callers_own():
    array = open_array(encode(VOLUME[:4], "ptec", tile_depth=4))
    for key in 1, ..., 1, ...:
        found = array[key]
        assert_identical(found, VOLUME[:4][key])
        found[...] = 0


def test_the_cache_holds_one_group_beyond_its_bound(data, monkeypatch):
    monkeypatch.setattr(planner, "_CACHE_BYTES", 1)
    array = open_array(data, threads=1)
    with counting_tiles() as decoded:
        for number in 0, 1, 2, 4, 5, 0:
            assert_identical(array[number], VOLUME[number])
    assert len(decoded) == 12


def test_idle_threads_read_ahead_of_a_caller_who_steps_but_keep_its_errors_for_later():
    data = encode(VOLUME, "ptec", tile_depth=2)
    array = open_array(flipped(data, 8 * contents(data).tiles[2][0].offset), threads=2)
    with counting_tiles() as decoded:
        counts = [(array[number], len(decoded))[1] for number in range(4)]
    assert counts == [1, 1, 5, 5]
    with pytest.raises(DamagedFileError, match="slice 4"):
        array[4]


def test_frames_are_a_first_axis_or_their_series():
    frames = list(VOLUME)
    assert_identical(np.asarray(open_array(encode(frames, "ptec"))), VOLUME)
    for axes, shape in ((2, 6), (2, 6)), ((5, 2), (12,)), ((-2, -6), (12,)), ("12", (12,)):
        data = encode(frames, "ptec", metadata={"series_shape": axes}, tile_depth=4)
        assert_identical(open_array(data)[...], VOLUME.reshape(*shape, 40, 48))
        assert lic_formats.info(data).frames == 12


def test_of_unlike_frames_one_is_opened():
    data = encode([VOLUME[0], SERIES], "ptec")
    with pytest.warns(UserWarning, match="frame="):
        assert_identical(open_array(data)[:], VOLUME[0])
    assert_identical(open_array(data, frame=-1)[1:, ::3], SERIES[1:, ::3])


@pytest.mark.parametrize("name", ["v1-stacks.mtac", "v1-tiles.mtac", "v1-modes.mtac"])
def test_released_files_open(name):
    path = FILES / "container" / name
    for frame in range(lic_formats.info(path).frames):
        with open_array(path, frame=frame) as array:
            assert_identical(array[::-1], lic_formats.imread(path, frame=frame)[::-1])


def test_many_threads_decode_each_tile_once(data):
    array = open_array(io.BytesIO(data), threads=1)
    with counting_tiles() as decoded, ThreadPoolExecutor(8) as pool:
        planes = list(pool.map(array.__getitem__, [*range(12)] * 5))
    assert_identical(np.stack(planes), np.tile(VOLUME, (5, 1, 1)))
    assert len(decoded) == 12


def test_it_pickles_as_its_path_or_its_bytes(data, tmp_path, monkeypatch):
    (tmp_path / "x.ptec").write_bytes(data)
    monkeypatch.chdir(tmp_path)
    embedded = io.BytesIO(b"before" + data)
    embedded.seek(6)
    pickles = [pickle.dumps(open_array(it)) for it in ("x.ptec", data, embedded, Pipe(data))]
    monkeypatch.chdir("..")
    assert len(pickles[0]) < 500
    for pickled in pickles:
        assert_identical(pickle.loads(pickled)[7], VOLUME[7])
    lic_formats.imwrite(tmp_path / "x.ptec", ~VOLUME, tile_depth=4, tile_size=32)
    with pytest.raises(lic_formats.FileError, match="has changed"):
        pickle.loads(pickles[0])


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork")
def test_forked_children_do_not_share_a_position(tmp_path):
    noise = np.random.default_rng(0).integers(0, 256, (300, 8, 8), np.uint8)
    lic_formats.imwrite(tmp_path / "x.ptec", noise)
    with open_array(tmp_path / "x.ptec", threads=1) as array:
        fork = multiprocessing.get_context("fork")
        children = [fork.Process(target=lambda: assert_identical(array[:], noise)) for _ in "abc"]
        for child in children:
            child.start()
        for child in children:
            child.join()
    assert [it.exitcode for it in children] == [0, 0, 0]


def test_dask_reads_it_by_its_chunks(data):
    dask_array = pytest.importorskip("dask.array")
    with open_array(io.BytesIO(data)) as array, counting_tiles() as decoded:
        lazy = dask_array.from_array(array, chunks=array.chunks)
        assert not decoded
        assert_identical(lazy.max(axis=0).compute(), VOLUME.max(axis=0))
    assert len(decoded) == math.prod(lazy.numblocks) == 12


def test_limits_and_damage_apply_to_each_read():
    data = recorded(VOLUME, tile_depth=4)
    array = open_array(flipped(data, 8 * 300), max_bytes=VOLUME[:4].nbytes)
    assert_identical(array[4:8], VOLUME[4:8])
    with pytest.raises(LimitError):
        array[7:9, 0, 0]
    with pytest.raises(DamagedFileError, match=r"tile 0 of frame 0 at .*, 4 deep"):
        array[2]
    with pytest.raises(DamagedFileError, match="salvage"):
        open_array(data[:-100])
    with pytest.warns(DamageWarning):
        assert_identical(open_array(data[:-100], salvage=True)[-1], VOLUME[-1])
