"""Turns pictures into a file, as they come and in bounded memory.

To stream to a path, atomically, or to a binary stream::

    with Writer(installed, path) as writer:
        writer.add(pictures, options, threads=threads, last=True)

Leaving the block calls `close`, or `abort` after an exception. Without a destination the file is
made in memory, and `finish` returns it. `images.saving` has the same for a caller's keywords.

A path is written under another name. That of a mere copy is hidden (`files.is_partial`): `abort`
deletes it, and anyone may delete what a kill leaves. That of a recording is not
(`files.is_recording`): it may be the only copy, so `abort` keeps and names it, and none deletes it.
"""

import contextlib
import functools
import io
from collections.abc import Iterable, Mapping
from types import TracebackType
from typing import IO, Any, Self

from numpy.typing import NDArray

from lic_formats.container.layout.contents import EncodedTile
from lic_formats.container.payload import encode_payload, needs_version_2
from lic_formats.container.writing.muxer import Muxer
from lic_formats.container.writing.tile_shapes import WriteOptions
from lic_formats.container.writing.tiler import Picture, TileJob, Tiler
from lic_formats.errors import UsageError
from lic_formats.files import Output, PathLike
from lic_formats.registry import Installed
from lic_formats.threads import Workers

__all__ = ["Picture", "Writer"]

#: Whoever appends has no array in memory, so the tiles under way are bounded whatever the cores.
_APPENDED_BYTES_UNDER_WAY = 12 << 20
#: A killed writer loses the group that it was collecting.
_DEEPEST_RECORDING = 32


