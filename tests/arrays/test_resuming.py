"""`append=True` and `update_metadata` copy tiles, and leave the old file or the new."""

import io
import os
import shutil
import sys
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest

import lic_formats
from lic_formats import (
    DamagedFileError,
    DamageWarning,
    UsageError,
    create_array,
    imread,
    imwrite,
    open_array,
    update_metadata,
)
from lic_formats.container.reading.container_file import ContainerFile
from lic_formats.container.writing import encoding
from lic_formats.files import recording_name
from tests.container.stacks import contents, recorded, stack
from tests.container.test_attachments import IMAGES, attached, opened
from tests.golden import FILES, hashes
from tests.support import assert_identical, flipped

VOLUME = stack(12)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.ptec"


def append(path, slices, **options):
    with create_array(path, append=True, **options) as out:
        for plane in slices:
            out.append(plane)
        return len(out)


def killed(path, slices, **options):
    """What a writer of `path` leaves if it is killed after a flush."""
    data, name = recorded(slices, **options), Path(recording_name(str(path)))
    last = contents(data).tiles[-1][-1]
    name.write_bytes(data[: last.offset + last.entry.length])
    return name


def payloads(data):
    return [data[at : at + it.length] for row in contents(data).tiles for at, it in row]


@pytest.mark.parametrize(
    "first",
    [
        lambda path: imwrite(path, VOLUME[:5], dpi=300),
        lambda path: imwrite(path, VOLUME[:5], dpi=300, tile_depth=2, tile_size=16),
        lambda path: path.write_bytes(recorded(VOLUME[:5], dpi=300, tile_depth=3)),
        lambda path: killed(path, VOLUME[:5], dpi=300, tile_depth=3),
        lambda path: imwrite(path, list(VOLUME[:5]), dpi=300),
    ],
    ids=["version 1", "compact", "streamed", "killed", "frames"],
)
def test_it_goes_on_without_coding_a_tile_again(path, first, monkeypatch):
    first(path)
    coded, encode = [], encoding.encode_payload
    monkeypatch.setattr(encoding, "encode_payload", lambda *it: coded.append(it[0]) or encode(*it))
    monkeypatch.setattr("lic_formats.arrays.resuming.encode_payload", None)
    assert [append(path, it) for it in (VOLUME[5:9], [], VOLUME[9:])] == [9, 9, 12]
    assert_identical(np.concatenate(coded)[..., 0], VOLUME[5:])
    assert_identical(iio.imread(path), VOLUME)
    assert lic_formats.info(path).metadata == {"dpi": (300, 300)}
    assert os.listdir(path.parent) == [path.name]
    opened(path.read_bytes()).check_records()


@pytest.mark.parametrize("shape", [(6, 2, 24, 32), (12, 24, 8, 4), (2, 6, 192, 4)])
def test_items_keep_their_axes(path, shape):
    volume = VOLUME.reshape(shape)
    imwrite(path, volume[:1], multichannel=shape[0] == 12)
    append(path, volume[1:])
    assert_identical(imread(path), volume)


def test_nothing_or_one_picture_becomes_a_stack(path):
    append(path, VOLUME[:2])
    assert_identical(imread(path), VOLUME[:2])
    imwrite(path, VOLUME[0])
    append(path, VOLUME[1:3])
    assert_identical(imread(path), VOLUME[:3])


def test_options_and_metadata_stay_unless_they_are_given(tmp_path):
    imwrite(path := tmp_path / "a.etec", VOLUME[:2], threshold=7, metadata={"a": 1})
    append(path, VOLUME[2:3], comment="more")
    assert opened(path.read_bytes()).options == {"threshold": 7}
    assert lic_formats.info(path).metadata == {"a": 1, "comment": "more"}


