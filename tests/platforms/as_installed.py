"""What users do with a wheel, on each system. `check` runs this; the ordinary suite does not."""

import ctypes
import json
import os
import subprocess
import sys
from pathlib import Path

import imageio.v3
import numpy as np
import pytest
from PIL import Image

import lic_formats
from lic_formats.images.generated import sample_image
from lic_formats.precompiling.status import why_not_precompiled
from lic_formats.toolkit._kernels.processors import HOST
from tests.platforms import written
from tests.support import assert_identical

PHOTO = sample_image("photo", (90, 120, 3))
FRAMES = np.stack([np.roll(sample_image("photo", (64, 80), "u2"), it, 1) for it in range(11)])
FROM_LINUX = Path(os.environ["LIC_WRITTEN"])
DIGESTS = json.loads((FROM_LINUX / "digests.json").read_bytes())

in_processes = pytest.mark.skipif(
    "LIC_EMULATED" in os.environ, reason="an emulated process cannot start another"
)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def python(*arguments):
    done = subprocess.run([sys.executable, "-X", "importtime", *arguments], capture_output=True)
    lines = done.stderr.decode(errors="replace").splitlines()
    imported = {it.rpartition("|")[2].strip() for it in lines if it.startswith("import time:")}
    assert ("numpy" in imported, "numba" in imported) == (True, False)
    said = [it for it in lines if not it.startswith("import time:")]
    return done.returncode, "\n".join([done.stdout.decode(errors="replace"), *said])


def lic(*arguments, status=0):
    found, said = python("-m", "lic_formats", *arguments)
    assert (found, "Traceback" in said) == (status, False), said
    return said


@pytest.mark.parametrize("name", lic_formats.formats())
def test_a_format_is_precompiled_and_writes_the_same_bytes_as_on_linux(name):
    assert why_not_precompiled(name) is None
    assert written.hashes(name) == DIGESTS["formats"][name]


def test_threads_write_the_same_bytes():
    one, many = (lic_formats.encode(PHOTO, "lic", tile_size=32, threads=it) for it in (1, 4))
    assert one == many
    assert_identical(lic_formats.decode(many, threads=4), PHOTO)


def test_the_callers_rounding_mode_changes_no_byte_and_is_kept():
    library = ctypes.CDLL({"win32": "ucrtbase", "linux": "libm.so.6"}.get(sys.platform))
    upward = 0x200 if os.name == "nt" else 0x800 if HOST.architecture == "x86-64" else 0x400000
    expected, tiny = lic_formats.encode(FRAMES[0], "lic", effort="best"), 1e-30
    assert library.fesetround(upward) == 0
    try:
        found = lic_formats.encode(FRAMES[0], "lic", effort="best"), lic_formats.decode(expected)
        assert 1 + tiny > 1
    finally:
        library.fesetround(0)
    assert found[0] == expected
    assert_identical(found[1], FRAMES[0])


def test_the_hosts_save_and_open():
    Image.fromarray(PHOTO).save("été 日本.lic")
    assert_identical(imageio.v3.imread("été 日本.lic"), PHOTO)


def record(path, frames):
    with lic_formats.create_array(path, effort="fast", tile_depth=4) as recording:
        for frame in frames:
            recording.append(frame)


def test_a_recording_replaces_an_older_one():
    for frames in FRAMES[:3], FRAMES:
        record("a.lic", frames)
    with lic_formats.open_array("a.lic") as array:
        assert_identical(array[2:9, 5], FRAMES[2:9, 5])
    assert os.listdir() == ["a.lic"]


def test_a_recording_over_a_file_that_is_being_read_loses_nothing():
    record("a.lic", FRAMES[:3])
    recording = lic_formats.create_array("a.lic", effort="fast", tile_depth=4)
    for frame in FRAMES:
        recording.append(frame)
    with lic_formats.open_array("a.lic") as held:
        if os.name == "nt":
            with pytest.raises(PermissionError, match="close each open_array") as raised:
                recording.close()
            (kept,) = {*os.listdir()} - {"a.lic"}
            assert kept in str(raised.value)
            assert_identical(lic_formats.imread(kept), FRAMES)
        else:
            recording.close()
        assert_identical(held[:], FRAMES[:3])
    recording.close()
    assert os.listdir() == ["a.lic"]
    assert_identical(lic_formats.imread("a.lic"), FRAMES)


