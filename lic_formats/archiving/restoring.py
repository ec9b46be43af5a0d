"""A whole run of `restore`, or of `verify`, which is the same without a destination."""

import contextlib
import hashlib
import itertools
import os
import stat
import time
import warnings
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from lic_formats.archiving import names
from lic_formats.archiving.forms import Stored
from lic_formats.archiving.index import Table
from lic_formats.archiving.manifest import FILE, FOLDER, JXL, LIC, LINK, Entry
from lic_formats.archiving.planning import make_folder
from lic_formats.archiving.run import check_call, lies_in
from lic_formats.archiving.storing import open_regular
from lic_formats.archiving.surveying import Survey
from lic_formats.container.layout.signature import is_ours
from lic_formats.container.reading.reader import Reader
from lic_formats.conversion import permissions
from lic_formats.conversion.context import JobContext, OnProgress
from lic_formats.conversion.outcome import Outcome
from lic_formats.conversion.pools import Task, failure, pool_for, run_tasks
from lic_formats.conversion.walking import Pair, folded, is_same_file, remove_stale_files
from lic_formats.errors import FileError, UsageError
from lic_formats.files import partial_name, peek
from lic_formats.settings import thread_count

_SET_ID = stat.S_ISUID | stat.S_ISGID


class _Request(NamedTuple):
    """One file's work, and what is to be said of it if that succeeds."""

    entry: Entry
    threads: int
    overwrite: bool = False
    losses: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


