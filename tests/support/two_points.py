"""A small scan of a target with no symmetry: a strong point, and a weak one that lies deeper."""

import numpy as np

from handsar_devices.model.region import Region
from handsar_devices.model.scan import Scan
from handsar_devices.simulator.echoes import echoes
from handsar_devices.transport.publisher import Publisher

FREQUENCIES_HZ = np.linspace(10e9, 16e9, 20)
REGION = Region([-0.08, -0.05, 0.14], [0.08, 0.05, 0.26], [33, 21, 25])
STRONG_M, WEAK_M = (0.04, 0.02, 0.17), (-0.05, -0.025, 0.235)
WEAK_AMPLITUDE = 0.4
SWEEPS = 26

# The region's outer faces span 165 x 105 x 125 mm. To a scanner that looks along +z with y up, +x is to the left.
STRONG = {"left": 42.5 / 165, "top": 32.5 / 105, "near": 32.5 / 125}
WEAK = {"left": 132.5 / 165, "top": 77.5 / 105, "near": 97.5 / 125}


def in_front(point):
    return point["left"], point["top"]


def two_point_scan(rotation=None, region=REGION):
    """An upright array drawn along x, looking along +z. `rotation` turns the whole set-up by quarter turns."""
    rotation = np.eye(3) if rotation is None else np.asarray(rotation)
    x, y = np.meshgrid(*[np.linspace(-0.1, 0.1, SWEEPS)] * 2, indexing="ij")
    tx_m = np.stack([x.ravel(), y.ravel(), np.zeros(x.size)], axis=1)
    samples = echoes(FREQUENCIES_HZ, tx_m, None, np.array([STRONG_M, WEAK_M]), np.array([1, WEAK_AMPLITUDE]))
    corners_m = np.array([region.min_m, region.max_m]) @ rotation.T
    turned = Region(corners_m.min(axis=0), corners_m.max(axis=0), np.abs(rotation) @ region.shape)
    sweep = np.repeat(np.arange(SWEEPS), SWEEPS)
    return Scan(samples, FREQUENCIES_HZ, tx_m @ rotation.T, sweep=sweep, t_s=sweep / 20, region=turned)


class Scanner(Publisher):
    """Sends a scan's sweeps when told to."""

    def __init__(self, to, scan=None, name="Two points", **settings):
        self.scan = scan or two_point_scan()
        super().__init__(to, self.scan.frequencies_hz, name=name, region=self.scan.region, **settings)

    def sweep(self, numbers=range(SWEEPS)):
        sweep_rows = self.scan.sweep_rows()
        for number in numbers:
            rows = sweep_rows[number]
            self.send(self.scan.samples[rows], t_s=self.sent / 20, tx_m=self.scan.tx_m[rows])
