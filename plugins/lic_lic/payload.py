"""The pipeline of every tile, flat or deep: transforms, then one model. Its payload records both.

| Field | Content |
|---|---|
| head | The model's number, plus a bit for each transform that was applied |
| sized bytes | The tables of those transforms, in order. Left out if there are none |
| the rest | The model's payload |

The head is a byte in a flat tile and a number in a deep one, and each numbers them in its own way.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.fields import FieldReader, number, sized
from lic_formats.toolkit.jit import Array
from lic_lic.entropy.tables import TableReader, TableWriter
from lic_lic.models import FRONT_ENDS, BackEnds, Model, stored
from lic_lic.transforms import TileSpec, Transform


class Syntax(NamedTuple):
    """How a payload's head is written."""

    models: dict[Model, int]
    #: In the order in which they are applied.
    transforms: dict[Transform, int]
    write_head: Callable[[int], bytes]
    read_head: Callable[[FieldReader], int]


FLAT = Syntax(
    {
        Model.STORED: 0,
        Model.MED: 1,
        Model.COLOUR_CACHE: 2,
        Model.CASCADE: 3,
        Model.QUICK_MIXING: 4,
        Model.WLS: 5,
        Model.THOROUGH_MIXING: 6,
        Model.LINEAR: 7,
        Model.LZ2D: 128,
        Model.LOCO: 129,
        Model.PIECEWISE_LOCO: 130,
    },
    {
        Transform.REPEATED_LINES: 8,
        Transform.REDUNDANT_CHANNELS: 16,
        Transform.HISTOGRAM_PACKING: 32,
        Transform.BIT_PACKING: 64,
    },
    int.to_bytes,
    FieldReader.byte,
)
DEEP = Syntax(
    {
        Model.STORED: 0,
        Model.INTRA: 1,
        Model.FRAME_DIFFERENCE: 2,
        Model.REPLENISHMENT: 3,
        Model.CASCADE: 4,
        Model.WLS: 5,
        Model.LINEAR: 6,
    },
    {
        Transform.TRANSPOSITION: 8,
        Transform.REPEATED_SLICES: 16,
        Transform.REDUNDANT_CHANNELS: 32,
        Transform.REPEATED_LINES: 64,
        Transform.HISTOGRAM_PACKING: 128,
        Transform.SLICE_HISTOGRAM_PACKING: 256,
    },
    number,
    FieldReader.number,
)
DEEP_AXES = 4


class Transformed(NamedTuple):
    """A tile on its way to a payload: what is left of it, and the transforms applied so far."""

    tile: Array
    transforms: tuple[Transform, ...] = ()
    tables: TableWriter = TableWriter()

    def after(self, transform: Transform) -> "Transformed":
        """Apply a later transform if it pays. Otherwise this very object is returned."""
        tables = self.tables.copy()
        tile = transform.module.apply(self.tile, tables)
        return self if tile is None else Transformed(tile, (*self.transforms, transform), tables)

    def payload(self, model: Model, back_ends: BackEnds | None = None) -> bytes:
        """Code the tile with a model, or store it if that is no longer."""
        deep = self.tile.ndim == DEEP_AXES
        encode = model.module.encode_stack if deep else model.module.encode
        try:
            body = encode(self.tile, back_ends) if model in FRONT_ENDS else encode(self.tile)
        except OverflowError:
            body = None
        if body is None or len(body) >= self.tile.nbytes:
            model, body = Model.STORED, stored.encode(self.tile)
        syntax = DEEP if deep else FLAT
        head = syntax.models[model] + sum(map(syntax.transforms.__getitem__, self.transforms))
        tables = sized(self.tables.finish()) if self.transforms else b""
        return b"".join((syntax.write_head(head), tables, body))


def describe(payload: bytes, deep: bool = False) -> tuple[Model, tuple[Transform, ...]]:
    """Tell which model and which transforms a payload uses.

    >>> describe(bytes([2 + 8]))
    (<Model.COLOUR_CACHE: 'colour_cache'>, (<Transform.REPEATED_LINES: 'repeated_lines'>,))
    """
    return _parse_head((DEEP if deep else FLAT).read_head(FieldReader(payload)), deep)


@functools.cache
def _parse_head(head: int, deep: bool) -> tuple[Model, tuple[Transform, ...]]:
    syntax = DEEP if deep else FLAT
    transforms = {transform: bit for transform, bit in syntax.transforms.items() if head & bit}
    for model, model_number in syntax.models.items():
        if model_number + sum(transforms.values()) == head:
            return model, tuple(transforms)
    raise PayloadError(f"the payload's head, {head}, names no model and transforms")


def decode(payload: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    fields, deep = FieldReader(payload), len(shape) == DEEP_AXES
    model, transforms = _parse_head((DEEP if deep else FLAT).read_head(fields), deep)
    height, width, channels = (*shape, 1)[deep : deep + 3]
    spec, inverses = TileSpec(shape[:deep], height, width, channels, np.dtype(dtype)), []
    if transforms:
        tables = TableReader(fields.sized())
        for transform in transforms:
            spec, inverse = transform.module.read(tables, spec)
            inverses.append(inverse)
        tables.finish()
    tile = _decode_model(model, fields.rest(), spec)
    for inverse in reversed(inverses):
        tile = inverse(tile)
    return tile.reshape(shape)


def _decode_model(model: Model, body: bytes, spec: TileSpec) -> Array:
    if spec.channels == 0 and model is not Model.STORED:
        raise PayloadError("the payload names a model, but leaves it no channel")
    if spec.depth == (1,) and model not in (Model.STORED, Model.INTRA):
        raise PayloadError("the payload names a model of several slices, but leaves it one")
    decoder = model.module.decode_stack if spec.depth else model.module.decode
    back_ends = (decode,) if model in FRONT_ENDS else ()
    tile: Array = decoder(body, spec.shape, spec.dtype, *back_ends)
    return tile
