"""Turns pictures into a file, as they come and in bounded memory.

To stream to a path, atomically, or to a binary stream::

    with Writer(installed, path, progress=bar.advance) as writer:
        writer.add(pictures, options, threads=threads, last=True)
        writer.close(check=compare_with_source)  # needed only for `check`

Leaving the block calls `close`, or `abort` after an exception. Without a destination the file is
made in memory, and `finish` returns it. `images.saving` has the same for a caller's keywords.

A path is written under another name. That of a mere copy is hidden (`files.is_partial`): `abort`
deletes it, and anyone may delete what a kill leaves. That of a recording is not
(`files.is_recording`): it may be the only copy, so `abort` keeps and names it, and none deletes it.
"""

import contextlib
import functools
import io
import os
from collections.abc import Callable, Iterable, Mapping
from types import TracebackType
from typing import IO, Any, Self

from numpy.typing import NDArray

from lic_formats.container import coding
from lic_formats.container.layout.group import Coded
from lic_formats.container.writing.assembly import Assembly
from lic_formats.container.writing.cutting import Cut, Cutter, Picture
from lic_formats.container.writing.depths import Choices
from lic_formats.errors import UsageError
from lic_formats.files import PartialFile, PathLike, partial_name, recording_name, write_all
from lic_formats.registry import Installed
from lic_formats.samples.guard import GuardedCodec
from lic_formats.settings import positive, thread_count
from lic_formats.threads import Workers

__all__ = ["Picture", "Writer"]

#: Whoever appends has no array in memory, so the tiles under way are bounded whatever the cores.
_APPENDED_BYTES_UNDER_WAY = 12 << 20


