"""The keywords with which a caller says what an array's axes are."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

from lic_formats.container.layout.frame import Frame
from lic_formats.container.layout.metadata import plain
from lic_formats.errors import UsageError
from lic_formats.images.axes import (
    AXES,
    CHANNEL_NAMES,
    Axis,
    channel_axis,
    default_axes,
    entry,
    parsed,
    stated_axes,
    unit_name,
)


class AxisKeywords:
    """`axes`, `scale`, `units` and `channel_names`. They describe what `open_array` will give."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self._drops = given.get("axes", "") is None
        self._axes = None if given.get("axes") is None else _checked_axes(plain(given["axes"]))
        self._scale, self._units = plain(given.get("scale")), plain(given.get("units"))
        self._labels = plain(given.get("channel_names")) or ()
        is_list = isinstance(self._labels, list | tuple)
        if not is_list or not all(isinstance(it, str) for it in self._labels):
            raise UsageError(f"channel_names must be a list of names, not {self._labels!r}")

    @property
    def multichannel(self) -> bool | None:
        """Whether the last axis is channels, if the axes tell."""
        if self._axes and self._axes[2:] and self._axes[-1].type:
            return self._axes[-1].type == "channel"
        return None

    def apply(self, metadata: dict[Any, Any], frame: Frame, is_alone: bool) -> None:
        """Change the first frame's metadata. Unless it `is_alone`, the array has further axes."""
        if self._drops:
            metadata.pop(AXES, None)
            metadata.pop(CHANNEL_NAMES, None)
        if not (self._axes or self._labels) and self._scale is None and self._units is None:
            return
        shape = frame.shape
        if not is_alone:
            shape = (*(frame.series_shape or (0,)), *shape)  # 0 is a length that is not known.
        lists = (
            it for it in (self._axes, self._scale, self._units) if isinstance(it, list | tuple)
        )
        if (count := len(next(lists, shape))) not in (len(shape), len(frame.shape)):
            raise UsageError(f"{count} axes are described, and the image has {len(shape)}")
        shape = shape[len(shape) - count :]
        brought = stated_axes(metadata.get(AXES), frame, shape)
        axes = list(self._axes or brought or default_axes(frame, shape))
        for number, scale in _by_axis("scale", self._scale, axes):
            axes[number] = axes[number]._replace(scale=_checked_scale(scale))
        for number, unit in _by_axis("units", self._units, axes):
            if not isinstance(unit, str | None):
                raise UsageError(f"a unit is text or None, not {unit!r}")
            axes[number] = axes[number]._replace(unit=unit_name(unit))
        if self._labels and (channels := channel_axis(axes)) is not None:
            axes[channels] = axes[channels]._replace(labels=tuple(self._labels))
        elif len(self._labels) == 1:
            metadata[CHANNEL_NAMES] = list(self._labels)
        elif self._labels:
            raise UsageError('channel_names needs an axis of channels; name it, as in axes="cyx"')
        for axis, length in zip(axes, shape, strict=True):
            if axis.labels and length not in (0, len(axis.labels)):
                raise UsageError(
                    f"{len(axis.labels)} channel names are given for {length} channels"
                )
        metadata[AXES] = entry(axes)
        if stated_axes(metadata[AXES], frame, shape) is None:
            kind = "channels" if frame.channels else "columns"
            raise UsageError(f"the image's last axis is its {kind}, and not {axes[-1].name!r}")


def _checked_axes(given: object) -> list[Axis]:
    items = given.lower() if isinstance(given, str) else given
    found = [parsed(it) for it in items] if isinstance(items, str | list | tuple) else []
    axes = [it for it in found if it and it.name]
    if not found or len({it.name for it in axes}) < len(found):
        raise UsageError(
            f'axes must be distinct names, as "zyx", a list or OME-NGFF\'s dicts, not {given!r}'
        )
    return axes


def _by_axis(keyword: str, given: Any, axes: Sequence[Axis]) -> list[tuple[int, Any]]:
    """From a value for each axis, a dict by their names, or one value for all axes in space."""
    names = [it.name for it in axes]
    if given is None:
        return []
    if isinstance(given, dict):
        known = {name.lower(): number for number, name in enumerate(names)}
        if unknown := [it for it in given if str(it).lower() not in known]:
            raise UsageError(f"{keyword} names the axis {unknown[0]!r}; the axes are {names}")
        return [(known[name.lower()], it) for name, it in given.items()]
    if not isinstance(given, list | tuple):
        return [(number, given) for number, it in enumerate(axes) if it.type == "space"]
    if len(given) != len(axes):
        raise UsageError(f"{keyword} has {len(given)} value(s) for the axes {names}")
    return list(enumerate(given))


def _checked_scale(scale: object) -> float | None:
    if scale is None:
        return None
    if isinstance(scale, bool) or not isinstance(scale, Real) or not 0 < float(scale) < math.inf:
        raise UsageError(f"a scale is a number above 0, or None, not {scale!r}")
    return float(scale)
