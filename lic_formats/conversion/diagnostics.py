"""The losses and notes of one file, whether we find them or a library warns of them."""

import contextlib
import enum
import logging
import threading
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from PIL import Image

from lic_formats.errors import DamageWarning


class Severity(enum.IntEnum):
    """Ranks losses, for a choice among results that all have some."""

    INVISIBLE = 1  # the colour of fully transparent pixels
    VISIBLE = 2
    UNREADABLE = 3


@dataclass
class Diagnostics:
    """`losses` change samples or what they mean, and need the user's consent. `notes` do not."""

    losses: dict[str, Severity] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def severity(self) -> int:
        return max(self.losses.values(), default=0)

    def lose(self, text: str, severity: Severity = Severity.VISIBLE) -> None:
        self.losses[text] = severity

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def add_library_warning(self, text: str) -> None:
        """The one place that reads a message: Pillow has no other sign that it dropped frames."""
        if "malformed MPO" in text:
            self.lose(f"frames may be missing ({text})")
        else:
            self.note(text)

    def lose_trailer(self, trailer: bytes) -> None:
        """Name what follows a file's end, unless it is padding."""
        if trailer.strip(b"\0\xff\x1a \t\r\n"):
            self.lose(f"the {len(trailer):,} bytes that follow the image are not read")

    def __add__(self, other: "Diagnostics") -> "Diagnostics":
        return Diagnostics(self.losses | other.losses, [*dict.fromkeys(self.notes + other.notes)])


class _WarningCapture(logging.Handler):
    """Hands each warning to the thread that caused it.

    Readers tell of a dropped frame by a warning or a log record alone. Both are set up for a whole
    process, so the first thread to capture takes them over, and the last gives them back.
    """

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._captured: dict[int, list[str]] = {}
        self._lock = threading.Lock()
        self._undo = contextlib.ExitStack()

    def emit(self, record: logging.LogRecord) -> None:
        if (captured := self._captured.get(threading.get_ident())) is not None:
            captured.append(f"{record.name}: {record.getMessage()}")

    @contextlib.contextmanager
    def capture_warnings(self) -> Iterator[list[str]]:
        thread, captured = threading.get_ident(), list[str]()
        with self._lock:
            if not self._captured:
                self._install()
            outer, self._captured[thread] = self._captured.get(thread), captured
        try:
            yield captured
        finally:
            with self._lock:
                if outer is None:
                    del self._captured[thread]
                else:
                    self._captured[thread] = outer
                if not self._captured:
                    self._undo.close()

    def _install(self) -> None:
        show_otherwise = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *where: Any) -> None:
            captured = self._captured.get(threading.get_ident())
            if captured is None or not issubclass(category, UserWarning):
                show_otherwise(message, category, *where)
            elif category is not DamageWarning:  # The reader names lost tiles itself, and all.
                captured.append(" ".join(str(message).split()))

        self._undo.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        for name in ("PIL", "tifffile", "imagecodecs"):
            logging.getLogger(name).addHandler(self)
            self._undo.callback(logging.getLogger(name).removeHandler, self)
        # Our own limit on decoded bytes takes the place of Pillow's, as the user can raise it.
        self._undo.callback(setattr, Image, "MAX_IMAGE_PIXELS", Image.MAX_IMAGE_PIXELS)
        Image.MAX_IMAGE_PIXELS = None


#: A context in which this thread's warnings go to a list, and not to the terminal.
capture_warnings = _WarningCapture().capture_warnings
