"""Printing. Names and metadata come from strangers, so they are never taken for markup."""

import contextlib
import itertools
import json
import logging
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence

from PIL import Image
from rich import box
from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    ProgressColumn,
    TaskID,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
)
from rich.table import Column, Table
from rich.text import Text

from lic_formats.text import printable

_UNLIMITED_WIDTH = 1000
#: These log what we report ourselves, or what concerns tags that we carry as bytes.
_QUIET_LOGGERS = ("PIL", "distributed.client", "imagecodecs", "tifffile")


@contextlib.contextmanager
def own_process() -> Iterator[None]:
    """The settings that hold for a whole process, which the command may change and no function.

    Our own limit on decoded bytes takes the place of Pillow's, as the user can raise it.
    """
    with warnings.catch_warnings(), contextlib.ExitStack() as undo:
        warnings.showwarning = lambda message, *_, **__: complain(f"warning: {message}")
        for log in map(logging.getLogger, _QUIET_LOGGERS):
            undo.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL)
        undo.callback(setattr, Image, "MAX_IMAGE_PIXELS", Image.MAX_IMAGE_PIXELS)
        Image.MAX_IMAGE_PIXELS = None
        yield


def say(line: str = "") -> None:
    print(_encodable(line, sys.stdout.encoding), flush=True)


def complain(line: str) -> None:
    print(_encodable(f"lic: {line}", sys.stderr.encoding), file=sys.stderr, flush=True)


def say_json(value: object) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def say_table(headings: Sequence[str], rows: Iterable[Sequence[str]], words: int = 1) -> None:
    """The first `words` columns are set to the left, and the others to the right."""
    columns = [
        Column(Text(it), justify="left" if number < words else "right", overflow="fold")
        for number, it in enumerate(headings)
    ]
    table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in rows:
        table.add_row(*(Text(_encodable(cell, sys.stdout.encoding)) for cell in row))
    Console(width=None if sys.stdout.isatty() else _UNLIMITED_WIDTH).print(table)


@contextlib.contextmanager
def progress(total: int) -> Iterator[Callable[[int, str], None]]:
    """A bar on a terminal's standard error. Call the result with what is done and what is next."""
    with _bars(MofNCompleteColumn()) as bars:
        task = bars.add_task("", total=total)
        yield lambda done, text: bars.update(task, completed=done, description=printable(text))


@contextlib.contextmanager
def file_progress(
    total: int,
) -> Iterator[tuple[Callable[[str], None], Callable[[str, str, float], None]]]:
    """A bar for all files, and one for each long file that is under way.

    Call the first result with a file that has ended, and the second, from any thread, with a file,
    the phase that it is in and the share of that which is done.
    """
    with _bars(TaskProgressColumn()) as bars:
        whole, tasks = bars.add_task("", total=total, visible=total > 1), dict[str, TaskID]()
        ended = itertools.count(1)

        def end(name: str) -> None:
            if name in tasks:
                bars.remove_task(tasks.pop(name))
            done = next(ended)
            bars.update(whole, completed=done, description=f"{done}/{total} {printable(name)}")

        def advance(name: str, phase: str, share: float) -> None:
            if name not in tasks and (share or total == 1):
                tasks[name] = bars.add_task("", total=1)
            if name in tasks and sys.stderr.isatty():
                bars.update(tasks[name], completed=share, description=f"{phase} {printable(name)}")

        yield end, advance


@contextlib.contextmanager
def _bars(count: ProgressColumn) -> Iterator[Progress]:
    bars = Progress(
        *(BarColumn(20), count, TimeElapsedColumn()),
        TextColumn("{task.description}", markup=False),
        console=Console(stderr=True, soft_wrap=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
        refresh_per_second=4,
    )
    with bars if sys.stderr.isatty() else contextlib.nullcontext():
        yield bars


def _encodable(text: str, encoding: str | None) -> str:
    encoding = encoding or "utf-8"
    return printable(text).encode(encoding, "backslashreplace").decode(encoding)
