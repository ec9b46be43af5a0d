"""The names of an archive's files, which any disk takes, and of those restored on Windows.

A path inside an archive is bytes with `/` between its parts: UTF-8, unless the source's was not.
"""

import itertools
import os
import re
import sys
import tempfile
from collections.abc import Iterator

from lic_formats.conversion.walking import folded

MANIFEST = "lic-manifest.sha256"
#: How the names of an archive's other files of its own start.
OWN_PREFIX = ".lic-"
#: The folder for the earlier versions of files that have changed.
EARLIER = OWN_PREFIX + "earlier"

#: It leaves room for a suffix in 255 bytes.
_LONGEST_STEM = 251
_LONGEST_EXTENSION = 16
_NO_UNICODE = "[\udc80-\udcff]"
_DEVICE = r"(?:CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(?:COM|LPT)[0-9¹²³]) *(?:\.|\Z)"
_NOT_ON_WINDOWS = rf'[\0-\x1f<>:"|?*\\]|{_NO_UNICODE}|[. ]\Z|\A(?={_DEVICE}).'
_FORBIDDEN = {"win32": _NOT_ON_WINDOWS, "darwin": _NO_UNICODE}
_RESERVED = rf"\A(?={re.escape(OWN_PREFIX)}|{re.escape(MANIFEST)}\Z)."


def as_text(path: bytes) -> str:
    return path.decode("utf-8", "surrogateescape")


def as_bytes(path: str) -> bytes:
    return path.encode("utf-8", "surrogateescape")


def joined(folder: bytes, name: bytes) -> bytes:
    return folder + b"/" + name if folder and name else folder or name


def split(path: bytes) -> tuple[bytes, bytes]:
    folder, _, name = path.rpartition(b"/")
    return folder, name


def on_disk(root: str, path: bytes) -> str:
    return os.path.join(root, *map(os.fsdecode, path.split(b"/"))) if path else root


def key(path: bytes) -> bytes:
    """The same for all paths that some disk takes for one."""
    return as_bytes(folded(as_text(path)))


def is_own(name: str) -> bool:
    return name == MANIFEST or name.startswith(OWN_PREFIX)


def portable(name: bytes) -> bytes:
    r"""A name for inside an archive.

    >>> [portable(it) for it in (b"a b.png", b"12:30\xff.tif", b"nul.txt", b"end.")]
    [b'a b.png', b'12%3A30%FF.tif', b'%6Eul.txt', b'end%2E']
    """
    return _escaped(name, f"{_NOT_ON_WINDOWS}|{_RESERVED}")


def allowed_here(name: bytes) -> bytes:
    """The name itself, unless this system forbids it."""
    return _escaped(name, _FORBIDDEN[sys.platform]) if sys.platform in _FORBIDDEN else name


def _escaped(name: bytes, pattern: str) -> bytes:
    def escape(found: re.Match[str]) -> str:
        return "".join(f"%{it:02X}" for it in as_bytes(found[0]))

    return as_bytes(re.sub(pattern, escape, as_text(name), flags=re.IGNORECASE))


def numbered(name: bytes) -> Iterator[bytes]:
    """The name and ever more of its kind, none too long for a suffix.

    >>> list(itertools.islice(numbered(b"a.png"), 3))
    [b'a.png', b'a~1.png', b'a~2.png']
    """
    if len(name) <= _LONGEST_STEM:
        yield name
    root, extension = os.path.splitext(name)
    if len(extension) > _LONGEST_EXTENSION:
        root, extension = name, b""
    for number in itertools.count(1):
        end = b"~%d%b" % (number, extension)
        yield root[: _LONGEST_STEM - len(end)].decode(errors="ignore").encode() + end


def are_one(folder: str, name: bytes, other: bytes) -> bool:
    """Whether the disk of this folder takes two names for the same."""
    with tempfile.TemporaryDirectory(prefix=OWN_PREFIX, dir=folder) as trial:
        os.mkdir(on_disk(trial, name))
        return os.path.lexists(on_disk(trial, other))
