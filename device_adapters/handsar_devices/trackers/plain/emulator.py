"""Sends plain pose messages, as a phone or a gantry would."""

import socket

from handsar_devices.trackers.base import Pose, TrackedStage, TrackerEmulator
from handsar_devices.trackers.plain.message import pose_message


class PlainEmulator(TrackerEmulator):
    def __init__(
        self, address: tuple[str, int], bodies: list[str], stage: TrackedStage, loss: float, seed: int
    ) -> None:
        super().__init__(stage, loss, seed)
        self._address, self._bodies = address, bodies

    def start(self) -> None:
        self._socket = self.resources.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self.spawn(self.stream)

    def send(self, number: int, t_s: float, bodies: list[tuple[Pose, bool]]) -> None:
        for body, seen in zip(self._bodies, bodies, strict=True):
            self._socket.sendto(pose_message(body, t_s, *seen), self._address)
