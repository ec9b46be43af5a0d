"""Prints the table of docs/archive-streams.md. Each stream is replayed, and compared."""

import os
import random
from functools import partial
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import Image

from lic_formats.archiving.streams import Method
from tests.archiving.streams.writers import analysed, by_zlib, replayed

SETS, FILES_A_SET, MOST_BYTES = ("kodak", "screen", "gray"), 4, 400_000


def _library(name, **how):
    return lambda plain: bytes(getattr(imagecodecs, f"{name}_encode")(plain, **how))[2:-4]


WRITERS = {
    **{f"zlib, level {it}": partial(by_zlib, level=it) for it in (1, 6, 9)},
    **{f"zlib-ng, level {it}": _library("zlibng", level=it) for it in (1, 6, 9)},
    **{f"libdeflate, level {it}": _library("deflate", level=it) for it in (1, 6, 12)},
    "Zopfli": _library("zopfli", numiterations=3),
}


def filtered_rows(path):
    """The start of a picture's bytes, as PNG's Sub filter leaves them."""
    with Image.open(path) as image:
        samples = np.asarray(image if image.mode == "L" else image.convert("RGB"))
    return np.diff(samples, axis=1, prepend=np.uint8(0)).tobytes()[:MOST_BYTES]


def share(method, write, plains):
    """The corrections' bytes over the streams', with each stream analysed alone."""
    spent = whole = 0
    for plain in plains:
        stream = bytes(write(plain))
        again, corrections = analysed(method, [stream], size=len(plain))
        assert replayed(method, again, corrections) == [stream]
        spent, whole = spent + len(corrections), whole + len(stream)
    return f"{spent / whole:.2%}"


def main():
    corpus = Path(os.environ["LIC_CORPUS"])
    sets = [[*map(filtered_rows, sorted((corpus / it).iterdir())[:FILES_A_SET])] for it in SETS]
    sets.append([bytes(random.Random(0).choices(b"\0\xff", k=MOST_BYTES))])
    rows = [(name, Method.DEFLATE, write) for name, write in WRITERS.items()]
    rows.append(("LZW, imagecodecs", Method.LZW, imagecodecs.lzw_encode))
    rows.append(("PackBits, imagecodecs", Method.PACKBITS, imagecodecs.packbits_encode))
    print("| Writer |", *(f"`{it}` |" for it in SETS), "Noise of two values |")
    print("|---|" + "--:|" * len(sets))
    for name, method, write in rows:
        print(f"| {name} |", *(f"{share(method, write, it)} |" for it in sets), flush=True)


if __name__ == "__main__":
    main()
