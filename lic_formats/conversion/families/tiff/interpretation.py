"""From a TIFF's samples and tags to the page that shows them rightly, and back."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL.ExifTags import Base as Tag

from lic_formats.container.layout.frame import Palette
from lic_formats.conversion import exif, ifd, pages
from lic_formats.conversion.depths import stretched, unstretched
from lic_formats.conversion.diagnostics import Diagnostics
from lic_formats.conversion.exif import FORMAT_TAGS
from lic_formats.conversion.families.provenance import provenance_of
from lic_formats.conversion.ifd import SHORT, Entry, find
from lic_formats.conversion.pages import BLACK_IS_ZERO, PALETTE, RGB, WHITE_IS_ZERO, Page

#: Tags whose value the metadata holds. The provenance has them empty, for their types.
_METADATA_TAGS = {700: "xmp", 34675: "icc_profile"}
_DEFAULTS: dict[int, Any] = {254: [0], 266: [1], 274: [1], 282: [1], 283: [1], 297: [0, 1]}

_UNSPECIFIED, _PREMULTIPLIED, _STRAIGHT = 0, 1, 2
_COLOUR_CHANNELS = {RGB: 3, pages.CMYK: 4, pages.YCBCR: 3, pages.LAB: 3, 9: 3, 10: 3}
_SAMPLE_FORMATS = {"b": 1, "u": 1, "i": 2, "f": 3, "c": 6}
_NO_UNIT, _INCH, _CENTIMETRE = 1, 2, 3
UNDOING_TURNS = {6: 8, 8: 6}
_FULL_RANGE_YCBCR: dict[int, list[float]] = {
    529: [0.299, 0.587, 0.114],
    532: [0, 255, 128, 255, 128, 255],
}


class Channels(NamedTuple):
    """A photometric interpretation, and the kind of each sample beyond its own."""

    photometric: int
    extra: tuple[int, ...] = ()

    @classmethod
    def usual(cls, count: int) -> "Channels":
        """What so many channels of an array are taken for."""
        extra = (_STRAIGHT,) if count in (2, 4) else (_UNSPECIFIED,) * (count - 1) * (count > 4)
        return cls(RGB if count in (3, 4) else BLACK_IS_ZERO, extra)

    @classmethod
    def stated(cls, entries: Sequence[Entry], count: int) -> "Channels":
        is_fax = count == 1 and find(entries, Tag.BitsPerSample, [1]) == [1]
        unstated = WHITE_IS_ZERO if is_fax else cls.usual(count).photometric
        photometric = find(entries, Tag.PhotometricInterpretation, [unstated])[0]
        return cls.filled(photometric, find(entries, Tag.ExtraSamples), count)

    @classmethod
    def filled(cls, photometric: int, extra: Sequence[int], count: int) -> "Channels":
        if not extra and photometric == cls.usual(count).photometric:
            return cls.usual(count)
        more = max(0, count - _COLOUR_CHANNELS.get(photometric, 1))
        kinds = [min(it, _STRAIGHT) for it in extra] + [_UNSPECIFIED] * more
        return cls(photometric, tuple(kinds[:more]))


#: The modes that say more of 8-bit channels than their number does.
_MODES = {
    "P": Channels(PALETTE),
    "PA": Channels(PALETTE, (_STRAIGHT,)),
    "La": Channels(BLACK_IS_ZERO, (_PREMULTIPLIED,)),
    "RGBa": Channels(RGB, (_PREMULTIPLIED,)),
    "RGBX": Channels(RGB, (_UNSPECIFIED,)),
    "CMYK": Channels(pages.CMYK),
    "YCbCr": Channels(pages.YCBCR),
    "LAB": Channels(pages.LAB),
}


def to_page(
    samples: NDArray[Any], entries: list[Entry], order: str, diagnostics: Diagnostics
) -> tuple[Page, str | None]:
    """The page without its provenance, and how its samples differ from those of the file."""
    count, bits = samples.shape[-1], find(entries, Tag.BitsPerSample, [1])[0]
    channels, metadata, changes = Channels.stated(entries, count), _metadata(entries), []
    if samples.dtype.kind == "b" and (count > 1 or channels.photometric == PALETTE):
        samples = samples.astype(np.uint8)
    if _is_inverted(channels, samples.dtype):
        samples, channels = _inverted(samples, bits), channels._replace(photometric=BLACK_IS_ZERO)
        changes.append("inverted")
    if _is_stretched(channels, samples.dtype, bits):
        samples = stretched(samples, 2**bits - 1)
        changes.append(f"stretched from {bits} bits to 8")
    elif samples.dtype.kind == "u" and 8 < bits < 8 * samples.itemsize:
        metadata["bits"] = bits
    if samples.dtype == np.uint16 and count == 1:  # as in Pillow
        samples = samples.astype(order + "u2", copy=False)

    mode, palette = _mode(channels, samples), None
    colours = np.array(find(entries, Tag.ColorMap), np.uint16)
    if channels.photometric == PALETTE and (not colours.size or colours.size % 3):
        mode, metadata["photometric"] = None, PALETTE
    elif channels.photometric == PALETTE and mode:
        table = colours.reshape(3, -1).T[:256]
        palette = Palette("RGB", (table >> 8).astype(np.uint8).tobytes())
    elif channels.photometric == PALETTE:
        metadata["colormap"] = colours.reshape(3, -1).tolist()
    metadata |= _channel_metadata(channels, _MODES.get(mode or "", Channels.usual(count)), mode)

    tags = exif.descriptive(entries)
    if (orientation := _orientation(entries)) != 1:
        changes.append("turned upright")
        tags.append(Entry.of(Tag.Orientation, SHORT, 1))  # This overrules the one in XMP.
    block = exif.block(tags, order)
    page = Page.from_pixels(samples, mode, palette=palette, metadata=metadata, tags=block)
    _note_wrong_display(page, entries, diagnostics)
    return page.turned(orientation), " and ".join(changes) or None


def format_tags(entries: list[Entry]) -> bytes:
    kept = [it for it in entries if it.code in FORMAT_TAGS]
    return exif.block([it._replace(data=b"") if it.code in _METADATA_TAGS else it for it in kept])


def stored_samples(page: Page) -> NDArray[Any]:
    """Undo what `to_page` did to the samples."""
    provenance = provenance_of(page, "TIFF")
    if "adapted" not in provenance:
        return np.asarray(page.pixels)
    entries = exif.from_block(provenance["tags"])[0]
    orientation, bits = _orientation(entries), find(entries, Tag.BitsPerSample, [1])[0]
    samples: NDArray[Any] = page.turned(UNDOING_TURNS.get(orientation, orientation)).pixels
    channels = Channels.stated(entries, samples.shape[-1])
    if _is_stretched(channels, samples.dtype, bits):
        samples = unstretched(samples, 2**bits - 1)
    return _inverted(samples, bits) if _is_inverted(channels, samples.dtype) else samples


def tags_of(page: Page) -> tuple[list[Entry], str]:
    """All of a page's tags but those of the packing, and the byte order that they came in."""
    metadata, provenance = page.frame.metadata, provenance_of(page, "TIFF")
    given, order = exif.from_block(metadata.get("exif") or page.frame.tags)
    entries = exif.descriptive(given)
    if provenance:
        own, order = exif.from_block(provenance["tags"])[0], provenance["order"]
    else:
        own = _default_tags(page) + [it for it in given if it.code == Tag.Orientation]
    for entry in own:
        value = metadata.get(_METADATA_TAGS.get(entry.code, ""))
        value = value.encode() if isinstance(value, str) else value
        if isinstance(value, bytes) and entry.code in _METADATA_TAGS:
            entry = entry._replace(data=value)
        entries.append(entry)
    return entries, order


