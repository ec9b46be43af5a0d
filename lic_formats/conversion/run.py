"""A whole conversion, of a file or a tree: what the command and `convert` share."""

import contextlib
import os
import warnings
from collections.abc import Callable, Generator, Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from lic_formats import registry
from lic_formats.container.layout.frame import Frame
from lic_formats.container.layout.signature import is_ours
from lic_formats.container.reading.container_file import ContainerFile
from lic_formats.conversion.context import OnProgress
from lic_formats.conversion.families import sources
from lic_formats.conversion.families.interface import stated_total_limit
from lic_formats.conversion.families.native import check_options
from lic_formats.conversion.families.table import format_of, readable_extensions
from lic_formats.conversion.families.tiff import series
from lic_formats.conversion.families.tiff.reading import first_tags
from lic_formats.conversion.job import Settings, convert_file
from lic_formats.conversion.outcome import Outcome
from lic_formats.conversion.pools import pool_for, run_jobs
from lic_formats.conversion.reading import looks_like_image
from lic_formats.conversion.stacking import listed
from lic_formats.conversion.walking import Pair, Tree, is_same_file
from lic_formats.errors import UsageError
from lic_formats.files import peek
from lic_formats.settings import DEFAULT_FORMAT, check_environment, thread_count
from lic_formats.urls import refuse_url

_TIFF_EXTENSIONS = (".tif", ".tiff", ".tf2", ".tf8", ".btf")


class Conversion:
    """The work from `source` to `destination`. No file is touched before `total` is asked for."""

    def __init__(self, source: str, destination: str, to: str | None, stack: bool = False) -> None:
        check_environment()
        stated_total_limit()
        refuse_url(destination, "convert")
        os.stat(source)
        self._source, self._stack = source, stack
        self._work, self._extension = _plan(source, destination, to, stack)
        self._format = format_of(self._extension)
        self.installed = registry.by_extension(self._extension)

    @cached_property
    def total(self) -> int:
        return sum(1 for _ in self._work)

    def settings(self, options: Mapping[str, Any], threads: int | None, **flags: bool) -> Settings:
        """Check what the user chose."""
        if self.installed:
            check_options(self.installed, options)
        elif options:
            raise UsageError(f"{self._format} takes no options here; those of `lic formats` do")
        cores = thread_count(threads)
        return Settings(self._extension, dict(options), **flags, threads=cores, stack=self._stack)

    def outcomes(
        self,
        settings: Settings,
        scheduler: str | None,
        warn: Callable[[str], None] = warnings.warn,
        on_progress: OnProgress = lambda *_: None,
    ) -> Generator[Outcome, None, None]:
        """Each file's as it ends. Closing this stops the work, and leaves only whole files."""
        cores, has_image = thread_count(settings.threads), False
        # Few files share out their tiles; many files are shared out themselves.
        each = replace(settings, threads=max(1, cores // (1 if self._stack else self.total or 1)))
        with pool_for(scheduler, cores, warn, on_progress) as pool:
            for outcome in run_jobs(self._work, partial(convert_file, each), pool):
                has_image = has_image or outcome.status != "ignored"
                yield outcome
        if not has_image:
            raise UsageError(f"there is no image to convert in {self._source}")


def _plan(
    source: str, dest: str, to: str | None, stack: bool = False
) -> tuple[Iterable[Pair | Outcome], str]:
    """The work, which can be gone through twice, and the extension of its results."""
    asked = "." + (to or DEFAULT_FORMAT).strip().lower().removeprefix(".")
    given = os.path.splitext(dest)[1].lower()
    if not dest:
        raise UsageError("the destination is empty")
    if stack:
        if not os.path.isdir(source):
            raise UsageError(f"--stack takes a folder, and {source} is none")
    elif os.path.isdir(source):
        if os.path.lexists(dest) and not os.path.isdir(dest):
            raise UsageError(f"{source} is a folder, but {dest} is not; see --stack")
        name_for = partial(_name_for, asked, readable_extensions(), is_same_file(source, dest))
        return Tree(source, dest, name_for), asked
    if os.path.isdir(dest) or not os.path.basename(dest):
        name = os.path.basename(os.path.abspath(source))
        name = name + asked if stack else _result_name(source, asked)
        return _one(source, os.path.join(dest, name), stack), asked
    if not given and not to:
        raise UsageError(f"{dest} has no extension; add one, give --to, or end a folder with /")
    if to and given and format_of(given) != format_of(asked):
        raise UsageError(f"--to {to} contradicts the extension of {dest}")
    return _one(source, dest, stack), given or asked


def _one(source: str, dest: str, stack: bool) -> list[Pair | Outcome]:
    images, ignored = listed(source, dest) if stack else ([source], [])
    return [*ignored, *[Pair(source, dest)] * bool(images)]


def _result_name(path: str, extension: str) -> str:
    """A file of an OME set keeps the extension by which the others know it."""
    stem = sources.stem(os.path.basename(path))
    if extension in _TIFF_EXTENSIONS and os.path.isfile(path):
        own_stem, own = os.path.splitext(_name_in_set(path) or "")
        extension = own if own_stem == stem and own.lower() in _TIFF_EXTENSIONS else extension
    return stem + extension


def _name_in_set(path: str) -> str | None:
    """From the header alone. The job reports a file that cannot be read."""
    with contextlib.suppress(Exception), open(path, "rb") as stream:
        if is_ours(peek(stream, 16)):
            return series.name_in_set(ContainerFile(stream).frames[0])
        frame = Frame(1, 1, None, np.dtype(np.uint8), tags=first_tags(stream))
        whole = series.ome_set(frame, os.path.basename(path))
        return whole.own_name if whole else None
    return None


def _name_for(
    new_extension: str, readable: frozenset[str], is_in_place: bool, path: str
) -> str | Outcome | None:
    """Where the destination is the source itself, files with the new extension are results."""
    extension = os.path.splitext(path)[1]
    if is_in_place and extension.lower() == new_extension:
        return None
    # A broken link, say, goes by its extension, and its job reports it.
    if looks_like_image(path, readable) if os.path.isfile(path) else extension.lower() in readable:
        return _result_name(path, new_extension)
    return Outcome(path, None, "ignored", "not an image")
