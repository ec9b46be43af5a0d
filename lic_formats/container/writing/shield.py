"""Keeps signals and the garbage collector out of a recording.

Python runs a signal's handler between any two steps of the main thread, and a finalizer on any
thread. Either may raise, or call the writer again. So a recording is changed only on a thread of
its own, by one whole call after the other. The caller waits, and only that wait can be interrupted.
"""

import atexit
import contextlib
import functools
import math
import os
import sys
import threading
import time
import warnings
import weakref
from _queue import SimpleQueue
from collections.abc import Callable
from typing import Any

from lic_formats.threads import Task, Workers, is_worker, started

#: After an interruption, tiles have so long to be coded. The others are stored raw.
_GRACE_SECONDS = 0.3
#: Further interruptions within so long do not end the wait for that.
_STUBBORN_SECONDS = 3
#: So many signals may be pending at once. Each handler raises as soon as the last one's is caught.
_MOST_SIGNALS_AT_ONCE = 4


class _Haste:
    #: The time after which an interrupted call is no longer waited for.
    until = math.inf


class Shield:
    """Makes calls in the order in which they come. After `end`, callers make their own."""

    def __init__(self, workers: Workers[Any]) -> None:
        self._workers = weakref.ref(workers)
        self._queue: SimpleQueue[Task[Any]] = SimpleQueue()
        self._serving, self._calling = threading.Lock(), threading.RLock()
        self._thread: threading.Thread | None = None
        self._is_ending = self._has_ended = False

    def call(self, function: Callable[[], object], patience: float = math.inf) -> None:
        """Make a call, which goes on to its end even if an exception is raised here.

        So it does after `patience` seconds, when this returns, and any error becomes a warning.
        """
        is_awaited = [patience > 0]
        task = Task(functools.partial(_reporting, function, is_awaited))
        try:
            self._see_through(task, patience, _Haste(), _MOST_SIGNALS_AT_ONCE)
        except BaseException as interruption:
            if task.error:
                interruption.add_note(f"meanwhile the recording failed: {task.error}")
            raise
        finally:
            is_awaited[0] = False
        if task.is_done:
            task.result()

    def call_to_end(self, function: Callable[[], object], patience: float = math.inf) -> None:
        """As `call`, for finalizers too: a thread of ours would wait for itself, so it does not."""
        self.call(function, 0 if is_worker() else patience)
        if self._is_ending and self._thread and not is_worker():
            self._thread.join(1)

    def hurry(self) -> None:
        """Let calls end soon, at a cost in size."""
        if workers := self._workers():
            workers.deadline = min(workers.deadline, time.monotonic() + _GRACE_SECONDS)

    def end(self) -> None:
        """Within a call: let it be the thread's last."""
        self._is_ending = True

    def _see_through(self, task: Task[Any], patience: float, haste: _Haste, guards: int) -> None:
        """Each level catches what is raised while the one within it begins to wait in haste."""
        try:
            if guards > 1:
                self._see_through(task, patience, haste, guards - 1)
            else:
                self._put_and_wait(task, patience)
        except BaseException:
            self._wait_in_haste(haste)
            raise

    def _put_and_wait(self, task: Task[Any], patience: float) -> None:
        if self._thread is None and not self._has_ended:
            self._thread = started(self._serve)
            self._has_ended |= self._thread is None
        if not self._has_ended:
            self._queue.put(task)
        give_up = time.monotonic() + patience
        while not task.is_done:
            if self._has_ended or sys.is_finalizing():
                with self._calling:
                    task.run()
            elif time.monotonic() >= give_up:
                return
            task.wait_briefly()

    def _wait_in_haste(self, haste: _Haste) -> None:
        """The caller may reuse its buffer once it has the exception, so the call must be over."""
        haste.until = min(haste.until, time.monotonic() + _STUBBORN_SECONDS)
        while time.monotonic() < haste.until:
            try:
                self.hurry()
                self._put_and_wait(Task(self._calm_down), math.inf)
                haste.until = -math.inf
            except BaseException:
                if time.monotonic() > haste.until:
                    raise

    def _calm_down(self) -> None:
        if workers := self._workers():
            workers.deadline = math.inf

    def _serve(self) -> None:
        if self._serving.acquire(blocking=False):  # An interrupted start may have been repeated.
            while not self._is_ending:
                self._queue.get().run()
            self._has_ended = True
            while not self._queue.empty():
                with self._calling:
                    self._queue.get().run()


def _reporting(function: Callable[[], object], is_awaited: list[bool]) -> None:
    try:
        function()
    except Exception as error:
        if not is_awaited[0]:
            notes = "".join(f"; {it}" for it in getattr(error, "__notes__", ()))
            warnings.warn(f"a recording failed: {error}{notes}", stacklevel=1)
        raise


def is_ending_by_ctrl_c() -> bool:
    is_exiting = not threading.main_thread().is_alive()
    return is_exiting and isinstance(getattr(sys, "last_value", None), KeyboardInterrupt)


#: For each open recording, what saves it if the program ends before anyone has closed it.
_at_exit: dict[Shield, Callable[[], object]] = {}
_multiprocessing_children: set[int] = set()


def save_at_exit(shield: Shield, save: Callable[[], object] | None) -> None:
    """None takes it back."""
    if save is None:
        _at_exit.pop(shield, None)
        return
    _at_exit[shield] = save
    util = sys.modules.get("multiprocessing.util")
    if util and os.getpid() not in _multiprocessing_children:
        # Its forked processes end without `atexit`.
        _multiprocessing_children.add(os.getpid())
        util.Finalize(None, _save_all, exitpriority=0)


@atexit.register
def _save_all() -> None:
    with contextlib.ExitStack() as all_of_them:
        for shield, save in list(_at_exit.items()):
            all_of_them.callback(shield.call, save)
            if is_ending_by_ctrl_c():
                shield.hurry()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_at_exit.clear)
