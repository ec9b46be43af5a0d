"""A file as an array that is decoded where it is indexed."""

import copy
import math
import os
import warnings
import weakref
from collections.abc import Iterator, Sequence
from typing import IO, Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lic_formats.arrays.indexing import select
from lic_formats.container.reading.container_file import within_memory
from lic_formats.container.reading.reader import Reader
from lic_formats.errors import FileError, UsageError
from lic_formats.files import Source, opened, seekable
from lic_formats.settings import check_decoded_size, decoded_limit, thread_count

# The least that any supported numpy allows, less one for the axis of channels that a read adds.
_MOST_AXES = 31
_BYTES_PER_SLICE_NUMBER = 48


def open_array(
    path: Source,
    *,
    frame: int | None = None,
    threads: int | None = None,
    max_bytes: int | None = None,
    salvage: bool = False,
) -> "LazyArray":
    """Open a path, a stream or bytes as an array that reads only the tiles that an index needs.

    Several frames of one shape and dtype are a first axis, or the axes of the ImageJ or OME series
    that they came from. `frame` picks one in place of all. The other keywords are as for `imread`,
    and apply to each read. A stream must stay open, and is not closed.

    >>> import lic_formats
    >>> data = lic_formats.encode(np.arange(120, dtype="u1").reshape(4, 5, 6), "ptec")
    >>> with open_array(data) as array:
    ...     array.shape, array[2, 1, ::2]
    ((4, 5, 6), array([66, 68, 70], dtype=uint8))
    """
    array = LazyArray(path, frame, threads, max_bytes, salvage)
    if array._is_first_of_many:
        warnings.warn(
            "the frames differ in shape or dtype, so only the first is opened; choose with frame=",
            stacklevel=2,
        )
    return array


class LazyArray:
    """What `open_array` returns. It takes numpy's basic indexing, from any number of threads.

    `chunks` is the shape of a tile, and `metadata` is the first frame's. A pickle holds the path,
    or else the file's bytes.
    """

    def __init__(
        self,
        source: Source,
        frame: int | None,
        threads: int | None,
        max_bytes: int | None,
        salvage: bool,
    ) -> None:
        thread_count(threads)
        decoded_limit(max_bytes)
        self._options: dict[str, Any] = {
            "threads": threads,
            "max_bytes": max_bytes,
            "salvage": salvage,
        }
        self._path: str | None = None
        stream: IO[bytes]
        if isinstance(source, str | os.PathLike):
            self._path = os.path.realpath(source)
            stream = open(source, "rb", buffering=0)  # noqa: SIM115
            self._close_file = weakref.finalize(self, stream.close)
        else:
            with opened(source) as stream:
                self._close_file = weakref.finalize(self, lambda: None)
        try:
            reader = Reader(seekable(stream), repair=salvage)
            if not salvage:
                reader.check_length()
            self._lay_out(reader, frame)
        except BaseException:
            self._close_file()
            raise
        self._reader: Reader | None = reader
        self._frame, self._token = frame, os.urandom(16).hex()

    def _lay_out(self, reader: Reader, frame: int | None) -> None:
        number = reader.frame_number(0 if frame is None else frame)
        first, count = reader.frames[number], len(reader.frames)
        self._stack = first.stack
        self._is_first_of_many = False
        if frame is None:
            same = ((it.stack, it.layout) == (first.stack, first.layout) for it in reader.frames)
            alike = next((index for index, is_same in enumerate(same) if not is_same), count)
            series = first.series_shape
            # The smaller levels of a pyramid may follow a series.
            if series and math.prod(series) == alike and len(series + first.shape) <= _MOST_AXES:
                self._stack = series + first.stack
            elif alike < count:
                self._is_first_of_many = True
            elif count > 1:
                self._stack = (count, *first.stack)
        self._first_slice = reader.starts[number]
        self.shape = self._stack + first.shape[len(first.stack) :]
        self.dtype = first.dtype
        self.metadata = copy.deepcopy(first.metadata)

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

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<lic_formats array {self.shape} {self.dtype}, in chunks of {self.chunks}>"

    def __iter__(self) -> Iterator[Any]:
        return (self[it] for it in range(len(self)))

    def __getitem__(self, key: object) -> Any:
        reader = self._open_reader()
        ranges, finish = select(key, self.shape)
        lengths, axes = [len(it) for it in ranges], len(self._stack)
        if not all(lengths):
            try:
                return np.empty(lengths, self.dtype)[finish]
            except ValueError:  # numpy multiplies the other axes even so.
                check_decoded_size(self.nbytes, self._options["max_bytes"])
                raise
        with within_memory():
            slices = self._slice_numbers(ranges[:axes])
        rows, columns, *channels = ranges[axes:]
        pixels = reader.gather(slices, rows, columns, **self._options, keep_edges=True)
        for it in channels:
            pixels = np.ascontiguousarray(pixels[..., it.start : it.stop : it.step])
        return pixels.reshape(lengths)[finish]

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
        self._reader = None
        self._close_file()

    def __dask_tokenize__(self) -> str:
        """Dask would else pickle the array to name it, and so read all of a stream."""
        return self._token

    def __reduce__(self) -> tuple[Any, ...]:
        source = self._path or self._open_reader().file_bytes()
        return _reopened, (source, self._frame, self._options, self._identity)

    def _open_reader(self) -> Reader:
        if (reader := self._reader) is None:
            raise UsageError("the array is closed")
        return reader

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


def _reopened(
    source: str | bytes, frame: int | None, options: dict[str, Any], identity: object
) -> LazyArray:
    array = LazyArray(source, frame, **options)
    if array._identity != identity:
        array.close()
        raise FileError(f"{source!r} has changed since the array that was pickled was opened")
    return array
