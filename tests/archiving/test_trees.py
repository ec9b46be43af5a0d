"""Whole folders: names, attributes, reruns, and runs that go wrong."""

import errno
import hashlib
import os
import shutil
import subprocess
import sys
import unicodedata

import pytest
from PIL import Image

import lic_formats
from lic_formats.archiving import forms, manifest, names, storing
from lic_formats.archiving.names import EARLIER, MANIFEST
from lic_formats.archiving.run import Archiving
from tests.archiving.trips import archived, assert_restores, photo, round_trip, snapshot, statuses

posix_only = pytest.mark.skipif(os.name != "posix", reason="links, modes and any name")


def picture(path, shift=0, format="PNG"):
    path.parent.mkdir(parents=True, exist_ok=True)
    sides = (200, 300) if format == "JPEG" else (64, 80)  # A smaller JPEG would not shrink.
    Image.fromarray(photo(*sides, 3) + shift).save(path, format)
    return path


def files_in(folder):
    return sorted(it.relative_to(folder).as_posix() for it in folder.rglob("*") if it.is_file())


@posix_only
def test_a_tree_comes_back_with_its_links_modes_and_dates(source, kept, tmp_path):
    picture(source / "private" / "a.png").chmod(0o600)
    (source / "run.sh").write_text("true")
    (source / "run.sh").chmod(0o555)
    (source / "empty" / "inner").mkdir(parents=True)
    picture(tmp_path / "outside" / "b.png")
    for name, target in {"out": "../outside", "to": "private/a.png", "broken": "/no/such"}.items():
        (source / name).symlink_to(target)
    os.utime(source / "private" / "a.png", ns=(0, -1_234_567_891))
    (source / "private").chmod(0o500)
    os.mkfifo(source / "pipe")
    outcomes = archived(source, kept)
    assert (outcomes["pipe"].status, "pipe" in outcomes["pipe"].reason) == ("ignored", True)
    assert files_in(kept) == [MANIFEST, "private/a.png.lic", "run.sh"]
    assert [(kept / it).stat().st_mode & 0o77 for it in ("private", "private/a.png.lic")] == [0, 0]
    (source / "pipe").unlink()
    assert_restores(source, kept)


@pytest.mark.skipif(sys.platform != "linux", reason="any bytes as a name, and GNU's sha256sum")
def test_any_name_comes_back_and_sha256sum_accepts_the_manifest(source, kept):
    odd = ["new\nline", "back\\slash", "return\r", "-", " *lead", "#hash", "end.", "nul", "a:b"]
    odd += [os.fsdecode(b"\xff\xfe"), "é" * 127, "n" * 255, "Case", "case", "\u2028", "%3A", ":"]
    odd += [unicodedata.normalize(it, "é") for it in ("NFC", "NFD")]
    odd += [MANIFEST, MANIFEST.upper(), ".lic-d2af700123456789.partial", EARLIER]
    for number, name in enumerate(odd):
        picture(source / name / name, number)
        (source / "texts").mkdir(exist_ok=True)
        (source / "texts" / name).write_text(str(number))
    shutil.rmtree(source / "-")
    (source / "-").write_text("no standard input")
    archived(source, kept)
    back = assert_restores(source, kept)
    stored = files_in(kept)
    assert len({names.key(os.fsencode(it)) for it in stored}) == len(stored) == 2 * len(odd) + 1
    assert not set("".join(stored)) & set("\n\r\\:*\udcff")
    command = ["sha256sum", "--strict", "-c", kept / MANIFEST]
    checked = subprocess.run(command, cwd=back, capture_output=True, stdin=subprocess.DEVNULL)
    assert (checked.returncode, checked.stdout.count(b": OK\n")) == (0, 2 * len(odd))


