"""Tells how the pages of a converted file differ from those of its source."""

import math
from collections.abc import Iterable
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags

from lic_formats.container.layout.frame import SERIES_SHAPE
from lic_formats.conversion import exif
from lic_formats.conversion.diagnostics import Diagnostics, Severity
from lic_formats.conversion.families.interface import Pages
from lic_formats.conversion.families.provenance import provenance_of
from lic_formats.conversion.families.table import source_family
from lic_formats.conversion.pages import (
    INCIDENTAL_METADATA,
    PROVENANCE,
    Page,
    canonical,
    slices,
    with_channels,
)
from lic_formats.images.axes import AXES
from lic_formats.images.series import LEVEL_FRAMES

_ANIMATION_METADATA = frozenset({"background", "duration", "loop"})
#: The entries that are compared apart, or say nothing of the image.
_OTHERWISE_COMPARED = INCIDENTAL_METADATA | {PROVENANCE, "loop"}
_ROWS_AT_A_TIME = 256


class _Loss(NamedTuple):
    text: str
    severity: Severity = Severity.VISIBLE


def identical(source: Pages, result: Pages) -> bool:
    """Whether every frame has the same bits, shape, mode, palette and metadata."""
    return all(
        one
        and other
        and _description(one) == _description(other)
        and all(map(_same_slice, slices([one]), slices([other])))
        for one, other in zip_longest(source, result)
    )


def _description(page: Page) -> str:
    """As text, in which NaN equals itself."""
    return repr({**vars(page.frame), "dtype": page.frame.dtype.str})


def differences(source: Pages, result: Pages, is_array: bool = False) -> Diagnostics:
    """What the result lacks. Another form of the same colours is a note, and no loss.

    A result that `is_array` is not expected to say what its samples mean.
    """
    diagnostics, missing = Diagnostics(), dict[str, bool]()  # for each name, whether it is text
    had = has = changed = 0
    stacks: tuple[set[Any], set[Any]] = set(), set()
    for one, other in zip_longest(*map(_collecting_stacks, (source, result), stacks)):
        had, has = had + bool(one), has + bool(other)
        if one and other:
            if loss := _pixel_loss(one, other, diagnostics, is_array):
                changed += 1
                if changed == 1:
                    first_loss, first_number = loss, had - 1
            _compare_interpretation(one, other, diagnostics, is_array)
            for name in _missing_metadata(one, other, is_array):
                missing[name] = isinstance(one.frame.metadata.get(name), str)
    if had != has:
        diagnostics.lose(f"{had} frame(s) become {has}")
    elif stacks[0] - stacks[1] and not is_array:
        diagnostics.note("the slices of a stack become frames")
    if changed:
        where = f"in frame {first_number}, the first of {changed} that change, " if had > 1 else ""
        diagnostics.lose(where + first_loss.text, first_loss.severity)
    if names := [it for it in missing if had > 1 or it not in _ANIMATION_METADATA or missing[it]]:
        diagnostics.note(f"metadata not kept: {', '.join(names)}")
    return diagnostics


def _collecting_stacks(pages: Pages, stacks: set[Any]) -> Iterable[Page]:
    for page in pages:
        stacks |= {page.frame.stack} - {()}
        yield from slices([page])


def _compare_interpretation(
    source: Page, result: Page, diagnostics: Diagnostics, is_array: bool
) -> None:
    had, has = source.frame.metadata, result.frame.metadata
    if is_array:
        if adapted := provenance_of(source).get("adapted"):
            diagnostics.lose(f"the samples are as they are shown: {adapted}")
        return
    if isinstance(had.get("cicp"), tuple) and had["cicp"] != has.get("cicp"):
        diagnostics.lose("its primaries and transfer curve (CICP) are not kept")
    for page in source, result:
        source_family(page).compare(source, result, diagnostics)


def _pixel_loss(
    source: Page, result: Page, diagnostics: Diagnostics, is_array: bool
) -> _Loss | None:
    loss = _colour_loss(source, result, is_array)
    if loss and loss.severity == Severity.INVISIBLE and not source_family(source).has_hidden_colour:
        loss = None
    is_turned = _orientation(source) != _orientation(result) == 1  # A family may read it upright.
    if is_turned and not loss and _colour_loss(source.upright(), result, is_array):
        diagnostics.note("metadata not kept: its orientation")
    if loss and (not is_turned or _colour_loss(source.upright(), result, is_array)):
        return loss
    if source.frame.palette and not _same_indices(source, result):
        diagnostics.note("the colours are kept, but not the palette and its indices")
    elif _samples(source) != _samples(result) or source.colour_space != result.colour_space:
        diagnostics.note(f"{source.kind} is stored as {result.kind}, with the same values")
    return None


