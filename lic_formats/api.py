"""The public functions."""

import io
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from lic_formats import registry
from lic_formats.container.layout.frame import Palette
from lic_formats.container.reading.container_file import ContainerFile
from lic_formats.container.reading.reader import Reader
from lic_formats.errors import UsageError
from lic_formats.files import PathLike, Source
from lic_formats.plugin import Format, OptionValue
from lic_formats.settings import DEFAULT_FORMAT
from lic_formats.urls import StorageOptions, is_url, opened


@dataclass(frozen=True)
class Info:
    """What a file's header says: about the file, and about one of its `frames` frames.

    `shape` and `dtype` are those of the array that `imread` returns. `mode` is the Pillow mode,
    or None where Pillow has none for such samples. `version` is that of the format's bitstream.
    `options` are those that it was saved with, where they were not the format's defaults.
    """

    format: str
    version: int
    frames: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    mode: str | None
    palette: Palette | None
    metadata: dict[Any, Any]
    options: dict[str, OptionValue] = field(default_factory=dict)


def encode(
    image: object, format: str = DEFAULT_FORMAT, *, threads: int | None = None, **options: Any
) -> bytes:
    """Return the file for an array or a Pillow image, or for a list of them as frames.

    `options` are the format's own (see `formats`) and those that all formats take:

    - `save_all`, `append_images`: more frames, as in Pillow.
    - `multichannel`: whether an array's last axis is channels. By default, if it is at most 4 long.
    - `verify`: decode each tile and compare it before it counts.
    - `tile_size`: smaller tiles make regions cheaper and damage smaller, and the file larger.
    - `tile_depth`: how many slices or frames a tile spans. Fewer make one of them cheaper to read.
    - `icc_profile`, `exif`, `xmp`, `dpi`, `transparency`, `duration`, `loop`, `background`,
      `comment`, `text`, `pnginfo`: set one part of the metadata, or drop it with None.
    - `metadata`: a dict in place of all that the image brings.
    - `axes`, `scale`, `units`, `channel_names`: what the axes are, as `open_array` tells them.
    - `levels`, `downsample`: also store reduced levels, by "mean" or by "nearest".

    An opened Pillow image keeps the options that it was saved with, unless others are given.

    >>> image = np.arange(12, dtype=np.int16).reshape(3, 4)
    >>> decode(encode(image, "ptec"), region=(1, 1, 3, 3))
    array([[ 5,  6],
           [ 9, 10]], dtype=int16)
    """
    from lic_formats.images import saving  # A program that only reads does without it.

    return saving.encoded(registry.by_name(format), image, {**options, "threads": threads})


def imwrite(
    path: PathLike | IO[bytes], image: object, *, format: str | None = None, **options: Any
) -> None:
    """Like `encode`, to a path or a binary stream. The format defaults to the path's extension.

    A path holds its old content or the new, whatever happens, and never a part. A large file is
    written as it is coded, so a memory-mapped array may be larger than memory.
    """
    from lic_formats.images import saving

    saving.save(*saving.resolved(path, format, "imwrite"), image, options)


def decode(
    data: bytes | bytearray | memoryview,
    *,
    frame: int = 0,
    region: Iterable[int] | None = None,
    threads: int | None = None,
    max_bytes: int | None = None,
    salvage: bool = False,
    out: NDArray[Any] | None = None,
) -> NDArray[Any]:
    """Like `imread`, from a file's bytes."""
    how: dict[str, Any] = {"threads": threads, "max_bytes": max_bytes, "salvage": salvage}
    if isinstance(data, bytes):
        return Reader(io.BytesIO(data), repair=salvage).read(frame, region, **how, out=out)
    if isinstance(data, str | os.PathLike):
        raise UsageError("decode takes a file's bytes; imread takes a path")
    return imread(data, frame=frame, region=region, **how, out=out)


def imread(
    path: Source,
    *,
    frame: int = 0,
    region: Iterable[int] | None = None,
    threads: int | None = None,
    max_bytes: int | None = None,
    salvage: bool = False,
    out: NDArray[Any] | None = None,
    storage_options: StorageOptions = None,
) -> NDArray[Any]:
    """Return a frame with the shape and dtype that it was saved with, from a path, URL or stream.

    `region` is (left, top, right, bottom); only the tiles that it touches are read. `max_bytes`
    limits what the call decodes (4 GiB). With `salvage`, damaged tiles come back as zeros and a
    DamageWarning names them. A palette image comes back as its indices, as from `numpy.asarray`.

    `out` is filled tile by tile and returned: an array of that shape and dtype, with any strides.
    `storage_options` go to fsspec, which reads a URL.
    """
    with opened(path, storage_options) as stream:
        reader = Reader(stream, repair=salvage, is_remote=is_url(path))
        return reader.read(
            frame, region, threads=threads, max_bytes=max_bytes, salvage=salvage, out=out
        )


def info(path: Source, *, frame: int = 0, storage_options: StorageOptions = None) -> Info:
    """Describe a file, given as a path, a URL, a stream or bytes. No pixel is decoded."""
    with opened(path, storage_options) as stream:
        file = ContainerFile(stream)
    file.check_length()
    chosen = file.frames[file.frame_number(frame)]
    return Info(
        format=file.format,
        version=file.contents.codec_version,
        frames=len(file.frames),
        shape=chosen.shape,
        dtype=chosen.dtype,
        mode=chosen.pillow_mode,
        palette=chosen.palette,
        metadata=chosen.metadata,
        options=file.options,
    )


def formats() -> dict[str, Format]:
    """The installed formats by name, each with its summary, extensions and options."""
    return {name: it.format for name, it in sorted(registry.installed().items())}
