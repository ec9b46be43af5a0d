"""`lic archive`, `lic restore`, and `lic verify` of archives and of long runs of damage."""

import json
import re
import shlex
from pathlib import Path

import pytest
from PIL import Image

import lic_formats
from tests.archiving.trips import photo, snapshot
from tests.support import ROOT

FAST = "-o", "effort=fast"


@pytest.fixture
def scans(lic):
    Path("scans/sub").mkdir(parents=True)
    for name in "a.png", "sub/b.tif":
        Image.fromarray(photo(64, 80, 3)).save(f"scans/{name}")
    Path("scans/notes.txt").write_text("notes")


def test_there_and_back(lic, scans):
    assert re.search(
        r"Estimate.*\bTIFF +1 ", lic("archive", "scans", "kept", "--dry-run").out, re.S
    )
    assert not Path("kept").exists()
    status, out, err = lic("archive", "scans", "kept", *FAST)
    assert (status, out.splitlines()[0]) == (0, "2 archived, 1 copied as they are")
    assert "notes.txt: copied: " in err
    ratio = Path("kept/a.png.lic").stat().st_size / Path("scans/a.png").stat().st_size
    assert re.search(rf"PNG +1 .* {ratio:.3f}", out)
    assert "3 skipped" in lic("archive", "scans", "kept").out
    assert lic("verify", "kept")[:2] == (0, "3 ok, 0 failed\n")
    assert lic("restore", "kept", "back").status == 0
    assert snapshot("back") == snapshot("scans")
    assert lic("restore", "kept/a.png.lic", "one.png").status == 0
    assert Path("one.png").read_bytes() == Path("scans/a.png").read_bytes()


def test_what_is_missing_or_damaged_is_named(lic, scans):
    lic("archive", "scans", "kept", *FAST)
    Path("kept/sub/b.tif.lic").unlink()
    Path("kept/notes.txt").write_text("nodes")
    status, out, _ = lic("verify", ".", "--json")
    errors = {Path(it["path"]).name: it["error"] for it in json.loads(out)}
    assert (status, errors["a.png.lic"], errors["b.tif.lic"]) == (1, None, "it is missing")
    assert "SHA-256" in errors["notes.txt"]
    assert [lic("verify", f"kept/{it}").status for it in ("a.png.lic", "notes.txt", "sub")] == [
        0,
        1,
        1,
    ]
    status, out, _ = lic("restore", "kept", "back")
    assert (status, out.splitlines()[0]) == (1, "1 restored, 2 failed")


def test_a_long_run_of_damaged_tiles_is_one_line(lic):
    data = bytearray(lic_formats.encode(photo(400, 400), effort="fast", tile_size=16))
    data[len(data) // 2 :] = bytes(len(data) - len(data) // 2)
    Path("a.lic").write_bytes(data)
    status, out, _ = lic("verify", "a.lic")
    count = len(json.loads(lic("verify", "a.lic", "--json").out)[0]["damaged_tiles"])
    assert (status, len(out.splitlines()), count > 200) == (1, 2, True)
    assert f"nor can the next {count - 1} tiles" in out


def test_on_a_cluster(lic, scans):
    distributed = pytest.importorskip("distributed")
    how = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, **how) as cluster:
        for command in (
            ["archive", "scans", "kept", *FAST],
            ["verify", "kept"],
            ["restore", "kept", "back"],
        ):
            status, _, err = lic(*command, "--scheduler", cluster.scheduler_address)
            assert status == 0, err
    assert snapshot("back") == snapshot("scans")


def test_the_examples_of_the_manual(lic, scans):
    Path("scans/a.png").rename("scans/scan.png")
    page = (ROOT / "docs" / "archiving.md").read_text(encoding="utf-8")
    commands, program = re.findall(r"^```\w+\n(.*?)^```", page, re.M | re.S)
    exec(program)
    for line in commands.splitlines():
        assert lic(*shlex.split(line, comments=True)[1:]).status == 0
    assert Path("one.png").read_bytes() == Path("back/scan.png").read_bytes()
