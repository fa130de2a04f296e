"""The [tracker] table for `type = "natnet"`."""

from dataclasses import dataclass
from typing import Literal

from handsar_devices.driver import require_loopback
from handsar_devices.trackers.base import TrackedStage, bodies_of, check_port
from handsar_devices.trackers.natnet.driver import NatNetTracker
from handsar_devices.trackers.natnet.emulator import NatNetEmulator


@dataclass(frozen=True)
class NatNetSettings:
    host: str
    body: str | int  # a rigid body's name or streaming id
    reference: str | int | None = None
    port: int = 1510
    emulated_version: Literal["3.0", "3.1", "4.0", "4.1", "4.2"] = "4.1"  # a real server is asked for its own

    def __post_init__(self) -> None:
        check_port("port", self.port)

    def driver(self) -> NatNetTracker:
        return NatNetTracker(self.host, self.port, bodies_of(self))

    def emulator(self, stage: TrackedStage, *, loss: float = 0.0, seed: int = 0) -> NatNetEmulator:
        require_loopback("the tracker's host", self.host)
        major, minor = map(int, self.emulated_version.split("."))
        return NatNetEmulator((self.host, self.port), bodies_of(self), (major, minor), stage, loss, seed)
