"""The encoder's fit of static predictors to the slices of a stack.

The first slice has nothing before it, and gets weights of its own. The slices of a volume or a
time-lapse are alike, so one set serves the others. Spectral bands want a set each. A few slices
are tried to tell which it is.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array
from lic_lic.models.cascade import fitting
from lic_lic.models.cascade.fitting import ITERATIONS, STRIP
from lic_lic.models.cascade.neighbours import PredictorOrder, regressors
from lic_lic.models.cascade.references import AVERAGED_SLICES
from lic_lic.primitives.vectors import MANTISSA_BITS

_SHARED_STRIPS = 1024
_SLICE_STRIPS = 512
_PIXELS_FOR_OWN_WEIGHTS = 1024
_TRIAL_SLICES = 3
_HELD_OUT_STRIPS = 128
#: Twice what one costs. Trials overrate a slice's own weights, and fitting them takes time.
_BITS_PER_WEIGHT = 16


class _Channel(NamedTuple):
    """A channel's samples, as the fit reads them."""

    planes: Array  # (slice, plane, row, column), behind copies of the first slice
    offsets: Array
    order: PredictorOrder

    def starts(self, first: int, depth: int, limit: int) -> Array:
        """Strips in `depth` slices from `first` on."""
        starts = fitting.strip_starts(self.planes.shape[1:], depth, limit)
        moved: Array = starts + (first + len(self.order.slices) - 1) * self.planes[0].size
        return moved

    def refit(self, weights: Array, starts: Array, iterations: int = 1) -> Array:
        return fitting.refit(weights, self.planes, starts, self.offsets, iterations)

    def bits(self, weights: Array, starts: Array) -> float:
        """About what a sample of these strips costs, up to a constant."""
        strips = np.lib.stride_tricks.sliding_window_view(self.planes.ravel(), STRIP)
        pairs = strips[starts + self.offsets[..., None]]
        terms = np.subtract(pairs[:, 0], pairs[:, 1], dtype=np.int64).reshape(len(pairs), -1)
        unit = self.order.unit
        errors = np.append(fitting.quantised(weights, self.order), -unit) @ terms
        sizes = np.abs(errors).reshape(-1, STRIP).sum(axis=1) + STRIP * unit // 4
        # A float32's bits are nearly its logarithm, and the same on every machine.
        return float(sizes.astype(np.float32).view(np.int32).mean() / 2**MANTISSA_BITS)


def max_sets(shape: tuple[int, ...]) -> int:
    """How many sets of weights planes may have. The limit keeps a decoder's memory in bounds."""
    depth, _, rows, columns = shape
    return depth if rows * columns >= _PIXELS_FOR_OWN_WEIGHTS else min(depth, 2)


def fit_slices(planes: Array, order: PredictorOrder) -> Iterator[Array]:
    """For each channel, the weights of the first few slices or of all, as [set, regressor]."""
    source = fitting.padded(_with_references(planes, order))
    flat = order._replace(slices=(), averaged=0)
    for channel in range(planes.shape[1]):
        first = np.zeros(len(regressors(channel, order)), np.int64)
        own = fitting.fit(fitting.padded(planes[0]), channel, flat, _SLICE_STRIPS)
        first[: len(own)] = own
        offsets = fitting.term_offsets(channel, order, *source.shape[1:])
        later = _later_sets(_Channel(source, offsets, order), planes.shape)
        yield np.vstack([first, *(fitting.quantised(weights, order) for weights in later)])


def _later_sets(channel: _Channel, shape: tuple[int, ...]) -> list[Array]:
    depth, pixels = shape[0], shape[2] * shape[3]
    if depth == 1:
        return []
    unknowns = len(channel.offsets) - 1
    everywhere = channel.starts(1, depth - 1, _SHARED_STRIPS)
    shared = channel.refit(np.zeros(unknowns), everywhere, ITERATIONS)
    if max_sets(shape) == 2:
        return [shared]
    count, savings = min(_TRIAL_SLICES, depth - 1), []
    for trial in range(count):
        index = 1 + (2 * trial + 1) * (depth - 1) // (2 * count)
        starts = channel.starts(index, 1, _SLICE_STRIPS + _HELD_OUT_STRIPS)
        held_out = np.arange(len(starts)) % (_SLICE_STRIPS // _HELD_OUT_STRIPS + 1) == 0
        own = channel.refit(shared, starts[~held_out])
        savings.append(channel.bits(shared, starts[held_out]) - channel.bits(own, starts[held_out]))
    if sum(savings) / count * pixels <= unknowns * _BITS_PER_WEIGHT:
        return [shared]
    limit = max(_SLICE_STRIPS, min(_SHARED_STRIPS, pixels // STRIP // 4))
    return [channel.refit(shared, channel.starts(index, 1, limit)) for index in range(1, depth)]


def _with_references(planes: Array, order: PredictorOrder) -> Array:
    """The slices behind copies of the first, each with its running means if the order has any."""
    depth, channels, rows, columns = planes.shape
    copies = len(order.slices) - 1
    source = np.empty((copies + depth, channels * (1 + bool(order.averaged)), rows, columns), "u2")
    source[:copies, :channels], source[copies:, :channels] = planes[0], planes
    if order.averaged:
        mean = np.zeros(planes.shape[1:], np.float32)
        for index, plane in enumerate(planes):
            mean += (plane - mean) * np.float32(1 / min(index + 1, AVERAGED_SLICES))
            np.rint(mean, out=source[copies + index, channels:], casting="unsafe")
    return source
