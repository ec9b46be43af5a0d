"""How a TIFF's pages make an array, and how the files of an OME set find each other."""

import contextlib
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from lic_formats.container.layout.frame import SERIES_SHAPE, Frame
from lic_formats.images.axes import AXES, Axis, entry
from lic_formats.images.descriptions import described_axes, description
from lic_formats.images.series import LEVEL_FRAMES, PROVENANCE

PART_OF_SET = (
    "it holds a part of an OME series that spans files; --stack on their folder joins them"
)


class OmeSet(NamedTuple):
    """What one file says of an OME data set that spans several."""

    #: The name by which the others know it, if it says so.
    own_name: str | None
    #: The lengths of the first image's leading axes, the slowest first.
    shape: tuple[int, ...] = ()
    #: For each of that image's planes in this order: the name of its file, and its page there.
    planes: dict[int, tuple[str | None, int]] = {}  # noqa: RUF012


def ome_set(frame: Frame, name: str | None) -> OmeSet | None:
    """None unless `frame` starts a file of such a set. `name` is that of the file, if known."""
    text = description(frame).rstrip(b"\0")
    if not re.search(rb"FileName\s*=|BinaryOnly", text) or b"<!ENTITY" in text:
        return None
    with contextlib.suppress(SyntaxError, ValueError, LookupError):
        root = ElementTree.fromstring(text)
        if root.find("{*}BinaryOnly") is not None:
            return OmeSet(name)
        files = {(it.text or "").strip(): it.get("FileName") for it in root.iterfind(".//{*}UUID")}
        own = files.get(root.get("UUID", ""), name)
        if not {*files.values()} - {own, None} or (len(files) == 1 and not root.get("UUID")):
            return None
        with contextlib.suppress(ValueError, LookupError, StopIteration):
            pixels = next(
                it
                for it in root.iterfind("{*}Image/{*}Pixels")
                if own in {file.get("FileName") for file in it.iterfind(".//{*}UUID")}
            )
            return OmeSet(own, *_planes(pixels, own, frame.channels or 1))
        return OmeSet(own)
    return None


def _planes(
    pixels: ElementTree.Element, own: str | None, samples: int
) -> tuple[tuple[int, ...], dict[int, tuple[str | None, int]]]:
    order = pixels.attrib["DimensionOrder"][:1:-1]
    shape = tuple(int(pixels.attrib[f"Size{it}"]) // (samples if it == "C" else 1) for it in order)
    if math.prod(shape) > 1 << 24:
        raise ValueError("no set has so many planes")
    planes: dict[int, tuple[str | None, int]] = {}
    runs = {}
    for data in pixels.iterfind("{*}TiffData"):
        corner = [int(data.get(f"First{it}", 0)) for it in order]
        runs[int(np.ravel_multi_index(corner, shape))] = data
    starts = sorted(runs)
    for start, end in zip(starts, [*starts[1:], math.prod(shape)], strict=False):
        data, file = runs[start], runs[start].find("{*}UUID")
        count = int(data.get("PlaneCount", 1 if "IFD" in data.attrib else end - start))
        name, page = own if file is None else file.get("FileName"), int(data.get("IFD", 0))
        planes |= {start + it: (name, page + it) for it in range(min(count, end - start))}
    return shape, planes


def name_in_set(frame: Frame) -> str | None:
    """The name that a TIFF which starts with this frame needs, for the others of its set."""
    provenance = frame.metadata.get(PROVENANCE)
    whole = ome_set(frame, provenance.get("name") if isinstance(provenance, dict) else None)
    return whole.own_name if whole else None


def whole_axes(frame: Frame, shape: Sequence[int]) -> list[Axis] | None:
    """The described axes of a series with these leading axes."""
    return described_axes(frame, (*shape, *frame.shape))


def part_of_set(frame: Frame, whole: OmeSet, pages: int) -> dict[str, Any]:
    """The shape and axes of this file's pages, if they are a block of their series in order."""
    own = {at: page for at, (name, page) in whole.planes.items() if name == whole.own_name}
    if list(own.values()) != list(range(pages)) or not (axes := whole_axes(frame, whole.shape)):
        return {}
    indices = [sorted({*it.tolist()}) for it in np.unravel_index(list(own), whole.shape)]
    if math.prod(map(len, indices)) != pages or any(it[-1] - it[0] >= len(it) for it in indices):
        return {}
    leading = [
        axis._replace(labels=axis.labels[it[0] : it[-1] + 1], translation=_start(axis, it[0]))
        for axis, it in zip(axes, indices, strict=False)
        if it[1:]
    ]
    shape = tuple(len(it) for it in indices if it[1:])
    found: dict[str, Any] = {AXES: entry(leading + axes[len(indices) :])}
    return found | ({SERIES_SHAPE: shape} if shape[1:] else {})


def _start(axis: Axis, index: int) -> float | None:
    return axis.scale * index if axis.scale and index else None


def arrangement(file: Any, offsets: list[int]) -> dict[str, Any]:
    """What a `TiffFile` whose images have their directories at `offsets` says of its series."""
    found: dict[str, Any] = {}
    for look in _leading_axes, _levels:
        with contextlib.suppress(Exception):  # Without them it is a plain stack.
            found |= look(file, offsets)
    return found


def _leading_axes(file: Any, offsets: list[int]) -> dict[str, Any]:
    """Those of the first series, if that is the file's first pages in their order.

    Several series of one shape, as from the positions of a stage, are one more axis.
    """
    if not (file.is_imagej or file.is_ome or file.is_shaped):
        return {}
    first = file.series[0]
    is_alike = all((it.shape, it.dtype) == (first.shape, first.dtype) for it in file.series)
    series = file.series if is_alike else [first]
    count, shape = first.size // first.keyframe.size, tuple(map(int, first.shape))
    axes = next(shape[:it] for it in range(len(shape)) if math.prod(shape[:it]) == count)
    axes = (len(series), *axes) if len(series) > 1 else axes
    own = [page.offset for it in series for page in it.pages] if offsets[1:] else []
    return {SERIES_SHAPE: axes} if len(axes) > 1 and own == offsets[: len(own)] else {}


def _levels(file: Any, offsets: list[int]) -> dict[str, Any]:
    """The first frame and the number of frames of each reduced level whose pages are in a row."""
    if not file.pages[0].is_tiled and not file.is_shaped:  # Finding out reads every page again.
        return {}
    numbers, levels = {offset: at for at, offset in enumerate(offsets)}, []
    for level in file.series[0].levels[1:]:
        frames = [numbers[it.offset] for it in level.pages]
        if frames == list(range(frames[0], frames[0] + len(frames))):
            levels.append((frames[0], len(frames)))
    return {LEVEL_FRAMES: tuple(levels)} if levels else {}
