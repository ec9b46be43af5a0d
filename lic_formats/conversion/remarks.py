"""What there is to say about one file, be it found by us or mentioned by a library."""

import contextlib
import logging
import threading
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from PIL import Image

from lic_formats.errors import DamageWarning


@dataclass
class Remarks:
    """`losses` change samples or what they mean, and need the user's consent. `notes` do not."""

    losses: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def lose(self, text: str) -> None:
        if text not in self.losses:
            self.losses.append(text)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def lose_trailer(self, trailer: bytes) -> None:
        """Name what follows a file's end, unless it is padding."""
        if trailer.strip(b"\0\xff\x1a \t\r\n"):
            self.lose(f"the {len(trailer):,} bytes that follow the image are not read")

    def __add__(self, other: "Remarks") -> "Remarks":
        losses, notes = self.losses + other.losses, self.notes + other.notes
        return Remarks([*dict.fromkeys(losses)], [*dict.fromkeys(notes)])


class _Listener(logging.Handler):
    """Hands each warning to the thread that caused it.

    Readers tell of a dropped frame by a warning or a log record alone. Both are set up for a whole
    process, so the first thread to listen takes them over, and the last gives them back.
    """

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._heard: dict[int, list[str]] = {}
        self._changing = threading.Lock()
        self._undo = contextlib.ExitStack()

    def emit(self, record: logging.LogRecord) -> None:
        self._heard.get(threading.get_ident(), []).append(f"{record.name}: {record.getMessage()}")

    @contextlib.contextmanager
    def listening(self) -> Iterator[list[str]]:
        thread, heard = threading.get_ident(), list[str]()
        with self._changing:
            if not self._heard:
                self._take_over()
            outer, self._heard[thread] = self._heard.get(thread), heard
        try:
            yield heard
        finally:
            with self._changing:
                if outer is None:
                    del self._heard[thread]
                else:
                    self._heard[thread] = outer
                if not self._heard:
                    self._undo.close()

    def _take_over(self) -> None:
        show_otherwise = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *where: Any) -> None:
            heard = self._heard.get(threading.get_ident())
            if heard is None or not issubclass(category, UserWarning):
                show_otherwise(message, category, *where)
            elif category is not DamageWarning:  # The reader names lost tiles itself, and all.
                heard.append(" ".join(str(message).split()))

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
listening = _Listener().listening
