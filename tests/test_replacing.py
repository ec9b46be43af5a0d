"""Writing over a file gives what opening and writing it would, and is atomic where it can be."""

import errno
import os
import stat
import tempfile
from unittest import mock

import imageio.v3 as iio
import pytest

import lic_formats
from lic_formats import decode, files, filesystem, imread
from tests.container.stacks import stack
from tests.support import assert_identical

pytestmark = pytest.mark.skipif(os.name != "posix", reason="it needs links, owners and descriptors")

NEW = stack(3)
OLD = b"old" * 9999


def record(path):
    with lic_formats.create_array(path, format="ptec") as out:
        list(map(out.append, NEW))


def update(path):
    with open(path, "wb") as stream:
        lic_formats.imwrite(stream, NEW, format="ptec")
    lic_formats.update_metadata(path, {"a": 1})


WRITERS = {
    "imwrite": lambda path: lic_formats.imwrite(path, NEW, format="ptec"),
    "imageio": lambda path: iio.imwrite(path, NEW, extension=".ptec"),
    "create_array": record,
    "update_metadata": update,
}


@pytest.fixture(params=WRITERS)
def write(request):
    return WRITERS[request.param]


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    (tmp_path / "x.ptec").write_bytes(OLD)
    return tmp_path / "x.ptec"


def test_a_named_temporary_file_gets_the_bytes_each_time(write, tmp_path):
    with tempfile.NamedTemporaryFile(suffix=".ptec", dir=tmp_path) as file:
        for _ in range(2):
            write(file.name)
            assert_identical(decode(file.read()), NEW)
            os.pwrite(file.fileno(), OLD, 0)
            file.seek(0)
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize("is_deleted", [False, True])
def test_a_descriptors_path_reaches_its_file(write, path, is_deleted):
    with open(path, "r+b") as file:
        if is_deleted:
            path.unlink()
        write(f"/dev/fd/{file.fileno()}")
        assert_identical(decode(os.pread(file.fileno(), 99_999, 0)), NEW)
    assert len(os.listdir(path.parent)) == (not is_deleted)


def test_hard_links_stay_one_file(write, path):
    os.link(path, link := path.with_name("link"))
    write(path)
    assert link.samefile(path)
    assert_identical(imread(link), NEW)
    assert (len(os.listdir(path.parent)), path.stat().st_size < len(OLD)) == (2, True)


@pytest.mark.parametrize("may_give", [True, False])
def test_the_owner_stays(write, path, monkeypatch, may_give):
    if os.getuid():
        pytest.skip("only root can make another's file")
    os.chown(path, 1234, 5678)
    path.chmod(0o664)
    if not may_give:
        monkeypatch.setattr(os, "fchown", mock.Mock(side_effect=PermissionError))
    before = path.stat()
    write(path)
    after = path.stat()
    assert (after.st_uid, after.st_gid, stat.S_IMODE(after.st_mode)) == (1234, 5678, 0o664)
    assert os.path.samestat(before, after) != may_give
    assert_identical(imread(path), NEW)


def test_extended_attributes_stay(write, path):
    try:
        os.setxattr(path, "user.sample", b"B7")
    except (AttributeError, OSError):
        pytest.skip("there are no extended attributes here")
    write(path)
    assert os.getxattr(path, "user.sample") == b"B7"


def test_a_file_that_is_mounted_by_itself_is_overwritten(write, path, monkeypatch):
    replace = os.replace

    def busy(source, target):
        if target == os.path.realpath(path):
            raise OSError(errno.EBUSY, os.strerror(errno.EBUSY))
        replace(source, target)

    monkeypatch.setattr(os, "replace", busy)
    write(path)
    assert_identical(imread(path), NEW)
    assert os.listdir(path.parent) == [path.name]


@pytest.mark.parametrize("failure", ["no room", "bad disk", "Ctrl-C"])
def test_a_failure_to_overwrite_leaves_the_old_file_or_the_new(path, monkeypatch, failure):
    os.link(path, path.with_name("link"))
    copy, errors = files._copy, [KeyboardInterrupt() if failure == "Ctrl-C" else OSError(5, "I/O")]

    def failing(name, target):
        if errors:
            target.write(b"half")
            raise errors.pop()
        copy(name, target)

    monkeypatch.setattr(files, "_copy", failing)
    if failure == "no room":
        monkeypatch.setattr(filesystem, "reserve", mock.Mock(side_effect=OSError(28, "Full")))
    with pytest.raises((OSError, KeyboardInterrupt)) as caught:
        WRITERS["imwrite"](path)
    kept = list(path.parent.glob("*.recording"))
    assert len(os.listdir(path.parent)) - 2 == len(kept) == (failure == "bad disk")
    if failure == "no room":
        assert path.read_bytes() == OLD
    else:
        assert_identical(imread([*kept, path][0]), NEW)
        assert all(str(it) in str(caught.value) for it in kept)


def test_the_folder_is_synced_after_the_rename(write, path, monkeypatch):
    synced = []

    def note(descriptor):
        synced.append((stat.S_ISDIR(os.fstat(descriptor).st_mode), os.listdir(path.parent)))

    monkeypatch.setattr(os, "fsync", note)
    write(path)
    assert [(it, len(names)) for it, names in synced[-2:]] == [(False, 2), (True, 1)]
