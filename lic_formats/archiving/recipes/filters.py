"""PNG's row filters and TIFF's predictors, in both directions."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lic_formats.toolkit.jit import Array, Int, helper, kernel

_SUB, _UP, _AVERAGE, _PAETH = 1, 2, 3, 4


@helper
def _png_prediction(kind: Int, left: Int, above: Int, corner: Int) -> Int:
    """0 for a kind that PNG does not have."""
    if kind == _PAETH:
        to_left, to_above = abs(above - corner), abs(left - corner)
        to_corner = abs(left + above - 2 * corner)
        farther = above if to_above <= to_corner else corner
        return left if to_left <= min(to_above, to_corner) else farther
    if kind == _AVERAGE:
        return (left + above) >> 1
    return left if kind == _SUB else above if kind == _UP else 0


@kernel
def _filter_rows(plain: Array, filtered: Array, pixel_bytes: Int, is_undone: Int) -> None:
    """`plain` has the row before at its top, and `filtered` each row's kind at its left."""
    for y in range(filtered.shape[0]):
        before, row, coded, kind = plain[y], plain[y + 1], filtered[y], np.int64(filtered[y, 0])
        for x in range(row.shape[0]):
            has_left = x >= pixel_bytes
            left = np.int64(row[x - pixel_bytes]) if has_left else 0
            corner = np.int64(before[x - pixel_bytes]) if has_left else 0
            prediction = _png_prediction(kind, left, np.int64(before[x]), corner)
            if is_undone:
                row[x] = (np.int64(coded[x + 1]) + prediction) & 255
            else:
                coded[x + 1] = (np.int64(row[x]) - prediction) & 255


def png_filtered(
    rows: NDArray[np.uint8], before: NDArray[np.uint8] | None, kinds: bytes, pixel_bytes: int
) -> NDArray[np.uint8]:
    """Each row behind its kind of filter."""
    filtered = np.empty((len(rows), 1 + rows.shape[1]), np.uint8)
    filtered[:, 0] = np.frombuffer(kinds, np.uint8)
    if not any(kinds):
        filtered[:, 1:] = rows
    else:
        _filter_rows(_below(before, rows), filtered, pixel_bytes, 0)
    return filtered


def png_unfiltered(
    filtered: NDArray[np.uint8], before: NDArray[np.uint8] | None, pixel_bytes: int
) -> NDArray[np.uint8]:
    plain = _below(before, filtered[:, 1:])
    _filter_rows(plain, np.array(filtered, order="C"), pixel_bytes, 1)
    return plain[1:]


def _below(before: NDArray[np.uint8] | None, rows: NDArray[np.uint8]) -> NDArray[np.uint8]:
    plain = np.empty((1 + len(rows), rows.shape[1]), np.uint8)
    plain[0], plain[1:] = 0 if before is None else before, rows
    return plain


def differenced(words: NDArray[Any]) -> NDArray[Any]:
    """Of (rows, pixels, samples), each less that of the pixel before, wrapping around."""
    result = words.copy()
    result[:, 1:] -= words[:, :-1]
    return result


def summed(words: NDArray[Any]) -> NDArray[Any]:
    return np.cumsum(words, axis=1, dtype=words.dtype)


def float_predicted(words: NDArray[Any]) -> NDArray[np.uint8]:
    """TIFF's predictor 3: a row's highest bytes first, then the next, all differenced."""
    rows, _, samples = words.shape
    octets = np.ascontiguousarray(words, words.dtype.newbyteorder(">")).view(np.uint8)
    planes = octets.reshape(rows, -1, words.itemsize).swapaxes(1, 2)
    return differenced(planes.reshape(rows, -1, samples)).reshape(rows, -1)


def float_unpredicted(rows: NDArray[np.uint8], size: int, samples: int) -> NDArray[Any]:
    planes = summed(rows.reshape(len(rows), -1, samples)).reshape(len(rows), size, -1)
    words = np.ascontiguousarray(planes.swapaxes(1, 2)).view(f">u{size}")
    return words.astype(f"=u{size}").reshape(len(rows), -1, samples)
