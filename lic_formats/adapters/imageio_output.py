"""Where imageio's writers put frames, and what becomes of the file when a writer is cut short."""

import atexit
import contextlib
import sys
import weakref
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from imageio.core.request import URI_BYTES, URI_FILE, URI_FILENAME, Request

from lic_formats import registry
from lic_formats.adapters.imageio_internals import destination_kind, watch_legacy_writers
from lic_formats.container.writing.writer import Writer
from lic_formats.errors import UsageError
from lic_formats.files import write_all
from lic_formats.images.saving import add_image, pyramid_for

if TYPE_CHECKING:
    from lic_formats.images.pyramid import Pyramid


class Output:
    """Streams to a path or to the caller's stream. Bytes, or a zip's member, are made in memory.

    One call's frames are the caller's to write again. From the second call on, the file is a
    recording, which is kept beside the path if it cannot be completed.
    """

    def __init__(self, request: Request) -> None:
        self._request = request
        self._kind = destination_kind(request)
        self._is_streamed = self._kind in (URI_FILENAME, URI_FILE)
        destination = request.get_file() if self._kind == URI_FILE else request.filename
        installed = registry.by_name(request.extension or request.format_hint)
        self.format = installed.format
        self._writer = Writer(installed, destination if self._is_streamed else None)
        self._earlier_crash = _last_crash()
        self._is_closed = self._has_levels = False
        self._pyramid: Pyramid | None = None
        _outputs.add(self)

    def add(self, image: object, keywords: Mapping[str, Any]) -> None:
        if self._is_closed:
            raise UsageError("the writer is closed, so nothing can be added to it")
        if self._has_levels:
            raise UsageError("the bytes have their levels, so no frame can be added to them")
        if not len(self._writer):
            self._pyramid = pyramid_for(self._writer, keywords)
        elif self._is_streamed:
            self._writer.record()
        add_image(self._writer, image, keywords, pyramid=self._pyramid)

    def result(self) -> bytes | None:
        """The file so far, if the caller asked for bytes."""
        if self._kind != URI_BYTES:
            return None
        self._end_levels(None)
        return b"".join(self._writer.parts())

    def close(self) -> None:
        if self._is_closed:
            return
        self._is_closed = True
        try:
            self._end_levels(None)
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
            self._end_levels(error)
            is_path = self._kind == URI_FILENAME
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

    def _end_levels(self, error: BaseException | None) -> None:
        if pyramid := self._pyramid:
            self._pyramid, self._has_levels = None, True
            pyramid.__exit__(None, error, None)


def _last_crash() -> BaseException | None:
    return getattr(sys, "last_value", None)


def _end_outputs() -> None:
    """imageio closes a forgotten writer as it is collected, when no error is known any more."""
    with contextlib.ExitStack() as all_of_them:
        for output in list(_outputs):
            all_of_them.callback(output.end_with_program)


def _pass_outcome_on(plugin: Any, *outcome: Any) -> None:
    if isinstance(getattr(plugin, "output", None), Output):
        plugin.__exit__(*outcome)


_outputs: weakref.WeakSet[Output] = weakref.WeakSet()
atexit.register(_end_outputs)
watch_legacy_writers(_pass_outcome_on)
