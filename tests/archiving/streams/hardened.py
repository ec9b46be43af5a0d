"""Golden corrections, damaged streams and damaged corrections, in a process of their own.

`test_damage` runs this with bounds checks, for a baseline processor.
"""

import io
import random
import zlib

import numba

from lic_formats.archiving.streams import Method, Replayer, StreamError
from lic_formats.errors import DamagedFileError
from lic_formats.toolkit.fields import number, sized
from tests.archiving.streams import frozen, writers
from tests.archiving.streams.writers import analysed, plain_bytes, replayed
from tests.formats import FUZZ_CASES

_WRITERS = {
    Method.DEFLATE: (writers.by_any_zlib, writers.odd_deflate),
    Method.LZW: (writers.odd_lzw,),
    Method.PACKBITS: (writers.odd_packbits,),
}
_CASES_A_STREAM = 10


def _damaged(rng, data):
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        place = rng.randint(0, rng.choice([len(data), min(len(data), 40)]))
        flipped = bytes(it ^ 1 << rng.randrange(8) for it in data[place : place + 1])
        data[place : place + rng.choice([1, 1, 1, 5, len(data)])] = rng.choice(
            [flipped, flipped, b"", b"\0" * 5, b"\xff" * 5, rng.randbytes(5)]
        )
    return bytes(data)


def _made_up(rng, method, size):
    """Sound records of two segments, with any settings and any coded bytes."""
    limits, records = Replayer(io.BytesIO())._scheme(method).limits, b""
    for is_last in False, True:
        settings = [rng.choice([0, it, it, rng.randint(0, it), min(it, 3)]) for it in limits]
        coded = bytes(rng.choices(rng.choice([range(256), b"\0\0\0\1", b"\xff\xfe"]), k=400))
        records += number(len(coded) << 3 | 2 | is_last) + b"".join(map(number, settings))
        records += (b"" if is_last else number(rng.randint(0, size))) + coded
    return records + sized(b"")


def _is_refused_stream(method, stream):
    """What an analysis takes must come back, and be what zlib reads."""
    try:
        plains, corrections = analysed(method, [stream])
    except StreamError:
        assert method != Method.DEFLATE or _inflated(stream) is None
        return True
    (again,) = replayed(method, plains, corrections)
    if method == Method.DEFLATE:
        assert stream.startswith(again)
        assert _inflated(again) in (None, *plains)
    else:
        assert again == stream
    return False


def _inflated(stream):
    try:
        return zlib.decompress(stream, -15)
    except zlib.error:
        return None


def _is_refused_replay(method, plain, corrections):
    try:
        replayed(method, [plain], corrections)
    except DamagedFileError:
        return True
    return False


def main():
    assert numba.config.BOUNDSCHECK
    for name in frozen.names():
        frozen.check(name)
    for method, choices in _WRITERS.items():
        rng, streams, replays = random.Random(int(method)), 0, 0
        for _ in range(FUZZ_CASES // _CASES_A_STREAM):
            plain = plain_bytes(rng, rng.choice([0, 1, 9, 300, 3000, 9000]))
            stream = rng.choice(choices)(rng, plain)
            _, corrections = analysed(method, [stream])
            for _ in range(_CASES_A_STREAM):
                streams += _is_refused_stream(method, _damaged(rng, stream))
                replays += _is_refused_replay(method, plain, _damaged(rng, corrections))
                replays += _is_refused_replay(method, _damaged(rng, plain), corrections)
                replays += _is_refused_replay(method, plain, _made_up(rng, method, len(plain)))
        print(f"{method.name}: {streams} streams and {replays} replays refused", flush=True)


if __name__ == "__main__":
    main()
