"""Runs the jobs, a bounded number at a time, on local threads or on a Dask cluster."""

import contextlib
import logging
import os
import queue
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

from lic_formats.conversion.drafts import Desk, Show
from lic_formats.conversion.job import Outcome, Settings, convert_file
from lic_formats.conversion.plan import Pair
from lic_formats.errors import LicError
from lic_formats.extras import require
from lic_formats.failures import explain

_CONNECT_SECONDS = 5
_POLL_SECONDS = 0.5
_JOBS_PER_THREAD = 4


class ClusterError(LicError):
    """The scheduler cannot be reached."""


class Pool(NamedTuple):
    """`submit` returns a future. `room` tells how many may wait, or raises if none can end."""

    submit: Callable[[Pair, Settings], Any]
    room: Callable[[], int]


def run(work: Iterable[Pair | Outcome], settings: Settings, pool: Pool) -> Iterator[Outcome]:
    """The outcomes as they come. No job is begun once the disk is full."""
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    pending: dict[Any, Pair] = {}

    def next_outcome() -> Outcome:
        while True:
            try:
                future = ended.get(timeout=_POLL_SECONDS)
                break
            except queue.Empty:
                pool.room()
        pair = pending.pop(future)
        try:
            outcome: Outcome = future.result()
        except Exception as error:  # The job killed each worker that tried it, or was cancelled.
            pool.room()
            return Outcome(*pair, "failed", explain(error))
        return replace(outcome, source=pair.source, destination=pair.destination)

    disk_full = False
    for item in work:
        if isinstance(item, Outcome):
            yield item
            continue
        future = pool.submit(item, settings)
        pending[future] = item
        future.add_done_callback(ended.put)
        while len(pending) >= pool.room():
            yield (outcome := next_outcome())
            disk_full = disk_full or outcome.disk_full
        if disk_full:
            break
    while pending:
        yield next_outcome()


@contextlib.contextmanager
def local_pool(threads: int, show: Show = lambda *_: None) -> Iterator[Pool]:
    """Threads suffice, as the codecs release the GIL, and they share one start-up and compile."""
    executor, desk = ThreadPoolExecutor(threads, "lic-convert"), Desk(show)
    try:
        yield Pool(
            lambda pair, settings: executor.submit(convert_file, *pair, settings, desk),
            lambda: _JOBS_PER_THREAD * threads,
        )
    finally:
        desk.stop()
        executor.shutdown(wait=False, cancel_futures=True)


@contextlib.contextmanager
def cluster_pool(address: str, say: Callable[[str], None]) -> Iterator[Pool]:
    """The workers must see the files under the same absolute paths, and have this package."""
    distributed = require("distributed", "dask", "--scheduler")
    log = logging.getLogger("distributed.client")
    with contextlib.ExitStack() as stack:
        stack.callback(log.setLevel, log.level)
        log.setLevel(logging.CRITICAL)  # It would add a traceback to each of our own errors.
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except Exception as error:
            reason = str(error).partition("\n")[0]
            raise ClusterError(f"no Dask scheduler answers at {address}: {reason}") from error
        stack.callback(client.close, timeout=_CONNECT_SECONDS)
        threads = sum(client.nthreads().values())
        if not threads:
            say(f"the scheduler at {address} has no workers yet; waiting for one")

        def room() -> int:
            if client.status != "running":
                raise ClusterError(
                    f"the scheduler at {address} is gone; run the command again to go on"
                )
            # An adaptive cluster grows only if it sees more work than it can do.
            return _JOBS_PER_THREAD * max(threads, 64)

        def submit(pair: Pair, settings: Settings) -> Any:
            room()
            # Dask sends text as UTF-8, which a file's name need not be.
            paths = [os.fsencode(os.path.abspath(path)) for path in pair]
            return client.submit(_convert_on_worker, *paths, settings, pure=False)

        yield Pool(submit, room)


def _convert_on_worker(source: bytes, destination: bytes, settings: Settings) -> Outcome:
    return convert_file(os.fsdecode(source), os.fsdecode(destination), settings)
