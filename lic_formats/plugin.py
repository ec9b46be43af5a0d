"""The plugin contract: all that a compression method needs from the core.

A plugin is a module in the ``lic_formats`` entry-point group with one hook, which describes its
formats without importing their codecs::

    @hookimpl
    def lic_formats():
        return [Format("dpcm", "Linear prediction", codec="lic_dpcm.codec:CODEC")]

A second hook, `lic_source_readers`, returns a list of SourceReader: kinds of foreign file that
`archive` and `convert` then take. A plugin has either hook, or both.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, TypeAlias

import pluggy

from lic_formats.errors import PayloadError, UsageError

if TYPE_CHECKING:
    from numpy.typing import NDArray

__all__ = ["Codec", "Format", "Option", "PayloadError", "SourceImage", "SourceReader", "hookimpl"]

hookimpl = pluggy.HookimplMarker("lic_formats")

OptionValue: TypeAlias = bool | int | float | str
Decoder: TypeAlias = "Callable[[bytes, tuple[int, ...], Any], NDArray[Any]]"

#: A source reader's signature lies within so many bytes of a file's start.
SIGNATURE_BYTES = 1024

#: The core's keywords in its first release, which no option may be named as. The list cannot grow
#: without breaking plugins, so a later keyword gives way to a format's option of its name.
_RESERVED = frozenset(
    {
        *("format", "image", "path", "threads", "verify", "tile_size", "multichannel"),
        *("save_all", "append_images", "metadata", "text", "pnginfo", "icc_profile", "exif"),
        *("xmp", "dpi", "transparency", "duration", "loop", "background", "comment"),
    }
)


@dataclass(frozen=True)
class Option:
    """A keyword of a format's encoder. Its type is that of its default.

    >>> Option("threshold", 20, "Where to switch", minimum=0).checked(-1)
    Traceback (most recent call last):
    lic_formats.errors.UsageError: option 'threshold' must be at least 0, not -1
    """

    name: str
    default: OptionValue
    summary: str
    choices: tuple[OptionValue, ...] = ()
    minimum: float | None = None
    maximum: float | None = None

    def __post_init__(self) -> None:
        if not self.name.isidentifier() or self.name in _RESERVED:
            raise UsageError(f"{self.name!r} cannot be the name of an option")
        self.checked(self.default)

    def checked(self, value: object) -> OptionValue:
        """Return `value` as this option's type, or raise UsageError."""
        kind = type(self.default)
        accepted = {int: Integral, float: Real}.get(kind, kind)
        if not isinstance(value, accepted) or isinstance(value, bool) != (kind is bool):
            wanted = f"of type {kind.__name__}"
        elif self.choices and value not in self.choices:
            wanted = "one of " + ", ".join(map(repr, self.choices))
        elif self.minimum is not None and not value >= self.minimum:  # type: ignore[operator]
            wanted = f"at least {self.minimum}"
        elif self.maximum is not None and not value <= self.maximum:  # type: ignore[operator]
            wanted = f"at most {self.maximum}"
        else:
            return kind(value)  # type: ignore[arg-type]
        raise UsageError(f"option {self.name!r} must be {wanted}, not {value!r}")


@dataclass(frozen=True)
class Format:
    """The light description of a format.

    `name` is the extension without its dot, and is written into every file. `codec` says where
    the Codec is, as ``"module:attribute"``; it is imported when a tile is first coded.
    `extensions` always starts with the name's own; give any others with their dots.
    """

    name: str
    summary: str
    codec: str
    options: tuple[Option, ...] = ()
    extensions: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        extensions = (f".{self.name}", *(extension.lower() for extension in self.extensions))
        for extension in extensions:
            if not re.fullmatch(r"\.[a-z0-9_]{1,16}", extension):
                raise UsageError(
                    f"{extension!r} cannot name a format: after the dot come 1 to 16 lower-case "
                    "letters, digits or underscores"
                )
        object.__setattr__(self, "extensions", tuple(dict.fromkeys(extensions)))
        object.__setattr__(self, "options", tuple(self.options))

    def settings(self, given: Mapping[str, object]) -> dict[str, OptionValue]:
        """Check the options `given`, and return them with the defaults of all the others."""
        known = {option.name: option for option in self.options}
        for name in given:
            if name not in known:
                valid = f"its options are {', '.join(known)}" if known else "it has no options"
                raise UsageError(f"format {self.name!r} has no option {name!r}; {valid}")
        return {name: it.checked(given.get(name, it.default)) for name, it in known.items()}


