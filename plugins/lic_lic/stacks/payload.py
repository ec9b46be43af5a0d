"""A stack's payload: which steps simplified it, and which method coded what they left.

| Field | Content |
|---|---|
| number | Bits 0 to 2: the method's number. From bit 3 on: one for each step that was taken |
| sized bytes | The tables of those steps, in order. Left out if there are none |
| the rest | The method's payload |
"""

import enum
import importlib
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from lic_formats.plugin import PayloadError
from lic_formats.toolkit.fields import FieldReader, number, sized
from lic_formats.toolkit.jit import Array
from lic_lic.frame import Model
from lic_lic.models import stored
from lic_lic.stacks.steps import Form, lines, slice_levels, slices, turn
from lic_lic.stacks.steps.tall import Tall
from lic_lic.steps import channels, levels
from lic_lic.tables import TableReader, TableWriter

_METHOD_MASK = 7


class Method(enum.IntEnum):
    """The numbers that payloads give to the ways of coding a stack."""

    STORED = 0
    APART = 1
    DIFFERENCES = 2
    DRAWN = 3
    FITTED = 4
    ADAPTIVE = 5
    LINEAR = 6

    def encode(self, stack: Array, effort: str) -> bytes:
        if self is Method.STORED:
            return stored.encode(stack)
        if self in _MODELS:
            return bytes(self._module.encode_stack(stack))
        return bytes(self._module.encode(stack, effort))

    def decode(self, payload: bytes, form: Form) -> Array:
        if self is Method.STORED:
            return stored.decode(payload, form.shape, form.dtype)
        if form.channels == 0:
            raise PayloadError("the payload names a method, but leaves it no channel")
        if form.depth == 1 and self is not Method.APART:
            raise PayloadError("the payload names a method for several slices, but leaves it one")
        decode = self._module.decode_stack if self in _MODELS else self._module.decode
        stack: Array = decode(payload, form.shape, form.dtype)
        return stack

    @property
    def _module(self) -> ModuleType:
        """Imported on first use, so that no one waits for a model that no tile needs."""
        if self in _MODELS:
            return Model[self.name].module
        return importlib.import_module(f"lic_lic.stacks.{self.name.lower()}")


#: The methods that are a model of flat tiles, given the slices before.
_MODELS = (Method.FITTED, Method.ADAPTIVE, Method.LINEAR)


class Step(enum.Flag, boundary=enum.STRICT):
    """The bits that payloads give to steps, in the order in which they are taken."""

    TURN = 8
    SLICES = 16
    CHANNELS = 32
    LINES = 64
    LEVELS = 128
    SLICE_LEVELS = 256


_STEPS: dict[Step, Any] = {
    Step.TURN: turn,
    Step.SLICES: slices,
    Step.CHANNELS: Tall(channels),
    Step.LINES: lines,
    Step.LEVELS: Tall(levels),
    Step.SLICE_LEVELS: slice_levels,
}


class Draft(NamedTuple):
    """A stack on its way to a payload: what is left of it, and the steps taken so far."""

    stack: Array
    steps: Step = Step(0)
    tables: TableWriter = TableWriter()

    def after(self, step: Step) -> "Draft":
        """Take a later step if it pays. Otherwise the draft itself is returned."""
        tables = self.tables.copy()
        stack = _STEPS[step].apply(self.stack, tables)
        return self if stack is None else Draft(stack, self.steps | step, tables)

    def payload(self, method: Method, effort: str) -> bytes:
        """Code the stack by a method, or store it if that is no longer."""
        try:
            body: bytes | None = method.encode(self.stack, effort)
        except OverflowError:
            body = None
        if body is None or len(body) >= self.stack.nbytes:
            method, body = Method.STORED, stored.encode(self.stack)
        tables = sized(self.tables.finish()) if self.steps else b""
        return number(method | self.steps.value) + tables + body


def describe(payload: bytes) -> tuple[Method, Step]:
    """Tell which method and which steps a payload uses.

    >>> describe(bytes([4 + 8 + 16]))
    (<Method.FITTED: 4>, <Step.TURN|SLICES: 24>)
    """
    first = FieldReader(payload).number()
    try:
        return Method(first & _METHOD_MASK), Step(first & ~_METHOD_MASK)
    except ValueError:
        message = f"the payload's first number, {first}, names no method and steps"
        raise PayloadError(message) from None


def decode(payload: bytes, shape: tuple[int, ...], dtype: Any) -> Array:
    method, steps = describe(payload)
    fields = FieldReader(payload)
    fields.number()
    depth, height, width, channel_count = shape
    form, undoing = Form(depth, height, width, channel_count, np.dtype(dtype)), []
    if steps:
        tables = TableReader(fields.sized())
        for step in steps:
            form, undo = _STEPS[step].read(tables, form)
            undoing.append(undo)
        tables.finish()
    stack = method.decode(fields.rest(), form)
    for undo in reversed(undoing):
        stack = undo(stack)
    return stack
