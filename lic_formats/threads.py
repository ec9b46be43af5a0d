"""Runs a function over a stream of items on threads, in order and in bounded memory."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def ordered_map(
    function: Callable[[_Item], _Result], items: Iterable[_Item], threads: int
) -> Iterator[_Result]:
    """Like `map`. Only the calling thread takes items, and at most two per thread ahead."""
    items = iter(items)
    first = list(islice(items, 2 if threads > 1 else 0))
    items = chain(first, items)
    if len(first) == 2:
        yield from _on_pool(function, items, threads)
    yield from map(function, items)


def _on_pool(
    function: Callable[[_Item], _Result], items: Iterator[_Item], threads: int
) -> Iterator[_Result]:
    """Work through `items`, or as many as the system grants threads for."""
    try:
        from concurrent.futures import Future, ThreadPoolExecutor
    except RuntimeError:  # The interpreter is shutting down, as in an atexit handler.
        return
    # A pool for each call: a lasting one would hang in a forked child.
    pool = ThreadPoolExecutor(threads, "lic-formats")
    pending: deque[Future[_Result]] = deque()
    refused = []
    try:
        for item in items:
            try:
                pending.append(pool.submit(function, item))
            except RuntimeError:
                refused.append(item)
                break
            if len(pending) >= 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
    yield from map(function, refused)
