"""Tells how the pages of a converted file differ from those of its source."""

import math
from collections.abc import Iterable
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags

from lic_formats.cli.conversion.pages import Page, slices, with_channels
from lic_formats.cli.conversion.remarks import Remarks
from lic_formats.container.metadata import plain
from lic_formats.images.pillow import descriptive_tags

#: Entries of `info` that tell how one file stored the image, or repeat what is compared apart.
INCIDENTAL_METADATA = frozenset(
    {
        *("adobe", "adobe_transform", "bbox", "blend", "compression", "default_image", "disposal"),
        *("extension", "interlace", "jfif", "jfif_density", "jfif_unit", "jfif_version", "mp"),
        *("mpoffset", "progression", "progressive", "resolution", "sizes", "timestamp", "version"),
        *("transparency", "exif", "XML:com.adobe.xmp", "Raw profile type exif", "orientation"),
    }
)
#: How the description of a loss ends if no viewer would show it.
HIDDEN = "their hidden colour, under full transparency"
_ANIMATION_METADATA = frozenset({"background", "duration", "loop"})
_ROWS_AT_A_TIME = 256


def identical(source: Iterable[Page], result: Iterable[Page]) -> bool:
    """Whether every frame has the same bits, shape, mode, palette and metadata."""
    return all(
        # `repr` finds NaN equal to itself.
        one
        and other
        and repr(one.frame) == repr(other.frame)
        and _same_bits(one.pixels, other.pixels)
        for one, other in zip_longest(source, result)
    )


def differences(source: Iterable[Page], result: Iterable[Page]) -> Remarks:
    """What the result lacks. Another form of the same colours is a note, and no loss."""
    remarks, missing = Remarks(), dict[str, bool]()
    had = has = changed = 0
    for one, other in zip_longest(slices(source), slices(result)):
        had, has = had + bool(one), has + bool(other)
        if one and other:
            if loss := _pixel_loss(one, other, remarks):
                changed += 1
                if changed == 1:
                    first_loss, first_number = loss, had - 1
            missing |= dict.fromkeys(_missing_metadata(one, other), True)
    if had != has:
        remarks.lose(f"{had} frame(s) become {has}")
    if changed:
        where = f"in frame {first_number}, the first of {changed} that change, " if had > 1 else ""
        remarks.lose(where + first_loss)
    if names := [it for it in missing if had > 1 or it not in _ANIMATION_METADATA]:
        remarks.note(f"metadata not kept: {', '.join(names)}")
    return remarks


def _pixel_loss(source: Page, result: Page, remarks: Remarks) -> str | None:
    loss = _colour_loss(source, result)
    # GIF has no colour under transparency. What Pillow shows there is left from earlier frames.
    if loss and loss.endswith(HIDDEN) and source.frame.metadata.get("version") == b"GIF89a":
        remarks.note(f"pixels change {HIDDEN}")
        loss = None
    # Readers of TIFF apply the orientation as they load.
    is_turned = _orientation(source) != _orientation(result) == 1
    if loss and (not is_turned or _colour_loss(source.upright(), result)):
        return loss
    if source.frame.palette and not _same_indices(source, result):
        remarks.note("the colours are kept, but not the palette and its indices")
    elif _samples(source) != _samples(result) or source.colour_space != result.colour_space:
        remarks.note(f"{source.kind} is stored as {result.kind}, with the same values")
    return None


def _colour_loss(source: Page, result: Page) -> str | None:
    if source.frame.box != result.frame.box:
        return "the size {2}x{3} becomes {6}x{7}".format(*source.frame.box, *result.frame.box)
    change = f"{source.kind} becomes {result.kind}"
    is_bare_array = result.frame.mode is None and _samples(source) == _samples(result)
    if source.colour_space != result.colour_space and not is_bare_array:
        return change
    one, other = source.expanded().pixels, result.expanded().pixels
    counts = {one.shape[-1], other.shape[-1]}
    if len(counts) > 1 and max(counts) > 4:
        return change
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
        return f"{count} {HIDDEN}"
    return count if _samples(source) == _samples(result) else f"{change} and {count}"


def _samples(page: Page) -> tuple[str, int, bool]:
    return page.frame.dtype.name, page.pixels.shape[-1], bool(page.frame.palette)


def _same_indices(source: Page, result: Page) -> bool:
    if not (source.frame.palette and result.frame.palette):
        return False
    # A format may pad the palette.
    is_kept = result.frame.palette.colours.startswith(source.frame.palette.colours)
    is_comparable = source.frame.palette.mode == result.frame.palette.mode
    return (is_kept or not is_comparable) and _same_bits(source.pixels, result.pixels)


def _same_bits(one: NDArray[Any], other: NDArray[Any]) -> bool:
    if one.shape != other.shape or one.dtype.name != other.dtype.name:
        return False
    return all(
        _bits(one[index][top : top + _ROWS_AT_A_TIME])
        == _bits(other[index][top : top + _ROWS_AT_A_TIME])
        for index in np.ndindex(one.shape[:-3])
        for top in range(0, one.shape[-3], _ROWS_AT_A_TIME)
    )


def _bits(samples: NDArray[Any]) -> bytes:
    if samples.dtype.kind == "b":  # Pillow's true is 255, and NumPy's is 1.
        samples = samples.view(np.uint8) != 0
    return samples.astype(samples.dtype.newbyteorder("="), copy=False).tobytes()


def _unequal(one: NDArray[Any], other: NDArray[Any]) -> NDArray[Any]:
    """Where values differ. A value counts as kept if it converts back to the bits that it had."""
    with np.errstate(invalid="ignore", over="ignore"):
        back = (other if one.dtype.kind == "c" else other.real).astype(one.dtype)
        bits = [np.frombuffer(_bits(it), np.uint8).reshape(*one.shape, -1) for it in (one, back)]
        return np.asarray((bits[0] != bits[1]).any(axis=-1) | ((one != other) & (one == one)))


def _missing_metadata(source: Page, result: Page) -> list[str]:
    has = result.frame.metadata
    missing = [
        str(key)
        for key, value in source.frame.metadata.items()
        if key not in INCIDENTAL_METADATA
        and not _is_blank(key, value)
        and not _same_entry(value, has.get(key))
    ]
    if not _exif_entries(source) <= _exif_entries(result):
        missing.append("exif")
    return missing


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
    try:
        return page.exif().get(ExifTags.Base.Orientation, 1)
    except Exception:  # Pillow raises anything at all on odd tags.
        return 1


def _exif_entries(page: Page) -> set[str]:
    """Each tag as text, or the whole block if it does not parse."""
    try:
        return _flattened(dict(descriptive_tags(page.exif())))
    except Exception:
        return {repr(page.frame.metadata.get("exif", page.frame.tags))}


def _flattened(tags: dict[int, Any], directory: int = 0) -> set[str]:
    entries = set()
    for tag, value in tags.items():
        if isinstance(value, dict):
            entries |= _flattened(value, tag)
        else:
            entries.add(repr((directory, tag, plain(value))))
    return entries
