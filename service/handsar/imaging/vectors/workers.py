"""Fork and join over a fixed number of threads."""

import contextlib
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache, partial
from types import TracebackType
from typing import TypeVar

from handsar.imaging.vectors.simd import padded
from handsar_devices.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

MAX_THREADS = 256
_MOST_HELPERS = 4096  # in all the pools of a process
_POINTS_AT_ONCE = 65_536


def thread_count(threads: int | None) -> int:
    """`threads`, checked; by default every processor that this process may use."""
    if threads is None:
        available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return min(available or 1, MAX_THREADS)
    if threads not in range(1, MAX_THREADS + 1):
        raise InputError(f"threads must be a whole number from 1 to {MAX_THREADS}, not {threads!r}")
    return int(threads)


@cache
def _idle_threads(_process: int) -> ThreadPoolExecutor:
    """On a busy computer, starting and joining threads would take a fifth of a preview's time. A fork inherits none."""
    return ThreadPoolExecutor(_MOST_HELPERS, "helper")


class _Tasks:
    """Those of one `map`. `unfinished` counts the waiting and the running."""

    def __init__(self, tasks: Sequence[Callable[[], None]] = ()) -> None:
        self.waiting, self.unfinished = deque(tasks), len(tasks)


def _settle(future: Future[Result], function: Callable[[Item], Result], item: Item) -> None:
    try:
        future.set_result(function(item))
    except Exception as error:
        future.set_exception(error)


class Workers:
    """A pool whose tasks may themselves call `map`.

    A thread that waits for results runs queued tasks meanwhile. With a ThreadPoolExecutor, a tree of waiting tasks
    would leave processors idle or deadlock.
    """

    def __init__(self, threads: int) -> None:
        self._queues: list[_Tasks] = []  # one for each `map` under way, oldest first
        self._changed = threading.Condition()
        self._closed = False
        self._threads, self._helpers = threads, list[Future[None]]()

    def __enter__(self) -> "Workers":
        # None is to be had once the main thread has ended, or without memory. The caller then does the work.
        with contextlib.suppress(RuntimeError):
            while len(self._helpers) < self._threads - 1:
                self._helpers.append(_idle_threads(os.getpid()).submit(self._work_until, lambda: False, _Tasks()))
        return self

    def __exit__(self, _kind: type | None, error: BaseException | None, _trace: TracebackType | None) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        if error:  # only then may a task still be running
            wait(self._helpers)

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        if not self._helpers or len(items) == 1:
            return [function(item) for item in items]
        futures: list[Future[Result]] = [Future() for _ in items]
        own = _Tasks([partial(_settle, future, function, item) for future, item in zip(futures, items, strict=True)])
        with self._changed:
            self._queues = [*self._with_waiting(), own]
            self._changed.notify_all()
        self._work_until(lambda: not own.unfinished, own)
        return [future.result(timeout=0) for future in futures]

    def over_points(
        self, function: Callable[[int, int], Result], count: int, most: int = _POINTS_AT_ONCE
    ) -> list[Result]:
        """Call `function(start, stop)` on even runs of whole vectors, by default small enough to stay in cache."""
        runs = -(-count // most)
        length = padded(-(-count // runs))
        return self.map(lambda start: function(start, min(start + length, count)), range(0, count, length))

    def _work_until(self, finished: Callable[[], bool], own: _Tasks) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._closed or finished() or any(self._with_waiting()))
                if self._closed or finished():
                    return
                # A thread's own tasks have their data in its cache. Failing those, the oldest is the largest.
                tasks = own if own.waiting else next(self._with_waiting())
                task = tasks.waiting.popleft() if tasks is own else tasks.waiting.pop()
            task()
            del task  # before it counts as finished, or its arrays would outlive the `map`
            with self._changed:
                tasks.unfinished -= 1
                self._changed.notify_all()

    def _with_waiting(self) -> Iterator[_Tasks]:
        return (tasks for tasks in self._queues if tasks.waiting)
