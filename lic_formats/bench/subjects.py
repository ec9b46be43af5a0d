"""What is measured: an image, a stack or an animation, each taken whole."""

import math
from collections.abc import Iterable
from itertools import groupby
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from lic_formats.images.arrays import MOST_IMPLIED_CHANNELS

Array: TypeAlias = NDArray[Any]


class Animation(NamedTuple):
    """The frames as Pillow shows them, and the file that they came from."""

    frames: list[Image.Image]
    source: bytes

    def first_frame(self) -> Array:
        first = self.frames[0]
        return np.array(first.convert("RGBA" if first.has_transparency_data else "RGB"))


Subject: TypeAlias = Array | Animation


def channels(array: Array) -> int:
    """The length of the last axis, where `encode` would take it for channels."""
    return int(array.shape[-1]) if _has_channels(array) else 1


def is_stack(array: Array) -> bool:
    return array.ndim > 2 + _has_channels(array)


def as_slices(array: Array) -> Array:
    """A view with the images along the first axis. Bands on the last axis are images too.

    >>> [as_slices(np.zeros(it)).shape for it in [(2, 5, 8, 9), (8, 9, 3), (8, 9, 6), (9, 8, 8)]]
    [(10, 8, 9), (1, 8, 9, 3), (6, 8, 9), (9, 8, 8)]
    """
    if array.ndim == 3 and MOST_IMPLIED_CHANNELS < array.shape[2] < min(array.shape[:2]):
        return np.moveaxis(array, 2, 0)
    return array.reshape(-1, *array.shape[-2 - _has_channels(array) :])


def as_one_image(array: Array) -> Array:
    """The slices one below the other."""
    slices = as_slices(array)
    return slices.reshape(-1, *slices.shape[2:])


def pixels_and_bytes(subject: Subject) -> tuple[int, int]:
    """The pixels of all slices or frames, and their raw size. An animation's counts as RGBA."""
    if isinstance(subject, Animation):
        pixels = sum(math.prod(frame.size) for frame in subject.frames)
        return pixels, 4 * pixels
    return subject.size // channels(subject), subject.nbytes


def look_alike(found: Iterable[Image.Image], given: Iterable[Image.Image]) -> bool:
    """Whether two animations show the same. Peers merge equal frames, and drop hidden colours."""

    def shown(frame: Image.Image) -> tuple[tuple[int, int], bytes]:
        colours = np.array(frame.convert("RGBA"))
        colours[colours[..., 3] == 0] = 0
        return frame.size, colours.tobytes()

    ones, others = ((it for it, _ in groupby(map(shown, frames))) for frames in (found, given))
    return all(it == next(others, None) for it in ones) and next(others, None) is None


def _has_channels(array: Array) -> bool:
    return array.ndim > 2 and array.shape[-1] <= MOST_IMPLIED_CHANNELS
