"""Runs tasks on threads, and hands on their results in order and in bounded memory."""

import functools
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, Generic, TypeVar

if TYPE_CHECKING:
    from concurrent.futures import Future, ThreadPoolExecutor

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# A short task is mostly Python, and threads would only queue for its lock. So a task on fewer bytes
# than this stays on the calling thread, unless the last of its kind proved slow.
_LARGE_BYTES = 1 << 17
_SLOW_SECONDS = 0.002
_NAME = "lic-formats"


def is_worker() -> bool:
    return threading.current_thread().name.startswith(_NAME)


class Workers(Generic[_Result]):
    """Gives each task's result to `deliver`, in order and one at a time.

    That happens on the calling thread, within `submit` and `wait`. If `eager`, it happens on any
    thread as soon as a result is due. After the first error nothing more is delivered.
    """

    def __init__(self, deliver: Callable[[_Result], object]) -> None:
        self.eager = False
        #: Bounds the bytes of the tasks under way, beside the bound of two tasks to a thread.
        self.most_bytes = float("inf")
        self._deliver = deliver
        self._lock = threading.RLock()
        self._pending: deque[tuple[Future[_Result], int]] = deque()
        self._error: BaseException | None = None
        self._small_is_slow = False
        self._is_refused = False
        # Each user has its own pool: a lasting one would hang in a forked child.
        self._pool: ThreadPoolExecutor | None = None
        self._pool_size = 0

    def submit(self, task: Callable[[], _Result], size: int, threads: int, last: bool) -> None:
        """Start a task on `size` bytes, once there is room. A `last` one needs no pool."""
        if self._pending or self._error:
            self._wait_for_room(2 * threads - 1, self.most_bytes - size)
        may_share = threads > 1 and not self._is_refused and (self._pending or not last)
        if may_share and 0 < size < _LARGE_BYTES:
            task = functools.partial(self._timed, task)
        is_worth_it = size >= _LARGE_BYTES or (size and self._small_is_slow)
        future = self._started(task, threads) if may_share and is_worth_it else None
        if future is None and not self._pending:
            result = task()
            with self._lock:
                self._hand_over(lambda: result)
            if self._error:
                raise self._error
            return
        if future is None:
            future = _finished(task())
        with self._lock:
            self._pending.append((future, size))
        if self.eager:
            future.add_done_callback(self._deliver_finished)

    def wait(self) -> None:
        """Return once every result is delivered."""
        if self._pending or self._error or self._pool:
            self._wait_for_room(0, 0)

    def stop(self) -> None:
        """Drop the tasks that have not begun, and end the threads."""
        if self._pool:
            self._pool.shutdown(cancel_futures=True)
            self._pool = None
        self._pending.clear()

    def _started(self, task: Callable[[], _Result], threads: int) -> "Future[_Result] | None":
        try:
            if self._pool and self._pool_size != threads:
                self.wait()
                self.stop()
            if self._pool is None:
                from concurrent.futures import ThreadPoolExecutor

                self._pool, self._pool_size = ThreadPoolExecutor(threads, _NAME), threads
            return self._pool.submit(task)
        except RuntimeError:  # The system grants no thread, or the interpreter is shutting down.
            self._is_refused = True
            return None

    def _timed(self, task: Callable[[], _Result]) -> _Result:
        start = time.thread_time()
        result = task()
        self._small_is_slow = time.thread_time() - start > _SLOW_SECONDS
        return result

    def _wait_for_room(self, most_tasks: int, most_bytes: float) -> None:
        while True:
            with self._lock:
                self._deliver_finished()
                if self._error:
                    raise self._error
                held = sum(size for _, size in self._pending)
                if not self._pending or (len(self._pending) <= most_tasks and held <= most_bytes):
                    return
                oldest, _ = self._pending[0]
            oldest.exception()  # This waits.

    def _deliver_finished(self, _: Any = None) -> None:
        with self._lock:
            while self._pending and self._pending[0][0].done() and not self._error:
                self._hand_over(self._pending.popleft()[0].result)

    def _hand_over(self, result: Callable[[], _Result]) -> None:
        try:
            if not self._error:
                self._deliver(result())
        except BaseException as error:
            self._error = error


def _finished(result: _Result) -> "Future[_Result]":
    from concurrent.futures import Future

    future: Future[_Result] = Future()
    future.set_result(result)
    return future


def ordered_map(
    function: Callable[[_Item], _Result],
    items: Iterable[_Item],
    threads: int,
    size: Callable[[_Item], int] = lambda _: _LARGE_BYTES,
) -> Iterator[_Result]:
    """Like `map`. Only the calling thread takes items, and at most two per thread ahead.

    `size` says how many bytes an item's work is about.
    """
    if threads == 1:
        yield from map(function, items)
        return
    results: deque[_Result] = deque()
    workers: Workers[_Result] = Workers(results.append)
    held: list[_Item] = []
    try:
        for item in items:
            for it in held:
                workers.submit(functools.partial(function, it), size(it), threads, last=False)
            held = [item]
            while results:
                yield results.popleft()
        for it in held:
            workers.submit(functools.partial(function, it), size(it), threads, last=True)
        workers.wait()
    finally:
        workers.stop()
    while results:
        yield results.popleft()
