"""Runs the jobs, a bounded number at a time, on local threads or on a Dask cluster."""

import contextlib
import errno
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
from lic_formats.extras import MissingExtraError, require
from lic_formats.failures import explain

_CONNECT_SECONDS = 5
_POLL_SECONDS = 0.5
_JOBS_PER_THREAD = 4

#: Takes a source and a destination, and may raise anything. For a cluster it must be picklable.
Job = Callable[[str, str, JobContext], Outcome]


class ClusterError(LicError):
    """The scheduler cannot be reached."""


class Task(NamedTuple):
    """A pair with a job of its own."""

    pair: Pair
    job: Job


class Pool(NamedTuple):
    """`submit` returns a future. `capacity` is how many may wait, and raises if none can end."""

    submit: Callable[[Job, Pair], Any]
    capacity: Callable[[], int]


def run_jobs(work: Iterable[Pair | Outcome], job: Job, pool: Pool) -> Iterator[Outcome]:
    """Run one job for each pair."""
    return run_tasks((it if isinstance(it, Outcome) else Task(it, job) for it in work), pool)


def run_tasks(work: Iterable[Task | Outcome], pool: Pool) -> Iterator[Outcome]:
    """The outcomes as they come. No job is begun once the disk is full.

    Only the first outcome that lacks a package says how to install it.
    """
    missing: set[str] = set()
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
        if package := outcome.missing_package:
            if package in missing:
                outcome = replace(outcome, reason="its reader is not installed")
            missing.add(package)
        # A worker knows the paths as absolute ones, and a job may add a suffix.
        known, result = os.path.basename(pair.destination), outcome.destination
        suffix = os.path.basename(result or "").removeprefix(known)
        return replace(
            outcome, source=pair.source, destination=result and pair.destination + suffix
        )

    disk_full = False
    for item in work:
        if isinstance(item, Outcome):
            yield item
            continue
        future = pool.submit(item.job, item.pair)
        pending[future] = item.pair
        future.add_done_callback(ended.put)
        while len(pending) >= pool.capacity():
            yield (outcome := next_outcome())
            disk_full = disk_full or outcome.disk_full
        if disk_full:
            break
    while pending:
        yield next_outcome()


def pool_for(
    scheduler: str | None, threads: int, warn: Callable[[str], None], on_progress: OnProgress
) -> contextlib.AbstractContextManager[Pool]:
    return cluster_pool(scheduler, warn) if scheduler else local_pool(threads, on_progress)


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
    with contextlib.ExitStack() as stack:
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
        return failure(source, destination, error)


def failure(source: str, destination: str | None, error: Exception) -> Outcome:
    return Outcome(
        source,
        destination,
        "failed",
        explain(error, source),
        disk_full=isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT),
        missing_package=error.package if isinstance(error, MissingExtraError) else None,
    )
