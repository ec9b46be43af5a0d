"""imageio's writers stream, and one that is cut short loses neither the old file nor its frames."""

import contextlib
import gc
import io
import re
import subprocess
import sys
import tracemalloc
import zipfile

import imageio.v2 as v2
import imageio.v3 as iio
import numpy as np
import pytest

from lic_formats import UsageError, encode, open_array
from lic_formats.testing import sample_image
from tests.support import ROOT, Pipe, assert_identical, run_python

FRAMES = np.stack([sample_image("photo", (20, 30), seed=it) for it in range(3)])


@contextlib.contextmanager
def by_get_writer(path):
    with v2.get_writer(path) as writer:
        yield writer.append_data


@contextlib.contextmanager
def by_imopen(path):
    with iio.imopen(path, "w") as file:
        yield file.write


WRITERS = pytest.mark.parametrize("writing", [by_get_writer, by_imopen])


@pytest.fixture
def path(tmp_path):
    (tmp_path / "x.ptec").write_bytes(b"old")
    return tmp_path / "x.ptec"


def beside(path):
    return [it for it in path.parent.iterdir() if it != path]


def frames_in(path, **how):
    with open_array(path, **how) as array:
        return array[...].reshape(-1, *FRAMES.shape[1:])


def cut_short(writing, path, frames, error):
    with writing(path) as append:
        for frame in frames:
            append(frame)
        raise error


@WRITERS
@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt, SystemExit])
@pytest.mark.parametrize("count", [1, 3])
def test_an_error_leaves_the_old_file_and_names_the_frames_so_far(writing, path, error, count):
    with pytest.raises(error) as caught:
        cut_short(writing, path, FRAMES[:count], error)
    (kept,), notes = beside(path), caught.value.__notes__
    del caught
    gc.collect()
    assert path.read_bytes() == b"old"
    assert [str(kept) in it for it in notes] == [True]
    assert_identical(frames_in(kept), FRAMES[:count])


@WRITERS
def test_a_writer_without_frames_leaves_nothing(writing, path):
    with pytest.raises(RuntimeError):
        cut_short(writing, path, [], RuntimeError)
    with writing(path):
        pass
    assert (path.read_bytes(), beside(path)) == (b"old", [])


@WRITERS
def test_a_zip_gains_a_whole_file_or_none(writing, tmp_path):
    member = f"{tmp_path}/a.zip/x.ptec"
    zipfile.ZipFile(tmp_path / "a.zip", "w").close()
    with pytest.raises(RuntimeError):
        cut_short(writing, member, FRAMES, RuntimeError)
    with writing(member) as append:
        append(FRAMES[0])
    with zipfile.ZipFile(tmp_path / "a.zip") as archive:
        assert [archive.read(it) for it in archive.infolist()] == [encode(FRAMES[0], "ptec")]


@WRITERS
def test_a_refused_frame_and_an_error_elsewhere_cost_nothing(writing, path):
    try:
        raise RuntimeError("the file is written while this is handled")
    except RuntimeError:
        with writing(path) as append:
            for frame in FRAMES:
                append(frame)
                with pytest.raises(UsageError, match="dtype"):
                    append(np.zeros((2, 2), "U1"))
    assert_identical(iio.imread(path), FRAMES)
    assert beside(path) == []


def test_closing_by_hand_after_ctrl_c_keeps_the_frames_under_the_name(path):
    writer = v2.get_writer(path)
    try:
        writer.append_data(FRAMES[0])
        raise KeyboardInterrupt
    except KeyboardInterrupt:
        writer.close()
    assert_identical(iio.imread(path), FRAMES[0])
    with pytest.raises(UsageError, match="closed"):
        writer.append_data(FRAMES[1])


@pytest.mark.parametrize("ending", ["pass", "raise KeyboardInterrupt", "os._exit(9)"])
def test_a_writer_that_a_program_leaves_open(path, ending):
    program = f"""if True:
        import os, imageio.v2 as v2, numpy as np
        writer = v2.get_writer("x.ptec", threads=1)
        for shade in range(5):
            writer.append_data(np.full((20, 30), shade, np.uint8))
        {ending}
    """
    command = [sys.executable, "-c", program]
    ran = subprocess.run(command, cwd=path.parent, capture_output=True, text=True, check=False)
    if ending == "pass":
        assert (ran.stderr, beside(path)) == ("", [])
        assert frames_in(path)[:, 0, 0].tolist() == [0, 1, 2, 3, 4]
        return
    (kept,) = beside(path)
    assert path.read_bytes() == b"old"
    is_killed = "_exit" in ending
    assert is_killed or kept.name in ran.stderr
    with pytest.warns(UserWarning) if is_killed else contextlib.nullcontext():  # noqa: PT030
        assert frames_in(kept, salvage=is_killed)[:, 0, 0].tolist() == [0, 1, 2, 3, 4]


def test_others_writers_end_as_they_did(tmp_path):
    with pytest.raises(RuntimeError):
        cut_short(by_get_writer, tmp_path / "x.png", FRAMES[:1], RuntimeError)
    assert_identical(iio.imread(tmp_path / "x.png"), FRAMES[0])


@pytest.mark.parametrize("as_generator", [False, True])
def test_frames_are_not_held_until_the_end(path, as_generator):
    noise = sample_image("noise", (256, 256))
    frames = (noise + np.uint8(shade) for shade in range(100))
    iio.imwrite(path, noise)  # The codec is loaded before memory is watched.
    tracemalloc.start()
    try:
        if as_generator:
            iio.imwrite(path, frames, is_batch=True, threads=1)
        else:
            with v2.get_writer(path, threads=1) as writer:
                for frame in frames:
                    writer.append_data(frame)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < path.stat().st_size / 2
    assert_identical(iio.imread(path, index=99), noise + np.uint8(99))


def test_a_stream_gets_frames_as_they_come():
    pipe = Pipe()
    with iio.imopen(pipe, "w", extension=".ptec") as file:
        lengths = [file.write(frame, threads=1) or len(pipe.written) for frame in FRAMES]
    assert lengths[0] < lengths[1] < lengths[2]
    assert_identical(iio.imread(io.BytesIO(pipe.written)), FRAMES)


@pytest.mark.parametrize("image", [FRAMES[0], FRAMES, list(FRAMES)], ids=["one", "stack", "list"])
def test_one_call_gives_the_bytes_of_encode(path, image):
    iio.imwrite(path, image)
    assert path.read_bytes() == encode(image, "ptec")


@pytest.mark.parametrize("nothing", [[], iter([]), np.zeros((0, 4, 4), np.uint8)])
def test_an_empty_batch_is_refused(path, nothing):
    with pytest.raises(UsageError, match="empty"):
        iio.imwrite(path, nothing, is_batch=True)
    assert path.read_bytes() == b"old"


def test_the_manual_and_the_example_run(tmp_path):
    (code,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/pillow-and-imageio.md").read_text(), re.S
    )
    printed = run_python(code + (ROOT / "examples/recording.py").read_text(), cwd=tmp_path)
    assert printed.count("same pixels: True") == 3
