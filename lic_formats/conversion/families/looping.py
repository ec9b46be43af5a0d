"""Loop counts, which GIF alone may leave unstated. Each writer of animations needs this."""

from typing import Any

from lic_formats.conversion.pages import Page


def is_from_gif(page: Page) -> bool:
    return page.frame.metadata.get("version") in (b"GIF87a", b"GIF89a")


def loop_of(page: Page) -> Any:
    """The loop count in every format but GIF, where an animation that states none plays once."""
    return page.frame.metadata.get("loop", 1 if is_from_gif(page) else None)
