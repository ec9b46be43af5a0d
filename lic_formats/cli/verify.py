"""`lic verify`: decodes every tile of files, and names those that fail."""

import contextlib
import os
from itertools import chain
from typing import Any

import click

from lic_formats import registry
from lic_formats.cli import arguments
from lic_formats.cli.terminal import progress, say, say_json
from lic_formats.container.layout.signature import is_ours
from lic_formats.container.reading.reader import Reader
from lic_formats.errors import LicError, UsageError
from lic_formats.failures import explain
from lic_formats.files import is_partial, opened


@click.command(short_help="Check that files decode to the pixels that were saved.")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
@arguments.threads_option
@arguments.json_flag
def verify(paths: tuple[str, ...], threads: int | None, as_json: bool) -> int:
    """Decode each file, and each of our files in a folder, and compare all checksums.

    The exit status is 1 if any is damaged or cannot be read.
    """
    unreadable: list[OSError] = []
    files = [
        it for path in paths for it in arguments.files_under(path, _is_ours, unreadable.append)
    ]
    if not files and not unreadable:
        raise UsageError(f"there is no file of our formats in {', '.join(paths)}")
    refusals = (_result(it.filename, explain(it, it.filename), []) for it in unreadable)
    results = []
    with progress(len(unreadable) + len(files)) as show:
        for result in chain(refusals, (_check(path, threads) for path in files)):
            results.append(result)
            show(len(results), result["path"])
            for problem in result["error"], *(it["error"] for it in result["damaged_tiles"]):
                if problem and not as_json:
                    say(f"{result['path']}: {problem}")
    failed = sum(not it["ok"] for it in results)
    if as_json:
        say_json(results)
    else:
        say(f"{len(results) - failed:,} ok, {failed:,} failed")
    return int(failed > 0)


def _is_ours(path: str) -> bool:
    """By its name, since damage may have hit the signature, or else by its first bytes."""
    if os.path.exists(path) and not os.path.isfile(path):
        return False
    if registry.by_extension(os.path.splitext(path)[1]):
        return True
    with contextlib.suppress(OSError), open(path, "rb") as stream:
        start = stream.read(16)
        return len(start) == 16 and is_ours(start) and not is_partial(os.path.basename(path))
    return False


def _check(path: str, threads: int | None) -> dict[str, Any]:
    tiles: list[dict[str, Any]] = []
    try:
        with opened(path) as stream:
            reader = Reader(stream, repair=True)
            for place, error in reader.damage(threads=threads):
                where = place._asdict()
                if place.depth == 1:
                    del where["depth"]
                tiles.append(where | {"error": str(error)})
            reader.check_length()
            if not tiles:
                reader.check_records()
    except (LicError, OSError) as error:
        return _result(path, explain(error, path), tiles)
    flipped = "a bit of the header is flipped; `lic convert --salvage` repairs it"
    return _result(path, flipped if reader.repaired else None, tiles)


def _result(path: str, error: str | None, tiles: list[dict[str, Any]]) -> dict[str, Any]:
    return {"path": path, "ok": not (error or tiles), "error": error, "damaged_tiles": tiles}
