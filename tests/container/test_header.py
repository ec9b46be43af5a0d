"""The header's layout, and headers that lie behind a valid checksum."""

import io
import re
import struct
import zlib

import imageio.v3 as iio
import numpy as np
import pytest
from hypothesis import given, settings, strategies
from PIL import Image

import lic_formats
from lic_formats import DamagedFileError, LimitError, UnsupportedFileError, decode, encode, info
from lic_formats.container.layout.frame import MAX_TILE_PIXELS, Frame, Grid
from lic_formats.container.reading.container_file import ContainerFile
from lic_formats.testing import sample_image
from lic_formats.toolkit.fields import number, sized
from tests.support import ROOT, put_together, run_python

PIXELS = bytes([201, 17, 143, 250, 65, 96])
RAW_ENTRY = number(6 << 1 | 1) + struct.pack("<I", zlib.crc32(PIXELS)) * 2
CODED_ENTRY = number(0) + bytes(8)


def frame(size=(2, 3), tile=None, stack=(), channels=0, kind=b"\1\0", chunks=b"", index=RAW_ENTRY):
    numbers = (len(stack), *stack, *size, channels, *(tile or size))
    return kind + b"".join(map(number, numbers)) + chunks + b"\0" + index


def file(*frames, chunks=b"", count=None, start=b"\1\x31", version=1):
    """A PTEC file, written from docs/container.md."""
    frames = frames or [frame()]
    header = start + chunks + b"\0" + number(len(frames) if count is None else count)
    return put_together("ptec", header + b"".join(frames), PIXELS, version)


def strings(lengths, content):
    table = b"".join(map(number, [len(lengths), *lengths])) + zlib.compress(content, 9, -15)
    return b"S" + sized(table)


def test_the_writer_and_the_reader_follow_the_specification():
    image = np.frombuffer(PIXELS, np.uint8).reshape(2, 3)
    assert encode(image, "ptec") == file()
    assert np.array_equal(decode(file()), image)


def test_files_whose_headers_start_alike_share_neither_entry_nor_metadata():
    images = [sample_image(kind, (30, 30)) for kind in ("text", "photo", "noise")]
    files = [encode(it, "ptec") for it in images]
    ContainerFile(io.BytesIO(files[0])).frames[0].metadata["mine"] = 1
    for image, data in zip(images, files, strict=True):
        opened = ContainerFile(io.BytesIO(data))
        assert (opened.length, opened.frames[0].metadata) == (len(data), {})
        assert np.array_equal(decode(data), image)
    with pytest.raises(DamagedFileError):
        decode(file(frame(index=b"\x8d" + RAW_ENTRY[1:])))


def test_the_documented_hex_dump_is_a_real_file():
    page = (ROOT / "docs" / "container.md").read_text().partition("## Version 2")[0]
    rows = re.findall(r"^[0-9a-f]{4}  ((?:[0-9a-f]{2} )+)", page, re.MULTILINE)
    with Image.open(io.BytesIO(bytes.fromhex("".join(rows)))) as image:
        assert (image.mode, image.size, image.info) == ("RGB", (16, 8), {"dpi": (72, 72)})
        assert image.getcolors() == [(128, (255, 128, 0))]


@pytest.mark.parametrize("name", ["lic", "bwici"])
def test_a_one_tile_file_has_at_most_48_bytes_of_container(name):
    image = sample_image("noise", (512, 768, 4))
    options = {"effort": "fast"} if name == "lic" else {}
    assert len(encode(image, name, **options)) <= image.nbytes + 48 + 4 * len(options)


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(*[strategies.integers(1, top) for top in (10**5, 10**8, 300, 10**4)])
def test_tiles_are_never_too_large(height, width, channels, size):
    grid = Grid.evenly(Frame(height, width, channels, np.dtype("u2")), size)
    assert 0 < grid.tile_height * grid.tile_width <= min(size**2, MAX_TILE_PIXELS)
    assert (grid.tile_height, grid.tile_width) <= (height, width)


def test_unknown_optional_chunks_are_skipped():
    extra = b"z" + sized(b"from the future")
    assert decode(file(frame(chunks=extra), chunks=extra)).tobytes() == PIXELS


