"""Mutated headers, indexes and metadata behind checksums that were made valid again."""

import io
import random
import warnings

import imageio.v3 as iio
import numpy as np
import pytest
from PIL import Image, ImageSequence

import lic_formats
from lic_formats.testing import sample_image
from lic_formats.testing.fuzzing import mutated
from tests.formats import FUZZ_CASES
from tests.support import put_together, taken_apart


def originals():
    photo = sample_image("photo", (20, 24, 3))
    palette = Image.fromarray(photo).quantize(5)
    exif = Image.Exif()
    exif[274] = 6
    values = {"list": [1, 2.5, None, True, (b"x", "é")], 7: {"deep": -(2**70)}}
    for image, options in [
        (photo, {"tile_size": 16}),
        (palette, {"transparency": b"\0\1", "exif": exif, "dpi": 72, "icc_profile": b"icc"}),
        ([palette, palette.convert("1"), palette.convert("LA")], {"duration": 5, "loop": 1}),
        (np.stack([photo[..., 0].astype(">i4") - 99] * 2), {"metadata": values}),
        (photo[:5, :5] / 3, {}),
    ]:
        data = lic_formats.encode(image, "ptec", **options)
        yield *taken_apart(data), data[6]


def through_pillow(data):
    with Image.open(io.BytesIO(data)) as image:
        for frame in ImageSequence.Iterator(image):
            frame.load()


READERS = (
    lic_formats.info,
    lic_formats.decode,
    lambda data: lic_formats.decode(data, frame=-1, region=(0, 0, 1, 1), salvage=True),
    lambda data: (iio.improps(data), iio.immeta(data), list(iio.imiter(data))),
    through_pillow,
)


def outcomes_of(data, readers):
    for read in readers:
        try:
            read(data)
            yield "image"
        except lic_formats.LicError as error:
            yield type(error).__name__
        except Exception as error:
            pytest.fail(f"{error!r} from {data.hex()}")


def test_a_mutated_header_gives_an_image_or_our_error(monkeypatch):
    monkeypatch.setenv("LIC_FORMATS_MAX_BYTES", str(2**24))
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 2**22)
    warnings.simplefilter("ignore")
    rng, files = random.Random(0), list(originals())
    outcomes = set()
    for _ in range(10 * FUZZ_CASES):
        name, header, tiles, version = rng.choice(files)
        start = rng.randrange(len(header))  # `mutated` prefers the first bytes.
        data = put_together(name, header[:start] + mutated(header[start:], rng), tiles, version)
        outcomes.update(outcomes_of(data, READERS))
    assert outcomes >= {"image", "DamagedFileError", "UnsupportedFileError"}
