"""Runs the jobs, a bounded number at a time, on local threads or on a Dask cluster."""

import contextlib
import errno
import logging
import os
import queue
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

from lic_formats.conversion.context import JobContext, OnProgress
from lic_formats.conversion.outcome import Outcome
from lic_formats.conversion.walking import Pair
from lic_formats.errors import LicError
from lic_formats.extras import require
from lic_formats.failures import explain

_CONNECT_SECONDS = 5
_POLL_SECONDS = 0.5
_JOBS_PER_THREAD = 4

#: Takes a source and a destination, and may raise anything. For a cluster it must be picklable.
Job = Callable[[str, str, JobContext], Outcome]


class ClusterError(LicError):
    """The scheduler cannot be reached."""


class Pool(NamedTuple):
    """`submit` returns a future. `capacity` is how many may wait, and raises if none can end."""

    submit: Callable[[Job, Pair], Any]
    capacity: Callable[[], int]


def run_jobs(work: Iterable[Pair | Outcome], job: Job, pool: Pool) -> Iterator[Outcome]:
    """The outcomes as they come. No job is begun once the disk is full."""
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    pending: dict[Any, Pair] = {}

    def next_outcome() -> Outcome:
        while True:
            try:
                future = ended.get(timeout=_POLL_SECONDS)
                break
            except queue.Empty:
                pool.capacity()
        pair = pending.pop(future)
        try:
            outcome: Outcome = future.result()
        except Exception as error:  # The job killed each worker that tried it, or was cancelled.
            pool.capacity()
            return Outcome(*pair, "failed", explain(error))
        return replace(outcome, source=pair.source, destination=pair.destination)

    disk_full = False
    for item in work:
        if isinstance(item, Outcome):
            yield item
            continue
        future = pool.submit(job, item)
        pending[future] = item
        future.add_done_callback(ended.put)
        while len(pending) >= pool.capacity():
            yield (outcome := next_outcome())
            disk_full = disk_full or outcome.disk_full
        if disk_full:
            break
    while pending:
        yield next_outcome()


@contextlib.contextmanager
def local_pool(threads: int, on_progress: OnProgress = lambda *_: None) -> Iterator[Pool]:
    """Threads suffice, as the codecs release the GIL, and they share one start-up and compile."""
    executor, context = ThreadPoolExecutor(threads, "lic-convert"), JobContext(on_progress)
    try:
        yield Pool(
            lambda job, pair: executor.submit(_outcome, job, *pair, context),
            lambda: _JOBS_PER_THREAD * threads,
        )
    finally:
        context.cancel()
        executor.shutdown(wait=False, cancel_futures=True)


@contextlib.contextmanager
def cluster_pool(address: str, warn: Callable[[str], None]) -> Iterator[Pool]:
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
            warn(f"the scheduler at {address} has no workers yet; waiting for one")

        def capacity() -> int:
            if client.status != "running":
                raise ClusterError(
                    f"the scheduler at {address} is gone; run the command again to go on"
                )
            # An adaptive cluster grows only if it sees more work than it can do.
            return _JOBS_PER_THREAD * max(threads, 64)

        def submit(job: Job, pair: Pair) -> Any:
            capacity()
            # Dask sends text as UTF-8, which a file's name need not be.
            paths = [os.fsencode(os.path.abspath(path)) for path in pair]
            return client.submit(_on_worker, job, *paths, pure=False)

        yield Pool(submit, capacity)


def _on_worker(job: Job, source: bytes, destination: bytes) -> Outcome:
    return _outcome(job, os.fsdecode(source), os.fsdecode(destination), JobContext())


def _outcome(job: Job, source: str, destination: str, context: JobContext) -> Outcome:
    try:
        return job(source, destination, context)
    except Exception as error:
        disk_full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
        return Outcome(source, destination, "failed", explain(error, source), disk_full=disk_full)
