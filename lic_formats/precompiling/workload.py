"""Small images that, between them, reach every kernel of a format with every signature."""

import itertools
import multiprocessing
import signal
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from lic_formats import api, registry
from lic_formats.images.generated import KINDS, sample_image
from lic_formats.toolkit._kernels import supply

_Result = TypeVar("_Result")

_SIZE = (72, 80)
_THIN_SIZES = ((1, 1), (1, 300), (300, 1), (2, 2))
_DEPTH = 4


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
    supply.owes_notice = False
    for image in _images(registry.by_name(task.format).codec.deep):
        api.encode(image, task.format, threads=1, verify=True, multichannel=True, **task.options)
    return task


def in_processes(
    work: Callable[[Task], _Result], chosen: list[Task], processes: int
) -> Iterator[_Result]:
    """numba compiles one function at a time in a process."""
    context = multiprocessing.get_context("spawn")
    ignore_interrupts = signal.signal, (signal.SIGINT, signal.SIG_IGN)
    with context.Pool(min(processes, len(chosen)), *ignore_interrupts) as pool:
        yield from pool.imap_unordered(work, chosen)


def _images(deep: bool) -> Iterator[NDArray[Any]]:
    for channels, dtype in itertools.product((1, 2, 3, 4), (np.uint8, np.uint16)):
        for kind in KINDS:
            image = sample_image(kind, (*_SIZE, channels), dtype)
            yield image
            if deep:
                yield np.stack([np.roll(image, step, axis=1) for step in range(_DEPTH)])
        for size, kind in itertools.product(_THIN_SIZES, ("photo", "text")):
            yield sample_image(kind, (*size, channels), dtype)
    for kind, dtype_name in itertools.product(("photo", "blocks"), ("i4", "u8", "f2", "f4", "f8")):
        image = sample_image(kind, (*_SIZE, 1), np.uint16)
        yield np.stack([image // 3, image / 7 - 999 * (dtype_name[0] != "u")]).astype(dtype_name)
