"""A whole run of `archive`: what the command and the function share."""

import contextlib
import os
import shutil
import stat
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from dataclasses import fields
from functools import cached_property, partial
from pathlib import PurePath
from typing import Any

from lic_formats import registry
from lic_formats.archiving import estimating, manifest, names
from lic_formats.archiving.index import Entries, Index
from lic_formats.archiving.manifest import FILE, JXL, LIC, Entry, Journal
from lic_formats.archiving.planning import Planner, Work, count_files, followed
from lic_formats.archiving.storing import Filed, Plan, Settings, store_file
from lic_formats.conversion import locks
from lic_formats.conversion.context import JobContext, OnProgress
from lic_formats.conversion.families.interface import stated_total_limit
from lic_formats.conversion.families.native import check_options
from lic_formats.conversion.outcome import Outcome
from lic_formats.conversion.pools import Pool, Task, failure, pool_for, run_tasks
from lic_formats.conversion.walking import Pair
from lic_formats.errors import UsageError
from lic_formats.settings import DEFAULT_FORMAT, check_environment, thread_count
from lic_formats.urls import refuse_url


def check_call(source: str, destination: str | None, caller: str) -> None:
    check_environment()
    stated_total_limit()
    os.stat(source)
    if destination == "":
        raise UsageError("the destination is empty")
    refuse_url(destination, caller)


def lies_in(path: str, folder: str) -> bool:
    """Whether it is the folder or below it, by whatever links and mounts."""
    real = PurePath(os.path.realpath(path))
    return os.path.exists(folder) and any(
        os.path.exists(it) and os.path.samefile(it, folder) for it in (real, *real.parents)
    )


