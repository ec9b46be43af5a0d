"""Runs tasks on threads, and hands on their results in order and in bounded memory.

A kernel cannot be interrupted, so Ctrl-C ends a call by abandoning its threads: they finish the
task at hand, whose result nobody takes, and do not hold up the program's exit. A signal's handler
may raise between any two steps of the main thread, so only atomic primitives are used.
"""

import functools
import math
import threading
import time
from _queue import SimpleQueue  # The module `queue` would import more, and adds nothing.
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Generic, NamedTuple, TypeVar

from lic_formats.thread_state import in_default_state

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# A short task is mostly Python, and threads would only queue for its lock. So a task on fewer bytes
# than this stays on the calling thread, unless the last of its kind proved slow.
_LARGE_BYTES = 1 << 17
_SLOW_SECONDS = 0.002
#: No signal ends a wait on Windows, nor anywhere if it was sent to another thread.
_POLL_SECONDS = 0.1
_NAME = "lic-formats"


def is_worker() -> bool:
    return threading.current_thread().name.startswith(_NAME)


def gets_signals() -> bool:
    return threading.get_ident() == threading.main_thread().ident


def started(work: Callable[[], object]) -> threading.Thread | None:
    """A new thread. None if the system grants none, or the interpreter is shutting down."""
    thread = threading.Thread(target=in_default_state(work), name=_NAME, daemon=True)
    try:
        thread.start()
    except RuntimeError:
        return None
    return thread


class Task(Generic[_Result]):
    """A call that is made once at most, by whichever thread runs it first."""

    value: _Result

    def __init__(self, function: Callable[[], _Result]) -> None:
        self.is_done = False
        self.error: BaseException | None = None
        self._unclaimed = [function]
        self._running = threading.Lock()
        self._running.acquire()

    @classmethod
    def finished(cls, value: _Result) -> "Task[_Result]":
        task = cls(lambda: value)
        task.run()
        return task

    def run(self) -> None:
        try:
            function = self._unclaimed.pop()
        except IndexError:
            return
        try:
            self.value = function()
        except BaseException as error:
            self.error = error
        del function
        self.is_done = True
        self._running.release()

    def cancel(self) -> None:
        """Unless it has begun, it will never be done."""
        self._unclaimed.clear()

    def wait_briefly(self) -> bool:
        """Returns whether it is done."""
        if not self.is_done:
            self._running.acquire(timeout=_POLL_SECONDS)
        return self.is_done

    def result(self) -> _Result:
        """Of a task that is done. An error is raised once."""
        if self.error is None:
            return self.value
        try:
            raise self.error
        finally:
            self.error = None  # Its traceback refers to this task.


def interruptibly(function: Callable[[], _Result]) -> _Result:
    """Make a long call so that a signal's exception need not wait for it."""
    task = Task(function)
    if not gets_signals() or (thread := started(task.run)) is None:
        return function()
    while not task.wait_briefly():
        pass
    thread.join()
    return task.result()


class _Pending(NamedTuple, Generic[_Result]):
    task: Task[_Result]
    size: int
    substitute: Callable[[], _Result] | None