class Restoring:
    def __init__(
        self,
        source: str,
        destination: str | None,
        threads: int | None = None,
        overwrite: bool = False,
    ) -> None:
        check_call(source, destination, "restore")
        self._source, self._destination = source, destination
        self._cores, self._overwrite = thread_count(threads), overwrite
        if destination and os.path.isdir(source):
            if os.path.lexists(destination) and not os.path.isdir(destination):
                raise UsageError(f"{source} is a folder, but {destination} is not")
            if lies_in(destination, source):
                raise UsageError(f"{destination} lies in the archive {source}")
        self._survey = Survey(source)
        self._count = sum(it.type != FOLDER for it in self._survey.entries.values())
        self.total = self._count + len(self._survey.failures)

    def outcomes(
        self,
        scheduler: str | None,
        warn: Callable[[str], None] = warnings.warn,
        on_progress: OnProgress = lambda *_: None,
    ) -> Generator[Outcome, None, None]:
        """Each file's as it ends. Closing this stops the work, and leaves only whole files."""
        survey, destination = self._survey, self._destination
        if not survey.has_manifest and not survey.is_file:
            warn(f"{self._source} has no manifest, so a file that is missing cannot be noticed")
        yield from survey.failures
        with pool_for(scheduler, self._cores, warn, on_progress) as pool:
            if destination is None:
                yield from run_tasks(self._checks(), pool)
            elif survey.is_file:
                yield from run_tasks(self._single_file(destination), pool)
            else:
                places = _Places(destination, self._source)
                yield from run_tasks(self._files(places), pool)
                yield from self._links(places)
                places.finish()

    def _entries(self, *types: str) -> Iterator[Entry]:
        return (it for it in self._survey.entries.values() if it.type in types)

    def _stored(self, entry: Entry) -> str:
        return names.on_disk(self._survey.root, entry.path if entry.type == LINK else entry.stored)

    def _request(self, entry: Entry, losses: tuple[str, ...] = ()) -> _Request:
        is_stray = self._survey.has_manifest and not entry.is_listed
        notes = ("the manifest does not list it",) * is_stray
        return _Request(entry, max(1, self._cores // self._count), self._overwrite, losses, notes)

    def _checks(self) -> Iterator[Task | Outcome]:
        for entry in self._entries(FILE, LINK):
            if entry.type == LINK:
                yield Outcome(self._stored(entry), None, "verified", kind=LINK)
            else:
                path = self._stored(entry)
                yield Task(Pair(path, path), partial(_verify_file, self._request(entry)))

    def _single_file(self, destination: str) -> Iterator[Task | Outcome]:
        for entry in self._entries(FILE):
            if entry.sha256 is None and self._source.endswith((LIC, JXL)):
                reason = "it has no recipe: it was converted or saved anew, and is no archived file"
                yield Outcome(self._source, None, "failed", reason)
                return
            losses: tuple[str, ...] = ()
            if os.path.isdir(destination) or not os.path.basename(destination):
                destination = names.on_disk(destination, name := names.allowed_here(entry.path))
                losses = _renamed(destination, "this system forbids its name") * (
                    name != entry.path
                )
            yield Task(
                Pair(self._source, destination),
                partial(_restore_file, self._request(entry, losses)),
            )

    def _files(self, places: "_Places") -> Iterator[Task | Outcome]:
        for entry in self._entries(FOLDER, FILE):
            source = self._stored(entry)
            try:
                path, losses = places.take(entry)
            except (OSError, UsageError) as error:
                yield failure(source, None, error)
                continue
            if entry.type == FILE:
                yield Task(Pair(source, path), partial(_restore_file, self._request(entry, losses)))
            elif losses:
                yield Outcome(source, path, "restored", losses=losses, kind=FOLDER)

    def _links(self, places: "_Places") -> Iterator[Outcome]:
        """They come last, so that nothing is written through one."""
        for entry in self._entries(LINK):
            source = self._stored(entry)
            try:
                path, losses = places.take(entry)
                is_new = _restore_link(entry, path, self._overwrite)
            except (OSError, UsageError, ValueError) as error:
                outcome = failure(source, None, error)
                target = names.as_text(entry.target)
                yield replace(outcome, reason=f"the link to {target} is not made: {outcome.reason}")
            else:
                status = "restored" if is_new else "skipped"
                yield Outcome(source, path, status, losses=losses, kind=LINK)  # type: ignore[arg-type]


def _renamed(path: str, why: str) -> tuple[str, ...]:
    return (f"{why}, so it is restored as {path}",)


class _Places:
    """Gives each entry its path. Every folder on the way is one, and no link, and inside `root`."""

    def __init__(self, root: str, archive: str) -> None:
        self._root, self._archive, self._started = root, archive, time.time()
        # For each folder, its entry and its path; for each name in use, how it is spelled.
        self._folders, self._spellings = Table[tuple[Entry, str]](), Table[list[bytes]]()
        os.makedirs(root, exist_ok=True)
        remove_stale_files(root, self._started)
        with os.scandir(root) as entries:
            self._is_ours = next(entries, None) is None
        self._folders[b""] = Entry(FOLDER, b"", b""), root

    def take(self, entry: Entry) -> tuple[str, tuple[str, ...]]:
        """Its path, and what is to be said if that is not its own. A folder is made."""
        if not entry.path:
            if self._is_ours:  # A folder that holds other things keeps its permissions.
                self._folders[b""] = entry, self._root
                _set_attributes(self._root, entry._replace(mode=(entry.mode or 0) | stat.S_IRWXU))
            return self._root, ()
        parents, losses = [entry], tuple[str, ...]()
        while not (known := self._folders.get(parent := names.split(parents[-1].path)[0])):
            parents.append(Entry(FOLDER, parent, parent))
        path = known[1]
        for it in reversed(parents):
            path, more = self._placed(it, path)
            losses += more
        return path, losses

    def _placed(self, entry: Entry, folder: str) -> tuple[str, tuple[str, ...]]:
        parent, own = names.split(entry.path)
        allowed = names.allowed_here(own)
        for name in itertools.chain([allowed], names.numbered(allowed)):
            spellings = self._spellings.get(key := parent + b"/" + names.key(name)) or []
            if not any(it == name or names.are_one(folder, it, name) for it in spellings):
                break
        path = names.on_disk(folder, name)
        if entry.type == FOLDER:
            self._make_folder(entry, path)
        self._spellings[key] = [*spellings, name]
        why = (
            "this system forbids its name"
            if allowed != own
            else "this disk takes its name for another's"
        )
        return path, _renamed(path, why) * (name != own)

    def _make_folder(self, entry: Entry, path: str) -> None:
        if not make_folder(path, entry):
            if is_same_file(path, self._archive):
                raise UsageError(f"{path} is the archive itself")
            if entry.mode is not None and not os.access(path, os.W_OK | os.X_OK):
                os.chmod(path, os.stat(path).st_mode | stat.S_IRWXU)
            remove_stale_files(path, self._started)
        self._folders[entry.path] = entry, path

    def finish(self) -> None:
        """Folders get their times and permissions once nothing more is put into them."""
        for entry, path in self._folders.values(reverse=True):
            _set_attributes(path, entry)


def _set_attributes(path: str, entry: Entry) -> tuple[str, ...]:
    """Returns notes on those that the file system does not take."""
    notes = []
    try:
        if entry.mtime is not None:
            os.utime(path, ns=(time.time_ns(), entry.mtime))
    except (OSError, OverflowError):
        notes.append("its date cannot be set")
    if entry.mode is not None:
        # They would lend the rights of whoever restores, since owners are not kept.
        dropped = entry.mode & _SET_ID if entry.type == FILE else 0
        notes += ["its set-user-ID and set-group-ID bits are not restored"] * bool(dropped)
        try:
            os.chmod(path, entry.mode & ~dropped)
        except OSError:
            notes.append("its permissions cannot be set")
    return tuple(notes)


def _restore_link(entry: Entry, path: str, overwrite: bool) -> bool:
    """Returns whether it was not there."""
    target = os.fsdecode(entry.target)
    if os.path.islink(path) and os.readlink(path) == target:
        return False
    if not os.path.lexists(path):
        os.symlink(target, path)
    elif overwrite:
        os.symlink(target, temporary := partial_name(path))
        try:
            os.replace(temporary, path)
        except OSError:
            os.unlink(temporary)
            raise
    else:
        raise UsageError(f"{path} exists and differs; --overwrite replaces it")
    if entry.mtime is not None and os.utime in os.supports_follow_symlinks:
        with contextlib.suppress(OSError, OverflowError):
            os.utime(path, ns=(time.time_ns(), entry.mtime), follow_symlinks=False)
    return True


@contextlib.contextmanager
def _original(
    request: _Request, source: str, context: JobContext, is_check: bool
) -> Iterator[Iterator[bytes]]:
    entry = request.entry

    def pieces(stored: Stored) -> Iterator[bytes]:
        done, phase = 0, "checking" if is_check else "restoring"
        for piece in stored.pieces(entry.size, entry.sha256):
            context.report_progress(source, phase, done / max(entry.size, 1))
            done += len(piece)
            yield piece

    if not os.path.lexists(source):
        raise FileError("it is missing")
    with open_regular(source) as stream:
        yield pieces(Stored(stream, entry.suffix, request.threads, is_thorough=is_check))


def _outcome(
    request: _Request, source: str, destination: str | None, notes: tuple[str, ...] = ()
) -> Outcome:
    entry = request.entry
    return Outcome(
        *(source, destination, "restored" if destination else "verified", None, request.losses),
        notes=request.notes + notes,
        source_bytes=os.path.getsize(source),
        destination_bytes=entry.size,
        kind=entry.kind,
    )


def _verify_file(request: _Request, source: str, _: str, context: JobContext) -> Outcome:
    if request.entry.sha256 is None:
        with open_regular(source) as stream:
            if len(start := peek(stream, 16)) < 16 or not is_ours(start):
                return Outcome(
                    source, None, "ignored", "no manifest lists it, so it cannot be checked"
                )
            reader = Reader(stream)
            reader.check_length()
            for lost in reader.damage(threads=request.threads):
                raise lost.error
            reader.check_records(with_attachments=True)
    else:
        with _original(request, source, context, is_check=True) as pieces:
            for _piece in pieces:
                pass
    return _outcome(request, source, None)


def _restore_file(request: _Request, source: str, destination: str, context: JobContext) -> Outcome:
    notes: list[str] = []
    if os.path.lexists(destination):
        _check_replaceable(source, destination)
        if not request.overwrite:
            if not _is_restored(request.entry, source, destination):
                raise UsageError(f"{destination} exists and differs; --overwrite replaces it")
            return replace(_outcome(request, source, destination), status="skipped")

    def prepare() -> None:
        notes.extend(_set_attributes(temporary.name, request.entry))
        if os.name == "nt" and os.path.isfile(destination) and not os.path.islink(destination):
            permissions.make_private(destination)  # Windows replaces no read-only file.

    with (
        _original(request, source, context, is_check=False) as pieces,
        context.temporary_file(destination) as temporary,
    ):
        temporary.writelines(pieces)
        context.rename(temporary, destination, request.overwrite, prepare)
    return _outcome(request, source, destination, tuple(notes))


def _check_replaceable(source: str, destination: str) -> None:
    if os.path.islink(destination):
        return
    if not os.path.isfile(destination):
        raise UsageError(f"{destination} exists, and is not a regular file")
    if is_same_file(destination, source):
        raise UsageError(f"{destination} is the archived file itself, which is never replaced")
    name, true_name = (os.path.basename(it) for it in (destination, os.path.realpath(destination)))
    if folded(name) != folded(true_name):  # Windows gives a long name a short one too.
        raise UsageError(f"this disk takes {destination} for {true_name}")


def _is_restored(entry: Entry, source: str, destination: str) -> bool:
    def sha256(path: str) -> bytes:
        with open(path, "rb") as stream:
            return hashlib.file_digest(stream, "sha256").digest()

    if os.path.islink(destination) or os.path.getsize(destination) != entry.size:
        return False
    return sha256(destination) == (entry.sha256 or sha256(source))
