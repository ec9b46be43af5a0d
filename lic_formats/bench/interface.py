"""The one interface behind which our formats and the peers are measured."""

import io
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from PIL import Image, ImageSequence

from lic_formats.bench.subjects import Animation, Array, Subject, as_slices, is_stack


def identical(decoded: Array, given: Array) -> bool:
    """Peers may drop an axis of length 1."""
    is_alike = (np.squeeze(decoded).shape, decoded.dtype) == (np.squeeze(given).shape, given.dtype)
    return is_alike and decoded.tobytes() == given.tobytes()


@dataclass(frozen=True)
class Contender:
    """`encode` and `decode` take a thread count second. Only those two are timed.

    `encode` returns a file, or anything else whose `len` is its size in bytes.
    """

    label: str
    encode: Callable[[Any, int], Any]
    decode: Callable[[Any, int], Any]
    is_peer: bool = False
    takes: Callable[[Any], bool] = lambda _: True
    prepare: Callable[[Any], Any] = lambda subject: subject
    is_exact: Callable[[Any, Any], bool] = identical
    #: Whether a stack is given whole, and not slice by slice.
    takes_stacks: bool = False
    #: False where the file is the user's own, so that there is no time to encode it.
    encodes: bool = True
    for_animations: "Contender | None" = None
    #: The same files, saved and opened as a program that uses Pillow does.
    in_pillow: "Contender | None" = None

    def suited_to(self, subject: Subject) -> "Contender | None":
        """This contender as it codes such a subject, or None if it cannot."""
        if isinstance(subject, Animation):
            chosen = self.for_animations
        else:
            chosen = self if self.takes_stacks or not is_stack(subject) else _slice_by_slice(self)
        return chosen if chosen and chosen.takes(subject) else None


@dataclass(frozen=True)
class Chunks:
    """A peer's bytes for an array. Its shape and dtype travel free, as they do in Zarr."""

    pieces: list[bytes]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __len__(self) -> int:
        return sum(map(len, self.pieces))


def through_pillow(label: str, format: str, **options: Any) -> Contender:
    def encode(image: Array, _: int) -> bytes:
        stream = io.BytesIO()
        Image.fromarray(image).save(stream, format, **options)
        return stream.getvalue()

    def decode(data: bytes, _: int) -> Array:
        return np.asarray(Image.open(io.BytesIO(data)))

    def as_read(image: Array) -> Array:
        """Pillow's true is the byte 255."""
        return np.asarray(Image.fromarray(image)) if image.dtype == np.bool_ else image

    return Contender(label, encode, decode, takes=is_for_pillow, prepare=as_read)


def is_for_pillow(image: Array) -> bool:
    """Whether Pillow saves such an array as PNG, and reads it back alike."""
    return image.dtype == np.uint8 or (image.dtype in (np.uint16, np.bool_) and image.ndim == 2)


def pillow_frames(data: bytes, _: int) -> list[Image.Image]:
    with Image.open(io.BytesIO(data)) as image:
        return ImageSequence.all_frames(image)


def _slice_by_slice(single: Contender) -> Contender:
    def prepare(stack: Array) -> Array:
        slices = as_slices(stack)
        # As one image, so that all slices are shifted or widened alike.
        prepared = single.prepare(slices.reshape(-1, *slices.shape[2:]))
        return np.ascontiguousarray(prepared).reshape(len(slices), -1, *prepared.shape[1:])

    return replace(
        single,
        encode=partial(_encode_slices, single),
        decode=lambda data, threads: np.stack([single.decode(it, threads) for it in data.pieces]),
        takes=lambda stack: single.takes(as_slices(stack)[0]),
        prepare=prepare,
    )


def _encode_slices(single: Contender, slices: Array, threads: int) -> Chunks:
    return Chunks([single.encode(it, threads) for it in slices], slices.shape, slices.dtype)
