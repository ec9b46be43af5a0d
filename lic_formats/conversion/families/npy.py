"""NumPy's `.npy`, a slice at a time in both directions."""

import math
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from lic_formats.conversion.families.interface import Family, Pages, ReadState, Target
from lic_formats.conversion.pages import LazyStack, Page, slices
from lic_formats.images.arrays import array_picture

NAME = "NPY"

#: A larger slice is mapped. A map of the whole file would come to count as the process's memory.
_LARGEST_READ = 1 << 26
_ROWS_AT_A_TIME = 256


def read(stream: IO[bytes], state: ReadState) -> Iterator[Page]:
    mapped = np.load(stream.name, mmap_mode="r")
    if state.file_bytes > mapped.offset + mapped.nbytes:
        state.diagnostics.lose("only the first array of the file is read")
    frame = array_picture(mapped, state.multichannel).frame
    pixels = mapped if frame.channels else mapped[..., np.newaxis]
    state.expect(1, mapped.nbytes)
    if not frame.stack or not mapped.flags.c_contiguous:
        yield Page(frame, pixels)
        return
    shape, size = pixels.shape[-3:], mapped.nbytes // frame.slices

    def read_slice(number: int) -> NDArray[Any]:
        offset = mapped.offset + number * size
        if size > _LARGEST_READ:
            return np.memmap(stream.name, frame.dtype, "r", offset, shape)
        stream.seek(offset)
        return np.frombuffer(stream.read(size), frame.dtype).reshape(shape)

    yield Page(frame, LazyStack(pixels.shape, read_slice))


def write(pages: Pages, target: Target) -> None:
    frames = [page.frame for page in pages]
    first = frames[0]
    if len({(it.shape, it.dtype.name) for it in frames}) > 1:
        raise ValueError("its frames differ in size or kind")
    if any(it.palette for it in frames):
        raise ValueError("an array has no palette")
    series = first.series_shape
    if not series or math.prod(series) != len(frames):
        series = (len(frames),) * (len(frames) > 1)
    shape = series + first.shape
    header = {"descr": first.dtype.str, "fortran_order": False, "shape": shape}
    npy_format.write_array_header_1_0(target.stream, header)
    for _, pixels in slices(pages):
        for top in range(0, first.height, _ROWS_AT_A_TIME):
            rows = pixels[top : top + _ROWS_AT_A_TIME]
            rows = rows.view(np.uint8) != 0 if rows.dtype.kind == "b" else rows
            target.stream.write(rows.astype(first.dtype, copy=False).tobytes())


FAMILY = Family(read, [write], signatures=(npy_format.MAGIC_PREFIX,), is_array=True)
