"""Stacks and streamed files for the tests of container version 2."""

import contextlib
import io
import warnings
from unittest import mock

import numpy as np

import lic_formats
from lic_formats.container.reading import decoder
from lic_formats.container.reading.reader import Reader
from lic_formats.testing import sample_image


def stack(slices, height=24, width=32, dtype=np.uint8):
    """Slices that all differ. No sample is 0, which is what a lost one becomes."""
    photo = sample_image("photo", (height, width + slices))
    return np.stack([photo[:, it : it + width] | 1 for it in range(slices)]).astype(dtype)


def recorded(slices, format="ptec", **options):
    stream = io.BytesIO()
    with lic_formats.create_array(stream, format=format, **options) as out:
        for plane in slices:
            out.append(plane)
    return stream.getvalue()


def contents(data):
    return Reader(io.BytesIO(data)).contents


def salvaged(data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lic_formats.DamageWarning)
        return lic_formats.decode(data, salvage=True, **options)


@contextlib.contextmanager
def counting_tiles():
    """Gives a list that gets the shape of each tile that is decoded."""
    shapes, decoded = [], decoder.decode_payload

    def counted(payload, entry, shape, *others):
        shapes.append(shape)
        return decoded(payload, entry, shape, *others)

    with mock.patch.object(decoder, "decode_payload", counted):
        yield shapes
