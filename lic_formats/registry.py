"""Finds formats and source readers through entry points, and loads each when it is first needed."""

import contextlib
import functools
import importlib
import operator
import os
import sys
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import IO, TYPE_CHECKING, Any, NamedTuple

import pluggy

from lic_formats.errors import PluginError, PluginWarning, UnsupportedFileError, UsageError
from lic_formats.extras import require
from lic_formats.plugin import Codec, Format, SourceImage, SourceReader
from lic_formats.thread_state import in_default_state

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

_GROUP = "lic_formats"
_OWN_DISTRIBUTION = "lic-formats"

_hookspec = pluggy.HookspecMarker(_GROUP)


class _Hooks:
    @_hookspec
    def lic_formats(self) -> Iterable[Format]:  # type: ignore[empty-body]
        """Describe the formats that this plugin provides."""

    @_hookspec
    def lic_source_readers(self) -> Iterable[SourceReader]:  # type: ignore[empty-body]
        """Describe the kinds of foreign file that this plugin reads."""


@dataclass(frozen=True)
class Installed:
    """A format, with the entry point and the distribution that provide it."""

    format: Format
    plugin: str
    package: str

    def __str__(self) -> str:
        return f"the plugin {self.plugin!r} of {self.package} (format {self.format.name!r})"

    @property
    def is_ours(self) -> bool:
        return self.package == _OWN_DISTRIBUTION

    @functools.cached_property
    def codec(self) -> Codec:
        try:
            codec = _resolved(self.format.codec)
        except Exception as error:
            raise PluginError(f"{self} cannot load its codec: {describe(error)}") from error
        if not isinstance(codec, Codec):
            raise PluginError(f"{self} names {self.format.codec!r}, which is not a Codec")
        return codec


@dataclass(frozen=True)
class InstalledReader:
    """A source reader, with the entry point and the distribution that provide it."""

    reader: SourceReader
    plugin: str
    package: str

    def __str__(self) -> str:
        return f"the plugin {self.plugin!r} of {self.package} (reader {self.reader.name!r})"

    def read(self, stream: IO[bytes]) -> Iterable[SourceImage]:
        if self.reader.requires:
            extra = self.reader.name.lower() if self.package == _OWN_DISTRIBUTION else None
            require(self.reader.requires, extra, f"reading {self.reader.name}")
        try:
            function: Any = _resolved(self.reader.read)
        except Exception as error:
            raise PluginError(f"{self} cannot be loaded: {describe(error)}") from error
        return function(stream)  # type: ignore[no-any-return]


class _Found(NamedTuple):
    formats: dict[str, Installed]
    readers: list[InstalledReader]
    problems: list[str]


def installed() -> dict[str, Installed]:
    """Every usable format by name. The first call warns of each plugin that is left out."""
    return _reported().formats


def source_readers() -> list[InstalledReader]:
    """In the order in which they are tried, ours first."""
    return _reported().readers


def _reported() -> _Found:
    found = _discover()
    while found.problems:
        warnings.warn(found.problems.pop(0), PluginWarning, stacklevel=3)
    return found


def by_extension(extension: str) -> Installed | None:
    """The format that owns an extension, given with its dot and in any letter case."""
    if own := _own_format(extension[1:]) if extension[:1] == "." else None:
        return own
    owners = (it for it in installed().values() if extension.lower() in it.format.extensions)
    return next(owners, None)


def by_name(name: object) -> Installed:
    """The format that a caller asks for, by its name or any of its extensions."""
    found = by_extension("." + name.removeprefix(".")) if isinstance(name, str) else None
    if found is None:
        raise UsageError(f"there is no format {name!r}; {_choices()}")
    return found


def by_path(path: str) -> Installed:
    """The format that a file name asks for."""
    found = by_extension(os.path.splitext(path)[1])
    if found is None:
        raise UsageError(f"{path!r} does not end in a format's name; give format=; {_choices()}")
    return found


