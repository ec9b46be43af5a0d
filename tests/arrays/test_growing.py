"""`create_array` writes as it goes, and loses no recording."""

import errno
import os
import subprocess
import sys
import time
import tracemalloc

import numpy as np
import pytest
from PIL import Image

import lic_formats
from lic_formats import DamagedFileError, UsageError, create_array, decode, imread, open_array
from lic_formats.container.writing import encoding
from lic_formats.files import is_partial, is_recording
from tests.container.stacks import recorded, salvaged, stack
from tests.support import Pipe, assert_identical, run_python

VOLUME = stack(10)


@pytest.fixture
def path(tmp_path):
    (tmp_path / "run.ptec").write_bytes(b"old")
    return tmp_path / "run.ptec"


def kept(path):
    """The one recording beside a path that still has its old content."""
    (other,) = set(path.parent.iterdir()) - {path}
    assert path.read_bytes() == b"old"
    assert is_recording(other.name)
    assert not is_partial(other.name)
    return other


@pytest.mark.parametrize("shape", [(10, 24, 32), (1, 240, 32), (5, 2, 24, 32), (10, 24, 8, 4)])
def test_imread_gives_the_stack_of_what_was_appended(path, shape):
    volume = VOLUME.reshape(shape)
    buffer = np.empty_like(volume[0])
    with create_array(path, tile_depth=4, metadata={"rate": 30}) as out:
        for buffer[...] in volume:
            out.append(buffer)
        assert (len(out), path.read_bytes()) == (len(volume), b"old")
    assert_identical(imread(path), volume)
    assert (lic_formats.info(path).metadata, out.partial_path) == ({"rate": 30}, None)
    assert os.listdir(path.parent) == [path.name]
    out.close()
    with pytest.raises(UsageError, match="closed"):
        out.append(buffer)


def test_a_pipe_and_pillow_images_serve():
    pipe, images = Pipe(), [Image.fromarray(it).convert("P") for it in VOLUME]
    with create_array(pipe, format="ptec") as out:
        for image in images:
            out.append(image)
    assert_identical(decode(pipe.written), np.stack(images))
    assert lic_formats.info(pipe.written).mode == "P"


def test_a_refused_slice_does_not_end_the_recording(path):
    with create_array(path) as out:
        out.append(VOLUME[0])
        for wrong in VOLUME[0, 1:], VOLUME[0] / 2, VOLUME[:1], "x", Image.new("P", (32, 24)):
            with pytest.raises(UsageError):
                out.append(wrong)
        out.append(VOLUME[1])
    assert_identical(imread(path), VOLUME[:2])


def test_a_bad_call_fails_at_once_and_leaves_nothing(path):
    for options in {"quality": 1}, {"tile_depth": 0}, {"metadata": 3}, {"save_all": True}:
        with pytest.raises(UsageError):
            create_array(path, **options)
    with pytest.raises(FileNotFoundError, match="nowhere"):
        create_array(path.parent / "nowhere" / "run.ptec")
    with pytest.raises(UsageError, match="empty"), create_array(path):
        pass
    assert [it.read_bytes() for it in path.parent.iterdir()] == [b"old"]


def test_an_exception_keeps_and_names_all_that_was_appended(path):
    out = create_array(path, tile_depth=4)
    for plane in VOLUME:
        out.append(plane)
    with pytest.raises(KeyboardInterrupt) as caught, out:
        raise KeyboardInterrupt
    assert out.partial_path == str(kept(path))
    assert out.partial_path in caught.value.__notes__[0]
    assert_identical(imread(kept(path)), VOLUME)


def test_a_recording_that_is_never_closed_is_kept_and_named(path):
    out = create_array(path, tile_depth=4)
    for plane in VOLUME:
        out.append(plane)
    with pytest.warns(UserWarning, match=r"not closed.*\.recording"):
        del out
    assert_identical(imread(kept(path)), VOLUME)


def test_an_interruption_while_coding_loses_no_slice(path, monkeypatch):
    calls, encoded = iter(range(99)), encoding.encode_payload

    def interrupted(*arguments):
        if next(calls) == 3:
            raise KeyboardInterrupt
        return encoded(*arguments)

    monkeypatch.setattr(encoding, "encode_payload", interrupted)
    out = create_array(path, tile_depth=4, tile_size=24, threads=1)
    with pytest.raises(KeyboardInterrupt):
        list(map(out.append, VOLUME))
    assert_identical(salvaged(kept(path).read_bytes()), VOLUME[:8])


@pytest.mark.parametrize("threads", [1, 2])
def test_a_full_disk_keeps_and_names_the_recording(path, threads):
    pytest.importorskip("resource")
    program = f"""
        import resource, sys, numpy, lic_formats
        noise = numpy.random.default_rng(1).integers(0, 256, (8, 400, 400), "u1")
        lic_formats.encode(noise[0], "ptec")
        resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, 500_000))
        try:
            with lic_formats.create_array(sys.argv[1], threads={threads}) as out:
                for plane in noise:
                    out.append(plane)
        except OSError as error:
            print(error)
    """
    said = run_python(program, path)
    assert f"[Errno {errno.EFBIG}]" in said
    assert said.count(str(kept(path))) == 1
    noise = np.random.default_rng(1).integers(0, 256, (8, 400, 400), "u1")
    assert_identical(salvaged(kept(path).read_bytes()), noise[:3])


def test_a_kill_leaves_every_finished_tile(path):
    program = """if True:
        import os, sys, numpy, lic_formats
        out = lic_formats.create_array(sys.argv[1], tile_depth=4, threads=1)
        for level in range(11):
            out.append(numpy.full((9, 9), level, "u2"))
        os.kill(os.getpid(), 9)
    """
    assert abs(subprocess.run([sys.executable, "-c", program, path]).returncode) == 9
    with pytest.raises(DamagedFileError, match="salvage=True"):
        imread(kept(path))
    assert salvaged(kept(path).read_bytes())[:, 4, 4].tolist() == list(range(8))


def test_threads_write_their_tiles_while_the_caller_is_away(path):
    volume = stack(3, 400, 400)
    finished = recorded(volume, threads=1).index(b"\x8bRECI")
    with create_array(path, threads=2) as out:
        for plane in volume:
            out.append(plane)
        deadline = time.monotonic() + 120
        while kept(path).stat().st_size < finished and time.monotonic() < deadline:
            time.sleep(0.01)
        assert_identical(salvaged(kept(path).read_bytes()), volume)


@pytest.mark.parametrize("mode", ["r+", "c"])
def test_writing_a_mapped_array_drops_none_of_its_changes(path, monkeypatch, mode):
    monkeypatch.setattr("lic_formats.images.arrays._MOST_MAPPED_BYTES", 100)
    np.save(path.with_suffix(".npy"), VOLUME)
    mapped = np.load(path.with_suffix(".npy"), mmap_mode=mode)
    mapped ^= 255
    lic_formats.imwrite(path, mapped)
    assert_identical(imread(path), ~VOLUME)
    assert_identical(mapped, ~VOLUME)


def test_memory_does_not_grow_with_the_file(path, monkeypatch):
    monkeypatch.setattr("lic_formats.container.reading.planner._CACHE_BYTES", 1 << 20)
    rng = np.random.default_rng(0)

    def peak(slices):
        tracemalloc.start()
        try:
            with create_array(path, tile_depth=4, threads=1) as out:
                for _ in range(slices):
                    out.append(rng.integers(0, 256, (128, 128), np.uint8))
            with open_array(path, threads=1) as array:
                assert sum(1 for _ in array) == slices
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(4)
    assert peak(400) < peak(80) + 200_000 < path.stat().st_size * 2
