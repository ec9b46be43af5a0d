"""The probabilities of a sample's values, the coding of the sample, and the loss's gradient.

The network's outputs set a mixture of Student's t-distributions over a *window* of values around
the prediction. A log-linear term reweights it: each value's density is multiplied by two to the sum
of its features, each times a gate that is another output. The window's first and last bins are
also escapes. Where a 16-bit sample is too uncertain for the window, a bin holds 2**shift values.
"""

import numpy as np

from lic_formats.toolkit.arithmetic import Coder, code_bits, code_share, is_decoding, peek_share
from lic_formats.toolkit.jit import Array, Int, helper, routine
from lic_formats.toolkit.lanes import broadcast, convert, load, select, store, total
from lic_lic.models.wls.floats import IOTA, LANES, bounded, exp2, flushed
from lic_lic.models.wls.network import WIDTH
from lic_lic.primitives.records import Record, floats, record

MAX_BINS = 128
FEATURES = 10
#: How many of its error inputs the network weighs to correct the prediction.
TAPS = 8
#: The rows of a window's features. The count ratios take the last four.
_ESCAPE, _LIMIT, VALUE_VOTES, CHROMA_VOTES = range(4)
LZP_MATCH, IN_PALETTE, COUNT_RATIOS = range(4, 7)

_COMPONENTS = 2
# Where each kind of output starts. There are lanes for four components.
_MEANS, _WIDTHS, _WEIGHTS, _GATES, _TAPS = 0, 4, 8, 12, 24
_LOG_WIDTH_BIASES = np.array([1.3, 2.0, 1.6, 1.0], np.float32)
_MEAN_GAIN = 0.5
_GATE_GAIN = 0.35
_TAP_GAIN = 0.25
_RADIUS_GAIN = 2.5
_MIN_RADIUS = 4.0
_MIN_WIDTH = 0.05
_LOG_SLOPE = 8 / 0.6931  # -d log2(density) / d distance, over distance * falloff
_MAX_GRADIENT = 4.0
_MAX_LOGIT = 24.0
_TOTAL_BITS = 24
# Every bin's frequency is raised by one, and rounding must not take the sum past the total.
_FREQUENCY_SCALE = (1 << _TOTAL_BITS) - 2 * MAX_BINS

WINDOW = record(
    features=floats(FEATURES, MAX_BINS),
    distances=floats(_COMPONENTS, MAX_BINS),
    falloff=floats(_COMPONENTS, MAX_BINS),
    densities=floats(_COMPONENTS, MAX_BINS),
    mixture=floats(MAX_BINS),
    probabilities=floats(MAX_BINS),
    frequencies=(np.int32, MAX_BINS),
    means=floats(4),
    inverse_widths=floats(4),
    weights=floats(4),
    gradients=floats(WIDTH),
    taps=floats(TAPS),  # errors nearby, of which the network adds some to the prediction
    prediction=np.float32,
    scale=np.float32,  # the local error, which is the unit of the taps, means and widths
    mean=np.float32,
    mixture_sum=np.float32,
    first=np.int64,  # the lowest value of the first bin
    bins=np.int64,
    shift=np.int64,
    coded=np.int64,  # the bin of the sample
)


