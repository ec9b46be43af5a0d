"""PNG comes back with its depth, samples and chunks. The judge is the reader below."""

import io
import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

import lic_formats
from tests import corpus
from tests.conversion.trips import BETWEEN, converted, noise, refusal, shown, there_and_back

ADAM7 = [
    (0, 0, 8, 8),
    (0, 4, 8, 8),
    (4, 0, 8, 4),
    (0, 2, 4, 4),
    (2, 0, 4, 2),
    (0, 1, 2, 2),
    (1, 0, 2, 1),
]
RED, HALF_BLUE, CLEAR = [255, 0, 0, 255], [0, 0, 255, 128], [0, 0, 0, 0]


def write(path, width, height, depth, colour_type, *chunks):
    header = b"IHDR", struct.pack(">2I5B", width, height, depth, colour_type, 0, 0, 0)
    parts = [
        len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4)
        for kind, body in [header, *chunks, (b"IEND", b"")]
    ]
    Path(path).write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(parts))


def rows(*lines):
    return zlib.compress(b"".join(b"\0" + bytes(it) for it in lines))


def control(sequence, width, left=0, delay=(1, 3), disposal=0, blend=0):
    return b"fcTL", struct.pack(">5I2H2B", sequence, width, 1, left, 0, *delay, disposal, blend)


def split(path):
    data = Path(path).read_bytes()[8:]
    while data:
        length, kind = struct.unpack_from(">I4s", data)
        yield kind, data[8 : 8 + length]
        data = data[12 + length :]


def chunks_of(path):
    """All but the packing: the image data is one empty chunk, and interlacing is left out."""
    found = []
    for kind, body in split(path):
        chunk = kind, {b"IDAT": b"", b"IHDR": body[:12]}.get(kind, body)
        found += [chunk] * (kind != b"IDAT" or chunk not in found)
    return found


