"""The latest sweeps as echo strength against range: whether the radar sees anything, whatever the poses say."""

import math
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from handsar.imaging.aperture.sampling import steering, unambiguous_range_m
from handsar.imaging.preprocessing.conditioning import range_window
from handsar.live.views.preview import DB_PER_LEVEL, levels_of
from handsar_devices.model.arrays import Floats, Samples
from handsar_devices.model.band_parts import find_parts
from handsar_devices.model.region import Region

SWEEPS = 128
BINS = 96
ROWS_PER_SWEEP = 3  # so that one dead channel does not blank it
LEAST_CELLS, MOST_CELLS = 16, 192  # of the range resolution
MOST_FREQUENCIES = 2048  # beyond these, only the middle of the band is used
BEYOND_REGION = 1.25


@dataclass
class _Trace:
    rows: Samples
    magnitude: Floats | None = None


class Radargram:
    """For one thread. A sweep costs only a copy of a few rows until a viewer is sent it."""

    def __init__(self, frequencies_hz: Floats, wave_speed_m_s: float) -> None:
        spare = max(len(frequencies_hz) - MOST_FREQUENCIES, 0) // 2
        self._used = np.argsort(frequencies_hz)[spare:][:MOST_FREQUENCIES] if spare else slice(None)
        self._turns_per_m = frequencies_hz[self._used] / wave_speed_m_s
        self._repeat_m = unambiguous_range_m(self._turns_per_m)
        self._traces: deque[_Trace] = deque(maxlen=SWEEPS)
        self._antenna_m = np.zeros(3)
        self._range_m = 0.0
        self._steering: Samples = np.empty((0, 0), np.complex64)

    def add_sweep(self, samples: Samples, tx_m: Floats) -> None:
        if parts := find_parts(samples):
            samples = parts.join(samples)
        self._traces.append(_Trace(samples[:: math.ceil(len(samples) / ROWS_PER_SWEEP), self._used].copy()))
        self._antenna_m = tx_m[0]

    def report(self, region: Region | None) -> dict[str, Any] | None:
        """None before the first sweep, and for one frequency, which tells no range."""
        if self._repeat_m is None or not self._traces:
            return None
        self._reach(region, self._repeat_m)
        for trace in self._traces:
            if trace.magnitude is None:
                power = (np.abs(trace.rows @ self._steering).astype(float) ** 2).mean(axis=0)
                trace.magnitude = np.sqrt(power.reshape(BINS, -1).max(axis=1))
        magnitude = np.array([trace.magnitude for trace in self._traces])
        return {
            "range_m": self._range_m,
            "shape": list(magnitude.shape),
            "db_per_level": DB_PER_LEVEL,
            "levels": levels_of(magnitude, float(magnitude.max())).tobytes(),
        }

    def _reach(self, region: Region | None, repeat_m: float) -> None:
        """Show ranges to beyond the region. The scale changes seldom, so that the picture holds still."""
        cell_m = 0.5 / float(np.ptp(self._turns_per_m))
        most_m = min(repeat_m, MOST_CELLS * cell_m)
        wanted_m = most_m
        if region is not None:
            farthest_m = np.linalg.norm(self._antenna_m - region.centre_m) + np.linalg.norm(region.size_m) / 2
            wanted_m = min(max(float(farthest_m), LEAST_CELLS * cell_m), most_m)
        if wanted_m <= self._range_m <= 2 * wanted_m:
            return
        self._range_m = min(BEYOND_REGION * wanted_m, most_m)
        count = BINS * math.ceil(2 * self._range_m / cell_m / BINS)
        ranges_m = (np.arange(count) + 0.5) * self._range_m / count
        taper = range_window("hamming", self._turns_per_m)[:, None]
        self._steering = (taper * steering(self._turns_per_m, 2 * ranges_m)).astype(np.complex64)
        for trace in self._traces:
            trace.magnitude = None