def test_names_that_collide_are_kept_apart(source, kept, tmp_path):
    for name, format in {"a.png": "PNG", "a.tif": "TIFF", "a.jpg": "JPEG", "b.png": "PNG"}.items():
        picture(source / name, format=format)
    lic_formats.imwrite(source / "a.png.lic", photo(9, 9), effort="fast")
    picture(source / "b.png.lic" / "c.png")
    archived(source, kept)
    assert files_in(kept) == [
        *("a.jpg.jxl", "a.png.lic", "a.png~1.lic", "a.tif.lic"),
        *("b.png.lic/c.png.lic", "b~1.png.lic", MANIFEST),
    ]
    assert_restores(source, kept)
    assert set(statuses(round_trip(kept)).values()) == {"copied"}


def test_a_file_or_a_folder_restores_by_itself(source, kept, tmp_path):
    picture(source / "sub" / "a.png")
    picture(source / "sub" / "b.jpg", format="JPEG")
    (source / "sub" / "c.txt").write_text("text")
    archived(source, kept)
    assert_restores(source / "sub", kept / "sub", beside=kept)
    (kept / "sub" / os.listdir(kept / "sub")[0]).touch()  # The dates are not taken from here.
    for has_manifest in True, False:
        back = tmp_path / str(has_manifest)
        for name in "a.png.lic", "b.jpg.jxl", "c.txt":
            (outcome,) = lic_formats.restore(kept / "sub" / name, f"{back}/")
            assert outcome.status == "restored"
        expected = snapshot(source / "sub")
        assert [snapshot(back)[it] == expected[it] for it in ("a.png", "b.jpg")] == [True] * 2
        assert (back / "c.txt").read_text() == "text"
        (kept / MANIFEST).unlink(missing_ok=True)
    with pytest.warns(UserWarning, match="no manifest"):
        lic_formats.restore(kept, tmp_path / "all")
    assert snapshot(tmp_path / "all", False) == snapshot(source, False)


def test_one_file_is_archived_under_the_name_that_is_given(source):
    path, text = picture(source / "a.png"), source / "a.txt"
    text.write_text("text")
    assert [it.status for it in lic_formats.archive(path, f"{path}.lic", effort="fast")] == [
        "archived"
    ]
    (outcome,) = lic_formats.archive(text, f"{text}.lic")
    assert (outcome.status, "source itself" in outcome.reason) == ("failed", True)
    assert files_in(source) == ["a.png", "a.png.lic", "a.txt"]


def test_overwrite_spares_the_source_and_a_file_that_was_not_named(source, tmp_path):
    path, text = picture(source / "png.lic"), source / "a.txt"
    text.write_text("text"), (source / "b.txt").write_text("another's")
    before = snapshot(source)
    for pair in (path, path), (text, source / "b.txt.lic"):
        (outcome,) = lic_formats.archive(*pair, overwrite=True, effort="fast")
        assert (outcome.status, snapshot(source)) == ("failed", before)
    (outcome,) = lic_formats.archive(text, tmp_path / "c.txt.lic")
    assert outcome.destination == str(tmp_path / "c.txt") in outcome.notes[0]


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


