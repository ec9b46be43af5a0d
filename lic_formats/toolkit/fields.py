"""Whole numbers and byte strings in a header or payload, read with their bounds checked.

>>> reader = FieldReader(number(300) + sized(b"abc") + b"tail")
>>> reader.number(), reader.sized(), reader.rest()
(300, b'abc', b'tail')
"""

from lic_formats.errors import DamagedFileError, PayloadError

__all__ = ["FieldReader", "number", "sized"]

_LONGEST_NUMBER = 10  # bytes: enough for 64 bits


def number(value: int) -> bytes:
    """Write a number from 0 up, seven bits to a byte, lowest first (LEB128)."""
    value = int(value)
    if value < 128:
        return bytes((value,))
    written = bytearray()
    while value > 127:
        written.append(value & 127 | 128)
        value >>= 7
    written.append(value)
    return bytes(written)


def sized(data: bytes) -> bytes:
    """Write bytes behind their length."""
    return number(len(data)) + data


class FieldReader:
    """Reads fields in order, and raises `error` about `subject` when one is not there."""

    def __init__(
        self, data: bytes, subject: str = "payload", error: type[DamagedFileError] = PayloadError
    ) -> None:
        self._data = data
        self._position = 0
        self._subject = subject
        self._error = error

    @property
    def remaining(self) -> int:
        return len(self._data) - self._position

    def take(self, count: int) -> bytes:
        start = self._position
        if start + count > len(self._data):
            raise self._cut_short()
        self._position = start + count
        return self._data[start : start + count]

    def byte(self) -> int:
        if self._position >= len(self._data):
            raise self._cut_short()
        self._position += 1
        return self._data[self._position - 1]

    def number(self, maximum: int = 2**64 - 1, name: str = "a number") -> int:
        if self._position < len(self._data):
            value = self._data[self._position]
            if value < 128 and value <= maximum:  # As most numbers are.
                self._position += 1
                return value
        value = 0
        for place in range(_LONGEST_NUMBER):
            byte = self.byte()
            value |= (byte & 127) << 7 * place
            if byte < 128:
                break
        if byte > 127 or value > maximum:
            raise self._error(f"{name} in the {self._subject} is {value}, above {maximum}")
        return value

    def sized(self) -> bytes:
        return self.take(self.number())

    def rest(self) -> bytes:
        return self.take(len(self._data) - self._position)

    def _cut_short(self) -> DamagedFileError:
        return self._error(f"the {self._subject} ends in the middle of a field")