class Writer:
    """The life of a file that is being written. Use it from one thread at a time."""

    def __init__(
        self, installed: Installed, destination: PathLike | IO[bytes] | None = None
    ) -> None:
        self.installed = installed
        #: Whether the file can no longer be completed, since an `add` failed part of the way.
        self.failed = False
        self._frames = 0
        self._attached: set[str] = set()
        self._is_recording = self.is_closed = False
        self._output = Output(destination)
        self._muxer = Muxer(installed, self._output)
        self._workers: Workers[EncodedTile] = Workers(self._muxer.add)
        self._tiler = Tiler(self._submit)

    def __len__(self) -> int:
        """The number of frames so far."""
        return self._frames

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: TracebackType | None) -> None:
        if error is None:
            self.close()
        else:
            self.abort(error)

    @property
    def partial_path(self) -> str | None:
        """The name that the file has while it is written, and that a kept recording keeps."""
        return self._output.file.name if self._output.file else None

    def record(self) -> None:
        """Treat the file as a recording from now on, as its frames cannot be had again.

        It is streamed however small it is, each tile is written once it is coded, groups are
        shallow, and `abort` keeps the file. Calling this again does nothing.
        """
        self._check_open()
        if self._is_recording:
            return
        self._workers.wait()
        self._is_recording = self._workers.eager = True
        self._workers.most_bytes = _APPENDED_BYTES_UNDER_WAY
        self._tiler.limit_depth(_DEEPEST_RECORDING)
        self._output.survive_a_kill()
        self._muxer.streamed().may_lack_index = True
        self._muxer.start_streaming()

    def add(
        self,
        pictures: Iterable[Picture],
        format_options: Mapping[str, object],
        *,
        last: bool = False,
        **keywords: Any,
    ) -> None:
        """Take pictures as frames. `keywords` are those of `WriteOptions.checked`.

        Each picture is read before the next is taken, but may be coded during a later call, to
        share tiles with later frames. If no call follows, say `last`: a list's last picture is then
        not copied whole. An error before the first picture is taken leaves the writer as it was;
        a later one sets `failed`.
        """
        self._check_open()
        options = WriteOptions.checked(self.installed, format_options, **keywords)
        if self._frames:
            self._workers.most_bytes = _APPENDED_BYTES_UNDER_WAY
        final = len(pictures) if last and isinstance(pictures, list) else 0
        for count, picture in enumerate(pictures, 1):
            self.failed = True
            self._tiler.add_frame(picture, options, count == final)
            self._frames += 1
        self.failed = False

    def add_item(self, picture: Picture, options: WriteOptions) -> None:
        """Lengthen a recording's only frame by a picture with the shape and dtype of the others."""
        self._check_open()
        self.failed = True
        self._tiler.add_item(picture, options)
        self._frames, self.failed = 1, False

    def attach(self, name: str, chunks: Iterable[bytes]) -> None:
        """Add a named byte string, best after the last frame. `chunks` is used up in this call."""
        self._check_open()
        if name in self._attached:
            raise UsageError(f"the file has an attachment {name!r} already")
        self.failed = True
        self._workers.wait()
        self._muxer.attach(name, chunks)
        self._attached.add(name)
        self.failed = False

    def parts(self) -> list[bytes]:
        """The file so far, in pieces, if there is no destination. More frames may be added."""
        self._check_open()
        ending = list(self._ending())
        return [*self._output.parts, *ending]

    def finish(self) -> bytes:
        """The file in one piece. The writer lets go of each tile as it is copied, and is closed."""
        parts = self.parts()[::-1]
        self._release()
        joined = io.BytesIO()
        while parts:
            joined.write(parts.pop())
        return joined.getvalue()

    def close(self) -> None:
        """Complete the file and give it its name, or `abort` and raise. A stream is left open."""
        if self.is_closed:
            return
        try:
            self._check_open()
            self._complete()
            if self._output.file:
                self._output.file.commit()
        except BaseException as error:
            self.abort(error)
            raise
        self._release()

    def abort(self, error: BaseException | None = None) -> str | None:
        """Stop, and leave the path as it was. Returns the name of a recording that is kept.

        A recording first gets all the frames that it was given, as far as that is possible. Its
        name is added to `error`, the cause of the stop.
        """
        if self.is_closed:
            return self.partial_path
        try:
            if self._is_recording and self._frames + self._muxer.tile_count:
                with contextlib.suppress(Exception):
                    self._drain()
                    if not self.failed:
                        self._complete()
        finally:
            tile_count, file = self._release(), self._output.file
            if file and self._is_recording and tile_count:
                with contextlib.suppress(OSError):
                    file.close()
                if error is not None and file.name:
                    _name_recording(error, file.name)
            elif file:
                file.discard()
        return self.partial_path

    def _check_open(self) -> None:
        if self.is_closed:
            raise UsageError("the file is closed, so nothing can be added to it")
        if self.failed:
            raise UsageError("the file cannot be completed, since an earlier write to it failed")

    def _ending(self) -> Iterable[bytes]:
        if not self._frames:
            raise UsageError("the file would be empty: no image was given")
        self._drain()
        return self._muxer.ending()

    def _complete(self) -> None:
        ending = self._ending()
        self.failed = True  # Nothing may follow the index, nor a part of it.
        self._output.write(ending)

    def _drain(self) -> None:
        """Hand every slice so far to the muxer."""
        self._tiler.flush(last=True)
        self._workers.wait()

    def _release(self) -> int:
        """Close the pipeline. Returns how many tiles came through it."""
        self.is_closed = True
        self._workers.stop()
        self._muxer.release()
        tile_count, self._output.parts = self._muxer.tile_count, []
        # These refer back to the writer, which would else wait for the garbage collector.
        del self._tiler, self._workers, self._muxer
        return tile_count

    def _submit(self, job: TileJob, tile: NDArray[Any]) -> None:
        flat, known = job.options.flat_codec, self._muxer.flat_codec
        if known is None or flat.version > known.version:
            self._muxer.flat_codec = flat
        task = functools.partial(_encode, job, tile)
        self._workers.submit(task, tile.nbytes, job.options.threads, job.is_last)


def _encode(job: TileJob, tile: NDArray[Any]) -> EncodedTile:
    flat_codec, deep_codec, *_, verify = job.options
    codec = deep_codec if needs_version_2(len(tile), tile.dtype) else flat_codec
    return EncodedTile(job.group, job.tile, job.frames, *encode_payload(tile, codec, bool(verify)))


def _name_recording(error: BaseException, name: str) -> None:
    note = f"the recording so far is kept in {name}; read it with salvage=True"
    if isinstance(error, OSError) and error.errno and error.strerror:
        error.strerror += f" ({note})"
    else:
        error.add_note(note)
