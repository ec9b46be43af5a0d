"""Archiving again, and runs that go wrong."""

import errno
import os
import shutil
import subprocess
import sys

import pytest

import lic_formats
from lic_formats.archiving import forms, manifest, storing
from lic_formats.archiving.names import EARLIER, MANIFEST
from lic_formats.archiving.run import Archiving
from tests.archiving.trips import (
    archived,
    assert_restores,
    files_in,
    picture,
    posix_only,
    round_trip,
    snapshot,
    statuses,
)


@posix_only
def test_a_rerun_says_where_a_changed_link_led(source, kept):
    (source / "link").symlink_to("first")
    archived(source, kept)
    (source / "link").unlink(), (source / "link").symlink_to("second")
    assert "first" in archived(source, kept)["link"].notes[0]
    assert_restores(source, kept)


def test_a_rerun_reads_only_what_is_new_or_changed(source, kept, monkeypatch):
    for name in "same", "changed", "deleted", "to text", "disguised":
        picture(source / name)
    first = snapshot(source, False)
    archived(source, kept)
    picture(source / "changed", 1), picture(source / "new")
    (source / "to text").write_text("text")
    before = (source / "disguised").stat()
    (source / "disguised").write_bytes(first["disguised"][0][::-1])
    os.utime(source / "disguised", ns=(before.st_atime_ns, before.st_mtime_ns))
    shutil.move(source / "deleted", kept.parent / "deleted")
    read, opener = [], storing.open_regular
    monkeypatch.setattr(
        storing, "open_regular", lambda it, **more: read.append(it) or opener(it, **more)
    )
    outcomes = archived(source, kept)
    assert statuses(outcomes) == {"same": "skipped"} | dict.fromkeys(
        ["changed", "new"], "archived"
    ) | dict.fromkeys(["to text", "disguised"], "copied")
    assert not [it for it in read if "same" in it]
    shutil.move(kept.parent / "deleted", source / "deleted")
    assert_restores(source, kept)
    (earlier,) = (kept / EARLIER).iterdir()
    assert str(earlier) in outcomes["changed"].notes[0]
    with pytest.warns(UserWarning, match="no manifest"):
        lic_formats.restore(earlier, kept.parent / "old")
    assert snapshot(kept.parent / "old", False) == {
        it: first[it] for it in ("changed", "to text", "disguised")
    }


def test_a_rerun_mends_the_archive_and_follows_a_change_of_type(source, kept):
    for name in "lost", "damaged", "to folder", "to file/a":
        picture(source / name)
    archived(source, kept)
    (kept / "lost.lic").unlink()
    (kept / "damaged.lic").write_bytes(b"rubbish")
    (source / "to folder").unlink(), shutil.rmtree(source / "to file")
    picture(source / "to folder" / "b"), picture(source / "to file")
    assert set(statuses(archived(source, kept)).values()) == {"archived"}
    assert_restores(source, kept)
    assert [it.split("/", 1)[1] for it in files_in(kept / EARLIER)] == [
        "to file/a.lic",
        "to folder.lic",
    ]


def test_a_file_in_the_way_is_replaced_only_if_told(source, kept, tmp_path):
    picture(source / "a.png")
    kept.mkdir()
    (kept / "a.png.lic").write_text("another's")
    assert "--overwrite" in archived(source, kept)["a.png"].reason
    assert archived(source, kept, overwrite=True)["a.png"].status == "archived"
    back = assert_restores(source, kept)
    assert [it.status for it in lic_formats.restore(kept, back)] == ["skipped"]
    (back / "a.png").write_text("edited")
    assert "--overwrite" in lic_formats.restore(kept, back)[0].reason
    assert (back / "a.png").read_text() == "edited"
    lic_formats.restore(kept, back, overwrite=True)
    assert snapshot(back) == snapshot(source)


