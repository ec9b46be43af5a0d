"""The pictures of a folder as one stack, whose slices are read as they are needed."""

import math
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

from numpy.typing import NDArray

from lic_formats.container.layout.frame import SERIES_SHAPE, Frame
from lic_formats.conversion.comparing import differences
from lic_formats.conversion.diagnostics import Diagnostics
from lic_formats.conversion.families import sources
from lic_formats.conversion.families.interface import ReadState
from lic_formats.conversion.families.provenance import detached
from lic_formats.conversion.families.table import readable_extensions
from lic_formats.conversion.families.tiff import series
from lic_formats.conversion.outcome import Outcome
from lic_formats.conversion.pages import SAMPLE_METADATA, LazyStack, Page, slices
from lic_formats.conversion.reading import FilePages, looks_like_image
from lic_formats.conversion.walking import is_same_file
from lic_formats.errors import FileError, LicError, UsageError
from lic_formats.files import is_partial
from lic_formats.images.axes import AXES, Axis, entry, stated_axes
from lic_formats.images.descriptions import described_axes

#: The entry that lists, for each slice, its file's name and the metadata that not all have alike.
SLICES = "slices"
#: The entries in which slices must agree, since they say what the samples mean.
_MEANINGS = SAMPLE_METADATA | {"icc_profile", "cicp"}
#: The files of an OME set take turns.
_MOST_OPEN_FILES = 32


class _Plan(NamedTuple):
    shape: tuple[int, ...]
    #: For each slice of the stack, a file and the number of a slice in that.
    places: list[tuple[str, int]]
    axes: list[Axis] | None


def listed(folder: str, destination: str) -> tuple[list[str], list[Outcome]]:
    """A folder's images in natural order, and an outcome for all else in it."""
    images, others, readable = [], [], readable_extensions()
    for name in sorted(os.listdir(folder), key=natural_order):
        path = os.path.join(folder, name)
        if is_partial(name) or (os.path.exists(path) and is_same_file(path, destination)):
            continue
        if os.path.isdir(path):
            others.append(Outcome(path, None, "ignored", "a folder, which --stack does not enter"))
        elif (os.path.isfile(path) or os.path.islink(path)) and looks_like_image(path, readable):
            images.append(path)
        else:
            others.append(Outcome(path, None, "ignored", "not an image"))
    return images, others


def natural_order(name: str) -> tuple[list[Any], str]:
    """
    >>> sorted(["z10.png", "Z9.png", "z009b.png"], key=natural_order)
    ['Z9.png', 'z009b.png', 'z10.png']
    """
    stem, extension = os.path.splitext(name.casefold())
    parts = re.split(r"(\d+)", stem + extension * extension[1:].isdecimal())
    return [int(it) if number % 2 else it for number, it in enumerate(parts)], name


class StackPages:
    """One page, as often as it is asked for. It stands where a `FilePages` does."""

    def __init__(
        self, paths: list[str], state: ReadState, on_progress: Callable[[float], None]
    ) -> None:
        self.state, self._paths, self._on_progress = state, paths, on_progress
        self.failure: BaseException | None = None
        self._surveyed: tuple[Frame, _Plan] | None = None
        self._open: dict[str, tuple[int, Iterator[Page]]] = {}

    def __iter__(self) -> Iterator[Page]:
        try:
            frame, plan = self._surveyed = self._surveyed or self._survey()
        except Exception as error:
            self.failure = error
            raise

        def read(number: int) -> NDArray[Any]:
            self._on_progress(number / len(plan.places))
            path, wanted = plan.places[number]
            at, pages = self._open.pop(path, (wanted + 1, iter(())))
            at, pages = (at, pages) if at <= wanted else (0, self._slices(path))
            page = next(islice(pages, wanted - at, None))
            self._open[path] = wanted + 1, pages
            if len(self._open) > (_MOST_OPEN_FILES if len(plan.places) > len(self._paths) else 0):
                del self._open[next(iter(self._open))]
            return page.pixels.astype(frame.dtype, casting="equiv", copy=False)  # type: ignore[no-any-return]

        shape = *frame.stack, frame.height, frame.width, frame.channels or 1
        try:
            yield Page(frame, LazyStack(shape, read))
        finally:
            self._open.clear()

    def _slices(self, path: str) -> Iterator[Page]:
        state = ReadState(self.state.threads, self.state.salvage)
        try:
            yield from slices(FilePages(path, state))
        except LicError as error:
            self.failure = FileError(f"{os.path.basename(path)}: {error}")
            raise self.failure from error
        if not self._surveyed:
            name = os.path.basename(path)
            self.state.file_bytes += state.file_bytes
            self.state.damage += [f"{name}: {it}" for it in state.damage]
            for loss in state.diagnostics.losses:
                self.state.diagnostics.lose(f"{name}: {loss}")
            for note in state.diagnostics.notes:
                if note != series.PART_OF_SET:
                    self.state.diagnostics.note(note)

    def _survey(self) -> tuple[Frame, _Plan]:
        """Read each file once, to see that they are alike and what their stack will lack."""
        paths, distance = sources.series_order(self._paths) or (self._paths, None)
        frames: dict[str, list[Frame]] = {}
        first: Page | None = None
        for number, path in enumerate(paths):
            self._on_progress(number / len(paths))
            for page in self._slices(path):
                first = first or page
                _check_alike(first, page, paths[0], path)
                bare = detached(page, [AXES])
                self.state.diagnostics += _lacking(page, bare)
                frames.setdefault(path, []).append(bare.frame)
        assert first
        plan = _ome_plan(first.frame, frames) or _plain_plan(first.frame, frames, distance)
        if len(plan.places) < (count := sum(map(len, frames.values()))):
            self.state.diagnostics.lose(f"only {len(plan.places)} of {count} images are its series")
        ordered = [frames[path][at] for path, at in plan.places]
        metadata, own = _parted([it.metadata for it in ordered])
        for rest, frame, (path, _) in zip(own, ordered, plan.places, strict=True):
            rest["file"] = os.fsencode(os.path.basename(path)).decode(errors="replace")
            rest |= {"tags": frame.tags} if frame.tags != ordered[0].tags else {}
        metadata |= {SLICES: own} | ({AXES: entry(plan.axes)} if plan.axes else {})
        return replace(ordered[0], stack=plan.shape, metadata=metadata), plan