def _colour_loss(source: Page, result: Page, is_array: bool) -> _Loss | None:
    if source.frame.box != result.frame.box:
        sizes = [f"{it.frame.width}x{it.frame.height}" for it in (source, result)]
        return _Loss("the size {} becomes {}".format(*sizes))
    change = f"{source.kind} becomes {result.kind}"
    is_same_kind = _samples(source) == _samples(result)
    if is_array and is_same_kind and _same_slice(source, result):
        return None
    source, result = source.expanded(), result.expanded()
    if (source.colour_space, source.max_value) != (result.colour_space, result.max_value):
        return _Loss(change)
    one, other = source.pixels, result.pixels
    counts = {one.shape[-1], other.shape[-1]}
    if len(counts) > 1 and max(counts) > 4:
        return _Loss(change)
    has_alpha = bool(counts & {2, 4}) and not source.colour_space
    if len(counts) > 1:
        one, other = (with_channels(it, max(counts) > 2, has_alpha) for it in (one, other))
    if _same_bits(one, other):
        return None
    differs = _unequal(one, other).any(axis=-1)
    if not differs.any():
        return None
    count = f"{np.count_nonzero(differs):,} of {differs.size:,} pixels change"
    if has_alpha and not (one[differs][:, -1].any() or other[differs][:, -1].any()):
        return _Loss(f"{count} their hidden colour, under full transparency", Severity.INVISIBLE)
    return _Loss(count if is_same_kind else f"{change} and {count}")


def _samples(page: Page) -> tuple[str, int, bool]:
    return page.frame.dtype.name, page.pixels.shape[-1], bool(page.frame.palette)


def _same_indices(source: Page, result: Page) -> bool:
    if not (source.frame.palette and result.frame.palette):
        return False
    # A format may pad the palette.
    is_kept = result.frame.palette.colours.startswith(source.frame.palette.colours)
    is_comparable = source.frame.palette.mode == result.frame.palette.mode
    return (is_kept or not is_comparable) and _same_bits(source.pixels, result.pixels)


def _same_slice(one: Page, other: Page) -> bool:
    return _same_bits(one.pixels, other.pixels)


def _same_bits(one: NDArray[Any], other: NDArray[Any]) -> bool:
    if one.shape != other.shape or one.dtype.name != other.dtype.name:
        return False
    strips = (slice(top, top + _ROWS_AT_A_TIME) for top in range(0, len(one), _ROWS_AT_A_TIME))
    return all(canonical(one[it]).tobytes() == canonical(other[it]).tobytes() for it in strips)


def _unequal(one: NDArray[Any], other: NDArray[Any]) -> NDArray[Any]:
    """Where values differ. A value counts as kept if it converts back to the bits that it had."""
    with np.errstate(invalid="ignore", over="ignore"):
        back = (other if one.dtype.kind == "c" else other.real).astype(one.dtype)
        bits = [canonical(it).view(np.uint8).reshape(*one.shape, -1) for it in (one, back)]
        return np.asarray((bits[0] != bits[1]).any(axis=-1) | ((one != other) & (one == one)))


def _missing_metadata(source: Page, result: Page, is_array: bool) -> list[str]:
    has = result.frame.metadata
    of_samples = {SERIES_SHAPE} if is_array else {*source.semantics, "transparency"}
    missing = [
        str(key)
        for key, value in source.frame.metadata.items()
        if (key not in _OTHERWISE_COMPARED | of_samples or _is_misnamed_text(key, value))
        and not _is_blank(key, value)
        and not _same_entry(value, has.get(key))
        and not (
            key == "dpi"
            and _orientation(source) in range(5, 9)
            and _same_entry(value[::-1], has.get(key))
        )
    ]
    if provenance_of(source, "TIFF"):  # These follow from its tags, which are compared.
        missing = [it for it in missing if it not in (AXES, LEVEL_FRAMES)]
    had_loop, has_loop = (source_family(it).loop_count(it) for it in (source, result))
    if isinstance(had_loop, int) and had_loop != has_loop:
        missing.append("loop")
    details = source_family(source).details
    had, has = (details(it) | exif.details(it.frame) for it in (source, result))
    return missing + [name for name, it in had.items() if repr(it) != repr(has.get(name))]


def _is_misnamed_text(key: object, value: object) -> bool:
    return key == "loop" and isinstance(value, str)


def _is_blank(key: object, value: object) -> bool:
    """Whether an entry is only a reader's way to say that the file has none."""
    return value is None or (key, value) in [("duration", 0), ("dpi", (1, 1)), ("dpi", (0, 0))]


def _same_entry(one: Any, other: Any) -> bool:
    """Formats round numbers in their own ways: PNG counts dots per metre."""
    if isinstance(one, tuple) and isinstance(other, tuple):
        return len(one) == len(other) and all(map(_same_entry, one, other))
    if isinstance(one, int | float) and isinstance(other, int | float):
        return math.isclose(one, other, rel_tol=1e-3)
    texts = [it.encode(errors="replace") if isinstance(it, str) else it for it in (one, other)]
    return repr(texts[0]) == repr(texts[1])


def _orientation(page: Page) -> Any:
    if source_family(page).reads_upright:
        return 1
    try:
        return page.exif().get(ExifTags.Base.Orientation, 1)
    except Exception:  # Pillow raises anything at all on odd tags.
        return 1
