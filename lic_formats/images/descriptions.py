"""The axes that OME, ImageJ and tifffile describe in a TIFF's tags, which conversion keeps."""

import contextlib
import json
import re
import struct
from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import NamedTuple

from lic_formats.container.layout.frame import Frame
from lic_formats.images.axes import AXES, CHANNEL_NAMES, Axis, default_axes, stated_axes

_DESCRIPTION, _IMAGEJ_LENGTHS, _IMAGEJ_DATA = 270, 50838, 50839
_VALUE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 7: 1}
_UNITS_TO_AN_INCH = {"inch": 1.0, "centimeter": 2.54}


class _Series(NamedTuple):
    #: The axes along which the pages lie, slowest first, with their lengths.
    pages: list[tuple[Axis, int]]
    rows: Axis
    columns: Axis


def axes_of(first: Frame, shape: tuple[int, ...]) -> list[Axis]:
    """The axes of an array that starts with this frame, from whatever tells of them."""
    stated = stated_axes(first.metadata.get(AXES), first, shape)
    return stated or described_axes(first, shape) or default_axes(first, shape)


def lone_channel(first: Frame) -> tuple[str, ...]:
    """The name of the only channel, which has no axis to carry it, if that is known."""
    series = _series(first)
    described = [name for it, _ in series.pages for name in it.labels] if series else []
    match first.metadata.get(CHANNEL_NAMES, described):
        case [str(name)]:
            return (name,)
    return ()


def described_axes(frame: Frame, shape: tuple[int, ...]) -> list[Axis] | None:
    """The axes of an array of this shape that starts with this frame, if its tags tell of any.

    Leading axes that are not those of the description keep their default names.
    """
    if (series := _series(frame)) is None:
        return None
    axes = default_axes(frame, shape)
    rows = len(shape) - 2 - bool(frame.channels)
    axes[rows : rows + 2] = series.rows, series.columns
    squeezed = [it for it in series.pages if it[1] > 1]
    # Series of one shape, as from the positions of a stage, are one more axis.
    for pages in series.pages, squeezed, [(Axis("p"), shape[0]), *squeezed]:
        if tuple(length for _, length in pages) == shape[:rows]:
            axes[:rows] = [axis for axis, _ in pages]
            break
    return axes if len({it.name for it in axes}) == len(axes) else None


def tag_values(block: object, code: int) -> Iterator[bytes]:
    """The bytes of each tag of this code in an EXIF block. Pillow shows only the last."""
    data = block.removeprefix(b"Exif\0\0") if isinstance(block, bytes) else b""
    order = ">" if data.startswith(b"MM") else "<"
    with contextlib.suppress(struct.error):
        (start,) = struct.unpack_from(order + "I", data, 4)
        (count,) = struct.unpack_from(order + "H", data, start)
        for at in range(start + 2, start + 2 + 12 * count, 12):
            found, kind, values, offset = struct.unpack_from(order + "HHII", data, at)
            if found == code and kind in _VALUE_BYTES:
                length = values * _VALUE_BYTES[kind]
                offset = offset if length > 4 else at + 8
                yield data[offset : offset + length]


def description(frame: Frame) -> bytes:
    """The frame's first ImageDescription."""
    return next(tag_values(frame.tags, _DESCRIPTION), b"")


def _series(frame: Frame) -> _Series | None:
    """Micro-Manager writes two descriptions, of which OME's tells more."""
    texts = [it.rstrip(b"\0") for it in tag_values(frame.tags, _DESCRIPTION)]
    for sign, parse in (rb"\s*<", _ome), (rb"(ImageJ|SCIFIO)=", _imagej), (rb"\{", _shaped):
        for text in texts:
            # Anyone may have written it, and the pixels do not depend on it.
            with contextlib.suppress(
                ValueError, LookupError, TypeError, ArithmeticError, SyntaxError, struct.error
            ):
                if re.match(sign, text) and (series := parse(text, frame)):
                    return series
    return None


