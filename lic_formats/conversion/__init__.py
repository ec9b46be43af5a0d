"""Moves an image from one file format to another, and proves that it arrived.

`walking` pairs sources with destinations, and `pools` runs a job for each pair on cores or a
cluster, with a `context`, to an `outcome`. Those four serve any kind of job.

`run` sets up a conversion, and `job` converts one file. `reading` gives the source's `pages`
through one of the `families`, another of them writes a temporary file, that is read back, and
`comparing` tells what did not survive. Only then is the file renamed.
"""

import contextlib
import os
from typing import Any

from lic_formats import registry
from lic_formats.conversion.outcome import Outcome
from lic_formats.conversion.run import Conversion
from lic_formats.errors import UsageError
from lic_formats.files import PathLike

__all__ = ["Outcome", "convert"]


def convert(
    source: PathLike,
    destination: PathLike,
    *,
    to: str | None = None,
    overwrite: bool = False,
    allow_loss: bool = False,
    salvage: bool = False,
    stack: Any = None,
    threads: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> list[Outcome]:
    """Convert a file or a folder tree as `lic convert` does, and return what that prints.

    There is an outcome for each file, in the order of their names. A file that fails raises
    nothing, so look at each `status`, `losses` and `notes` before you delete a source. A mistake in
    the call raises UsageError. `options` are those of the format that is written. With `stack`,
    the pictures of a folder become one stack.
    """
    try:
        paths = os.fsdecode(source), os.fsdecode(destination)
    except TypeError as error:
        raise UsageError(f"convert takes two paths: {error}") from None
    if stack is not None and _is_option("stack", to or os.path.splitext(paths[1])[1]):
        options["stack"], stack = stack, None
    run = Conversion(*paths, to, bool(stack))
    settings = run.settings(
        options, threads, overwrite=overwrite, allow_loss=allow_loss, salvage=salvage
    )
    with contextlib.closing(run.outcomes(settings, scheduler)) as outcomes:
        return sorted(outcomes, key=lambda it: it.source)


def _is_option(name: str, format_name: str) -> bool:
    """A format's option keeps a name that this function has since taken."""
    installed = registry.by_extension("." + format_name.strip().lower().removeprefix("."))
    return bool(installed and any(it.name == name for it in installed.format.options))
