"""Which formats, with which options, `lic bench` is asked to run."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

from lic_formats import registry
from lic_formats.bench import contenders
from lic_formats.bench.contenders import PEERS, USUAL_PEERS
from lic_formats.bench.interface import Contender
from lic_formats.cli import arguments
from lic_formats.errors import UsageError
from lic_formats.plugin import Format, Option, OptionValue
from lic_formats.settings import DEFAULT_FORMAT

_ALL = "all"


class Entry(NamedTuple):
    name: str
    options: dict[str, OptionValue]
    contender: Contender


def lineup(
    names: Iterable[str], option_texts: Iterable[str], usual: Iterable[str] = ()
) -> list[Entry]:
    """Each format once for every combination of those given values that it has options for.

    Without names it is `usual`, or else all formats and the usual peers. The default format then
    runs with every choice of its options.
    """
    asked = [name.lower().removeprefix(".") for name in arguments.listed(names)]
    given = arguments.assignments(option_texts)
    is_survey = not asked or _ALL in asked
    if _ALL in asked:
        asked = [*registry.installed(), *PEERS]
    asked = asked or [*usual] or [*registry.installed(), *USUAL_PEERS]
    formats = [_format(name) for name in asked if name not in PEERS]
    known = [*dict.fromkeys(option.name for it in formats for option in it.options)]
    if unknown := [name for name in given if name not in known]:
        valid = f"they have {', '.join(known)}" if known else "they have none"
        raise UsageError(f"no chosen format has the option {unknown[0]!r}; {valid}")
    entries = [entry for it in formats for entry in _variants(it, given, is_survey)]
    entries += (Entry(name, {}, PEERS[name]) for name in asked if name in PEERS)
    return list({entry.contender.label: entry for entry in entries}.values())


def _format(name: str) -> Format:
    try:
        return registry.by_name(name).format
    except UsageError as error:
        raise UsageError(f"{error}; the peers are {', '.join(PEERS)}") from None


def _variants(format: Format, given: dict[str, str], is_survey: bool) -> list[Entry]:
    axes = {it.name: _values(it, given[it.name]) for it in format.options if it.name in given}
    if is_survey and format.name == DEFAULT_FORMAT:
        axes = {it.name: list(it.choices) for it in format.options if it.choices} | axes
    combinations = [dict(zip(axes, it, strict=True)) for it in itertools.product(*axes.values())]
    return [Entry(format.name, it, contenders.ours(format, it)) for it in combinations]


def _values(option: Option, text: str) -> list[OptionValue]:
    if text.lower() == _ALL and _ALL not in option.choices and arguments.every_value(option):
        return list(arguments.every_value(option))
    return [arguments.typed(option, it) for it in arguments.listed([text]) or [text]]
