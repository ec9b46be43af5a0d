"""Every use of a name that imageio does not document. A test holds each to what it must do."""

import functools
from collections.abc import Callable
from typing import Any

from imageio.core.request import Request
from imageio.v2 import LegacyWriter  # type: ignore[attr-defined]


def destination_kind(request: Request) -> int | None:
    """One of the ``URI_`` constants of `imageio.core.request`."""
    return request._uri_type


def watch_legacy_writers(on_exit: Callable[..., None]) -> None:
    """Call `on_exit` with the plugin and the arguments of `__exit__`, as a ``with`` block ends.

    `get_writer`'s block tells a plugin only to close, whatever ended it.
    """
    close_silently = LegacyWriter.__exit__

    @functools.wraps(close_silently)
    def __exit__(writer: Any, *outcome: Any) -> Any:  # noqa: N807
        try:
            on_exit(writer.instance, *outcome)
        finally:
            result = close_silently(writer, *outcome)
        return result

    LegacyWriter.__exit__ = __exit__