@pytest.mark.skipif(os.name != "nt", reason="other systems replace a file that is open")
def test_a_write_over_a_file_that_is_being_read_says_what_to_do():
    record("a.lic", FRAMES[:3])
    with lic_formats.open_array("a.lic"), pytest.raises(PermissionError, match="close each"):
        lic_formats.imwrite("a.lic", PHOTO)
    assert os.listdir() == ["a.lic"]
    assert_identical(lic_formats.imread("a.lic"), FRAMES[:3])


def test_a_recording_goes_on():
    record("a.lic", FRAMES[:3])
    with lic_formats.create_array("a.lic", append=True) as recording:
        for frame in FRAMES[3:]:
            recording.append(frame)
    assert os.listdir() == ["a.lic"]
    assert_identical(lic_formats.imread("a.lic"), FRAMES)


@in_processes
def test_a_killed_recording_keeps_its_finished_tiles():
    np.save("frames.npy", FRAMES)
    program = """if True:
        import os, numpy, lic_formats
        recording = lic_formats.create_array("a.lic", effort="fast", tile_depth=4, threads=1)
        for frame in numpy.load("frames.npy"):
            recording.append(frame)
        os.kill(os.getpid(), 9)
    """
    assert python("-c", program)[0] != 0
    (kept,) = {*os.listdir()} - {"frames.npy"}
    with pytest.warns(lic_formats.DamageWarning):
        assert_identical(lic_formats.imread(kept, salvage=True)[:8], FRAMES[:8])


@in_processes
def test_the_command_shows_converts_and_verifies():
    assert "not precompiled" not in lic("formats")
    assert "PNG" in lic("demo").upper()
    os.mkdir("in")
    for name, pixels in ("a.png", PHOTO), ("é 日本.tif", FRAMES[0]):
        Image.fromarray(pixels).save(f"in/{name}")
    assert "2 converted" in lic("convert", "in", "out")
    assert "uint8" in lic("info", os.path.join("out", "a.lic"))
    lic("convert", "out", "back", "--to", "png")
    assert_identical(np.asarray(Image.open("back/é 日本.png")), FRAMES[0])
    pattern = os.path.join("out", "*.lic") if os.name == "nt" else "out"
    lic("verify", pattern)
    damaged = Path("out/a.lic")
    damaged.write_bytes(damaged.read_bytes()[:-9] + b"123456789")
    assert "a.lic" in lic("verify", pattern, status=1)


@in_processes
def test_a_program_needs_no_import_of_ours():
    program = "from PIL import Image; Image.radial_gradient('L').save('x.lic')"
    assert python("-c", program) == (0, "")
    assert lic_formats.imread("x.lic").tobytes() == Image.radial_gradient("L").tobytes()


def test_an_archive_gives_the_same_bytes_and_times_back():
    written.make_sources(Path("in"))
    statuses = {Path(it.source).name: it.status for it in lic_formats.archive("in", "kept")}
    assert {it for name, it in statuses.items() if name != "notes.txt"} == {"archived"}
    assert {it.status for it in lic_formats.archive("in", "kept")} == {"skipped"}
    assert {it.status for it in lic_formats.restore("kept", "back")} == {"restored"}
    assert written.digests("back") == written.digests("in")
    assert os.stat("back/a.png").st_mtime_ns == os.stat("in/a.png").st_mtime_ns


def test_an_archive_from_linux_loses_no_file_and_names_each_that_is_renamed():
    outcomes = lic_formats.restore(FROM_LINUX / "archive", "back")
    assert {it.status for it in outcomes} == {"restored"}
    found, expected = written.digests("back"), DIGESTS["archived"]
    assert sorted(found.values()) == sorted(expected.values())
    moved = {digest: name for name, digest in found.items() if expected.get(name) != digest}
    should_move = set(written.FORBIDDEN_ON_WINDOWS if os.name == "nt" else ())
    if os.path.exists("BACK"):
        should_move |= set(written.ALIKE_BUT_FOR_CASE[1::2])
    assert moved.keys() == {expected[it] for it in should_move}
    told = "\n".join(loss for it in outcomes for loss in it.losses)
    for name in moved.values():
        assert os.path.join("back", name.partition("/")[0]) in told


@in_processes
def test_the_command_archives_verifies_and_restores():
    written.make_sources(Path("in"))
    lic("archive", "in", "kept")
    lic("verify", "kept")
    lic("restore", "kept", "back")
    assert written.digests("back") == written.digests("in")
    renames = os.path.exists("BACK")
    said = lic("restore", FROM_LINUX / "archive", "from linux", status=int(renames))
    assert ("case~1.png" in said, "12%3A30.png" in said) == (renames, os.name == "nt")
