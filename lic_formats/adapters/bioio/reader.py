"""A file in bioio's terms: the dimensions TCZYXS, and scenes for any other axes."""

import datetime
import math
from typing import Any

import numpy as np
import xarray
from bioio_base import constants, exceptions, reader, types
from ome_types.units import ureg

from lic_formats.adapters.dask import as_dask
from lic_formats.arrays.lazy import described, open_array
from lic_formats.container.layout.signature import SIGNATURE, is_ours
from lic_formats.errors import ForeignFileError
from lic_formats.images.axes import Axis
from lic_formats.urls import is_url

_BY_TYPE = {"time": "T", "channel": "C"}


class Reader(reader.Reader):  # type: ignore[misc]
    NAME = "lic-formats"

    def __init__(self, image: Any, fs_kwargs: dict[str, Any] | None = None, **options: Any) -> None:
        """`frame`, `threads`, `max_bytes` and `salvage` are as for `open_array`."""
        known = options.keys() & {"frame", "threads", "max_bytes", "salvage"}
        try:
            storage_options = fs_kwargs if is_url(image) else None
            array = open_array(
                image, storage_options=storage_options, **{it: options[it] for it in known}
            )
        except ForeignFileError as error:
            raise exceptions.UnsupportedFileFormatError(self.NAME, str(image)) from error
        self._levels = array.levels
        self._letters = _letters(described(array), array.shape)
        lengths = zip(self._letters, array.shape, strict=True)
        self._scene_shape = [length for letter, length in lengths if not letter]

    @staticmethod
    def _is_supported_image(fs: Any, path: str, **_: Any) -> bool:
        return is_ours(fs.cat_file(path, start=0, end=len(SIGNATURE)))

    @property
    def scenes(self) -> tuple[str, ...]:
        return tuple(f"Image:{it}" for it in range(math.prod(self._scene_shape)))

    @property
    def resolution_levels(self) -> tuple[int, ...]:
        return tuple(range(len(self._levels)))

    @property
    def physical_pixel_sizes(self) -> Any:
        return types.PhysicalPixelSizes(*(self._step(it, "micrometer") for it in "ZYX"))

    @property
    def time_interval(self) -> datetime.timedelta | None:
        seconds = self._step("T", "second")
        return None if seconds is None else datetime.timedelta(seconds=seconds)

    @property
    def dimension_properties(self) -> Any:
        found = super().dimension_properties
        units = {"T": "second"} | dict.fromkeys("ZYX", "micrometer")
        return found._replace(
            **{
                letter: getattr(found, letter)._replace(unit=ureg.Unit(unit))
                for letter, unit in units.items()
                if self._step(letter, unit)
            }
        )

    def _read_delayed(self) -> Any:
        array = self._levels[self.current_resolution_level]
        scene = iter(np.unravel_index(self.current_scene_index, self._scene_shape or [1]))
        data = as_dask(array)[
            tuple(slice(None) if it else int(next(scene)) for it in self._letters)
        ]
        dimensions = [it for it in self._letters if it]
        if "C" not in dimensions and len(array.channel_names) == 1:
            data, dimensions = data[np.newaxis], ["C", *dimensions]
        coordinates: dict[str, Any] = {}
        for letter, length in zip(dimensions, data.shape, strict=True):
            if letter == "C":
                unnamed = [f"Channel:{self.current_scene_index}:{it}" for it in range(length)]
                is_named = len(array.channel_names) == length
                coordinates[letter] = list(array.channel_names) if is_named else unnamed
            elif step := self._step(letter, "second" if letter == "T" else "micrometer"):
                coordinates[letter] = step * np.arange(length)
        attributes = {constants.METADATA_UNPROCESSED: array.metadata}
        return xarray.DataArray(data, coordinates, dimensions, attrs=attributes)

    def _read_immediate(self) -> Any:
        return self._read_delayed().compute()

    def _read_indexed(self, _: str, dim_specs: list[Any]) -> Any:
        data = self.dask_data
        for axis, chosen in reversed(list(enumerate(dim_specs))):  # Dask takes one list at a time.
            data = data[(*[slice(None)] * axis, chosen)]
        return np.asarray(data)

    def _step(self, letter: str, unit: str) -> float | None:
        """The spacing along a dimension. None if it is not known in a unit of that kind."""
        axes = described(self._levels[self.current_resolution_level])
        axis = axes[self._letters.index(letter)] if letter in self._letters else None
        if axis is None or axis.scale is None or axis.unit is None:
            return None
        try:
            return float(f"{ureg.Quantity(axis.scale, axis.unit).m_as(unit):.15g}")
        except Exception:  # pint raises anything at all on text that is no unit.
            return None


def _letters(axes: list[Axis], shape: tuple[int, ...]) -> list[str]:
    """The dimension of each axis, or "" for one of scenes.

    An axis keeps its name if bioio has that, else goes by its type, else by its place.
    """
    letters = [""] * len(axes)

    def claim(number: int, choices: str) -> None:
        letters[number] = letters[number] or next((it for it in choices if it not in letters), "")

    for number, axis in enumerate(axes):
        claim(number, axis.name.upper() if axis.name.upper() in [*"TCZYX"] else "")
    for number, axis in reversed(list(enumerate(axes))):
        if axis.name == "s":
            claim(number, "S" if shape[number] in (3, 4) else "CS")
        elif axis.type in ("time", "channel"):
            claim(number, _BY_TYPE[axis.type])
    for number, axis in reversed(list(enumerate(axes))):
        claim(number, "" if axis.name == "p" else "XYZCT")
    return letters