class Archiving:
    """The work from `source` to `destination`. Nothing is written before `outcomes` is called."""

    def __init__(
        self,
        source: str,
        destination: str,
        options: Mapping[str, Any],
        threads: int | None = None,
        overwrite: bool = False,
        dry_run: bool = False,
    ) -> None:
        check_call(source, destination, "archive")
        check_options(registry.by_name(DEFAULT_FORMAT), options)
        self._pair, self._is_dry = Pair(source, destination), dry_run
        self._settings = Settings(dict(options), thread_count(threads), overwrite)
        is_named_as_file = destination.endswith((LIC, JXL)) and not os.path.isdir(destination)
        #: Whether the result is one file, without a manifest.
        self._is_bare = is_named_as_file and not os.path.isdir(source)
        if not self._is_bare and os.path.lexists(destination) and not os.path.isdir(destination):
            raise UsageError(f"{destination} exists, and is not a folder")
        folder = source if os.path.isdir(source) else os.path.dirname(source) or "."
        if not self._is_bare and lies_in(folder, destination):
            raise UsageError(
                f"{source} lies in {destination}; an archive needs a folder of its own"
            )

    @cached_property
    def total(self) -> int:
        return count_files(*self._pair) if os.path.isdir(self._pair.source) else 1

    def outcomes(
        self,
        scheduler: str | None,
        warn: Callable[[str], None] = warnings.warn,
        on_progress: OnProgress = lambda *_: None,
    ) -> Generator[Outcome, None, None]:
        """Each file's as it ends. Closing this stops the work, and leaves only whole files."""
        cores = self._settings.threads
        # Few files share out their tiles; many files are shared out themselves.
        self._settings = self._settings._replace(threads=max(1, cores // max(self.total, 1)))
        pool = pool_for(scheduler, cores, warn, on_progress)
        if self._is_dry or self._is_bare:
            with pool as opened:
                yield from map(_plain, self._without_manifest(opened))
            return
        with contextlib.ExitStack() as stack:
            # The manifest is written last, once no job can add a file.
            keeper = stack.enter_context(_Keeper(self._pair))
            opened = stack.enter_context(pool)
            yield from keeper.open()
            planner = Planner(self._pair, keeper.index, self._settings.overwrite, keeper.record)
            yield from map(keeper.filed, run_tasks(self._tasks(planner), opened))
        yield from keeper.failures

    def _without_manifest(self, pool: Pool) -> Iterator[Outcome]:
        source, destination = self._pair
        work: Iterable[Work | Outcome]
        if self._is_bare:
            stem, suffix = os.path.splitext(destination)
            plan = Plan(Entry(FILE, b"", b""), named_suffix=suffix)
            work = [Work(Pair(followed(source), stem), plan, os.path.getsize(source))]
        else:
            index = Index(manifest.entries_in(destination, lambda *_: None))
            work = Planner(self._pair, index, self._settings.overwrite, None)
        if self._is_dry:
            return estimating.estimated(work, self._settings, pool)
        return run_tasks(self._tasks(work), pool)

    def _tasks(self, work: Iterable[Work | Outcome]) -> Iterator[Task | Outcome]:
        for it in work:
            yield (
                it
                if isinstance(it, Outcome)
                else Task(it.pair, partial(store_file, self._settings, it.plan))
            )


def _plain(outcome: Outcome) -> Outcome:
    return Outcome(**{it.name: getattr(outcome, it.name) for it in fields(Outcome)})


class _Keeper(contextlib.ExitStack):
    """Keeps the manifest of an archive true during a run. Leaving it merges the journals."""

    def __init__(self, pair: Pair) -> None:
        super().__init__()
        self._source, self._folder = pair
        self._journal, self.index = Journal(self._folder), Index()
        self._path = os.path.join(self._folder, names.MANIFEST)
        self.failures: list[Outcome] = []
        self._is_stale = False

    def open(self) -> list[Outcome]:
        """Returns what is wrong with the manifest so far."""
        mode = os.stat(self._source).st_mode if os.path.isdir(self._source) else 0o777
        os.makedirs(self._folder, mode & 0o777 | stat.S_IRWXU, exist_ok=True)
        faults: list[str] = []
        self.index = Index(manifest.entries_in(self._folder, lambda _, it: faults.append(it)))
        self._is_stale = bool(faults) or not os.path.exists(self._path)
        if faults:
            kept = os.path.join(self._folder, f"{names.OWN_PREFIX}damaged-{os.urandom(4).hex()}")
            shutil.copyfile(self._path, kept)
            faults[0] += f"; it is written anew from what can be read, and kept as {kept}"
        self.callback(self._finish)
        return [Outcome(self._path, None, "failed", it) for it in faults]

    def record(self, entry: Entry) -> None:
        self._journal.add(entry)
        self.index.put(entry)

    def filed(self, outcome: Outcome) -> Outcome:
        if isinstance(outcome, Filed) and (entry := outcome.entry):
            previous = self.index.entries.get(entry.path)
            try:
                self.record(entry)
                if (
                    previous
                    and previous.type == entry.type == FILE
                    and previous.stored != entry.stored
                ):
                    self._remove(names.on_disk(self._folder, previous.stored))
            except OSError as error:
                return failure(outcome.source, outcome.destination, error)
        return _plain(outcome)

    def _remove(self, path: str) -> None:
        """A form of a file that another has replaced."""
        with contextlib.suppress(FileNotFoundError):
            if os.name == "nt":  # Windows deletes no read-only file.
                os.chmod(path, stat.S_IWUSR)
            os.unlink(path)

    def _finish(self) -> None:
        self._journal.close()
        if not self._is_stale and not manifest.journals_in(self._folder):
            return
        try:
            with locks.exclusive(os.path.join(self._folder, names.OWN_PREFIX + "lock")):
                self._merge()
        except OSError as error:  # The journals stay, and serve as well.
            self.failures.append(failure(self._path, None, error))

    def _merge(self) -> None:
        """From the disk, since another run may have added to the archive."""
        journals = manifest.journals_in(self._folder)
        ended = [it for it in journals if it == self._journal.path or locks.is_abandoned(it)]
        merged = Entries(manifest.entries_in(self._folder, lambda *_: None))
        context = JobContext()
        with context.temporary_file(self._path) as temporary:
            temporary.writelines(manifest.contents(merged.values()))
            mode = os.stat(self._folder).st_mode & 0o666

            def prepare() -> None:
                with contextlib.suppress(OSError):  # Not every file system has permissions.
                    os.chmod(temporary.name, mode)

            context.rename(temporary, self._path, True, prepare)
        for path in ended:
            with contextlib.suppress(OSError):
                os.unlink(path)
