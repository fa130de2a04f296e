"""Small hand scans of a star that end with strokes across the others."""

import functools

import numpy as np

from hand_scans import with_error
from handsar_devices.model.region import Region
from handsar_devices.model.scan import Scan
from handsar_devices.simulator.echoes import echoes
from handsar_devices.simulator.motion import sweeping
from handsar_devices.simulator.scanners import in_world, linear_array_m
from handsar_devices.simulator.scenes import siemens_star

FREQUENCIES_HZ = np.linspace(12e9, 15e9, 12)
REGION = Region([-0.11, -0.11, 0.18], [0.11, 0.11, 0.3], [45, 45, 7])
WAVELENGTH_M = 0.0222


@functools.cache
def true_scan(cross_strokes=6, elements=1, seed=0):
    """One antenna makes 40 strokes of a second each, and an array one of 12 s."""
    strokes, duration_s, rate_hz = (40, 40, 60) if elements == 1 else (1, 12, 8)
    t_s = np.arange(0, duration_s * (1 + cross_strokes / strokes), 1 / rate_hz)
    poses = sweeping(0.24, strokes, duration_s, seed, cross_strokes=cross_strokes)(t_s)
    tx_m = in_world(linear_array_m(elements, 0.24 * (elements > 1)), poses).reshape(-1, 3)
    samples = echoes(FREQUENCIES_HZ, tx_m, None, REGION.centre_m + 0.11 * siemens_star(0.07))
    samples += 0.07 * samples.std() * (np.random.default_rng(seed).normal(size=(*samples.shape, 2)) @ [1, 1j])
    sweep = np.arange(len(t_s)).repeat(elements)
    return Scan(samples, FREQUENCIES_HZ, tx_m, sweep=sweep, t_s=t_s[sweep], region=REGION)


def drifting_scan(wavelengths=0.25, seed=0, **path):
    return with_error(true_scan(**path), wavelengths, seed)
