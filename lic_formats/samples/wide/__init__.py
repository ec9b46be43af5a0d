"""Floats and wide integers as small unsigned integers, the *codes*, that a codec predicts well.

`masking` takes out the nodata samples, and `exceptions` the few that break a pattern. A `mapping`
then turns samples into codes, for the whole block or for each of its `groups`, and `codes` hands
them to the codec. Every choice is made on a `probe` of a few thousand samples. A poor one costs
bytes, but never a bit of a sample.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lic_formats.samples.guard import GuardedCodec
from lic_formats.samples.planes import decode_planes, encode_planes
from lic_formats.samples.wide import exceptions, groups, mapping, masking, outliers, probe
from lic_formats.samples.wide.codes import decode_codes, encode_codes
from lic_formats.samples.wide.keys import SampleFormat
from lic_formats.toolkit.fields import FieldReader, number

__all__ = ["decode", "encode"]

#: The exceptions to one pattern may hide another.
_MAX_PATTERNS = 3


def encode(words: NDArray[Any], kind: str, codec: GuardedCodec) -> tuple[bytes, bytes]:
    """Code the bit patterns of (depth, height, width, channels) samples of a numpy `kind`.

    The second part is the list of exceptions, and is empty if there are none.
    """
    fmt = SampleFormat.of(kind, words.dtype)
    words = np.require(words, fmt.word, ["C", "A", "W"])  # As the kernels are compiled.
    patches = probe.patches(words)
    fills = masking.fill_values(patches, fmt)
    mask = masking.mask(words, fills) if fills else None
    grouping = groups.choose(words, mask, fmt)
    if grouping is groups.Grouping.WHOLE:
        codes, mappings, differences = _mapped(words, mask, fmt, None if fills else patches)
    else:
        codes, mappings, differences = np.empty_like(words), b"", None
        for index in grouping.indices(words.shape):
            own = np.ascontiguousarray(words[index])
            codes[index], side_info, own_differences = _mapped(own, groups.part(mask, index), fmt)
            mappings += side_info
            if own_differences is not None:
                differences = np.zeros_like(words) if differences is None else differences
                differences[index] = own_differences
    parts = [
        *map(number, [len(fills), *fills]),
        b"" if mask is None else encode_planes(mask, codec),
        encode_codes(codes, mask, fmt, codec),
        number(grouping),
        mappings,
    ]
    return b"".join(parts), b"" if differences is None else exceptions.encode(differences)


def _mapped(
    words: NDArray[Any],
    mask: NDArray[np.uint8] | None,
    fmt: SampleFormat,
    patches: NDArray[Any] | None = None,
) -> tuple[NDArray[Any], bytes, NDArray[Any] | None]:
    """The codes, their mapping, and what that leaves to be added to the words, if anything."""
    inpainted = words if mask is None else masking.inpainted(words, mask, fmt)
    patches = probe.patches(inpainted, mask) if patches is None else patches
    survey, differences = mapping.Survey.of(inpainted, patches, fmt), None
    for _ in range(_MAX_PATTERNS):
        is_gap = outliers.find(inpainted, mask, survey, fmt)
        if is_gap is None:
            break
        is_gap = is_gap if mask is None else is_gap | (mask != 0)
        inpainted = masking.inpainted(inpainted, is_gap.view(np.uint8), fmt)
        survey = mapping.Survey.of(inpainted, probe.patches(inpainted, mask), fmt)
        differences = words - inpainted if mask is None else (words - inpainted) * (mask == 0)
    if differences is not None and not differences.any():
        differences = None
    return *mapping.apply(inpainted, mask, survey, fmt), differences


def decode(
    fields: FieldReader,
    shape: tuple[int, ...],
    word: np.dtype[Any],
    kind: str,
    codec: GuardedCodec,
    has_exceptions: bool,
) -> Any:
    """Undo `encode`."""
    fmt = SampleFormat.of(kind, word)
    count = fields.number(masking.MAX_FILLS, "the number of fill values")
    fills = [fields.number((1 << fmt.bits) - 1, "a fill value") for _ in range(count)]
    mask = decode_planes(fields, shape, np.dtype(np.uint8), codec) if fills else None
    codes = decode_codes(fields, shape, mask, fmt, codec)
    grouping = groups.Grouping(fields.number(max(groups.Grouping), "the grouping"))
    if grouping is groups.Grouping.WHOLE:
        words = mapping.undo(fields, codes, mask, fmt)
    else:
        words = np.empty(shape, fmt.word)
        for index in grouping.indices(shape):
            words[index] = mapping.undo(fields, codes[index], groups.part(mask, index), fmt)
    if mask is not None:
        masking.restore(words, mask, fills)
    if has_exceptions:
        exceptions.restore(fields, words)
    return words.astype(word, copy=False)
