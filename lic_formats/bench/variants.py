"""Which formats, with which options, `lic bench` is asked to run."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from lic_formats import registry
from lic_formats.bench import contenders, ranges
from lic_formats.bench.contenders import PEERS, USUAL_PEERS
from lic_formats.bench.interface import Contender
from lic_formats.errors import UsageError
from lic_formats.plugin import Format, Option, OptionValue
from lic_formats.settings import DEFAULT_FORMAT

_ALL = "all"
#: Reads text as values of an option.
_Parse = Callable[[Option, str], list[OptionValue]]


class Variant(NamedTuple):
    name: str
    options: dict[str, OptionValue]
    contender: Contender


def variants(
    names: Iterable[str], given: Mapping[str, str], parse: _Parse, usual: Iterable[str] = ()
) -> list[Variant]:
    """Each format once for every combination of those given values that it has options for.

    Without names it is `usual`, or else all formats and the usual peers. The default format then
    runs with every choice of its options.
    """
    asked = [name.lower().removeprefix(".") for name in names]
    is_survey = not asked or _ALL in asked
    if _ALL in asked:
        asked = [*registry.installed(), *PEERS]
    asked = asked or [*usual] or [*registry.installed(), *USUAL_PEERS]
    formats = [_format(name) for name in asked if name not in PEERS]
    known = [*dict.fromkeys(option.name for it in formats for option in it.options)]
    if unknown := [name for name in given if name not in known]:
        valid = f"they have {', '.join(known)}" if known else "they have none"
        raise UsageError(f"no chosen format has the option {unknown[0]!r}; {valid}")
    found = [one for it in formats for one in _of_format(it, given, parse, is_survey)]
    found += (Variant(name, {}, PEERS[name]) for name in asked if name in PEERS)
    return list({it.contender.label: it for it in found}.values())


def _format(name: str) -> Format:
    try:
        return registry.by_name(name).format
    except UsageError as error:
        raise UsageError(f"{error}; the peers are {', '.join(PEERS)}") from None


def _of_format(
    format: Format, given: Mapping[str, str], parse: _Parse, is_survey: bool
) -> list[Variant]:
    axes = {
        it.name: _values(it, given[it.name], parse) for it in format.options if it.name in given
    }
    if is_survey and format.name == DEFAULT_FORMAT:
        axes = {it.name: list(it.choices) for it in format.options if it.choices} | axes
    combinations = [dict(zip(axes, it, strict=True)) for it in itertools.product(*axes.values())]
    return [Variant(format.name, it, contenders.ours(format, it)) for it in combinations]


def _values(option: Option, text: str, parse: _Parse) -> list[OptionValue]:
    """Of a list in which some items may be ranges."""
    if not ranges.is_range(option, text):
        return parse(option, text)
    values = []
    for item in filter(None, map(str.strip, text.split(","))):
        values += (ranges.values_in if ranges.is_range(option, item) else parse)(option, item)
    return values
