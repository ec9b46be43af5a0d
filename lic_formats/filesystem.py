"""What writing a file safely asks of the system, as far as each system offers it."""

import contextlib
import errno
import functools
import io
import os
import stat
import struct
import sys
import time
import weakref
from typing import IO, Any

_NO_ROOM = {errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC)}
_ERROR_DISK_FULL = 112
_FALLOC_FL_KEEP_SIZE = 1
_F_PREALLOCATE, _F_ALLOCATEALL, _F_PEOFPOSMODE = 42, 4, 3
_FILE_ALLOCATION_INFO = 5
_COPYFILE_ACL, _COPYFILE_XATTR = 1, 4
#: On Windows, virus scanners and indexers hold a new file for a moment.
_PAUSES = (0.01, 0.05, 0.2, 0.5) if sys.platform == "win32" else ()


def sync(descriptor: int, drive_too: bool) -> None:
    """Force a file to the disk. macOS empties the drive's cache only on a slow request."""
    os.fsync(descriptor)
    if sys.platform == "darwin" and drive_too:
        import fcntl

        with contextlib.suppress(OSError):  # Not every file system takes it.
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)


def sync_folder(path: str, drive_too: bool) -> None:
    """Force a file's name to the disk. Windows has no way to, and some file systems refuse."""
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            folder = os.open(os.path.dirname(path) or ".", os.O_RDONLY)
            try:
                sync(folder, drive_too)
            finally:
                os.close(folder)


def replace(source: str, target: str) -> None:
    for pause in _PAUSES:
        with contextlib.suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(pause)
    return os.replace(source, target)


def check_size_limit(length: int) -> None:
    """Raise if this process may not make a file so long."""
    if sys.platform != "win32":
        import resource

        if 0 <= resource.getrlimit(resource.RLIMIT_FSIZE)[0] < length:
            raise OSError(errno.EFBIG, os.strerror(errno.EFBIG))


def reserve(descriptor: int, length: int) -> None:
    """Allocate room for a file to grow to `length`, and leave its size as it is.

    Raises OSError if there is no room. Does nothing where the file system cannot allocate ahead.
    """
    found = os.fstat(descriptor)
    if length > found.st_size and (code := _allocate(descriptor, found, length)) in _NO_ROOM:
        raise OSError(code, os.strerror(code))


def _allocate(descriptor: int, found: os.stat_result, length: int) -> int:
    """Returns the system's error, or 0."""
    import ctypes

    if sys.platform == "win32":
        import msvcrt

        handle, size = ctypes.c_void_p(msvcrt.get_osfhandle(descriptor)), ctypes.c_int64(length)
        allocate = _system().SetFileInformationByHandle
        is_done = allocate(handle, _FILE_ALLOCATION_INFO, ctypes.byref(size), 8)
        return errno.ENOSPC if not is_done and ctypes.get_last_error() == _ERROR_DISK_FULL else 0
    elif sys.platform == "darwin":
        import fcntl

        more = max(length - 512 * found.st_blocks, 0)
        try:
            request = struct.pack("Iiqqq", _F_ALLOCATEALL, _F_PEOFPOSMODE, 0, more, 0)
            fcntl.fcntl(descriptor, _F_PREALLOCATE, request)
        except OSError as error:
            return error.errno or 0
        return 0
    else:
        allocate = getattr(_system(), "fallocate64", None) or getattr(_system(), "fallocate", None)
        span = ctypes.c_int64(found.st_size), ctypes.c_int64(length - found.st_size)
        while allocate and allocate(descriptor, _FALLOC_FL_KEEP_SIZE, *span):
            if ctypes.get_errno() != errno.EINTR:
                return ctypes.get_errno()
        return 0


def give_back_room(descriptor: int) -> None:
    """Undo `reserve`, beyond the file's end."""
    with contextlib.suppress(OSError):
        os.ftruncate(descriptor, os.fstat(descriptor).st_size)


@functools.cache
def _system() -> Any:
    import ctypes

    if sys.platform == "win32":
        return ctypes.WinDLL("kernel32", use_last_error=True)
    else:
        return ctypes.CDLL(None, use_errno=True)


_claimed: weakref.WeakSet[IO[bytes]] = weakref.WeakSet()


def claim(stream: IO[bytes]) -> None:
    """Show others that a file is being written, until it is closed or this process ends."""
    if sys.platform != "win32":
        import fcntl

        _claimed.add(stream)
        with contextlib.suppress(OSError):
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)


def is_claimed(path: str) -> bool:
    if sys.platform == "win32":
        try:
            os.rename(path, path)  # No open file can be renamed there.
        except PermissionError:
            return True
        return False
    else:
        import fcntl

        with open(path, "rb") as stream:
            try:
                fcntl.flock(stream, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except OSError as error:
                return isinstance(error, BlockingIOError)
        return False


def _close_claimed() -> None:
    """A forked child would keep the claim alive. The streams have no buffer."""
    for stream in list(_claimed):
        with contextlib.suppress(OSError):
            stream.close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_claimed)


def copy_attributes(path: str, old: os.stat_result, new: IO[bytes]) -> bool:
    """Give a file the owner, permissions and extended attributes of another. False if it cannot."""
    if sys.platform == "win32":
        return True
    else:
        descriptor, is_whole = new.fileno(), True
        own = os.fstat(descriptor)
        if (own.st_uid, own.st_gid) != (old.st_uid, old.st_gid):
            try:
                os.fchown(descriptor, old.st_uid, old.st_gid)
            except OSError:
                is_whole = False
        with contextlib.suppress(OSError):  # Not every file system has permissions.
            os.fchmod(descriptor, stat.S_IMODE(old.st_mode))
        try:
            _copy_extended_attributes(path, descriptor)
        except OSError as error:
            return is_whole and error.errno == errno.ENOTSUP
        return is_whole


def _copy_extended_attributes(path: str, descriptor: int) -> None:
    if sys.platform == "darwin":
        with open(path, "rb") as old:
            _system().fcopyfile(old.fileno(), descriptor, None, _COPYFILE_ACL | _COPYFILE_XATTR)
    elif sys.platform == "linux":
        has = {name: os.getxattr(descriptor, name) for name in os.listxattr(descriptor)}
        for name in os.listxattr(path):
            if has.pop(name, None) != (value := os.getxattr(path, name)):
                os.setxattr(descriptor, name, value)
        for name in has:  # Such as the folder's default ACL.
            os.removexattr(descriptor, name)


def is_open_for_writing(file: os.stat_result) -> bool:
    """Whether this process has a descriptor that writes to the file. Windows does not tell."""
    if sys.platform != "win32":
        import fcntl

        with contextlib.suppress(OSError):
            for descriptor in map(int, os.listdir("/dev/fd")):
                with contextlib.suppress(OSError):
                    is_it = os.path.samestat(os.fstat(descriptor), file)
                    if is_it and fcntl.fcntl(descriptor, fcntl.F_GETFL) & (os.O_WRONLY | os.O_RDWR):
                        return True
    return False


def is_in_append_mode(stream: IO[bytes]) -> bool:
    """As after ``open(path, "ab")``, or a shell's ``>>``. Windows tells only of the first."""
    if isinstance(mode := getattr(stream, "mode", ""), str) and "a" in mode:
        return True
    if sys.platform != "win32" and isinstance(getattr(stream, "raw", stream), io.FileIO):
        import fcntl

        with contextlib.suppress(OSError, ValueError):
            return bool(fcntl.fcntl(stream, fcntl.F_GETFL) & os.O_APPEND)
    return False
