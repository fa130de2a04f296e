"""How fast a hand may move: the widest step that an image allows, against the gaps that recur between sweeps."""

from typing import NamedTuple

import numpy as np

from handsar_devices.model.arrays import Floats

_RECENT_STEPS = 14
_GAP_OVER_STEP = 3.0
_RECURRING_GAPS = 3


class Gap(NamedTuple):
    length_m: float
    duration_s: float


def widest_step_m(shortest_wavelength_m: float, half_width_m: float, standoff_m: float) -> float:
    """The step that keeps grating lobes out of a region, by its half-angle: wavelength / (4 sin)."""
    half_width_m = max(half_width_m, shortest_wavelength_m)
    return float(shortest_wavelength_m / 4 * np.hypot(half_width_m, standoff_m) / half_width_m)


def recurring_gap(t_s: Floats, places_m: Floats) -> Gap:
    """The gap that the latest sweeps keep leaving: their usual step, or that between bursts if they come in bursts.

    One jump does not count, nor does a raster's return, which crosses what has been measured.
    """
    if len(t_s) < 3:
        return Gap(0.0, 0.0)
    steps_m, durations_s = np.diff(places_m, axis=0), np.diff(t_s)
    lengths_m = np.linalg.norm(steps_m, axis=1)
    usual = Gap(*(float(np.median(each[-_RECENT_STEPS:])) for each in (lengths_m, durations_s)))

    long = np.flatnonzero(lengths_m > _GAP_OVER_STEP * np.percentile(lengths_m, 25))[-_RECURRING_GAPS - 1 :]
    if len(long) <= _RECURRING_GAPS or len(lengths_m) - long[-1] > 2 * np.diff(long).max():
        return usual
    # From one burst's start to the next's, the scanner gains at least the gap; after a return it has gained nothing.
    gaps = long[1:]
    gained_m = np.sum(np.diff(places_m[long + 1], axis=0) * steps_m[gaps], axis=1) / lengths_m[gaps]
    between = Gap(float(np.median(np.minimum(lengths_m[gaps], gained_m))), float(np.median(durations_s[gaps])))
    return max(usual, between)
