"""An array that is written as its slices come."""

import os
import weakref
from dataclasses import replace
from types import TracebackType
from typing import IO, Any, Self

from lic_formats.container.layout.frame import MAX_STACK_AXES, Frame
from lic_formats.container.layout.signature import SIGNATURE, is_ours
from lic_formats.errors import UsageError
from lic_formats.files import PathLike
from lic_formats.filesystem import is_in_append_mode


def create_array(
    path: PathLike | IO[bytes],
    *,
    format: str | None = None,
    append: bool | None = None,
    **options: Any,
) -> "GrowingArray":
    """Start a file whose first axis grows with each `append`, at a path or in a binary stream.

    `format` and `options` are as for `imwrite`. Each tile is written once it is coded. The path
    holds its old content until `close`, or the end of a ``with`` block. After an exception or a
    kill the recording stays beside it, and `salvage=True` reads it. With `append`, the array goes
    on from the stack at the path, or from the recording that its last writer left.

    >>> import io, numpy, lic_formats
    >>> stream = io.BytesIO()
    >>> with create_array(stream, format="ptec") as out:
    ...     for level in range(3):
    ...         out.append(numpy.full((4, 5), level, "u2"))
    >>> lic_formats.decode(stream.getvalue())[:, 0, 0]
    array([0, 1, 2], dtype=uint16)
    """
    return GrowingArray(path, format, options if append is None else {**options, "append": append})


class GrowingArray:
    """What `create_array` returns. Any thread or signal handler may call it, but no fork."""

    def __init__(
        self, path: PathLike | IO[bytes], format: str | None, keywords: dict[str, Any]
    ) -> None:
        # A program that only reads does without these.
        from lic_formats.arrays import resuming
        from lic_formats.container.writing.tile_shapes import WriteOptions
        from lic_formats.container.writing.writer import Writer
        from lic_formats.images import overrides, saving

        for keyword in keywords.keys() & {"save_all", "append_images"}:
            raise UsageError(f"create_array takes no {keyword}; call append for each slice")
        if format is None and keywords.get("append"):
            format = resuming.format_of(path)
        installed, destination = saving.resolved(path, format, "create_array")
        self._writer = writer = Writer(installed, destination)
        options, shared = saving.split_keywords(writer, keywords)
        is_own_option = any(it.name == "append" for it in installed.format.options)
        goes_on = not is_own_option and options.pop("append", False)
        self._options = WriteOptions.checked(installed, options, **shared)
        if saving.pyramid_for(writer, keywords):
            raise UsageError(
                "create_array makes no levels; save the finished stack again with levels=True"
            )
        self._overrides = overrides.Overrides(saving.core_keywords(writer, keywords))
        self._multichannel = self._overrides.multichannel
        #: Under the key 0, what each item is like. A dict sets that in one step, without a lock.
        self._like: dict[int, Frame] = {}
        self._adds_frames = False
        if not isinstance(destination, str):
            _check_stream(destination, goes_on)
        weakref.finalize(self, writer.abandon)
        try:
            if goes_on and (earlier := resuming.find(str(destination), installed)):
                self._options = WriteOptions.checked(installed, earlier.options | options, **shared)
                self._like[0], self._adds_frames = earlier.item, earlier.has_frames
                if self._multichannel is None:
                    self._multichannel = earlier.item.channels is not None
                resuming.go_on(earlier, writer, self._options, self._overrides)
            writer.record()
        except BaseException as error:
            writer.abort(error)
            raise

    def __len__(self) -> int:
        return self._writer.slices // self._like[0].slices if self._like else 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: TracebackType | None) -> None:
        self._writer.__exit__(_, error, __)

    @property
    def partial_path(self) -> str | None:
        """Where the recording is until it is complete. None after that, and for a stream."""
        return self._writer.partial_path

    def append(self, image: object) -> None:
        """Add an array or a Pillow image like the first. The caller may reuse it at once.

        One that is refused leaves the file as it was. After an interruption, such as Ctrl-C, `len`
        tells whether it was added. Any other error ends the recording.
        """
        from lic_formats.images.saving import picture_of

        picture = picture_of(image, self._multichannel)
        if not self._like:
            if len(picture.frame.stack) >= MAX_STACK_AXES:
                raise UsageError(f"the shape {picture.frame.shape} has too many axes to stack")
            self._like.setdefault(0, self._overrides.applied(picture.frame, 0))
        _check_alike(picture.frame, frame := self._like[0])
        if self._adds_frames:
            frame = self._overrides.applied(replace(picture.frame, mode=frame.mode), len(self))
        self._writer.add_item(picture._replace(frame=frame), self._options, self._adds_frames)

    def flush(self) -> None:
        """Return once all that was appended is on the disk, safe from a kill or a power cut."""
        self._writer.flush()

    def close(self) -> None:
        """Write the remaining slices and the index, and give the file its name."""
        self._writer.close()


def _check_stream(stream: IO[bytes], goes_on: bool) -> None:
    """Readers stop at a file's end, so a second one behind it would be invisible."""
    if goes_on:
        raise UsageError("append=True needs a path, not a stream")
    if not is_in_append_mode(stream):
        return
    try:
        name = getattr(stream, "name", None)
        if not (isinstance(name, str | bytes) and os.path.isfile(name)):
            name = f"/dev/fd/{stream.fileno()}"
        if not os.path.isfile(name):
            return
        with open(name, "rb") as file:
            start = file.read(len(SIGNATURE))
    except (OSError, AttributeError):
        return
    if is_ours(start):
        raise UsageError(
            "the stream is in append mode and its file has an image already, behind which no "
            "reader would find this one; pass the path and append=True"
        )


def _check_alike(frame: Frame, first: Frame) -> None:
    if (frame.stack, frame.layout) != (first.stack, first.layout):
        raise UsageError(
            f"cannot append {frame.shape} {frame.dtype} to slices of {first.shape} {first.dtype}"
        )
    is_same_mode = frame.mode == first.mode or None in (frame.mode, first.mode)
    if not is_same_mode or frame.palette != first.palette:
        raise UsageError("cannot append an image whose mode or palette differs from the first's")
