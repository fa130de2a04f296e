"""What a rig needs of a tracker: settings, a driver and an emulator."""

import math
import socket
from collections.abc import Sequence
from typing import NamedTuple, NewType, Protocol

import numpy as np
from numpy.typing import NDArray

from handsar_devices import limits
from handsar_devices.driver import Emulator, Step
from handsar_devices.errors import InputError
from handsar_devices.host.clock import now_s
from handsar_devices.model.arrays import Floats

Body = str | int
Url = NewType("Url", str)  # in a rig file, text with "://" in it
Pose = tuple[float, ...]  # x, y, z in metres, then the quaternion's x, y, z, w

REPLY_TIMEOUT_S = 5.0
MAX_DATAGRAM_BYTES = 65_535


class Report(NamedTuple):
    """One message of a tracker. Its times are on the tracker's clock."""

    measured_s: float
    sent_s: float
    poses: dict[Body, Pose | None]  # None where a body is not tracked


def believable(pose: Pose) -> Pose | None:
    """The pose, or None if it cannot be one, whatever the tracker's flag says."""
    in_bounds = all(abs(coordinate_m) <= limits.MAX_COORDINATE_M for coordinate_m in pose[:3])
    return pose if in_bounds and abs(math.hypot(*pose[3:]) - 1) < 0.01 else None


def receiving_socket() -> socket.socket:
    """A UDP socket with room for a few seconds of poses, where the system allows it, should this process stall."""
    receiver = socket.socket(type=socket.SOCK_DGRAM)
    receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**21)
    return receiver


def check_port(name: str, port: int) -> None:
    if not 0 < port < 2**16:
        raise InputError(f"{name} must lie between 1 and 65535, not {port}")


class Tracker(Protocol):
    """A driver. One thread at a time calls it."""

    def steps(self) -> Sequence[Step]:
        """The set-up, in order. After the last step `read` may be called."""

    def read(self, timeout_s: float) -> Report | None:
        """The next report, if one comes in time.

        InputError means one unreadable message and DeviceError a broken link. After either, call again: the driver
        reconnects by itself.
        """

    def close(self) -> None:
        """Free everything, however far the set-up came."""


class View(NamedTuple):
    """What a tracker makes of one body at some instants."""

    poses: Floats  # (n, 7); the last good pose is repeated while the body is hidden
    tracked: NDArray[np.bool_]  # (n,)


class TrackedStage(Protocol):
    def views(self, t_s: Floats) -> list[View]:
        """The scanner's marker, then the reference body if there is one, at these instants of the host's clock."""


class TrackerEmulator(Emulator):
    """Reports a stage at a steady rate, stamped by a clock of its own, and loses the share `loss` of its messages."""

    RATE_HZ = 240.0

    def __init__(self, stage: TrackedStage, loss: float, seed: int) -> None:
        super().__init__()
        self._stage, self._loss = stage, loss
        self._random = np.random.default_rng(seed)

    def attend(self) -> None:
        """Answer whatever clients have asked, without waiting."""

    def send(self, number: int, t_s: float, bodies: list[tuple[Pose, bool]]) -> None:
        """Send one frame: each body's pose and whether it is tracked. `t_s` counts from the emulator's start."""
        raise NotImplementedError

    def stream(self) -> None:
        began_s, sent = now_s(), 0
        while not self.stopping.wait(max(began_s + sent / self.RATE_HZ - now_s(), 0)):
            self.attend()
            # Frames keep their ideal instants, so a busy host delays them but does not alter them.
            due = np.arange(sent, int((now_s() - began_s) * self.RATE_HZ) + 1)
            views = self._stage.views(began_s + due / self.RATE_HZ) if due.size else []
            for index in np.flatnonzero(self._random.random(len(due)) >= self._loss):
                bodies = [(tuple(view.poses[index].tolist()), bool(view.tracked[index])) for view in views]
                self.send(int(due[index]), float(due[index] / self.RATE_HZ), bodies)
            sent += len(due)


class TrackerSettings(Protocol):
    """A frozen dataclass whose fields are the keys of a rig's [tracker] table."""

    @property
    def body(self) -> Body:
        """The marker on the scanner."""

    @property
    def reference(self) -> Body | None:
        """A marker on the object. With one, the world is that marker's frame, so the object may move."""

    def driver(self) -> Tracker:
        """A driver that has touched nothing yet."""

    def emulator(self, stage: TrackedStage, *, loss: float = 0.0, seed: int = 0) -> TrackerEmulator:
        """An emulator at these settings' address, which must be on loopback."""


def bodies_of(settings: TrackerSettings) -> list[Body]:
    return [settings.body] if settings.reference is None else [settings.body, settings.reference]
