"""Generated test images. Integer arithmetic makes them the same in every release and everywhere."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lic_formats.errors import UsageError

#: What `sample_image` can draw.
KINDS = ("photo", "blocks", "text", "sparse", "noise", "extremes", "stripes", "constant")


def sample_image(
    kind: str, shape: tuple[int, ...], dtype: DTypeLike = np.uint8, seed: int = 0
) -> NDArray[Any]:
    """Draw an image of (height, width) or (height, width, channels), as uint8 or uint16.

    >>> sample_image("stripes", (2, 4)).tolist()
    [[0, 255, 0, 255], [255, 0, 255, 0]]
    """
    if kind not in KINDS or np.dtype(dtype) not in (np.uint8, np.uint16):
        raise UsageError(f"a sample is uint8 or uint16, and one of {', '.join(KINDS)}")
    levels = 1 << 8 * np.dtype(dtype).itemsize
    full = (*shape, 1)[:3]
    y, x, channel = np.indices(full, np.int64)
    noise = _hashed(np.arange(math.prod(full)).reshape(full), seed)
    match kind:
        case "photo" | "sparse":
            light = _wave(3 * x + 2 * y + 37 * seed, 180) + _wave(5 * y - x, 130) + (x > y) * 40
            tint = _wave(x + (channel + 1) * y, 90) // 3
            values = (light + tint + noise[..., :1] % 5) * levels // 256 + noise % (levels // 85)
            if kind == "sparse":
                values -= values % (levels // 37)
        case "blocks":
            colour = _hashed(y // 5 * 1009 + x // 3, seed) % 7
            values = _hashed(4 * colour + channel, seed + 1) % levels
        case "text":
            glyph = _hashed(y // 8 * 1009 + x // 6, seed) % 5
            ink = (_hashed(glyph * 48 + y % 8 * 6 + x % 6, 0) % 3 == 0) & (y % 8 < 6) & (x % 6 < 5)
            values = np.where(ink, 20 * channel, levels - 1 - channel)
        case "noise":
            values = noise % levels
        case "extremes":
            values = noise % 2 * (levels - 1)
        case "stripes":
            values = (x + y + channel) % 2 * (levels - 1)
        case _:
            values = _hashed(channel, seed) % levels
    image: NDArray[Any] = values.clip(0, levels - 1).astype(dtype).reshape(shape)
    return image


def _wave(position: NDArray[Any], period: int) -> NDArray[Any]:
    return np.asarray(np.abs(position % period - period // 2))


def _hashed(values: NDArray[Any], seed: int) -> NDArray[Any]:
    """Well-mixed numbers below 2**31."""
    mixed = (values + 1 + 1_000_003 * seed).astype(np.uint64)
    for multiplier in (0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93):
        mixed *= np.uint64(multiplier)
        mixed ^= mixed >> np.uint64(32)
    return np.asarray(mixed >> np.uint64(33), np.int64)
