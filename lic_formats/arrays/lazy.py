"""A file as an array that is decoded where it is indexed."""

import copy
import math
import os
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lic_formats.arrays.indexing import select
from lic_formats.arrays.open_file import OpenFile
from lic_formats.container.reading.container_file import within_memory
from lic_formats.container.reading.forking import between_forks
from lic_formats.container.reading.reader import checked_output
from lic_formats.errors import FileError, UsageError
from lic_formats.files import Source
from lic_formats.images.axes import Axis, default_axes
from lic_formats.images.series import Series, first_series
from lic_formats.settings import check_decoded_size, decoded_limit, thread_count
from lic_formats.urls import StorageOptions

_BYTES_PER_SLICE_NUMBER = 48


def open_array(
    path: Source,
    *,
    frame: int | None = None,
    threads: int | None = None,
    max_bytes: int | None = None,
    salvage: bool = False,
    storage_options: StorageOptions = None,
) -> "LazyArray":
    """Open a path, URL, stream or bytes as an array that reads only the tiles that an index needs.

    Several frames of one shape and dtype are a first axis, or the axes of the ImageJ or OME series
    that they came from. `frame` picks one in place of all. The other keywords are as for `imread`,
    and apply to each read. A stream must stay open, and is not closed.

    >>> import lic_formats
    >>> data = lic_formats.encode(np.arange(120, dtype="u1").reshape(4, 5, 6), "ptec")
    >>> with open_array(data) as array:
    ...     array.shape, array[2, 1, ::2]
    ((4, 5, 6), array([66, 68, 70], dtype=uint8))
    """
    options = {"threads": threads, "max_bytes": max_bytes, "salvage": salvage}
    array = LazyArray(OpenFile(path, salvage, storage_options), frame, options)
    if array._is_first_of_many:
        warnings.warn(
            "the frames differ in shape or dtype, so only the first is opened; choose with frame=",
            stacklevel=2,
        )
    return array


def array_of(file: OpenFile, frame: int | None = None) -> "LazyArray":
    """Like `open_array`, for a tool that looks at the file's frames itself: it does not warn."""
    return LazyArray(file, frame, {"threads": None, "max_bytes": None, "salvage": False})


