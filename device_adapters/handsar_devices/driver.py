"""What the drivers and emulators of radars and trackers have in common."""

import ipaddress
import threading
from collections.abc import Callable
from contextlib import ExitStack
from typing import NamedTuple, Self

from handsar_devices.errors import InputError


class Step(NamedTuple):
    """One stage of a device's set-up. `run` says in a few words what it found, or raises DeviceError with the fix."""

    name: str
    run: Callable[[], str]


def require_loopback(setting: str, host: str) -> None:
    """Refuse to emulate a device at an address that a real one could have."""
    try:
        is_loopback = host == "localhost" or ipaddress.IPv4Address(host).is_loopback
    except ValueError:
        is_loopback = False
    if not is_loopback:
        raise InputError(f'emulators run on loopback only, but {setting} is {host!r}; set it to "127.0.0.1"')


class Emulator:
    """A stand-in for a device, which listens from the start of a `with` block to its end.

    A subclass opens its sockets in `start`, hands them to `resources`, and serves them with `spawn`.
    """

    def __init__(self) -> None:
        self.resources = ExitStack()
        self.stopping = threading.Event()
        self.failure: Exception | None = None
        self._threads: list[threading.Thread] = []

    def start(self) -> None:
        raise NotImplementedError

    def spawn(self, serve: Callable[[], None]) -> None:
        """Run `serve` on a thread. It must return soon after `stopping` is set; what it raises ends the emulator."""

        def guarded() -> None:
            try:
                serve()
            except Exception as error:
                self.failure = error
                self.stopping.set()

        thread = threading.Thread(target=guarded, name=type(self).__name__, daemon=True)
        thread.start()
        self._threads.append(thread)

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self.stopping.set()
        for thread in self._threads:
            thread.join()
        self.resources.close()
        if self.failure:
            raise self.failure
