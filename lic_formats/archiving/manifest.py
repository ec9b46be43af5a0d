"""The manifest: a list for `sha256sum -c`, whose comments say all else about each entry.

A run adds each entry to a *journal* of the same lines as soon as its file is in place, and ends by
merging the journals into the manifest. docs/archive-format.md specifies both.
"""

import contextlib
import json
import os
import re
import time
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import IO, Any, NamedTuple

from lic_formats.archiving import names
from lic_formats.archiving.names import MANIFEST, as_bytes, as_text
from lic_formats.conversion import locks
from lic_formats.errors import UnsupportedFileError
from lic_formats.files import reported_as, write_all

FILE, FOLDER, LINK = "file", "folder", "link"
#: What each form of a stored file adds to its name.
SUFFIXES = LIC, JXL, COPY = ".lic", ".jxl", ""

_FIRST_LINE, _VERSION = b"# lic-formats manifest ", b"1"
_LAST_LINE = b"# entries: %d"
_ENTRY = re.compile(rb"# ([0-9a-f]{8}) (\{.*)")
_JOURNAL = re.compile(re.escape(names.OWN_PREFIX) + r"[0-9a-f]{24}\.journal")
_LONGEST_LINE = 1 << 20


class Entry(NamedTuple):
    """A file, folder or link of the source. It is stored at `stem` plus `suffix`, unless a link."""

    type: str
    path: bytes
    stem: bytes
    suffix: str = COPY
    #: None where they are not known.
    mode: int | None = None
    mtime: int | None = None
    size: int = 0
    sha256: bytes | None = None
    kind: str | None = None
    target: bytes = b""
    #: The source's ctime, and the size and mtime of the stored file: a rerun compares these.
    stamp: tuple[int, ...] = ()
    #: The package for lack of which it was copied.
    needs: str | None = None
    #: False for what was found in the archive, and not in its manifest.
    is_listed: bool = True

    @property
    def stored(self) -> bytes:
        return self.stem + self.suffix.encode()


_PLAIN_FIELDS = {"suffix": str, "mode": int, "mtime": int, "size": int, "kind": str, "needs": str}


def _lines(entry: Entry) -> bytes:
    fields: dict[str, Any] = {entry.type: as_text(entry.path)}
    if entry.stem != entry.path and entry.type != LINK:
        fields["stem"] = as_text(entry.stem)
    if entry.target:
        fields["target"] = as_text(entry.target)
    for name in [*_PLAIN_FIELDS, "stamp"]:
        if (value := getattr(entry, name)) != Entry._field_defaults[name]:
            fields[name] = value
    lines = json.dumps(fields, separators=(",", ":")).encode() + b"\n"
    if entry.sha256:
        lines += _checksum_line(entry.sha256, entry.path) + b"\n"
    return b"# %08x %b" % (zlib.crc32(lines), lines)


def _checksum_line(sha256: bytes, path: bytes) -> bytes:
    """As GNU's sha256sum writes it. To that, a name `-` is standard input."""
    escaped = path.replace(b"\\", b"\\\\").replace(b"\n", b"\\n").replace(b"\r", b"\\r")
    name = b"./-" if path == b"-" else escaped
    return b"\\" * (escaped != path) + sha256.hex().encode() + b"  " + name


def _entry(fields: Any, checksum_line: bytes) -> Entry:
    """It raises ValueError, TypeError or the like for anything that we would not have written."""
    kind, *_ = fields
    path, plain = as_bytes(fields[kind]), {it: fields[it] for it in _PLAIN_FIELDS if it in fields}
    stem, target = as_bytes(fields.get("stem", fields[kind])), as_bytes(fields.get("target", ""))
    sha256 = bytes.fromhex(checksum_line.lstrip(b"\\")[:64].decode()) if kind == FILE else None
    stamp = tuple(map(int, fields.get("stamp", ())))
    entry = Entry(kind, path, stem, **plain, sha256=sha256, target=target, stamp=stamp)
    is_root = (kind, path, stem) == (FOLDER, b"", b"")
    is_sound = (
        kind in (FILE, FOLDER, LINK)
        and all(type(value) is _PLAIN_FIELDS[name] for name, value in plain.items())
        and (is_root or (_stays_inside(path) and _stays_inside(stem)))
        and (kind == LINK or not re.search(rb"[:\\]", stem))
        and entry.suffix in (SUFFIXES if kind == FILE else [COPY])
        and (sha256 is None or (len(sha256), checksum_line) == (32, _checksum_line(sha256, path)))
        and (kind == LINK) == bool(target)
        and b"\0" not in target
        and 0 <= (entry.mode or 0) <= 0o7777
        and entry.size >= 0
    )
    if not is_sound:
        raise ValueError("no such entry")
    return entry


