"""A stage with poses known in advance, free ports, and reading from a tracker's driver."""

import contextlib
import itertools
import os
import random
import socket
import time

import numpy as np
from scipy.spatial.transform import Rotation

from handsar_devices.trackers.base import View

DEADLINE_S = 60
MARKER_POSE = (0.1, -0.2, 1.3, *Rotation.from_rotvec([0.2, -0.5, 0.9]).as_quat())
REFERENCE_POSE = (-1.0, 0.5, 0.25, *Rotation.from_rotvec([1.0, 0.1, 0.0]).as_quat())

# Below the ports that the system hands out, and apart for each worker, so that none is taken before a test binds it.
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
_OWN_PORTS = range(20_000 + _WORKER, 32_768, int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1)))
_PORTS = itertools.cycle(random.Random().sample(_OWN_PORTS, len(_OWN_PORTS)))


class StillStage:
    """The marker and a reference body at rest. Set `hidden` to hide the marker."""

    hidden = False

    def views(self, t_s):
        return [
            View(np.tile(MARKER_POSE, (len(t_s), 1)), np.full(len(t_s), not self.hidden)),
            View(np.tile(REFERENCE_POSE, (len(t_s), 1)), np.full(len(t_s), True)),
        ]


def free_port(kind=socket.SOCK_DGRAM):
    for port in itertools.islice(_PORTS, len(_OWN_PORTS)):
        with socket.socket(type=kind) as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port
    raise OSError("no port on loopback can be bound")


def read_until(tracker, wanted):
    """The first report for which `wanted` is true."""
    deadline_s = time.monotonic() + DEADLINE_S
    while time.monotonic() < deadline_s:
        if (report := tracker.read(0.1)) and wanted(report):
            return report
    raise TimeoutError("the tracker never reported it")
