"""Compiled code on disk: what the install brought, and a cache of what was compiled since.

Each piece is one checksummed file, replaced atomically and named after all that its code depends
on. So a stale piece is never found, and whatever else goes wrong, it is simply compiled again.
"""

import contextlib
import os
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from lic_formats.toolkit._kernels import sources
from lic_formats.toolkit._kernels.sources import digest

SUFFIX = ".kernel"
#: Seconds to wait, in turn, while Windows refuses to replace a file that another process has open.
_PAUSES = (0.01, 0.1, 1.0)


class KernelStore:
    """The files of one kernel."""

    def __init__(self, function: Callable[..., Any], source: str) -> None:
        self.name = f"{function.__module__}.{function.__name__}"
        self.source, self.root = source, sources.root_of(source)
        self.precompiled = sources.precompiled_folder(self.root)
        # Taken now, as the module is imported: an upgrade may replace the files at any time after.
        self.sources = sources.with_toolkit(self.root)
        self._line = function.__code__.co_firstlineno
        self._folder = os.path.dirname(source)

    @classmethod
    def of(cls, function: Callable[..., Any]) -> "KernelStore | None":
        """None where the code depends on what no source file shows, as a closure's does."""
        module = function.__globals__.get("__file__")
        if function.__closure__ or not module or function.__code__.co_filename.startswith("<"):
            return None
        source = sources.source_of(module)
        return cls(function, source) if source else None

    def file_name(self, *variant: object) -> str:
        """Digests of the kernel's name, of its sources, and of all. Windows wants short paths."""
        everything = digest(repr((self.name, self.sources, self._line, variant)).encode())
        return f"{digest(self.name.encode())[:8]}-{self.sources[:6]}-{everything}{SUFFIX}"

    def cached(self, file_name: str) -> bytes | None:
        return next(filter(None, (read(it, file_name) for it in self._cache_folders())), None)

    def cache(self, file_name: str, content: bytes) -> None:
        """Keep `content` in the first folder that can be written, in place of outdated code."""
        for folder in self._cache_folders():
            with contextlib.suppress(OSError):
                write(folder, file_name, content)
                for name in self.outdated(folder):
                    with contextlib.suppress(OSError):
                        os.unlink(os.path.join(folder, name))
                return

    def outdated(self, folder: str) -> list[str]:
        """The files in `folder` that were compiled from other sources."""
        kernel, current, _ = self.file_name().split("-")
        ours = (name for name in sources.listing(folder) if name.startswith(f"{kernel}-"))
        return [name for name in ours if not name.startswith(f"{kernel}-{current}-")]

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
    whole = sources.content(os.path.join(folder, file_name)) or b""
    checksum, _, content = whole.partition(b"\n")
    return content if checksum == _checksum(file_name, content) else None


def write(folder: str, file_name: str, content: bytes) -> None:
    partial = os.path.join(folder, f"{os.urandom(8).hex()}.partial")
    try:
        os.makedirs(folder, exist_ok=True)
        with open(partial, "wb") as stream:
            stream.write(_checksum(file_name, content) + b"\n" + content)
        for pause in _PAUSES:
            with contextlib.suppress(PermissionError):
                return os.replace(partial, os.path.join(folder, file_name))
            if read(folder, file_name):  # Another process was first, and the name tells the code.
                return
            time.sleep(pause)
        os.replace(partial, os.path.join(folder, file_name))
    finally:
        with contextlib.suppress(OSError):
            os.unlink(partial)


def _checksum(file_name: str, content: bytes) -> bytes:
    return digest(file_name.encode() + content).encode()


def _users_cache() -> str:
    if sys.platform == "win32":
        return os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/AppData/Local")
    if sys.platform == "darwin":
        return os.path.expanduser("~/Library/Caches")
    return os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
