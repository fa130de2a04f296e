"""The [tracker] table for `type = "plain"`."""

from dataclasses import dataclass

from handsar_devices.driver import require_loopback
from handsar_devices.trackers.base import TrackedStage, bodies_of, check_port
from handsar_devices.trackers.plain.driver import PlainTracker
from handsar_devices.trackers.plain.emulator import PlainEmulator
from handsar_devices.trackers.plain.message import DEFAULT_BODY


@dataclass(frozen=True)
class PlainSettings:
    host: str = "127.0.0.1"  # this computer's address, to listen on
    port: int = 5560
    body: str = DEFAULT_BODY
    reference: str | None = None

    def __post_init__(self) -> None:
        check_port("port", self.port)

    def driver(self) -> PlainTracker:
        return PlainTracker(self.host, self.port)

    def emulator(self, stage: TrackedStage, *, loss: float = 0.0, seed: int = 0) -> PlainEmulator:
        require_loopback("the tracker's host", self.host)
        return PlainEmulator((self.host, self.port), [str(body) for body in bodies_of(self)], stage, loss, seed)
