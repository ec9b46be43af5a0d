"""Pairs each image of a folder tree with its destination, one folder at a time."""

import contextlib
import os
import time
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import PurePath
from typing import NamedTuple

from lic_formats.conversion.drafts import is_draft
from lic_formats.conversion.families.native import holds_tiles
from lic_formats.conversion.families.table import format_of
from lic_formats.conversion.job import Outcome
from lic_formats.conversion.reading import looks_like_image, readable_extensions
from lic_formats.errors import UsageError
from lic_formats.failures import explain
from lic_formats.files import is_partial
from lic_formats.settings import DEFAULT_FORMAT

_UNFINISHED = "an unfinished file; to recover it, convert it by itself with --salvage"


class Pair(NamedTuple):
    source: str
    destination: str


class Tree:
    """Gives a Pair for each image to convert, and an Outcome for all that is settled by its name.

    Where the destination is the source itself, files with the new extension are taken for results.
    """

    def __init__(self, source: str, destination: str, extension: str) -> None:
        self._top, self._extension = Pair(source, destination), extension
        self._real = Pair(os.path.realpath(source), os.path.realpath(destination))
        self._is_in_place = _is_same(source, destination)
        self._extensions = readable_extensions()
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
                        name = _folded(os.path.basename(found.destination))
                        (folders if is_folder else files)[name].append(found)
            for name, pairs in files.items():
                rivals = pairs + folders.get(name, [])
                yield from pairs if len(rivals) == 1 else (_clash(it, rivals) for it in pairs)
            waiting += reversed(folders.values())

    def _entries(self, folder: Pair) -> Iterator[tuple[Pair | Outcome, bool]]:
        try:
            names = sorted(os.listdir(folder.source))
        except OSError as error:
            yield Outcome(folder.source, None, "failed", explain(error, folder.source)), True
            return
        lands_on_sources = self._holds_sources(folder.destination)
        if not lands_on_sources:
            self._remove_drafts(folder.destination)
        for name in names:
            path, (stem, extension) = os.path.join(folder.source, name), os.path.splitext(name)
            target = os.path.join(folder.destination, stem + self._extension)
            if os.path.isdir(path):
                if os.path.islink(path):
                    yield Outcome(path, None, "ignored", "a link to a folder, not followed"), True
                elif not _is_same(path, self._top.destination):
                    yield Pair(path, os.path.join(folder.destination, name)), True
            elif is_draft(name) or (self._is_in_place and extension.lower() == self._extension):
                continue
            elif is_partial(name):
                yield Outcome(path, None, "ignored", _UNFINISHED), False
            elif not self._is_image(path, extension):
                yield Outcome(path, None, "ignored", "not an image"), False
            elif lands_on_sources:
                yield (
                    Outcome(path, target, "failed", f"{target} would land among the sources"),
                    False,
                )
            else:
                yield Pair(path, target), False

    def _is_image(self, path: str, extension: str) -> bool:
        if os.path.isfile(path):
            return looks_like_image(path, self._extensions)
        return extension.lower() in self._extensions  # A broken link, say: its job reports it.

    def _holds_sources(self, folder: str) -> bool:
        """Whether a link, or a source inside the destination, leads results back to the source."""
        real = PurePath(os.path.realpath(folder))
        is_set_aside = PurePath(self._real.destination).is_relative_to(self._real.source)
        if is_set_aside and real.is_relative_to(self._real.destination):
            return False
        return real.is_relative_to(self._real.source)

    def _remove_drafts(self, folder: str) -> None:
        """Clear away what a killed run left. Newer ones belong to a run that is under way.

        What another writer left may be the only copy, so it stays if it holds a tile.
        """
        with contextlib.suppress(OSError), os.scandir(folder) as entries:
            for entry in entries:
                is_left = is_partial(entry.name) and entry.stat().st_mtime < self._started
                if is_left and (is_draft(entry.name) or not holds_tiles(entry.path)):
                    os.unlink(entry)


def plan(source: str, dest: str, to: str | None) -> tuple[Iterable[Pair | Outcome], str]:
    """The work, which can be gone through twice, and the extension of its results."""
    asked = "." + (to or DEFAULT_FORMAT).strip().lower().removeprefix(".")
    given = os.path.splitext(dest)[1].lower()
    if not dest:
        raise UsageError("the destination is empty")
    if os.path.isdir(source):
        if os.path.lexists(dest) and not os.path.isdir(dest):
            raise UsageError(f"{source} is a folder, but {dest} is not")
        return Tree(source, dest, asked), asked
    if os.path.isdir(dest) or not os.path.basename(dest):
        stem = os.path.splitext(os.path.basename(source))[0]
        return [Pair(source, os.path.join(dest, stem + asked))], asked
    if not given and not to:
        raise UsageError(f"{dest} has no extension; add one, give --to, or end a folder with /")
    if to and given and format_of(given) != format_of(asked):
        raise UsageError(f"--to {to} contradicts the extension of {dest}")
    return [Pair(source, dest)], given or asked


def _is_same(one: str, other: str) -> bool:
    return os.path.exists(other) and os.path.samefile(one, other)


def _folded(name: str) -> str:
    return unicodedata.normalize("NFD", name).casefold()


def _clash(pair: Pair, rivals: list[Pair]) -> Outcome:
    other = next(it for it in rivals if it != pair)
    but = "" if other.destination == pair.destination else ", but for letter case or accents"
    reason = f"{other.source} would also become {pair.destination}{but}; rename one of them"
    return Outcome(pair.source, pair.destination, "failed", reason)
