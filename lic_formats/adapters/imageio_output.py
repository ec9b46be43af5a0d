"""Where imageio's writers put frames, and what becomes of the file when a writer is cut short."""

import atexit
import contextlib
import functools
import sys
import weakref
from collections.abc import Mapping
from typing import Any

from imageio.core.request import URI_BYTES, URI_FILE, URI_FILENAME, Request
from imageio.v2 import LegacyWriter  # type: ignore[attr-defined]

from lic_formats import registry
from lic_formats.container.writing.writer import Writer
from lic_formats.errors import UsageError
from lic_formats.files import write_all
from lic_formats.images.saving import add_image


class Output:
    """Streams to a path or to the caller's stream. Bytes, or a zip's member, are made in memory.

    One call's frames are the caller's to write again. From the second call on, the file is a
    recording, which is kept beside the path if it cannot be completed.
    """

    def __init__(self, request: Request) -> None:
        self._request = request
        self._is_streamed = request._uri_type in (URI_FILENAME, URI_FILE)
        destination = request.get_file() if request._uri_type == URI_FILE else request.filename
        installed = registry.by_name(request.extension or request.format_hint)
        self.format = installed.format
        self._writer = Writer(installed, destination if self._is_streamed else None)
        self._earlier_crash = _last_crash()
        self._is_closed = False
        _outputs.add(self)

    def add(self, image: object, keywords: Mapping[str, Any]) -> None:
        if self._is_closed:
            raise UsageError("the writer is closed, so nothing can be added to it")
        if self._is_streamed and len(self._writer):
            self._writer.record()
        add_image(self._writer, image, keywords)

    def result(self) -> bytes | None:
        """The file so far, if the caller asked for bytes."""
        return b"".join(self._writer.parts()) if self._request._uri_type == URI_BYTES else None

    def close(self) -> None:
        if self._is_closed:
            return
        self._is_closed = True
        try:
            if len(self._writer) and self._is_streamed:
                self._writer.close()
            elif len(self._writer):
                parts = self._writer.parts()  # If this fails, a zip must not gain an empty member.
                write_all(self._request.get_file(), parts)
        finally:
            self._writer.abort()

    def abort(self, error: BaseException) -> str | None:
        """Leave the destination as it was. Returns where the frames so far are kept."""
        if self._is_closed:
            return None
        self._is_closed = True
        try:
            is_path = self._request._uri_type == URI_FILENAME
            if is_path and len(self._writer) and not self._writer.failed:
                self._writer.record()
        finally:
            kept = self._writer.abort(error)
        return kept

    def end_with_program(self) -> None:
        crash = _last_crash()
        if crash is None or crash is self._earlier_crash:
            self.close()
        elif kept := self.abort(crash):
            print(f"lic-formats: the frames so far are kept in {kept}", file=sys.stderr)
        self._request.finish()


def _last_crash() -> BaseException | None:
    return getattr(sys, "last_value", None)


def _end_outputs() -> None:
    """imageio closes a forgotten writer as it is collected, when no error is known any more."""
    with contextlib.ExitStack() as all_of_them:
        for output in list(_outputs):
            all_of_them.callback(output.end_with_program)


def _pass_errors_on(close_silently: Any) -> Any:
    """`get_writer`'s ``with`` block tells a plugin only to close, whatever ended it."""

    @functools.wraps(close_silently)
    def __exit__(writer: Any, *outcome: Any) -> Any:  # noqa: N807
        try:
            if isinstance(getattr(writer.instance, "output", None), Output):
                writer.instance.__exit__(*outcome)
        finally:
            result = close_silently(writer, *outcome)
        return result

    return __exit__


_outputs: weakref.WeakSet[Output] = weakref.WeakSet()
atexit.register(_end_outputs)
LegacyWriter.__exit__ = _pass_errors_on(LegacyWriter.__exit__)