class Writer:
    """A file that is being written. Use it from one thread at a time.

    `progress` is called with the bytes of samples that each finished tile stands for. They add up
    to those of the pictures. It runs on the calling thread, unless the file is a recording.
    """

    def __init__(
        self,
        installed: Installed,
        destination: PathLike | IO[bytes] | None = None,
        *,
        progress: Callable[[int], object] | None = None,
    ) -> None:
        self.format = installed.format
        #: Whether the file can no longer be completed, since an `add` failed part of the way.
        self.failed = False
        self._installed, self._progress = installed, progress
        self._path: str | None = None
        self._stream: IO[bytes] | None = None
        if isinstance(destination, str | os.PathLike):
            self._path = os.fspath(destination)
        else:
            self._stream = destination
        self._file: PartialFile | None = None
        self._parts: list[bytes] = []
        self._frames = self._tiles = 0
        self._is_recording = self.is_closed = False
        self._assembly = Assembly(installed, self._write, self._path)
        self._workers: Workers[Coded] = Workers(self._store)
        self._cutter = Cutter(self._code)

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
        return self._file.name if self._file else None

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
        self._cutter.record()
        self._workers.most_bytes = _APPENDED_BYTES_UNDER_WAY
        if self._file:
            self._file.rename(recording_name)
        self._assembly.start_streaming(recording=True)

    def choices(
        self,
        options: Mapping[str, object],
        *,
        threads: int | None = None,
        tile_size: int | None = None,
        tile_depth: int | None = None,
        verify: bool = False,
    ) -> Choices:
        """Check a format's options and the keywords that all formats take."""
        settings = self.format.settings(options)
        threads = thread_count(threads)
        flat = GuardedCodec.for_writing(self._installed, settings)
        return Choices(
            flat,
            GuardedCodec.for_writing(self._installed, settings, deep=True),
            None if tile_size is None else positive("tile_size", tile_size),
            None if tile_depth is None else positive("tile_depth", tile_depth),
            threads,
            verify,
        )

    def add(
        self,
        pictures: Iterable[Picture],
        options: Mapping[str, object],
        *,
        last: bool = False,
        **keywords: Any,
    ) -> None:
        """Take pictures as frames. `keywords` are those of `choices`.

        Each picture is read before the next is taken, but may be coded during a later call, to
        share tiles with later frames. If no call follows, say `last`: a list's last picture is then
        not copied whole. An error before the first picture is taken leaves the writer as it was;
        a later one sets `failed`.
        """
        self._check_open()
        choices = self.choices(options, **keywords)
        if self._frames:
            self._workers.most_bytes = _APPENDED_BYTES_UNDER_WAY
        final = len(pictures) if last and isinstance(pictures, list) else 0
        for count, picture in enumerate(pictures, 1):
            self.failed = True
            self._cutter.add_frame(picture, choices, count == final)
            self._frames += 1
        self.failed = False

    def add_item(self, picture: Picture, choices: Choices) -> None:
        """Lengthen a recording's only frame by a picture with the shape and dtype of the others."""
        self._check_open()
        self.failed = True
        self._cutter.add_item(picture, choices)
        self._frames, self.failed = 1, False

    def parts(self) -> list[bytes]:
        """The file so far, in pieces, if there is no destination. More frames may be added."""
        self._check_open()
        ending = list(self._ending())
        return [*self._parts, *ending]

    def finish(self) -> bytes:
        """The file in one piece. The writer lets go of each tile as it is copied, and is closed."""
        parts = self.parts()[::-1]
        self._release()
        joined = io.BytesIO()
        while parts:
            joined.write(parts.pop())
        return joined.getvalue()

    def close(self, check: Callable[[str], object] | None = None) -> None:
        """Complete the file and give it its name, or `abort` and raise. A stream is left open.

        `check` gets the path of the complete file before that is renamed, and may raise. It is not
        called for a stream, a pipe or a device.
        """
        if self.is_closed:
            return
        try:
            self._check_open()
            self._complete()
            if self._file:
                self._file.close()
                if check and self._file.name:
                    check(self._file.name)
                self._file.commit()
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
            if self._is_recording and self._frames + self._tiles:
                with contextlib.suppress(Exception):
                    self._cutter.flush(last=True)
                    self._workers.wait()
                    if not self.failed:
                        self._complete()
        finally:
            self._release()
            if self._file and self._is_recording and self._tiles:
                with contextlib.suppress(OSError):
                    self._file.close()
                if error is not None and self._file.name:
                    _name_recording(error, self._file.name)
            elif self._file:
                self._file.discard()
        return self.partial_path

    def _check_open(self) -> None:
        if self.is_closed:
            raise UsageError("the file is closed, so nothing can be added to it")
        if self.failed:
            raise UsageError("the file cannot be completed, since an earlier write to it failed")

    def _ending(self) -> Iterable[bytes]:
        if not self._frames:
            raise UsageError("the file would be empty: no image was given")
        self._cutter.flush(last=True)
        self._workers.wait()
        return self._assembly.ending()

    def _complete(self) -> None:
        ending = self._ending()
        self.failed = True  # Nothing may follow the index, nor a part of it.
        self._write(ending)

    def _release(self) -> None:
        self.is_closed = True
        self._workers.stop()
        self._assembly.release()
        # These refer back to the writer, which would else wait for the garbage collector.
        del self._cutter, self._workers, self._assembly
        self._parts = []

    def _code(self, cut: Cut, tile: NDArray[Any]) -> None:
        flat, known = cut.choices.flat_codec, self._assembly.flat_codec
        if known is None or flat.version > known.version:
            self._assembly.flat_codec = flat
        task = functools.partial(_coded, cut, tile)
        self._workers.submit(task, tile.nbytes, cut.choices.threads, cut.is_last)

    def _store(self, coded: Coded) -> None:
        self._assembly.add(coded)
        self._tiles += 1
        if self._progress:
            self._progress(coded.group.bytes_covered(coded.tile))

    def _write(self, parts: Iterable[bytes]) -> None:
        if self._path is not None:
            name_for = recording_name if self._is_recording else partial_name
            self._file = self._file or PartialFile.beside(self._path, name_for)
            self._file.write(parts)
        elif self._stream is None:
            self._parts += parts
        else:
            write_all(self._stream, parts)
            if self._is_recording and hasattr(self._stream, "flush"):
                self._stream.flush()


def _coded(cut: Cut, tile: NDArray[Any]) -> Coded:
    flat_codec, deep_codec, *_, verify = cut.choices
    codec = deep_codec if coding.needs_version_2(len(tile), tile.dtype) else flat_codec
    return Coded(cut.group, cut.tile, cut.frames, *coding.encoded(tile, codec, bool(verify)))


def _name_recording(error: BaseException, name: str) -> None:
    remark = f"the recording so far is kept in {name}; read it with salvage=True"
    if isinstance(error, OSError) and error.errno and error.strerror:
        error.strerror += f" ({remark})"
    else:
        error.add_note(remark)
