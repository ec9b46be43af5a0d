"""Time, memory and region reads on very large images, each step in a fresh process."""

import math
import multiprocessing
import os
import pickle
import re
import tempfile
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from lic_formats import api
from lic_formats.bench.contenders import PEERS, ours
from lic_formats.bench.interface import Contender
from lic_formats.bench.measuring import fastest, timed
from lic_formats.bench.subjects import Array
from lic_formats.errors import PluginError
from lic_formats.plugin import OptionValue

REGION_SIDE = 256
_REGIONS = 5
_STATUS = Path("/proc/self/status")


class Case(NamedTuple):
    format: str
    options: Mapping[str, OptionValue]
    pattern: Array  # the picture that is repeated to fill the image
    megapixels: float
    threads: int

    @property
    def side(self) -> int:
        return max(math.isqrt(int(self.megapixels * 1e6)), REGION_SIDE)

    @property
    def contender(self) -> Contender:
        return PEERS.get(self.format) or ours(api.formats()[self.format], self.options)


class Usage(NamedTuple):
    seconds: float
    #: The peak above the idle process, image included, in raw images. None unless on Linux.
    memory: float | None


class Scaled(NamedTuple):
    encode: Usage
    decode: Usage
    #: The mean over a few places. None for a peer.
    region_seconds: float | None


def measure(case: Case, repeats: int) -> Scaled:
    """The least times of some runs."""
    encodings, decodings, regions = zip(*(_run(case) for _ in range(repeats)), strict=True)
    return Scaled(min(encodings), min(decodings), regions[0] and min(regions))


def _run(case: Case) -> Scaled:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "large")
        encoding = _in_fresh_process(_encode, case, path)
        return Scaled(encoding, *_in_fresh_process(_decode, case, path))


def _in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _encode(case: Case, path: Path) -> Usage:
    contender, pattern = _warmed_up(case)
    idle = _memory("VmRSS")
    image = np.empty((case.side, case.side, *pattern.shape[2:]), pattern.dtype)
    for y, row in enumerate(image):
        row[:] = _row(pattern, y, case.side)
    data, seconds = timed(lambda: contender.encode(image, case.threads))
    path.write_bytes(pickle.dumps(data) if contender.is_peer else data)
    return Usage(seconds, _peak(idle, image))


def _decode(case: Case, path: Path) -> tuple[Usage, float | None]:
    contender, pattern = _warmed_up(case)
    idle = _memory("VmRSS")
    data = path.read_bytes()
    data = pickle.loads(data) if contender.is_peer else data  # Some have a shape beside the bytes.
    image, seconds = timed(lambda: contender.decode(data, case.threads))
    cost = Usage(seconds, _peak(idle, image))
    rows = (_row(pattern, y, case.side).tobytes() for y in range(case.side))
    if any(found.tobytes() != row for found, row in zip(image, rows, strict=True)):
        raise PluginError(f"{contender.label} decoded the large image to other pixels")
    return cost, None if contender.is_peer else _region_seconds(case, path)


def _region_seconds(case: Case, path: Path) -> float:
    def read_regions() -> None:
        for at in np.linspace(0, case.side - REGION_SIDE, _REGIONS, dtype=int):
            region = at, at, at + REGION_SIDE, at + REGION_SIDE
            api.imread(path, region=region, threads=case.threads)

    return fastest(read_regions, repeats=1)[1] / _REGIONS


def _warmed_up(case: Case) -> tuple[Contender, Array]:
    """Load the codec, and then forget the peak that loading or compiling it made."""
    Image.MAX_IMAGE_PIXELS = None
    os.environ.setdefault("LIC_FORMATS_MAX_BYTES", str(1 << 60))
    contender = case.contender
    pattern = contender.prepare(case.pattern)
    contender.decode(contender.encode(pattern[:256, :256].copy(), case.threads), case.threads)
    if os.access(_STATUS.with_name("clear_refs"), os.W_OK):
        _STATUS.with_name("clear_refs").write_text("5")
    return contender, pattern


def _row(pattern: Array, y: int, width: int) -> Array:
    return np.asarray(pattern[y % len(pattern)].take(np.arange(width), axis=0, mode="wrap"))


def _memory(field: str) -> int | None:
    found = re.search(rf"{field}:\s*(\d+) kB", _STATUS.read_text()) if _STATUS.exists() else None
    return 1024 * int(found[1]) if found else None


def _peak(idle: int | None, image: Array) -> float | None:
    peak = _memory("VmHWM")
    return (peak - idle) / image.nbytes if peak and idle else None
