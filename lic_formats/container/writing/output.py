"""Where a writer's bytes go, and how those of a recording get to the disk."""

import contextlib
import io
import os
import stat
from collections.abc import Iterable
from typing import IO, Any

from lic_formats import filesystem
from lic_formats.files import PartialFile, PathLike, recording_name, reported_as, write_all

_RESERVED_AHEAD = 1 << 20


class Output:
    """Bytes go to a path by way of `file`, to a stream, or else into `parts`."""

    def __init__(self, destination: PathLike | IO[bytes] | None) -> None:
        self.path: str | None = None
        self._stream: IO[bytes] | None = None
        if isinstance(destination, str) or hasattr(destination, "__fspath__"):
            self.path = os.fspath(destination)  # type: ignore[arg-type]
        else:
            self._stream = destination
        #: Made by the first write.
        self.file: PartialFile | None = None
        self.parts: list[bytes] = []
        self._is_recording = self._is_name_synced = False
        #: Where a recording starts, if in a regular file, and how many bytes there is room for.
        self._start: int | None = None
        self._reserved = 0

    @property
    def place(self) -> str | None:
        """The path, or that of the regular file which the stream is open on."""
        name = getattr(self._stream, "name", None)
        return name if isinstance(name, str) and os.path.isfile(name) else self.path

    def survive_a_kill(self, written: int) -> None:
        """Hold no byte back after these first ones. Give a file a name that nobody deletes."""
        self._is_recording = True
        if self.path is not None:
            self.file = self.file or PartialFile.beside(self.path, recording_name)
            self.file.keep_as_recording()
        elif self._stream is not None:
            self._flush_stream()
            if type(self._stream) in (io.BufferedWriter, io.BufferedRandom):
                # What a forked child finds in a buffer, it writes as it ends.
                self._buffered = self._stream
                self._stream = self._stream.raw  # type: ignore[attr-defined]
        stream = self.file.stream if self.file else self._stream
        if type(stream) is io.FileIO and stat.S_ISREG(os.fstat(stream.fileno()).st_mode):
            self._start = stream.tell() - written

    def write(self, parts: Iterable[bytes]) -> None:
        if self.path is not None:
            self.file = self.file or PartialFile.beside(self.path)
            self.file.write(parts)
        elif self._stream is None:
            self.parts += parts
        else:
            write_all(self._stream, parts)
            if self._is_recording:
                self._flush_stream()

    def reserve(self, length: int) -> None:
        """Make sure that a recording in a regular file can grow so long, or raise."""
        if self._start is None:
            return
        try:
            filesystem.check_size_limit(self._start + length)
            if length > self._reserved:
                try:
                    filesystem.reserve(self._descriptor(), self._start + length + _RESERVED_AHEAD)
                    self._reserved = length + _RESERVED_AHEAD
                except OSError:
                    filesystem.reserve(self._descriptor(), self._start + length)
                    self._reserved = length
        except OSError as error:
            error.filename = self.path
            raise

    def give_back_room(self) -> None:
        if self._start is not None:
            with contextlib.suppress(ValueError):  # The caller has closed its stream.
                filesystem.give_back_room(self._descriptor())

    def sync(self) -> None:
        """Force a recording to the disk, with its name, if it is a file."""
        try:
            descriptor = self._descriptor()
        except (AttributeError, OSError):
            return
        if stat.S_ISREG(os.fstat(descriptor).st_mode):
            name = self.file.name if self.file else getattr(self._stream, "name", None)
            with reported_as(self.path or str(name)):
                filesystem.sync(descriptor, drive_too=True)
            if isinstance(name, str) and not self._is_name_synced:
                filesystem.sync_folder(name, drive_too=True)
                self._is_name_synced = True

    def _descriptor(self) -> int:
        stream: Any = self.file.stream if self.file else self._stream
        return int(stream.fileno())

    def _flush_stream(self) -> None:
        if self._stream is not None and hasattr(self._stream, "flush"):
            self._stream.flush()
