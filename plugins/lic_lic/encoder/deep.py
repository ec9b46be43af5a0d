"""The encoder of deep tiles. Its trials are on a few slices, from where the stack is busy."""

import functools

import numpy as np

from lic_formats.toolkit.jit import Array
from lic_lic.analysis import correlation, sampling
from lic_lic.analysis.classification import Kind, classify, measure
from lic_lic.analysis.repetition import is_mostly_static, is_repetitive
from lic_lic.efforts import Effort
from lic_lic.encoder import flat
from lic_lic.models import BackEnds, Model
from lic_lic.payload import Transformed
from lic_lic.transforms import Transform

#: Up to here a model's longer header may cost more than it gains, so differences are tried too.
_FEW_SAMPLES = 16_384
#: Smaller slices gain by what a model has learnt from the others, even if they are unrelated.
_FEWEST_INTRA_PIXELS = 256 * 256

#: Of the size as a photograph. In a tie that model is faster, and has had less time to learn.
_GRAPHICS_MUST_REACH = 0.98
_TRIAL_SLICES = 6
_BANDS = 2
_BAND_PIXELS = 3000
_LOWEST_BAND = 12
#: A stack of no more than this many trials' size is coded both ways.
_TRIALS_IN_SMALL_STACK = 2
#: About as many samples are compared to find where a stack is busy.
_PROBES = 1 << 16


def encode(stack: Array, effort: Effort) -> bytes:
    plain = Transformed(stack).after(Transform.TRANSPOSITION).after(Transform.REPEATED_SLICES)
    if len(plain.tile) == 1:
        return payload(plain, Model.INTRA, effort)
    if is_mostly_static(plain.tile):  # Any further pass would take longer than coding it does.
        return payload(plain, Model.REPLENISHMENT, effort)
    plain = plain.after(Transform.REDUNDANT_CHANNELS).after(Transform.REPEATED_LINES)
    return _shortest_payload(plain, effort)


def payload(stack: Transformed, model: Model, effort: Effort) -> bytes:
    encode_flat = functools.partial(flat.encode, effort=effort)
    return stack.payload(model, BackEnds(encode_flat, effort.deep_graphics))


def _shortest_payload(plain: Transformed, effort: Effort) -> bytes:
    """Code what the first transforms have left of a stack, which has several slices."""
    stack = plain.tile
    if stack.size == 0:
        return payload(plain, Model.STORED, effort)
    # Without trials, time comes first, and a grey stack's repeats are left to the flat models.
    repetitive = (effort.deep_trials or stack.shape[3] > 1) and is_repetitive(stack)
    large = stack[0, ..., 0].size >= _FEWEST_INTRA_PIXELS
    if large and not repetitive and not correlation.are_correlated(correlation.sample(stack)):
        return payload(plain, Model.INTRA, effort)
    if repetitive and (not effort.deep_trials or _kind(stack) is Kind.GRAPHICS):
        return payload(plain, Model.REPLENISHMENT, effort)
    packed = plain.after(Transform.HISTOGRAM_PACKING).after(Transform.SLICE_HISTOGRAM_PACKING)
    if not repetitive and (not effort.deep_trials or _kind(packed.tile) is Kind.PHOTOGRAPH):
        return _as_photograph(packed, effort)
    if (bands := _busy_bands(stack)) is not None:
        unpacked, ranked = (
            Transformed(np.ascontiguousarray(it.tile[bands])) for it in (plain, packed)
        )
        ratio = len(payload(unpacked, Model.REPLENISHMENT, effort)) / len(
            _as_photograph(ranked, effort)
        )
        if ratio < _GRAPHICS_MUST_REACH - effort.close_call:
            return payload(plain, Model.REPLENISHMENT, effort)
        if ratio >= _GRAPHICS_MUST_REACH + effort.close_call:
            return _as_photograph(packed, effort)
    return min(payload(plain, Model.REPLENISHMENT, effort), _as_photograph(packed, effort), key=len)


def _as_photograph(plain: Transformed, effort: Effort) -> bytes:
    models = effort.deep_photograph
    if plain.tile.size <= _FEW_SAMPLES:
        models = tuple(dict.fromkeys([*models, Model.FRAME_DIFFERENCE]))
    return min((payload(plain, model, effort) for model in models), key=len)


def _kind(stack: Array) -> Kind:
    sample = sampling.sample(stack)
    if stack.shape[-1] == 1:
        # Smooth tones on a coarse scale would look like sharp edges.
        sample = ((np.bincount(sample.ravel()) > 0).cumsum() - 1).astype(sample.dtype)[sample]
    return classify(measure(sample), stack.shape)


def _busy_bands(stack: Array) -> tuple[Array, Array] | None:
    """The slices and rows of a trial, as an index. None if that would be much of the stack."""
    depth, height, width, _ = stack.shape
    slices = min(_TRIAL_SLICES, depth)
    rows = min(max(_LOWEST_BAND, _BAND_PIXELS // width), height)
    if depth * height <= _TRIALS_IN_SMALL_STACK * _BANDS * slices * rows:
        return None
    lines = stack.reshape(depth * height, -1)
    step = lines.size // _PROBES | 1
    changes = np.count_nonzero(lines[height::step] != lines[:-height:step], axis=1).cumsum()
    chosen = changes.searchsorted((2 * np.arange(_BANDS) + 1) * changes[-1] // (2 * _BANDS))
    middle_slices, middle_rows = np.divmod(chosen * step + height, height)
    firsts = (middle_slices - slices // 2).clip(0, depth - slices)
    tops = (middle_rows - rows // 2).clip(0, height - rows)
    in_depth = np.add.outer(np.arange(slices), firsts.repeat(rows))
    return in_depth, np.add.outer(tops, np.arange(rows)).ravel()
