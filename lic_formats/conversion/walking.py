"""Pairs each file of a folder tree with its destination, one folder at a time."""

import contextlib
import os
import time
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import PurePath
from typing import NamedTuple

from lic_formats.conversion.context import TEMPORARY_TAG
from lic_formats.conversion.families.native import holds_tiles
from lic_formats.conversion.locks import is_abandoned
from lic_formats.conversion.outcome import Outcome
from lic_formats.failures import explain
from lic_formats.files import is_partial

_UNFINISHED = "an unfinished file; to recover it, convert it by itself with --salvage"


class Pair(NamedTuple):
    source: str
    destination: str


class Tree:
    """Gives a Pair for each file that needs a job, and an Outcome for each that needs none.

    `name_for` takes a file's path. It returns the name of the destination, or an Outcome, or None
    to pass over the file in silence.
    """

    def __init__(
        self, source: str, destination: str, name_for: Callable[[str], str | Outcome | None]
    ) -> None:
        self._top, self._name_for = Pair(source, destination), name_for
        self._real = Pair(os.path.realpath(source), os.path.realpath(destination))
        self._started = time.time()

    def __iter__(self) -> Iterator[Pair | Outcome]:
        # Folders whose names differ only in letter case are one on many disks, so go together.
        waiting = [[self._top]]
        while waiting:
            files: dict[str, list[Pair]] = defaultdict(list)
            folders: dict[str, list[Pair]] = defaultdict(list)
            for folder in waiting.pop():
                for found, is_folder in self._entries(folder):
                    if isinstance(found, Outcome):
                        yield found
                    else:
                        name = folded(os.path.basename(found.destination))
                        (folders if is_folder else files)[name].append(found)
            for name, pairs in files.items():
                colliding = pairs + folders.get(name, [])
                yield from (_collision(it, colliding) if colliding[1:] else it for it in pairs)
            waiting += reversed(folders.values())

    def _entries(self, folder: Pair) -> Iterator[tuple[Pair | Outcome, bool]]:
        try:
            names = sorted(os.listdir(folder.source))
        except OSError as error:
            yield Outcome(folder.source, None, "failed", explain(error, folder.source)), True
            return
        lands_on_sources = self._holds_sources(folder.destination)
        if not lands_on_sources:
            remove_stale_files(folder.destination, self._started)
        for name in names:
            path = os.path.join(folder.source, name)
            if os.path.isdir(path):
                if os.path.islink(path):
                    yield Outcome(path, None, "ignored", "a link to a folder, not followed"), True
                elif not is_same_file(path, self._top.destination):
                    yield Pair(path, os.path.join(folder.destination, name)), True
            elif is_partial(name):
                if not is_partial(name, TEMPORARY_TAG):
                    yield Outcome(path, None, "ignored", _UNFINISHED), False
            elif isinstance(found := self._name_for(path), Outcome):
                yield found, False
            elif found:
                pair = Pair(path, os.path.join(folder.destination, found))
                reason = f"{pair.destination} would land among the sources"
                yield Outcome(*pair, "failed", reason) if lands_on_sources else pair, False

    def _holds_sources(self, folder: str) -> bool:
        """Whether a link, or a source inside the destination, leads results back to the source."""
        real = PurePath(os.path.realpath(folder))
        is_set_aside = PurePath(self._real.destination).is_relative_to(self._real.source)
        if is_set_aside and real.is_relative_to(self._real.destination):
            return False
        return real.is_relative_to(self._real.source)


def remove_stale_files(folder: str, started: float) -> None:
    """Clear away what a killed run left before this one `started`.

    What another writer left may be the only copy, so it stays if it holds a tile.
    """
    with contextlib.suppress(OSError), os.scandir(folder) as entries:
        for entry in filter(lambda it: is_partial(it.name), entries):
            with contextlib.suppress(OSError):  # Its run may just have renamed it.
                if entry.stat().st_mtime < started and (
                    is_abandoned(entry.path)
                    if is_partial(entry.name, TEMPORARY_TAG)
                    else not holds_tiles(entry.path)
                ):
                    os.unlink(entry)


def is_same_file(one: str, other: str) -> bool:
    return os.path.exists(other) and os.path.samefile(one, other)


def folded(name: str) -> str:
    """The same for all names that some disk takes for one."""
    return unicodedata.normalize("NFD", name).casefold()


def _collision(pair: Pair, colliding: list[Pair]) -> Outcome:
    other = next(it for it in colliding if it != pair)
    but = "" if other.destination == pair.destination else ", but for letter case or accents"
    reason = f"{other.source} would also become {pair.destination}{but}; rename one of them"
    return Outcome(pair.source, pair.destination, "failed", reason)
