"""The fastest that a hand may move a rig, from the times of its sweeps."""

import math
import time

import numpy as np

from handsar_devices.host.clock import now_s
from handsar_devices.model.arrays import Floats
from handsar_devices.model.pace import recurring_gap, widest_step_m
from handsar_devices.model.region import Region
from handsar_devices.rig.devices import POLL_S, Devices
from handsar_devices.rig.pairing import PlacedSweep

_LEAST_S, _MOST_S = 0.5, 15.0  # of sweeps to watch
_GAPS_SEEN = 5
_SLOW_HAND_M_S = 0.05
_HALF_ANGLE_WITHOUT_REGION_DEG = 15


def check_hand_speed(devices: Devices) -> str:
    """Takes sweeps from running devices, until their gaps have recurred."""
    sweeps: list[PlacedSweep] = []
    t_s, deadline_s = np.zeros(0), now_s() + _MOST_S
    while len(t_s) < 2 or np.ptp(t_s) < max(_LEAST_S, _GAPS_SEEN * np.diff(t_s).max()):
        if devices.finished or now_s() > deadline_s:
            devices.raise_failure()
            break
        time.sleep(POLL_S)
        sweeps += devices.take()
        t_s = np.array([sweep.t_s.mean() for sweep in sweeps])
    if len(sweeps) < 3:
        return "too few sweeps came to tell"
    wavelength_m = devices.rig.wave_speed_m_s / devices.layout.frequencies_hz.max()
    return describe_hand_speed(t_s, wavelength_m, devices.rig.region, sweeps[-1].scanner_pose.position_m)


def describe_hand_speed(t_s: Floats, shortest_wavelength_m: float, region: Region | None, scanner_m: Floats) -> str:
    steady_hand_m = np.outer(t_s - t_s[0], [1.0, 0, 0])
    gap_s = recurring_gap(t_s, steady_hand_m).duration_s
    if region is None:
        half_width_m, standoff_m = math.tan(math.radians(_HALF_ANGLE_WITHOUT_REGION_DEG)), 1.0
        where = f"for objects within {_HALF_ANGLE_WITHOUT_REGION_DEG} degrees"
    else:
        away_m = np.abs(region.offsets_m(scanner_m))
        half_width_m, standoff_m = np.delete(region.size_m, away_m.argmax()).max() / 2, away_m.max()
        where = f"at {standoff_m:.2f} m from the region's centre"
    step_m = widest_step_m(shortest_wavelength_m, half_width_m, standoff_m)
    steps = f"steps of {1e3 * step_m:.1f} mm {where}, one every {1e3 * gap_s:.0f} ms"
    slow = ". Warning: a hand cannot keep so slow; make the radar measure more often"
    return f"up to {1e3 * step_m / gap_s:.0f} mm/s: {steps}" + slow * (step_m < _SLOW_HAND_M_S * gap_s)
