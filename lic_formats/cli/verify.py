"""`lic verify`: decodes every tile of files, rebuilds archived ones, and names those that fail."""

import contextlib
import os
from collections import Counter
from collections.abc import Iterator
from itertools import chain
from typing import IO, Any, NamedTuple

import click

from lic_formats import registry
from lic_formats.archiving import manifest
from lic_formats.archiving.forms import Stored
from lic_formats.archiving.manifest import JXL, LIC
from lic_formats.archiving.recipes.steps import RECIPE
from lic_formats.archiving.restoring import Restoring
from lic_formats.archiving.surveying import listed_above
from lic_formats.cli import arguments
from lic_formats.cli.terminal import complain, progress, say, say_json
from lic_formats.container.layout.signature import is_ours
from lic_formats.container.reading.damage import summed_up
from lic_formats.container.reading.reader import LostTile, Reader
from lic_formats.errors import LicError, UsageError
from lic_formats.failures import explain
from lic_formats.files import is_partial, opened, peek
from lic_formats.settings import thread_count


class _Result(NamedTuple):
    path: str
    error: str | None = None
    tiles: tuple[dict[str, Any], ...] = ()
    #: What is printed of those tiles.
    summary: tuple[str, ...] = ()

    @property
    def is_ok(self) -> bool:
        return not (self.error or self.tiles)

    def as_json(self) -> dict[str, Any]:
        return {
            "path": self.path,
            "ok": self.is_ok,
            "error": self.error,
            "damaged_tiles": self.tiles,
        }


@click.command(short_help="Check that files and archives give back what was saved.")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@click.option("--scheduler", metavar="ADDRESS", help="Check archives on this Dask cluster.")
@arguments.threads_option
@arguments.json_flag
def verify(
    paths: tuple[str, ...], scheduler: str | None, threads: int | None, as_json: bool
) -> int:
    """Decode each file, and each of our files in a folder, and compare all checksums.

    An archived file is rebuilt, and must have its original's SHA-256. The exit status is 1 if any
    file is damaged, cannot be read, or is missing from an archive.
    """
    unreadable: list[OSError] = []
    files, archives = [], []
    for path, is_archive in chain.from_iterable(_found(it, unreadable) for it in paths):
        if is_archive:
            archives.append(Restoring(path, None, threads))
        else:
            files.append(path)
    if not (files or archives or unreadable):
        raise UsageError(f"there is no file of our formats in {', '.join(paths)}")
    results = chain(
        (_Result(it.filename, explain(it, it.filename)) for it in unreadable),
        (_check(path, threads) for path in files),
        chain.from_iterable(_check_archive(it, scheduler) for it in archives),
    )
    counts, listed = Counter[bool](), []
    with progress(len(unreadable) + len(files) + sum(it.total for it in archives)) as show:
        for result in results:
            counts[result.is_ok] += 1
            show(counts.total(), result.path)
            if as_json:
                listed.append(result.as_json())
            else:
                for problem in filter(None, (result.error, *result.summary)):
                    say(f"{result.path}: {problem}")
    if as_json:
        say_json(listed)
    else:
        say(f"{counts[True]:,} ok, {counts[False]:,} failed")
    return int(counts[False] > 0)


def _found(path: str, unreadable: list[OSError]) -> Iterator[tuple[str, bool]]:
    """Each file or folder to check, and whether a manifest speaks for it."""
    if not os.path.isdir(path):
        is_copy = os.path.isfile(path) and not _is_ours(path) and bool(listed_above(path))
        yield path, is_copy
        return
    for folder, folders, names in os.walk(path, onerror=unreadable.append):
        if manifest.is_archive(folder) or (folder == path and listed_above(path)):
            folders.clear()
            yield folder, True
        else:
            folders.sort()
            files = (os.path.join(folder, name) for name in sorted(names))
            yield from ((it, False) for it in files if _is_ours(it))


def _is_ours(path: str) -> bool:
    """By its name, since damage may have hit the signature, or else by its first bytes."""
    if os.path.exists(path) and not os.path.isfile(path):
        return False
    if registry.by_extension(os.path.splitext(path)[1]):
        return True
    try:
        with open(path, "rb") as stream:
            if path.endswith(JXL):
                return Stored(stream, JXL, 1, is_thorough=False).original is not None
            start = stream.read(16)
    except OSError as error:
        return isinstance(error, LicError)
    return len(start) == 16 and is_ours(start) and not is_partial(os.path.basename(path))


def _check_archive(run: Restoring, scheduler: str | None) -> Iterator[_Result]:
    with contextlib.closing(run.outcomes(scheduler, complain)) as outcomes:
        for it in outcomes:
            for note in (*it.notes, *[it.reason] * (it.status == "ignored")):
                complain(f"{it.source}: note: {note}")
            if it.status != "ignored":
                yield _Result(it.source, it.reason)


def _check(path: str, threads: int | None) -> _Result:
    result, error = _Result(path), None
    try:
        with opened(path) as stream:
            if path.endswith(JXL) and not is_ours(peek(stream, 16).ljust(16)):
                return _Result(path, _rebuilding_error(stream, JXL, threads))
            reader = Reader(stream, repair=True)
            if RECIPE in reader.attachments and not (
                error := _rebuilding_error(stream, LIC, threads)
            ):
                return result
            lost = list(reader.damage(threads=threads))
            result = _Result(
                path, None, tuple(map(_described, lost)), tuple(summed_up(reader, lost))
            )
            reader.check_length()
            if not lost:
                reader.check_records(with_attachments=True)
    except (LicError, OSError) as failure:
        return result._replace(error=explain(failure, path))
    if reader.repaired:
        return result._replace(
            error="a bit of the header is flipped; `lic convert --salvage` repairs it"
        )
    return result if lost else result._replace(error=error)


def _rebuilding_error(stream: IO[bytes], suffix: str, threads: int | None) -> str | None:
    try:
        stored = Stored(stream, suffix, thread_count(threads), is_thorough=True)
        if stored.original is None:
            return "it is no file of an archive"
        for _ in stored.pieces(*stored.original[:2]):
            pass
    except LicError as error:
        return str(error)
    return None


def _described(lost: LostTile) -> dict[str, Any]:
    where = lost.place._asdict()
    if lost.place.depth == 1:
        del where["depth"]
    return where | {"error": str(lost.error)}