def _ome(text: bytes, frame: Frame) -> _Series | None:
    from xml.etree import ElementTree

    if b"<!ENTITY" in text:  # OME-XML has none, and they can expand without bound.
        return None
    size = str(frame.width), str(frame.height)
    images = ElementTree.fromstring(text).iterfind(".//{*}Image/{*}Pixels")
    pixels = next((it for it in images if (it.get("SizeX"), it.get("SizeY")) == size), None)
    if pixels is None:
        return None
    axes = {"C": Axis.named("c")}
    for name in "XYZT":
        key, unit = ("TimeIncrement", "s") if name == "T" else (f"PhysicalSize{name}", "um")
        scale = pixels.get(key)
        axes[name] = Axis.named(
            name.lower(), scale=scale, unit=scale and pixels.get(f"{key}Unit", unit)
        )
    lengths = {name: int(pixels.attrib[f"Size{name}"]) for name in "CZT"}
    lengths["C"] = max(1, lengths["C"] // (frame.channels or 1))
    names = [it.get("Name") for it in pixels.iterfind("{*}Channel")]
    if len(names) == lengths["C"] and any(names):
        labels = (name or f"Channel {number}" for number, name in enumerate(names))
        axes["C"] = Axis.named("c", labels=labels)
    order = pixels.attrib["DimensionOrder"][:1:-1]
    return _Series([(axes[it], lengths[it]) for it in order], axes["Y"], axes["X"])


def _imagej(text: bytes, frame: Frame) -> _Series:
    escaped = text.decode("utf-8" if text.isascii() or b"\xc2\xb5" in text else "latin-1")
    lines = re.sub(r"\\u([0-9A-Fa-f]{4})", lambda it: chr(int(it[1], 16)), escaped).splitlines()
    stated = dict(line.strip().partition("=")[::2] for line in lines)
    keys = {"c": "channels", "z": "slices", "t": "frames"}
    lengths = {name: int(stated.get(key, 1)) for name, key in keys.items()}
    if not stated.keys() & keys.values():
        lengths["z"] = int(stated.get("images", 1))

    def in_space(name: str, scale: object) -> Axis:
        axis = Axis.named(name, scale=scale, unit=stated.get(f"{name}unit", stated.get("unit")))
        # Without a unit, a resolution is one for printing.
        return axis if axis.unit or name == "z" else Axis.named(name)

    interval = stated.get("finterval")
    axes = {
        "c": Axis.named("c", labels=_imagej_channels(frame.tags, lengths["c"])),
        "z": in_space("z", stated.get("spacing")),
        "t": Axis.named("t", scale=interval, unit=interval and stated.get("tunit", "sec")),
    }
    across, down = frame.metadata.get("resolution") or frame.metadata.get("dpi") or (1, 1)
    is_dpi = "resolution" not in frame.metadata and "dpi" in frame.metadata
    units = _UNITS_TO_AN_INCH.get(in_space("x", 1).unit or "", 1.0) if is_dpi else 1.0
    pages = [(axes[it], lengths[it]) for it in stated.get("order", "czt").lower()[::-1]]
    return _Series(pages, in_space("y", units / down), in_space("x", units / across))


def _imagej_channels(tags: bytes, count: int) -> list[str]:
    """ImageJ labels each page. Those are the channels' names if they repeat with the channels."""
    data, sizes = (next(tag_values(tags, it), b"") for it in (_IMAGEJ_DATA, _IMAGEJ_LENGTHS))
    if count < 2 or data[:4] not in (b"IJIJ", b"JIJI") or not sizes:
        return []
    order, encoding = (">", "utf-16-be") if data.startswith(b"I") else ("<", "utf-16-le")
    ends = accumulate(struct.unpack(f"{order}{len(sizes) // 4}I", sizes), initial=0)
    header, *pieces = (data[start:end] for start, end in pairwise(ends))
    for kind, number in struct.iter_unpack(order + "II", header[4:]):
        if kind == int.from_bytes(b"labl"):
            labels = [it.decode(encoding, "replace") for it in pieces[:number]]
            return labels[:count] if labels == labels[:count] * (number // count) else []
        del pieces[:number]
    return []


def _shaped(text: bytes, frame: Frame) -> _Series:
    stated = json.loads(text)
    names = str(stated["axes"]).lower()
    pages = zip(names[: names.index("yx")], stated["shape"], strict=False)
    leading = [(Axis.named(name), int(length)) for name, length in pages if name != "s"]
    return _Series(leading, Axis.named("y"), Axis.named("x"))
