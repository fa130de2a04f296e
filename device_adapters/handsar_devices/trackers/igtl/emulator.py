"""An OpenIGTLink server that behaves like PlusServer."""

import select
import socket
import time

from handsar_devices.errors import DeviceError
from handsar_devices.trackers.base import Pose, TrackedStage, TrackerEmulator
from handsar_devices.trackers.igtl import messages


class IgtlEmulator(TrackerEmulator):
    def __init__(
        self, address: tuple[str, int], devices: list[str], stage: TrackedStage, loss: float, seed: int
    ) -> None:
        super().__init__(stage, loss, seed)
        self._address, self._devices = address, devices
        self._clients: list[socket.socket] = []

    def start(self) -> None:
        self._greeting = messages.pyigtl_messages().StringMessage("handsar emulator", device_name="Server").pack()
        self._began_unix_s = time.time()
        try:
            self._listener = self.resources.enter_context(socket.create_server(self._address))
        except OSError as error:
            raise DeviceError(f"the OpenIGTLink emulator cannot listen on port {self._address[1]}: {error}") from None
        self.spawn(self.stream)

    def attend(self) -> None:
        while select.select([self._listener], [], [], 0)[0]:
            client = self.resources.enter_context(self._listener.accept()[0])
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client.settimeout(1.0)
            self._clients.append(client)
            self._send_to(client, self._greeting)

    def send(self, number: int, t_s: float, bodies: list[tuple[Pose, bool]]) -> None:
        stamp_s = self._began_unix_s + t_s
        named = zip(self._devices, bodies, strict=True)
        transforms = b"".join(messages.transform_message(device, stamp_s, *seen) for device, seen in named)
        for client in list(self._clients):
            self._send_to(client, transforms)

    def _send_to(self, client: socket.socket, raw: bytes) -> None:
        try:
            client.sendall(raw)
        except OSError:
            self._clients.remove(client)
            client.close()
