"""What several subcommands take: options as text, thread counts, and folders."""

import contextlib
import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import click

from lic_formats.errors import UsageError
from lic_formats.plugin import Option, OptionValue
from lic_formats.registry import Installed

json_flag = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
threads_option = click.option(
    "--threads", "-j", type=click.IntRange(1), metavar="N", help="Default: one for each core."
)


def assignments(texts: Iterable[str]) -> dict[str, str]:
    """
    >>> assignments(["run-lengths = yes"])
    {'run_lengths': 'yes'}
    """
    found = {}
    for text in texts:
        name, equals, value = text.partition("=")
        name = name.strip().replace("-", "_")
        if not equals:
            raise UsageError(f"an option is given as NAME=VALUE, not as {text!r}")
        if name in found:
            raise UsageError(f"the option {name!r} is given twice")
        found[name] = value.strip()
    return found


def typed(option: Option, text: str) -> OptionValue:
    """Read text as an option's value, or raise UsageError."""
    value: object = text
    if isinstance(option.default, str):
        value = next((it for it in option.choices if str(it).lower() == text.lower()), text)
    else:
        with contextlib.suppress(click.BadParameter):
            value = click.types.convert_type(type(option.default))(text)
    return option.checked(value)


def options_for(installed: Installed | None, texts: Iterable[str]) -> dict[str, Any]:
    """Those that the format does not know stay text, for the run to refuse."""
    known = {it.name: it for it in installed.format.options} if installed else {}
    chosen: dict[str, Any] = {}
    for name, text in assignments(texts).items():
        untyped = int(text) if text.isdecimal() else text
        chosen[name] = typed(known[name], text) if name in known else untyped
    return chosen


def typed_list(option: Option, text: str) -> list[OptionValue]:
    """Values that are joined with commas, or `all` of an option that has few."""
    every = (False, True) if isinstance(option.default, bool) else option.choices
    if text.lower() == "all" and every and "all" not in every:
        return list(every)
    return [typed(option, it) for it in listed([text]) or [text]]


def listed(texts: Iterable[str]) -> list[str]:
    """The items of a repeated option, which may also be joined with commas."""
    return [*dict.fromkeys(it.strip() for text in texts for it in text.split(",") if it.strip())]


def files_under(
    path: str, is_wanted: Callable[[str], bool], unreadable: Callable[[OSError], None]
) -> Iterator[str]:
    """A file itself, or the wanted files of a folder tree in order."""
    if not os.path.isdir(path):
        yield path
        return
    for folder, folders, names in os.walk(path, onerror=unreadable):
        folders.sort()
        yield from filter(is_wanted, (os.path.join(folder, name) for name in sorted(names)))
