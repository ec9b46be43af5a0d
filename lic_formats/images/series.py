"""Which of a file's frames make one array, and which are its reduced levels.

A level that we computed is a whole file with the same frames, in the attachment ``level/N``. A
source's pyramid is further frames. The first frame's entry `LEVEL_FRAMES` may list them, as pairs
of a first frame and a count; else the TIFF's tags that conversion kept tell.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any, NamedTuple

from lic_formats.container.layout.frame import Frame
from lic_formats.container.reading.container_file import ContainerFile
from lic_formats.container.reading.reader import Reader
from lic_formats.errors import DamagedFileError, ForeignFileError

LEVEL_FRAMES = "level_frames"
#: The entry in which conversion keeps what only the source's format has a place for.
PROVENANCE = "lic.source"

# The least that any supported numpy allows, less one for the axis of channels that a read adds.
_MOST_AXES = 31
_NEW_SUBFILE_TYPE, _REDUCED, _MASK = 254, 1, 4


class Series(NamedTuple):
    """The file's first frames, as far as they have one shape and dtype."""

    frames: int
    #: The axes along which they lie. One frame has none.
    shape: tuple[int, ...]
    #: Whether the file says that they belong together, so that other frames are something else.
    is_stated: bool


class Level(NamedTuple):
    """Frame `n` of the file is reduced in frame ``first + n`` of `reader`."""

    reader: Reader
    first: int
    #: How many rows and columns of the image one of its pixels stands for.
    factors: tuple[float, float]


def attachment_name(level: int) -> str:
    return f"level/{level}"


def attached(file: ContainerFile) -> list[str]:
    """The names of the attachments that are levels, from the largest down."""
    names = file.attachments.keys()
    missing = next(it for it in count(1) if attachment_name(it) not in names)
    return [attachment_name(it) for it in range(1, missing)]


def first_series(frames: Sequence[Frame]) -> Series:
    first, alike = frames[0], _run(frames, 0)
    axes = first.series_shape
    if axes and math.prod(axes) == alike and len(axes + first.shape) <= _MOST_AXES:
        return Series(alike, axes, True)
    has_levels = alike < len(frames) and bool(_level_frames(frames, alike))
    return Series(alike, (alike,) * (alike > 1), has_levels)


def levels(reader: Reader, frame: int = 0, *, repair: bool = False) -> Iterator[Level]:
    """Those of a frame, from the largest down. Each is opened as it is asked for.

    With `repair`, they end before one that is cut short or cannot be opened.
    """
    frames, top = reader.frames, reader.frames[frame]
    for number, name in enumerate(attached(reader), 1):
        attachment = reader.attachments[name]
        try:
            if reader.source.length < reader.length:
                attachment.read(attachment.length - 1, 1)
            level = Reader(attachment.open(), repair=repair, is_remote=reader.is_remote)
        except (DamagedFileError, ForeignFileError) as error:
            if repair:
                return
            raise DamagedFileError(f"the reduced level {number} is damaged: {error}") from error
        factor = 2**number
        size = -(-top.height // factor), -(-top.width // factor)
        # Slices may have been appended to the file since.
        if level.starts != reader.starts or level.frames[frame].layout != size + top.layout[2:]:
            return
        yield Level(level, 0, (factor, factor))
    if not attached(reader) and frame < (alike := _run(frames, 0)) < len(frames):
        for first in _level_frames(frames, alike):
            small = frames[first]
            factors = _factor(top.height, small.height), _factor(top.width, small.width)
            yield Level(reader, first, factors)


def is_from_tiff(frame: Frame) -> bool:
    provenance = frame.metadata.get(PROVENANCE)
    return isinstance(provenance, dict) and provenance.get("format") == "TIFF"


def _run(frames: Sequence[Frame], start: int) -> int:
    """How many frames from `start` on have one shape and dtype."""
    kind = frames[start].stack, frames[start].layout
    others = (
        it for it in range(start, len(frames)) if (frames[it].stack, frames[it].layout) != kind
    )
    return next(others, len(frames)) - start


def _level_frames(frames: Sequence[Frame], alike: int) -> list[int]:
    """Where the levels of the first `alike` frames start."""
    top, found = frames[0], [0]
    stated = top.metadata.get(LEVEL_FRAMES)
    if isinstance(stated, tuple | list):
        starts = [
            it[0] for it in stated if isinstance(it, tuple | list) and it[1:] and it[1] == alike
        ]
    else:
        starts = list(_reduced_pages(frames, alike)) if is_from_tiff(top) else []
    starts = [it for it in starts if type(it) is int and alike <= it < len(frames)]
    for start in sorted(starts, key=lambda it: -frames[it].height * frames[it].width):
        small, last = frames[start], frames[found[-1]]
        is_smaller = small.height * small.width < last.height * last.width
        # Each side may be rounded by a pixel.
        skew = abs(small.width * top.height - small.height * top.width)
        is_alike = (small.stack, small.layout[2:]) == (top.stack, top.layout[2:])
        if is_smaller and is_alike and skew <= top.height + top.width:
            found += [start] * (_run(frames, start) >= alike)
    return found[1:]


def _reduced_pages(frames: Sequence[Frame], alike: int) -> Iterator[int]:
    """The first page's sub-images, and the overviews or a slide's tiled pages that follow it."""
    from lic_formats.images.descriptions import description, tag_values

    is_slide, follows = description(frames[0]).startswith(b"Aperio"), True
    provenance: dict[str, Any] = {}
    for number, frame in enumerate(frames):
        own = frame.metadata.get(PROVENANCE)
        # Bytes stand for the provenance of the frame before.
        provenance = own if isinstance(own, dict) else provenance if own else {}
        if number < alike:
            continue
        kind = sum(next(tag_values(provenance.get("tags"), _NEW_SUBFILE_TYPE), b""))
        if "parent" in provenance:
            is_level = provenance["parent"] == 0 and not kind & _MASK
        elif is_slide:
            is_level = "tile" in provenance and not kind
        else:
            follows = follows and bool(kind & (_REDUCED | _MASK))
            is_level = follows and not kind & _MASK
        if is_level:
            yield number


def _factor(length: int, reduced: int) -> float:
    """A whole number, if the level's length is that quotient rounded."""
    whole = max(round(length / reduced), 1)
    return whole if abs(length / whole - reduced) < 1 else length / reduced
