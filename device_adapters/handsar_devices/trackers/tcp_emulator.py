"""What the emulators share whose clients connect over TCP."""

import select
import socket

from handsar_devices.errors import DeviceError
from handsar_devices.trackers.base import TrackedStage, TrackerEmulator

_SEND_TIMEOUT_S = 2.0


class TcpEmulator(TrackerEmulator):
    """Greets each client, and then streams to them all. One that stops reading is dropped."""

    def __init__(self, kind: str, address: tuple[str, int], stage: TrackedStage, loss: float, seed: int) -> None:
        super().__init__(stage, loss, seed)
        self._kind, self._address = kind, address
        self._clients: list[socket.socket] = []

    def greeting(self) -> bytes:
        raise NotImplementedError

    def start(self) -> None:
        self._greeting = self.greeting()
        try:
            self._listener = self.resources.enter_context(socket.create_server(self._address))
        except OSError as error:
            raise DeviceError(f"the {self._kind} emulator cannot listen on port {self._address[1]}: {error}") from None
        self.spawn(self.stream)

    def attend(self) -> None:
        while select.select([self._listener], [], [], 0)[0]:
            client = self.resources.enter_context(self._listener.accept()[0])
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client.settimeout(_SEND_TIMEOUT_S)
            self._clients.append(client)
            self._send_to(client, self._greeting)

    def send_to_all(self, raw: bytes) -> None:
        for client in list(self._clients):
            self._send_to(client, raw)

    def _send_to(self, client: socket.socket, raw: bytes) -> None:
        try:
            client.sendall(raw)
        except OSError:
            self._clients.remove(client)
            client.close()
