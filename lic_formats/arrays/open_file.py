"""The file under a lazy array and its levels."""

import os
import weakref
from typing import IO

from lic_formats.container.reading.reader import Reader
from lic_formats.errors import FileError, UsageError
from lic_formats.files import Source, seekable
from lic_formats.images.series import Level, levels
from lic_formats.urls import StorageOptions, is_url, opened


class OpenFile:
    """It is closed once no array refers to it. A caller's stream stays open."""

    def __init__(
        self, source: Source, salvage: bool = False, storage_options: StorageOptions = None
    ) -> None:
        self._salvage, self._storage_options = salvage, storage_options and dict(storage_options)
        self._name: str | None = str(source) if is_url(source) else None
        self._levels: dict[int, list[Level]] = {}
        stream: IO[bytes]
        if isinstance(source, str | os.PathLike) and not (self._name or storage_options):
            self._name = os.path.realpath(source)
            stream = open(source, "rb", buffering=0)  # noqa: SIM115
            self._close_stream = weakref.finalize(self, stream.close)
        else:
            with opened(source, storage_options) as stream:
                self._close_stream = weakref.finalize(self, lambda: None)
        try:
            reader = Reader(seekable(stream), repair=salvage, is_remote=is_url(source))
            if not salvage:
                reader.check_length()
        except BaseException:
            self._close_stream()
            raise
        self._reader: Reader | None = reader

    @property
    def reader(self) -> Reader:
        if (reader := self._reader) is None:
            raise UsageError("the array is closed")
        return reader

    def levels(self, frame: int) -> list[Level]:
        """A frame's reduced levels."""
        if (found := self._levels.get(frame)) is None:
            found = self._levels[frame] = list(levels(self.reader, frame, repair=self._salvage))
        return found

    def level(self, frame: int, number: int) -> Level:
        """Level 0 is the frame itself."""
        if not number:
            return Level(self.reader, 0, (1, 1))
        if number > len(self.levels(frame)):
            raise FileError(f"the file has no level {number}")
        return self.levels(frame)[number - 1]

    def origin(self) -> tuple[str | bytes, StorageOptions]:
        """What opens it again, in any process."""
        return self._name or self.reader.file_bytes(), self._storage_options

    def close(self) -> None:
        self._reader, self._levels = None, {}
        self._close_stream()
