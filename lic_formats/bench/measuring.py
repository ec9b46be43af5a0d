"""One contender on one image: its size, its times without compiling, and its round trip."""

import math
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, TypeVar

import numpy as np

from lic_formats.bench.contenders import Array, Contender
from lic_formats.registry import describe

_Result = TypeVar("_Result")

#: A call is not repeated once it has been timed for this long.
_ENOUGH_SECONDS = 0.5
_MOST_WARM_UPS = 3


@dataclass(frozen=True)
class Result:
    """`status` is "unsupported" where a peer cannot hold the image, and then there is no size."""

    set: str
    image: str
    format: str
    is_peer: bool
    pixels: int
    raw_bytes: int
    status: Literal["ok", "unsupported", "failed"] = "unsupported"
    bytes: int | None = None
    encode_seconds: float | None = None
    decode_seconds: float | None = None
    error: str | None = None

    @property
    def bpp(self) -> float | None:
        return self.bytes and 8 * self.bytes / self.pixels


def measure(
    contender: Contender, image: Array, set_name: str, name: str, *, threads: int, repeats: int
) -> Result:
    pixels = image.shape[0] * image.shape[1]
    result = Result(set_name, name, contender.label, contender.is_peer, pixels, image.nbytes)
    if not contender.takes(image):
        return result
    given = contender.prepare(image)
    try:
        data, encoding = fastest(lambda: contender.encode(given, threads), repeats)
        decoded, decoding = fastest(lambda: contender.decode(data, threads), repeats)
    except Exception as error:
        return replace(result, status="failed", error=describe(error))
    if not _identical(decoded, given):
        return replace(result, status="failed", error="the decoded pixels differ")
    return replace(
        result, status="ok", bytes=len(data), encode_seconds=encoding, decode_seconds=decoding
    )


def fastest(call: Callable[[], _Result], repeats: int) -> tuple[_Result, float]:
    """The result and the least time. A call that imports, compiles or loads code is not counted."""
    from numba.core import event

    times: list[float] = []
    warm_ups = 0
    while len(times) < repeats and math.fsum(times) < _ENOUGH_SECONDS:
        modules = len(sys.modules)
        with event.install_recorder("numba:compiler_lock") as compiling:
            start = time.perf_counter()
            result = call()
            seconds = time.perf_counter() - start
        if (compiling.buffer or len(sys.modules) > modules) and warm_ups < _MOST_WARM_UPS:
            warm_ups += 1
        else:
            times.append(seconds)
    return result, min(times)


def _identical(decoded: Array, given: Array) -> bool:
    """Peers may drop an axis of length 1."""
    is_alike = (np.squeeze(decoded).shape, decoded.dtype) == (np.squeeze(given).shape, given.dtype)
    return is_alike and decoded.tobytes() == given.tobytes()