def test_a_failure_leaves_the_old_file_and_a_recording_to_go_on_from(path):
    imwrite(path, VOLUME[:3])
    old = path.read_bytes()
    for more in VOLUME[:0], VOLUME[3:5], VOLUME[5:6]:
        out = create_array(path, append=True)
        for plane in more:
            out.append(plane)
        with pytest.raises(ZeroDivisionError), out:
            raise ZeroDivisionError
        assert (path.read_bytes(), len(os.listdir(path.parent))) == (old, 1 + bool(len(more)))
    append(path, VOLUME[6:])
    assert_identical(imread(path), VOLUME)
    assert os.listdir(path.parent) == [path.name]


def test_a_recording_can_be_named_itself(path):
    name = killed(path, VOLUME[:4])
    append(name, VOLUME[4:])
    assert_identical(imread(name), VOLUME)


def test_an_unfinished_end_is_dropped_but_damage_before_it_is_refused(path):
    volume = VOLUME.reshape(4, 3, 24, 32)
    name = killed(path, volume[:3], tile_size=16)
    whole = name.read_bytes()
    name.write_bytes(flipped(whole, 8 * contents(recorded(volume, tile_size=16)).tiles[1][0][0]))
    with pytest.raises(DamagedFileError, match="before its end"):
        append(path, [])
    assert list(path.parent.iterdir()) == [name]
    name.write_bytes(whole[:-9] + bytes(900))
    with pytest.warns(DamageWarning, match="first 6 are kept"):
        append(path, volume[2:])
    assert_identical(imread(path), volume)


def test_recordings_of_other_runs_are_left(path):
    names = killed(path, VOLUME[5:7]), killed(path, VOLUME[7:9])
    with pytest.raises(UsageError, match="differ"):
        append(path, [])
    imwrite(path, VOLUME[:2])
    with pytest.warns(UserWarning, match="another run"):
        append(path, VOLUME[2:3])
    assert_identical(imread(path), VOLUME[:3])
    assert set(path.parent.iterdir()) == {path, *names}


def test_long_names_do_not_share_their_recordings(tmp_path):
    one, other = (tmp_path / f"{'x' * 100}{it}.ptec" for it in "12")
    name = killed(one, VOLUME[:2])
    append(other, VOLUME[2:4])
    assert_identical(imread(other), VOLUME[2:4])
    assert name.exists()


def test_a_living_writer_is_not_robbed(path):
    with create_array(path) as out:
        out.append(VOLUME[0])
        for name in path, out.partial_path:
            with pytest.raises(UsageError, match="another writer"):
                append(name, [])
            with pytest.raises(UsageError, match="another writer"):
                update_metadata(name, {"a": 1})
    assert_identical(imread(path), VOLUME[:1])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: b"not ours", "not a lic-formats file"),
        (lambda: lic_formats.encode(VOLUME, "etec"), "format 'etec'"),
        (lambda: lic_formats.encode([VOLUME[0], VOLUME[0, 1:]], "ptec"), "differ"),
        (lambda: lic_formats.encode(VOLUME, "ptec")[:-1], "damaged"),
        (lambda: lic_formats.encode(VOLUME[:, 1:], "ptec"), "cannot append"),
    ],
)
def test_a_refusal_names_its_cause_and_changes_nothing(path, content, cause):
    path.write_bytes(old := content())
    with pytest.raises(lic_formats.LicError, match=cause):
        append(path, VOLUME)
    assert [it.read_bytes() for it in path.parent.iterdir()] == [old]


def test_an_archive_and_a_stream_are_refused(tmp_path):
    (tmp_path / "a.etec").write_bytes(attached("compact", {"recipe": b"x"}))
    with pytest.raises(UsageError, match="'recipe'"):
        append(tmp_path / "a.etec", [])
    with pytest.raises(UsageError, match="needs a path"):
        append(io.BytesIO(), [])


