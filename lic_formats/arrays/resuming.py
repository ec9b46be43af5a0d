"""What `create_array(path, append=True)` goes on from: the file at the path, or a recording of it.

Its tiles are copied to a new recording. Growing the old file itself could not be made atomic.
"""

import contextlib
import os
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile
from typing import Any, NamedTuple

from lic_formats.container.layout.contents import EncodedTile, StoredTile, needs_version_2
from lic_formats.container.layout.frame import MAX_STACK_AXES, Frame
from lic_formats.container.payload import decode_payload, encode_payload
from lic_formats.container.reading.container_file import ContainerFile
from lic_formats.container.writing.tile_shapes import WriteOptions
from lic_formats.container.writing.writer import Writer
from lic_formats.errors import (
    DamagedFileError,
    DamageWarning,
    FileError,
    ForeignFileError,
    UsageError,
)
from lic_formats.files import check_no_writer, is_recording, recordings_beside
from lic_formats.images import series
from lic_formats.images.axes import AXES, entry
from lic_formats.images.descriptions import described_axes
from lic_formats.images.overrides import Overrides
from lic_formats.registry import Installed
from lic_formats.samples.guard import GuardedCodec
from lic_formats.toolkit._checksums import crc32


class Earlier(NamedTuple):
    """A file to go on from."""

    path: str
    #: Its header. The stream is closed.
    file: ContainerFile
    #: How many of its slices are whole, and make whole items.
    slices: int
    #: Recordings beside the path that it makes needless, as it does itself if it is one.
    superseded: tuple[str, ...] = ()

    @property
    def has_frames(self) -> bool:
        """Whether its items are frames, and not the first axis of its only frame."""
        return len(self.file.frames) > 1

    @property
    def item(self) -> Frame:
        return _item(self.file)

    @property
    def options(self) -> dict[str, Any]:
        return self.file.options

    @property
    def fingerprint(self) -> list[object]:
        """A file that goes on from this one starts with the same."""
        contents = self.file.contents
        return [self.item.stack, self.item.layout] + [
            (group.end, group.planes, [it and it.entry.pixel_crc for it in tiles])
            for group, tiles in zip(contents.groups, contents.tiles, strict=True)
            if group.end <= self.slices
        ]


def format_of(path: object) -> str | None:
    """The format that a recording is in, since its extension does not tell."""
    if isinstance(path, str | os.PathLike) and is_recording(os.fspath(path)):
        with open(path, "rb") as stream:
            return ContainerFile(stream, repair=True).format
    return None


def find(path: str, installed: Installed) -> Earlier | None:
    """The file at the path, unless a recording has all of it. None if there is nothing yet."""
    check_no_writer(path, "append to")
    names = recordings_beside(path)
    has_content = os.path.isfile(path) and os.path.getsize(path) > 0
    named = _examined(path, installed) if has_content else None
    recordings = [_examined(it, installed, has_content) for it in names if _has_tile(it)]
    found = [it for it in recordings if it and (not named or _extends(it, named))]
    best = max(found, key=lambda it: it.slices, default=None)
    if best is None or not all(_extends(best, it) for it in found):
        if best:
            listed = " and ".join(it.path for it in found)
            raise UsageError(f"cannot append to {path}: {listed} differ; pass one as the path")
        if recordings:
            warnings.warn(f"a recording beside {path} is of another run, and is left", stacklevel=4)
        return named
    return best._replace(superseded=tuple(it.path for it in found))


def go_on(earlier: Earlier, writer: Writer, options: WriteOptions, overrides: Overrides) -> None:
    """Start a recording with the earlier tiles. Once it is on the disk, delete older ones."""
    if earlier.has_frames:
        frames = _with_stated_axes(list(earlier.file.frames))
        frames = [overrides.applied(it, number) for number, it in enumerate(frames)]
    else:
        frames = [replace(overrides.applied(earlier.item, 0), stack=(0, *earlier.item.stack))]
    with open(earlier.path, "rb", buffering=0) as stream:
        file = ContainerFile(stream, repair=True)
        if file.contents.tiles != earlier.file.contents.tiles:
            raise FileError(f"{earlier.path} has changed while it was read")
        tiles = file.encoded_tiles(frames, earlier.slices)
        writer.copy(_current(tiles, file, options), options, are_safe=not earlier.superseded)
    if earlier.slices < file.starts[-1]:
        warnings.warn(
            f"{earlier.path} ends in unfinished slices; its first {earlier.slices:,} are kept",
            DamageWarning,
            stacklevel=4,
        )
    writer.record()
    if earlier.superseded:
        writer.flush()
    for name in earlier.superseded:
        with contextlib.suppress(OSError):
            os.unlink(name)


