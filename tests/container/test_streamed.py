"""Streamed files: a lost block or a lost end costs only the tiles that it touches."""

import io

import numpy as np
import pytest

import lic_formats
from lic_formats import DamagedFileError, DamageWarning, decode, encode, registry
from lic_formats.cli.verify import verify
from lic_formats.container.layout import records
from lic_formats.container.reading.reader import Reader
from lic_formats.container.writing.writer import Writer
from lic_formats.files import ByteSource
from lic_formats.images.saving import add_image
from tests.container.stacks import contents, recorded, salvaged, stack
from tests.support import assert_identical, flipped

BLOCK = 4096
#: Noise is stored raw, which makes thousands of reads quick.
NOISE = np.random.default_rng(0).integers(1, 256, (24, 30, 40), np.uint8)
FRAMES = [*NOISE, NOISE[0], NOISE[0], NOISE[0]]
OPTIONS = {"tile_depth": 2, "tile_size": 32, "metadata": {"title": "Run", "gain": 2.5}}


def streamed_frames(frames, recording):
    """Frames with their own metadata."""
    stream = io.BytesIO()
    with Writer(registry.by_name("ptec"), stream) as writer:
        if recording:
            writer.record()
        else:
            writer._muxer.start_streaming()
        for number, plane in enumerate(frames):
            add_image(writer, plane, {"comment": f"frame {number // 2}", "dpi": 300})
    return stream.getvalue()


FILES = {
    "array": lambda: recorded(NOISE, **OPTIONS),
    "tiny array": lambda: recorded(NOISE[:3, :4, :5], **OPTIONS),
    "frames": lambda: streamed_frames(FRAMES, recording=False),
    "recorded frames": lambda: streamed_frames(FRAMES, recording=True),
}


def everything(data, salvage):
    reader = Reader(io.BytesIO(data), repair=salvage)
    first = reader.frames[0]
    pixels = reader.gather(
        range(reader.starts[-1]), first.box.rows, first.box.columns, salvage=salvage
    )
    return reader.frames, pixels


def extents(data):
    """For each tile: its part of the stack, and the bytes of its record and of its payload."""
    found, source = contents(data), ByteSource(io.BytesIO(data))
    own = [it for it in records.walk(source, found.records[0]) if it.kind == records.TILE]
    for group, tiles in zip(found.groups, found.tiles, strict=True):
        for number, (offset, entry) in enumerate(tiles):
            record, part = own.pop(0), group.grid.box(number).within(group.grid.area)
            spans = [(record.start, record.end), (offset, offset + entry.length)]
            # A shared payload is found through the record before it.
            spans.append((offset - (record.end - record.start) - 8, offset))
            yield (slice(group.first, group.end), *part), spans


@pytest.mark.filterwarnings("ignore::lic_formats.DamageWarning")
@pytest.mark.parametrize("kind", FILES)
def test_any_4_kib_costs_only_the_tiles_that_it_touches(kind):
    data = FILES[kind]()
    (frames, whole), tiles = everything(data, False), list(extents(data))
    for start in [*range(0, len(data), 257), len(data) - BLOCK, len(data) - 1]:
        end = min(start + BLOCK, len(data))
        damaged = data[:start] + bytes(end - start) + data[end:]
        with pytest.raises(DamagedFileError):
            everything(damaged, salvage=False)
        touched = [any(a < end and start < b for a, b in spans) for _, spans in tiles]
        if all(touched) and end > contents(data).records[1]:
            continue
        found_frames, pixels = everything(damaged, salvage=True)
        assert found_frames == frames
        for (part, _), is_touched in zip(tiles, touched, strict=True):
            assert np.array_equal(pixels[part], whole[part]) or (
                is_touched and not pixels[part].any()
            )


