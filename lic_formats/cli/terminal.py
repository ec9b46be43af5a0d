"""Printing. Names and metadata come from strangers, so they are never taken for markup."""

import contextlib
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Column, Table
from rich.text import Text

from lic_formats.text import printable

_UNLIMITED_WIDTH = 1000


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
    bar = Progress(
        *(BarColumn(20), MofNCompleteColumn(), TimeElapsedColumn()),
        TextColumn("{task.description}", markup=False),
        console=Console(stderr=True, soft_wrap=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
        refresh_per_second=4,
    )
    task = bar.add_task("", total=total)
    with bar if sys.stderr.isatty() else contextlib.nullcontext():
        yield lambda done, text: bar.update(task, completed=done, description=printable(text))


def _encodable(text: str, encoding: str | None) -> str:
    encoding = encoding or "utf-8"
    return printable(text).encode(encoding, "backslashreplace").decode(encoding)
