"""The timing of an animation. A PNG can have text under the same names, which is no timing."""

from lic_formats.conversion.pages import Page


def is_from_gif(page: Page) -> bool:
    return page.frame.metadata.get("version") in (b"GIF87a", b"GIF89a")


def loop_of(page: Page) -> int | None:
    """The loop count in every format but GIF, where an animation that states none plays once."""
    loop = page.frame.metadata.get("loop", 1 if is_from_gif(page) else None)
    return loop if isinstance(loop, int) else None


def duration_of(page: Page) -> float | None:
    duration = page.frame.metadata.get("duration")
    return duration if isinstance(duration, int | float) else None
