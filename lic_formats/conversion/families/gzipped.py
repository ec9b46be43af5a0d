"""What a gzip file holds, as a stream that seeks without a copy on the disk or in memory."""

import bisect
import io
import zlib
from typing import IO, Any, NamedTuple

from lic_formats.errors import FileError

SIGNATURE = b"\x1f\x8b\x08"

_GZIP_WINDOW = 31
_INPUT_BYTES, _OUTPUT_BYTES = 1 << 16, 1 << 20
#: Each holds zlib's window. Once there are so many, every other one is dropped.
_MOST_CHECKPOINTS = 256


class _Checkpoint(NamedTuple):
    """Inflating can go on from here. Between two members there is no `inflater`."""

    position: int
    offset: int
    inflater: Any


class Inflated(io.RawIOBase):
    """All members of a gzip file in a row. Whatever follows the last is `trailer_bytes` long."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self._position = stream, 0
        self._checkpoints, self._spacing = [_Checkpoint(0, 0, None)], 4 * _OUTPUT_BYTES
        # The block that was inflated last, and the state at its end.
        self._block, self._next = b"", self._checkpoints[0]
        self._length: int | None = None
        self.trailer_bytes = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        while whence == io.SEEK_END and self._length is None:
            self._advance()
        self._position = max(0, offset + (0, self._position, self._length or 0)[whence])
        return self._position

    def readinto(self, buffer: Any) -> int:
        """It fills the buffer, unless the data ends."""
        view, count = memoryview(buffer).cast("B"), 0
        while count < len(view) and self._reach(self._position):
            start = self._position - self._next.position + len(self._block)
            piece = memoryview(self._block)[start : start + len(view) - count]
            view[count : count + len(piece)] = piece
            count, self._position = count + len(piece), self._position + len(piece)
        return count

    def _reach(self, position: int) -> bool:
        """Make the block hold this byte, if there is one."""
        before = bisect.bisect_right(self._checkpoints, position, key=lambda it: it.position)
        nearest = self._checkpoints[before - 1]
        if position < self._next.position - len(self._block) or nearest[0] > self._next[0]:
            self._block, self._next = b"", _copied(nearest)
        while self._length is None or position < self._length:
            if position < self._next.position:
                return True
            self._advance()
        return False

    def _advance(self) -> None:
        position, offset, inflater = self._next
        self._stream.seek(offset)
        data = self._stream.read(_INPUT_BYTES)
        if inflater is None and not data.startswith(SIGNATURE):
            self._length, self.trailer_bytes = position, self._stream.seek(0, io.SEEK_END) - offset
            return
        inflater = inflater or zlib.decompressobj(_GZIP_WINDOW)
        try:
            self._block = inflater.decompress(data, _OUTPUT_BYTES)
        except zlib.error as error:
            raise FileError(f"its gzip stream is damaged ({error})") from None
        if not (data or self._block):
            raise FileError("its gzip stream is truncated")
        offset += len(data) - len(
            inflater.unused_data if inflater.eof else inflater.unconsumed_tail
        )
        position += len(self._block)
        self._next = _Checkpoint(position, offset, None if inflater.eof else inflater)
        if position >= self._checkpoints[-1].position + self._spacing:
            self._checkpoints.append(_copied(self._next))
        if len(self._checkpoints) > _MOST_CHECKPOINTS:
            self._checkpoints, self._spacing = self._checkpoints[::2], 2 * self._spacing


def _copied(checkpoint: _Checkpoint) -> _Checkpoint:
    return checkpoint._replace(inflater=checkpoint.inflater and checkpoint.inflater.copy())
