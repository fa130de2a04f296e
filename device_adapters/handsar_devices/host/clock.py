"""The host's clock, and how a device's own clock is mapped to it."""

import math
import time
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Instants = TypeVar("Instants", float, NDArray[np.float64])

# Two ordinary crystals differ by less than this.
MAX_DRIFT = 100e-6


def now_s() -> float:
    """The clock that radars and trackers share. Unlike `time.monotonic`, it is fine-grained on Windows too."""
    return time.perf_counter()


class DeviceClock:
    """Maps a device's time to the host's, from the messages that arrived soonest.

    A message can be late but never early, so the least `arrived - sent` is the best estimate of the offset. The
    estimate may creep up as fast as crystals drift, so that it follows a slow device clock as well as a fast one.
    The least delay of the link stays in the result; a rig's clock offset takes it out.
    """

    def __init__(self) -> None:
        self._offset_s = math.inf
        self._latest_s = -math.inf

    def observe(self, device_s: float, arrived_s: float) -> None:
        """Note that a message sent at `device_s` on the device's clock was here at `arrived_s` on the host's."""
        creep_s = MAX_DRIFT * max(device_s - self._latest_s, 0.0)
        self._offset_s = min(self._offset_s + creep_s, arrived_s - device_s)
        self._latest_s = max(self._latest_s, device_s)

    def to_host_s(self, device_s: Instants) -> Instants:
        return device_s + self._offset_s
