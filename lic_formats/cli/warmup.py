"""`lic warmup`: fills the compile cache, by coding small images of every kind."""

import time
from collections import Counter

import click

from lic_formats import registry
from lic_formats.cli import arguments
from lic_formats.cli.terminal import progress, say
from lic_formats.settings import thread_count


@click.command(short_help="Compile the formats ahead of their first use.")
@click.argument("names", metavar="[FORMAT]...", nargs=-1)
@arguments.threads_option
def warmup(names: tuple[str, ...], threads: int | None) -> None:
    """Compile each FORMAT, or all, into the cache on disk, as for a container image.

    Only what `lic formats` does not call precompiled needs it. The cache serves processors of the
    same kind as this one.
    """
    from lic_formats.precompiling import workload

    chosen = [registry.by_name(it).format.name for it in arguments.listed(names)]
    tasks = workload.tasks(list(dict.fromkeys(chosen) or registry.installed()))
    waiting, start = Counter(task.format for task in tasks), time.monotonic()
    with progress(len(tasks)) as show:
        show(0, "Compiling")
        finished = workload.in_processes(workload.exercise, tasks, thread_count(threads))
        for done, (name, _) in enumerate(finished, 1):
            waiting[name] -= 1
            if not waiting[name]:
                say(f"{name}: ready after {time.monotonic() - start:.0f} s")
            show(done, "Compiling")