def for_reading(name: str) -> Installed:
    """The format that a file says it is in."""
    if own := _own_format(name):
        return own
    if name not in installed():
        raise UnsupportedFileError(
            f"the file is in the format {name!r}, whose plugin is not installed; {_choices()}"
        )
    return installed()[name]


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def _choices() -> str:
    return "the installed formats are " + (", ".join(sorted(installed())) or "none")


@in_default_state
def _resolved(name: str) -> object:
    """Importing computes a codec's tables, which must not depend on the rounding mode."""
    module, _, attribute = name.partition(":")
    if attribute:
        return operator.attrgetter(attribute)(importlib.import_module(module))
    import pkgutil

    return pkgutil.resolve_name(name)


@functools.lru_cache
def _own_format(name: str) -> Installed | None:
    """The format of our own entry point of this name, which no other package can take away.

    The search through all packages costs more than reading a photograph, so it can wait.
    """
    if module := _own_entry_points().get(name):
        with contextlib.suppress(Exception):  # The full search will report it.
            formats, _ = _ask(importlib.import_module(module), name)
            return next(Installed(it, name, _OWN_DISTRIBUTION) for it in formats if it.name == name)
    return None


@functools.cache
def _own_entry_points() -> dict[str, str]:
    for folder in sys.path:
        with contextlib.suppress(OSError, TypeError):
            for name in os.listdir(folder or "."):
                if name.startswith("lic_formats-") and name.endswith(".dist-info"):
                    with open(os.path.join(folder, name, "entry_points.txt"), "rb") as stream:
                        text = stream.read().decode().replace(" ", "")
                    lines = text.partition(f"[{_GROUP}]")[2].partition("[")[0].split()
                    return dict(line.partition("=")[::2] for line in lines)
    return {}


@functools.cache
def _discover() -> _Found:
    from importlib.metadata import entry_points

    found: dict[str, Installed] = {}
    owners: dict[str, Installed] = {}
    readers, problems = [], []
    # Ours go first, so that installing a package never changes how an existing file is read.
    points = entry_points(group=_GROUP)
    for point in sorted(points, key=lambda it: (_package(it) != _OWN_DISTRIBUTION, _package(it))):
        try:
            formats, own_readers = _ask(in_default_state(point.load)(), point.name)
        except (Exception, SystemExit) as error:
            problems.append(
                f"the plugin {point.name!r} of {_package(point)} failed to load and is left out: "
                + describe(error)
            )
            continue
        readers += [InstalledReader(it, point.name, _package(point)) for it in own_readers]
        for candidate in [Installed(it, point.name, _package(point)) for it in formats]:
            if taken := [it for it in candidate.format.extensions if it in owners]:
                problems.append(f"{candidate} is left out: {owners[taken[0]]} has {taken[0]}")
            else:
                found[candidate.format.name] = candidate
                owners.update(dict.fromkeys(candidate.format.extensions, candidate))
    return _Found(found, readers, problems)


def _ask(plugin: object, name: str) -> tuple[list[Format], list[SourceReader]]:
    """Call one plugin's hooks. Each has a manager to itself, so that its fault stays its own."""
    manager = pluggy.PluginManager(_GROUP)
    manager.add_hookspecs(_Hooks)
    manager.register(plugin, name)
    answers, reader_answers = manager.hook.lic_formats(), manager.hook.lic_source_readers()
    if not answers and not reader_answers:
        raise PluginError(
            "it has no function lic_formats() or lic_source_readers() under @hookimpl that "
            "returns a list"
        )
    formats = [it for answer in answers for it in answer]
    if not all(isinstance(it, Format) for it in formats):
        raise PluginError("its hook must return a list of lic_formats.plugin.Format")
    readers = [it for answer in reader_answers for it in answer]
    if not all(isinstance(it, SourceReader) for it in readers):
        raise PluginError("its hook must return a list of lic_formats.plugin.SourceReader")
    return formats, readers


def _package(point: "EntryPoint") -> str:
    return point.dist.name if point.dist else point.module