@routine
def place_window(window: Record, outputs: Array, lowest: Int, highest: Int) -> None:
    """Set the components, and choose the values that get a bin."""
    tapped = total(load(outputs, _TAPS, TAPS) * load(window.taps, 0, TAPS)) * _TAP_GAIN
    means = (load(outputs, _MEANS, 4) * _MEAN_GAIN + tapped) * window.scale + window.prediction
    widths = exp2(bounded(load(outputs, _WIDTHS, 4), 8.0) + load(_LOG_WIDTH_BIASES, 0, 4))
    widths = widths * window.scale + _MIN_WIDTH
    weights = exp2(bounded(load(outputs, _WEIGHTS, 4), 8.0))
    weights = select(load(IOTA, 0, 4) < _COMPONENTS, weights, 0)
    weights /= total(weights)
    mean = min(max(total(flushed(means * weights)), lowest), highest)
    radius = int(min(total(widths * weights) * _RADIUS_GAIN + _MIN_RADIUS, highest - lowest + 1))

    shift = 0
    while highest > 255 and radius >> shift > MAX_BINS // 2:
        shift += 1
    half = min((radius >> shift) + 7 & -8, MAX_BINS // 2)
    first = max(min(int(mean) - (half - 1 << shift), highest + 1 - (2 * half << shift)), lowest)
    window.first, window.shift, window.mean = first, shift, mean
    window.bins = min(2 * half, (highest - first >> shift) + 1)
    step = 1 << shift
    store(window.means, 0, (means - (first + (step - 1) / 2)) / step)
    store(window.inverse_widths, 0, step / widths)
    store(window.weights, 0, weights * step / widths)

    for start in range(0, window.bins, LANES):
        for feature in range(FEATURES):
            store(window.features, feature * MAX_BINS + start, broadcast(np.float32(0), LANES))
    window.features[_LIMIT if first == lowest else _ESCAPE, 0] = 2
    at_top = first + (window.bins << shift) > highest
    window.features[_LIMIT if at_top else _ESCAPE, window.bins - 1] = 2


@routine
def find_probabilities(window: Record, outputs: Array) -> None:
    """Give each bin its probability, and its frequency for the coder."""
    mixtures = probabilities = broadcast(np.float32(0), LANES)
    for start in range(0, window.bins, LANES):
        bins = load(IOTA, start, LANES)
        mixture = logits = broadcast(np.float32(0), LANES)
        for k in range(_COMPONENTS):
            distance = bounded((bins - window.means[k]) * window.inverse_widths[k], 32.0)
            falloff = 1 / (1 + distance * distance)
            density = (falloff * falloff) * (falloff * falloff) * window.weights[k]
            store(window.distances, k * MAX_BINS + start, distance)
            store(window.falloff, k * MAX_BINS + start, falloff)
            store(window.densities, k * MAX_BINS + start, density)
            mixture += density
        for feature in range(FEATURES):
            gate = outputs[_GATES + feature]
            logits += load(window.features, feature * MAX_BINS + start, LANES) * gate
        store(window.mixture, start, mixture)
        mixture = select(bins < window.bins, mixture, 0)
        unscaled = mixture * exp2(bounded(logits * _GATE_GAIN, _MAX_LOGIT))
        store(window.probabilities, start, unscaled)
        mixtures += mixture
        probabilities += unscaled
    window.mixture_sum = total(mixtures)
    inverse = np.float32(1) / total(probabilities)
    for start in range(0, window.bins, LANES):
        scaled = flushed(load(window.probabilities, start, LANES) * inverse)
        store(window.probabilities, start, scaled)
        store(window.frequencies, start, convert(scaled * _FREQUENCY_SCALE, np.int32) + 1)


@routine
def code_value(coder: Coder, window: Record, value: Int, lowest: Int, highest: Int) -> Int:
    """Code a value's bin, then how far beyond an outer bin it lies, then its offset in the bin."""
    last, shift = window.bins - 1, window.shift
    wanted = value - window.first >> shift
    target = peek_share(coder, _TOTAL_BITS) if is_decoding(coder) else 1 << _TOTAL_BITS
    stop = last if is_decoding(coder) else min(wanted, last)
    coded = below = 0
    while coded < stop and below + window.frequencies[coded] <= target:
        below += window.frequencies[coded]
        coded += 1
    code_share(coder, below, window.frequencies[coded], np.int64(_TOTAL_BITS))
    window.coded = coded
    if window.features[_ESCAPE, coded]:
        beyond = _code_escape(coder, abs(wanted - coded))
        coded += beyond if coded else -beyond
    start = window.first + (coded << shift)
    if shift:
        start += _code_raw(coder, value - start, shift)
    return min(max(start, lowest), highest)


@helper
def _code_escape(coder: Coder, distance: Int) -> Int:
    """An exponential Golomb code."""
    start, bits = np.int64(0), np.int64(2)
    while bits < 16 and _code_raw(coder, np.int64(distance >= start + (1 << bits)), np.int64(1)):
        start += 1 << bits
        bits += 1
    return start + _code_raw(coder, distance - start, bits)


@routine
def _code_raw(coder: Coder, value: Int, bits: Int) -> Int:
    return code_bits(coder, value, bits)


@routine
def find_gradients(window: Record) -> None:
    """Differentiate log2 of the coded bin's probability by each network output."""
    gradients, d_prediction = window.gradients, 0.0
    for start in range(0, window.bins, LANES):
        hit = convert(load(IOTA, start, LANES) == window.coded, np.float32)
        store(window.probabilities, start, hit - load(window.probabilities, start, LANES))
    for k in range(_COMPONENTS):
        d_mean = d_width = d_weight = broadcast(np.float32(0), LANES)
        for start in range(0, window.bins, LANES):
            at = k * MAX_BINS + start
            posterior = load(window.densities, at, LANES) / load(window.mixture, start, LANES)
            d_log = flushed(load(window.probabilities, start, LANES) * flushed(posterior))
            distance = load(window.distances, at, LANES)
            d_bin = flushed(d_log * distance * load(window.falloff, at, LANES) * _LOG_SLOPE)
            d_mean += d_bin
            d_width += d_bin * distance * 0.6931 - d_log
            d_weight += d_log
        d_centre = total(d_mean) * window.inverse_widths[k] * window.scale / (1 << window.shift)
        d_prediction += d_centre
        gradients[_MEANS + k] = d_centre * _MEAN_GAIN
        gradients[_WIDTHS + k] = total(d_width)
        gradients[_WEIGHTS + k] = total(d_weight)
    for feature in range(FEATURES):
        d_gate = broadcast(np.float32(0), LANES)
        for start in range(0, window.bins, LANES):
            features = load(window.features, feature * MAX_BINS + start, LANES)
            d_gate += features * load(window.probabilities, start, LANES)
        gradients[_GATES + feature] = total(d_gate) * _GATE_GAIN
    store(gradients, _TAPS, load(window.taps, 0, TAPS) * (d_prediction * _TAP_GAIN))
    store(gradients, 0, bounded(load(gradients, 0, WIDTH), _MAX_GRADIENT))
