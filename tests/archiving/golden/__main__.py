import tempfile
from pathlib import Path
from random import Random

import tifffile
from PIL import Image

from lic_formats.archiving.recipes import steps
from tests.archiving import writers
from tests.archiving.golden import ARCHIVES
from tests.archiving.trips import archived, photo

_KEPT = "RGB.bmp narrow.pgm a.pbm 2.npy 5.npy IM0001 rle.dcm members.nii.gz a.fits"


def write_sources(folder):
    writers.plain_sources(folder), writers.described_sources(folder)
    for path in folder.iterdir():
        if path.name not in _KEPT.split():
            path.unlink()
    writers.png_by_hand(folder / "interlaced.png", Random(1), 0, 4, 1)
    writers.png_by_hand(folder / "deep.png", Random(2), 0, 16, 0)
    colour, deep = photo(40, 50, 3), photo(40, 50, dtype="u2")
    frames = [Image.fromarray(colour), Image.fromarray(colour[::-1])]
    frames[0].save(folder / "moving.png", save_all=True, append_images=frames[1:])
    turned = [(274, 3, 1, 6, False)]
    for name, (samples, settings) in {
        "lzw": (deep, {"compression": "lzw", "predictor": 2, "tile": (32, 32), "byteorder": ">"}),
        "float": (colour[..., 0].astype("f4"), {"compression": "zlib", "predictor": 3}),
        "packbits": (colour, {"compression": "packbits", "extratags": turned}),
        "12 bits": (deep >> 4, {"bitspersample": 12}),
    }.items():
        tifffile.imwrite(folder / f"{name}.tif", samples, **settings)
    Image.fromarray(photo(200, 300, 3)).save(folder / "a.jpg")
    (folder / "sub" / "empty").mkdir(parents=True)
    (folder / "sub" / "12:30.txt").write_text("copied")


if not (kept := ARCHIVES / f"v{steps.VERSION}").exists():
    steps.PIECE_BYTES = 3000  # So that small spans take several steps.
    with tempfile.TemporaryDirectory() as temporary:
        write_sources(Path(temporary))
        for name, outcome in archived(temporary, kept).items():
            print(name, outcome.status, outcome.destination_bytes)
