"""The encoder's fit of linear predictors to the slices of a stack.

The first slice has nothing before it, and gets weights of its own. The slices of a volume or a
time-lapse are alike, so one set serves the others. Spectral bands want a set each. A few slices
are tried to tell which it is.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array
from lic_lic.models.cascade import fitting
from lic_lic.models.cascade.fitting import ROUNDS, RUN
from lic_lic.models.cascade.neighbours import Order, fitted_taps
from lic_lic.models.cascade.references import AVERAGED_SLICES
from lic_lic.primitives.vectors import MANTISSA_BITS

_SHARED_RUNS = 1024
_SLICE_RUNS = 512
_PIXELS_FOR_OWN_WEIGHTS = 1024
_TRIED_SLICES = 3
_TRIED_RUNS = 128
#: Twice what one costs. Trials overrate a slice's own weights, and fitting them takes time.
_BITS_PER_WEIGHT = 16


class _Channel(NamedTuple):
    """A channel's samples, as the fit reads them."""

    planes: Array  # (slice, plane, row, column), behind copies of the first slice
    offsets: Array
    order: Order

    def starts(self, first: int, depth: int, most: int) -> Array:
        """Runs in `depth` slices from `first` on."""
        starts = fitting.run_starts(self.planes.shape[1:], depth, most)
        moved: Array = starts + (first + len(self.order.slices) - 1) * self.planes[0].size
        return moved

    def refined(self, weights: Array, starts: Array, rounds: int = 1) -> Array:
        return fitting.refined(weights, self.planes, starts, self.offsets, rounds)

    def bits(self, weights: Array, starts: Array) -> float:
        """About what a sample of these runs costs, up to a constant."""
        runs = np.lib.stride_tricks.sliding_window_view(self.planes.ravel(), RUN)
        pairs = runs[starts + self.offsets[..., None]]
        terms = np.subtract(pairs[:, 0], pairs[:, 1], dtype=np.int64).reshape(len(pairs), -1)
        unit = self.order.unit
        errors = np.append(fitting.rounded(weights, self.order), -unit) @ terms
        sizes = np.abs(errors).reshape(-1, RUN).sum(axis=1) + RUN * unit // 4
        # A float32's bits are nearly its logarithm, and the same on every machine.
        return float(sizes.astype(np.float32).view(np.int32).mean() / 2**MANTISSA_BITS)


def most_sets(shape: tuple[int, ...]) -> int:
    """How many sets of weights planes may have. The limit keeps a decoder's memory in bounds."""
    depth, _, rows, columns = shape
    return depth if rows * columns >= _PIXELS_FOR_OWN_WEIGHTS else min(depth, 2)


def fit_slices(planes: Array, order: Order) -> Iterator[Array]:
    """For each channel, the weights of the first few slices or of all, as [set, tap]."""
    source = fitting.padded(_with_references(planes, order))
    flat = order._replace(slices=(), averaged=0)
    for channel in range(planes.shape[1]):
        first = np.zeros(len(fitted_taps(channel, order)), np.int64)
        own = fitting.fit(fitting.padded(planes[0]), channel, flat, _SLICE_RUNS)
        first[: len(own)] = own
        offsets = fitting.term_offsets(channel, order, *source.shape[1:])
        later = _later_sets(_Channel(source, offsets, order), planes.shape)
        yield np.vstack([first, *(fitting.rounded(weights, order) for weights in later)])


def _later_sets(channel: _Channel, shape: tuple[int, ...]) -> list[Array]:
    depth, pixels = shape[0], shape[2] * shape[3]
    if depth == 1:
        return []
    taps = len(channel.offsets) - 1
    shared = channel.refined(np.zeros(taps), channel.starts(1, depth - 1, _SHARED_RUNS), ROUNDS)
    if most_sets(shape) == 2:
        return [shared]
    count, savings = min(_TRIED_SLICES, depth - 1), []
    for trial in range(count):
        index = 1 + (2 * trial + 1) * (depth - 1) // (2 * count)
        starts = channel.starts(index, 1, _SLICE_RUNS + _TRIED_RUNS)
        apart = np.arange(len(starts)) % (_SLICE_RUNS // _TRIED_RUNS + 1) == 0
        own = channel.refined(shared, starts[~apart])
        savings.append(channel.bits(shared, starts[apart]) - channel.bits(own, starts[apart]))
    if sum(savings) / count * pixels <= taps * _BITS_PER_WEIGHT:
        return [shared]
    most = max(_SLICE_RUNS, min(_SHARED_RUNS, pixels // RUN // 4))
    return [channel.refined(shared, channel.starts(index, 1, most)) for index in range(1, depth)]


def _with_references(planes: Array, order: Order) -> Array:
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
