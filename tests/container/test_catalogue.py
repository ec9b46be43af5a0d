"""Container version 2 byte by byte, and files that lie behind valid checksums."""

import io
import random
import re
import struct
import warnings
import zlib

import numpy as np
import pytest
from PIL import Image

import lic_formats
from lic_formats import DamagedFileError, LimitError, UnsupportedFileError, decode, encode
from lic_formats.container.layout import catalogue, records
from lic_formats.container.reading.reader import Reader
from lic_formats.files import ByteSource
from lic_formats.testing.fuzzing import mutated
from lic_formats.toolkit.fields import FieldReader, number, sized
from tests.container.stacks import contents, counting_tiles, recorded, salvaged, stack
from tests.container.test_fuzzing import READERS, outcomes_of
from tests.container.test_header import refusals_under_caps
from tests.container.test_streamed import streamed_frames
from tests.formats import FUZZ_CASES
from tests.support import ROOT, assert_identical, put_together, taken_apart

A, B = bytes([201, 17, 143, 250, 65, 96]), bytes([7, 222, 91, 180, 33, 254])
CODEC = b"\1\x31"


def numbers(*values):
    return b"".join(map(number, values))


def raw(payload):
    return number(len(payload) << 2 | 2) + struct.pack("<I", zlib.crc32(payload)) * 2


def frame(*axes, size=(2, 3), channels=0):
    return b"\1\0" + numbers(len(axes), *axes, *size, channels) + b"\0"


def group(slices, depth, *repeats, tile=(2, 3)):
    return numbers(slices, depth, *repeats, *tile)


def compact(*outline, frames=None, payloads=A + B):
    """A PTEC file, written from docs/container.md."""
    frames = b"\1" + frame(4) + b"\0" if frames is None else frames
    header = b"\0" + CODEC + b"\0\0" + frames + b"".join(outline)
    return put_together("ptec", header, payloads, version=2)


def record(start, kind, body):
    checksum = zlib.crc32(struct.pack("<QcI", start, kind, len(body)))
    head = b"\x8bREC" + kind + struct.pack("<II", len(body), checksum)
    return head + body + struct.pack("<I", zlib.crc32(body))


def streamed(*parts):
    """Each part is a record's kind, its body and what follows it."""
    data = put_together("ptec", b"\1", version=2)
    for kind, body, payload in parts:
        start = len(data)
        data += record(start, kind, body) + payload
        data += struct.pack("<Q", start) + b"\x8bEND" if kind == b"I" else b""
    return data


def frames_record(description, first=0):
    return b"F", numbers(first, 0, 0) + b"\0\1" + description + b"\0", b""


def tile_record(first, its_group, payload=A, size=(2, 3)):
    where = number(first) + frame(size=size)[:-1] + b"\0" + its_group
    return b"T", sized(b"ptec") + CODEC + b"\0" + raw(payload) + where, payload


def pixels(*slices):
    return np.frombuffer(b"".join(slices), np.uint8).reshape(-1, 2, 3)


@pytest.fixture
def unpacked(monkeypatch):
    """Fields are written as they are, so that they can be compared and mutated."""
    monkeypatch.setattr(catalogue, "_SHORTEST_DEFLATED", 1 << 30)


@pytest.mark.usefixtures("unpacked")
def test_a_compact_file_follows_the_specification():
    repeats = compact(group(4, 2, 0, 0, 2, 1), raw(A + B))
    assert encode(pixels(A, B, A, B), "ptec", multichannel=False, tile_depth=4) == repeats
    assert_identical(decode(repeats), pixels(A, B, A, B))

    flat = group(1, 1)
    shared = compact(flat, raw(A), flat, raw(B), flat, b"\3", flat, b"\1")
    assert encode(pixels(A, B, B, A), "ptec", multichannel=False) == shared
    assert_identical(decode(shared), pixels(A, B, B, A))

    listed = compact(group(3, 1), raw(A), frames=b"\1" + frame() + b"\2\0\0\0", payloads=A)
    assert encode(list(pixels(A, A, A)), "ptec", tile_depth=3) == listed


@pytest.mark.usefixtures("unpacked")
def test_a_streamed_file_follows_the_specification():
    parts = frames_record(frame(0)), tile_record(0, group(1, 1))
    start, payload_at = len(streamed()), len(streamed(*parts)) - len(A)
    padding = b"p", b"\xff" * (4096 - len(A) - 17), b""
    outline = b"\1" + frame(1) + b"\0" + group(1, 1) + raw(A) + number(payload_at - start)
    index = b"I", sized(b"ptec") + number(start) + CODEC + b"\0\0" + outline, b""
    assert recorded(pixels(A)) == streamed(*parts, padding, index)


def test_the_documented_hex_dump_is_a_real_file():
    page = (ROOT / "docs" / "container.md").read_text().partition("## Version 2")[2]
    rows = re.findall(r"^[0-9a-f]{4}  ((?:[0-9a-f]{2} )+)", page, re.MULTILINE)
    assert_identical(decode(bytes.fromhex("".join(rows))), pixels(A, B, A, B))


