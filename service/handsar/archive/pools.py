"""Where a batch runs: any `concurrent.futures` executor, by default this computer's processes."""

import math
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any


@dataclass(frozen=True)
class Pool:
    """An executor, how many jobs it takes at once just now, and the threads of each when so many run together.

    `deaths` are what its futures raise when their worker has died.
    """

    executor: Executor
    slots: Callable[[], int]
    threads: Callable[[int], int]
    deaths: tuple[type[Exception], ...]


@contextmanager
def local_pool(threads: int, jobs: int | None = None) -> Iterator[Pool]:
    """Share `threads` among `jobs` processes.

    By default there are about as many processes as threads in each: more threads gain less and less on one scan, and
    each process holds a scan in memory.
    """
    slots = jobs or threads // math.isqrt(threads)
    with _SeparateProcesses() as executor:
        yield Pool(executor, lambda: slots, lambda together: max(1, threads // together), (BrokenExecutor,))


class _SeparateProcesses(Executor):
    """Runs each call at once, in an idle process or a new one.

    Each process is a pool of its own, because one death breaks a whole ProcessPoolExecutor and every call in it.
    """

    def __init__(self) -> None:
        self._context = multiprocessing.get_context("spawn")  # a fork would copy locks that other threads hold
        self._lifeline, self._our_end = self._context.Pipe(duplex=False)
        self._latest: dict[ProcessPoolExecutor, Future[Any]] = {}

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        idle = next((process for process, latest in self._latest.items() if latest.done()), None)
        process = idle or ProcessPoolExecutor(1, self._context, _follow_parent, (self._lifeline,))
        try:
            with _interrupts_held():
                self._latest[process] = process.submit(function, *args, **kwargs)
        except BrokenExecutor:
            if idle is None:
                raise
            del self._latest[idle]
            idle.shutdown()
            return self.submit(function, *args, **kwargs)
        return self._latest[process]

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Calls that still run are ended, since an image can take minutes."""
        self._our_end.close()
        for process in self._latest:
            process.shutdown(wait)
        self._lifeline.close()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A process that starts meanwhile inherits this, so Ctrl-C gets no traceback from it even while it loads."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _follow_parent(lifeline: Connection) -> None:
    """In a worker: end when the parent closes its end of the pipe, as it does however it dies."""

    def wait_and_exit() -> None:
        try:
            lifeline.poll(None)
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait_and_exit, daemon=True).start()
