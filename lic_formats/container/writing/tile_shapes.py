"""How deep and how wide the writer makes tiles. No reader depends on any of this.

Depth gains size, since only a tile's first slice has none before it. It costs time for whoever
wants one slice, and memory for a whole group at both ends.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from lic_formats.container.layout.contents import MAX_GROUP_SLICES
from lic_formats.container.layout.frame import MAX_TILE_PIXELS, Frame, Grid
from lic_formats.container.layout.saved_options import write_options
from lic_formats.plugin import Codec
from lic_formats.registry import Installed
from lic_formats.samples.guard import GuardedCodec
from lic_formats.settings import chosen_threads, positive

_MOST_KNOWN_CODECS = 256

_USUAL_DEPTH = 16
#: Small slices go deeper, in powers of two, while a group has at most so many samples.
_GROUP_SAMPLES = 5 << 18
_DEEPEST = 512
_GROUP_BYTES = 32 << 20
_TILE_SAMPLES = 1 << 21
_TILE_BYTES = 4 << 20
#: A stack of so many groups is browsed, so two threads should share a slice of so many pixels.
_BROWSED_GROUPS = 8
_SHARED_PIXELS = 1 << 15

# An animation costs by what changes, so its group goes on while it is within all of these.
_STATIC_CHANGES = 1 << 23
_STATIC_BYTES = 128 << 20
_STATIC_PIXELS = 1 << 26
_STATIC_SLICES = 1024


class WriteOptions(NamedTuple):
    """What a caller asked for. The sizes are None where it is left to us."""

    #: For tiles as in container version 1, and for all others.
    flat_codec: GuardedCodec
    deep_codec: GuardedCodec
    tile_size: int | None
    tile_depth: int | None
    #: 0 if it is left to us.
    threads: int
    verify: bool
    #: The chunk of saved options.
    saved: bytes

    @classmethod
    def checked(
        cls,
        installed: Installed,
        format_options: Mapping[str, object],
        *,
        threads: int | None = None,
        tile_size: int | None = None,
        tile_depth: int | None = None,
        verify: bool = False,
    ) -> "WriteOptions":
        """From a format's own options and the keywords that all formats take."""
        flat_codec, deep_codec, saved = _codecs(installed, format_options)
        return cls(
            flat_codec,
            deep_codec,
            None if tile_size is None else positive("tile_size", tile_size),
            None if tile_depth is None else positive("tile_depth", tile_depth),
            chosen_threads(threads),
            bool(verify),
            saved,
        )


_known_codecs: dict[tuple[str, str], tuple[Codec, tuple[GuardedCodec, GuardedCodec, bytes]]] = {}


def _codecs(
    installed: Installed, format_options: Mapping[str, object]
) -> tuple[GuardedCodec, GuardedCodec, bytes]:
    """Checking options takes as long as coding a small picture, so the result is kept."""
    key = installed.format.name, repr([*format_options.items()])  # As keys, 1 and True are equal.
    codec, found = _known_codecs.get(key) or (None, None)
    if found is None or found[0].installed is not installed or codec is not installed.codec:
        settings = installed.format.settings(format_options)
        flat, deep = (GuardedCodec.for_writing(installed, settings, it) for it in (False, True))
        found = flat, deep, write_options(installed.format, settings)
        if len(_known_codecs) >= _MOST_KNOWN_CODECS:
            _known_codecs.clear()
        _known_codecs[key] = installed.codec, found
    return found


class Grouping(NamedTuple):
    """How a run of slices of one layout is grouped."""

    depth: int
    #: Groups start afresh after so many slices, to be boxes in a stack of several axes. 0 is never.
    period: int = 0
    is_animation: bool = False
    #: Whether a group that would be one tile is cut in two.
    is_halved: bool = False

    def is_full(self, slices: int, position: int) -> bool:
        """Whether a group of so many slices ends, `position` slices into the run."""
        return slices >= self.depth or (self.period > 0 and position % self.period == 0)


def grouping(
    frame: Frame, axes: tuple[int, ...], options: WriteOptions, max_depth: int | None = None
) -> Grouping:
    """For slices like the frame's, arranged along `axes`. The first is 0 if it is not known.

    `max_depth` bounds the default depth, of an animation too, but not a caller's `tile_depth`.
    """
    if options.tile_depth:
        return _along(axes, min(options.tile_depth, MAX_GROUP_SLICES), evenly=False)
    if not options.deep_codec.native.deep:
        return Grouping(1)
    pixels = frame.height * frame.width
    fitting = _GROUP_SAMPLES // (pixels * (frame.channels or 1))
    depth = max(1 << fitting.bit_length() >> 1, _USUAL_DEPTH)
    depth = min(depth, max_depth or _DEEPEST)
    depth = max(min(depth, _GROUP_BYTES // (pixels * frame.pixel_bytes)), 1)
    is_timed = "duration" in frame.metadata or "loop" in frame.metadata
    if frame.mode and is_timed and axes == (0,) and not max_depth:
        return Grouping(depth, is_animation=has_room(frame, 1, 1, 0))
    is_browsed = not axes[0] or math.prod(axes) >= _BROWSED_GROUPS * depth
    is_halved = is_browsed and pixels >= _SHARED_PIXELS and not options.tile_size
    return _along(axes, depth, evenly=True)._replace(is_halved=is_halved)


def _along(axes: tuple[int, ...], most: int, evenly: bool) -> Grouping:
    """Take the last axes whole while they fit, and cut the next.

    >>> _along((179,), 16, True)[:2], _along((0, 3, 5), 32, True)[:2]
    ((15, 179), (30, 0))
    """
    inner = 1
    for length in reversed(axes):
        if not length or inner * length > most:
            steps = most // inner
            if length and evenly:
                steps = -(-length // -(-length // steps))
            return Grouping(inner * steps, inner * length)
        inner *= length
    return Grouping(inner)


def has_room(frame: Frame, slices: int, planes: int, changes: int) -> bool:
    """Whether an animation's group has room for another frame, after so many changed samples."""
    pixels = (planes + 1) * frame.height * frame.width
    return (
        changes < _STATIC_CHANGES
        and slices < _STATIC_SLICES
        and pixels <= _STATIC_PIXELS
        and pixels * frame.pixel_bytes <= _STATIC_BYTES
    )


def grid(
    frame: Frame,
    depth: int,
    options: WriteOptions,
    is_static: bool = False,
    is_halved: bool = False,
) -> Grid:
    """A flat group is cut as a single picture is, so that equal slices cost what one does."""
    size = options.tile_size or options.flat_codec.tile_size()
    if depth == 1:
        return Grid.evenly(frame, size)
    pixels = MAX_TILE_PIXELS
    if not options.tile_size and not is_static:
        pixels = min(_TILE_SAMPLES // (frame.channels or 1), _TILE_BYTES // frame.pixel_bytes)
    even = Grid.evenly(frame, min(size, max(math.isqrt(pixels // depth), 1)))
    return even.halved() if is_halved and even.tiles == 1 and depth >= _USUAL_DEPTH // 2 else even
