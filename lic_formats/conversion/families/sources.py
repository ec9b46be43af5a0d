"""The files that plugins' source readers describe, gzipped or not, as pages."""

import contextlib
import math
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import IO, Any, cast

import numpy as np
from numpy.typing import NDArray

from lic_formats import registry
from lic_formats.container.layout.frame import Frame, Palette
from lic_formats.conversion.families import gzipped
from lic_formats.conversion.families.interface import Family, ReadState
from lic_formats.conversion.pages import LazyStack, Page
from lic_formats.errors import FileError, PluginError, UsageError
from lic_formats.files import peek
from lic_formats.images.arrays import check_dtype
from lic_formats.images.axes import AXES, Axis, entry
from lic_formats.plugin import SIGNATURE_BYTES, SourceImage
from lic_formats.registry import InstalledReader
from lic_formats.settings import check_decoded_size

#: Slices of a series are evenly spaced if their distances agree to this share.
_SPACING_TOLERANCE = 0.01


def content_of(stream: IO[bytes]) -> IO[bytes]:
    """The file itself, or what it holds if it is gzipped. Either is at its start."""
    stream.seek(0)
    is_gzipped = peek(stream, len(gzipped.SIGNATURE)) == gzipped.SIGNATURE
    return cast("IO[bytes]", gzipped.Inflated(stream)) if is_gzipped else stream


def reader_for(stream: IO[bytes]) -> InstalledReader | None:
    """The first reader whose signature the file has. The stream is left at its start."""
    start = b""
    with contextlib.suppress(FileError):
        start = content_of(stream).read(SIGNATURE_BYTES)
    stream.seek(0)
    for installed in registry.source_readers():
        if any(start.startswith(text, offset) for offset, text in installed.reader.signatures):
            return installed
    return None


def extensions() -> set[str]:
    return {it for installed in registry.source_readers() for it in installed.reader.extensions}


def stem(name: str) -> str:
    """A file's name without what says its format. DICOM files are often named by dotted numbers.

    >>> stem("a.nii.gz"), stem("a.b.png"), stem("1.2.840.17")
    ('a', 'a.b', '1.2.840.17')
    """
    root, extension = os.path.splitext(name)
    if extension.lower() in (".gz", ".fz") and os.path.splitext(root)[1].lower() in extensions():
        return stem(root)
    return name if re.search(r"(\.\d+){3}$", name) else root


def described(stream: IO[bytes], state: ReadState) -> tuple[IO[bytes], list[SourceImage]]:
    """A file's images, and the stream in which their offsets count."""
    installed, content = reader_for(stream), content_of(stream)
    assert installed
    images = list(installed.read(content))
    if not all(isinstance(it, SourceImage) for it in images):
        raise PluginError(f"{installed} must give instances of lic_formats.plugin.SourceImage")
    if not images:
        raise FileError("the file holds no image")
    length = content.seek(0, os.SEEK_END)
    for image in images:
        if image.offset is not None and image.offset + bytes_of(image) > length:
            raise FileError("the file is truncated")
        for text in image.losses:
            state.diagnostics.lose(text)
        for text in image.notes:
            state.diagnostics.note(text)
    if isinstance(content, gzipped.Inflated) and (count := content.trailer_bytes):
        stream.seek(-count, os.SEEK_END)
        if stream.read(1 << 16).strip(b"\0"):
            state.diagnostics.lose(f"the {count:,} bytes that follow its gzip stream are not read")
    state.expect(len(images), sum(map(bytes_of, images)))
    return content, images


def bytes_of(image: SourceImage) -> int:
    return math.prod(image.shape) * (image.channels or 1) * int(np.dtype(image.dtype).itemsize)


def frame_of(image: SourceImage) -> Frame:
    dtype, metadata = np.dtype(image.dtype).newbyteorder("="), dict(image.metadata)
    check_dtype(dtype)
    if image.axes:
        samples = [Axis.named("s")] * bool(image.channels)
        metadata[AXES] = entry([*(Axis.named(**it) for it in image.axes), *samples])
    palette = Palette("RGB", image.palette) if image.palette else None
    blank = np.broadcast_to(np.zeros((), dtype), (*image.shape, image.channels or 1))
    frame = Page.from_pixels(blank, image.mode, palette=palette, metadata=metadata).frame
    return replace(frame, channels=image.channels)


