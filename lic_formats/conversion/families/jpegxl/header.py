"""The image header of a JPEG XL codestream (ISO/IEC 18181-1), as far as its colour encoding."""

from typing import NamedTuple

from lic_formats.errors import FileError

SIGNATURE = b"\xff\x0a"
ALPHA = 0
_SPOT_COLOUR, _COLOUR_FILTER = 2, 5
_GREY, _XYB = 1, 2
_D65, _CUSTOM, _DCI = 1, 2, 11
#: As CICP numbers them. P3 has one number for each white point there.
SRGB, LINEAR = (1, 13), (1, 8)
_P3, _DISPLAY_P3 = 11, 12
_PRIMARIES, _TRANSFERS = (1, 9, _P3, _DISPLAY_P3), (1, 8, 13, 16, 17, 18)
_RELATIVE_INTENT = 1
_GAMMA_UNIT, _GAMMA_BITS = 10_000_000, 24
_RATIOS = (1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1)
_LONGEST_HEADER = 1 << 16

# A field is two bits that choose among four codings, each an offset and a number of bits.
_Field = tuple[tuple[int, int], ...]
_ENUM = (0, 0), (1, 0), (2, 4), (18, 6)
_SIDE = (1, 9), (1, 13), (1, 18), (1, 30)
_PREVIEW_SIDES = ((1, 6), (65, 8), (321, 10), (1345, 12)), ((16, 0), (32, 0), (1, 5), (33, 9))
_CHROMATICITY = (0, 19), (0, 19), (0, 20), (0, 21)


class Channel(NamedTuple):
    """One beyond the colours."""

    kind: int = ALPHA
    bits: int = 8
    is_premultiplied: bool = False


class Colour(NamedTuple):
    is_grey: bool = False
    #: Whether an ICC profile follows the header, entropy-coded.
    has_profile: bool = False
    #: Its primaries and transfer curve, if CICP has numbers for them.
    cicp: tuple[int, int] | None = SRGB
    gamma: float | None = None
    #: Whether it says more than those two can.
    is_custom: bool = False


class Header(NamedTuple):
    """The last four are text of 0 and 1, in the order in which they are read."""

    width: int
    height: int
    orientation: int = 1
    #: None for a still.
    loop: int | None = None
    bits: int = 8
    is_float: bool = False
    extra: tuple[Channel, ...] = ()
    colour: Colour = Colour()
    size_bits: str = ""
    animation_bits: str = ""
    sample_bits: str = ""
    colour_bits: str = ""


class _Bits:
    def __init__(self, data: bytes) -> None:
        self._text = "".join(f"{it:08b}"[::-1] for it in data[:_LONGEST_HEADER])
        self.at = self._mark = 0

    def number(self, count: int = 1) -> int:
        if (end := self.at + count) > len(self._text):
            raise FileError("its header is cut short")
        text, self.at = self._text[self.at : end], end
        return int(text[::-1] or "0", 2)

    def field(self, codings: _Field = _ENUM) -> int:
        offset, count = codings[self.number(2)]
        return offset + self.number(count)

    def taken(self) -> str:
        """What has been read since the last call."""
        start, self._mark = self._mark, self.at
        return self._text[start : self.at]


def parse(codestream: bytes) -> Header:
    if not codestream.startswith(SIGNATURE):
        raise FileError("it has no codestream")
    bits = _Bits(codestream)
    bits.number(8 * len(SIGNATURE))
    header = Header(*_size(bits), size_bits=bits.taken())
    if bits.number():  # All is as usual.
        return header
    if bits.number():
        header = _with_extra_fields(header, bits)
    bits.taken()
    depth, is_float = _depth(bits)
    bits.number()  # whether 16-bit buffers suffice
    extra = tuple(_channel(bits) for _ in range(bits.field(((0, 0), (1, 0), (2, 4), (1, 12)))))
    bits.number()  # whether it is coded in XYB
    header = header._replace(bits=depth, is_float=is_float, extra=extra, sample_bits=bits.taken())
    return header._replace(colour=_colour(bits), colour_bits=bits.taken())


def _size(bits: _Bits) -> tuple[int, int]:
    is_small = bits.number()

    def side() -> int:
        return 8 * (bits.number(5) + 1) if is_small else bits.field(_SIDE)

    height, ratio = side(), bits.number(3)
    across, down = _RATIOS[ratio - 1]
    return height * across // down if ratio else side(), height


def _with_extra_fields(header: Header, bits: _Bits) -> Header:
    header = header._replace(orientation=1 + bits.number(3))
    if bits.number():  # the size at which to show it
        _size(bits)
    if bits.number():  # a preview
        sides = _PREVIEW_SIDES[bits.number()]
        bits.field(sides)
        if not bits.number(3):
            bits.field(sides)
    if not bits.number():
        return header
    bits.taken()
    bits.field(((100, 0), (1000, 0), (1, 10), (1, 30)))  # ticks in so many seconds
    bits.field(((1, 0), (1001, 0), (1, 8), (1, 10)))
    loop = bits.field(((0, 0), (0, 3), (0, 16), (0, 32)))
    bits.number()  # whether frames have time codes
    return header._replace(loop=loop, animation_bits=bits.taken())


