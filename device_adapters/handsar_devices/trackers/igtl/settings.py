"""The [tracker] table for `type = "openigtlink"`."""

from dataclasses import dataclass

from handsar_devices.driver import require_loopback
from handsar_devices.errors import InputError
from handsar_devices.trackers.base import TrackedStage, bodies_of, check_port
from handsar_devices.trackers.igtl.driver import IgtlTracker
from handsar_devices.trackers.igtl.emulator import IgtlEmulator
from handsar_devices.trackers.igtl.messages import MAX_NAME_BYTES


@dataclass(frozen=True)
class IgtlSettings:
    host: str
    body: str  # a transform's name, such as "ProbeToTracker"
    reference: str | None = None
    port: int = 18944

    def __post_init__(self) -> None:
        check_port("port", self.port)
        for name in self._devices:
            if len(name.encode()) > MAX_NAME_BYTES:
                raise InputError(f"OpenIGTLink names hold {MAX_NAME_BYTES} bytes at most, so shorten {name!r}")

    @property
    def _devices(self) -> list[str]:
        return [str(body) for body in bodies_of(self)]

    def driver(self) -> IgtlTracker:
        return IgtlTracker(self.host, self.port, self._devices)

    def emulator(self, stage: TrackedStage, *, loss: float = 0.0, seed: int = 0) -> IgtlEmulator:
        require_loopback("the tracker's host", self.host)
        return IgtlEmulator((self.host, self.port), self._devices, stage, loss, seed)