def samples_of(path):
    """The bits of each pixel, by the letter of the specification."""
    data = Path(path).read_bytes()
    width, height, depth, colour_type, is_interlaced = struct.unpack_from(">2I2B2xB", data, 16)
    bits = depth * {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}[colour_type]
    packed = b"".join(body for kind, body in split(path) if kind == b"IDAT")
    stream, step = io.BytesIO(zlib.decompress(packed)), max(1, bits // 8)
    pixels = np.zeros((height, width, bits), np.uint8)
    for top, left, down, across in ADAM7 if is_interlaced else [(0, 0, 1, 1)]:
        part = pixels[top::down, left::across]
        above = bytes(step + (part.shape[1] * bits + 7) // 8)
        for row in part if part.size else ():
            kind, line = stream.read(1)[0], bytearray(step) + stream.read(len(above) - step)
            for at in range(step, len(line)):
                a, b, c = line[at - step], above[at], above[at - step]
                paeth = min((a, b, c), key=lambda it: abs(a + b - c - it))
                line[at] = (line[at] + (0, a, b, (a + b) // 2, paeth)[kind]) % 256
            row.flat, above = np.unpackbits(np.array(line[step:]), count=row.size), line
    return pixels


def test_all_of_pngsuite_comes_back():
    for path in corpus.files("pngsuite"):
        back = there_and_back(path)
        assert chunks_of(back) == chunks_of(path), path.name
        assert_array_equal(samples_of(back), samples_of(path), path.name)
        if lic_formats.info(BETWEEN).mode:
            assert_array_equal(shown(BETWEEN), shown(path), path.name)


@pytest.mark.slow
def test_the_corpus_animations_come_back():
    for path in (it for it in corpus.files("modes") if it.suffix in (".png", ".gif", ".webp")):
        back = there_and_back(path, ["palette", "same values", "hidden", "extension", "background"])
        with Image.open(path) as source, Image.open(back) as result:
            # Pillow blends the frames of an APNG wrongly.
            drawn = imagecodecs.apng_decode(path.read_bytes()) if "apng" in path.name else None
            for frame in range(source.n_frames):
                source.seek(frame), result.seek(frame)
                expected, found = (np.asarray(it.convert("RGBA")) for it in (source, result))
                expected = expected if drawn is None else drawn[frame]
                assert_array_equal(found * (found[..., 3:] > 0), expected * (expected[..., 3:] > 0))
                for key in "duration", "loop", "xmp", "icc_profile":
                    assert result.info.get(key) == source.info.get(key), (path.name, key)
            assert result.getexif() == source.getexif(), path.name


def test_two_bit_grey_keeps_its_transparency():
    write("a.png", 4, 1, 2, 0, (b"tRNS", b"\0\2"), (b"IDAT", rows([0b00011011])))
    back = there_and_back("a.png")
    assert chunks_of(back) == chunks_of("a.png")
    assert shown(BETWEEN, "LA").tolist() == [[[0, 255], [85, 255], [170, 0], [255, 255]]]
    assert shown(back).tolist() == [[0, 85, 170, 255]]


@pytest.fixture
def rich():
    before = [(b"cICP", b"\x09\x10\0\1"), (b"sBIT", b"\5"), (b"bKGD", b"\0\7"), (b"prIV", b"mine")]
    after = [(b"tIME", b"\7\xd0\1\1\0\0\0"), (b"tEXt", b"A\0one"), (b"tEXt", b"A\0two")]
    write("a.png", 2, 1, 8, 0, *before, (b"IDAT", rows([8, 16])), *after)
    return "a.png"


def test_chunks_come_back_whole_and_in_their_places(rich):
    assert chunks_of(there_and_back(rich)) == chunks_of(rich)
    assert "CICP" in refusal(rich, "a.tif")
    note = converted(rich, "a.tif", allow_loss=True).notes[-1]
    assert all(it in note for it in ("sBIT", "bKGD", "prIV", "tIME"))


def test_chunks_stay_through_a_plain_save_but_not_through_an_edit(rich):
    converted(rich, BETWEEN)
    with Image.open(BETWEEN) as image:
        image.save("same.ptec")
        image.point(lambda it: it + 1).save("edited.ptec")
    converted("same.ptec", "same.png")
    assert chunks_of("same.png") == chunks_of(rich)
    assert "has changed" in converted("edited.ptec", "edited.png").notes[0]
    assert not {b"sBIT", b"bKGD", b"prIV", b"tIME"} & dict(chunks_of("edited.png")).keys()
    assert "chunk sBIT" in refusal(rich, "edited.ptec")


def test_frames_are_blended_and_disposed_of_as_the_specification_says():
    write(
        *("a.png", 2, 1, 8, 6, (b"acTL", struct.pack(">2I", 4, 3))),
        *(control(0, 2), (b"IDAT", rows(RED * 2))),
        *(control(1, 1, disposal=2, blend=1), (b"fdAT", b"\0\0\0\2" + rows(HALF_BLUE))),
        *(control(3, 1, 1, (2, 0), disposal=1), (b"fdAT", b"\0\0\0\4" + rows(HALF_BLUE))),
        *(control(5, 2, blend=1), (b"fdAT", b"\0\0\0\6" + rows(CLEAR + HALF_BLUE))),
    )
    expected = [[RED, RED], [[127, 0, 128, 255], RED], [RED, HALF_BLUE], [RED, HALF_BLUE]]
    back = there_and_back("a.png")
    for path in BETWEEN, back:
        assert [shown(path, None, it)[0].tolist() for it in range(4)] == expected
    delays = [
        struct.unpack(">2H", body[20:24]) for kind, body in chunks_of(back) if kind == b"fcTL"
    ]
    assert delays == [(1, 3), (1, 3), (2, 0), (1, 3)]
    assert dict(chunks_of(back))[b"acTL"] == struct.pack(">2I", 4, 3)


@pytest.mark.parametrize(
    ("alpha", "disposal", "mode", "second"),
    [
        (b"\xff\0", 0, "P", [RED, RED]),
        (b"\xff\x80", 0, "RGBA", [[127, 0, 128, 255], RED]),
        (b"\xff", 1, "RGBA", [[0, 0, 255, 255], CLEAR]),
    ],
)
def test_a_palette_animation_keeps_its_indices_where_they_can_show_it(
    alpha, disposal, mode, second
):
    write(
        *("a.png", 2, 1, 8, 3, (b"PLTE", b"\xff\0\0\0\0\xff"), (b"tRNS", alpha)),
        *((b"acTL", struct.pack(">2I", 2, 0)), (b"IDAT", rows([1, 1]))),
        *(control(0, 2, disposal=disposal), (b"fdAT", b"\0\0\0\1" + rows([0, 0]))),
        *(control(2, 1, blend=1), (b"fdAT", b"\0\0\0\3" + rows([1]))),
    )
    back = there_and_back("a.png", ["stored with alpha"])
    assert lic_formats.info(BETWEEN).mode == mode
    for path in BETWEEN, back:
        assert shown(path, "RGBA", 2)[0].tolist() == second
    with Image.open(back) as image:
        assert image.default_image


@pytest.mark.parametrize("key", [[], [(b"tRNS", bytes(6))]])
def test_a_cleared_canvas_is_transparent_in_rgb_too(key):
    write(
        *("a.png", 2, 1, 8, 2, *key, (b"acTL", struct.pack(">2I", 2, 0))),
        *(control(0, 2, disposal=1), (b"IDAT", rows([9] * 6))),
        *(control(1, 1, blend=1), (b"fdAT", b"\0\0\0\2" + rows(RED[:3]))),
    )
    back = there_and_back("a.png", ["stored with alpha"])
    assert shown(back, "RGBA", 1)[0].tolist() == [RED, CLEAR]
    assert lic_formats.info(BETWEEN).mode == ("RGB" if key else "RGBA")


def test_a_16_bit_animation_keeps_every_frame():
    frames = noise((3, 5, 6, 3), "u2")
    Path("a.png").write_bytes(imagecodecs.apng_encode(frames, photometric="rgb"))
    assert_array_equal(imagecodecs.apng_decode(there_and_back("a.png").read_bytes()), frames)


def test_text_that_is_long_or_has_a_name_of_ours_is_only_text():
    texts = [(b"tEXt", it + b"\0viridis") for it in (b"colormap", b"premultiplied", b"lic.source")]
    texts.append((b"zTXt", b"Long\0\0" + zlib.compress(b"word " * 500_000)))
    write("a.png", 2, 1, 8, 0, *texts, (b"IDAT", rows([8, 16])))
    assert chunks_of(there_and_back("a.png")) == chunks_of("a.png")
    assert lic_formats.info(BETWEEN).metadata["colormap"] == "viridis"


def test_a_row_longer_than_libpng_takes_comes_back():
    write("a.png", 1_000_004, 1, 2, 0, (b"IDAT", rows([0b00011011] * 250_001)))
    assert_array_equal(shown(there_and_back("a.png")), np.tile([[0, 85, 170, 255]], 250_001))


def test_damage_is_refused(rich):
    data = Path(rich).read_bytes()
    Path("b.png").write_bytes(data + b"an archive")
    assert "10 bytes that follow" in refusal("b.png")
    Path("b.png").write_bytes(data.replace(b"mine", b"mind"))
    assert "prIV fails its checksum" in refusal("b.png")
    write("b.png", 2, 2, 8, 0, (b"IDAT", rows([1, 2])))
    assert "cannot be read" in refusal("b.png")


NAMES = "loop duration background dpi gamma transparency exif icc_profile interlace bbox axes cicp"


@pytest.mark.parametrize("target", ["png", "gif", "webp", "tif", "bmp", "jxl"])
def test_text_is_never_taken_for_timing_or_other_metadata(target):
    texts = [(b"tEXt", it.encode() + b"\0for ever") for it in NAMES.split()]
    write("a.png", 2, 1, 8, 0, *texts, (b"IDAT", rows([8, 16])))
    assert chunks_of(there_and_back("a.png")) == chunks_of("a.png")
    assert Image.open(BETWEEN).info["loop"] == "for ever"
    notes = converted(BETWEEN, f"b.{target}").notes
    assert target == "png" or all(it in notes[-1] for it in ("loop", "duration", "transparency"))


@pytest.mark.parametrize("cicp", [b"\1\15\0\0", b"\x09\x10\0\0"])
@pytest.mark.parametrize("target", ["tif", "avif", "jxl"])
def test_a_narrow_range_is_not_dropped_without_consent(cicp, target):
    write("a.png", 1, 1, 8, 2, (b"cICP", cicp), (b"IDAT", rows([16, 99, 235])))
    assert chunks_of(there_and_back("a.png")) == chunks_of("a.png")
    assert "narrow range" in refusal(BETWEEN, f"b.{target}")


@pytest.mark.parametrize("head", [b"iCCPmine\0\0", b"zTXtNotes\0\0", b"iTXtNotes\0\1\0en\0\0"])
@pytest.mark.parametrize("level", [1, 9])
def test_a_packed_chunk_is_stored_once(head, level):
    chunk = head[:4], head[4:] + zlib.compress(noise(40_000).tobytes().hex().encode(), level)
    write("a.png", 1, 1, 8, 0, chunk, (b"IDAT", rows([8])))
    assert chunks_of(there_and_back("a.png")) == chunks_of("a.png")
    assert Path(BETWEEN).stat().st_size < 1.2 * Path("a.png").stat().st_size
