"""What the axes of a file's array are, in the terms of OME-NGFF.

The first frame's metadata entry `AXES` is a list with a dict for each axis of the array that
`open_array` gives. The keys are the fields of `Axis`, and all but the name may be missing.

>>> entry([Axis.named("z", scale=2, unit="µm"), Axis("row")])
[{'name': 'z', 'type': 'space', 'unit': 'micrometer', 'scale': 2.0}, {'name': 'row'}]
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple, Self

from lic_formats.container.layout.frame import Frame

AXES = "axes"
#: The entry that names the channel of an array that has only one, and so no axis for it.
CHANNEL_NAMES = "channel_names"

#: The usual names. As in TIFF, `s` is the samples of one pixel, such as red, green and blue.
_TYPES = {"t": "time", "c": "channel", "s": "channel", "z": "space", "y": "space", "x": "space"}

_PREFIXES = {"k": "kilo", "": "", "d": "deci", "c": "centi", "m": "milli", "n": "nano", "p": "pico"}
_PREFIXES |= dict.fromkeys("u\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}", "micro") | {"f": "femto"}
_UNITS = {
    prefix + symbol: long_prefix + name
    for prefix, long_prefix in _PREFIXES.items()
    for symbol, name in [("m", "meter"), ("s", "second"), ("sec", "second")]
}
_UNITS |= {"micron": "micrometer", "microns": "micrometer", "in": "inch", "ft": "foot"}
_UNITS |= dict.fromkeys("\N{ANGSTROM SIGN}\N{LATIN CAPITAL LETTER A WITH RING ABOVE}", "angstrom")
_UNITS |= {"min": "minute", "h": "hour", "hr": "hour", "d": "day"}
_NO_UNITS = ("", "pixel", "pixels", "unknown")


class Axis(NamedTuple):
    """Index `i` along it lies at ``translation + i * scale``, in `unit`."""

    name: str
    #: "space", "time" or "channel".
    type: str | None = None
    unit: str | None = None
    scale: float | None = None
    translation: float | None = None
    #: The name of each channel.
    labels: tuple[str, ...] = ()

    @classmethod
    def named(
        cls,
        name: str,
        *,
        type: object = None,
        unit: object = None,
        scale: object = None,
        translation: object = None,
        labels: Iterable[str] = (),
    ) -> Self:
        """From what a file says. The type follows from the name, and nonsense is left out."""
        step = _finite(scale)
        return cls(
            name,
            type if isinstance(type, str) else _TYPES.get(name.lower()),
            unit_name(unit),
            step if step and step > 0 else None,
            _finite(translation),
            tuple(labels),
        )


def unit_name(unit: object) -> str | None:
    """OME-NGFF's name for a unit. One that is not known stays as it is.

    >>> unit_name("um"), unit_name("msec"), unit_name("degree"), unit_name("pixel")
    ('micrometer', 'millisecond', 'degree', None)
    """
    return _UNITS.get(unit, unit) if isinstance(unit, str) and unit not in _NO_UNITS else None


def entry(axes: Iterable[Axis]) -> list[dict[str, Any]]:
    """The value of the entry `AXES`."""
    return [
        {
            key: list(value) if key == "labels" else value
            for key, value in axis._asdict().items()
            if value not in (None, ())
        }
        for axis in axes
    ]


def stated_axes(given: object, frame: Frame, shape: tuple[int, ...]) -> list[Axis] | None:
    """What an entry `AXES` says, if it fits an array of such frames.

    It counts from the last axis. One slice that is saved alone takes its stack's entry along, and
    the entry of one slice may come to lead a stack.
    """
    if not isinstance(given, str | list | tuple) or len(given) < 2 + bool(frame.channels):
        return None
    # tifffile's users write the names alone, as "ZYX".
    items = (given.lower() if isinstance(given, str) else given)[-len(shape) :]
    axes = default_axes(frame, shape)[: -len(items)] + [it for it in map(parsed, items) if it]
    if len({it.name for it in axes}) != len(shape):
        return None
    # An edit in Pillow may have added channels, or dropped them.
    last, is_shifted = axes[-1], len(given) != len(shape)
    had_channels = last.name == "s" or (last.type == "channel" and is_shifted)
    if last.type == "space" if frame.channels else had_channels:
        return None
    return [
        it if length in (0, len(it.labels)) else it._replace(labels=())
        for it, length in zip(axes, shape, strict=True)
    ]


def channel_axis(axes: Sequence[Axis]) -> int | None:
    """Channels that are planes go before the samples of a pixel."""
    return next((number for number, it in enumerate(axes) if it.type == "channel"), None)


def default_axes(frame: Frame, shape: tuple[int, ...]) -> list[Axis]:
    """Rows, columns and samples are known. Other axes are named as xarray names them."""
    last = [Axis.named(it) for it in ("yxs" if frame.channels else "yx")]
    return [Axis(f"dim_{it}") for it in range(len(shape) - len(last))] + last


def parsed(given: object) -> Axis | None:
    """From a name, or from an item of the entry `AXES`."""
    if isinstance(given, str):
        return Axis.named(given)
    if not isinstance(given, Mapping) or not isinstance(given.get("name"), str):
        return None
    labels = given.get("labels")
    is_text = isinstance(labels, list | tuple) and all(isinstance(it, str) for it in labels)
    fields = {key: given.get(key) for key in ("type", "unit", "scale", "translation")}
    return Axis.named(given["name"], **fields, labels=given["labels"] if is_text else ())


def _finite(value: object) -> float | None:
    try:
        number = float(value) if isinstance(value, Real | str) else math.nan
    except (ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None
