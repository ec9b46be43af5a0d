"""Computes a file's reduced levels as its frames are saved. `series` says how they are stored."""

import contextlib
import functools
import math
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from typing import IO, Any, Self

import numpy as np
from numpy.typing import NDArray

from lic_formats.container.layout.frame import SERIES_SHAPE, Box, Frame
from lic_formats.container.writing.writer import Picture, Writer
from lic_formats.errors import UsageError
from lic_formats.images.series import attachment_name
from lic_formats.settings import positive

METHODS = ("mean", "nearest")

#: Unless a count is given, the last level is the first whose sides are no longer than this.
_SMALLEST_SIDE = 256
_STRIP_BYTES = 1 << 20
#: More than this of a level, be it samples or coded, waits in a temporary file.
_MOST_HELD_BYTES = 32 << 20
#: Their samples are indices, angles or signed, so a mean of them is not their mean colour.
_UNAVERAGED_MODES = ("P", "PA", "HSV", "LAB")


class Pyramid:
    """Give it each picture that `writer` gets. The end of its ``with`` block attaches it."""

    def __init__(self, writer: Writer, levels: object, method: object) -> None:
        if method not in (None, *METHODS):
            raise UsageError(f"downsample must be 'mean' or 'nearest', not {method!r}")
        self._count = None if levels is True else positive("levels", levels)
        self._writer, self._method = writer, method
        self._levels: list[tuple[Writer, IO[bytes]]] | None = None
        self._files = contextlib.ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        with self._files:
            for number, (writer, stream) in enumerate(() if error else self._levels or (), 1):
                writer.close()
                stream.seek(0)
                pieces = iter(functools.partial(stream.read, _STRIP_BYTES), b"")
                self._writer.attach(attachment_name(number), pieces)

    def add(self, picture: Picture, options: Mapping[str, Any], **keywords: Any) -> None:
        """As `Writer.add`."""
        frame = picture.frame
        if self._levels is None:
            side = max(frame.height, frame.width) - 1
            wanted = self._count or (side // _SMALLEST_SIDE).bit_length()
            self._levels = [self._start_level() for _ in range(min(wanted, side.bit_length()))]
        # A mean of two colours is not the transparent one.
        is_exact = frame.mode in _UNAVERAGED_MODES or "transparency" in frame.metadata
        is_mean = not (is_exact or frame.dtype.kind == "b" or self._method == "nearest")
        for writer, _ in self._levels:
            picture = _halved(picture, is_mean)
            writer.add([picture], options, **keywords)

    def _start_level(self) -> tuple[Writer, IO[bytes]]:
        stream = self._files.enter_context(tempfile.SpooledTemporaryFile(_MOST_HELD_BYTES))  # noqa: SIM115
        writer = Writer(self._writer.installed, stream)
        self._files.callback(writer.abort)
        return writer, stream


def _halved(picture: Picture, is_mean: bool) -> Picture:
    """Its sides are rounded up. The picture is read once, strip by strip."""
    frame, samples = picture
    kept = {key: it for key, it in frame.metadata.items() if key == SERIES_SHAPE}
    sides = {"height": -(-frame.height // 2), "width": -(-frame.width // 2)}
    half = replace(frame, **sides, metadata=kept, tags=b"")  # type: ignore[arg-type]
    pixels = _scratch(half)
    rows = max(_STRIP_BYTES // (2 * frame.width * frame.pixel_bytes), 1)
    for number in range(frame.slices):
        for top in range(0, half.height, rows):
            strip = samples(
                number, Box(0, 2 * top, frame.width, min(2 * (top + rows), frame.height))
            )
            has_alpha = frame.mode in ("LA", "RGBA")
            pixels[number, top : top + rows] = (
                _mean(strip, has_alpha) if is_mean else strip[::2, ::2]
            )
    return Picture(half, lambda number, box: pixels[number][box.within(half.box)])


def _scratch(frame: Frame) -> NDArray[Any]:
    shape = frame.slices, frame.height, frame.width, frame.channels or 1
    size = math.prod(shape) * frame.dtype.itemsize
    if size <= _MOST_HELD_BYTES:
        return np.empty(shape, frame.dtype)
    with tempfile.TemporaryFile() as file:
        # Writing to a mapping of a sparse file would crash on a full disk.
        for _ in range(0, size, _STRIP_BYTES):
            file.write(bytes(_STRIP_BYTES))
        file.flush()
        return np.memmap(file, frame.dtype, "r+", shape=shape)


def _mean(strip: NDArray[Any], has_alpha: bool) -> NDArray[Any]:
    """Of each 2x2 block, with halves rounded up. An odd last row or column counts twice.

    >>> _mean(np.array([[[255], [254], [7]]], np.uint8), False).ravel().tolist()
    [255, 7]
    """
    if strip.shape[0] % 2 or strip.shape[1] % 2:
        strip = np.pad(strip, [(0, strip.shape[0] % 2), (0, strip.shape[1] % 2), (0, 0)], "edge")
    if strip.dtype.kind in "fc":
        with np.errstate(all="ignore"):
            return _block_sums(strip / 4)
    if not has_alpha:  # In two parts, neither of which can overflow.
        return np.asarray(_block_sums(strip >> 2) + (_block_sums(strip & 3) + 2 >> 2))
    # The colour of a clear pixel must not show.
    wide = strip.astype(np.uint32)
    weights = _block_sums(wide[..., -1:])
    means: NDArray[Any] = (_block_sums(wide * wide[..., -1:]) + weights // 2) // weights.clip(1)
    means[..., -1:] = weights + 2 >> 2
    return means


def _block_sums(values: NDArray[Any]) -> NDArray[Any]:
    rows = values[::2] + values[1::2]
    return np.asarray(rows[:, ::2] + rows[:, 1::2])