def read_rows(content: IO[bytes], image: SourceImage, number: int, rows: range) -> NDArray[Any]:
    """Consecutive rows of a slice, as (rows, width, channels)."""
    dtype, (height, width), channels = np.dtype(image.dtype), image.shape[-2:], image.channels or 1
    native = dtype.newbyteorder("=")
    if image.offset is None:
        assert image.decode
        whole = np.asarray(image.decode(number)).astype(native, casting="equiv", copy=False)
        return whole.reshape(height, width, channels)[rows.start : rows.stop]
    count = channels if image.planar else 1
    planes = np.empty((count, len(rows), width, channels // count), dtype)
    for place, plane in enumerate(planes, number * count):
        content.seek(image.offset + (place * height + rows.start) * plane[0].nbytes)
        if content.readinto(plane.reshape(-1).view(np.uint8)) < plane.nbytes:  # type: ignore[attr-defined]
            raise FileError("the file is truncated")
    samples = np.moveaxis(planes, 0, -1).reshape(len(rows), width, channels)
    samples = samples.astype(native, copy=False)
    if image.xor:
        words = samples.view(f"u{dtype.itemsize}")
        words ^= image.xor
    if image.bits:
        unused = 8 * dtype.itemsize - image.bits
        samples <<= unused
        samples >>= unused
    return samples


def read(stream: IO[bytes], state: ReadState) -> Iterator[Page]:
    content, images = described(stream, state)
    for image in images:
        frame = frame_of(image)
        check_decoded_size(frame.height * frame.width * frame.pixel_bytes, None)
        read_slice = partial(read_rows, content, image, rows=range(frame.height))
        stack = LazyStack((*image.shape, image.channels or 1), read_slice)
        yield Page(frame, stack if frame.stack else stack.read(0))


def series_order(paths: Sequence[str]) -> tuple[list[str], float | None] | None:
    """DICOM slices in order of position, and their distance in mm if it is even.

    None if the files are not all DICOM. Slices that state no position go by their numbers.
    """
    elements = []
    for path in paths:
        with open(path, "rb") as stream:
            if not (installed := reader_for(stream)) or installed.reader.name != "DICOM":
                return None
            found = [it.metadata["dicom"] for it in installed.read(content_of(stream))]
        if not found:
            raise UsageError(f"{path} holds no image")
        elements.append(found[0])
    for path, it in zip(paths, elements, strict=True):
        if it.get("SeriesInstanceUID") != elements[0].get("SeriesInstanceUID"):
            raise UsageError(f"{paths[0]} and {path} are of different series")
    positions = [_position(it, elements[0]) for it in elements]
    is_placed = None not in positions
    places: list[Any] = positions if is_placed else [it.get("InstanceNumber") for it in elements]
    if None in places:
        raise UsageError(f"{paths[places.index(None)]} has neither a position nor a number")
    ordered = sorted(zip(places, paths, strict=True))
    for (one, path), (other, following) in pairwise(ordered):
        if math.isclose(one, other, abs_tol=1e-4):
            raise UsageError(f"{path} and {following} lie at the same position")
    steps = np.diff([place for place, _ in ordered])
    is_even = is_placed and steps.size and np.ptp(steps) <= _SPACING_TOLERANCE * steps.mean()
    return [path for _, path in ordered], round(float(steps.mean()), 6) if is_even else None


def _position(elements: dict[str, Any], first: dict[str, Any]) -> float | None:
    """How far a slice lies along the normal of the first."""
    try:
        across, down = np.array(first["ImageOrientationPatient"], float).reshape(2, 3)
        return float(np.cross(across, down) @ np.array(elements["ImagePositionPatient"], float))
    except (KeyError, ValueError):
        return None


FAMILY = Family(read)
