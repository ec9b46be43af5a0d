"""What the jobs of one run share: temporary files, progress and cancellation."""

import contextlib
import os
import tempfile
import threading
from collections.abc import Callable, Iterator
from typing import IO

from lic_formats.conversion import locks, permissions
from lic_formats.errors import LicError, UsageError
from lic_formats.files import PartialFile, partial_name

#: Is called with a source, the phase that its job is in, and the share of that which is done.
OnProgress = Callable[[str, str, float], None]

#: Marks a job's temporary file. Its source holds all of it, so one that a kill left can be deleted.
TEMPORARY_TAG = "d2af70"


class CancelledError(LicError):
    """The run that a job belongs to has ended."""


class JobContext:
    def __init__(self, on_progress: OnProgress = lambda *_: None) -> None:
        self._on_progress, self._lock = on_progress, threading.Lock()
        self._files: dict[IO[bytes], PartialFile] = {}
        self._is_cancelled = False

    def report_progress(self, source: str, phase: str, share: float) -> None:
        self._check_running()
        self._on_progress(source, phase, share)

    def cancel(self) -> None:
        """Remove every temporary file without waiting for the jobs. None is committed later."""
        with self._lock:
            self._is_cancelled = True
            for stream in self._files:
                with contextlib.suppress(OSError):
                    os.unlink(stream.name)

    @contextlib.contextmanager
    def temporary_file(self, destination: str, is_trial: bool = False) -> Iterator[IO[bytes]]:
        """A file beside `destination`, deleted unless it is committed. A trial may lie anywhere."""
        folder = os.path.dirname(destination) or "."
        if is_trial and not os.access(folder, os.W_OK):
            folder = tempfile.gettempdir()
        path = partial_name(os.path.join(folder, ""), TEMPORARY_TAG)
        with self._lock:
            self._check_running()
            is_new_folder = not os.path.isdir(folder)
            os.makedirs(folder, exist_ok=True)
            file = PartialFile(destination, path, buffering=-1)
            self._files[file.stream] = file
        permissions.make_private(path)
        try:
            with locks.in_use(file.stream.fileno()):
                yield file.stream
        except OSError as error:
            if error.filename == path:
                error.filename = destination
            raise
        finally:
            with self._lock, contextlib.suppress(OSError):
                self._files.pop(file.stream).discard()
                if is_new_folder:
                    os.rmdir(folder)  # unless it holds a result

    def commit(
        self, temporary: IO[bytes], destination: str, source: os.stat_result, overwrite: bool
    ) -> None:
        """Rename a temporary file, with the permissions and the times of its source."""

        def prepare() -> None:
            permissions.take_over(temporary.name, destination, source)
            with contextlib.suppress(OSError):  # Not every file system keeps times.
                os.utime(temporary.name, ns=(source.st_atime_ns, source.st_mtime_ns))

        self.rename(temporary, destination, overwrite, prepare)

    def rename(
        self, temporary: IO[bytes], destination: str, overwrite: bool, prepare: Callable[[], None]
    ) -> None:
        """Flush a temporary file to the disk, close it, `prepare` it, and give it its name."""
        file = self._files[temporary]
        file.close()
        with self._lock:
            self._check_running()
            if os.path.lexists(destination) and not overwrite:
                raise UsageError(f"{destination} appeared during the run, and is left as it is")
            prepare()
            file.commit()

    def _check_running(self) -> None:
        if self._is_cancelled:
            raise CancelledError("the run was stopped")
