"""Range gating: a chirp's hundreds of samples become the few dozen that near ranges need."""

import math

import numpy as np
from numpy.typing import NDArray

from handsar_devices.errors import InputError
from handsar_devices.model.arrays import LIGHT_SPEED_M_S, Floats, Samples

_OVERSAMPLING = 1.33
_SPARE_FREQUENCIES = 8
_RIDGE = 1e-5  # trades accuracy at the band's ends against amplifying what lies outside the gate


def range_cell_m(frequencies_hz: Floats) -> float:
    """The range between neighbouring bins of a chirp's spectrum."""
    return LIGHT_SPEED_M_S / (2 * len(frequencies_hz) * (frequencies_hz[1] - frequencies_hz[0]))


def echoes_from(ranges_m: Floats, frequencies_hz: Floats) -> NDArray[np.complex128]:
    """Unit echoes, shape (ranges, frequencies)."""
    return np.exp(-4j * np.pi * np.outer(ranges_m, frequencies_hz) / LIGHT_SPEED_M_S)


class RangeGate:
    """Gives what a radar with fewer, wider steps over the same band would measure of the echoes within `max_range_m`.

    Cropping an FFT treats the band as periodic, and mixes its two ends. Here each new sample is a least-squares
    filter of the old ones, fitted to every range in the gate, so the first and last are true as well.
    """

    def __init__(self, frequencies_hz: Floats, max_range_m: float) -> None:
        if not max_range_m > 0:
            raise InputError(f"the maximum range must be above 0 m, not {max_range_m:g}")
        self.frequencies_hz = frequencies_hz
        self._filters: Samples | None = None
        cell_m, old_count = range_cell_m(frequencies_hz), len(frequencies_hz)
        cells = min(max_range_m / cell_m, old_count)
        count = math.ceil(cells * _OVERSAMPLING) + _SPARE_FREQUENCIES
        if count < 0.75 * old_count:
            # Each new frequency is the middle of an equal share of the band, which keeps the range resolution.
            places = (np.arange(count) + 0.5) * old_count / count - 0.5
            self.frequencies_hz = np.interp(places, np.arange(old_count), frequencies_hz)
            ranges_m = np.linspace(-cell_m / 2, max_range_m + cell_m / 2, 2 * count)
            old, new = echoes_from(ranges_m, frequencies_hz), echoes_from(ranges_m, self.frequencies_hz)
            gram = old @ old.conj().T + _RIDGE * old_count * len(ranges_m) / (cells + 1) * np.eye(len(ranges_m))
            self._filters = (old.conj().T @ np.linalg.solve(gram, new)).astype(np.complex64)

    def apply(self, samples: Samples) -> Samples:
        """From (..., old frequencies) to (..., new frequencies)."""
        if self._filters is None:
            return samples
        return (samples.reshape(-1, samples.shape[-1]) @ self._filters).reshape(*samples.shape[:-1], -1)
