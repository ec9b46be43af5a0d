"""`lic bench`: the arguments, the images and the tables. The work is in `lic_formats.bench`."""

import os
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import click

from lic_formats.bench import export, plot, report
from lic_formats.bench.entropy import entropies
from lic_formats.bench.loading import first_array, first_picture, is_measurable, load
from lic_formats.bench.measuring import Result, measure
from lic_formats.bench.subjects import Array, as_one_image, as_slices
from lic_formats.bench.summary import (
    HEADINGS,
    LEGEND,
    conditions,
    entropy_line,
    mean_entropies,
    summarise,
    without_unsupported,
)
from lic_formats.bench.variants import Variant, variants
from lic_formats.cli import arguments, studies
from lic_formats.cli.terminal import complain, progress, say, say_table
from lic_formats.errors import LicError, UsageError
from lic_formats.failures import explain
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
    help="Run each of these values, `all`, or FIRST..LAST[:STEP], in the formats with the option.",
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
@click.option("--start-up", is_flag=True, help="Instead, time a new process that reads one image.")
@click.option(
    "--small", is_flag=True, help="Instead, time tiny images and slices cut from one image."
)
@click.option(
    "--pillow", is_flag=True, help="Instead, time saving and reading each set through Pillow."
)
@click.option(
    "--workers",
    type=click.IntRange(1),
    metavar="N",
    help="Instead, count the images a second that N processes read with Image.open.",
)
def bench(
    paths: tuple[str, ...],
    names: tuple[str, ...],
    options: tuple[str, ...],
    threads: int,
    repeats: int,
    grey: bool,
    megapixels: str | None,
    start_up: bool,
    small: bool,
    pillow: bool,
    workers: int | None,
    **outputs: str | None,
) -> int:
    """Measure size and speed on the images, stacks and animations of each PATH.

    Each folder is one set. By default all installed formats run, beside the usual peers. Every
    round trip is checked.
    """
    files = _files(paths)

    def chosen(*usual: str) -> list[Variant]:
        given = arguments.assignments(options)
        return variants(arguments.listed(names), given, arguments.typed_list, usual)

    flags = {"--scale": megapixels is not None, "--start-up": start_up, "--small": small}
    of_sets = {"--workers": bool(workers), "--pillow": pillow}
    if study := [flag for flag, is_on in (flags | of_sets).items() if is_on]:
        if len(study) > 1:
            raise UsageError(f"{' and '.join(study)} are studies of their own; give one")
        if any(outputs.values()) or (len(files) > 1 and study[0] in flags):
            takes = "" if study[0] in of_sets else "takes one image, and "
            raise UsageError(f"{study[0]} {takes}prints its table only")
        if megapixels is not None:
            names = names or (DEFAULT_FORMAT, "png")
            entries, sizes = chosen(), _numbers(megapixels)
            pattern = first_picture(files[0].path, grey)
            studies.study_scale(entries, pattern, sizes, threads, repeats)
            return 0
        entries = chosen(DEFAULT_FORMAT, "png", "webp")
        if workers:
            sets = _sets(files, lambda path: [first_picture(path, grey)])
            studies.study_workers(entries, sets, workers, threads, repeats)
        elif pillow:
            sets = _sets(files, lambda path: as_slices(first_array(path, grey)))
            studies.study_pillow(entries, sets, threads, repeats)
        elif start_up:
            studies.study_start_up(entries, first_picture(files[0].path, grey), threads, repeats)
        else:
            pattern = as_one_image(first_array(files[0].path, grey))
            studies.study_small(entries, pattern, threads, repeats)
        return 0
    if outputs["csv"] == outputs["json"] == _STANDARD_OUTPUT:
        raise UsageError("only one of --csv and --json can be printed; give the other a file")
    if outputs["report"] or outputs["plot"]:
        plot.matplotlib()
    entries = chosen()
    results, left_out = _run(files, entries, grey, threads=threads, repeats=repeats)
    if not names:
        results = without_unsupported(results)
    if results:
        _present(results, conditions(threads), outputs)
    return int(left_out or any(it.error for it in results))


def _files(paths: Sequence[str]) -> list[_File]:
    def refuse(error: OSError) -> None:
        raise error

    files = []
    stems = {path: os.path.basename(os.path.abspath(path)) for path in paths}
    for path, stem in stems.items():
        name = stem if [*stems.values(), _LOOSE_FILES].count(stem) == 1 else path
        if not os.path.isdir(path):
            files.append(_File(_LOOSE_FILES, name, path))
        elif found := list(arguments.files_under(path, is_measurable, refuse)):
            files += (_File(name, os.path.relpath(it, path), it) for it in found)
        else:
            raise UsageError(f"there is no image in {path}")
    return files


def _sets(files: list[_File], pictures: Callable[[str], Iterable[Array]]) -> dict[str, list[Array]]:
    sets: dict[str, list[Array]] = {}
    for file in files:
        sets.setdefault(file.set, []).extend(pictures(file.path))
    return sets


def _run(
    files: list[_File], entries: list[Variant], grey: bool, **how: int
) -> tuple[list[Result], bool]:
    """The results, and whether a file was left out."""
    results, left_out = [], False
    with progress(len(files) * len(entries)) as show:
        for number, file in enumerate(files):
            try:
                subjects = load(file.path, grey)
            except (LicError, OSError) as error:
                complain(f"{file.path}: left out: {explain(error, file.path)}")
                subjects, left_out = {}, True
            figures = {suffix: entropies(it) for suffix, it in subjects.items()}
            for done, entry in enumerate(entries, number * len(entries)):
                for suffix, subject in subjects.items():
                    show(done, f"{file.name}{suffix}: {entry.contender.label}")
                    result = measure(entry.contender, subject, file.set, file.name + suffix, **how)
                    entropy, residual = figures[suffix]
                    results.append(replace(result, entropy=entropy, residual_entropy=residual))
                    if result.error:
                        complain(f"{file.path}{suffix}: {result.format} failed: {result.error}")
    return results, left_out


def _present(
    results: list[Result], machine: dict[str, str], outputs: dict[str, str | None]
) -> None:
    if _STANDARD_OUTPUT not in outputs.values():
        means = mean_entropies(results)
        for name, summaries in summarise(results).items():
            say(name)
            say_table(HEADINGS, (it.cells() for it in summaries))
            if line := entropy_line(means[name]):
                say(line)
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
