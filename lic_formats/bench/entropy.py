"""The first-order entropy of an image, and of what is left after prediction."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lic_formats.bench.subjects import Animation, Array, Subject, as_slices, channels

#: Residuals of wider integers would not fit an int64.
_WIDEST_PREDICTED = 4


class Entropies(NamedTuple):
    """In bits per pixel. Only arrays have them, and only those of integers have residuals."""

    of_samples: float | None = None
    of_residuals: float | None = None


def entropies(subject: Subject) -> Entropies:
    """Each channel has one histogram for all slices, and the channels' entropies are added."""
    if isinstance(subject, Animation):
        return Entropies()
    stacks = list(_channels(subject))
    # Floats count by their bits, as a lossless coder must tell -0.0 from 0.0.
    of_samples = sum(_entropy(_as_bits(it)) for it in stacks)
    if subject.dtype.kind not in "biu" or subject.itemsize > _WIDEST_PREDICTED:
        return Entropies(of_samples)
    return Entropies(of_samples, sum(_entropy(_residuals(it)) for it in stacks))


def _channels(array: Array) -> Iterator[Array]:
    slices = as_slices(array)
    yield from np.moveaxis(slices.reshape(*slices.shape[:3], channels(array)), 3, 0)


def _as_bits(stack: Array) -> Array:
    return stack.view(f"{'u' if stack.itemsize <= 8 else 'V'}{stack.itemsize}")


def _residuals(stack: Array) -> Array:
    """Each sample less MED's prediction, with zeros above and to the left of each slice.

    That predicts the first row from the left, and the first column from above.
    """
    wide = np.int64 if stack.itemsize > 2 else np.int32
    padded = np.pad(stack.astype(wide), ((0, 0), (1, 0), (1, 0)))
    west, north, north_west = padded[:, 1:, :-1], padded[:, :-1, 1:], padded[:, :-1, :-1]
    plane = west + north - north_west
    predicted = np.clip(plane, np.minimum(west, north), np.maximum(west, north), out=plane)
    return np.asarray(padded[:, 1:, 1:] - predicted)


def _entropy(values: Array) -> float:
    _, counts = np.unique(values, return_counts=True)
    return float(np.sum(counts * np.log2(values.size / counts)) / values.size)
