"""Scans by a VNA so slow that the hand moves during each sweep."""

import numpy as np

from handsar_devices.model.scan import Scan
from handsar_devices.radars.base import RadarSweep
from handsar_devices.simulator.echoes import echoes

BAND_HZ = np.linspace(2e9, 6e9, 48)
TX_M, RX_M = np.array([-0.04, 0, 0]), np.array([0.04, 0, 0])


def slow_scan(motion, points_m, sweeps, sweep_s, parts, *, late_s=0.0, lever_arm_m=0.0, **more):
    """Every frequency is measured at its own instant. `late_s` and `lever_arm_m` are what the poses do not show."""
    count = len(BAND_HZ)
    true = motion(sweep_s * (np.arange(sweeps * count) + 0.5) / count + late_s)
    measured = echoes(BAND_HZ, true.apply(TX_M + lever_arm_m), true.apply(RX_M + lever_arm_m), points_m)
    samples = np.einsum("sff->sf", measured.reshape(sweeps, count, count))
    cut = RadarSweep(samples, sweep_s * (np.arange(sweeps) + 0.5), sweep_s).in_parts(parts)
    poses, sweep = motion(cut.t_s), np.repeat(np.arange(sweeps), parts)
    return Scan(cut.samples, BAND_HZ, poses.apply(TX_M), poses.apply(RX_M), sweep=sweep, t_s=cut.t_s, **more)
