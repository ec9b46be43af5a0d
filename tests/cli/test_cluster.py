"""`lic convert --scheduler`, on a cluster of this machine's own processes."""

import os
import signal
import socket
import sys
import threading
import time

import pytest

import lic_formats
from tests.cli.folders import listing, picture
from tests.support import assert_identical

distributed = pytest.importorskip("distributed")

FILES = 60


@pytest.mark.skipif(os.name != "posix", reason="it sends a signal")
def test_every_file_is_whole_though_a_worker_is_killed(lic):
    images = [picture(f"in/{number}.png", number) for number in range(FILES)]
    finished_at_kill = []

    def flush_slowly():
        os.fsync = lambda _: time.sleep(0.1)
        return os.getpid()

    def kill_part_way(worker):
        deadline = time.monotonic() + 120
        while len(listing("out")) < 6 and time.monotonic() < deadline:
            time.sleep(0.01)
        os.kill(worker, signal.SIGKILL)
        finished_at_kill.append(len(listing("out")))

    how = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=2, **how) as cluster:
        with distributed.Client(cluster) as client:
            workers = list(client.run(flush_slowly).values())
        killer = threading.Thread(target=kill_part_way, args=workers[:1])
        killer.start()
        address = cluster.scheduler_address
        status, _, err = lic("convert", "in", "out", "--to", "ptec", "--scheduler", address)
        killer.join()
    assert status == 0, err
    assert 6 <= finished_at_kill[0] < FILES
    for number, pixels in enumerate(images):
        assert_identical(lic_formats.imread(f"out/{number}.ptec"), pixels)
    assert f"{FILES} skipped" in lic("convert", "in", "out", "--to", "ptec").out
    assert len(listing("out")) == FILES


def test_an_unreachable_scheduler_is_one_line(lic):
    picture("a.png")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # It is ours, and does not listen.
        address = "tcp://{}:{}".format(*closed.getsockname())
        status, _, err = lic("convert", "a.png", "a.ptec", "--scheduler", address)
    assert (status, err.count("\n"), listing(".")) == (1, 1, ["a.png"])
    assert f"no Dask scheduler answers at {address}" in err


def test_without_the_extra_it_is_named(lic, monkeypatch):
    picture("a.png")
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert (
        "pip install distributed" in lic("convert", "a.png", "a.ptec", "--scheduler", "unused").err
    )
