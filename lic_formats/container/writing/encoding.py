"""Encodes tiles for the muxer: on the workers or, for one small picture, at once."""

import functools
from typing import Any

from numpy.typing import NDArray

from lic_formats.container.layout.contents import EncodedTile, Group, needs_version_2
from lic_formats.container.layout.frame import Frame, Grid
from lic_formats.container.payload import encode_payload, raw_payload, takes_long
from lic_formats.container.writing.muxer import Muxer
from lic_formats.container.writing.tile_shapes import WriteOptions
from lic_formats.container.writing.tiler import Picture, TileJob
from lic_formats.samples.tile import canonical
from lic_formats.settings import thread_count
from lic_formats.threads import Workers


def add_at_once(muxer: Muxer, picture: Picture, options: WriteOptions) -> bool:
    """A file's first picture, if it is one tile that is soon coded. Returns whether it was."""
    (frame, samples), codec = picture, options.flat_codec
    grid, size = _one_tile(frame.layout, options.tile_size or codec.tile_size())
    if grid is None or frame.stack or takes_long(size, codec.installed, codec.settings):
        return False
    muxer.expect(options)
    tile = canonical(samples(0, grid.area))[None]
    muxer.add(_encode(Group(0, 1, frame, grid), 0, (frame,), options, tile))
    return True


@functools.lru_cache(256)
def _one_tile(layout: tuple[Any, ...], tile_size: int) -> tuple[Grid | None, int]:
    """The grid, if it has one tile, and the bytes of the samples."""
    frame = Frame(*layout)
    grid = Grid.evenly(frame, tile_size)
    return grid if grid.tiles == 1 else None, frame.height * frame.width * frame.pixel_bytes


def submit(workers: Workers[EncodedTile], muxer: Muxer, job: TileJob, tile: NDArray[Any]) -> None:
    muxer.expect(job.options)
    codec = job.options.flat_codec
    workers.submit(
        functools.partial(_encode, job.group, job.tile, job.frames, job.options, tile),
        tile.nbytes,
        thread_count(job.options.threads or None),
        job.is_last,
        is_long=takes_long(tile.nbytes, codec.installed, codec.settings),
        substitute=functools.partial(_store_raw, job, tile),
    )


def _encode(
    group: Group, number: int, frames: tuple[Frame, ...], options: WriteOptions, tile: NDArray[Any]
) -> EncodedTile:
    codec = options.deep_codec if needs_version_2(len(tile), tile.dtype) else options.flat_codec
    return EncodedTile(group, number, frames, *encode_payload(tile, codec, options.verify))


def _store_raw(job: TileJob, tile: NDArray[Any]) -> EncodedTile:
    return EncodedTile(job.group, job.tile, job.frames, *raw_payload(tile))
