"""The backend of ``xarray.open_dataset``. xarray imports it to open any file, so it is light."""

import contextlib
import functools
import os
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray
from xarray.backends import BackendArray, BackendEntrypoint, CachingFileManager
from xarray.core import indexing

from lic_formats.container.layout.signature import SIGNATURE, is_ours
from lic_formats.errors import UsageError

_VARIABLE = "image"


class LicBackend(BackendEntrypoint):  # type: ignore[misc]
    description = "Open the lossless image formats of lic-formats, such as .lic"

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        source = filename_or_obj
        if isinstance(source, str) and "://" in source:
            from lic_formats.adapters.extensions import extensions

            return source.partition("?")[0].lower().endswith(tuple(extensions()))
        with contextlib.suppress(AttributeError, OSError, TypeError, ValueError):
            if isinstance(source, bytes | memoryview):
                return is_ours(bytes(source[: len(SIGNATURE)]))
            if isinstance(source, str | os.PathLike):
                with open(source, "rb") as stream:
                    return is_ours(stream.read(len(SIGNATURE)))
            from lic_formats.files import peek

            return is_ours(peek(source, len(SIGNATURE)))
        return False

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        level: int = 0,
        frame: int | None = None,
        threads: int | None = None,
        max_bytes: int | None = None,
        salvage: bool = False,
        storage_options: dict[str, Any] | None = None,
    ) -> Any:
        """One lazy variable. `level` chooses a reduced level; the rest is as for `open_array`."""
        from lic_formats.arrays.lazy import described, open_array
        from lic_formats.urls import is_url

        source, position = filename_or_obj, None
        if isinstance(source, str | os.PathLike) and not is_url(source):
            source = os.path.abspath(os.path.expanduser(source))
        elif hasattr(source, "tell"):
            position = source.tell()
        limits: dict[str, Any] = {"threads": threads, "max_bytes": max_bytes, "salvage": salvage}
        opener = functools.partial(
            open_array, frame=frame, storage_options=storage_options, **limits
        )
        # As with xarray's own backends, a file that was closed is opened again when it is read.
        manager = CachingFileManager(
            functools.partial(_open_level, opener, source, position, level)
        )
        array = manager.acquire()
        coordinates = {}
        for axis, length in zip(described(array), array.shape, strict=True):
            if axis.labels:
                coordinates[axis.name] = xarray.Variable(axis.name, list(axis.labels))
            elif axis.scale:
                places = (axis.translation or 0) + axis.scale * np.arange(length)
                units = {"units": axis.unit} if axis.unit else {}
                coordinates[axis.name] = xarray.Variable(axis.name, places, units)
        data = indexing.LazilyIndexedArray(_Array(manager, array.shape, array.dtype))
        encoding = {"preferred_chunks": dict(zip(array.axes, array.chunks, strict=True))}
        variable = xarray.Variable(array.axes, data, _attributes(array.metadata), encoding)
        name = _VARIABLE
        while name in array.axes:
            name += "_"
        dataset = xarray.Dataset({name: variable}, coordinates)
        dataset = dataset.drop_vars(drop_variables or (), errors="ignore")
        dataset.set_close(manager.close)
        return dataset


class _Array(BackendArray):  # type: ignore[misc]
    def __init__(self, manager: Any, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self.manager, self.shape, self.dtype = manager, shape, dtype

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: Any) -> Any:
        with self.manager.acquire_context() as array:
            return np.asarray(array[key])


def _open_level(opener: Any, source: Any, position: int | None, level: int, **_: Any) -> Any:
    """A file manager that was pickled passes a `mode` too."""
    if position is not None:
        source.seek(position)
    array = opener(source)
    levels = array.levels if level else [array]
    if level not in range(-len(levels), len(levels)):
        array.close()
        raise UsageError(f"there is no level {level!r}: the levels are 0 to {len(levels) - 1}")
    return levels[level]


def _attributes(metadata: dict[Any, Any]) -> dict[str, Any]:
    """Text and numbers, which netCDF and Zarr can hold too."""

    def is_plain(value: Any) -> bool:
        items = value if isinstance(value, tuple | list) else [value]
        return isinstance(value, str) or all(
            type(it) is float or (type(it) is int and -(2**63) <= it < 2**63) for it in items
        )

    return {key: it for key, it in metadata.items() if isinstance(key, str) and is_plain(it)}
