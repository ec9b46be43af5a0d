"""Corrections that every later release must replay. `python -m` of this module adds new ones.

`golden/PLAIN.xz` holds plain bytes. `golden/PLAIN.WRITER.corrections` holds the method's number,
the SHA-256 of the streams, how many plain bytes each stream has, and their corrections.
"""

import hashlib
import lzma
import random
from functools import partial
from pathlib import Path

from lic_formats.archiving.streams import Method
from lic_formats.toolkit.fields import FieldReader, number
from tests.archiving.streams import writers
from tests.archiving.streams.writers import analysed, by_zlib, replayed

FILES = Path(__file__).parent / "golden"


def names():
    return sorted(path.stem for path in FILES.glob("*.corrections"))


def load(name):
    """The method, each stream's plain bytes, the corrections and the streams' hash."""
    plain = lzma.decompress((FILES / f"{name.partition('.')[0]}.xz").read_bytes())
    fields = FieldReader((FILES / f"{name}.corrections").read_bytes())
    method, digest, size = Method(fields.byte()), fields.take(32), fields.number()
    return method, _strips(plain, size), fields.rest(), digest


def check(name):
    *replay, digest = load(name)
    assert hashlib.sha256(b"".join(replayed(*replay))).digest() == digest, name


def _strips(plain, size):
    return [plain[start : start + size] for start in range(0, len(plain), size)]


def _cases():
    """Between them: each hash and parsing, several segments, and steps that run out."""
    import imagecodecs

    def library(name, **how):
        return lambda plain: bytes(getattr(imagecodecs, f"{name}_encode")(plain, **how))[2:-4]

    rng = random.Random(0)
    mixed = writers.plain_bytes(rng, 40_000) + writers.filtered("text", 96)
    mixed += writers.filtered("photo", 80)
    dense = bytes(rng.choices(b"\0\1", [4, 1], k=60_000))
    long = b"".join(mixed[it * 700 :][:20_000] + bytes(it * 250) for it in range(70))
    deflates = {
        **{f"zlib-{it}": partial(by_zlib, level=it) for it in (0, 1, 4, 6, 9)},
        **{f"zlib-strategy-{it}": partial(by_zlib, memory=9, strategy=it) for it in (1, 2, 3, 4)},
        "zlib-small": partial(by_zlib, window=10, memory=2),
        **{f"zlib-ng-{it}": library("zlibng", level=it) for it in (1, 2, 6, 7, 9)},
        **{f"libdeflate-{it}": library("deflate", level=it) for it in (1, 3, 6, 9, 12)},
        "zopfli": library("zopfli", numiterations=3),
    }
    for name, write in deflates.items():
        yield "mixed", mixed, name, Method.DEFLATE, write, len(mixed)
    for name in "zlib-9", "zlib-ng-6", "libdeflate-9", "zopfli":
        yield "dense", dense, name, Method.DEFLATE, deflates[name], len(dense)
    for name in "zlib-1", "zlib-6":
        yield "long", long, name, Method.DEFLATE, deflates[name], len(long)
    yield "mixed", mixed, "zlib-strips", Method.DEFLATE, by_zlib, 3000
    for method in Method.LZW, Method.PACKBITS:
        name = method.name.lower()
        yield "long", long, name, method, getattr(imagecodecs, f"{name}_encode"), len(long)
    odd = {
        Method.DEFLATE: partial(writers.odd_deflate, rng),
        Method.LZW: lambda plain: writers.odd_lzw(rng, plain) + b"\0" * rng.randint(0, 1),
        Method.PACKBITS: lambda plain: writers.odd_packbits(rng, plain) + b"\0" * rng.randint(0, 1),
    }
    for method, write in odd.items():
        yield "short", mixed[::9][:8000], f"odd-{method.name.lower()}", method, write, 1000


def main():
    FILES.mkdir(exist_ok=True)
    for plain_name, plain, name, method, write, size in _cases():
        if not (source := FILES / f"{plain_name}.xz").exists():
            source.write_bytes(lzma.compress(plain))
        if not (path := FILES / f"{plain_name}.{name}.corrections").exists():
            strips = _strips(lzma.decompress(source.read_bytes()), size)
            streams = [bytes(write(it)) for it in strips]
            plains, corrections = analysed(method, streams, size=size, row_bytes=100)
            assert plains == strips
            digest = hashlib.sha256(b"".join(streams)).digest()
            path.write_bytes(bytes([method]) + digest + number(size) + corrections)


if __name__ == "__main__":
    main()