def test_restoring_names_what_is_missing_or_damaged_and_goes_on(source, kept, tmp_path):
    for number, name in enumerate(["fine", "missing", "flipped", "swapped", "unlisted"]):
        picture(source / name, number)
    picture(source / "jpeg", format="JPEG")
    (source / "text").write_text("some text")
    archived(source, kept)
    (kept / "missing.lic").unlink()
    shutil.copy(kept / "fine.lic", kept / "swapped.lic")
    for path in kept / "flipped.lic", kept / "jpeg.jxl", kept / "text":
        data = bytearray(path.read_bytes())
        data[len(data) // 2] ^= 4
        path.write_bytes(data)
    (kept / MANIFEST).write_bytes(
        (kept / MANIFEST).read_bytes().replace(b"  unlisted", b"  unlasted")
    )
    outcomes = lic_formats.restore(kept, tmp_path / "back")
    failed = [os.path.basename(it.source) for it in outcomes if it.status == "failed"]
    assert failed == ["flipped.lic", "jpeg.jxl", MANIFEST, "missing.lic", "swapped.lic", "text"]
    assert snapshot(tmp_path / "back") == {it: snapshot(source)[it] for it in ("fine", "unlisted")}


def test_a_manifest_that_windows_has_saved_is_read(source, kept):
    picture(source / "a.png")
    archived(source, kept)
    (kept / MANIFEST).write_bytes(
        b"\xef\xbb\xbf" + (kept / MANIFEST).read_bytes().replace(b"\n", b"\r\n")
    )
    assert_restores(source, kept)


@posix_only
def test_a_strangers_archive_writes_nothing_outside(kept, tmp_path):
    def file(path, stem=b"x", **more):
        return manifest.Entry(
            "file", path, stem, size=1, sha256=hashlib.sha256(b"x").digest(), **more
        )

    outside, back = tmp_path / "outside", tmp_path / "back"
    for folder in outside, back, kept:
        folder.mkdir()
    (outside / "victim").write_text("x"), (kept / "x").write_text("x")
    (back / "there").symlink_to(outside), (back / "file").symlink_to(outside / "victim")
    entries = [
        *(file(it) for it in (b"../outside/a", bytes(outside / "b"), b"c/../../outside/c")),
        manifest.Entry("link", b"link", b"link", target=bytes(outside)),
        *(file(it) for it in (b"link/d", b"there/e", b"file")),
        manifest.Entry("folder", b"there", b"there", mode=0o777, mtime=0),
        file(b"stolen", b"../outside/victim"),
        file(b"root shell", mode=0o4755),
    ]
    (kept / MANIFEST).write_bytes(b"".join(manifest.contents(entries)))
    before = outside.stat(), snapshot(outside)
    lic_formats.restore(kept, back, overwrite=True)
    assert (outside.stat()[0], outside.stat().st_mtime_ns, snapshot(outside)) == (
        before[0][0],
        before[0].st_mtime_ns,
        before[1],
    )
    assert not (back / "stolen").exists()
    assert (back / "root shell").stat().st_mode & 0o7777 == 0o755


@pytest.mark.skipif(sys.platform != "linux", reason="it makes the names that others cannot")
def test_names_that_the_disk_cannot_take_are_replaced_and_named(
    source, kept, tmp_path, monkeypatch
):
    for name in "A.txt", "a.txt", "aux.txt", "dir?/in", "fine", "..\\up":
        (source / name).parent.mkdir(exist_ok=True)
        (source / name).write_text(name)
    archived(source, kept)
    monkeypatch.setitem(names._FORBIDDEN, "linux", names._FORBIDDEN["win32"])
    monkeypatch.setattr(names, "are_one", lambda *_: True)
    outcomes = lic_formats.restore(kept, tmp_path / "back")
    assert {it: (tmp_path / "back" / it).read_text() for it in files_in(tmp_path / "back")} == {
        "A.txt": "A.txt",
        "a~1.txt": "a.txt",
        "%61ux.txt": "aux.txt",
        "dir%3F/in": "dir?/in",
        "fine": "fine",
        "..%5Cup": "..\\up",
    }
    renamed = {os.path.basename(it.destination) for it in outcomes if it.losses}
    assert renamed == {"a~1.txt", "%61ux.txt", "dir%3F", "..%5Cup"}


def test_a_dry_run_estimates_and_writes_nothing(source, kept, monkeypatch):
    for number in range(20):
        Image.fromarray(photo(60 + 3 * number, 90, 3)).save(source / f"{number}.png")
    Image.fromarray(photo(400, 300)).save(source / "large.tif")
    (source / "text").write_text("text")
    monkeypatch.setattr("lic_formats.archiving.estimating._TRIAL_BYTES", 60_000)
    estimates = archived(source, kept, dry_run=True).values()
    assert ({it.status for it in estimates}, kept.exists()) == ({"estimated"}, False)
    outcomes = archived(source, kept).values()
    for kind in "PNG", "TIFF", "other":
        guess, true = (
            sum(it.destination_bytes for it in run if it.kind == kind)
            for run in (estimates, outcomes)
        )
        assert guess == pytest.approx(true, rel=0.15)