def test_a_stream_in_append_mode_is_refused_on_a_finished_file(path):
    with open(path, "ab") as stream, create_array(stream) as out:
        out.append(VOLUME[0])
    old = path.read_bytes()
    with open(path, "ab") as stream, pytest.raises(UsageError, match="append=True"):
        create_array(stream)
    if sys.platform == "linux":  # As a shell's >> opens it.
        redirected = os.open(path, os.O_WRONLY | os.O_APPEND)
        with open(redirected, "wb") as stream, pytest.raises(UsageError, match="append=True"):
            create_array(stream, format="ptec")
    assert path.read_bytes() == old


def test_wide_samples_of_container_version_1_survive(tmp_path):
    """They were coded in a way that version 2 lacks. The golden file's frames give such files."""
    from lic_formats.container.layout.common_fields import write_codec
    from lic_formats.container.layout.envelope import write_envelope
    from lic_formats.container.layout.header_v1 import write_header

    old = opened((FILES / "container/v1-dtypes.mtac").read_bytes())
    codec = write_codec(*old.contents[1:3])
    tiles = [it for it in old.encoded_tiles(old.frames) if it.group.dtype.itemsize > 2]
    assert not all(it.entry.is_raw for it in tiles)
    for tile in tiles:
        path = tmp_path / "a.mtac"
        path.write_bytes(write_envelope("mtac", write_header(codec, [tile], b""), 1) + tile.payload)
        picture = imread(path)
        append(path, [picture])
        assert imread(path).tobytes() == 2 * picture.tobytes()


@pytest.mark.parametrize("form", IMAGES)
def test_an_update_changes_the_entries_and_nothing_else(tmp_path, form):
    extras = {"recipe": b"some bytes"}
    old = attached(form, extras, threshold=7, metadata={"a": 1, "b": 2, 3: "c"})
    (path := tmp_path / "a.etec").write_bytes(old)
    update_metadata(path, {"a": [1.5], "b": None, "absent": None, "dpi": 72, "text": "t"})
    new = opened(path.read_bytes())
    assert new.frames[0].metadata == {3: "c", "a": [1.5], "dpi": (72, 72), "text": "t"}
    assert (new.container_version, new.options) == (old[6], {"threshold": 7})
    assert new.attachments["recipe"].open().read() == b"some bytes"
    assert payloads(path.read_bytes()) == payloads(old)
    new.check_records(with_attachments=True)
    assert_identical(imread(path), IMAGES[form])
    if form == "streamed":  # Its records tell the same as its index.
        cut = path.read_bytes()[: new.contents.records[1]]
        assert ContainerFile(io.BytesIO(cut), repair=True).frames == new.frames


@pytest.mark.parametrize("name", sorted(it.name for it in (FILES / "container").glob("*.mtac")))
def test_an_update_keeps_all_of_a_released_file(tmp_path, name):
    old = (FILES / "container" / name).read_bytes()
    path = Path(shutil.copy(FILES / "container" / name, tmp_path))
    update_metadata(path, {"new": 1}, frame=-1)
    assert lic_formats.info(path, frame=-1).metadata["new"] == 1
    update_metadata(path, {"new": None}, frame=-1)
    assert hashes(path.read_bytes()) == hashes(old)


def test_a_refused_update_leaves_the_file(path):
    imwrite(path, VOLUME)
    old = path.read_bytes()
    for entries, keywords in (
        ({"a": object()}, {}),
        ({"dpi": "x"}, {}),
        ([], {}),
        ({}, {"frame": 1}),
    ):
        with pytest.raises(UsageError):
            update_metadata(path, entries, **keywords)
    path.write_bytes(old := flipped(old, 8 * len(old) - 1))
    with pytest.raises(DamagedFileError):
        update_metadata(path, {"a": 1})
    assert [it.read_bytes() for it in path.parent.iterdir()] == [old]


@pytest.mark.skipif(os.name == "nt", reason="Windows replaces no open file")
def test_a_reader_goes_on_with_the_old_file(path):
    imwrite(path, VOLUME[:6])
    with open_array(path) as array:
        update_metadata(path, {"comment": "long " * 50})
        append(path, VOLUME[6:])
        assert_identical(array[...], VOLUME[:6])
