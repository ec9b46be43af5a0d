"""One contender on one image: its size, its times without compiling, and its round trip."""

import math
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, TypeVar

from lic_formats.bench.interface import Contender
from lic_formats.bench.subjects import Animation, Array, Subject, pixels_and_bytes
from lic_formats.errors import PluginError
from lic_formats.registry import describe
from lic_formats.toolkit.jit import compilations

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
    #: Of the image, in bits per pixel, whatever the format.
    entropy: float | None = None
    residual_entropy: float | None = None

    @property
    def bpp(self) -> float | None:
        return self.bytes and 8 * self.bytes / self.pixels


class Cost(NamedTuple):
    """The means for one subject."""

    bytes: float
    encode_seconds: float
    decode_seconds: float


def measure(
    contender: Contender, subject: Subject, set_name: str, name: str, *, threads: int, repeats: int
) -> Result:
    result = Result(set_name, name, contender.label, contender.is_peer, *pixels_and_bytes(subject))
    suited = contender.suited_to(subject)
    if suited is None:
        return result
    given = suited.prepare(subject)
    try:
        data, encoding = fastest(lambda: suited.encode(given, threads), repeats)
        decoded, decoding = fastest(lambda: suited.decode(data, threads), repeats)
    except Exception as error:
        return replace(result, status="failed", error=describe(error))
    if not suited.is_exact(decoded, given):
        if suited.is_peer and not isinstance(subject, Animation) and subject.dtype.kind == "f":
            return result  # JPEG XL holds most floats, but not every bit pattern.
        return replace(result, status="failed", error="the decoded pixels differ")
    result = replace(result, status="ok", bytes=len(data), decode_seconds=decoding)
    return replace(result, encode_seconds=encoding) if suited.encodes else result


def mean_cost(contender: Contender, subjects: Sequence[Array], threads: int, repeats: int) -> Cost:
    """Many calls are timed together, as one is too short for the clock's noise."""

    def mean(call: Callable[[Any, int], Any], inputs: list[Any]) -> tuple[list[Any], float]:
        results, seconds = fastest(lambda: [call(it, threads) for it in inputs], repeats)
        return results, seconds / len(inputs)

    given = [contender.prepare(it) for it in subjects]
    files, encoding = mean(contender.encode, given)
    decoded, decoding = mean(contender.decode, files)
    if not all(map(contender.is_exact, decoded, given)):
        raise PluginError(f"{contender.label} decoded an image to other pixels")
    return Cost(sum(map(len, files)) / len(files), encoding, decoding)


def fastest(call: Callable[[], _Result], repeats: int) -> tuple[_Result, float]:
    """The result and the least time. A call that imports or compiles code is not counted.

    Nor is a short first call, in which the loading of compiled code would show.
    """
    times: list[float] = []
    warm_ups = 0
    while len(times) < repeats and math.fsum(times) < _ENOUGH_SECONDS:
        before = len(sys.modules), compilations()
        result, seconds = timed(call)
        is_short_first = not (times or warm_ups) and seconds < _ENOUGH_SECONDS
        has_prepared = before != (len(sys.modules), compilations())
        if (is_short_first or has_prepared) and warm_ups < _MOST_WARM_UPS:
            warm_ups += 1
        else:
            times.append(seconds)
    return result, min(times)


def timed(call: Callable[[], _Result]) -> tuple[_Result, float]:
    start = time.perf_counter()
    result = call()
    return result, time.perf_counter() - start