def _with_stated_axes(frames: list[Frame]) -> list[Frame]:
    """A TIFF's description tells the axes only of as many frames as it counts."""
    first = frames[0]
    if AXES not in first.metadata and (axes := described_axes(first, (len(frames), *first.shape))):
        first = replace(first, metadata={**first.metadata, AXES: entry(axes)})
    return [first, *frames[1:]]


def _has_tile(path: str) -> bool:
    """A writer that is killed early leaves a recording without any."""
    with open(path, "rb", buffering=0) as stream:
        try:
            ContainerFile(stream, repair=True)
        except (DamagedFileError, ForeignFileError):
            return False
    return True


def _examined(path: str, installed: Installed, is_optional: bool = False) -> Earlier | None:
    """If it `is_optional`, one that cannot serve gives None."""
    try:
        with open(path, "rb", buffering=0) as stream:
            file = ContainerFile(stream, repair=True)
            if reason := _obstacle(file, installed):
                raise UsageError(f"cannot append to {path}: {reason}")
            return Earlier(path, file, _whole_slices(file))
    except (FileError, UsageError) as error:
        if is_optional:
            return None
        if isinstance(error, UsageError):
            raise
        raise type(error)(f"cannot append to {path}: {error}") from None


def _item(file: ContainerFile) -> Frame:
    first = file.frames[0]
    return first if len(file.frames) > 1 else replace(first, stack=first.stack[1:])


def _obstacle(file: ContainerFile, installed: Installed) -> str | None:
    first = file.frames[0]
    if file.format != installed.format.name:
        return f"it is in the format {file.format!r}, not {installed.format.name!r}"
    for name in file.attachments.keys() - series.attached(file):
        return f"its attachment {name!r} would not fit it any more"
    if any((it.stack, it.layout) != (first.stack, first.layout) for it in file.frames):
        return "its frames differ in shape or dtype"
    if first.series_shape:
        return f"its frames are a series of the fixed shape {first.series_shape}"
    return "it has too many axes" if len(_item(file).stack) >= MAX_STACK_AXES else None


def _whole_slices(file: ContainerFile) -> int:
    """Only the end of a file without an index may be missing, as after a kill or a power cut."""

    def is_sound(stored: StoredTile | None) -> bool:
        if stored is None:
            return False
        payload = file.source.read(stored.offset, stored.entry.length)
        return len(payload) == stored.entry.length and crc32(payload) == stored.entry.payload_crc

    if file.contents.records or not file.fault:  # It has an index. Its tiles are checked later.
        return file.starts[-1]
    groups, per_item = file.contents.groups, _item(file).slices
    are_whole = [all(map(is_sound, it)) for it in file.contents.tiles]
    count = len(list(takewhile(bool, are_whole)))
    if any(are_whole[count:]):
        raise DamagedFileError("it is damaged before its end; `lic convert --salvage` mends it")
    return max((it.end for it in groups[:count] if it.end % per_item == 0), default=0)


def _extends(later: Earlier, earlier: Earlier) -> bool:
    start = earlier.fingerprint
    return later.fingerprint[: len(start)] == start


def _current(
    tiles: Iterator[EncodedTile], file: ContainerFile, options: WriteOptions
) -> Iterator[EncodedTile]:
    """A file states one codec version. A tile that today's decoder cannot read is coded again."""
    new, contents = options.deep_codec, file.contents
    old = GuardedCodec.for_reading(new.installed, contents.codec_version, contents.native)
    codec = new.installed.codec
    is_same_decoder = codec.old_decoders.get(old.version, codec.decode) is codec.decode
    reads_flat = is_same_decoder and old.native[:2] == new.native[:2]
    reads_blocks = reads_flat and file.container_version > 1 and old.native == new.native
    for encoded in tiles:
        group, tile, frames, entry, payload = encoded
        is_block = needs_version_2(group.depth, group.dtype)
        if entry.is_raw or (reads_blocks if is_block else reads_flat):
            yield encoded
            continue
        samples = decode_payload(
            payload, entry, *group.tile_kind(tile), old, file.container_version
        )
        again = encode_payload(samples, new if is_block else options.flat_codec, options.verify)
        yield EncodedTile(group, tile, frames, *again)
