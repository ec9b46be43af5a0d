"""NIfTI-1 and NIfTI-2 in one file, through nibabel.

The axes are in the file's order, slowest first: (t, z, y, x), the transpose of nibabel's array.
Samples keep their stored values.
"""

import math
import os
from collections.abc import Iterator
from typing import IO, Any

import nibabel
import numpy as np

from lic_formats.plugin import SourceImage

_NAMES = "xyztuvw"
_NOTE = (
    "of its NIfTI header only the geometry, the scaling and the description are kept; "
    "`lic archive` keeps all"
)


def read(stream: IO[bytes]) -> Iterator[SourceImage]:
    start = stream.read(nibabel.Nifti2Header.sizeof_hdr)
    kind = nibabel.Nifti2Header if start[4:7] == b"n+2" else nibabel.Nifti1Header
    header = kind(start[: kind.sizeof_hdr], check=False)
    sides, dtype = (
        (*header.get_data_shape(), 1)[: max(2, header["dim"][0])],
        header.get_data_dtype(),
    )
    # An offset of 0 is common, and means the usual one.
    offset = max(header.get_data_offset(), kind.single_vox_offset)
    surplus = stream.seek(0, os.SEEK_END) - offset - math.prod(sides) * dtype.itemsize
    yield SourceImage(
        sides[::-1],
        "u1" if dtype.names else dtype,
        offset=offset,
        channels=len(dtype.names) if dtype.names else None,
        axes=_axes(header, len(sides))[::-1],
        metadata={"nifti": _described(header)},
        losses=(f"the {surplus:,} bytes that follow the image are not read",) * (surplus > 0),
        notes=(_NOTE,),
    )


def _axes(header: Any, count: int) -> list[dict[str, Any]]:
    codes, names = int(header["xyzt_units"]), nibabel.nifti1.unit_codes.label
    space, time = names.get(codes & 0o7), names.get(codes & 0o70)
    units = space, space, space, time, None, None, None
    steps = np.abs(header["pixdim"][1:])
    # By way of text, since a 32-bit 0.9 is not the 64-bit one.
    return [
        {"name": name, "scale": float(str(step)), "unit": unit}
        for name, step, unit in zip(_NAMES[:count], steps, units, strict=False)
    ]


def _described(header: Any) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if header["sform_code"] or header["qform_code"]:
        try:
            found["affine"] = header.get_best_affine().tolist()
        except (ValueError, nibabel.spatialimages.HeaderDataError):  # It is no rotation.
            found["affine"] = None
    slope, intercept = float(header["scl_slope"]), float(header["scl_inter"])
    if slope and math.isfinite(slope) and (slope, intercept) != (1, 0):
        found |= {"scl_slope": slope, "scl_inter": intercept}
    if description := header["descrip"].item():
        found["descrip"] = description.decode("latin-1")
    return found
