"""The bytes of a file that is being read, for any number of threads."""

import io
import os
import threading
from typing import IO, Any

from lic_formats.files import read_up_to

_LONGEST_READ = 1 << 30


class Source:
    """What follows a seekable stream's position. It pickles if the stream does."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self._start = stream.tell()
        stream.seek(0, os.SEEK_END)
        self.length = stream.tell() - self._start
        self._lock = threading.Lock()

    def read(self, offset: int, count: int) -> bytes:
        """As many of these bytes as the file has."""
        start, count = self._start + min(offset, self.length), min(count, self.length - offset)
        if type(self._stream) is io.FileIO and hasattr(os, "pread") and 0 < count < _LONGEST_READ:
            # A forked child shares the file's position, which no lock of ours can guard.
            data = os.pread(self._stream.fileno(), count, start)
            is_short = 0 < len(data) < count
            return data + self.read(offset + len(data), count - len(data)) if is_short else data
        with self._lock:
            self._stream.seek(start)
            return read_up_to(self._stream, count)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())