@pytest.mark.parametrize("length", [0, 30, 1 << 16, 1 << 20])
def test_whatever_the_writer_packs_is_within_the_readers_bound(length):
    assert catalogue.unpacked(FieldReader(catalogue.packed(bytes(length)))).rest() == bytes(length)


BOMB = b"\0" + CODEC + b"\0" + number(1 << 24) + zlib.compress(bytes(1 << 24), 9, -15)
TWO_LAYOUTS = b"\2" + frame() + frame(size=(3, 2)) + b"\0"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (compact(group(4, 0), raw(A)), "group is empty"),
        (compact(group(4, 5), raw(A)), "depth"),
        (compact(group(1 << 17, 1), raw(A)), "number of slices"),
        (compact(group(5, 1), raw(A)), "reaches beyond"),
        (compact(group(2, 1), raw(A), frames=TWO_LAYOUTS), "reaches beyond"),
        (compact(group(3, 1), raw(A)), "ends in the middle"),
        (compact(group(4, 1), raw(A), b"\0"), "do not fill it"),
        (compact(group(4, 2, 0, 2, 0, 1), raw(A + B)), "repeated slice"),
        (compact(group(4, 2, 0, 0, 0, 1), raw(A + B)), "not its planes"),
        (compact(group(4, 4), raw(A + B)), "not the raw tile"),
        (compact(group(4, 1), b"\1"), "comes after it"),
        (compact(group(2, 2), raw(A + B), group(2, 1), b"\1"), "different shapes"),
        (compact(group(4, 1), raw(A), frames=b"\1" + frame(0) + b"\0"), "empty"),
        (compact(frames=b"\1" + frame() + b"\1\0\1"), "description's number"),
        (compact(frames=b"\1" + frame() + number(10**9)), "number of frames"),
        (compact(frames=b"\1" + frame(*[2**40] * 28) + b"\0"), "more slices"),
        (
            compact(
                group(2, 2, tile=(4096, 4096)), frames=b"\1" + frame(2, size=(4096,) * 2) + b"\0"
            ),
            "4096x4096x2 cannot cover",
        ),
        (
            compact(group(1, 1, tile=(1, 1)), frames=b"\1" + frame(size=(10**6,) * 2) + b"\0"),
            "1,000,000,000,000 tiles",
        ),
        (put_together("ptec", BOMB, version=2), "claim to unpack"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_catalogue_that_lies_is_refused(data, cause):
    with pytest.raises(DamagedFileError, match=cause):
        decode(data)


@pytest.mark.parametrize(
    "data", [put_together("ptec", b"\2", version=2), streamed((b"Z", b"", b""))]
)
def test_a_newer_file_is_not_called_damaged(data):
    with pytest.raises(UnsupportedFileError, match="newer release"):
        decode(data)


def test_the_scan_believes_the_first_of_records_that_contradict():
    data = streamed(
        frames_record(frame(5)),
        tile_record(0, group(2, 1)),
        tile_record(0, group(2, 1), B),
        tile_record(1, group(2, 1), B),
        tile_record(3, group(1, 1, tile=(3, 2)), B, size=(3, 2)),
        (b"T", b"nonsense", b""),
        tile_record(4, group(1, 1), B),
    )
    assert_identical(salvaged(data), pixels(A, A, bytes(12), B))


@pytest.mark.parametrize(
    "parts",
    [
        [tile_record(2**27, group(1, 1))],
        [frames_record(frame(0)), tile_record(2**27, group(1, 1))],
        [frames_record(frame(2**27)), tile_record(0, group(1, 1))],
        [frames_record(frame(0, 2**27)), tile_record(0, group(1, 1))],
        [frames_record(frame(1), first=2**27), tile_record(0, group(1, 1))],
    ],
)
def test_salvage_refuses_more_slices_than_the_bytes_can_stand_for(parts):
    with pytest.raises(DamagedFileError, match=r"no whole tile|claim 134,217,72. slices"):
        lic_formats.open_array(streamed(*parts), salvage=True)


def test_verifying_decodes_a_shared_payload_once():
    data = encode(np.ones((50, 8, 8), "u1"), "ptec")
    with counting_tiles() as decoded:
        assert not list(Reader(io.BytesIO(data)).damage())
    assert len(decoded) == 1


def test_tiny_files_with_huge_claims_are_refused_under_caps(tmp_path):
    coded, big = number(0) + bytes(8), (4096, 4096)
    claims = {
        "repeats": compact(
            group(1 << 16, 1, tile=big), coded, frames=b"\1" + frame(1 << 16, size=big) + b"\0"
        ),
        "sharing": compact(
            group(1, 1, tile=big),
            coded + b"\1" * 1023,
            frames=b"\1" + frame(size=(2**17, 2**17)) + b"\0",
        ),
        "depth": compact(
            group(1 << 16, 1 << 16, tile=(16, 16)),
            coded + b"\1" * 1023,
            frames=b"\1" + frame(1 << 16, size=(512, 512)) + b"\0",
        ),
        "declared": streamed(frames_record(frame(2**40, 2**8)), tile_record(0, group(1, 1))),
        "far tile": streamed(frames_record(frame(0)), tile_record(2**47, group(1, 1))),
        "far and bare": streamed(tile_record(2**47, group(1, 1))),
        "lost tiles": streamed(tile_record(0, group(1, 1, tile=(1, 1)), size=(2**20, 2**20))),
        "marks": streamed() + b"\x8bREC" * 100_000,
    }
    reads = """[
        lic_formats.imread,
        lambda it: lic_formats.imread(it, salvage=True),
        lambda it: lic_formats.open_array(it)[::3],
        lambda it: lic_formats.open_array(it, salvage=True)[::3],
    ]""".replace("\n", "")
    assert refusals_under_caps(claims, reads, tmp_path) == 4 * len(claims)
    with pytest.raises(LimitError, match="17,179,869,184 bytes"):
        lic_formats.open_array(claims["depth"])[0]


def lazily(data):
    with lic_formats.open_array(data, salvage=True) as array:
        return array.chunks, array[-1], array[..., ::2], array[:0]


def verified(data):
    reader = Reader(io.BytesIO(data), repair=True)
    list(reader.damage())
    reader.check_records()


@pytest.fixture
def outcomes(monkeypatch):
    """A function that reads a file in every way, and the set of all that came of it."""
    monkeypatch.setenv("LIC_FORMATS_MAX_BYTES", str(2**22))
    monkeypatch.setenv("LIC_FORMATS_THREADS", "1")
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 2**22)
    warnings.simplefilter("ignore")
    found = set()

    def try_all(data):
        found.update(outcomes_of(data, (*READERS, salvaged, lazily, verified)))

    return try_all, found


