"""DICOM, through pydicom. Samples keep their stored values: no rescaling or window is applied."""

import os
import struct
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import IO, Any

import numpy as np
import pydicom
from numpy.typing import NDArray
from pydicom import encaps, pixels, uid

from lic_formats import FileError
from lic_formats.plugin import SourceImage

#: The elements that say what the samples mean and where they lie. None names the patient.
_KEPT = (
    *("Modality", "PhotometricInterpretation", "BitsStored", "PixelPaddingValue"),
    *("RescaleSlope", "RescaleIntercept", "RescaleType", "DoseGridScaling"),
    *("WindowCenter", "WindowWidth", "SeriesInstanceUID", "InstanceNumber"),
    *("ImagePositionPatient", "ImageOrientationPatient"),
)
#: The elements of group 7FE0 that hold samples, and the kind of those.
_PIXEL_DATA = {0x10: None, 0x08: "f", 0x09: "f"}
_UNDEFINED_LENGTH = 0xFFFFFFFF
#: The tag and the length of the pixel data's element and of an item, and how an RLE item starts.
_ELEMENT_BYTES, _ITEM_BYTES, _RLE_HEADER = 12, 8, struct.Struct("<4x17I")
_MIN_IS_WHITE = 0
_NOTE = "of its DICOM elements only those about the samples are kept; `lic archive` keeps all"


def read(stream: IO[bytes]) -> Iterator[SourceImage]:
    data = pydicom.dcmread(stream, stop_before_pixels=True, force=True)
    if "Rows" not in data or "BitsAllocated" not in data:
        return
    frames, count = int(data.get("NumberOfFrames") or 1), int(data.get("SamplesPerPixel") or 1)
    photometric = data.get("PhotometricInterpretation")
    metadata: dict[str, Any] = {"dicom": _kept_elements(data)}
    if photometric == "MONOCHROME1":
        metadata["photometric"] = _MIN_IS_WHITE
    syntax, source = data.file_meta.get("TransferSyntaxUID"), stream
    if syntax == uid.DeflatedExplicitVRLittleEndian:  # It cannot be read in parts.
        stream.seek(0)
        source = pydicom.dcmread(stream, force=True)
    # A lossy JPEG is given as the RGB that it decodes to.
    as_rgb = syntax in (uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit)
    is_ycbcr = str(photometric).startswith("YBR_FULL") and not as_rgb
    image = SourceImage(
        (frames,) * (frames > 1) + (data.Rows, data.Columns),
        "u1",
        channels=count if count > 1 else None,
        axes=_axes(data, frames),
        mode="YCbCr" if is_ycbcr and data.BitsAllocated == 8 else None,
        metadata=metadata,
        notes=(_NOTE,),
        decode=partial(_decoded, source, as_rgb),
    )
    if syntax == uid.RLELossless:
        image = replace(image, packbits=list(_rle_segments(stream)))
        located = None
    else:
        located = _located(image, data, stream) if source is stream else None
    image = located or replace(image, dtype=_decoded(source, as_rgb, 0).dtype)
    yield _with_palette(image, data) if photometric == "PALETTE COLOR" else image


def _located(image: SourceImage, data: Any, stream: IO[bytes]) -> SourceImage | None:
    """The image with the place of its samples, if they are plain. The stream is at the element."""
    bits = data.BitsAllocated
    is_subsampled = str(data.get("PhotometricInterpretation")).endswith(("422", "420"))
    if is_subsampled or bits not in (8, 16, 32, 64):
        return None
    is_implicit, is_little = data.original_encoding
    order = "<" if is_little else ">"
    layout = struct.Struct(order + ("HH0sI" if is_implicit else "HH2s2xI"))
    if len(start := stream.read(layout.size)) < layout.size:
        raise FileError("it has no pixel data, or is truncated")
    _, element, representation, length = layout.unpack(start)
    # Big-endian words hold 8-bit samples in swapped pairs.
    if length == _UNDEFINED_LENGTH or (bits, order, representation) == (8, ">", b"OW"):
        return None
    kind = _PIXEL_DATA[element] or "ui"[data.get("PixelRepresentation") == 1]
    if length < np.prod(image.shape, dtype=object) * (image.channels or 1) * bits // 8:
        raise FileError("its pixel data is shorter than its rows, columns and frames need")
    stored = int(data.get("BitsStored") or bits)
    return replace(
        image,
        dtype=f"{order}{kind}{bits // 8}",
        offset=stream.tell(),
        planar=data.get("PlanarConfiguration") == 1,
        bits=stored if kind != "f" and stored < bits else None,
        decode=None,
    )