class Workers(Generic[_Result]):
    """Gives each task's result to `deliver`, in order and one at a time.

    That happens on the calling thread, within `submit` and `wait`. If `eager`, it happens on any
    thread as soon as a result is due. After the first error nothing more is delivered.

    If it `substitutes`, no task's failure ends the work. A task that raises, or is not done by the
    `deadline`, gives way to its substitute, and `check` raises its error.
    """

    def __init__(self, deliver: Callable[[_Result], object]) -> None:
        self.eager = self.substitutes = False
        #: As `time.monotonic`. Any thread may set it.
        self.deadline = math.inf
        #: Bounds the bytes of the tasks under way, beside the bound of two tasks to a thread.
        self.most_bytes = math.inf
        self._deliver = deliver
        self._lock = threading.RLock()
        self._pending: deque[_Pending[_Result]] = deque()
        self._error: BaseException | None = None
        self._passed_over: BaseException | None = None
        self._small_is_slow = self._is_refused = self._has_abandoned = False
        # Each user has its own threads: lasting ones would be missing in a forked child.
        self._threads: list[threading.Thread] = []
        self._queue: SimpleQueue[Task[_Result] | None] = SimpleQueue()

    def submit(
        self,
        function: Callable[[], _Result],
        size: int,
        threads: int,
        last: bool,
        is_long: bool = False,
        substitute: Callable[[], _Result] | None = None,
    ) -> None:
        """Start a task on `size` bytes, once there is room.

        A `last` one needs no thread, unless it `is_long`. On one thread it is done on return.
        """
        if self._pending or self._error:
            self._wait_for_room(2 * threads - 1, self.most_bytes - size)
        may_share = threads > 1 and (self._pending or not last)
        if may_share and 0 < size < _LARGE_BYTES:
            function = functools.partial(self._timed, function)
        is_shared = may_share and (size >= _LARGE_BYTES or (size and self._small_is_slow))
        is_apart = is_shared or (is_long and (self.substitutes or gets_signals()))
        if substitute and self._is_late():
            task = Task.finished(substitute())
        elif is_apart and self._has_thread(threads):
            self._queue.put(task := Task(function))
        elif self.substitutes:
            (task := Task(function)).run()
        else:
            task = Task.finished(function())
        with self._lock:
            self._pending.append(_Pending(task, size, substitute))
            if self.eager or len(self._pending) == 1:
                self._deliver_finished()
        if self._error or (is_apart and not is_shared):
            self.wait()

    def wait(self) -> None:
        """Return once every result is delivered."""
        self._wait_for_room(0, 0)

    def check(self) -> None:
        """Raise the error that ended the work, or once the first that a substitute made up for."""
        error, self._passed_over = self._error or self._passed_over, None
        if error:
            raise error

    def stop(self) -> None:
        """Deliver no more, and end the threads. One that is at work is not waited for."""
        self._queue.put(None)
        with self._lock:
            while self._pending:
                self._abandon(self._pending.pop().task)
        for thread in self._threads:
            if not self._has_abandoned and thread is not threading.current_thread():
                thread.join()

    def _has_thread(self, most: int) -> bool:
        wanted = min(len(self._pending) + 1, most)
        if len(self._threads) < wanted and not self._is_refused:
            if thread := started(self._work):
                self._threads.append(thread)
            self._is_refused = thread is None
        return bool(self._threads)

    def _work(self) -> None:
        while task := self._queue.get():
            task.run()
            del task
            if self.eager:
                with self._lock:
                    self._deliver_finished()
        self._queue.put(None)

    def _timed(self, function: Callable[[], _Result]) -> _Result:
        start = time.thread_time()
        result = function()
        self._small_is_slow = time.thread_time() - start > _SLOW_SECONDS
        return result

    def _is_late(self) -> bool:
        return self.deadline < math.inf and self.deadline < time.monotonic()

    def _abandon(self, task: Task[_Result]) -> None:
        task.cancel()
        self._has_abandoned |= not task.is_done

    def _wait_for_room(self, most_tasks: int, most_bytes: float) -> None:
        while True:
            with self._lock:
                self._deliver_finished()
                if self._error:
                    raise self._error
                held = sum(it.size for it in self._pending)
                if not self._pending or (len(self._pending) <= most_tasks and held <= most_bytes):
                    return
                oldest = self._pending[0].task
            oldest.wait_briefly()

    def _deliver_finished(self) -> None:
        """The caller holds the lock."""
        try:
            while self._pending and not self._error:
                task, _, substitute = self._pending[0]
                is_done = task.is_done
                if substitute and self.substitutes and (task.error if is_done else self._is_late()):
                    self._passed_over = self._passed_over or task.error
                    self._abandon(task)
                    result = substitute()
                elif is_done:
                    result = task.result()
                else:
                    return
                self._pending.popleft()
                self._deliver(result)
        except BaseException as error:
            self._error = error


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
