"""s3fs against moto, on the loopback interface."""

import io
import pickle
import threading

import numpy as np
import pytest

from lic_formats import FileError, encode, imread, info, open_array
from lic_formats.container.reading.reader import Reader
from tests.support import assert_identical, run_python

s3fs = pytest.importorskip("s3fs")
moto_server = pytest.importorskip("moto.server")
serving = pytest.importorskip("werkzeug.serving")

STACK = np.random.default_rng(0).integers(0, 4, (24, 256, 256), np.uint8)
URL = "s3://bucket/run.lic"


class Store:
    """Counts the replies of moto, and spoils those that `faults` names."""

    def __init__(self):
        self.app = moto_server.create_backend_app("s3")
        self.replies, self.faults = [], []

    def __call__(self, request, start):
        fault = self.faults.pop(0) if self.faults else None
        if fault == "fail":
            start("500 Internal Server Error", [("Content-Length", "0")])
            return []
        head = []
        body = b"".join(self.app(request, lambda *it: head.extend(it)))
        status, headers = head[:2]
        if fault == "short":
            body = body[:-1]
            headers = [
                (k, str(len(body)) if k.lower() == "content-length" else v) for k, v in headers
            ]
        self.replies.append(len(body))
        start(status, headers)
        return [body]


@pytest.fixture(scope="module")
def store():
    store = Store()
    server = serving.make_server("127.0.0.1", 0, store, threaded=True)
    threading.Thread(target=server.serve_forever).start()
    try:
        store.options = {
            "key": "dummy",
            "secret": "dummy",
            "endpoint_url": f"http://127.0.0.1:{server.server_port}",
            "client_kwargs": {"region_name": "eu-west-1"},
        }
        store.data = encode(STACK, effort="fast", tile_size=128, tile_depth=2)
        system = s3fs.S3FileSystem(**store.options)
        system.mkdir("bucket")
        system.pipe_file(URL, store.data)
        yield store
    finally:
        server.shutdown()


def test_a_slice_takes_four_requests(store):
    store.replies.clear()
    assert_identical(open_array(URL, storage_options=store.options)[12], STACK[12])
    tiles = Reader(io.BytesIO(store.data)).contents.tiles[6]
    assert len(store.replies) == 4
    assert sum(store.replies) < sum(it.entry.length for it in tiles) + (33 << 10)
    assert info(URL, storage_options=store.options).shape == STACK.shape
    assert_identical(imread(URL, storage_options=store.options), STACK)


def test_failed_and_short_replies(store):
    array = open_array(URL, storage_options=store.options, salvage=True)
    store.faults[:] = "fail", "short"
    assert_identical(array[2], STACK[2])
    store.faults[:] = ["short"] * 3
    with pytest.raises(FileError, match="cannot be fetched"):
        array[12]
    with pytest.raises(FileNotFoundError):
        info("s3://bucket/other.lic", storage_options=store.options)


def test_dasks_workers_read_for_themselves(store):
    pytest.importorskip("distributed")
    pickled = pickle.dumps(open_array(URL, storage_options=store.options))
    assert len(pickled) < 1000
    program = """
        import pickle, sys, dask.array, distributed
        array = pickle.loads(bytes.fromhex(sys.argv[1]))
        local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 1}
        with distributed.LocalCluster(**local) as cluster, distributed.Client(cluster):
            print(dask.array.from_array(array, chunks=array.chunks)[:4].sum().compute())
    """
    assert run_python(program, pickled.hex()) == str(STACK[:4].sum())
