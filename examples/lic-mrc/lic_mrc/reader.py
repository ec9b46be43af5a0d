"""MRC2014: a header of 256 words, an extended header, and then the samples."""

from collections.abc import Iterator
from typing import IO

import numpy as np

from lic_formats import FileError
from lic_formats.plugin import SourceImage

_HEADER_BYTES = 1024
_DTYPES = {0: "i1", 1: "i2", 2: "f4", 4: "c8", 6: "u2", 12: "f2"}


def read(stream: IO[bytes]) -> Iterator[SourceImage]:
    header = stream.read(_HEADER_BYTES)
    order = ">" if header[212] == 0x11 else "<"  # The machine stamp.
    words, floats = (np.frombuffer(header, order + it).tolist() for it in ("i4", "f4"))
    columns, rows, sections, mode = words[:4]
    if mode not in _DTYPES:
        raise FileError(f"MRC's mode {mode} is not supported")
    # The cell has so many samples and ångströms along x, y and z, and each axis runs along one.
    counts, lengths, directions = words[7:10], floats[10:13], words[16:19]
    axes = [
        {"name": "xyz"[it - 1], "scale": lengths[it - 1] / (counts[it - 1] or 1), "unit": "Å"}
        for it in reversed(directions)
        if 1 <= it <= 3
    ]
    yield SourceImage(
        (sections, rows, columns),
        order + _DTYPES[mode],
        offset=_HEADER_BYTES + words[23],
        axes=axes if sorted(directions) == [1, 2, 3] else (),
        notes=("of its MRC header only the voxel size is kept; `lic archive` keeps all",),
    )
