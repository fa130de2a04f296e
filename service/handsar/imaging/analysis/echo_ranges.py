"""At which ranges a scan holds echoes, whatever their direction."""

from typing import NamedTuple

import numpy as np

from handsar.imaging.aperture.sampling import steering, unambiguous_range_m
from handsar.imaging.preprocessing.conditioning import range_window
from handsar_devices import limits
from handsar_devices.model.arrays import Floats, Samples
from handsar_devices.model.scan import Scan

_ROWS = 1024
_MAX_CELLS = 512
_LEAST_CELLS = 8  # with fewer in the unambiguous range, an echo's range says little
_LOUDEST_SHARE = 0.02  # of the rows: a small object is in the beam of few


class RangeProfile(NamedTuple):
    """The power of the louder rows at each range, and the range resolution."""

    ranges_m: Floats
    power: Floats
    cell_m: float

    def greatest(self, near_m: float, far_m: float) -> float:
        within = (self.ranges_m > near_m - self.cell_m / 2) & (self.ranges_m < far_m + self.cell_m / 2)
        return float(self.power[within].max(initial=0))

    def peaks(self) -> tuple[Floats, Floats]:
        """The ranges and powers of the maxima."""
        at = 1 + np.flatnonzero((self.power[1:-1] > self.power[:-2]) & (self.power[1:-1] >= self.power[2:]))
        return self.ranges_m[at], self.power[at]


def range_profile(scan: Scan) -> RangeProfile | None:
    """None if the frequencies are too few to tell ranges apart."""
    turns_per_m = scan.frequencies_hz / scan.wave_speed_m_s
    repeat_m = unambiguous_range_m(turns_per_m)
    if repeat_m is None or (cell_m := 0.5 / float(np.ptp(turns_per_m))) > repeat_m / _LEAST_CELLS:
        return None
    last_m = min(repeat_m, limits.MAX_REGION_WAVELENGTHS / 8 / turns_per_m.max(), _MAX_CELLS * cell_m)
    ranges_m = np.arange(0, max(last_m, 4 * cell_m), cell_m / 2, dtype=np.float64)
    rows = scan.samples[np.random.default_rng(0).permutation(scan.rows)[:_ROWS]]
    profiles = rows @ (range_window("blackman", turns_per_m)[:, None] * steering(turns_per_m, 2 * ranges_m))
    power = np.sort(np.abs(profiles).astype(float) ** 2, axis=0)[-int(_LOUDEST_SHARE * len(rows)) - 1 :].mean(axis=0)
    return RangeProfile(ranges_m, power, cell_m)


def moving_part(scan: Scan) -> Samples:
    """The samples without each channel's mean, which is leakage or a featureless wall, and says nothing of focus."""
    channel = scan.channel
    counts = np.bincount(channel)
    sums = np.zeros((len(counts), len(scan.frequencies_hz)), np.complex128)
    np.add.at(sums, channel, scan.samples)
    means = sums * np.where(counts > 1, 1 / counts, 0)[:, None]
    return scan.samples - means.astype(np.complex64)[channel]