def details(page: Page) -> dict[str, Any]:
    """What the format tags say, unless they say the usual or what the metadata does."""
    entries, count = tags_of(page)[0], page.pixels.shape[-1]
    values = {it.code: it.value for it in entries if it.code in FORMAT_TAGS}
    values = {code: it for code, it in values.items() if _DEFAULTS.get(code) != it}
    stated = Channels.stated(entries, count)
    values[Tag.PhotometricInterpretation], values[Tag.ExtraSamples] = stated
    values[Tag.BitsPerSample] = set(values.get(Tag.BitsPerSample, [1]))
    if Tag.ColorMap in values and not _has_deep_palette(page):
        values[Tag.ColorMap] = [it >> 8 for it in values[Tag.ColorMap]]
    # These follow from the pixels, or are compared as metadata.
    implied = {277, 284, 296, 339, 530, 700, 34675, *([282, 283] * ("dpi" in page.frame.metadata))}
    found = {f"tag {ifd.name_of(it)}": values[it] for it in values.keys() - implied}
    parent = provenance_of(page, "TIFF").get("parent")
    return dict(sorted(found.items())) | ({} if parent is None else {"sub-images": parent})


def compare(source: Page, result: Page, diagnostics: Diagnostics) -> None:
    if _has_deep_palette(source) and not _has_deep_palette(result):
        diagnostics.lose("its 16-bit palette becomes one of 8 bits")
    if _ycbcr_coding(source) != _ycbcr_coding(result):
        diagnostics.lose("the coefficients or the range of its YCbCr are not kept")


