"""A result is written beside its destination, and takes that name only once it has been checked."""

import contextlib
import errno
import os
import stat
import tempfile
import threading
from collections.abc import Callable, Iterator
from typing import IO

from lic_formats.errors import LicError, UsageError
from lic_formats.files import is_partial

#: Hears of a source, the step that it is at, and the share of that step that is done.
Show = Callable[[str, str, float], None]

#: A draft is named as any partial file is, but can be told from those of other writers.
_PREFIX = ".lic-d2af70"


class StoppedError(LicError):
    """The run that a job belongs to has ended."""


class Desk:
    """The drafts of one run."""

    def __init__(self, show: Show = lambda *_: None) -> None:
        self._show, self._lock = show, threading.Lock()
        self._drafts: set[str] = set()
        self._is_stopped = False

    def advance(self, source: str, step: str, share: float) -> None:
        self._check_running()
        self._show(source, step, share)

    def stop(self) -> None:
        """Remove every draft now, without waiting for the jobs. None gets a name after this."""
        with self._lock:
            self._is_stopped = True
            for path in self._drafts:
                with contextlib.suppress(OSError):
                    os.unlink(path)

    @contextlib.contextmanager
    def draft(self, destination: str, is_trial: bool = False) -> Iterator[IO[bytes]]:
        """A new file, gone at the end unless it is published. A trial may lie anywhere."""
        folder, name = (
            os.path.dirname(destination) or ".",
            f"{_PREFIX}{os.urandom(5).hex()}.partial",
        )
        if is_trial and not os.access(folder, os.W_OK):
            folder = tempfile.gettempdir()
        path, is_new = os.path.join(folder, name), not os.path.isdir(folder)
        try:
            with contextlib.ExitStack() as stack:
                with self._lock:
                    self._check_running()
                    os.makedirs(folder, exist_ok=True)
                    stream = stack.enter_context(open(path, "x+b"))
                    self._drafts.add(path)
                yield stream
        except OSError as error:
            if error.filename == path:
                error.filename = destination
            raise
        finally:
            with self._lock, contextlib.suppress(OSError):
                self._drafts.discard(path)
                os.unlink(path)
                if is_new:
                    os.rmdir(folder)

    def publish(
        self, draft: IO[bytes], destination: str, source: os.stat_result, overwrite: bool
    ) -> None:
        """Flush a draft to the disk and rename it, with the permissions of what it replaces."""
        draft.flush()
        os.fsync(draft.fileno())
        draft.close()
        with self._lock:
            self._check_running()
            if os.path.lexists(destination):
                if not overwrite:
                    raise UsageError(
                        f"{destination} appeared during the conversion, and is left as it is"
                    )
                if not os.access(destination, os.W_OK):
                    raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), destination)
                with contextlib.suppress(OSError):
                    os.chmod(draft.name, stat.S_IMODE(os.stat(destination).st_mode))
            os.replace(draft.name, destination)
            with contextlib.suppress(OSError):  # Not every file system keeps times.
                os.utime(destination, ns=(source.st_atime_ns, source.st_mtime_ns))

    def _check_running(self) -> None:
        if self._is_stopped:
            raise StoppedError("the run was stopped")


def is_draft(name: str) -> bool:
    """Whether this names a draft. A kill leaves it there, and its source holds all of it."""
    return is_partial(name) and name.startswith(_PREFIX)
