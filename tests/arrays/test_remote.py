"""URLs are read by ranges, and refused by writers."""

import io
import json
import os
import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import imageio.v3 as iio
import numpy as np
import pytest

from lic_formats import (
    DamagedFileError,
    FileError,
    UsageError,
    create_array,
    encode,
    imread,
    imwrite,
    info,
    open_array,
    remote,
)
from lic_formats.container.reading.reader import Reader
from tests.arrays.server import serving
from tests.support import assert_identical, run, run_python

fsspec = pytest.importorskip("fsspec")

STACK = np.random.default_rng(0).integers(0, 4, (24, 256, 256), np.uint8)


@pytest.fixture(scope="module")
def data():
    return encode(STACK, effort="fast", tile_size=128, tile_depth=2, levels=1, downsample="nearest")


@pytest.fixture
def server(data, monkeypatch):
    pytest.importorskip("aiohttp")
    monkeypatch.setattr(remote, "_PAUSES", (0, 0))
    with serving() as server:
        server.files["/a.lic"] = data
        server.a = f"{server.url}/a.lic"
        yield server


def tile_bytes(data, number):
    contents = Reader(io.BytesIO(data)).contents
    return sum(it.entry.length for it in contents.tiles[contents.group_number(number)])


def test_a_slice_takes_four_requests_and_little_more_than_its_tiles(server, data):
    array = open_array(server.a)
    assert_identical(array[12], STACK[12])
    assert len(server.replies) == 4
    assert sum(server.replies) < tile_bytes(data, 12) + (33 << 10) < len(data) // 4
    assert_identical(array[13], STACK[13])
    assert len(server.replies) == 4
    assert_identical(array.levels[1][12], STACK[12, ::2, ::2])
    assert len(server.replies) <= 8


@pytest.mark.parametrize("level", [0, 1])
def test_threads_make_their_requests_at_the_same_time(server, monkeypatch, level):
    array = open_array(server.a).levels[level]
    both, fetch = threading.Barrier(2, timeout=60), remote.RemoteFile._fetch
    monkeypatch.setattr(remote.RemoteFile, "_fetch", lambda *it: (both.wait(), fetch(*it))[1])
    with ThreadPoolExecutor(2) as pool:
        found = np.stack(list(pool.map(array.__getitem__, [8, 12])))
    assert_identical(found, STACK[[8, 12], :: 1 + level, :: 1 + level])


def test_anothers_read_at_is_not_called(data):
    class LikeArrows(io.BytesIO):
        def read_at(self, count, offset):
            return self.getvalue()[offset : offset + count]

    assert_identical(open_array(LikeArrows(data))[3], STACK[3])


def test_a_long_index_takes_one_more_unless_the_file_is_long_too(server, data, monkeypatch):
    monkeypatch.setattr(remote, "_BLOCK_BYTES", 100)
    assert_identical(open_array(server.a)[12], STACK[12])
    assert len(server.replies) == 5
    server.replies.clear()
    monkeypatch.setattr(remote, "_TAIL_SHARE", 100)
    assert_identical(open_array(server.a)[12], STACK[12])
    assert server.replies[:3] == [0, 100, len(data) // 100]
    assert len(server.replies) == 4


def test_a_whole_file_a_region_and_a_header(server, data):
    assert_identical(imread(server.a), STACK)
    assert len(server.replies) == 4
    assert_identical(imread(server.a, region=(5, 130, 99, 140)), STACK[:, 130:140, 5:99])
    assert info(server.a) == info(data)
    (described,) = json.loads(run(sys.executable, "-m", "lic_formats", "info", "--json", server.a))
    assert (described["shape"], described["bytes"]) == ([24, 256, 256], len(data))


@pytest.mark.skipif("LIC_LARGE_TESTS" not in os.environ, reason="it writes 1 GB")
def test_a_slice_of_a_gigabyte(server):
    random, stream = np.random.default_rng(0), io.BytesIO()
    with create_array(stream, effort="fast") as out:
        for number in range(512):
            plane = random.integers(0, 1 << 12, (1024, 1024), np.uint16)
            out.append(plane)
            expected = plane if number == 300 else locals().get("expected")
    data = server.files["/a.lic"] = stream.getvalue()
    assert_identical(open_array(server.a)[300], expected)
    print(len(data), server.replies, tile_bytes(data, 300))
    assert len(server.replies) <= 5
    assert sum(server.replies) < 1.01 * tile_bytes(data, 300)


@pytest.mark.parametrize("fault", [500, 429, "short", "cut"])
def test_a_fault_that_passes_is_tried_again_and_one_that_stays_is_no_damage(server, fault):
    server.faults = [fault, fault]
    array = open_array(server.a, salvage=True)
    server.faults = [fault, fault]
    assert_identical(array[2], STACK[2])
    server.fault = fault
    with pytest.raises(FileError, match=r"a\.lic cannot be fetched") as caught:
        array[12]
    assert not isinstance(caught.value, DamagedFileError)
    server.fault = None
    assert_identical(array[12], STACK[12])


@pytest.mark.parametrize("fault", ["no ranges", "no length"])
def test_a_plain_server_sends_the_file_once(server, data, fault):
    server.fault = fault
    array = open_array(server.a)
    before = len(server.replies)
    assert_identical(array[::7], STACK[::7])
    assert len(server.replies) == before


def test_a_missing_file_a_refusal_and_storage_options(server):
    with pytest.raises(FileNotFoundError):
        imread(f"{server.url}/b.lic")
    server.token = "open"
    with pytest.raises(FileError, match=r"a\.lic cannot be fetched: HTTP status 403$"):
        info(f"{server.a}?signature=secret")
    options = {"headers": {"Authorization": "open"}}
    assert info(server.a, storage_options=options).shape == STACK.shape
    pickled = pickle.dumps(open_array(server.a, storage_options=options))
    assert len(pickled) < 1000
    program = "import pickle, sys; print(pickle.loads(bytes.fromhex(sys.argv[1]))[5].sum())"
    assert run_python(program, pickled.hex()) == str(STACK[5].sum())


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork")
def test_a_forked_child_connects_for_itself(server):
    program = """
        import os, sys, lic_formats
        array = lic_formats.open_array(sys.argv[1])
        array[0]
        if not os.fork():
            print(array[20].sum(), flush=True)
            os._exit(0)
        os.wait()
    """
    assert run_python(program, server.a, timeout=120) == str(STACK[20].sum())


def test_any_file_system_of_fsspec_and_a_stream_of_its_for_writing(data):
    with fsspec.open("memory://test/a.lic", "wb") as stream:
        imwrite(stream, STACK[0], effort="fast")
    assert_identical(imread("memory://test/a.lic"), STACK[0])
    with pytest.raises(UsageError, match="nosuch"):
        imread("nosuch://a.lic")
    with pytest.raises(UsageError, match="are for a URL"):
        open_array(data, storage_options={"anon": True})


def test_writers_refuse_a_url():
    with pytest.raises(UsageError, match="imwrite cannot write to a URL"):
        imwrite("memory://a.lic", STACK[0])
    with pytest.raises(UsageError, match="create_array cannot write to a URL"):
        create_array("memory://a.lic")


def test_imageio_writes_to_the_urls_that_it_takes_for_a_png(tmp_path):
    iio.imwrite(f"file://{tmp_path / 'a.lic'}", STACK[0], effort="fast")
    assert_identical(imread(tmp_path / "a.lic"), STACK[0])
