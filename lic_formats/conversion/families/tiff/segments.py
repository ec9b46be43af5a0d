"""Decodes the strips and tiles that tifffile refuses, or reads otherwise than libtiff and GDAL."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lic_formats.conversion.pages import RGB, YCBCR
from lic_formats.errors import FileError

UNCOMPRESSED, JPEG, LERC = 1, 7, 34887
#: Those that give back the bytes of the uncompressed segment: LZW, Deflate, PackBits, LZMA, Zstd.
_BYTE_COMPRESSIONS = (UNCOMPRESSED, 5, 8, 32946, 32773, 34925, 50000)
#: GDAL writes the second.
_JPEG_XL = 50002, 52546
_HORIZONTAL, _FLOATING_POINT = 2, 3
_COMPLEX_INTEGER = 5
#: For each number of components, a colour space that libjpeg does not convert to itself.
_AS_CODED = {1: "GRAYSCALE", 3: "RGB", 4: "CMYK"}

#: Takes a `TiffPage`, a segment's bytes and its (rows, columns, samples). May give more rows.
_Decode = Callable[[Any, bytes, tuple[int, int, int]], NDArray[Any]]


def decoded(stored: Any) -> NDArray[Any]:
    """A `TiffPage` as (planes, depth, height, width, interleaved samples)."""
    if (decode := _own_decoder(stored)) is None:
        return np.asarray(stored.asarray(squeeze=False, maxworkers=1))
    planes, depth, height, width, samples = stored.shaped
    deep, rows, columns = 1, stored.rowsperstrip, width
    if stored.is_tiled:
        deep, rows, columns = stored.tiledepth, stored.tilelength, stored.tilewidth
    result, file = np.empty(stored.shaped, stored.dtype), stored.parent.filehandle
    corners = itertools.product(
        range(planes), range(0, depth, deep), range(0, height, rows), range(0, width, columns)
    )
    for (plane, front, top, left), offset, length in zip(
        corners, stored.dataoffsets, stored.databytecounts, strict=False
    ):
        part = result[plane, front : front + deep, top : top + rows, left : left + columns]
        if not (offset and length):
            part[:] = stored.nodata
            continue
        file.seek(offset)
        needed = (len(part) - 1) * rows + part.shape[1]
        found = decode(stored, file.read(length), (deep * rows, columns, samples))
        if len(found) < needed or found.shape[1] < part.shape[2] or found.shape[2] != samples:
            raise FileError("a strip or tile holds fewer samples than it should")
        for number, layer in enumerate(part):
            layer[:] = found[number * rows :][: len(layer), : layer.shape[1]]
    return result


def is_turned_to_rgb(stored: Any) -> bool:
    """Whether JPEG's YCbCr is decoded to RGB. Some writers tag it as the RGB that it stands for."""
    is_colour = stored.planarconfig == 1 and stored.samplesperpixel == 3
    is_ycbcr = stored.photometric == YCBCR or (stored.photometric == RGB and stored.is_jfif)
    return bool(is_colour and is_ycbcr)


def _own_decoder(stored: Any) -> _Decode | None:
    if stored.compression == JPEG:
        is_tifffiles = is_turned_to_rgb(stored) or stored.jpegheader is not None
        return None if is_tifffiles else _jpeg
    if stored.compression == LERC:
        return _lerc
    if stored.compression in _JPEG_XL and not stored.is_dng:
        return _jpeg_xl
    if stored.compression not in _BYTE_COMPRESSIONS or isinstance(stored.bitspersample, tuple):
        return None
    is_packed = stored.bitspersample > 8 and stored.bitspersample != 8 * stored.dtype.itemsize
    has_stray_predictor = stored.predictor != 1 and stored.compression == UNCOMPRESSED
    has_word_predictor = stored.predictor == _HORIZONTAL and stored.dtype.kind in "fc"
    return _plain if is_packed or has_stray_predictor or has_word_predictor else None


def _jpeg(stored: Any, data: bytes, shape: tuple[int, int, int]) -> NDArray[Any]:
    import imagecodecs

    space = _AS_CODED.get(shape[2])
    samples = imagecodecs.jpeg_decode(
        data,
        tables=stored.jpegtables,
        bitspersample=stored.bitspersample,
        colorspace=space,
        outcolorspace=space,
    )
    if samples.shape[1] < shape[1] and samples.size == math.prod(shape):
        return np.asarray(samples.reshape(shape))  # DNG codes neighbours as components.
    return np.atleast_3d(samples)


