"""BLIC and BLICx (Bhupathiraju, Empirical analysis of BWT-based lossless image compression, 2010).

Samples are predicted, their errors mapped to bytes, and the bytes block-sorted. BLIC codes the
sorted block whole. BLICx cuts it into context partitions, the rows whose rotations start with one
byte, and codes each from scratch. A list update and run lengths may come before the coder.

=======  =======================================================================
byte     the predictor in bits 0-2, the list update in 3-6, run lengths in bit 7
3 bytes  distance, window and radius, if there is a list update
number   the BWT index
rest     arithmetic-coded: BLICx's 256 partition sizes, then the sorted block
=======  =======================================================================
"""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from lic_blic.entropy import code_partitions, code_sizes
from lic_blic.list_update import ListUpdate, Rule, from_places, to_places
from lic_blic.prediction import Predictor, from_errors, to_errors
from lic_formats.plugin import Codec, PayloadError
from lic_formats.toolkit import bwt
from lic_formats.toolkit.arithmetic import check_end, decoder, encoder, finish
from lic_formats.toolkit.fields import FieldReader, number
from lic_formats.toolkit.jit import Array


class _Stages(NamedTuple):
    """The options, as a payload starts with them."""

    predictor: int
    update: ListUpdate
    run_lengths: bool

    def written(self) -> bytes:
        rule, *parameters = self.update
        first = self.predictor | rule << 3 | self.run_lengths << 7
        return bytes([first] if rule == Rule.NONE else [first, *parameters])

    @classmethod
    def read(cls, reader: FieldReader) -> Self:
        first = reader.byte()
        predictor, rule = first & 7, first >> 3 & 15
        if predictor > max(Predictor) or rule > max(Rule):
            raise PayloadError(f"there is no predictor {predictor} with list update {rule}")
        parameters = b"" if rule == Rule.NONE else reader.take(3)
        return cls(predictor, ListUpdate(rule, *parameters), bool(first >> 7))


def encode(
    tile: Array,
    *,
    partitioned: bool,
    predictor: str,
    list_update: str,
    distance: int,
    window: int,
    radius: int,
    run_lengths: bool,
) -> bytes:
    update = ListUpdate(Rule[list_update.upper()], distance, window, radius)
    stages = _Stages(Predictor[predictor.upper()], update, run_lengths)
    column, index = bwt.transform(to_errors(tile, stages.predictor))

    coder, sizes = encoder(capacity=2 * tile.size + 1024), np.array([tile.size])
    if partitioned:
        sizes = _histogram(column)
        code_sizes(coder, sizes, tile.size)
    bounds = _bounds(sizes)
    for partition in _partitions(column, bounds):
        to_places(partition, update)
    code_partitions(coder, column, bounds, run_lengths)
    return stages.written() + number(index) + finish(coder)


def decode(payload: bytes, shape: tuple[int, ...], dtype: Any, *, partitioned: bool) -> Array:
    length = shape[0] * shape[1]
    reader = FieldReader(payload)
    stages = _Stages.read(reader)
    index = reader.number(length - 1, "the BWT index")

    coder, sizes = decoder(reader.rest()), np.array([length])
    if partitioned:
        sizes = np.zeros(256, np.int64)
        code_sizes(coder, sizes, length)
    column, bounds = np.zeros(length, np.uint8), _bounds(sizes)
    code_partitions(coder, column, bounds, stages.run_lengths)
    check_end(coder)
    for partition in _partitions(column, bounds):
        from_places(partition, stages.update)
    if partitioned and not np.array_equal(_histogram(column), sizes):
        raise PayloadError("the partitions do not match the bytes in them")
    return from_errors(bwt.inverse(column, index), shape, stages.predictor)


def _histogram(column: Array) -> Array:
    """The partitions' sizes, since the first column is the last one sorted."""
    return np.bincount(column, minlength=256)


def _bounds(sizes: Array) -> Array:
    """Where the partitions that are not empty start and end."""
    return np.concatenate([[0], np.cumsum(sizes[sizes > 0])])


def _partitions(column: Array, bounds: Array) -> Iterator[Array]:
    return (column[start:end] for start, end in pairwise(bounds.tolist()))


CODEC = Codec(partial(encode, partitioned=False), partial(decode, partitioned=False))
PARTITIONED_CODEC = Codec(partial(encode, partitioned=True), partial(decode, partitioned=True))