def _ycbcr_coding(page: Page) -> dict[int, Any]:
    """Empty unless it is YCbCr, and other than JPEG's."""
    entries = exif.from_block(provenance_of(page, "TIFF").get("tags"))[0]
    return _unusual_coding(entries) if page.colour_space == "YCbCr" else {}


def _unusual_coding(entries: list[Entry]) -> dict[int, Any]:
    stated = {it.code: it.value for it in entries if it.code in _FULL_RANGE_YCBCR}
    return {
        code: repr(it)
        for code, it in stated.items()
        if len(it) != len(_FULL_RANGE_YCBCR[code])
        or not np.allclose(it, _FULL_RANGE_YCBCR[code], atol=1e-3)
    }


def _has_deep_palette(page: Page) -> bool:
    """Whether the provenance has colours that the page's 8-bit palette only comes near."""
    entries = exif.from_block(provenance_of(page, "TIFF").get("tags"))[0]
    colours = find(entries, Tag.ColorMap) if page.frame.palette else ()
    return any(it % 256 not in (0, it >> 8) for it in colours)


def _is_inverted(channels: Channels, dtype: np.dtype[Any]) -> bool:
    is_white = channels.photometric == WHITE_IS_ZERO
    return is_white and dtype.kind in "bu" and _PREMULTIPLIED not in channels.extra


def _is_stretched(channels: Channels, dtype: np.dtype[Any], bits: int) -> bool:
    return dtype == np.uint8 and bits < 8 and channels.photometric != PALETTE


def _inverted(samples: NDArray[Any], bits: int) -> NDArray[Any]:
    if samples.dtype.kind == "b":
        return np.asarray(samples.view(np.uint8) == 0)
    inverted = samples.copy()
    inverted[..., 0] ^= samples.dtype.type(2**bits - 1)
    return inverted


def _orientation(entries: list[Entry]) -> int:
    stated = find(entries, Tag.Orientation, [1])[0]
    return int(stated) if stated in range(1, 9) else 1


def _mode(channels: Channels, samples: NDArray[Any]) -> str | None:
    count = _COLOUR_CHANNELS.get(channels.photometric, 1) + len(channels.extra)
    if samples.dtype != np.uint8 or count != samples.shape[-1]:
        return None
    is_bands = count == 4 and channels.photometric != pages.CMYK and not any(channels.extra)
    return "RGBX" if is_bands else next((it for it in _MODES if _MODES[it] == channels), None)


def _channel_metadata(channels: Channels, implied: Channels, mode: str | None) -> dict[str, Any]:
    """What the channels mean, where neither a mode nor their number says it."""
    found: dict[str, Any] = {}
    if channels.photometric not in (implied.photometric, PALETTE):
        found["photometric"] = channels.photometric
    if channels.extra not in ((), implied.extra):
        found["extra_samples"] = channels.extra
    if _PREMULTIPLIED in channels.extra and not mode:
        found["premultiplied"] = True
    return found


