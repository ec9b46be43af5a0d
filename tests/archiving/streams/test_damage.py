"""Bad streams and bad corrections are refused by name, and leave nothing behind."""

import io
import random

import pytest

from lic_formats.archiving.streams import Analyser, Method, Replayer, StreamError
from lic_formats.errors import DamagedFileError
from tests.archiving.streams.writers import analysed, by_zlib, odd_lzw, plain_bytes, replayed
from tests.strict import run_hardened

PLAIN = plain_bytes(random.Random(0), 3000)
STREAM = by_zlib(PLAIN)


@pytest.mark.parametrize(
    ("method", "stream", "message"),
    [
        (Method.DEFLATE, b"", "cut short"),
        (Method.DEFLATE, STREAM[:20], "cut short"),
        (Method.DEFLATE, STREAM[:-1], "cut short"),
        (Method.DEFLATE, b"\x07", "invalid header"),
        (Method.DEFLATE, b"\x01\x01\x00\xff\xffa", "invalid header"),
        (Method.DEFLATE, b"\x1b\x03\x00", "does not define"),
        (Method.DEFLATE, b"\x03\x02\x00", "before its start"),
        (Method.DEFLATE, by_zlib(bytes(3001)), "more bytes than it should"),
        (Method.LZW, b"\x80\x7f\xc0", "not in its table"),
        (Method.PACKBITS, b"\x80" * 600_000, "do nothing"),
    ],
    ids=lambda it: it if isinstance(it, str) else "",
)
def test_a_bad_stream_is_refused(method, stream, message):
    with pytest.raises(StreamError, match=message):
        analysed(method, [stream], size=3000)


def test_lzw_that_never_clears_its_table_is_refused():
    with pytest.raises(StreamError, match="does not clear"):
        analysed(Method.LZW, [bytes(900_000)])


def test_a_stream_that_fails_or_is_dropped_leaves_no_trace():
    long, corrections = by_zlib(PLAIN * 3000, memory=1), io.BytesIO()
    analyser, lzw = Analyser(corrections), odd_lzw(random.Random(0), PLAIN)
    list(analyser.analyse(Method.DEFLATE, [STREAM]))
    kept, mark = corrections.getvalue(), analyser.mark()
    with pytest.raises(StreamError):
        list(analyser.analyse(Method.DEFLATE, [long[:-9]]))
    dropped = analyser.analyse(Method.DEFLATE, [long])
    next(dropped)
    assert corrections.getvalue() != kept
    dropped.close()
    assert corrections.getvalue() == kept
    list(analyser.analyse(Method.LZW, [lzw]))
    list(analyser.analyse(Method.DEFLATE, [by_zlib(PLAIN, 1)]))
    analyser.rewind(mark)

    later = [(Method.LZW, lzw), (Method.DEFLATE, by_zlib(PLAIN, 2))]
    for method, stream in later:
        list(analyser.analyse(method, [stream]))
    replayer = Replayer(io.BytesIO(corrections.getvalue()))
    for method, stream in (Method.DEFLATE, STREAM), *later:
        assert b"".join(replayer.replay(method, [PLAIN])) == stream


@pytest.mark.parametrize(
    ("corrections", "message"),
    [
        (b"", "cut short"),
        (b"\x09", "cut short"),
        (b"\x01", "do not fit"),
        (b"\x03\x09", "above 3"),
        (b"\xff" * 9, "above"),
    ],
)
def test_bad_corrections_are_refused(corrections, message):
    with pytest.raises(DamagedFileError, match=message):
        replayed(Method.DEFLATE, [PLAIN], corrections)


@pytest.mark.xdist_group("hardened")
def test_with_bounds_checks_on_a_generic_processor(hardened_cache):
    printed = run_hardened("tests.archiving.streams.hardened", cache=hardened_cache)
    assert [line.partition(":")[0] for line in printed.splitlines()] == [it.name for it in Method]
