"""Whole folders: names, attributes, and restoring what is damaged or hostile."""

import hashlib
import os
import shutil
import subprocess
import sys
import unicodedata

import pytest
from PIL import Image

import lic_formats
from lic_formats.archiving import manifest, names
from lic_formats.archiving.names import EARLIER, MANIFEST
from tests.archiving.trips import (
    archived,
    assert_restores,
    files_in,
    photo,
    picture,
    posix_only,
    round_trip,
    snapshot,
    statuses,
)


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
