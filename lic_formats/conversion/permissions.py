"""A result is open to those to whom its source is, and to nobody else while it is written."""

import contextlib
import errno
import os
import stat

_ALL = stat.S_IRWXU | stat.S_IRWXG | stat.S_IRWXO


def make_private(path: str) -> None:
    with contextlib.suppress(OSError):  # Not every file system has permissions.
        os.chmod(path, stat.S_IRUSR | stat.S_IWUSR)


def take_over(temporary: str, destination: str, source: os.stat_result) -> None:
    """Give a file that is about to become `destination` the permissions and group of its source.

    A read-only destination is not replaced, unless it is so because its source is.
    """
    mode = source.st_mode & _ALL
    if os.path.lexists(destination) and not os.access(destination, os.W_OK):
        if mode & stat.S_IWUSR:
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), destination)
        if os.name == "nt":  # Windows replaces no read-only file.
            make_private(destination)
    if hasattr(os, "chown") and os.stat(temporary).st_gid != source.st_gid:
        try:
            os.chown(temporary, -1, source.st_gid)
        except OSError:  # Another group gets no more than everybody has.
            mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    with contextlib.suppress(OSError):
        os.chmod(temporary, mode)
