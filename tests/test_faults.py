"""What goes wrong around a call costs no file and no pixel."""

import errno
import gc
import os
import signal
import stat
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import imageio.v3 as iio
import numpy as np
import pytest
from PIL import Image

import lic_formats
from lic_formats.files import is_partial
from lic_formats.testing import sample_image
from tests.support import assert_identical, run_python

resource = pytest.importorskip("resource")

OLD = sample_image("photo", (40, 50, 3))


@pytest.fixture
def path(tmp_path):
    lic_formats.imwrite(tmp_path / "x.ptec", OLD)
    return tmp_path / "x.ptec"


@pytest.mark.parametrize("write", ["lic_formats.imwrite", "imageio.v3.imwrite"])
def test_a_write_that_runs_out_of_room_leaves_the_old_file(path, write):
    program = f"""
        import resource, sys, imageio.v3, numpy, lic_formats
        noise = numpy.random.default_rng(1).integers(0, 256, (200, 200), "u1")
        lic_formats.encode(noise, "ptec")
        resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))
        try:
            {write}(sys.argv[1], noise)
        except OSError as error:
            print(error.errno, error.filename)
    """
    assert run_python(program, path) == f"{errno.EFBIG} {path}"
    assert os.listdir(path.parent) == [path.name]
    assert_identical(lic_formats.imread(path), OLD)


def test_a_disk_that_is_found_full_only_on_flushing_leaves_the_old_file(path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space left.*x\.ptec"):
        lic_formats.imwrite(path, OLD + 1)
    assert os.listdir(path.parent) == [path.name]
    assert_identical(lic_formats.imread(path), OLD)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
def test_pillow_reports_a_full_disk():
    with pytest.raises(OSError, match="No space left"):
        Image.fromarray(OLD).save("/dev/full", "ptec")


@pytest.mark.parametrize(
    ("moment", "survivor"),
    [("os.fsync = kill", OLD), ("os.replace = kill", OLD), ("atexit.register(kill)", OLD + 1)],
    ids=["before flushing", "before renaming", "afterwards"],
)
def test_a_kill_leaves_the_old_file_or_the_new(path, moment, survivor):
    program = f"""if True:
        import atexit, os, sys, lic_formats
        image = lic_formats.imread(sys.argv[1])
        kill = lambda *_: os.kill(os.getpid(), 9)
        {moment}
        lic_formats.imwrite(sys.argv[1], image + 1)
    """
    done = subprocess.run([sys.executable, "-c", program, path], check=False)
    assert done.returncode == -signal.SIGKILL
    assert_identical(lic_formats.imread(path), survivor)
    assert all(is_partial(name) for name in os.listdir(path.parent) if name != path.name)


def test_a_reader_never_sees_half_a_write(path):
    def rewrite():
        for shade in range(100):
            lic_formats.imwrite(path, OLD + shade % 2)

    with ThreadPoolExecutor(2) as pool:
        writers = [pool.submit(rewrite) for _ in range(2)]
        seen = {lic_formats.imread(path).tobytes() for _ in range(300)}
    assert [it.result() for it in writers] == [None, None]
    assert seen <= {OLD.tobytes(), (OLD + 1).tobytes()}


def test_a_rewrite_keeps_links_and_permissions(path):
    path.chmod(0o640)
    link = path.with_name("link.ptec")
    link.symlink_to(path)
    lic_formats.imwrite(link, OLD + 1)
    assert link.is_symlink()
    assert stat.S_IMODE(path.stat().st_mode) == 0o640
    assert_identical(lic_formats.imread(path), OLD + 1)


@pytest.mark.skipif(not os.path.exists("/proc/self/fd"), reason="there is no /proc")
def test_memory_and_open_files_stay_flat_over_10000_opens(tmp_path):
    good, bad = tmp_path / "good.ptec", tmp_path / "bad.ptec"
    lic_formats.imwrite(good, OLD[:12, :12, 0], text={"title": "Small"})
    bad.write_bytes(good.read_bytes()[:-1])

    def refused():
        with pytest.raises(lic_formats.DamagedFileError), Image.open(bad) as image:
            image.load()

    def after(rounds):
        for _ in range(rounds):
            Image.open(good).load()
            lic_formats.imread(good)
            lic_formats.info(good)
            iio.imread(good)
            refused()
        open_files = len(os.listdir("/proc/self/fd"))
        gc.collect()
        return open_files, sys.getallocatedblocks(), tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        before = after(20)
        files, blocks, size = np.subtract(after(2000), before)
    finally:
        tracemalloc.stop()
    assert files <= 0
    assert blocks < 1000
    assert size < 100_000