@pytest.mark.parametrize(
    "data",
    [
        file(version=3),
        file(start=b"\2\x31"),
        file(chunks=b"Z" + sized(b"")),
        file(frame(chunks=b"Z" + sized(b""))),
        file(frame(kind=b"\x20\0")),
        file(frame(kind=b"\1\x40")),
    ],
)
def test_a_newer_file_is_not_called_damaged(data):
    with pytest.raises(UnsupportedFileError, match="newer release"):
        decode(data)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (file(count=10**7), "number of frames"),
        (file(count=0), "frames do not fill it"),
        (file(frame(size=(0, 3))), "empty"),
        (file(frame(stack=(10**7,))), "10,000,000 tiles"),
        (file(frame(size=(3000, 3000), tile=(1, 1))), "9,000,000 tiles"),
        (file(frame(size=(10**6, 10**6))), "cannot cover"),
        (file(frame(size=(2, 4))), "not the raw tile"),
        (file(frame(kind=b"\1\4")), "mode RGB"),
        (file(frame(index=number(2**60) + bytes(8))), "truncated"),
        (file(frame(chunks=b"m" + sized(b"\x08\1" * 1000))), "nests too deep"),
        (file(frame(chunks=b"m" + sized(b"\x08" + number(10**9)))), "a count"),
        (file(frame(chunks=b"m" + sized(b"\x09\1\x08\0\0"))), "key"),
        (file(frame(chunks=b"m" + sized(b"\0"))), "not a mapping"),
        (file(frame(chunks=b"t" + sized(b"\0"))), "string's number"),
        (file(frame(chunks=b"P\2\0\0"), chunks=strings([3], b"abc")), "palette"),
        (file(chunks=strings([3], bytes(10**7))), "stated size"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_header_that_lies_is_refused(data, cause):
    with pytest.raises(DamagedFileError, match=cause):
        decode(data)


HUGE = file(frame(size=(2**16, 2**17), tile=(4096, 4096), index=CODED_ENTRY * 512))


def test_the_byte_limit_names_itself_and_can_be_raised(monkeypatch):
    for read in (decode, iio.imread):
        with pytest.raises(LimitError, match=r"4,294,967,296.*max_bytes="):
            read(HUGE)
    assert info(HUGE).shape == (2**16, 2**17)

    data = encode(sample_image("photo", (64, 64)), "ptec", tile_size=16)
    monkeypatch.setenv("LIC_FORMATS_MAX_BYTES", "256")
    assert decode(data, region=(16, 16, 32, 32)).size == 256
    with pytest.raises(LimitError, match="512 bytes"):
        decode(data, region=(15, 16, 17, 17))
    assert decode(data, max_bytes=4096).size == 4096


def test_the_metadata_limit_names_itself_and_can_be_raised(monkeypatch):
    bomb = file(chunks=strings([2**26 + 1], bytes(2**26 + 1)))
    with pytest.raises(LimitError, match=r"67,108,864.*LIC_FORMATS_MAX_METADATA_BYTES"):
        info(bomb)
    monkeypatch.setenv("LIC_FORMATS_MAX_METADATA_BYTES", str(2**27))
    assert decode(bomb).tobytes() == PIXELS
    monkeypatch.setenv("LIC_FORMATS_MAX_METADATA_BYTES", "10")
    with pytest.warns(UserWarning, match="readers will refuse"):
        encode(np.eye(2), "ptec", comment="more than ten bytes")


def test_pillows_limit_covers_every_frame(monkeypatch):
    data = encode([Image.new("L", (side, side)) for side in (5, 12, 30)], "ptec")
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 100)
    with Image.open(io.BytesIO(data)) as image:
        with pytest.warns(Image.DecompressionBombWarning):
            image.seek(1)
        with pytest.raises(Image.DecompressionBombError, match="MAX_IMAGE_PIXELS") as caught:
            image.seek(2)
        assert isinstance(caught.value, lic_formats.LicError)
        assert (image.tell(), image.size) == (1, (12, 12))


def refusals_under_caps(claims, reads, folder):
    """How many of `reads`, a list of functions as source, raise FileError on how many files.

    The caps are the system's: 1 GiB more of address space, and a second of CPU for each read.
    """
    pytest.importorskip("resource")
    for name, data in claims.items():
        (folder / name).write_bytes(data)
    program = f"""
        import pathlib, resource, signal, warnings, numpy, imageio.v3, lic_formats
        from PIL import Image
        warnings.simplefilter("ignore")
        lic_formats.decode(lic_formats.encode(numpy.eye(99, dtype="u1"), "ptec"))
        status = pathlib.Path("/proc/self/statm")
        if status.exists():
            cap = int(status.read_text().split()[0]) * resource.getpagesize() + 2**30
            resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
        refused = 0
        for path in pathlib.Path().iterdir():
            for read in {reads}:
                signal.setitimer(signal.ITIMER_VIRTUAL, 1)  # Its signal ends the process.
                try:
                    read(path)
                except lic_formats.FileError:
                    refused += 1
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        print(refused)
    """
    return int(run_python(program, cwd=folder, LIC_FORMATS_THREADS=2))


def test_tiny_files_with_huge_claims_are_refused_under_caps(tmp_path):
    claims = {
        "above the limit": HUGE,
        "below the limit": file(frame((2**15, 2**16), (4096, 4096), index=CODED_ENTRY * 128)),
        "below pillow's": file(frame((12288, 12288), (4096, 4096), index=CODED_ENTRY * 9)),
        "channels": file(frame((1, 1), channels=2**31, index=CODED_ENTRY)),
        "long side": file(frame((1, 2**32), (1, 2**24), index=CODED_ENTRY * 256)),
        "frames": file(count=5 * 10**6),
        "slices": file(frame(stack=(2**40,) * 28)),
        "tiles": file(frame(size=(3000, 3000), tile=(1, 1))),
        "metadata": file(chunks=strings([2**32], bytes(10**7))),
    }
    reads = "[lic_formats.imread, imageio.v3.imread, lambda it: Image.open(it).load()]"
    assert refusals_under_caps(claims, reads, tmp_path) == 3 * len(claims)
