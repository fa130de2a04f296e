"""An OpenIGTLink server that behaves like PlusServer."""

import time

from handsar_devices.trackers.base import Pose, TrackedStage
from handsar_devices.trackers.igtl import messages
from handsar_devices.trackers.tcp_emulator import TcpEmulator


class IgtlEmulator(TcpEmulator):
    def __init__(
        self, address: tuple[str, int], devices: list[str], stage: TrackedStage, loss: float, seed: int
    ) -> None:
        super().__init__("OpenIGTLink", address, stage, loss, seed)
        self._devices = devices

    def greeting(self) -> bytes:
        return messages.pyigtl_messages().StringMessage("handsar emulator", device_name="Server").pack()

    def stream(self) -> None:
        self._began_unix_s = time.time()
        super().stream()

    def send(self, number: int, t_s: float, bodies: list[tuple[Pose, bool]]) -> None:
        stamp_s = self._began_unix_s + t_s
        named = zip(self._devices, bodies, strict=True)
        self.send_to_all(b"".join(messages.transform_message(device, stamp_s, *seen) for device, seen in named))
