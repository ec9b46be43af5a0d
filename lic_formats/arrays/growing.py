"""An array that is written as its slices come."""

import os
import threading
import warnings
import weakref
from collections.abc import Callable
from types import TracebackType
from typing import IO, TYPE_CHECKING, Any, Self

from lic_formats.container.layout.frame import MAX_STACK_AXES, Frame
from lic_formats.errors import UsageError
from lic_formats.files import PathLike
from lic_formats.threads import is_worker

if TYPE_CHECKING:
    from lic_formats.container.writing.writer import Writer


def create_array(
    path: PathLike | IO[bytes], *, format: str | None = None, **options: Any
) -> "GrowingArray":
    """Start a file whose first axis grows with each `append`, at a path or in a binary stream.

    `format` and `options` are as for `imwrite`. Each tile is written once it is coded. The path
    holds its old content until `close`, or the end of a ``with`` block. After an exception or a
    kill the recording stays beside it, and `salvage=True` reads it.

    >>> import io, numpy, lic_formats
    >>> stream = io.BytesIO()
    >>> with create_array(stream, format="ptec") as out:
    ...     for level in range(3):
    ...         out.append(numpy.full((4, 5), level, "u2"))
    >>> lic_formats.decode(stream.getvalue())[:, 0, 0]
    array([0, 1, 2], dtype=uint16)
    """
    return GrowingArray(path, format, options)


class GrowingArray:
    """What `create_array` returns."""

    def __init__(
        self, path: PathLike | IO[bytes], format: str | None, keywords: dict[str, Any]
    ) -> None:
        # A program that only reads does without these.
        from lic_formats.container.writing.tile_shapes import WriteOptions
        from lic_formats.container.writing.writer import Writer
        from lic_formats.images import overrides, saving

        for keyword in keywords.keys() & {"save_all", "append_images"}:
            raise UsageError(f"create_array takes no {keyword}; call append for each slice")
        self._writer = Writer(*saving.resolved(path, format, "create_array"))
        options, shared = saving.split_keywords(self._writer, keywords)
        self._options = WriteOptions.checked(self._writer.installed, options, **shared)
        self._overrides = overrides.Overrides(keywords)
        self._multichannel = keywords.get("multichannel")
        self._first: Frame | None = None
        self._count = 0
        self._lock = threading.RLock()
        self._or_abort(self._writer.record)
        weakref.finalize(self, _keep_unclosed, self._writer, self._lock, os.getpid())

    def __len__(self) -> int:
        return self._count

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: TracebackType | None) -> None:
        with self._lock:
            self._writer.__exit__(_, error, __)

    @property
    def partial_path(self) -> str | None:
        """Where the recording is until it is complete. None after that, and for a stream."""
        return self._writer.partial_path

    def append(self, image: object) -> None:
        """Add an array or a Pillow image like the first. The caller may reuse it at once.

        One that is refused leaves the file as it was. Any other error ends the recording.
        """
        from lic_formats.images.saving import picture_of

        with self._lock:
            picture = picture_of(image, self._multichannel)
            if self._first is None:
                if len(picture.frame.stack) >= MAX_STACK_AXES:
                    raise UsageError(f"the shape {picture.frame.shape} has too many axes to stack")
                picture = picture._replace(frame=self._overrides.applied(picture.frame, 0))
            else:
                _check_alike(picture.frame, self._first)
            self._or_abort(lambda: self._writer.add_item(picture, self._options))
            self._first = self._first or picture.frame
            self._count += 1

    def close(self) -> None:
        """Write the remaining slices and the index, and give the file its name."""
        with self._lock:
            self._writer.close()

    def _or_abort(self, action: Callable[[], None]) -> None:
        try:
            action()
        except BaseException as error:
            self._writer.abort(error)
            raise


def _keep_unclosed(writer: "Writer", lock: "threading.RLock", owner: int) -> None:
    """A recording that is dropped, or outlives its program, still gets all of its slices."""
    # A forked child must not write its parent's file, and a worker cannot wait for itself.
    if os.getpid() != owner or is_worker() or writer.is_closed:
        return
    with lock:
        kept = writer.abort()
    if kept:
        warnings.warn(f"the array was not closed; its recording is kept in {kept}", stacklevel=1)


def _check_alike(frame: Frame, first: Frame) -> None:
    if (frame.stack, frame.layout) != (first.stack, first.layout):
        raise UsageError(
            f"cannot append {frame.shape} {frame.dtype} to slices of {first.shape} {first.dtype}"
        )
    is_same_mode = frame.mode == first.mode or None in (frame.mode, first.mode)
    if not is_same_mode or frame.palette != first.palette:
        raise UsageError("cannot append an image whose mode or palette differs from the first's")
