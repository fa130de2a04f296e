"""Where a capture's echoes lie: how far the scene reaches, and which part is the board's own leakage."""

import numpy as np

from handsar_devices.model.arrays import Floats, Samples
from handsar_devices.radars.ti.gating import echoes_from, range_cell_m

_STRONG_DB = -15.0
_WINDOW_CELLS = 3  # half the main lobe of a Blackman window
_FITTED_CELLS = 16  # how far beyond the leakage echoes are fitted too, so that their skirts are not taken for it
_REWEIGHTINGS = 30
_RIDGE = 1e-5


def farthest_echo_m(samples: Samples, frequencies_hz: Floats, leakage_range_m: float) -> float:
    """The range of the last strong echo in (loops, channels, F). Steady leakage does not count as one."""
    count, cell_m = len(frequencies_hz), range_cell_m(frequencies_hz)
    profiles = np.fft.ifft(samples * np.blackman(count))
    ranges_m = np.arange(count) * cell_m
    steady = np.abs(profiles.mean(axis=0)) ** 2 * (ranges_m > leakage_range_m + _WINDOW_CELLS * cell_m)
    # The last cells hold the skirt of the first ones.
    power = (profiles.var(axis=0) + steady).mean(axis=0)[: max(count - 2 * _WINDOW_CELLS, 1)]
    power -= np.median(power)
    return float(ranges_m[np.flatnonzero(power >= power.max() * 10 ** (_STRONG_DB / 10))[-1]])


def leakage(steady: Samples, frequencies_hz: Floats, leakage_range_m: float) -> Samples:
    """The part of each channel's mean, (channels, F), that comes from within `leakage_range_m`.

    Blanking those ranges would leave the leakage's sidelobes, and dim a surface just beyond. So the mean is fitted
    with as few echoes as will do (by reweighted least squares), and the near ones are taken whole.
    """
    cell_m = range_cell_m(frequencies_hz)
    last_m = min(leakage_range_m + _FITTED_CELLS * cell_m, (len(frequencies_hz) - 4) * cell_m)
    ranges_m = np.arange(-2 * cell_m, max(last_m, 0), cell_m / 8)
    echoes = echoes_from(ranges_m, frequencies_hz)
    gram, near = echoes.conj() @ echoes.T, ranges_m <= leakage_range_m
    found = np.zeros_like(steady)
    for channel in np.flatnonzero(steady.any(axis=1)):
        matched, weights = echoes.conj() @ steady[channel], np.ones(len(ranges_m))
        for _ in range(_REWEIGHTINGS):
            amplitudes = np.linalg.solve(gram + np.diag(_RIDGE * echoes.shape[1] / weights), matched)
            weights = np.abs(amplitudes) / np.abs(amplitudes).max() + 1e-9
        found[channel] = amplitudes[near] @ echoes[near]
    return found
