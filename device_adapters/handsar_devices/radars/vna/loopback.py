"""What the emulators of all VNAs share: a loopback socket, and a sweep during which the scanner moves."""

import math
import select
import socket
from contextlib import suppress

import numpy as np

from handsar_devices.driver import require_loopback
from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Floats, Samples
from handsar_devices.radars.base import RadarEmulator, Stage

POLL_S = 0.02
_INSTANT_S = 0.002  # points this close in time share a pose
_MOST_INSTANTS = 128


class LoopbackVna(RadarEmulator):
    """Serves one client at a time."""

    def __init__(self, host: str, port: int, stage: Stage) -> None:
        super().__init__()
        require_loopback("the host in resource", host)
        self._address, self._stage = (host, port), stage

    def converse(self, client: socket.socket) -> None:
        """Until the client leaves, or `stopping` is set."""
        raise NotImplementedError

    def start(self) -> None:
        try:
            listener = self.resources.enter_context(socket.create_server(self._address))
        except OSError as error:
            raise InputError(f"cannot emulate a VNA at {self._address[0]}:{self._address[1]}: {error}") from None
        self.spawn(lambda: self._serve(listener))

    def measure(self, frequencies_hz: Floats, t_s: Floats) -> Samples:
        """Each frequency at its own instant."""
        count = min(math.floor(np.ptp(t_s) / _INSTANT_S) + 1, len(t_s), _MOST_INSTANTS)
        points = np.arange(len(t_s))
        instant, antenna = points * count // len(t_s), np.zeros(count, np.int64)
        instants_s = np.bincount(instant, t_s) / np.bincount(instant)
        return self._stage.echoes(frequencies_hz, instants_s, antenna, antenna)[instant, points]

    def _serve(self, listener: socket.socket) -> None:
        while not self.stopping.is_set():
            if select.select([listener], [], [], POLL_S)[0]:
                with listener.accept()[0] as client, suppress(OSError):
                    client.settimeout(5)
                    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self.converse(client)
