"""A chunk of an N-dimensional array as an image. Both Zarr codecs build on this."""

import math
from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

from lic_formats import api, registry
from lic_formats.images.arrays import MOST_IMPLIED_CHANNELS
from lic_formats.settings import DEFAULT_FORMAT


def checked_configuration(given: Mapping[str, Any]) -> dict[str, Any]:
    """Check `format` and its options, and return what was given as plain JSON values."""
    options = {key: value for key, value in given.items() if key != "format"}
    described = registry.by_name(given.get("format", DEFAULT_FORMAT)).format
    values = described.settings(options) | {"format": described.name}
    return {key: values[key] for key in given}


def image_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Lay a chunk's slices one below the other, so that a model learns once for all of them.

    >>> image_shape((8, 1, 32, 64)), image_shape((2, 32, 64, 3)), image_shape((9,)), image_shape(())
    ((256, 64), (64, 64, 3), (1, 9), (1, 1))
    """
    axes = [length for length in shape if length != 1] or [1]
    kept = 2 if len(axes) > 2 and axes[-1] <= MOST_IMPLIED_CHANNELS else 1
    return (math.prod(axes[:-kept]), *axes[-kept:])


def encode_chunk(chunk: NDArray[Any], configuration: Mapping[str, Any]) -> bytes:
    return api.encode(chunk.reshape(image_shape(chunk.shape)), **configuration)
