"""Compiled code on disk: what the install brought, and a cache of what was compiled since.

Each piece is one checksummed file, replaced atomically and named after all that its code depends
on. So a stale piece is never found, and whatever else goes wrong, it is simply compiled again.
"""

import contextlib
import functools
import os
import sys
import zlib
from collections.abc import Callable, Iterator
from typing import Any

_TOOLKIT = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
_CORE = os.path.dirname(_TOOLKIT)
#: Where a wheel has the code of its kernels.
PRECOMPILED = os.path.join(_CORE, "_precompiled")
SUFFIX = ".kernel"


class KernelStore:
    """The files of one kernel."""

    def __init__(self, function: Callable[..., Any], source: str) -> None:
        self.name = f"{function.__module__}.{function.__name__}"
        self._line = function.__code__.co_firstlineno
        self._folder = os.path.dirname(source)
        # Taken now, as the module is imported: an upgrade may replace the files at any time after.
        self.sources = sources_digest(source)

    @classmethod
    def of(cls, function: Callable[..., Any]) -> "KernelStore | None":
        """None where the code depends on what no source file shows, as a closure's does."""
        module = function.__globals__.get("__file__")
        if function.__closure__ or not module or function.__code__.co_filename.startswith("<"):
            return None
        source = os.path.splitext(os.path.abspath(module))[0] + ".py"
        return cls(function, source) if os.path.isfile(source) else None

    def file_name(self, *variant: object) -> str:
        return f"{self.name}-{self.sources}-{digest(repr((self._line, variant)).encode())}{SUFFIX}"

    def cached(self, file_name: str) -> bytes | None:
        return next(filter(None, (read(it, file_name) for it in self._cache_folders())), None)

    def cache(self, file_name: str, content: bytes) -> None:
        """Keep `content` in the first folder that can be written, in place of outdated code."""
        for folder in self._cache_folders():
            with contextlib.suppress(OSError):
                write(folder, file_name, content)
                for name in self.outdated(folder):
                    os.unlink(os.path.join(folder, name))
                return

    def outdated(self, folder: str) -> list[str]:
        """The files in `folder` that were compiled from other sources."""
        ours = (name for name in os.listdir(folder) if name.startswith(f"{self.name}-"))
        return [name for name in ours if not name.startswith(f"{self.name}-{self.sources}-")]

    def _cache_folders(self) -> Iterator[str]:
        install = digest(os.fsencode(self._folder))
        configured = getattr(getattr(sys.modules.get("numba"), "config", None), "CACHE_DIR", "")
        if chosen := os.environ.get("NUMBA_CACHE_DIR", configured):
            yield os.path.join(chosen, f"lic-formats-{install}")
        else:
            yield os.path.join(self._folder, "__pycache__")
            yield os.path.join(_users_cache(), "lic-formats", install)


def read(folder: str, file_name: str) -> bytes | None:
    """A file's content, unless it is missing or damaged."""
    try:
        with open(os.path.join(folder, file_name), "rb") as stream:
            checksum, content = stream.readline(), stream.read()
    except OSError:
        return None
    return content if checksum == _checksum(file_name, content) else None


def write(folder: str, file_name: str, content: bytes) -> None:
    partial = os.path.join(folder, f"{os.urandom(8).hex()}.partial")
    try:
        os.makedirs(folder, exist_ok=True)
        with open(partial, "wb") as stream:
            stream.write(_checksum(file_name, content) + content)
        os.replace(partial, os.path.join(folder, file_name))
    finally:
        with contextlib.suppress(OSError):
            os.unlink(partial)


def sources_digest(source: str) -> str:
    """Cover the toolkit, and the whole package of a source file; in the core, its subpackage."""
    while (parent := os.path.dirname(source)) != _CORE and _is_package(parent):
        source = parent
    return digest((_tree_digest(_TOOLKIT) + _tree_digest(source)).encode())


def digest(data: bytes) -> str:
    """64 bits against accidents. hashlib would cost each process more than all its hashing."""
    return f"{zlib.crc32(data):08x}{zlib.crc32(data[::-1]):08x}"


@functools.cache
def _is_package(folder: str) -> bool:
    return os.path.isfile(os.path.join(folder, "__init__.py"))


@functools.cache
def _tree_digest(root: str) -> str:
    return digest(b"\0".join(_sources(root)))


def _sources(path: str) -> Iterator[bytes]:
    if path.endswith(".py"):
        with open(path, "rb", buffering=0) as stream:
            yield stream.read()
        return
    for entry in sorted(os.scandir(path), key=lambda it: it.name):
        is_source = entry.is_file() if entry.name.endswith(".py") else entry.is_dir()
        if is_source and not entry.name.startswith((".", "__pycache__")):
            yield from _sources(entry.path)


def _checksum(file_name: str, content: bytes) -> bytes:
    return f"{digest(file_name.encode() + content)}\n".encode()


def _users_cache() -> str:
    if sys.platform == "win32":
        return os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/AppData/Local")
    if sys.platform == "darwin":
        return os.path.expanduser("~/Library/Caches")
    return os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