@dataclass(frozen=True)
class Codec:
    """A method: two pure functions, and what they take natively.

    ``encode(tile, **options) -> bytes`` gets every option of its Format, checked. The tile is
    its own to overwrite: C-contiguous, native ``uint8`` or ``uint16``, of shape (height, width)
    for one channel and (height, width, channels) for more, and of 1 to 2**24 pixels.

    ``decode(payload, shape, dtype) -> tile`` gets no options, so the payload holds those it
    needs. On any bytes at all it ends promptly, with a tile or with PayloadError.

    `channels` and `bits` are what the two functions take; the core adapts all other images.
    A tile has about `tile_size` squared pixels; give a function of the options if it depends on
    them. When the bitstream changes, raise `version` and move the old decoder to `old_decoders`.
    If some options still write an earlier bitstream, `least_version` is a function of the options
    that says which, so that older installs read those files. The decoder of that version and of
    every later one must read them, as a file states the latest that any of its tiles needs.

    A `deep` codec also takes tiles of several slices, as (depth, height, width, channels). They
    always have all four axes, a depth of 2 or more, and at most 2**24 pixels in all.

    If `overwrites` is false, `encode` gets its tile read-only, which spares a copy.

    A `quick` codec takes well under a second for any tile, in both directions. Give a function of
    the options if it depends on them. Others get a thread for a large tile, so that Ctrl-C need not
    wait for it.
    """

    encode: Callable[..., bytes]
    decode: Decoder
    channels: tuple[int, ...] = (1,)
    bits: tuple[int, ...] = (8,)
    tile_size: int | Callable[..., int] = 768
    version: int = 1
    old_decoders: Mapping[int, Decoder] = field(default_factory=dict)
    least_version: Callable[..., int] | None = None
    deep: bool = False
    overwrites: bool = True
    quick: bool | Callable[..., bool] = False

    def __post_init__(self) -> None:
        if not self.channels or not set(self.channels) <= {1, 2, 3, 4}:
            raise UsageError(f"a codec takes 1, 2, 3 or 4 channels, not {self.channels!r}")
        if not self.bits or not set(self.bits) <= {8, 16}:
            raise UsageError(f"a codec takes 8 or 16 bits, not {self.bits!r}")
        if self.version < 1:
            raise UsageError(f"a codec's version is at least 1, not {self.version!r}")


@dataclass(frozen=True)
class SourceReader:
    """The light description of a kind of foreign file.

    `read` says where a function is, as ``"module:attribute"``. That takes a seekable binary stream
    and gives a SourceImage for each image in it, or raises anything. A gzipped file is unpacked
    for it. A file is the reader's if it has one of the `signatures`, each an offset and the bytes
    there, within its first 1,024. A file with one of the `extensions` is expected to be an image.
    `requires` names a package that `read` imports, and that may be missing.
    """

    name: str
    read: str
    signatures: tuple[tuple[int, bytes], ...]
    extensions: tuple[str, ...] = ()
    requires: str | None = None

    def __post_init__(self) -> None:
        fitting = [text and 0 <= at <= SIGNATURE_BYTES - len(text) for at, text in self.signatures]
        if not fitting or not all(fitting):
            raise UsageError(
                f"a source reader needs signatures within a file's first {SIGNATURE_BYTES} bytes"
            )
        object.__setattr__(self, "extensions", tuple(it.lower() for it in self.extensions))


@dataclass(frozen=True)
class SourceImage:
    """Where the samples of an image lie in a foreign file, and what they mean.

    `shape` is (*stack, height, width), slowest axis first, and `dtype` has the file's byte order.
    The samples start at `offset`, without gaps. A pixel's `channels` lie together or, if `planar`,
    a slice has a plane for each. A sample is the stored word with the bits of `xor` flipped, of
    which the lowest `bits` count. If the samples lie in no such way, give `decode`, which takes a
    slice's number and returns its samples. Such a file can be converted. `archive` copies it,
    unless it is coded as DICOM's RLE is: `packbits` then has the offset and the length of a stream
    for each slice, each channel of that, and each byte of a sample, the highest first.

    `axes` has a dict for each axis of `shape`, with a "name" and perhaps a "scale" and a "unit".
    `mode` is Pillow's, where the channels do not say it, and `palette` the RGB bytes of mode P.
    `convert` prints the `notes`, and needs the user's consent to the `losses`.
    """

    shape: tuple[int, ...]
    dtype: Any
    offset: int | None = None
    channels: int | None = None
    planar: bool = False
    xor: int = 0
    bits: int | None = None
    decode: Callable[[int], NDArray[Any]] | None = None
    packbits: Sequence[tuple[int, int]] = ()
    axes: Sequence[Mapping[str, Any]] = ()
    mode: str | None = None
    palette: bytes | None = None
    metadata: Mapping[str, Any] = field(default_factory=dict)
    losses: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", tuple(map(int, self.shape)))
        if len(self.shape) < 2 or min(self.shape) < 1:
            raise UsageError(f"an image has two axes or more, none empty, not {self.shape}")
        if (self.offset is None) == (self.decode is None) or (self.offset or 0) < 0:
            raise UsageError("an image has either an offset from 0 up, or a function to decode it")
        if self.axes and len(self.axes) != len(self.shape):
            raise UsageError(f"the shape {self.shape} does not have {len(self.axes)} axes")
