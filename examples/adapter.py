"""A complete adapter. Start `handsar serve`, then run `python examples/adapter.py [ADDRESS]`."""

import sys
import time

import numpy as np

from handsar_devices import Antennas, Publisher, Region

FREQUENCIES_HZ = np.linspace(12e9, 15e9, 24)
ANTENNAS_M = np.outer(np.linspace(-0.15, 0.15, 41), [0, 1, 0])  # in the scanner's frame, which looks along its +z
REGION = Region(min_m=[-0.1, -0.1, 0.2], max_m=[0.1, 0.1, 0.4], shape=[41, 41, 21])


def measure():
    """Put your radar and tracker here. This pretends to slide past one point, at (0.03, -0.02, 0.3)."""
    for x_m in np.linspace(-0.15, 0.15, 60):
        time.sleep(0.02)
        position_m, quaternion_xyzw = np.array([x_m, 0, 0]), [0, 0, 0, 1]
        path_m = 2 * np.linalg.norm(ANTENNAS_M + position_m - [0.03, -0.02, 0.3], axis=1)
        samples = np.exp(-2j * np.pi * np.outer(path_m, FREQUENCIES_HZ) / 299_792_458)  # (rows, frequencies)
        yield samples, position_m, quaternion_xyzw


address = sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5555"
with Publisher(address, FREQUENCIES_HZ, name="My scanner", region=REGION, antennas=Antennas(ANTENNAS_M)) as publisher:
    for samples, position_m, quaternion_xyzw in measure():
        publisher.send(samples, t_s=time.time(), position_m=position_m, quaternion_xyzw=quaternion_xyzw)
print(f"The service has all {publisher.sent} sweeps.")
