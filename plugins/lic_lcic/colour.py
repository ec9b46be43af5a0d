"""The reversible colour transform of Pei and Ding, as equations 1 and 2 of Koc and others (2019).

Chroma is kept unsigned, with grey in the middle of its range. That of 8-bit colour has 9 bits.
That of 16-bit colour would need 17, so it wraps around at 16, which lifting steps undo exactly.

>>> planes = split(np.array([[[200, 100, 50]]], np.uint8))
>>> planes.ravel().tolist()  # Y, Cu + 256, Cv + 256
[124, 172, 356]
>>> join(planes, np.dtype(np.uint8)).tolist()
[[[200, 100, 50]]]
"""

from typing import Any

import numpy as np

from lic_formats.toolkit.jit import Array, Int, helper, kernel


def chroma_bits(dtype: np.dtype[Any]) -> int:
    return min(8 * dtype.itemsize + 1, 16)


def split(pixels: Array) -> Array:
    """Turn (height, width, 3) RGB into the three ``uint16`` planes Y, Cu and Cv."""
    planes = np.array(np.moveaxis(pixels, 2, 0), np.uint16, order="C")
    _forward(planes.reshape(3, -1), np.iinfo(pixels.dtype).max, 1 << chroma_bits(pixels.dtype) - 1)
    return planes


def join(planes: Array, dtype: np.dtype[Any]) -> Array:
    """Undo `split`. The planes are overwritten."""
    _inverse(planes.reshape(3, -1), np.iinfo(dtype).max, 1 << chroma_bits(dtype) - 1)
    pixels = np.empty((*planes.shape[1:], 3), dtype)
    for channel, plane in enumerate(planes):
        pixels[..., channel] = plane
    return pixels


@kernel
def _forward(planes: Array, white: int, neutral: int) -> None:
    for at in range(planes.shape[1]):
        red, green, blue = np.int64(planes[0, at]), np.int64(planes[1, at]), np.int64(planes[2, at])
        cu = (blue - _yellow(red, green) + neutral) & (2 * neutral - 1)
        cv = (red - green + neutral) & (2 * neutral - 1)
        planes[0, at] = (green + _luminance_above_green(cu - neutral, cv - neutral)) & white
        planes[1, at] = cu
        planes[2, at] = cv


@kernel
def _inverse(planes: Array, white: int, neutral: int) -> None:
    for at in range(planes.shape[1]):
        cu, cv = np.int64(planes[1, at]) - neutral, np.int64(planes[2, at]) - neutral
        green = (np.int64(planes[0, at]) - _luminance_above_green(cu, cv)) & white
        red = (cv + green) & white
        planes[0, at] = red
        planes[1, at] = green
        planes[2, at] = (cu + _yellow(red, green)) & white


@helper
def _yellow(red: Int, green: Int) -> Int:
    return (87 * red + 169 * green + 128) >> 8


@helper
def _luminance_above_green(cu: Int, cv: Int) -> Int:
    return (86 * cv + 29 * cu + 128) >> 8