def _metadata(entries: list[Entry]) -> dict[str, Any]:
    """What Pillow would put in `info`."""
    found: dict[str, Any] = {
        _METADATA_TAGS[it.code]: it.data for it in entries if it.code in _METADATA_TAGS and it.data
    }
    values = {it.code: it.value for it in entries if it.code in (Tag.XResolution, Tag.YResolution)}
    if len(values) == 2 and all(isinstance(it, list) and it for it in values.values()):
        across, down = (float(values[it][0]) for it in (Tag.XResolution, Tag.YResolution))
        pair = (down, across) if _orientation(entries) > 4 else (across, down)
        unit = find(entries, Tag.ResolutionUnit, [_INCH])[0]
        if unit in (_INCH, _CENTIMETRE):
            found["dpi"] = tuple(it * 2.54 if unit == _CENTIMETRE else it for it in pair)
        else:
            found["resolution"] = tuple(int(it) if it.is_integer() else it for it in pair)
    return found


def _note_wrong_display(page: Page, entries: list[Entry], diagnostics: Diagnostics) -> None:
    mode = page.frame.pillow_mode
    if mode and page.colour_space and mode not in _MODES:
        diagnostics.note(f"Pillow has no mode for {page.kind}, and shows the samples as {mode}")
    if mode == "YCbCr" and _unusual_coding(entries):
        diagnostics.note(
            "Pillow shows YCbCr with JPEG's coefficients and range, not with the file's"
        )


def _default_tags(page: Page) -> list[Entry]:
    """The tags for a page that has no provenance."""
    frame, count = page.frame, page.pixels.shape[-1]
    metadata, semantics, dtype = frame.metadata, page.semantics, frame.dtype
    implied = _MODES.get(frame.mode or "", Channels.usual(count))
    photometric = PALETTE if "colormap" in semantics else implied.photometric
    photometric = semantics.get("photometric", photometric)
    extra = [_PREMULTIPLIED] if semantics.get("premultiplied") else implied.extra
    channels = Channels.filled(photometric, semantics.get("extra_samples", extra), count)
    bits = 1 if dtype.kind == "b" else 8 * dtype.itemsize
    if dtype.kind == "u" and bits > 8 and "bits" in semantics and page.max_value:
        bits = page.max_value.bit_length()
    shorts = {
        Tag.BitsPerSample: [bits] * count,
        Tag.PhotometricInterpretation: [photometric],
        Tag.SamplesPerPixel: [count],
        Tag.PlanarConfiguration: [1],
        Tag.ExtraSamples: channels.extra,
        Tag.SampleFormat: [_SAMPLE_FORMATS[dtype.kind]] * count * (dtype.kind not in "bu"),
        Tag.YCbCrSubSampling: [1, 1] * (photometric == pages.YCBCR),
        Tag.ColorMap: np.ravel(semantics.get("colormap", [])).tolist(),
    }
    if frame.palette:
        table = page.colour_table()[:, :3].astype(np.uint16)
        shorts[Tag.ColorMap] = (table.T * 257).ravel().tolist()
    entries = [Entry.of(code, SHORT, numbers) for code, numbers in shorts.items() if numbers]
    if metadata.get("xmp"):
        entries.append(Entry(Tag.XMLPacket.value, ifd.BYTE, b""))
    if metadata.get("icc_profile"):
        entries.append(Entry(Tag.InterColorProfile.value, ifd.UNDEFINED, b""))
    return entries + _resolution_tags(metadata)


def _resolution_tags(metadata: dict[Any, Any]) -> list[Entry]:
    unit = _NO_UNIT if "resolution" in metadata else _INCH
    pair = metadata.get("resolution", metadata.get("dpi"))
    if not (isinstance(pair, tuple) and len(pair) == 2 and all(0 < it < 2**31 for it in pair)):
        return []
    entries = [Entry.of(Tag.ResolutionUnit, SHORT, unit)]
    for code, value in zip((Tag.XResolution, Tag.YResolution), pair, strict=True):
        ratio = Fraction(value).limit_denominator(int(2**31 / max(value, 1)))
        entries.append(Entry.of(code, ifd.RATIONAL, ratio.as_integer_ratio()))
    return entries
