"""The frames of an APNG, composited on their canvas as the specification says."""

import struct
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lic_formats.conversion.families.png.chunks import Chunk
from lic_formats.errors import FileError

_DISPOSE_NONE, _DISPOSE_BACKGROUND, _DISPOSE_PREVIOUS = 0, 1, 2
_LAYOUT = struct.Struct(">4I2H2B")


class FrameControl(NamedTuple):
    """An fcTL chunk without its sequence number."""

    width: int
    height: int
    left: int
    top: int
    numerator: int
    denominator: int
    dispose_op: int = _DISPOSE_NONE
    blends: int = False

    @property
    def area(self) -> tuple[slice, slice]:
        return slice(self.top, self.top + self.height), slice(self.left, self.left + self.width)

    def to_bytes(self) -> bytes:
        return _LAYOUT.pack(*self)


class FrameData(NamedTuple):
    """Image data. It has no `control` if it is a still, or is shown only in place of the rest."""

    control: FrameControl | None
    data: list[bytes]


def frames_of(chunks: list[Chunk], width: int, height: int) -> list[FrameData]:
    is_animated = any(kind == b"acTL" for kind, _ in chunks)
    parts: list[FrameData] = []
    sequence = 0
    for kind, body in chunks:
        if kind == b"IDAT":
            parts = parts or [FrameData(None, [])]
            parts[0].data.append(body)
        elif kind in (b"fcTL", b"fdAT") and is_animated:
            if int.from_bytes(body[:4]) != sequence or (kind == b"fdAT" and not parts):
                raise FileError("its frames are out of sequence")
            sequence += 1
            if kind == b"fdAT":
                parts[-1].data.append(body[4:])
                continue
            control = FrameControl(*_LAYOUT.unpack_from(body, 4))
            if control.left + control.width > width or control.top + control.height > height:
                raise FileError("a frame lies outside its canvas")
            parts.append(FrameData(control, []))
    if not parts or not all(it.data for it in parts):
        raise FileError("the file is truncated: image data is missing")
    return parts


def exposes_canvas(controls: list[FrameControl], width: int, height: int) -> bool:
    """Whether a frame may show canvas that nothing is drawn on."""
    is_bare = True
    for control in controls:
        if is_bare and (control.width, control.height) != (width, height):
            return True
        if control.dispose_op != _DISPOSE_PREVIOUS:
            is_bare = control.dispose_op == _DISPOSE_BACKGROUND
    return False


def composited(
    blank: NDArray[Any],
    frames: Iterator[tuple[FrameControl, NDArray[Any]]],
    over: Callable[[NDArray[Any], NDArray[Any]], NDArray[Any]],
) -> Iterator[NDArray[Any]]:
    """The canvas after each frame. `over` puts a frame on what lies beneath it."""
    canvas = blank.copy()
    for number, (control, samples) in enumerate(frames):
        picture = canvas.copy()
        # On an empty canvas, blending would only wipe out hidden colours.
        blends = control.blends and number
        picture[control.area] = over(samples, canvas[control.area]) if blends else samples
        yield picture
        if control.dispose_op != _DISPOSE_PREVIOUS:
            after = blank if control.dispose_op == _DISPOSE_BACKGROUND else picture
            canvas[control.area] = after[control.area]


def blended(above: NDArray[Any], beneath: NDArray[Any]) -> NDArray[Any]:
    """Samples with straight alpha, the one over the other.

    >>> blended(*np.array([[[0, 0, 255, 128]], [[255, 0, 0, 255]]], np.uint8)).tolist()
    [[127, 0, 128, 255]]
    """
    top = np.iinfo(above.dtype).max
    result = np.where(above[..., -1:] == 0, beneath, above)
    partly = (above[..., -1] != 0) & (above[..., -1] != top)
    upper, lower = above[partly].astype(np.int64), beneath[partly].astype(np.int64)
    near, far = upper[:, -1:] * top, lower[:, -1:] * (top - upper[:, -1:])
    both = near + far
    colours = (upper[:, :-1] * near + lower[:, :-1] * far + both // 2) // both
    result[partly] = np.concatenate([colours, (both + top // 2) // top], axis=-1)
    return result
