"""A step of flat tiles, taken on all slices at once as if they lay one above another."""

from types import ModuleType
from typing import NamedTuple

from lic_formats.toolkit.jit import Array
from lic_lic.stacks.steps import Form
from lic_lic.steps import Undo
from lic_lic.tables import TableReader, TableWriter


def tall(stack: Array) -> Array:
    depth, height, width, channels = stack.shape
    return stack.reshape(depth * height, width, channels)


class Tall(NamedTuple):
    """For a step that keeps every pixel in its place."""

    step: ModuleType

    def apply(self, stack: Array, tables: TableWriter) -> Array | None:
        tile: Array | None = self.step.apply(tall(stack), tables)
        return None if tile is None else tile.reshape(*stack.shape[:3], tile.shape[2])

    def read(self, tables: TableReader, form: Form) -> tuple[Form, Undo]:
        layout, undo = self.step.read(tables, form.tall)
        after = form._replace(channels=layout.channels, dtype=layout.dtype)
        return after, lambda stack: undo(tall(stack)).reshape(form.shape)
