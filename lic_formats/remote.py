"""A file behind a URL, read by ranges through fsspec.

A request costs more than many kilobytes do. So the few bytes of a length or a trailer are fetched
with what they are about to lead to: opening a file takes its size, its start and its end.
"""

import os
import re
import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from lic_formats.errors import FileError, UsageError
from lic_formats.extras import require
from lic_formats.ranges import RangeStream

_Result = TypeVar("_Result")

#: A read of fewer bytes than this is one of a field, and more will be read beside it.
_FIELD_BYTES = 64
_BLOCK_BYTES = 16 << 10
_KEPT_BLOCKS = 8
#: The last block is this share of a long file, so that it is likely to hold the index.
_TAIL_SHARE, _LONGEST_TAIL = 4096, 1 << 20
_LONGEST_INDEX = 64 << 20
#: The pause before each further attempt, in seconds.
_PAUSES = (0.1, 0.5)
_TRANSIENT_STATUSES = (408, 429)


class RemoteFile(RangeStream):
    """It may be read after a fork.

    A transfer that fails is never a DamagedFileError, which salvage would fill with zeros.
    """

    def __init__(self, url: str, storage_options: Mapping[str, Any] | None) -> None:
        self._url, self._options = url, dict(storage_options or {})
        # A password or a signature does not belong in a message.
        self._name = re.sub(r"(?<=://)[^/@]*@|\?.*", "", url)
        self._process = 0
        self._blocks: deque[tuple[int, bytes]] = deque(maxlen=_KEPT_BLOCKS)
        self._whole: bytes | None = None
        self._follows_trailer = False
        system, path = self._connection()
        system.invalidate_cache(path)
        found = self._attempt(lambda: system.info(path))
        if found.get("type") == "directory":
            raise IsADirectoryError(f"{self._name} is a folder")
        if found.get("size") is None:
            self._whole = self._attempt(lambda: system.cat_file(path))
        self.length = found["size"] if self._whole is None else len(self._whole)

    def read_at(self, offset: int, count: int) -> bytes:
        end = min(offset + count, self.length)
        if offset >= end:
            return b""
        if self._whole is not None:
            return self._whole[offset:end]
        is_field, follows_trailer = end - offset < _FIELD_BYTES, self._follows_trailer
        self._follows_trailer = is_field and end == self.length
        for start, block in tuple(self._blocks):
            if start <= offset and end <= start + len(block):
                return block[offset - start : end - start]
        if not is_field:
            return self._fetch(offset, end)
        tail = max(_BLOCK_BYTES, min(self.length // _TAIL_SHARE, _LONGEST_TAIL))
        start = max(0, min(offset, self.length - tail))
        # A trailer points at the index, which ends where the trailer starts.
        reach = _LONGEST_INDEX if follows_trailer or start + tail >= self.length else _BLOCK_BYTES
        block = self._fetch(start, min(start + reach, self.length))
        self._blocks.append((start, block))
        return block[offset - start : end - start]

    def _fetch(self, start: int, end: int) -> bytes:
        system, path = self._connection()

        def request() -> bytes:
            data: bytes = system.cat_file(path, start=start, end=end)
            if len(data) == self.length:  # The server may know no ranges, and send all each time.
                self._whole = data
                return data[start:end]
            if len(data) != end - start:
                raise ConnectionError(f"{len(data):,} bytes came in place of {end - start:,}")
            return data

        return self._attempt(request)

    def _attempt(self, request: Callable[[], _Result]) -> _Result:
        """Make a request, again if its failure may pass. Each file system has errors of its own."""
        pauses = list(_PAUSES)
        while True:
            try:
                return request()
            except Exception as error:
                # fsspec calls an HTTP file missing whatever kept it from learning the size.
                cause = error.__cause__ if isinstance(error, FileNotFoundError) else None
                is_http = cause is not None and type(cause).__module__.startswith("aiohttp")
                reason = cause if is_http and getattr(cause, "status", 0) != 404 else error
                if isinstance(reason, FileNotFoundError | PermissionError | MemoryError):
                    raise
                status = getattr(reason, "status", None)
                is_refusal = status in range(400, 500) and status not in _TRANSIENT_STATUSES
                if is_refusal or not pauses:
                    said = f"HTTP status {status}" if status else str(reason) or repr(reason)
                    raise FileError(f"{self._name} cannot be fetched: {said}") from error
            time.sleep(pauses.pop(0))

    def _connection(self) -> tuple[Any, str]:
        """A forked child cannot use its parent's."""
        if self._process != os.getpid():
            fsspec = require("fsspec", "remote", "reading a URL")
            try:
                self._system, self._path = fsspec.core.url_to_fs(self._url, **self._options)
            except (ImportError, ValueError, TypeError) as error:
                raise UsageError(f"{self._name} cannot be opened: {error}") from error
            self._process = os.getpid()
        return self._system, self._path
