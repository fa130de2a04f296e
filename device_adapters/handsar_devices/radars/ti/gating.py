"""Range gating: a chirp's hundreds of samples become the few dozen that near ranges need."""

import math

import numpy as np
from numpy.typing import NDArray

from handsar_devices.arrays import LIGHT_SPEED_M_S, Floats, Samples
from handsar_devices.errors import InputError

_OVERSAMPLING = 1.33
_SPARE_FREQUENCIES = 8
_RIDGE = 1e-4  # trades the fit (about -55 dB) against amplifying what lies outside the gate


def range_cell_m(frequencies_hz: Floats) -> float:
    """The range between neighbouring bins of a chirp's spectrum."""
    return LIGHT_SPEED_M_S / (2 * len(frequencies_hz) * (frequencies_hz[1] - frequencies_hz[0]))


class RangeGate:
    """Resamples evenly spaced frequencies so that the image out to `max_range_m` stays what it was.

    Cropping an FFT treats the band as periodic, and mixes its two ends. Here the new samples are fitted by least
    squares, so that their sum over frequency equals that of the old ones at every range in the gate. The band keeps
    its ends, an echo keeps its amplitude, and farther echoes do not fold into the gate.
    """

    def __init__(self, frequencies_hz: Floats, max_range_m: float) -> None:
        if not max_range_m > 0:
            raise InputError(f"the maximum range must be above 0 m, not {max_range_m:g}")
        self.frequencies_hz = frequencies_hz
        self._matrix: Samples | None = None
        cells = min(max_range_m / range_cell_m(frequencies_hz), len(frequencies_hz))
        count = math.ceil(cells * _OVERSAMPLING) + _SPARE_FREQUENCIES
        if count < 0.75 * len(frequencies_hz):
            self.frequencies_hz = np.linspace(frequencies_hz[0], frequencies_hz[-1], count)
            self._matrix = _fit(frequencies_hz, self.frequencies_hz, 2 * max_range_m / LIGHT_SPEED_M_S)

    def apply(self, samples: Samples) -> Samples:
        """From (..., old frequencies) to (..., new frequencies)."""
        if self._matrix is None:
            return samples
        return (samples.reshape(-1, samples.shape[-1]) @ self._matrix).reshape(*samples.shape[:-1], -1)


def _correlation(first_hz: Floats, second_hz: Floats, max_delay_s: float) -> NDArray[np.complex128]:
    """The mean of an echo at one frequency times its conjugate at another, over delays from 0 to `max_delay_s`."""
    cycles = np.subtract.outer(first_hz, second_hz) * max_delay_s
    return np.sinc(cycles) * np.exp(-1j * np.pi * cycles)


def _fit(old_hz: Floats, new_hz: Floats, max_delay_s: float) -> Samples:
    # Plain band-limited decimation is right in mid-band; the fit corrects it towards the ends.
    apart_hz = np.subtract.outer(new_hz, old_hz)
    plain = np.sinc(apart_hz / (new_hz[1] - new_hz[0])) * np.exp(-1j * np.pi * apart_hz * max_delay_s)
    gram = _correlation(new_hz, new_hz, max_delay_s)
    misfit = _correlation(new_hz, old_hz, max_delay_s) - gram @ plain
    fitted = plain + np.linalg.solve(gram + _RIDGE * np.eye(len(new_hz)), misfit)
    return np.ascontiguousarray(fitted.T * (len(new_hz) - 1) / (len(old_hz) - 1), np.complex64)
