"""`lic bench`: the arguments, the images and the tables. The work is in `lic_formats.bench`."""

import os
import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import click
import numpy as np

from lic_formats.bench import export, plot, report, scale
from lic_formats.bench.contenders import Array
from lic_formats.bench.measuring import Result, measure
from lic_formats.bench.summary import HEADINGS, LEGEND, conditions, summarise
from lic_formats.cli import arguments
from lic_formats.cli.conversion.pages import slices
from lic_formats.cli.conversion.reading import Source, looks_like_image, readable_extensions
from lic_formats.cli.failures import explain
from lic_formats.cli.lineup import Entry, lineup
from lic_formats.cli.terminal import complain, progress, say, say_table
from lic_formats.errors import LicError, UsageError
from lic_formats.files import write_atomically
from lic_formats.settings import DEFAULT_FORMAT

_STANDARD_OUTPUT = "-"
_LOOSE_FILES = "files"


class _File(NamedTuple):
    set: str
    name: str
    path: str


def _output(flag: str, extension: str, text: str, **how: Any) -> Callable[[Any], Any]:
    """An option that names a file. Its extension is checked, so that no image is overwritten."""

    def check(_: click.Context, __: click.Parameter, path: str | None) -> str | None:
        if path is None or path == how.get("flag_value"):
            return path
        if not path.lower().endswith(extension) or os.path.isdir(path):
            raise UsageError(f"{flag} takes the name of a {extension} file, not {path!r}")
        if not os.access(os.path.dirname(path) or ".", os.W_OK):
            raise UsageError(f"the folder of {path} does not exist, or cannot be written")
        return path

    return click.option(flag, metavar=f"FILE{extension}", callback=check, help=text, **how)


_OR_PRINT: dict[str, Any] = {"is_flag": False, "flag_value": _STANDARD_OUTPUT}


@click.command(short_help="Compare the formats with PNG, WebP and others on your images.")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=click.Path(exists=True))
@click.option(
    "--format", "-f", "names", multiple=True, metavar="NAME,...", help="Formats, peers, or `all`."
)
@click.option(
    *("--option", "-o", "options"),
    multiple=True,
    metavar="NAME=VALUE,...",
    help="Run each of these values, or `all`, in the formats that have the option.",
)
@click.option("--threads", "-j", type=click.IntRange(1), default=1, metavar="N", help="Default: 1.")
@click.option(
    "--repeats", type=click.IntRange(1), default=3, metavar="N", help="Best of N calls. Default: 3."
)
@click.option("--grey", is_flag=True, help="Convert 8-bit colour to grey first, as papers do.")
@_output(
    "--csv", ".csv", "Write a row for each image and format; print it without FILE.", **_OR_PRINT
)
@_output("--json", ".json", "Write all results; print them without FILE.", **_OR_PRINT)
@_output("--report", ".html", "Write a page with plots and a table of every image.")
@_output("--plot", ".svg", "Write the plots alone.")
@click.option(
    *("--scale", "megapixels"),
    metavar="MP,...",
    help="Instead, repeat one image to these megapixels, and measure time, memory and regions.",
)
def bench(
    paths: tuple[str, ...],
    names: tuple[str, ...],
    options: tuple[str, ...],
    threads: int,
    repeats: int,
    grey: bool,
    megapixels: str | None,
    **outputs: str | None,
) -> int:
    """Measure size and speed on the images of each PATH, and check every round trip.

    Each folder is one set. By default all installed formats run, beside the usual peers.
    """
    files = _files(paths)
    if megapixels is not None:
        if any(outputs.values()) or len(files) > 1:
            raise UsageError("--scale takes one image, and prints its table only")
        entries = lineup(names or (DEFAULT_FORMAT, "png"), options)
        _study_scale(entries, _load(files[0].path, grey), _numbers(megapixels), threads, repeats)
        return 0
    if outputs["csv"] == outputs["json"] == _STANDARD_OUTPUT:
        raise UsageError("only one of --csv and --json can be printed; give the other a file")
    if outputs["report"] or outputs["plot"]:
        plot.matplotlib()
    entries = lineup(names, options)
    results = _run(files, entries, grey, threads=threads, repeats=repeats)
    if results:
        _present(results, conditions(threads), outputs)
    return int(len(results) < len(files) * len(entries) or any(it.error for it in results))


