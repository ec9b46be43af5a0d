"""The figures of each format on each set of images."""

import contextlib
import os
import platform
import statistics
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from lic_formats.bench.entropy import Entropies
from lic_formats.bench.measuring import Result

HEADINGS = ("Format", "Images", "bpp", "Ratio", "Saving", "Of best peer", "Encode", "Decode")
LEGEND = (
    "bpp: mean bits per pixel. Ratio, saving: against the raw samples. Of best peer: geometric "
    "mean of the size over each image's smallest peer. Encode, decode: megapixels a second."
)

_PACKAGES = ("lic-formats", "numba", "pillow", "imagecodecs")


@dataclass(frozen=True)
class Summary:
    """The figures cover the `images` that came back exactly, of the set's `of_images`."""

    set: str
    format: str
    is_peer: bool
    images: int
    of_images: int
    bpp: float | None = None
    ratio: float | None = None
    saving: float | None = None
    of_best_peer: float | None = None
    encode_mpps: float | None = None
    decode_mpps: float | None = None

    @property
    def is_complete(self) -> bool:
        return self.images == self.of_images

    def cells(self) -> list[str]:
        """A row under `HEADINGS`."""
        count = str(self.images) + ("" if self.is_complete else f" of {self.of_images}")
        figures = (self.bpp, self.ratio, self.saving, self.of_best_peer)
        speeds = (self.encode_mpps, self.decode_mpps)
        styles = (".3f", ".2f", ".1%", ".3f", ".2f", ".2f")
        shown = zip(figures + speeds, styles, strict=True)
        return [self.format, count, *("-" if it is None else format(it, how) for it, how in shown)]


def without_unsupported(results: Sequence[Result]) -> list[Result]:
    """Leave a peer out of each set of which it holds nothing."""
    able = {(it.set, it.format) for it in results if it.status != "unsupported"}
    return [it for it in results if (it.set, it.format) in able]


def summarise(results: Sequence[Result]) -> dict[str, list[Summary]]:
    """For each set, its formats from the smallest files to the largest."""
    groups: dict[str, dict[str, list[Result]]] = defaultdict(lambda: defaultdict(list))
    best_peers: dict[tuple[str, str], int] = {}
    for it in results:
        groups[it.set][it.format].append(it)
        if it.is_peer and it.bytes:
            key = it.set, it.image
            best_peers[key] = min(it.bytes, best_peers.get(key, it.bytes))
    return {
        name: sorted(
            (_summary(group, best_peers) for group in formats.values()),
            key=lambda it: (not it.is_complete, it.of_best_peer or it.bpp or float("inf")),
        )
        for name, formats in groups.items()
    }


def _summary(group: list[Result], best_peers: dict[tuple[str, str], int]) -> Summary:
    exact = [it for it in group if it.status == "ok"]
    head = group[0].set, group[0].format, group[0].is_peer, len(exact), len(group)
    if not exact:
        return Summary(*head)
    size, raw = _total(it.bytes for it in exact), _total(it.raw_bytes for it in exact)
    megapixels = _total(it.pixels for it in exact) / 1e6
    encoding = _total(it.encode_seconds for it in exact)
    shares = [
        it.bytes / best for it in exact if it.bytes and (best := best_peers.get((it.set, it.image)))
    ]
    return Summary(
        *head,
        bpp=_total(it.bpp for it in exact) / len(exact),
        ratio=raw / size,
        saving=1 - size / raw,
        of_best_peer=statistics.geometric_mean(shares) if shares else None,
        encode_mpps=megapixels / encoding if encoding else None,
        decode_mpps=megapixels / _total(it.decode_seconds for it in exact),
    )


def mean_entropies(results: Sequence[Result]) -> dict[str, Entropies]:
    """For each set, the means over its images. If one lacks a figure, so does the set."""

    def mean(figures: Sequence[float | None]) -> float | None:
        return None if None in figures else _total(figures) / len(figures)

    sets: dict[str, dict[str, Entropies]] = defaultdict(dict)
    for it in results:
        sets[it.set][it.image] = Entropies(it.entropy, it.residual_entropy)
    return {
        name: Entropies(*map(mean, zip(*it.values(), strict=True))) for name, it in sets.items()
    }


def entropy_line(entropies: Entropies) -> str:
    """What stands below a set's table. It is empty for a set without an entropy."""
    named = zip(("the samples", "MED's residuals"), entropies, strict=True)
    parts = [f"{it:.3f} bpp of {name}" for name, it in named if it is not None]
    return f"Entropy: {', '.join(parts)}." if parts else ""


def _total(figures: Iterable[float | None]) -> float:
    return sum(filter(None, figures))


def conditions(threads: int) -> dict[str, str]:
    """The machine and the versions, without which a speed means little."""
    found = {"processor": _processor(), "cores": str(os.cpu_count()), "threads": str(threads)}
    found |= {"system": platform.system(), "python": platform.python_version()}
    for name in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def _processor() -> str:
    table = Path("/proc/cpuinfo")
    for line in table.read_text().splitlines() if table.exists() else ():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
