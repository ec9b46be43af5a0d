"""Tells the files of a run that is under way from those that a killed one left.

A run holds an advisory lock on each, which the system releases however the process ends. Windows
needs none, as it deletes no file that is open.
"""

import contextlib
import os
import sys
import time
from collections.abc import Iterator

from lic_formats.filesystem import claim

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

#: Where a file system has no locks, a file that nobody has written to for so long is abandoned.
_ABANDONED_SECONDS = 24 * 60 * 60
_RETRY_SECONDS = 0.05


@contextlib.contextmanager
def in_use(descriptor: int) -> Iterator[None]:
    """Mark an open file as not abandoned, even after it is closed."""
    with contextlib.ExitStack() as stack:
        if sys.platform != "win32":
            claim(stack.enter_context(open(os.dup(descriptor), "wb", buffering=0)))
        yield


def is_abandoned(path: str) -> bool:
    """Whether no process has the file `in_use`."""
    try:
        if sys.platform == "win32":
            os.rename(path, path)
        else:
            with open(path, "rb") as stream:
                try:
                    fcntl.flock(stream, fcntl.LOCK_SH | fcntl.LOCK_NB)
                except BlockingIOError:
                    return False
                except OSError:
                    return os.path.getmtime(path) < time.time() - _ABANDONED_SECONDS
    except OSError:
        return False
    return True


@contextlib.contextmanager
def exclusive(path: str) -> Iterator[None]:
    """Wait until no other process is in this context. The file `path` exists meanwhile."""
    while True:
        with open(path, "ab") as stream:
            _wait_for_lock(stream.fileno())
            if not _is_at(stream.fileno(), path):  # Whoever held the lock has removed it.
                continue
            try:
                yield
            finally:
                if sys.platform == "win32":
                    stream.close()
                with contextlib.suppress(OSError):
                    os.unlink(path)
            return


def _is_at(descriptor: int, path: str) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), os.stat(path))
    except FileNotFoundError:
        return False


def _wait_for_lock(descriptor: int) -> None:
    if sys.platform == "win32":
        while True:
            try:
                return msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
            except PermissionError:
                time.sleep(_RETRY_SECONDS)
    else:
        with contextlib.suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX)
