"""A file as napari's image layers: lazy, one for each channel, with its levels and its scale."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from lic_formats.adapters.dask import as_dask
from lic_formats.arrays.lazy import LazyArray, array_of, described
from lic_formats.arrays.open_file import OpenFile
from lic_formats.container.layout.signature import SIGNATURE, is_ours
from lic_formats.extras import require
from lic_formats.images import display
from lic_formats.images.axes import Axis, channel_axis
from lic_formats.images.series import first_series
from lic_formats.urls import is_url

Layer = tuple[Any, dict[str, Any], str]

#: More channels than this, as of a spectrum, get a slider in place of a layer each.
_MOST_LAYERS = 64


def get_reader(path: str | list[str]) -> Callable[[str | list[str]], list[Layer]] | None:
    for it in [path] if isinstance(path, str) else path:
        if os.path.isdir(it):
            return None
        if not is_url(it):
            with open(it, "rb") as stream:
                if not is_ours(stream.read(len(SIGNATURE))):
                    return None
    return read


def read(path: str | list[str]) -> list[Layer]:
    """Several paths are what napari calls a stack: equal files along a new first axis."""
    paths = [path] if isinstance(path, str) else path
    (levels, axes, names), *others = map(_pixels, paths)
    if others:
        stack = require("dask.array", "napari", "napari").stack
        alike = zip(levels, *(it[0] for it in others), strict=False)
        levels, axes = [stack(it) for it in alike], [Axis("file"), *axes]
    stem = os.path.splitext(os.path.basename(paths[0].partition("?")[0]))[0]
    shape = levels[0].shape
    is_rgb = axes[-1].name == "s" and shape[-1] in (3, 4) and not axes[-1].labels
    axes = axes[:-1] if is_rgb else axes
    layer: dict[str, Any] = {"name": stem, "rgb": is_rgb, "multiscale": len(levels) > 1}
    split = channel_axis(axes)
    if split is not None and shape[split] <= _MOST_LAYERS:
        numbered = [f"{stem} [{it}]" for it in range(shape[split])]
        layer |= {"channel_axis": split, "name": list(axes.pop(split).labels) or numbered}
    elif split is not None:  # napari shows the last two axes.
        order = [split, *(it for it in range(len(shape)) if it != split)]
        levels, axes = [it.transpose(order) for it in levels], [axes.pop(split), *axes]
    elif len(names) == 1:
        layer["name"] = names[0]
    layer |= {
        "axis_labels": [it.name for it in axes],
        "scale": [it.scale or 1.0 for it in axes],
        "translate": [it.translation or 0.0 for it in axes],
        "units": [_known_unit(it.unit) for it in axes],
    }
    return [(levels if len(levels) > 1 else levels[0], layer, "image")]


def _pixels(path: str) -> tuple[list[Any], list[Axis], tuple[str, ...]]:
    """The levels as Dask arrays, their axes, and the names of the channels."""
    file = OpenFile(path)
    reader, array = file.reader, array_of(file)
    frames = reader.frames
    is_one_array = (series := first_series(frames)).is_stated or series.frames == len(frames)
    if is_one_array and not display.needs_conversion(frames[0]):
        return [_real(it) for it in array.levels], described(array), array.channel_names

    dask, dask_array = (require(it, "napari", "napari") for it in ("dask", "dask.array"))
    first = frames[0]
    sized = [number for number, it in enumerate(frames) if it.layout[:2] == first.layout[:2]]
    kinds = {(frames[it].stack, frames[it].layout) for it in sized}
    if len(kinds) == 1 and not any(display.needs_conversion(frames[it]) for it in sized):
        if not sized[1:]:
            return [_real(array)], described(array), array.channel_names
        stack = dask_array.stack([_real(array_of(file, it)) for it in sized])
        return [stack], [Axis("frame"), *described(array)], array.channel_names

    # Each slice may have a palette or a mode of its own, so each is turned into colours alone.
    def colours(number: int) -> Any:
        return np.asarray(display.shown(file.reader, number).convert("RGBA"))

    shape = first.height, first.width, 4
    slices = [
        dask_array.from_delayed(dask.delayed(colours)(it), shape, np.uint8)
        for it in range(reader.starts[-1])
        if reader.group_of(it).like.layout[:2] == shape[:2]
    ]
    axes = [Axis.named(it) for it in ["frame", *"yxs"]]
    return ([dask_array.stack(slices)], axes, ()) if slices[1:] else (slices, axes[1:], ())


def _real(array: LazyArray) -> Any:
    return abs(as_dask(array)) if array.dtype.kind == "c" else as_dask(array)


def _known_unit(unit: str | None) -> str:
    """napari refuses a layer with a unit that pint does not know."""
    try:
        return str(
            require("pint", "napari", "napari").get_application_registry().Unit(unit or "pixel")
        )
    except Exception:  # pint raises anything at all on text that is no unit.
        return "pixel"
