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
import math
import os
import threading
import warnings
from collections.abc import Callable, Iterable, Mapping
from types import TracebackType
from typing import IO, TYPE_CHECKING, Any, Self

from lic_formats.container.layout.contents import EncodedTile
from lic_formats.container.writing import encoding
from lic_formats.container.writing.muxer import Muxer
from lic_formats.container.writing.output import Output
from lic_formats.container.writing.tile_shapes import WriteOptions
from lic_formats.container.writing.tiler import Picture, Tiler
from lic_formats.errors import UsageError
from lic_formats.files import PathLike
from lic_formats.registry import Installed
from lic_formats.threads import Workers

if TYPE_CHECKING:
    from lic_formats.container.writing.reservation import Reservation
    from lic_formats.container.writing.shield import Shield

__all__ = ["Picture", "Writer"]

#: Whoever appends has no array in memory, so the tiles under way are bounded whatever the cores.
_APPENDED_BYTES_UNDER_WAY = 12 << 20
#: A killed writer loses the group that it was collecting.
_DEEPEST_RECORDING = 32
#: The garbage collector may call while its thread holds a lock that the recording needs.
_FINALIZER_SECONDS = 10


class Writer:
    """The life of a file that is being written. Only the process that made it touches the file.

    Use it from one thread at a time, until it is a recording. From then on any thread, signal
    handler or finalizer may call it, since the private methods then run under a `Shield`.
    """

    def __init__(
        self, installed: Installed, destination: PathLike | IO[bytes] | None = None
    ) -> None:
        self.installed = installed
        #: Whether the file can no longer be completed, since an `add` failed part of the way.
        self.failed = self.is_closed = False
        #: How many slices there are so far.
        self.slices = 0
        self._frames = 0
        self._attached: tuple[str, ...] = ()
        self._process = os.getpid()
        self._output = Output(destination)
        self._muxer = Muxer(installed, self._output)
        # One small picture needs neither.
        self._pipeline: tuple[Tiler, Workers[EncodedTile]] | None = None
        self._shield: Shield | None = None
        self._reservation: Reservation | None = None
        self._is_complete = self._lacks_only_its_name = False
        #: How many of the first tiles are safe in another file.
        self._copied_tiles = 0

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

    def copy(self, tiles: Iterable[EncodedTile], options: WriteOptions, are_safe: bool) -> None:
        """Start with another file's tiles. If they `are_safe` there, they alone are not kept."""
        self.failed = True
        self._muxer.expect(options)
        self._muxer.streamed().may_lack_index = True
        for encoded in tiles:
            self._muxer.add(encoded)
            self._frames, self.slices = self._frames + len(encoded.frames), encoded.group.end
        self._copied_tiles, self.failed = self._muxer.tile_count * are_safe, False

    def record(self) -> None:
        """Treat the file as a recording from now on, as its frames cannot be had again.

        It is streamed however small it is, each tile is written once it is coded, groups are
        shallow, a picture is taken only if there is room for it, and `abort` keeps the file.
        Calling this again does nothing.
        """
        if self._process == os.getpid() and self._reservation is None:
            from lic_formats.container.writing.shield import Shield

            self._check_open()
            self._shield = self._shield or Shield(self._started()[1])
            self._shield.call(self._record)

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
        a later one sets `failed`, unless it is an interruption of a recording.
        """
        if not self._shield:
            self._check_open()
        options = WriteOptions.checked(self.installed, format_options, **keywords)
        if self._frames:
            self._call(self._bound_memory)
        final = len(pictures) if last and isinstance(pictures, list) else 0
        before = self._frames
        try:
            for count, picture in enumerate(pictures, 1):
                self._call(self._add_frame, picture, options, count == final)
        except BaseException as error:
            if self._frames > before and (isinstance(error, Exception) or not self._shield):
                self.failed = True
            raise

    def add_item(self, picture: Picture, options: WriteOptions, as_frame: bool = False) -> None:
        """Lengthen a recording's only frame by a picture like the others, or else add a frame.

        An error ends the recording. An interruption does not, and the picture is then in or not.
        """
        add = self._add_frame if as_frame else self._add_item
        self._call(self._or_abort, add, picture, options)

    def attach(self, name: str, chunks: Iterable[bytes]) -> None:
        """Add a named byte string, best after the last frame. `chunks` is used up in this call."""
        self._call(self._attach, name, chunks)

    def flush(self) -> None:
        """Force all that a recording was given to the disk. An error ends it."""
        self._call(self._or_abort, self._flush)

    def parts(self) -> list[bytes]:
        """The file so far, in pieces, if there is no destination. More frames may be added."""
        self._check_open()
        ending = list(self._ending())
        return [*self._output.parts, *ending]

    def finish(self) -> bytes:
        """The file in one piece. The writer lets go of each tile as it is copied, and is closed."""
        parts = self.parts()[::-1]
        self._release()
        if len(parts) == 2:  # There is no tile to let go of before the last.
            return parts[1] + parts[0]
        joined = io.BytesIO()
        while parts:
            joined.write(parts.pop())
        return joined.getvalue()

    def close(self) -> None:
        """Complete the file and give it its name, or `abort` and raise. A stream is left open.

        If a recording only failed to get its name, another call tries that again.
        """
        if not self.is_closed or self._lacks_only_its_name:
            self._call_to_end(self._close)

    def abort(self, error: BaseException | None = None) -> str | None:
        """Stop, and leave the path as it was. Returns the name of a recording that is kept.

        A recording first gets all the frames that it was given, as far as that is possible. Its
        name is added to `error`, the cause of the stop.
        """
        if self._shield and isinstance(error, KeyboardInterrupt):
            self._shield.hurry()
        if not self.is_closed or self._shield:
            self._call_to_end(functools.partial(self._abort, error))
        return self.partial_path

    def abandon(self) -> None:
        """For a finalizer: abort a recording that is still open, and warn of where it is kept."""
        try:
            self._abandon_if_open()
        except BaseException:  # A signal's handler has raised, and a finalizer is called only once.
            self._abandon_if_open()
            raise

    def _abandon_if_open(self) -> None:
        if self._shield and not self.is_closed:
            from lic_formats.container.writing.shield import is_ending_by_ctrl_c

            if is_ending_by_ctrl_c():
                self._shield.hurry()
            is_exiting = not threading.main_thread().is_alive()
            self._call_to_end(self._abandon, math.inf if is_exiting else _FINALIZER_SECONDS)

    def _call(self, method: Callable[..., None], *arguments: object) -> None:
        if self._process != os.getpid():
            raise UsageError("a file is written only by the process that began it, not by a fork")
        if self._shield:
            self._shield.call(functools.partial(method, *arguments))
        else:
            method(*arguments)

    def _call_to_end(self, function: Callable[[], None], patience: float = math.inf) -> None:
        if self._process != os.getpid():
            return
        if self._shield:
            self._shield.call_to_end(function, patience)
        else:
            function()

    def _started(self) -> tuple[Tiler, Workers[EncodedTile]]:
        if self._pipeline is None:
            workers: Workers[EncodedTile] = Workers(self._muxer.add)
            submit = functools.partial(encoding.submit, workers, self._muxer)
            self._pipeline = Tiler(submit, self.slices), workers
        return self._pipeline

    def _bound_memory(self) -> None:
        self._check_open()
        self._started()[1].most_bytes = _APPENDED_BYTES_UNDER_WAY

    def _record(self) -> None:
        from lic_formats.container.writing.reservation import Reservation
        from lic_formats.container.writing.shield import save_at_exit

        assert self._shield
        if self.is_closed:
            self._shield.end()
        self._bound_memory()
        if self._reservation:
            return
        tiler, workers = self._started()
        workers.substitutes = True
        workers.wait()
        workers.eager = True
        tiler.limit_depth(_DEEPEST_RECORDING)
        self._output.survive_a_kill(self._muxer.written)
        self._muxer.streamed().may_lack_index = True
        self._reservation = Reservation(self._output, self._muxer.streamed(), _DEEPEST_RECORDING)
        self._muxer.start_streaming()
        save_at_exit(self._shield, self._save)

    def _save(self) -> None:
        if not self.is_closed:
            self._or_abort(self._flush)

    def _add_frame(self, picture: Picture, options: WriteOptions, last: bool = False) -> None:
        self._check_open()
        if self._reservation:
            self._make_room(self._reservation, picture, options, is_new=True)
        self.failed, is_alone = True, last and not self._pipeline and not self.slices
        if not (is_alone and encoding.add_at_once(self._muxer, picture, options)):
            self._started()[0].add_frame(picture, options, last)
        self._frames, self.slices = self._frames + 1, self.slices + picture.frame.slices
        self.failed = False
        if self._reservation:
            self._started()[1].check()

    def _add_item(self, picture: Picture, options: WriteOptions) -> None:
        self._check_open()
        assert self._reservation
        self._make_room(self._reservation, picture, options, is_new=not self._frames)
        tiler, workers = self._started()
        self.failed = True
        tiler.add_item(picture, options)
        self._frames, self.slices, self.failed = 1, self.slices + picture.frame.slices, False
        workers.check()

    def _make_room(
        self, reservation: "Reservation", picture: Picture, options: WriteOptions, is_new: bool
    ) -> None:
        self._started()[1].check()
        try:
            reservation.make_room(picture.frame, options, self.slices, is_new)
        except OSError:
            self._drain(last=False)  # Once they are coded, the waiting slices may need less.
            reservation.make_room(picture.frame, options, self.slices, is_new)

    def _attach(self, name: str, chunks: Iterable[bytes]) -> None:
        self._check_open()
        if name in self._attached:
            raise UsageError(f"the file has an attachment {name!r} already")
        self.failed = True
        if self._pipeline:
            self._pipeline[1].wait()
        self._muxer.attach(name, chunks)
        self._attached, self.failed = (*self._attached, name), False

    def _flush(self) -> None:
        self._check_open()
        self._drain(last=False)
        self._output.sync()
        self._started()[1].check()

    def _or_abort(self, method: Callable[..., None], *arguments: object) -> None:
        try:
            method(*arguments)
        except BaseException as error:
            self._abort(error)
            raise

    def _close(self) -> None:
        file = self._output.file
        if file and self._lacks_only_its_name:
            file.commit()
            self._lacks_only_its_name = False
        elif not self.is_closed:
            self._or_abort(self._commit)
            self._release()

    def _commit(self) -> None:
        self._check_open()
        self._complete()
        if self._reservation:
            self._started()[1].check()
        if file := self._output.file:
            file.close()
            self._lacks_only_its_name = self._reservation is not None
            file.commit()
            self._lacks_only_its_name = False

    def _abort(self, error: BaseException | None = None) -> None:
        if self.is_closed:
            return
        try:
            if self._reservation and self._frames + self._muxer.tile_count:
                with contextlib.suppress(Exception):
                    self._drain(last=True)
                    if not self.failed:
                        self._complete()
        finally:
            self._release()
            file, has_news = self._output.file, self._muxer.tile_count > self._copied_tiles
            if file and self._reservation and has_news:
                with contextlib.suppress(OSError, ValueError):
                    self._output.give_back_room()
                    self._output.sync()
                with contextlib.suppress(OSError):
                    file.close()
                if error is not None and file.name:
                    _name_recording(error, file.name, self._is_complete)
            elif file:
                self._lacks_only_its_name = False
                file.discard()

    def _abandon(self) -> None:
        was_open = not self.is_closed
        self._abort()
        if was_open and (kept := self.partial_path):
            warnings.warn(
                f"the array was not closed; its recording is kept in {kept}", stacklevel=1
            )

    def _check_open(self) -> None:
        if self.is_closed:
            raise UsageError("the file is closed, so nothing can be added to it")
        if self.failed:
            raise UsageError("the file cannot be completed, since an earlier write to it failed")

    def _ending(self) -> Iterable[bytes]:
        if not self._frames:
            raise UsageError("the file would be empty: no image was given")
        self._drain(last=True)
        return self._muxer.ending()

    def _complete(self) -> None:
        ending = self._ending()
        self.failed = True  # Nothing may follow the index, nor a part of it.
        self._output.write(ending)
        self._output.give_back_room()
        self._is_complete = True

    def _drain(self, last: bool) -> None:
        """Hand every slice so far to the muxer."""
        if self._pipeline:
            self._pipeline[0].flush(last)
            self._pipeline[1].wait()

    def _release(self) -> None:
        self.is_closed = True
        if self._pipeline:
            self._pipeline[1].stop()
            self._pipeline = None
        self._muxer.release()
        self._output.parts = []
        if self._shield:
            from lic_formats.container.writing.shield import save_at_exit

            self._shield.end()
            save_at_exit(self._shield, None)


def _name_recording(error: BaseException, name: str, is_complete: bool) -> None:
    advice = "as a complete file" if is_complete else "to be read with salvage=True"
    note = f"the recording so far is kept in {name}, {advice}"
    if isinstance(error, OSError) and error.errno and error.strerror:
        error.strerror += f" ({note})"
    else:
        error.add_note(note)
