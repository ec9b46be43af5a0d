"""The tiles that the suite gives a codec, and the decoders that must read what it makes of them."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lic_formats.images.generated import sample_image
from lic_formats.plugin import Codec, Decoder

#: How a slice of `sample_stack` follows from the one before.
CHANGES = ("drift", "patch", "none", "all")


def native_layouts(codec: Codec) -> list[tuple[tuple[int, ...], np.dtype[Any]]]:
    """The trailing axes and the dtype of each kind of flat tile that a codec takes."""
    return [
        (() if channels == 1 else (channels,), np.dtype(f"uint{bits}"))
        for channels, bits in itertools.product(codec.channels, codec.bits)
    ]


def sample_stack(kind: str, shape: tuple[int, ...], dtype: DTypeLike, change: str) -> NDArray[Any]:
    """Draw (depth, height, width, channels), starting from a `sample_image`.

    >>> sample_stack("stripes", (2, 1, 3, 1), np.uint8, "drift")[:, 0, :, 0].tolist()
    [[0, 255, 0], [255, 0, 255]]
    """
    depth, height, width, channels = shape
    scene = sample_image(kind, (height, width + depth, channels), dtype)
    stack = np.empty(shape, dtype)
    for z, plane in enumerate(stack):
        left = z if change == "drift" else 0
        plane[...] = scene[:, left : left + width]
        if z and change in ("patch", "all"):
            part = plane if change == "all" else plane[z % height :, z % width :][:4, :5]
            part[...] = sample_image(kind, part.shape, dtype, seed=z)
    return stack


def deep_tiles(
    codec: Codec, kinds: tuple[str, ...], sizes: tuple[tuple[int, int, int], ...]
) -> Iterator[NDArray[Any]]:
    """Each kind and size in each layout, with the changes in turn. None if the codec is flat."""
    for number, (axes, dtype) in enumerate(native_layouts(codec) if codec.deep else ()):
        for turn, (kind, size) in enumerate(itertools.product(kinds, sizes), start=number):
            yield sample_stack(kind, (*size, *(axes or (1,))), dtype, CHANGES[turn % len(CHANGES)])


def readers(codec: Codec, settings: Mapping[str, Any], shape: tuple[int, ...]) -> list[Decoder]:
    """The decoder of every version that a file with such a tile may state.

    A file states the latest version that any of its tiles needs, so that is each from the least up.
    """
    if codec.least_version is None or len(shape) == 4:
        return [codec.decode]
    least = codec.least_version(**settings)
    decoders = {**codec.old_decoders, codec.version: codec.decode}
    assert least in decoders, f"least_version gives {least!r}, for which there is no decoder"
    return [decoder for version, decoder in sorted(decoders.items()) if version >= least]
