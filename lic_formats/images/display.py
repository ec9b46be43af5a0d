"""Any slice as an 8-bit picture to look at. Nothing here is lossless."""

import bisect
import contextlib
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags, Image

from lic_formats.container.layout.frame import Frame
from lic_formats.container.reading.reader import Reader
from lic_formats.images.exif import TURNS, exif_of
from lic_formats.images.pillow import assemble
from lic_formats.images.series import first_series, levels

#: The percentiles of deep samples that become black and white.
_WINDOW = 0.1, 99.9
_SAMPLES_FOR_WINDOW = 1 << 20
_PLAIN_MODES = ("L", "RGB", "RGBA")


def preview(reader: Reader, frame: int | None = None, size: int | None = None) -> Image.Image:
    """The middle slice of a stack or a series, upright, and no larger than `size` squared."""
    number = reader.frame_number(frame or 0)
    if frame is None and (series := first_series(reader.frames)).is_stated:
        number = series.frames // 2
    top, source, first = reader.frames[number], reader, 0
    for level in levels(reader, number) if size else ():
        if max(level.reader.frames[level.first + number].layout[:2]) < (size or 0):
            break
        source, first = level.reader, level.first
    longest = max(source.frames[first + number].layout[:2])
    # Some more pixels than are needed let the last step smooth them.
    step = max(longest // (4 * size), 1) if size else 1
    image = shown(source, source.starts[first + number] + top.slices // 2, step, top.metadata)
    if size:
        image.thumbnail((size, size))
    with contextlib.suppress(Exception):  # Pillow raises anything at all on odd EXIF.
        orientation = exif_of(top.metadata, top.tags).get(ExifTags.Base.Orientation, 1)
        transpose, rows, columns = TURNS[orientation]
        pixels = np.asarray(image)
        image = Image.fromarray((pixels.swapaxes(0, 1) if transpose else pixels)[::rows, ::columns])
    return image


def needs_conversion(frame: Frame) -> bool:
    """Whether its samples are something else than intensities, or red, green and blue."""
    return frame.dtype == np.uint8 and frame.mode not in (None, *_PLAIN_MODES)


def shown(
    reader: Reader, slice_number: int, step: int = 1, metadata: dict[Any, Any] | None = None
) -> Image.Image:
    """Every `step`-th row and column of a slice, in mode L, RGB or RGBA."""
    frame = reader.frames[bisect.bisect_right(reader.starts, slice_number) - 1]
    rows, columns = range(0, frame.height, step), range(0, frame.width, step)
    (samples,) = reader.gather([slice_number], rows, columns)
    if frame.dtype.str not in ("|u1", "|b1") or frame.pillow_mode is None:
        return Image.fromarray(
            windowed(samples[..., :3] if samples.shape[2] > 2 else samples[..., 0])
        )
    part = replace(frame, height=len(rows), width=len(columns))
    image = assemble(part, [(part.box, samples)])
    image = image.convert("LA") if image.mode == "La" else image
    with contextlib.suppress(TypeError, ValueError, KeyError):  # Any value may have this name.
        image.info = {"transparency": (metadata or frame.metadata)["transparency"]}
        return image.convert("RGBA")
    image.info = {}
    if image.mode in _PLAIN_MODES:
        return image
    return image.convert(
        "RGBA" if image.has_transparency_data else "L" if image.mode == "1" else "RGB"
    )


def windowed(samples: NDArray[Any]) -> NDArray[np.uint8]:
    """Stretched over 8 bits. Complex samples give their magnitude, and NaN is black.

    >>> windowed(np.array([[-1000, 500, 1000, np.nan, np.inf]])).tolist()
    [[0, 191, 255, 0, 255]]
    """
    with np.errstate(all="ignore"):
        # Halves, so that the difference of any two is finite.
        values = (np.abs(samples) if samples.dtype.kind == "c" else samples).astype(float) / 2
        step = max(int((values.size / _SAMPLES_FOR_WINDOW) ** 0.5), 1)
        some = values[::step, ::step]
        finite = some[np.isfinite(some)]
        low, high = np.percentile(finite, _WINDOW) if finite.size else (0, 0)
        if low == high and finite.size:  # A sparse picture must not come out blank.
            low, high = finite.min(), finite.max()
        values -= low
        values /= (high - low) or 1
        return np.asarray(np.rint(255 * np.nan_to_num(values.clip(0, 1))), np.uint8)