def test_an_archive_may_lie_in_its_source_but_not_around_it(source):
    picture(source / "a.png")
    for _ in range(2):
        assert list(archived(source, source / "kept")) == ["a.png"]
    for call, paths in [
        (lic_formats.archive, (source, source)),
        (lic_formats.archive, (source, source.parent)),
        (lic_formats.restore, (source / "kept", source / "kept" / "in")),
    ]:
        with pytest.raises(lic_formats.UsageError, match="lies in"):
            call(*paths)


KILLED = """
import os, sys, lic_formats
from lic_formats.archiving import manifest
add = manifest.Journal.add
def until_the_third(journal, entry):
    if entry.path == b"2.png":
        os._exit(9)
    add(journal, entry)
manifest.Journal.add = until_the_third
lic_formats.archive(*sys.argv[1:], effort="fast", threads=1)
"""


def test_the_next_run_finishes_a_killed_one(source, kept):
    for number in range(12):
        picture(source / f"{number}.png", number)
    assert subprocess.run([sys.executable, "-c", KILLED, source, kept]).returncode == 9
    early = lic_formats.restore(kept, kept.parent / "early")
    assert {it.status for it in early} == {"restored"}
    outcomes = statuses(archived(source, kept))
    assert (outcomes["0.png"], outcomes["2.png"], outcomes["9.png"]) == (
        "skipped",
        "skipped",
        "archived",
    )
    assert len(files_in(kept)) == 13
    assert_restores(source, kept)


def test_a_full_disk_leaves_only_whole_files(source, kept, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    picture(source / "a.png")
    archived(source, kept)
    picture(source / "a.png", 1), picture(source / "b.png")
    before = files_in(kept)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        outcomes = archived(source, kept)
    assert all(it.disk_full for it in outcomes.values())
    assert [it for it in files_in(kept) if not it.endswith(".journal")] == before
    assert set(statuses(archived(source, kept)).values()) == {"archived"}
    assert_restores(source, kept)


def test_two_runs_into_one_archive_both_count(source, kept, tmp_path):
    picture(source / "a.png"), picture(source / "b.png"), picture(tmp_path / "other" / "c.png")
    slow = Archiving(str(source), str(kept), {"effort": "fast"}, 1).outcomes(None)
    next(slow)
    archived(tmp_path / "other", kept)
    list(slow)
    assert files_in(kept) == ["a.png.lic", "b.png.lic", "c.png.lic", MANIFEST]
    assert [it.path for it in manifest.entries_in(str(kept), pytest.fail)][1:] == [
        b"a.png",
        b"b.png",
        b"c.png",
    ]


def test_a_source_that_changes_meanwhile_is_not_kept(source, kept, monkeypatch):
    def write_and_change(*arguments):
        write(*arguments)
        picture(source / "a.png", 1)

    write = forms.write_lic
    picture(source / "a.png")
    monkeypatch.setattr(forms, "write_lic", write_and_change)
    assert "changed while" in archived(source, kept)["a.png"].reason
    assert files_in(kept) == [MANIFEST]


def test_the_proof_is_made_from_the_file_on_the_disk(source, kept, monkeypatch):
    def write_badly(dissect, stream, original, target, coding):
        write(dissect, stream, original, target, coding)
        target.flush()
        with open(target.name, "r+b") as disk:
            disk.seek(target.tell() // 2)
            disk.write(b"rubbish")

    write = forms.write_lic
    picture(source / "a.png")
    monkeypatch.setattr(forms, "write_lic", write_badly)
    assert "does not give it back" in round_trip(source)["a.png"].reason


def test_files_that_lacked_an_extra_are_taken_once_it_is_there(source, kept, monkeypatch):
    from tests.conversion import source_files

    for name in "abc":
        source_files.dicom(source / name, source_files.scan())
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "pydicom", None)
        outcomes = archived(source, kept).values()
        assert [it.status for it in outcomes] == ["copied"] * 3
        assert sum("pip install pydicom" in it.reason for it in outcomes) == 1
        assert set(statuses(archived(source, kept)).values()) == {"skipped"}
    assert set(statuses(archived(source, kept)).values()) == {"archived"}
    assert files_in(kept) == ["a.lic", "b.lic", "c.lic", MANIFEST]