def test_a_cut_recording_gives_every_finished_tile_even_without_its_start():
    data = recorded(NOISE, **OPTIONS)
    tiles = list(extents(data))
    for length in range(3 * BLOCK, len(data), 499):
        with pytest.raises(DamagedFileError, match=r"truncated"):
            lic_formats.info(data[:length])
        for lost in 0, BLOCK:
            cut = bytes(lost) + data[lost:length]
            pixels, expected = salvaged(cut), np.zeros_like(NOISE)
            for part, ((start, _), (_, end), _) in tiles:
                if (lost <= start and end <= length) or pixels[part].any():
                    expected[part] = NOISE[part]
            assert_identical(pixels, expected[: np.flatnonzero(expected.any((1, 2)))[-1] + 1])
            assert Reader(io.BytesIO(cut), repair=True).frames[0].metadata == OPTIONS["metadata"]


@pytest.mark.parametrize("kind", ["array", "recorded frames"])
def test_tiles_outlive_every_description_of_their_frames(kind):
    data = FILES[kind]()
    cut = bytes(3 * BLOCK) + data[3 * BLOCK : contents(data).records[1]]
    with pytest.warns(DamageWarning) as caught:
        frames, pixels = everything(cut, salvage=True)
    assert "start of the file is damaged" in str(caught[0].message)
    assert frames[0].metadata == {}
    assert_identical(pixels[12:24, ..., 0], NOISE[12:])
    assert not pixels[:8].any()


def test_a_file_among_raw_pixels_is_not_taken_for_records():
    inner = recorded(NOISE[:2, :4, :5])[:400]
    volume = np.concatenate([np.frombuffer(inner, np.uint8), NOISE.ravel()[400:]])
    volume = volume.reshape(NOISE.shape)
    data = recorded(volume)
    assert inner in data
    at = data.index(inner)
    pixels = salvaged(bytes(at) + data[at : contents(data).records[1]])
    assert_identical(pixels[1:], volume[1:])
    assert not pixels[0].any()


def test_every_flipped_bit_is_an_error_and_costs_one_tile_at_most():
    volume = stack(3, 6, 7)
    data = recorded(volume)
    padding = range(data.index(b"\xff" * 99) + 9, contents(data).records[1] - 9)
    for bit in (it for it in range(0, 8 * len(data), 7) if it // 8 not in padding):
        with pytest.raises(DamagedFileError):
            decode(flipped(data, bit))
        pixels = salvaged(flipped(data, bit))
        wrong = (pixels != volume).any((1, 2))
        assert wrong.sum() <= 1
        assert not pixels[wrong].any()


def test_a_recording_without_a_whole_tile_says_so():
    with pytest.raises(DamagedFileError, match="no whole tile"):
        salvaged(recorded(NOISE)[:500])
    with pytest.raises(lic_formats.ForeignFileError):
        salvaged(NOISE.tobytes())


def test_two_files_in_a_row_read_as_the_first():
    assert_identical(decode(recorded(NOISE[:9]) + recorded(NOISE[9:18])), NOISE[:9])
    assert_identical(decode(recorded(NOISE[:9]) + recorded(NOISE[9:11])), NOISE[:9])


def test_imwrite_streams_when_that_costs_under_a_hundredth():
    large = np.tile(NOISE, (1, 4, 4))
    data = encode(large, "ptec")
    assert contents(data).records
    assert len(data) < 1.01 * large.nbytes
    assert not contents(encode(NOISE, "ptec", tile_depth=2)).records
    assert_identical(salvaged(data[:-BLOCK] + bytes(BLOCK))[:-1], large[:-1])


@pytest.mark.parametrize(
    ("damage", "said"),
    [
        (lambda it: it, "1 ok"),
        (lambda it: it[:9000], "did not finish"),
        (lambda it: bytes(10) + it[10:], "start of the file is damaged"),
        (lambda it: flipped(it, 8 * it.index(b"\xff" * 99)), "no record at byte"),
        (lambda it: flipped(it, 8 * 3000), "tile 2 of frame 0, slice 2"),
    ],
)
def test_verify_checks_every_byte(tmp_path, capsys, damage, said):
    (tmp_path / "x.ptec").write_bytes(damage(recorded(NOISE)))
    verify.main([str(tmp_path)], standalone_mode=False)
    assert said in capsys.readouterr().out
