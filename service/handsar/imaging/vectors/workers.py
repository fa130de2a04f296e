"""Fork and join over a fixed number of threads."""

import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import partial
from types import TracebackType
from typing import Any, TypeVar

from handsar.imaging.vectors.simd import padded
from handsar_devices.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")
Tasks = deque[tuple[Callable[[], Any], Future[Any]]]

MAX_THREADS = 256
_POINTS_AT_ONCE = 65_536


def thread_count(threads: int | None) -> int:
    """`threads`, checked; by default every processor that this process may use."""
    if threads is None:
        available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return min(available or 1, MAX_THREADS)
    if threads not in range(1, MAX_THREADS + 1):
        raise InputError(f"threads must be a whole number from 1 to {MAX_THREADS}, not {threads!r}")
    return int(threads)


class Workers:
    """A pool whose tasks may themselves call `map`.

    A thread that waits for results runs queued tasks meanwhile. With a ThreadPoolExecutor, a tree of waiting tasks
    would leave processors idle or deadlock.
    """

    def __init__(self, threads: int) -> None:
        self._queues: list[Tasks] = []  # one for each `map` under way, oldest first
        self._changed = threading.Condition()
        self._closed = False
        self._helpers = [
            threading.Thread(target=self._work_until, args=[lambda: False, deque()]) for _ in range(threads - 1)
        ]

    def __enter__(self) -> "Workers":
        for helper in self._helpers:
            helper.start()
        return self

    def __exit__(self, _kind: type | None, _error: BaseException | None, _trace: TracebackType | None) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        for helper in self._helpers:
            helper.join()

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        if not self._helpers or len(items) == 1:
            return [function(item) for item in items]
        futures: list[Future[Result]] = [Future() for _ in items]
        own: Tasks = deque(zip([partial(function, item) for item in items], futures, strict=True))
        with self._changed:
            self._queues = [*filter(None, self._queues), own]
            self._changed.notify_all()
        for future in futures:
            self._work_until(future.done, own)
        return [future.result(timeout=0) for future in futures]

    def over_points(self, function: Callable[[int, int], Result], count: int) -> list[Result]:
        """Call `function(start, stop)` on even runs of whole vectors, each small enough to stay in cache."""
        runs = -(-count // _POINTS_AT_ONCE)
        length = padded(-(-count // runs))
        return self.map(lambda start: function(start, min(start + length, count)), range(0, count, length))

    def _work_until(self, finished: Callable[[], bool], own: Tasks) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._closed or finished() or any(self._queues))
                if self._closed or finished():
                    return
                # A thread's own tasks have their data in its cache. Failing those, the oldest is the largest.
                task, future = own.popleft() if own else next(filter(None, self._queues)).pop()
            try:
                future.set_result(task())
            except Exception as error:
                future.set_exception(error)
            with self._changed:
                self._changed.notify_all()