def _files(paths: Sequence[str]) -> list[_File]:
    def refuse(error: OSError) -> None:
        raise error

    def is_image(path: str) -> bool:
        return os.path.isfile(path) and looks_like_image(path, extensions)

    extensions, files = readable_extensions(), []
    stems = {path: os.path.basename(os.path.abspath(path)) for path in paths}
    for path, stem in stems.items():
        name = stem if [*stems.values(), _LOOSE_FILES].count(stem) == 1 else path
        if not os.path.isdir(path):
            files.append(_File(_LOOSE_FILES, name, path))
        elif found := list(arguments.files_under(path, is_image, refuse)):
            files += (_File(name, os.path.relpath(it, path), it) for it in found)
        else:
            raise UsageError(f"there is no image in {path}")
    return files


def _load(path: str, grey: bool) -> Array:
    """The first frame with all its bits, a palette as its colours and bilevel as grey."""
    page = next(slices(Source(path)))
    if page.frame.palette or page.frame.dtype.kind == "b":
        page = page.expanded()
    if grey and page.frame.channels:
        if page.frame.dtype != np.uint8 or page.frame.pillow_mode is None:
            raise UsageError(f"--grey cannot convert {page.kind}")
        return np.array(page.image().convert("L"))
    array = page.pixels[..., 0] if page.pixels.shape[-1] == 1 else page.pixels
    return np.array(array, array.dtype.newbyteorder("="), order="C")


def _run(files: list[_File], entries: list[Entry], grey: bool, **how: int) -> list[Result]:
    results = []
    with progress(len(files) * len(entries)) as show:
        for number, file in enumerate(files):
            try:
                image = _load(file.path, grey)
            except (LicError, OSError) as error:
                complain(f"{file.path}: left out: {explain(error, file.path)}")
                continue
            for done, entry in enumerate(entries, number * len(entries)):
                show(done, f"{file.name}: {entry.contender.label}")
                results.append(
                    result := measure(entry.contender, image, file.set, file.name, **how)
                )
                if result.error:
                    complain(f"{file.path}: {result.format} failed: {result.error}")
    return results


def _present(
    results: list[Result], machine: dict[str, str], outputs: dict[str, str | None]
) -> None:
    if _STANDARD_OUTPUT not in outputs.values():
        for name, summaries in summarise(results).items():
            say(name)
            say_table(HEADINGS, (it.cells() for it in summaries))
            say()
        say(f"{LEGEND} Threads: {machine['threads']}.")
    makers: dict[str, Callable[[], str]] = {
        "csv": lambda: export.as_csv(results),
        "json": lambda: export.as_json(results, machine),
        "report": lambda: report.as_html(results, machine),
        "plot": lambda: plot.as_svg(summarise(results)),
    }
    for kind, make in makers.items():
        if (path := outputs[kind]) == _STANDARD_OUTPUT:
            sys.stdout.buffer.write(make().encode())
        elif path:
            write_atomically(path, [make().encode()])


def _numbers(text: str) -> list[float]:
    try:
        numbers = [float(it) for it in arguments.listed([text])]
    except ValueError:
        numbers = []
    if not numbers or not all(0 < it < 1e6 for it in numbers):
        raise UsageError(f"--scale takes numbers of megapixels, such as 10,100, not {text!r}")
    return numbers


def _study_scale(
    entries: list[Entry], pattern: Array, sizes: list[float], threads: int, repeats: int
) -> None:
    rows = []
    runs = [(entry, size) for entry in entries if entry.contender.takes(pattern) for size in sizes]
    with progress(len(runs)) as show:
        for done, (entry, size) in enumerate(runs):
            show(done, f"{entry.contender.label}: {size:g} megapixels")
            *costs, region = scale.measure(scale.Job(*entry[:2], pattern, size, threads), repeats)
            times = [f"{it.seconds:.2f}" for it in costs]
            peaks = ["-" if it.memory is None else f"{it.memory:.2f}" for it in costs]
            share = "-" if region is None else f"{region / costs[1].seconds:.1%}"
            rows.append([entry.contender.label, f"{size:g}", *times, *peaks, share])
    headings = "Format", "MP", "Encode s", "Decode s", "Encode peak", "Decode peak", "Region"
    say_table(headings, rows)
    say()
    say(
        "Peak: memory above the idle process, in raw images. Region: the time to read "
        f"{scale.REGION_SIDE} x {scale.REGION_SIDE} pixels, against all. Threads: {threads}."
    )