def _jpeg_xl(stored: Any, data: bytes, shape: tuple[int, int, int]) -> NDArray[Any]:
    import imagecodecs

    samples = np.atleast_3d(imagecodecs.jpegxl_decode(data))
    if samples.shape[1:] != shape[1:] and samples.shape[::2] == (shape[2], shape[1]):
        samples = np.moveaxis(samples, 0, -1)  # Bands that are no colour or alpha come apart.
    is_swapped = stored.parent.byteorder == ">" and stored.compression == _JPEG_XL[1]
    return samples.byteswap() if is_swapped else samples


def _lerc(stored: Any, data: bytes, shape: tuple[int, int, int]) -> NDArray[Any]:
    """What LERC's mask leaves out is NaN in floats. With a sample too few, the mask is alpha."""
    import imagecodecs

    values, masks = imagecodecs.lerc_decode(data, masks=True)
    _, columns, samples = shape
    if masks is not None and masks.ndim == 3:  # Each band has its own, and they lie apart.
        values, masks = np.moveaxis(values, 0, -1), np.moveaxis(masks, 0, -1)
    elif values.ndim == 3 and values.shape[1] != columns:
        values = np.moveaxis(values, 0, -1)
    values = np.atleast_3d(values)
    valid = np.ones_like(values[..., :1], bool) if masks is None else np.atleast_3d(masks)
    if values.dtype != stored.dtype:
        raise FileError(f"its tags say {stored.dtype}, and its LERC data is {values.dtype}")
    values = np.where(valid, values, values.dtype.type(np.nan if values.dtype.kind == "f" else 0))
    if values.dtype == np.uint8 and values.shape[2] == samples - 1:
        return np.concatenate([values, valid * np.uint8(255)], axis=-1)
    # libtiff hands LERC the samples in the file's byte order.
    return values.byteswap() if stored.parent.byteorder == ">" else values


def _plain(stored: Any, data: bytes, shape: tuple[int, int, int]) -> NDArray[Any]:
    import imagecodecs
    import tifffile

    (rows, columns, samples), bits = shape, stored.bitspersample
    order, row_bytes = stored.parent.byteorder, -(-columns * samples * bits // 8)
    if stored.fillorder == 2:
        data = bytes(imagecodecs.bitorder_decode(data))
    predictor = 1  # It is part of a compression, and says nothing without one.
    if stored.compression != UNCOMPRESSED:
        predictor = stored.predictor
        data = tifffile.TIFF.DECOMPRESSORS[stored.compression](data, out=rows * row_bytes)
    rows = min(rows, len(data) // row_bytes)
    octets: NDArray[Any] = np.frombuffer(data, np.uint8, rows * row_bytes).reshape(rows, row_bytes)
    if predictor == _HORIZONTAL and bits in (16, 32, 64):  # of whole words, whatever they hold
        words = octets.view(f"{order}u{bits // 8}").reshape(rows, columns, samples)
        octets = words.cumsum(axis=1, dtype=f"u{bits // 8}").astype(f"<u{bits // 8}").view(np.uint8)
        order = "<"
    elif predictor == _FLOATING_POINT and stored.dtype.kind == "f":
        sums = octets.reshape(rows, -1, samples).cumsum(axis=1, dtype=np.uint8)
        octets, order = sums.reshape(rows, bits // 8, -1).swapaxes(1, 2).copy(), ">"
    elif predictor != 1:
        raise FileError(f"the predictor {predictor} on samples of {bits} bits cannot be read")
    return _unpacked(stored, octets.reshape(rows, row_bytes), order, columns * samples).reshape(
        rows, columns, samples
    )


def _unpacked(stored: Any, octets: NDArray[np.uint8], order: str, count: int) -> NDArray[Any]:
    """`count` samples from each row of bytes."""
    import imagecodecs

    bits, dtype = stored.bitspersample, stored.dtype
    if stored.sampleformat == _COMPLEX_INTEGER:
        parts = octets.view(f"{order}i{bits // 16}").astype(f"f{dtype.itemsize // 2}")
        return np.asarray(parts.view(dtype))
    if bits == 8 * dtype.itemsize:
        return np.asarray(octets.view(dtype.newbyteorder(order)))
    if dtype.kind == "f":
        return np.asarray(imagecodecs.float24_decode(octets.tobytes(), byteorder=order))
    data = in_packing_order(octets, bits, order).tobytes()
    return np.asarray(imagecodecs.packints_decode(data, dtype, bits, runlen=count))


def in_packing_order(octets: NDArray[np.uint8], bits: int, order: str) -> NDArray[np.uint8]:
    """Between a file's rows of packed integers and rows that have their high bits first.

    They differ only at 24 bits: GDAL packs those like any odd depth, and libtiff then reverses
    each sample's bytes for a big-endian file.
    """
    if (bits, order) != (24, ">"):
        return octets
    return octets.reshape(len(octets), -1, 3)[..., ::-1].reshape(octets.shape)
