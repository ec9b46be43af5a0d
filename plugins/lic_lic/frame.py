"""A tile's payload: which steps simplified the tile, and which model coded what they left.

| Field | Content |
|---|---|
| byte | Bits 0 to 2 and 7: the model's number. Bits 3 to 6: one for each step that was taken |
| sized bytes | The tables of those steps, in order. Left out if there are none |
| the rest | The model's payload |
"""

import enum
import functools
import importlib
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.fields import FieldReader, sized
from lic_formats.toolkit.jit import Array
from lic_lic.models import stored
from lic_lic.steps import Layout
from lic_lic.tables import TableReader, TableWriter

_MODEL_MASK = 0b1000_0111


class Model(enum.IntEnum):
    """The numbers that payloads give to models."""

    STORED = 0
    PREDICTED = 1
    COPIED = 2
    FITTED = 3
    QUICK = 4
    ADAPTIVE = 5
    THOROUGH = 6
    LINEAR = 7
    MATCHED = 128

    @functools.cached_property
    def module(self) -> ModuleType:
        """Imported on first use, so that no one waits for a model that no tile needs."""
        return importlib.import_module(f"lic_lic.models.{_MODEL_MODULES[self]}")


_MODEL_MODULES = {
    Model.STORED: "stored",
    Model.PREDICTED: "fast.predicted",
    Model.COPIED: "fast.copied",
    Model.FITTED: "fitted",
    Model.QUICK: "graphics.quick",
    Model.ADAPTIVE: "adaptive",
    Model.THOROUGH: "graphics.thorough",
    Model.LINEAR: "light.linear",
    Model.MATCHED: "light.matched",
}


class Step(enum.Flag, boundary=enum.STRICT):
    """The bits that payloads give to steps, in the order in which they are taken."""

    REPEATS = 8
    CHANNELS = 16
    LEVELS = 32
    BITS = 64

    @functools.cached_property
    def module(self) -> ModuleType:
        return importlib.import_module(f"lic_lic.steps.{str(self.name).lower()}")


class Draft(NamedTuple):
    """A tile on its way to a payload: what is left of it, and the steps taken so far."""

    tile: Array
    steps: Step = Step(0)
    tables: TableWriter = TableWriter()

    def after(self, step: Step) -> "Draft":
        """Take a later step if it pays. Otherwise the draft itself is returned."""
        tables = self.tables.copy()
        tile = step.module.apply(self.tile, tables)
        return self if tile is None else Draft(tile, self.steps | step, tables)

    def payload(self, model: Model) -> bytes:
        """Code the tile with a model, or store it if that is no longer."""
        try:
            body: bytes | None = model.module.encode(self.tile)
        except OverflowError:
            body = None
        if body is None or len(body) >= self.tile.nbytes:
            model, body = Model.STORED, stored.encode(self.tile)
        tables = sized(self.tables.finish()) if self.steps else b""
        return bytes([model | self.steps.value]) + tables + body


def describe(payload: bytes) -> tuple[Model, Step]:
    """Tell which model and which steps a payload uses.

    >>> describe(bytes([2 + 8 + 16]))
    (<Model.COPIED: 2>, <Step.REPEATS|CHANNELS: 24>)
    """
    return _described(FieldReader(payload).byte())


@functools.cache
def _described(first: int) -> tuple[Model, Step]:
    try:
        return Model(first & _MODEL_MASK), Step(first & ~_MODEL_MASK)
    except ValueError:
        raise PayloadError(f"the payload's first byte, {first}, names no model and steps") from None


def decode(payload: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    fields = FieldReader(payload)
    model, steps = _described(fields.byte())
    layout = Layout(shape[0], shape[1], shape[2] if len(shape) == 3 else 1, np.dtype(dtype))
    undoing = []
    if steps:
        tables = TableReader(fields.sized())
        for step in steps:
            layout, undo = step.module.read(tables, layout)
            undoing.append(undo)
        tables.finish()
    if layout.channels == 0 and model != Model.STORED:
        raise PayloadError("the payload names a model, but leaves it no channel")
    tile: Array = model.module.decode(fields.rest(), layout.shape, layout.dtype)
    for undo in reversed(undoing):
        tile = undo(tile)
    return tile.reshape(shape)
