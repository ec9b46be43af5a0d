"""The options that a file was saved with, where they were not the defaults. No decoder reads them.

An option is known by a hash of its name, so a later plugin may add, drop or reorder its options.

>>> from lic_formats.plugin import Format, Option
>>> order = Option("order", "rows", "", choices=("rows", "columns"))
>>> format = Format("x", "", "", options=(order, Option("limit", 8, "")))
>>> chunk = write_options(format, {"order": "columns", "limit": 100})
>>> len(chunk), read_options(format, chunk)
(8, {'order': 'columns', 'limit': 100})
"""

import contextlib
import zlib
from collections.abc import Mapping

from lic_formats.errors import DamagedFileError
from lic_formats.plugin import Format, Option, OptionValue
from lic_formats.toolkit.fields import FieldReader, sized

_HAS_VALUE = 0x8000


def write_options(format: Format, settings: Mapping[str, object]) -> bytes:
    chunk = b""
    for option in format.options:
        if (value := settings.get(option.name, option.default)) == option.default:
            continue
        if _choices(option):
            chunk += _key(f"{option.name}={value}", 0)
        else:
            chunk += _key(option.name, _HAS_VALUE) + sized(_utf8(str(value)))
    return chunk


def read_options(format: Format, chunk: bytes) -> dict[str, OptionValue]:
    """Those that this version of the format takes. A key that fits two options counts for none."""
    meanings: dict[bytes, list[tuple[Option, OptionValue]]] = {}
    for option in format.options:
        meanings.setdefault(_key(option.name, _HAS_VALUE), []).append((option, option.default))
        for value in _choices(option):
            meanings.setdefault(_key(f"{option.name}={value}", 0), []).append((option, value))
    fields, found = FieldReader(chunk, "list of options", DamagedFileError), {}
    while fields.remaining:
        key = fields.take(2)
        text = fields.sized() if int.from_bytes(key, "little") & _HAS_VALUE else None
        with contextlib.suppress(KeyError, ValueError):
            ((option, value),) = meanings[key]
            if text is not None:
                value = type(value)(text.decode("utf-8", "surrogatepass"))
            found[option.name] = option.checked(value)
    return found


def _choices(option: Option) -> tuple[OptionValue, ...]:
    kind = type(option.default)
    return tuple(map(kind, option.choices)) or ((False, True) if kind is bool else ())


def _key(text: str, flag: int) -> bytes:
    return (zlib.crc32(_utf8(text)) % _HAS_VALUE | flag).to_bytes(2, "little")


def _utf8(text: str) -> bytes:
    return text.encode("utf-8", "surrogatepass")
