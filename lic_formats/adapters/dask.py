"""A lazy array as a Dask array, which is how napari and bioio take one."""

from typing import Any

import numpy as np

from lic_formats.arrays.lazy import LazyArray
from lic_formats.extras import require


def as_dask(array: LazyArray) -> Any:
    """A chunk is a tile. The byte order is the machine's, as viewers know no other."""
    dask_array = require("dask.array", "dask", "a Dask array")
    like = np.empty((0,) * array.ndim, array.dtype)
    chunked = dask_array.from_array(array, array.chunks, fancy=False, meta=like)
    return chunked.astype(array.dtype.newbyteorder("="))
