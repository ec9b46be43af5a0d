"""Reading through Pillow as programs do it: in a new process, and in a pool of workers."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

from lic_formats.bench.contenders import THREADS_VARIABLE
from lic_formats.bench.interface import Contender
from lic_formats.bench.measuring import fastest, timed
from lic_formats.bench.subjects import Array
from lic_formats.errors import PluginError

_READ = "import sys, numpy, PIL.Image; pixels = numpy.asarray(PIL.Image.open(sys.argv[1]))"
_CHECK = "; import zlib; print(zlib.crc32(pixels.tobytes()))"
#: A pass over a few images is repeated up to this, so that no worker idles for long at its end.
_LEAST_READS_PER_WORKER = 16


class _File(NamedTuple):
    path: str
    checksum: int


class Throughput(NamedTuple):
    images_per_second: float
    #: The size of all the files.
    bytes: int


def start_up_seconds(
    contenders: Sequence[tuple[str, Contender]], image: Array, threads: int, repeats: int
) -> list[float]:
    """For each extension and contender, the least time of a process that reads the image.

    The processes take turns, so that a busy moment hits all alike. The first of each checks the
    pixels, fills the caches and is not counted.
    """
    with tempfile.TemporaryDirectory() as folder:
        runs = []
        for number, (extension, contender) in enumerate(contenders):
            file = _written(contender, image, Path(folder, f"{number}.{extension}"))
            # A peer's process must not pay for our start-up hook.
            hook = {"LIC_FORMATS_AUTOLOAD": "0" if contender.is_peer else "1"}
            environment = os.environ | hook | {THREADS_VARIABLE: str(threads)}
            if _run(_READ + _CHECK, file.path, environment) != str(file.checksum):
                raise PluginError(f"{contender.label} gave other pixels in a new process")
            runs.append((file.path, environment))
        rounds = [[_seconds(*run) for run in runs] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


def throughput(
    extension: str,
    contender: Contender,
    images: Iterable[Array],
    *,
    workers: int,
    threads: int,
    repeats: int,
) -> Throughput:
    """How fast running workers read the images into arrays, from files in the system's cache."""
    with tempfile.TemporaryDirectory() as folder:
        files = [
            _written(contender, image, Path(folder, f"{number}.{extension}"))
            for number, image in enumerate(images)
        ]
        paths = [it.path for it in files]
        reads = paths * -(-_LEAST_READS_PER_WORKER * workers // len(paths))
        batch = len(reads) // (_LEAST_READS_PER_WORKER * workers)
        context = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(workers, context, _start_worker, (threads, paths[0])) as pool:
            checked = files * workers if len(files) < workers else files
            for file, found in zip(checked, pool.map(_checksum, checked), strict=True):
                if found != file.checksum:
                    raise PluginError(f"{contender.label} gave other pixels in a worker")
            _, seconds = fastest(lambda: list(pool.map(_read, reads, chunksize=batch)), repeats)
        return Throughput(len(reads) / seconds, sum(map(os.path.getsize, paths)))


def _written(contender: Contender, image: Array, path: Path) -> _File:
    given = contender.prepare(image)
    path.write_bytes(contender.encode(given, 1))
    return _File(str(path), zlib.crc32(given.tobytes()))


def _run(program: str, path: str, environment: dict[str, str]) -> str:
    command = [sys.executable, "-c", program, path]
    # In the file's own folder, where no module of the user's can stand in for a library.
    done = subprocess.run(
        command, cwd=os.path.dirname(path), env=environment, capture_output=True, text=True
    )
    if done.returncode:
        cause = done.stderr.strip().rpartition("\n")[2] or f"its status is {done.returncode}"
        raise PluginError(f"a new process could not read the image: {cause}")
    return done.stdout.strip()


def _seconds(path: str, environment: dict[str, str]) -> float:
    return timed(lambda: _run(_READ, path, environment))[1]


def _start_worker(threads: int, path: str) -> None:
    os.environ[THREADS_VARIABLE] = str(threads)
    Image.MAX_IMAGE_PIXELS = None
    _read(path)


def _pixels(path: str) -> Array:
    with Image.open(path) as image:
        return np.asarray(image)


def _read(path: str) -> None:
    _pixels(path)


def _checksum(file: _File) -> int:
    return zlib.crc32(_pixels(file.path).tobytes())
