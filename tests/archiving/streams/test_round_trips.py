"""Whoever wrote a stream, its analysis gives the plain bytes and its replay the stream."""

import io
import random
import tracemalloc
import zlib

import pytest

from lic_formats.archiving.streams import Analyser, Method, Replayer
from tests.archiving.streams import writers
from tests.archiving.streams.writers import analysed, by_zlib, cut, plain_bytes, replayed

SIZES = 0, 1, 2, 3, 7, 259, 1000, 5000, 40_000


def _by_library(name, levels):
    def write(rng, plain):
        encode = getattr(pytest.importorskip("imagecodecs"), f"{name}_encode")
        if name in ("lzw", "packbits"):
            return bytes(encode(plain)) if plain else b""
        how = {"level": rng.choice(levels)} if levels else {"numiterations": 1}
        return bytes(encode(plain, **how))[2:-4]

    return write


WRITERS = {
    "zlib": (Method.DEFLATE, writers.by_any_zlib),
    "zlib-ng": (Method.DEFLATE, _by_library("zlibng", range(10))),
    "libdeflate": (Method.DEFLATE, _by_library("deflate", range(13))),
    "zopfli": (Method.DEFLATE, _by_library("zopfli", ())),
    "odd deflate": (Method.DEFLATE, writers.odd_deflate),
    "lzw": (Method.LZW, _by_library("lzw", ())),
    "odd lzw": (Method.LZW, writers.odd_lzw),
    "packbits": (Method.PACKBITS, _by_library("packbits", ())),
    "odd packbits": (Method.PACKBITS, writers.odd_packbits),
}


@pytest.mark.parametrize("name", WRITERS)
def test_streams_that_share_one_model(name):
    (method, write), rng = WRITERS[name], random.Random(name)
    corrections, cases = io.BytesIO(), []
    analyser = Analyser(corrections)
    for _ in range({"zopfli": 4, "odd deflate": 30}.get(name, 60)):
        plain = plain_bytes(rng, rng.choice(SIZES))
        stream, after = write(rng, plain), rng.randbytes(rng.choice([0, 0, 1, 9]))
        chunks = iter(cut(rng, stream + after))
        hints = {"size": len(plain), "row_bytes": rng.choice([0, 1, 100])}
        assert b"".join(analyser.analyse(method, chunks, **hints)) == plain
        if method == Method.DEFLATE:
            assert zlib.decompress(stream, -15) == plain
            assert analyser.unused + b"".join(chunks) == after
        cases.append((plain, stream if method == Method.DEFLATE else stream + after))
    stored = io.BytesIO(corrections.getvalue() + b"more")
    replayer = Replayer(stored)
    for plain, stream in cases:
        assert b"".join(replayer.replay(method, cut(rng, plain))) == stream
    assert stored.read() == b"more"


def _endless_block(count):
    """One block of fixed codes: a literal, then matches of 258 bytes at distance 1."""
    bits = writers.Bits()
    bits.digits = "110" + "00110000" + "1100010100000" * count + "0000000"
    return bits.bytes()


def _many_flushes():
    compressor = zlib.compressobj(wbits=-15)
    pieces = (compressor.compress(b"%d" % it) + compressor.flush(2) for it in range(700))
    return b"".join(pieces) + compressor.flush()


LONG = {
    "lazy": lambda: by_zlib(plain_bytes(random.Random(1), 1 << 16) * 35),
    "fast": lambda: by_zlib(plain_bytes(random.Random(2), 1 << 16) * 35, 1),
    "stored": lambda: by_zlib(random.Random(3).randbytes(400_000), 0),
    "one block of many bytes": lambda: _endless_block(45_000),
    "one block of many tokens": lambda: b"\x63" + b"\x60" * 600_000 + b"\0\0",
    "many blocks": _many_flushes,
}


@pytest.mark.parametrize("name", LONG)
def test_deflate_of_several_segments(name):
    stream = LONG[name]()
    plains, corrections = analysed(Method.DEFLATE, [stream])
    assert plains == [zlib.decompress(stream, -15)]
    assert replayed(Method.DEFLATE, plains, corrections) == [stream]
    assert len(corrections) < 100 + len(stream) // 20


@pytest.mark.parametrize("name", ["lzw", "packbits"])
def test_a_strip_of_several_segments(name):
    (method, write), rng = WRITERS[name], random.Random(0)
    plain = plain_bytes(rng, 1 << 16) * 20 + bytes(1 << 21) + rng.randbytes(700_000)
    size = 4000 if method == Method.PACKBITS else len(plain)
    stream = b"".join(write(rng, plain[it : it + size]) for it in range(0, len(plain), size))
    plains, corrections = analysed(method, [stream], size=len(plain), row_bytes=size)
    assert plains == [plain]
    assert replayed(method, plains, corrections) == [stream]
    assert len(corrections) < len(stream) // 300


@pytest.mark.parametrize("name", ["odd lzw", "odd packbits"])
@pytest.mark.parametrize("size", [0, 1, 500, 999, 5000])
def test_a_strip_that_holds_more_or_less_than_its_size(name, size):
    (method, write), plain = WRITERS[name], b"a" * 1000
    stream = write(random.Random(1), plain)
    plains, corrections = analysed(method, [stream], size=size)
    assert plains == [plain[:size]]
    assert replayed(method, plains, corrections) == [stream]


def test_memory_does_not_grow_with_a_stream():
    compressor, megabyte, count = zlib.compressobj(1, wbits=-15), bytes(1 << 20), 100
    stream = b"".join(compressor.compress(megabyte) for _ in range(count)) + compressor.flush()
    replayed(Method.DEFLATE, *analysed(Method.DEFLATE, [by_zlib(b"compile first " * 9)]))
    corrections = io.BytesIO()
    tracemalloc.start()
    try:
        size = sum(map(len, Analyser(corrections).analyse(Method.DEFLATE, [stream])))
        corrections.seek(0)
        again = b"".join(Replayer(corrections).replay(Method.DEFLATE, [megabyte] * count))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert (size, again) == (count << 20, stream)
    assert peak < 80 << 20