def _depth(bits: _Bits) -> tuple[int, bool]:
    if not bits.number():
        return bits.field(((8, 0), (10, 0), (12, 0), (1, 6))), False
    depth = bits.field(((32, 0), (16, 0), (24, 0), (1, 6)))
    bits.number(4)  # of the exponent
    return depth, True


def _channel(bits: _Bits) -> Channel:
    if bits.number():
        return Channel()
    kind, depth = bits.field(), _depth(bits)[0]
    bits.field(((0, 0), (3, 0), (4, 0), (1, 3)))  # its subsampling
    bits.number(8 * bits.field(((0, 0), (0, 4), (16, 5), (48, 10))))  # its name
    if kind == _SPOT_COLOUR:
        bits.number(4 * 16)
    elif kind == _COLOUR_FILTER:
        bits.field(((1, 0), (0, 2), (3, 4), (19, 8)))
    return Channel(kind, depth, kind == ALPHA and bool(bits.number()))


def _colour(bits: _Bits) -> Colour:
    if bits.number():
        return Colour()
    has_profile, space = bool(bits.number()), bits.field()
    if has_profile:
        return Colour(space == _GREY, has_profile, None)
    white, primaries, transfer, gamma = _D65, SRGB[0], None, None
    if space != _XYB:
        white = _chromaticities(bits, 1)
        primaries = primaries if space == _GREY else _chromaticities(bits, 3)
        if bits.number():
            gamma = bits.number(_GAMMA_BITS) / _GAMMA_UNIT
        else:
            transfer = bits.field()
    bits.field()  # the rendering intent
    is_named = white == _D65 or (white, primaries) == (_DCI, _P3)
    primaries = _DISPLAY_P3 if (white, primaries) == (_D65, _P3) else primaries
    if is_named and primaries in _PRIMARIES and transfer and transfer in _TRANSFERS:
        return Colour(space == _GREY, cicp=(primaries, transfer))
    is_plain = gamma and (white, primaries) == (_D65, SRGB[0])
    return Colour(space == _GREY, cicp=None, gamma=gamma, is_custom=not is_plain)


def _chromaticities(bits: _Bits, points: int) -> int:
    """The number of a white point or of primaries. Custom ones are passed over."""
    if (number := bits.field()) == _CUSTOM:
        for _ in range(2 * points):
            bits.field(_CHROMATICITY)
    return number


def colour_bits(is_grey: bool, cicp: tuple[int, int], gamma: float | None = None) -> str:
    """Raises ValueError for a curve or primaries that JPEG XL has no number for."""
    primaries, transfer = cicp
    if primaries not in _PRIMARIES or transfer not in _TRANSFERS:
        raise ValueError("JPEG XL has no name for its primaries or its transfer curve")
    text = "00" + _enum(_GREY * is_grey) + _enum(_DCI if primaries == _P3 else _D65)
    text += "" if is_grey else _enum(min(primaries, _P3))
    curve = "1" + _number(round(gamma * _GAMMA_UNIT), _GAMMA_BITS) if gamma else "0"
    return text + curve + ("" if gamma else _enum(transfer)) + _enum(_RELATIVE_INTENT)


def rewritten(codestream: bytes, orientation: int, colour: str) -> bytes:
    """One of imagecodecs' lossless codestreams, which can be told neither, with both replaced.

    All that follows the colour encoding in its header is the default, and the frames start at the
    next whole byte.
    """
    old = parse(codestream)

    def header(orientation: int, colour: str) -> bytes:
        animation = "1" + old.animation_bits if old.animation_bits else "0"
        fields = _number(orientation - 1, 3) + "00" + animation
        has_fields = orientation != 1 or bool(old.animation_bits)
        text = old.size_bits + ("01" + fields if has_fields else "00") + old.sample_bits + colour
        text += "1" * has_fields + "00" + "1"  # the tone mapping, no extensions, the transform
        return int(text[::-1], 2).to_bytes(-(-len(text) // 8), "little")

    if not codestream.startswith(start := header(old.orientation, old.colour_bits)):
        raise ValueError("this release of imagecodecs writes a header that we do not know")
    return header(orientation, colour) + codestream[len(start) :]


def _number(value: int, count: int) -> str:
    return f"{value:0{count}b}"[::-1] if count else ""


def _enum(value: int) -> str:
    choice = max(number for number, (offset, _) in enumerate(_ENUM) if offset <= value)
    return _number(choice, 2) + _number(value - _ENUM[choice][0], _ENUM[choice][1])