def _rle_segments(stream: IO[bytes]) -> Iterator[tuple[int, int]]:
    """The stream is at the element. Its first item is a table, and each other one a frame."""
    stream.seek(_ELEMENT_BYTES, os.SEEK_CUR)
    for item in encaps.parse_fragments(stream)[1][1:]:
        stream.seek(item)
        length, count, *starts = _RLE_HEADER.unpack(stream.read(_RLE_HEADER.size))
        for start, end in pairwise([*starts[:count], length]):
            yield item + _ITEM_BYTES + start, max(end - start, 0)


def _decoded(source: Any, as_rgb: bool, frame: int) -> NDArray[Any]:
    if not isinstance(source, pydicom.Dataset):
        source.seek(0)
    return np.asarray(pixels.pixel_array(source, index=frame, raw=not as_rgb))


def _with_palette(image: SourceImage, data: Any) -> SourceImage:
    dtype = np.dtype(image.dtype)
    indices = np.arange(1 << min(8 * dtype.itemsize, 16), dtype=f"u{dtype.itemsize}")
    table = pixels.apply_color_lut(indices, data)[:, :3]
    deep = table.astype(np.uint16) * (257 if table.itemsize == 1 else 1)
    high, low = np.divmod(deep, 256)
    if dtype != np.uint8:
        return replace(image, metadata={**image.metadata, "colormap": deep.T.tolist()})
    if ((low != 0) & (low != high)).any():
        image.metadata["dicom"]["PaletteColorLookupTable"] = deep.astype("<u2").tobytes()
    return replace(image, mode="P", palette=high.astype(np.uint8).tobytes())


def _element(data: Any, keyword: str) -> Any:
    """An element's value, which an enhanced image keeps in a group that its frames share."""
    shared = data.get("SharedFunctionalGroupsSequence") or [[]]
    groups = [it.value[0] for it in shared[0] if it.VR == "SQ" and it.value]
    try:
        return next((it.get(keyword) for it in [data, *groups] if keyword in it), None)
    except ValueError:  # It is no number.
        return None


def _plain(value: Any) -> Any:
    if isinstance(value, list | pydicom.multival.MultiValue):
        return tuple(map(_plain, value))
    kinds: tuple[Any, ...] = int, float, bytes
    return next((it(value) for it in kinds if isinstance(value, it)), str(value))


def _kept_elements(data: Any) -> dict[str, Any]:
    values = {keyword: _element(data, keyword) for keyword in _KEPT}
    return {keyword: _plain(it) for keyword, it in values.items() if it not in (None, "")}


def _axes(data: Any, frames: int) -> list[dict[str, Any]]:
    spacing = _plain(_element(data, "PixelSpacing") or _element(data, "ImagerPixelSpacing"))
    steps = spacing if isinstance(spacing, tuple) and len(spacing) == 2 else (None, None)
    axes = [_axis(name, step, "mm") for name, step in zip("yx", steps, strict=True)]
    if frames == 1:
        return axes
    if step := _element(data, "SpacingBetweenSlices"):
        return [_axis("z", step, "mm"), *axes]
    if step := _element(data, "FrameTime"):
        return [_axis("t", step, "ms"), *axes]
    return [{"name": "frame"}, *axes]


def _axis(name: str, step: Any, unit: str) -> dict[str, Any]:
    return {"name": name, "scale": step, "unit": unit} if step else {"name": name}