def _stays_inside(path: bytes) -> bool:
    return b"\0" not in path and not {b"", b".", b".."} & set(path.split(b"/"))


def journals_in(folder: str) -> list[str]:
    """The oldest first."""
    with contextlib.suppress(OSError), os.scandir(folder) as entries:
        return sorted(it.path for it in entries if _JOURNAL.fullmatch(it.name))
    return []


def is_archive(folder: str) -> bool:
    return os.path.lexists(os.path.join(folder, MANIFEST)) or bool(journals_in(folder))


def entries_in(folder: str, on_damage: Callable[[str, str], None]) -> Iterator[Entry]:
    """A later entry replaces an earlier one of its path. `on_damage` gets a file and its fault."""
    with contextlib.ExitStack() as stack:
        journals = []
        for path in journals_in(folder):  # First, as a run that ends meanwhile deletes its own.
            with contextlib.suppress(FileNotFoundError):
                journals.append(stack.enter_context(open(path, "rb")))
        if os.path.isfile(path := os.path.join(folder, MANIFEST)):
            with open(path, "rb") as stream:
                yield from _read(stream, lambda fault: on_damage(path, fault))
        elif os.path.lexists(path):
            on_damage(path, "it is not a regular file")
        for journal in journals:
            yield from _read(journal, lambda _: None)  # A kill may have cut its last line.


def _read(stream: IO[bytes], on_damage: Callable[[str], None]) -> Iterator[Entry]:
    whole_lines = iter(lambda: stream.readline(_LONGEST_LINE), b"")
    lines = enumerate((it.rstrip(b"\r\n") for it in whole_lines), 1)
    count, first_damaged, is_ended = 0, 0, False
    for number, line in lines:
        if number == 1 and (version := line.partition(_FIRST_LINE)[2]).isdigit():
            if version != _VERSION:
                raise UnsupportedFileError(f"{stream.name} needs a newer lic-formats")
        elif line == _LAST_LINE % count:
            is_ended = True
        elif entry := _parsed(line, (it for _, it in lines)):
            count, is_ended = count + 1, False
            yield entry
        elif line:
            first_damaged = first_damaged or number
    if first_damaged:
        on_damage(f"it is damaged, first in line {first_damaged:,}")
    elif not is_ended:
        on_damage("it is damaged: its end is missing")


def _parsed(line: bytes, following: Iterator[bytes]) -> Entry | None:
    if not (found := _ENTRY.fullmatch(line)):
        return None
    lines = [found[2], next(following, b"")] if found[2].startswith(b'{"file"') else [found[2]]
    if zlib.crc32(b"\n".join([*lines, b""])) != int(found[1], 16):
        return None
    try:
        return _entry(json.loads(found[2]), lines[-1])
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError):
        return None


def contents(entries: Iterable[Entry]) -> Iterator[bytes]:
    yield _FIRST_LINE + _VERSION + b"\n"
    count = 0
    for entry in entries:
        count += 1
        yield _lines(entry)
    yield _LAST_LINE % count + b"\n"


class Journal(contextlib.ExitStack):
    """That of this run. Its file is made with its first entry."""

    def __init__(self, folder: str) -> None:
        super().__init__()
        name = f"{names.OWN_PREFIX}{time.time_ns():016x}{os.urandom(4).hex()}.journal"
        self.path = os.path.join(folder, name)
        self._stream: IO[bytes] | None = None

    def add(self, entry: Entry) -> None:
        with reported_as(self.path):
            if self._stream is None:
                self._stream = self.enter_context(open(self.path, "xb", buffering=0))  # noqa: SIM115
                self.enter_context(locks.in_use(self._stream.fileno()))
                self._stream.write(_FIRST_LINE + _VERSION + b"\n")
            write_all(self._stream, [b"\n" + _lines(entry)])  # A full disk may have cut the last.
