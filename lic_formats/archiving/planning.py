"""Goes through a source tree, and says for each thing in it what is to be done."""

import contextlib
import importlib.util
import os
import stat
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from lic_formats.archiving import names
from lic_formats.archiving.index import Index, Table
from lic_formats.archiving.manifest import FILE, FOLDER, LINK, Entry
from lic_formats.archiving.storing import Filed, Plan, set_aside, stamp_of
from lic_formats.conversion.outcome import Outcome
from lic_formats.conversion.pools import failure
from lic_formats.conversion.walking import Pair, is_same_file, remove_stale_files
from lic_formats.errors import UsageError

_SPECIAL = {
    stat.S_IFIFO: "a named pipe",
    stat.S_IFSOCK: "a socket",
    stat.S_IFCHR: "a device",
    stat.S_IFBLK: "a device",
}
#: What Windows says of a junction.
_MOUNT_POINT = 0xA0000003


class Work(NamedTuple):
    """A file that needs a job. The pair's destination lacks its suffix."""

    pair: Pair
    plan: Plan
    size: int


def type_of(found: os.stat_result) -> str | None:
    if stat.S_ISLNK(found.st_mode) or getattr(found, "st_reparse_tag", 0) == _MOUNT_POINT:
        return LINK
    return {stat.S_IFREG: FILE, stat.S_IFDIR: FOLDER}.get(stat.S_IFMT(found.st_mode))


def followed(path: str) -> str:
    """A link that the user has named stands for its file."""
    return os.path.realpath(path) if os.path.islink(path) else path


def listing(folder: str) -> Iterator[bytes]:
    """The names in a folder, sorted, with those of folders first."""
    found = Table[bytes]()
    with os.scandir(folder) as entries:
        for entry in entries:
            name = os.fsencode(entry.name)
            found[bytes([not entry.is_dir(follow_symlinks=False)]) + name] = name
    return found.values()


def count_files(source: str, destination: str) -> int:
    """How many outcomes there will be, if nothing changes."""
    waiting, count = Table[str](), 0
    waiting[b""] = source
    while (folder := waiting.pop_first()) is not None:
        with contextlib.suppress(OSError), os.scandir(folder) as entries:
            for entry in entries:
                is_folder = entry.is_dir(follow_symlinks=False)
                if not is_folder or type_of(entry.stat(follow_symlinks=False)) == LINK:
                    count += 1
                elif not is_same_file(entry.path, destination):
                    waiting[os.fsencode(entry.path)] = entry.path
    return count


