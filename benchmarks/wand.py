"""The set-up of Wang et al.'s simulations, on our own simulator, at any size."""

import itertools

import numpy as np
from scipy.spatial.transform import Rotation

from handsar import Region, Scan
from handsar_devices.simulator.echoes import echoes
from handsar_devices.simulator.motion import wander

KU_HZ = np.linspace(12e9, 15e9, 24)
K_HZ = np.linspace(24.4e9, 27.8e9, 64)
POINTS_M = np.array(list(itertools.product((-0.175, 0, 0.175), repeat=3))) + np.array([0, 0, 0.4])


def star_m():
    """A Siemens star 0.4 m across, as points 5 mm apart."""
    x_m, y_m = (grid.ravel() for grid in np.meshgrid(*[np.linspace(-0.2, 0.2, 81)] * 2))
    metal = (np.hypot(x_m, y_m) <= 0.2) & (np.sin(8 * np.arctan2(y_m, x_m)) > 0)
    return np.column_stack([x_m, y_m, np.full(x_m.size, 0.4)])[metal]


def wand_scan(targets_m=POINTS_M, frequencies_hz=KU_HZ, elements=101, shape=(101, 101, 51)):
    """A linear array drawn along x by hand, over 0.45 m square and 8 cm of depth."""
    rng, along_m = np.random.default_rng(0), np.linspace(-0.225, 0.225, elements)
    t_s = np.linspace(0, 1, elements)
    centres_m = np.outer(along_m, [1, 0, 0]) + wander(rng, 1, [0.001, 0.002, 0.016])(t_s)
    array_axes = Rotation.from_rotvec(wander(rng, 1, [0.035, 0, 0.015])(t_s)).apply([0, 1, 0])
    tx_m = (centres_m[:, None] + array_axes[:, None] * along_m[:, None]).reshape(-1, 3)
    tx_m[:, 2] = 0.08 * ((tx_m[:, 2] - tx_m[:, 2].min()) / np.ptp(tx_m[:, 2]) - 0.5)
    region = Region([-0.25, -0.25, 0.15], [0.25, 0.25, 0.65], shape)
    return Scan(echoes(frequencies_hz, tx_m, None, targets_m), frequencies_hz, tx_m, region=region)