class LazyArray:
    """What `open_array` returns. It takes numpy's basic indexing, from any number of threads.

    `chunks` is the shape of a tile, and `metadata` is the first frame's. A pickle holds the path or
    the URL, or else the file's bytes.
    """

    def __init__(
        self, file: OpenFile, frame: int | None, options: dict[str, Any], level: int = 0
    ) -> None:
        self._file, self._frame, self._options, self._level = file, frame, options, level
        self._token = os.urandom(16).hex()
        self._axes: list[Axis] | None = None
        try:
            thread_count(options["threads"])
            decoded_limit(options["max_bytes"])
            self._number = file.reader.frame_number(0 if frame is None else frame)
            self._lay_out()
        except BaseException:
            if not level:
                file.close()
            raise

    def _lay_out(self) -> None:
        frames = self._file.reader.frames
        self._top = frames[self._number]
        series = first_series(frames) if self._frame is None else Series(1, (), True)
        self._is_first_of_many = series.frames < len(frames) and not series.is_stated
        self._stack = (() if self._is_first_of_many else series.shape) + self._top.stack
        reader, number, self._factors = self._file.level(self._number, self._level)
        number += self._number
        first = reader.frames[number]
        self._first_slice = reader.starts[number]
        self.shape = self._stack + first.shape[len(first.stack) :]
        self.dtype = first.dtype
        self.metadata = copy.deepcopy(self._top.metadata)

        # A group of equal slices is cut like a flat one, so a deep group tells more.
        end = self._first_slice + math.prod(self._stack)
        group = max(
            (it for it in reader.contents.groups if it.first < end and it.end > self._first_slice),
            key=lambda it: it.depth,
        )
        chunks, slices = [group.grid.tile_height, group.grid.tile_width], group.slices
        for length in reversed(self._stack):
            chunks.insert(0, max(min(length, slices), 1))
            slices //= length
        self.chunks = (*chunks, *self.shape[len(chunks) :])
        checksums = (it.entry.pixel_crc for row in reader.contents.tiles for it in row if it)
        self._identity = self.shape, self.dtype.str, hash(tuple(checksums))

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize

    @property
    def axes(self) -> tuple[str, ...]:
        """Their names, such as t, c, z, y and x. `s` is the samples of a pixel, as in RGB."""
        return tuple(it.name for it in described(self))

    @property
    def scale(self) -> tuple[float, ...]:
        """The spacing along each axis, in its unit; 1.0 where it is not known."""
        return tuple(it.scale or 1.0 for it in described(self))

    @property
    def units(self) -> tuple[str | None, ...]:
        """The unit of each axis by its name in OME-NGFF, such as "micrometer", or None."""
        return tuple(it.unit for it in described(self))

    @property
    def channel_names(self) -> tuple[str, ...]:
        """Empty if they are not known."""
        labelled = [it.labels for it in described(self) if it.labels]
        from lic_formats.images.descriptions import lone_channel

        return labelled[0] if labelled else lone_channel(self._file.reader.frames[0])

    @property
    def levels(self) -> list["LazyArray"]:
        """This array, and then each of its reduced levels. Closing one closes all."""
        numbers = range(self._level + 1, 1 + len(self._file.levels(self._number)))
        return [self, *(LazyArray(self._file, self._frame, self._options, it) for it in numbers)]

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<lic_formats array {self.shape} {self.dtype}, in chunks of {self.chunks}>"

    def __iter__(self) -> Iterator[Any]:
        return (self[it] for it in range(len(self)))

    def __getitem__(self, key: object) -> Any:
        return self.read(key)

    def read(self, key: object = ..., *, out: NDArray[Any] | None = None) -> Any:
        """``a[key]``. `out` is filled and returned: an array like that result, with any strides."""
        reader = self._file.level(self._number, self._level).reader
        ranges, finish = chosen = select(key, self.shape)
        lengths, axes = [len(it) for it in ranges], len(self._stack)
        target = out if out is None else checked_output(out, chosen.shape, self.dtype)[chosen.undo]
        if not all(lengths):
            try:
                return np.empty(lengths, self.dtype)[finish] if out is None else out
            except ValueError:  # numpy multiplies the other axes even so.
                check_decoded_size(self.nbytes, self._options["max_bytes"])
                raise
        with within_memory():
            slices = self._slice_numbers(ranges[:axes])
        if target is not None and not self._top.channels:
            target = target[..., np.newaxis]
        pixels = reader.gather(slices, *ranges[axes:], **self._options, keep_edges=True, out=target)
        return pixels.reshape(lengths)[finish] if out is None else out

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise UsageError("the array is in a file, so it cannot be had without a copy")
        return np.asarray(self[...], dtype)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Let go of the file and of the decoded tiles."""
        self._file.close()

    def __dask_tokenize__(self) -> str:
        """Dask would else pickle the array to name it, and so read all of a stream."""
        return self._token

    def __reduce__(self) -> tuple[Any, ...]:
        source, storage_options = self._file.origin()
        how = self._frame, self._options, self._identity, storage_options, self._level
        return _reopened, (source, *how)

    def _slice_numbers(self, ranges: list[range]) -> Sequence[int]:
        """The file's numbers of the chosen slices, as a range wherever they are evenly spaced."""
        numbers: Sequence[int] = range(self._first_slice, self._first_slice + 1)
        stride = 1
        for chosen, length in zip(ranges[::-1], self._stack[::-1], strict=True):
            starts = range(chosen.start * stride, chosen.stop * stride, chosen.step * stride)
            step = numbers.step if isinstance(numbers, range) else 0
            if len(numbers) == 1 or (
                step and len(starts) > 1 and starts.step == step * len(numbers)
            ):
                step = starts.step if len(numbers) == 1 else step
                numbers = range(starts[0] + numbers[0], starts[-1] + numbers[-1] + 1, step)
            elif step and len(starts) == 1:
                numbers = range(starts[0] + numbers[0], starts[0] + numbers[-1] + 1, step)
            else:
                size = _BYTES_PER_SLICE_NUMBER * len(starts) * len(numbers)
                if size > 1 << 20:
                    check_decoded_size(size, self._options["max_bytes"])
                numbers = [start + it for start in starts for it in numbers]
            stride *= length
        return numbers


def described(array: LazyArray) -> list[Axis]:
    """All that is known of an array's axes. A level's pixels are wider, and centred accordingly."""
    if array._axes is None:
        array._axes = between_forks(_find_axes, array)
    return list(array._axes)


def _find_axes(array: LazyArray) -> list[Axis]:
    from lic_formats.images.descriptions import axes_of

    first, top = array._file.reader.frames[0], array._top
    is_like_first = (first.stack, first.layout) == (top.stack, top.layout)
    shape = array._stack + top.shape[len(top.stack) :]
    axes = axes_of(first, shape) if is_like_first else default_axes(top, shape)
    for number, factor in enumerate(array._factors if array._level else (), len(array._stack)):
        step, start = axes[number].scale or 1.0, axes[number].translation or 0.0
        shift = step * (factor - 1) / 2
        axes[number] = axes[number]._replace(scale=step * factor, translation=start + shift)
    return axes


def _reopened(
    source: str | bytes,
    frame: int | None,
    options: dict[str, Any],
    identity: object,
    storage_options: StorageOptions = None,
    level: int = 0,
) -> LazyArray:
    array = LazyArray(OpenFile(source, options["salvage"], storage_options), frame, options, level)
    if array._identity != identity:
        array.close()
        raise FileError(f"{source!r} has changed since the array that was pickled was opened")
    return array
