"""Changes what a file says about its pixels. Its payloads are copied, and need no codec."""

import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from lic_formats.container.layout.attachments import write_attachments
from lic_formats.container.layout.common_fields import write_codec
from lic_formats.container.layout.envelope import write_envelope
from lic_formats.container.layout.frame import Frame
from lic_formats.container.layout.header_v1 import write_header
from lic_formats.container.reading.container_file import ContainerFile
from lic_formats.container.writing.muxer_v2 import StreamedMuxer, compact_file
from lic_formats.errors import UsageError
from lic_formats.files import PartialFile, PathLike, check_no_writer
from lic_formats.images import overrides, seals, series
from lic_formats.images.axes import AXES, stated_axes
from lic_formats.urls import refuse_url

_TYPED = overrides.KEYWORDS - overrides.AXIS_KEYWORDS - {"metadata", "text", "pnginfo"}


def update_metadata(path: PathLike, entries: Mapping[Any, Any], *, frame: int = 0) -> None:
    """Change or add entries of a frame's metadata. A value of None removes its entry.

    No tile is coded again, and the path holds the old file or the new, as with `imwrite`.

    >>> import numpy, tempfile, lic_formats
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = folder + "/a.ptec"
    ...     lic_formats.imwrite(path, numpy.eye(3, dtype="u1"), metadata={"gain": 2, "draft": True})
    ...     update_metadata(path, {"gain": 4, "draft": None, "dpi": 300})
    ...     lic_formats.info(path).metadata
    {'gain': 4, 'dpi': (300, 300)}
    """
    if not isinstance(path, str | os.PathLike):
        raise UsageError(f"update_metadata takes a path first, not {type(path).__name__}")
    refuse_url(path, "update_metadata")
    if not isinstance(entries, Mapping):
        raise UsageError(f"the entries must be a dict, not {type(entries).__name__}")
    check_no_writer(os.fspath(path), "update")
    new = None
    try:
        with open(path, "rb", buffering=0) as stream:  # Windows replaces no open file.
            file = ContainerFile(stream)
            file.check_length()
            frames, number = list(file.frames), file.frame_number(frame)
            frames[number] = _updated(frames, number, entries)
            new = PartialFile.beside(path)
            _rewrite(file, frames, new.write)
        new.commit()
    finally:
        if new:
            new.discard()


def _updated(frames: list[Frame], number: int, entries: Mapping[Any, Any]) -> Frame:
    """Raises where more would go than the caller has named."""
    old = frames[number]
    typed = {key: it for key, it in entries.items() if key in _TYPED}
    others = {key: it for key, it in entries.items() if key not in _TYPED}
    new = overrides.Overrides({**typed, "text": others}).applied(old, number)
    if old.tags and not new.tags:
        raise UsageError(
            "its EXIF is a TIFF's tags, which also hold its description, axes and place on earth; "
            "to replace them all, save a copy with exif="
        )
    if entries.get(AXES) is not None and not number:
        shape = *series.first_series(frames).shape, *old.shape
        if stated_axes(new.metadata[AXES], new, shape) is None:
            raise UsageError(f"the axes {entries[AXES]!r} do not fit the shape {shape}")
    plain = (it for it in new.metadata if it == "comment" or it not in _TYPED)
    return seals.with_added(new, (it for it in plain if it not in old.metadata))


def _rewrite(
    file: ContainerFile, frames: list[Frame], write: Callable[[Iterable[bytes]], None]
) -> None:
    """In the container version and the form that it has, so the same releases read it."""
    contents = file.contents
    codec, tiles = write_codec(contents.codec_version, contents.native), file.encoded_tiles(frames)
    if contents.records:
        muxer = StreamedMuxer(file.format, codec, write)
        for encoded in tiles:
            muxer.add(encoded)
        for name, attachment in file.attachments.items():
            muxer.attach(name, attachment.chunks())
        write(muxer.ending(contents.options))
        return
    chunks = contents.options, write_attachments(contents.attachments, has_offsets=False)
    if file.container_version == 1:
        header = write_header(codec, [it._replace(payload=b"") for it in tiles], *chunks)
        write([write_envelope(file.format, header, 1)])
        write(it.payload for it in file.encoded_tiles(frames))
    else:
        write(compact_file(file.format, codec, tiles, *chunks))
    for attachment in file.attachments.values():
        write(attachment.chunks())
