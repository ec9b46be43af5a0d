"""Finds the installed formats through entry points, and loads a codec when it is first needed."""

import functools
import os
import pkgutil
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from importlib.metadata import EntryPoint, entry_points

import pluggy

from lic_formats.errors import PluginError, PluginWarning, UnsupportedFileError, UsageError
from lic_formats.plugin import Codec, Format

_GROUP = "lic_formats"
_OWN_DISTRIBUTION = "lic-formats"

_hookspec = pluggy.HookspecMarker(_GROUP)


class _Hooks:
    @_hookspec
    def lic_formats(self) -> Iterable[Format]:  # type: ignore[empty-body]
        """Describe the formats that this plugin provides."""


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
            codec = pkgutil.resolve_name(self.format.codec)
        except Exception as error:
            raise PluginError(f"{self} cannot load its codec: {describe(error)}") from error
        if not isinstance(codec, Codec):
            raise PluginError(f"{self} names {self.format.codec!r}, which is not a Codec")
        return codec


def installed() -> dict[str, Installed]:
    """Every usable format by name. The first call warns of each plugin that is left out."""
    found, problems = _discover()
    while problems:
        warnings.warn(problems.pop(0), PluginWarning, stacklevel=2)
    return found


def by_extension(extension: str) -> Installed | None:
    """The format that owns an extension, given with its dot and in any letter case."""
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
    if name not in installed():
        raise UnsupportedFileError(
            f"the file is in the format {name!r}, whose plugin is not installed; {_choices()}"
        )
    return installed()[name]


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def _choices() -> str:
    return "the installed formats are " + (", ".join(sorted(installed())) or "none")


@functools.cache
def _discover() -> tuple[dict[str, Installed], list[str]]:
    found: dict[str, Installed] = {}
    owners: dict[str, Installed] = {}
    problems = []
    # Ours go first, so that installing a package never changes how an existing file is read.
    points = entry_points(group=_GROUP)
    for point in sorted(points, key=lambda it: (_package(it) != _OWN_DISTRIBUTION, _package(it))):
        try:
            offered = [Installed(it, point.name, _package(point)) for it in _ask(point)]
        except (Exception, SystemExit) as error:
            problems.append(
                f"the plugin {point.name!r} of {_package(point)} failed to load and is left out: "
                + describe(error)
            )
            continue
        for candidate in offered:
            if taken := [it for it in candidate.format.extensions if it in owners]:
                problems.append(f"{candidate} is left out: {owners[taken[0]]} has {taken[0]}")
            else:
                found[candidate.format.name] = candidate
                owners.update(dict.fromkeys(candidate.format.extensions, candidate))
    return found, problems


def _ask(point: EntryPoint) -> list[Format]:
    """Call one plugin's hook. Each has a manager to itself, so that its fault stays its own."""
    manager = pluggy.PluginManager(_GROUP)
    manager.add_hookspecs(_Hooks)
    manager.register(point.load(), point.name)
    answers = manager.hook.lic_formats()
    if not answers:
        raise PluginError("it has no function lic_formats() under @hookimpl that returns formats")
    formats = [it for answer in answers for it in answer]
    if not all(isinstance(it, Format) for it in formats):
        raise PluginError("its hook must return a list of lic_formats.plugin.Format")
    return formats


def _package(point: EntryPoint) -> str:
    return point.dist.name if point.dist else point.module