class Planner:
    """It makes the archive's folders as it comes to them, and gives `record` their entries.

    Without `record` it changes nothing.
    """

    def __init__(
        self,
        pair: Pair,
        index: Index,
        overwrite: bool,
        record: Callable[[Entry], None] | None,
    ) -> None:
        (self._source, self._archive), self._index = pair, index
        self._overwrite, self._record, self._started = overwrite, record, time.time()
        moment = time.strftime("%Y%m%dT%H%M%S-") + os.urandom(2).hex()
        self._aside = os.path.abspath(os.path.join(self._archive, names.EARLIER, moment))
        self._waiting = Table[Entry]()

    def __iter__(self) -> Iterator[Work | Outcome]:
        if not os.path.isdir(self._source):
            yield from self._single_file()
            return
        self._waiting[b""] = _attributed(Entry(FOLDER, b"", b""), os.stat(self._source))
        while folder := self._waiting.pop_first():
            source = names.on_disk(self._source, folder.path)
            try:
                self._enter(folder)
                found = listing(source)
            except (OSError, UsageError) as error:
                yield failure(source, None, error)
                continue
            for name in found:
                yield from self._guarded(folder, name, names.on_disk(source, name))

    def _single_file(self) -> Iterator[Work | Outcome]:
        if self._record:
            remove_stale_files(self._archive, self._started)
        name = os.fsencode(os.path.basename(self._source))
        return self._guarded(Entry(FOLDER, b"", b""), name, followed(self._source))

    def _enter(self, folder: Entry) -> None:
        if self._record is None:
            return
        path = names.on_disk(self._archive, folder.stem)
        if folder.path:
            make_folder(path, folder)
        remove_stale_files(path, self._started)
        if folder != self._index.entries.get(folder.path):
            self._record(folder)

    def _guarded(self, folder: Entry, name: bytes, source: str) -> Iterator[Work | Outcome]:
        try:
            found = self._planned(folder, names.joined(folder.path, name), source)
        except OSError as error:
            found = failure(source, None, error)
        return iter([found] if found else [])

    def _planned(self, folder: Entry, path: bytes, source: str) -> Work | Outcome | None:
        found, previous = os.lstat(source), self._index.entries.get(path)
        if (kind := type_of(found)) is None:
            what = _SPECIAL.get(stat.S_IFMT(found.st_mode), "a special file")
            return Outcome(source, None, "ignored", f"{what}, which is left out")
        if kind == FOLDER and is_same_file(source, self._archive):
            return None
        notes: tuple[str, ...] = ()
        if previous and previous.type != kind:
            notes, previous = self._displace(previous), None
        stem = path if kind == LINK else previous.stem if previous else None
        entry = _attributed(
            Entry(kind, path, stem or self._index.claim(kind, path, folder.stem)), found
        )
        if kind == FOLDER:
            self._waiting[path] = entry
            return Outcome(source, None, "archived", notes=notes, kind=FOLDER) if notes else None
        if kind == LINK:
            entry = entry._replace(mode=None, target=os.fsencode(os.readlink(source)))
            if entry == previous:
                return Outcome(source, None, "skipped", kind=LINK)
            if previous and previous.target != entry.target:
                notes = _former_target(previous)
            return Filed(source, None, "archived", notes=notes, kind=LINK, entry=entry)
        if (
            previous
            and not self._overwrite
            and (finished := self._finished(previous, found, source))
        ):
            return finished
        aside = None if self._overwrite else self._aside_for(entry.stem)
        pair = Pair(source, names.on_disk(self._archive, entry.stem))
        return Work(pair, Plan(entry, previous, aside, notes), found.st_size)

    def _finished(self, entry: Entry, found: os.stat_result, source: str) -> Outcome | None:
        """The outcome of a file that need not even be read."""
        path = names.on_disk(self._archive, entry.stored)
        try:
            stored = os.lstat(path)
        except FileNotFoundError:
            return None
        now = _attributed(entry, found)._replace(size=found.st_size, stamp=stamp_of(found, stored))
        if now != entry or (entry.needs and _is_installed(entry.needs)):
            return None
        sizes = {"source_bytes": entry.size, "destination_bytes": stored.st_size}
        return Outcome(source, path, "skipped", kind=entry.kind, **sizes)  # type: ignore[arg-type]

    def _displace(self, previous: Entry) -> tuple[str, ...]:
        """Make way for a thing of another type. Nothing that was archived is deleted."""
        if previous.type == LINK:
            return _former_target(previous)
        if self._record is None:
            return ()
        return set_aside(
            names.on_disk(self._archive, previous.stored), self._aside_for(previous.stored)
        )

    def _aside_for(self, stored: bytes) -> str:
        return names.on_disk(self._aside, stored)


def _former_target(link: Entry) -> tuple[str, ...]:
    return (f"it has changed; it was a link to {names.as_text(link.target)}",)


def _attributed(entry: Entry, found: os.stat_result) -> Entry:
    return entry._replace(mode=stat.S_IMODE(found.st_mode), mtime=found.st_mtime_ns)


def _is_installed(module: str) -> bool:
    with contextlib.suppress(ValueError):
        return "." not in module and importlib.util.find_spec(module) is not None
    return False


def make_folder(path: str, like: Entry) -> bool:
    """As private as its source, and ours to write in. Returns whether it is new."""
    try:
        os.mkdir(path, 0o777 if like.mode is None else like.mode & 0o777 | stat.S_IRWXU)
    except FileExistsError:
        if type_of(os.lstat(path)) != FOLDER:
            raise UsageError(f"{path} is in the way of a folder; a link is not followed") from None
        return False
    return True