def changed(data, rng):
    """Small changes to single numbers get further into a parser than most that `mutated` makes."""
    start = rng.randrange(len(data))
    if rng.random() < 0.5:
        return data[:start] + mutated(data[start:], rng)
    value = rng.choice([0, 1, 2, 3, 5, data[start] + 1, data[start] ^ 1, 1 << rng.randrange(50)])
    return data[:start] + number(value) + data[start + 1 :]


VOLUME = np.random.default_rng(0).integers(0, 256, (3, 5, 6), np.uint8)[[0, 1, 0, 2, 2, 2]]
VOLUME[3:] = stack(1, 5, 6)


@pytest.mark.usefixtures("unpacked")
def test_a_mutated_catalogue_gives_an_image_or_our_error(outcomes):
    try_all, found = outcomes
    palette = [Image.fromarray(it).quantize(4) for it in VOLUME]
    files = [
        taken_apart(encode(image, "ptec", **options))
        for image, options in [
            (VOLUME.reshape(2, 3, 5, 6), {"tile_depth": 3, "tile_size": 4}),
            (VOLUME.astype(">f4"), {}),
            (list(VOLUME), {"tile_depth": 4, "metadata": {"series_shape": (2, 3)}}),
            ([*palette, np.ones((2, 2, 3), "u2")], {"tile_depth": 2, "duration": 5}),
        ]
    ]
    rng = random.Random(0)
    for _ in range(2 * FUZZ_CASES):
        name, header, tiles = rng.choice(files)
        try_all(put_together(name, changed(header, rng), tiles, version=2))
    assert found >= {"image", "DamagedFileError", "UnsupportedFileError"}


@pytest.mark.usefixtures("unpacked")
def test_mutated_records_give_an_image_or_our_error(outcomes):
    try_all, found = outcomes

    def parts(data):
        chain = list(records.walk(ByteSource(io.BytesIO(data)), contents(data).records[0]))
        ends = [it.start for it in chain[1:]] + [chain[-1].end]
        return [
            (bytes([it.kind]), it.body, data[it.end : end])
            for it, end in zip(chain, ends, strict=True)
        ]

    unlike = [*VOLUME[:3], VOLUME[3:], VOLUME[0, :2].astype("u2")]
    files = [
        parts(recorded(VOLUME.reshape(3, 2, 5, 6), tile_depth=4, tile_size=5, comment="Run")),
        parts(streamed_frames(unlike, recording=True)),
    ]
    rng = random.Random(0)
    for _ in range(FUZZ_CASES):
        chosen = list(rng.choice(files))
        if rng.random() < 0.7:  # Without its index, the file is scanned.
            chosen = [it for it in chosen[:-2] if rng.random() < 0.9]
            chosen += rng.sample(rng.choice(files)[:-2], rng.randrange(2))
        at = rng.choice([-1, rng.randrange(len(chosen))])
        kind, body, payload = chosen[at]
        chosen[at] = kind, changed(body, rng), payload
        try_all(streamed(*chosen))
    assert found >= {"image", "DamagedFileError"}
