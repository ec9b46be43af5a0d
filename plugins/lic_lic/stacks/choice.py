"""Which method codes a stack: the effort's own for continuous tones, `drawn`, or no use of depth.

Surveys settle the plain cases. In the others both methods code a few bands of a few slices, from
where the stack is busy.
"""

from typing import NamedTuple

import numpy as np

from lic_formats.toolkit.jit import Array
from lic_lic import survey
from lic_lic.choice import Kind, classify
from lic_lic.stacks import likeness
from lic_lic.stacks.drawn.suitability import suits
from lic_lic.stacks.payload import Draft, Method, Step
from lic_lic.stacks.steps.tall import tall


class _Policy(NamedTuple):
    #: The methods for continuous tones. Of several, the shortest payload is kept.
    for_tones: tuple[Method, ...]
    #: Whether unclear stacks get a trial, or go by `suits` alone.
    tries: bool = True
    #: If a trial's sizes are within this share of each other, both ways code the whole stack.
    close_call: float = 0


_POLICIES = {
    "fast": _Policy((Method.DIFFERENCES,), tries=False),
    "light": _Policy((Method.LINEAR,)),
    "balanced": _Policy((Method.FITTED,)),
    # The fitted model adds little time, and wins on some small or masked stacks.
    "best": _Policy((Method.FITTED, Method.ADAPTIVE), close_call=0.05),
}
#: Up to here a model's longer header may cost more than it gains, so differences are tried too.
_FEW_SAMPLES = 16_384
#: Smaller slices gain by what a model has learnt from the others, even if they are unrelated.
_PIXELS_TO_GO_APART = 256 * 256

#: Of the size as tones. In a tie those are faster, and their model has had less time to learn.
_DRAWN_MUST_REACH = 0.98
_TRIAL_SLICES = 6
_BANDS = 2
_BAND_PIXELS = 3000
_LOWEST_BAND = 12
#: A stack of no more than this many trials' size is coded both ways.
_TRIALS_IN_SMALL_STACK = 2
#: About as many samples are compared to find where a stack is busy.
_PROBES = 1 << 16


def shortest_payload(draft: Draft, effort: str) -> bytes:
    """Code what the first steps have left of a stack, which has several slices."""
    stack, policy = draft.stack, _POLICIES[effort]
    if stack.size == 0:
        return draft.payload(Method.STORED, effort)
    drawn = suits(stack)
    large = stack[0, ..., 0].size >= _PIXELS_TO_GO_APART
    if large and not drawn and not likeness.are_related(likeness.sample(stack)):
        return draft.payload(Method.APART, effort)
    if drawn and (not policy.tries or _kind(stack) is Kind.GRAPHICS):
        return draft.payload(Method.DRAWN, effort)
    packed = draft.after(Step.LEVELS).after(Step.SLICE_LEVELS)
    if not drawn and (not policy.tries or _kind(packed.stack) is Kind.PHOTOGRAPH):
        return _as_tones(packed, effort)
    if (bands := _busy_bands(stack)) is not None:
        plain, ranked = (Draft(np.ascontiguousarray(it.stack[bands])) for it in (draft, packed))
        ratio = len(plain.payload(Method.DRAWN, effort)) / len(_as_tones(ranked, effort))
        if ratio < _DRAWN_MUST_REACH - policy.close_call:
            return draft.payload(Method.DRAWN, effort)
        if ratio >= _DRAWN_MUST_REACH + policy.close_call:
            return _as_tones(packed, effort)
    return min(draft.payload(Method.DRAWN, effort), _as_tones(packed, effort), key=len)


def _as_tones(draft: Draft, effort: str) -> bytes:
    methods = _POLICIES[effort].for_tones
    if draft.stack.size <= _FEW_SAMPLES:
        methods = tuple(dict.fromkeys([*methods, Method.DIFFERENCES]))
    return min((draft.payload(method, effort) for method in methods), key=len)


def _kind(stack: Array) -> Kind:
    tile = tall(stack)
    sample = survey.sample(tile)
    if tile.shape[2] == 1:
        # Smooth tones on a coarse scale would look like sharp edges.
        sample = ((np.bincount(sample.ravel()) > 0).cumsum() - 1).astype(sample.dtype)[sample]
    return classify(survey.traits(sample), tile.shape)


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
