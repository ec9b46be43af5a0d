"""What imageio's keywords do to pixels. They mean what they do for a PNG, and narrow no dtype."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags, Image

from lic_formats.container.layout.frame import MODES, Box, Frame
from lic_formats.errors import UsageError
from lic_formats.images.exif import TURNS, exif_of
from lic_formats.images.pillow import assemble, unpacked
from lic_formats.images.pillow_internals import image_of

#: The modes that say no more than an array's shape does.
_PLAIN_MODES = ("1", "L", "LA", "RGB", "RGBA", "I", "F", "I;16", "I;16B", "I;16L", "I;16N")


def exif_by_name(frame: Frame) -> dict[str, Any]:
    try:
        exif = exif_of(frame.metadata, frame.tags)
        return {ExifTags.TAGS.get(tag, str(tag)): value for tag, value in exif.items()}
    except Exception:  # Pillow raises anything at all on odd EXIF, whose bytes are still given.
        return {}


def presented_shape(frame: Frame) -> tuple[int, ...]:
    mode = _colour_mode(frame)
    return (*frame.stack, frame.height, frame.width, len(mode)) if mode else frame.shape


def presented(
    frame: Frame, samples: NDArray[Any], mode: str | None, rotate: bool, apply_gamma: bool
) -> NDArray[Any]:
    """A frame's samples as imageio's users expect them."""
    if mode := mode or _colour_mode(frame):
        samples = _converted(frame, samples, mode)
    if rotate and (turn := TURNS.get(exif_by_name(frame).get("Orientation", 1))):
        transpose, rows, columns = turn
        axis = len(frame.stack)
        turned = samples.swapaxes(axis, axis + 1) if transpose else samples
        samples = turned[*[slice(None)] * axis, ::rows, ::columns].copy()
    gamma = frame.metadata.get("gamma") if apply_gamma else None
    if isinstance(gamma, int | float) and gamma > 0 and samples.dtype.kind == "u":
        white = np.iinfo(samples.dtype).max
        # imageio's own rounding, so that a PNG gives the same.
        samples = np.round((samples / white) ** gamma * white + 0.4999).astype(samples.dtype)
    return samples


def has_channels(mode: str) -> bool:
    return _channels(mode) is not None


def has_frames(image: Any, mode: str) -> bool:
    """Whether an array has more axes than one image of this mode."""
    return not isinstance(image, Image.Image) and np.ndim(image) > 2 + has_channels(mode)


def in_mode(image: Any, mode: str) -> Any:
    """An image whose channels are said to be those of `mode`. No sample is changed."""
    if isinstance(image, Image.Image) and image.mode == mode:
        return image
    array, channels = np.asanyarray(image), _channels(mode)
    fits = not channels or (array.ndim > 2 and array.shape[-1] == channels)
    if fits and mode in _PLAIN_MODES:
        return array
    if not fits or array.dtype != np.uint8 or array.ndim != 2 + bool(channels) or not array.size:
        raise UsageError(f"an array of {array.shape} {array.dtype} is no image of mode {mode}")
    height, width = array.shape[:2]
    return image_of(unpacked(mode, (width, height), [(Box(0, 0, width, height), array)]))


def _channels(mode: str) -> int | None:
    if mode not in MODES:
        raise UsageError(f"there is no mode {mode!r}; the modes are {', '.join(MODES)}")
    return MODES[mode][1]


def _colour_mode(frame: Frame) -> str | None:
    """The mode that a palette image is expanded to. Alpha is kept wherever there is any."""
    if not frame.palette:
        return None
    has_alpha = frame.mode == "PA" or frame.metadata.get("transparency") is not None
    return "RGBA" if has_alpha else frame.palette.mode


def _converted(frame: Frame, samples: NDArray[Any], mode: str) -> NDArray[Any]:
    height, width = samples.shape[len(frame.stack) :][:2]
    part = replace(frame, height=height, width=width)
    slices = []
    for one in samples.reshape(frame.slices, height, width, -1):
        image = assemble(part, [(part.box, one)])
        image.info = dict(frame.metadata)
        try:
            slices.append(np.asarray(image.convert(mode)))
        except (ValueError, TypeError, OverflowError) as error:
            raise UsageError(f"the image cannot be shown in mode {mode}: {error}") from error
    return np.array(slices).reshape(*frame.stack, *slices[0].shape)