def _check_alike(first: Page, page: Page, first_path: str, path: str) -> None:
    def described(it: Page) -> str:
        return f"{it.frame.width}x{it.frame.height} {it.kind}"

    one, other = first.frame, page.frame
    names = os.path.basename(first_path), os.path.basename(path)
    kinds = [(it.layout[:3], it.dtype.name, it.palette is None) for it in (one, other)]
    if kinds[0] != kinds[1] or first.colour_space != page.colour_space:
        difference = f"{names[0]} is {described(first)}, and {names[1]} is {described(page)}"
        raise UsageError(f"its pictures make no stack: {difference}")
    differing = sorted(it for it in _MEANINGS if one.metadata.get(it) != other.metadata.get(it))
    if differing := ["palette"] * (one.palette != other.palette) + differing:
        difference = f"{names[0]} and {names[1]} differ in {', '.join(differing)}"
        raise UsageError(f"its pictures make no stack: {difference}")


def _lacking(page: Page, bare: Page) -> Diagnostics:
    """What a slice lacks without its provenance. Its place in a series is said anew."""
    return differences([page.with_metadata({}, [AXES, SERIES_SHAPE])], [bare])


def _plain_plan(first: Frame, frames: dict[str, list[Frame]], distance: float | None) -> _Plan:
    """The files along one axis, and the slices of each along another if it has several."""
    (one, own), *_ = frames.items()
    for other, it in frames.items():
        if len(it) != len(own):
            names = os.path.basename(one), os.path.basename(other)
            counts = f"{names[0]} has {len(own)} image(s), and {names[1]} has {len(it)}"
            raise UsageError(f"its pictures make no stack: {counts}")
    shape = (len(frames), len(own)) if own[1:] else (len(frames),)
    places = [(path, at) for path in frames for at in range(len(own))]
    inner = (*shape[1:], *first.shape)
    axes = stated_axes(first.metadata.get(AXES), first, inner) or described_axes(first, inner)
    if axes and "z" not in {it.name for it in axes}:
        is_dicom = "dicom" in first.metadata
        outer = (
            Axis.named("z", scale=distance, unit=distance and "mm") if is_dicom else Axis("file")
        )
        return _Plan(shape, places, [outer, *axes])
    return _Plan(shape, places, axes and [Axis("file"), *axes])


def _ome_plan(first: Frame, frames: dict[str, list[Frame]]) -> _Plan | None:
    """The series that the first file describes, if the folder has all of it and nothing else."""
    paths = {os.path.basename(it): it for it in frames}
    whole = series.ome_set(first, next(iter(paths)))
    if not whole or {name for name, _ in whole.planes.values()} != paths.keys():
        return None
    places = [(paths[name or ""], page) for _, (name, page) in sorted(whole.planes.items())]
    axes, count = series.whole_axes(first, whole.shape), len(whole.shape)
    is_complete = len(places) == math.prod(whole.shape)
    if not (axes and is_complete and all(at < len(frames[path]) for path, at in places)):
        return None
    leading = [it for it, length in zip(axes, whole.shape, strict=False) if length > 1]
    return _Plan(tuple(it for it in whole.shape if it > 1), places, leading + axes[count:])


def _parted(entries: list[dict[Any, Any]]) -> tuple[dict[Any, Any], list[dict[Any, Any]]]:
    """What all the dicts have alike, and the rest of each. Dicts in them are parted too."""
    common: dict[Any, Any] = {}
    rests: list[dict[Any, Any]] = [{} for _ in entries]
    for key in dict.fromkeys(key for it in entries for key in it):
        values = [it.get(key) for it in entries]
        if all(key in it for it in entries) and all(it == values[0] for it in values):
            common[key] = values[0]
            continue
        if all(isinstance(it, dict) for it in values):
            common[key], values = _parted(values)  # type: ignore[arg-type, assignment]
        for rest, given, value in zip(rests, entries, values, strict=True):
            rest |= {key: value} if key in given else {}
    return common, rests
