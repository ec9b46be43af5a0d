"""Small images that, between them, reach every kernel of a format with every signature."""

import functools
import gc
import io
import itertools
import multiprocessing
import signal
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from lic_formats import api, registry
from lic_formats.archiving.recipes.filters import png_filtered
from lic_formats.archiving.streams import Analyser, Method, Replayer
from lic_formats.images.generated import KINDS, sample_image
from lic_formats.toolkit import symbols
from lic_formats.toolkit._kernels import lookup

_Result = TypeVar("_Result")

_SIZE = (40, 48)
_THIN_SIZES = ((1, 1), (1, 90), (90, 1))
_DEPTH = 4
#: The compiler makes millions of small objects, and keeps most of them.
_OBJECTS_BETWEEN_COLLECTIONS = 500_000
#: Kernels take over from zlib for an image of this size: its checksum, and deflating its noise.
_LARGE_SIDE = 200
#: Nine letters, as each method compresses them.
_STREAMS = {
    Method.DEFLATE: bytes.fromhex("4b4c840200"),
    Method.LZW: bytes.fromhex("80186050381c04"),
    Method.PACKBITS: bytes.fromhex("f861"),
}


class Task(NamedTuple):
    format: str
    options: dict[str, Any]


def tasks(formats: Sequence[str]) -> list[Task]:
    """Each format as it is, and with each other value of each option that has few.

    Tasks of one format share kernels. They are set apart, lest two processes compile the same.
    """
    each_format = [[Task(name, it) for it in _option_changes(name)] for name in formats]
    return [task for row in itertools.zip_longest(*each_format) for task in row if task]


def _option_changes(name: str) -> Iterator[dict[str, Any]]:
    yield {}
    for option in registry.by_name(name).format.options:
        values = (False, True) if isinstance(option.default, bool) else option.choices
        yield from ({option.name: value} for value in values if value != option.default)


def exercise(task: Task) -> Task:
    """Encode, decode and compare each image."""
    for image in _images() + (_stacks() if registry.by_name(task.format).codec.deep else []):
        api.encode(image, task.format, threads=1, verify=True, multichannel=True, **task.options)
    # No built-in calls this kernel, but a plugin that has none of its own is likely to.
    symbols.encode_residuals(sample_image("photo", _SIZE))
    if task == Task("lic", {}):
        _replay_streams()
    return task


def _replay_streams() -> None:
    """An archive's files are `.lic`, so its kernels go with that format's."""
    for method, stream in _STREAMS.items():
        corrections = io.BytesIO()
        plain = list(Analyser(corrections).analyse(method, [stream]))
        corrections.seek(0)
        list(Replayer(corrections).replay(method, plain))
    png_filtered(np.zeros((2, 4), np.uint8), None, b"\1\2", 1)


def in_processes(
    work: Callable[[Task], _Result], chosen: list[Task], processes: int
) -> Iterator[_Result]:
    """numba compiles one function at a time in a process."""
    context = multiprocessing.get_context("spawn")
    with context.Pool(min(processes, len(chosen)), _prepare_process) as pool:
        yield from pool.imap_unordered(work, chosen)


def _prepare_process() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    lookup.owes_notice = False
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)


@functools.cache
def _images() -> list[NDArray[Any]]:
    plain = itertools.product(KINDS, [_SIZE], (1, 3))
    rare = itertools.product(("photo", "text"), [_SIZE], (2, 4))
    thin = itertools.product(("photo", "text"), _THIN_SIZES, (1, 3))
    images = [
        sample_image(kind, (*size, channels), dtype)
        for kind, size, channels in itertools.chain(plain, rare, thin)
        for dtype in (np.uint8, np.uint16)
    ]
    large = sample_image("text", (_LARGE_SIDE, _LARGE_SIDE, 3))
    large[: _LARGE_SIDE // 6] = sample_image("noise", (_LARGE_SIDE // 6, _LARGE_SIDE, 3))
    return [*images, *_sparse_histograms(), *_wide_images(), large]


def _sparse_histograms() -> Iterator[NDArray[Any]]:
    """Two values, a few, and more than a byte can rank."""
    noise = sample_image("noise", (*_SIZE, 1))
    smooth = sample_image("photo", (96, 96, 1), np.uint16)
    for dtype in np.uint8, np.uint16:
        yield (noise > 99).astype(dtype)
        yield (smooth >> 11).astype(dtype) * 7
    yield (smooth >> 6) * 9


def _wide_images() -> Iterator[NDArray[Any]]:
    """Scaled integers, noisy floats with holes, and labels."""
    smooth, noise, blocks = (
        sample_image(kind, (*_SIZE, 1), np.uint16) for kind in ("photo", "noise", "blocks")
    )
    noisy = np.sqrt(smooth + noise / 999) - 99
    with_holes = np.where(blocks == blocks[0, 0], np.nan, noisy)
    yield noisy.astype("f2")
    yield (smooth >> 10).astype("f4") * np.float32(0.37) - 11
    for size in 4, 8:
        yield from (it.astype(f"f{size}") for it in (smooth / 7, noisy, with_holes))
        yield from (it.astype(f"u{size}") ** 2 for it in (smooth, blocks))


@functools.cache
def _stacks() -> list[NDArray[Any]]:
    kinds = itertools.product(("photo", "text"), (1, 3), (np.uint8, np.uint16))
    images = [sample_image(kind, (*_SIZE, channels), dtype) for kind, channels, dtype in kinds]
    moving = [np.stack([np.roll(it, step, axis=1) for step in range(_DEPTH)]) for it in images]
    brightening = [np.stack([it // 2 + step for step in range(_DEPTH)]) for it in images]
    return moving + brightening
