"""`lic warmup`: fills the compile cache, by coding small images of every kind."""

import itertools
import multiprocessing
import signal
import time

import click

from lic_formats import api, registry
from lic_formats.cli import arguments
from lic_formats.cli.terminal import progress, say
from lic_formats.images.generated import KINDS, sample_image
from lic_formats.settings import thread_count

_SIZE = (72, 80)


@click.command(short_help="Compile the formats ahead of their first use.")
@click.argument("names", metavar="[FORMAT]...", nargs=-1)
@arguments.threads_option
def warmup(names: tuple[str, ...], threads: int | None) -> None:
    """Compile each FORMAT, or all, into the cache on disk, as for a container image.

    The cache serves processors of the same kind as this one.
    """
    chosen = [registry.by_name(it).format.name for it in arguments.listed(names)]
    chosen = chosen or list(registry.installed())
    # numba compiles one function at a time in a process.
    processes = min(thread_count(threads), len(chosen))
    context = multiprocessing.get_context("spawn")
    ignore_interrupts = signal.signal, (signal.SIGINT, signal.SIG_IGN)
    with context.Pool(processes, *ignore_interrupts) as pool, progress(len(chosen)) as show:
        show(0, "Compiling")
        for done, (name, seconds) in enumerate(pool.imap_unordered(_exercise, chosen), 1):
            say(f"{name}: ready after {seconds:.0f} s")
            show(done, "Compiling")


def _exercise(name: str) -> tuple[str, float]:
    """Code each kind of image, in each layout of the codec, with each value of each option."""
    installed, start = registry.by_name(name), time.monotonic()
    changes = [
        {option.name: value}
        for option in installed.format.options
        for value in arguments.every_value(option)
        if value != option.default
    ]
    for options, channels, bits, kind in itertools.product(
        [{}, *changes], (1, 2, 3, 4), (8, 16), KINDS
    ):
        image = sample_image(kind, (*_SIZE, channels), f"uint{bits}")
        api.encode(image, name, threads=1, verify=True, **options)
    return name, time.monotonic() - start
