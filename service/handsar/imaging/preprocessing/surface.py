"""Removing what hides the inside of a wall: the antennas' coupling, and the echo of the face.

At each frequency, a channel's samples are fitted with a constant and with a mirror echo from each row's own height.
That needs no model of the pulse, and takes the echoes of the wall's other flat interfaces with it.
"""

import numpy as np
from numpy.typing import NDArray

from handsar.imaging.vectors.simd import kernel
from handsar_devices.model.arrays import Floats, Ints, Samples
from handsar_devices.model.band_parts import BandParts
from handsar_devices.model.wall import Wall

Complex = NDArray[np.complex128]

_FULL_STEP_WAVELENGTHS = 0.125  # a row that has moved less counts for less, or a rest would pass for background
_RESTING_WEIGHT = 1e-3
_RIDGE = 1e-4  # at a steady height the two terms are one, and the constant takes it all
_FAINTEST_FACE = 1e-3  # of the constant's power; a fainter one is not followed
_FOLLOWING_WAVELENGTHS = 1.5  # of travel. Over less, a shallow object would be taken for a change in the face's echo


class SurfaceEcho:
    """For one scan's rows, in order. The fit is to all rows so far, so a whole scan is best given at once."""

    def __init__(self, wall: Wall, turns_per_m: Floats) -> None:
        self._wall, self._turns_per_m = wall, turns_per_m
        self._wavelength_m = 2 / float(turns_per_m.min() + turns_per_m.max())
        # For each channel: with e the mirror echo and s the sample, sums of 1, e, s, e* e and e* s.
        self._sums = np.zeros((0, 5, len(turns_per_m)), np.complex128)
        self._latest_m, self._errors = np.zeros((0, 3)), np.zeros((0, 2), np.complex128)

    def remove(self, samples: Samples, tx_m: Floats, rx_m: Floats, channel: Ints, parts: BandParts | None) -> Samples:
        if (new := int(channel.max()) + 1 - len(self._sums)) > 0:
            self._sums = np.pad(self._sums, ((0, new), (0, 0), (0, 0)))
            self._latest_m = np.pad(self._latest_m, ((0, new), (0, 0)), constant_values=np.inf)
            self._errors = np.pad(self._errors, ((0, new), (0, 0)))
        steps = _steps((tx_m + rx_m) / 2, channel, self._latest_m) / self._wavelength_m
        paths_m = self._wall.mirror_paths_m(tx_m, rx_m)[:, None]
        mirror = np.exp(-2j * np.pi * paths_m * self._turns_per_m) / np.maximum(paths_m / self._wavelength_m, 0.25)
        _add_sums(samples, mirror, channel, np.clip(steps / _FULL_STEP_WAVELENGTHS, _RESTING_WEIGHT, 1), self._sums)

        counts = np.maximum(self._sums[:, 0].real, 1e-300)
        mean_mirror, mean, power, product = (self._sums[:, term] / counts for term in range(1, 5))
        spread = (1 + _RIDGE) * power.real - np.abs(mean_mirror) ** 2 + 1e-300
        pulse = (product - mean_mirror.conj() * mean) / spread
        constant = mean - pulse * mean_mirror
        face = pulse[channel] * mirror
        rest = samples - constant[channel] - face

        floors = _FAINTEST_FACE * np.sum(np.abs(constant) ** 2, axis=1)[channel]
        if parts:
            rest, face = (np.add.reduceat(each * parts.measured, parts.firsts) for each in (rest, face))
            floors, steps, channel = np.add.reduceat(floors, parts.firsts), steps[parts.firsts], channel[parts.firsts]
        shares = np.minimum(steps / _FOLLOWING_WAVELENGTHS, 1)
        _follow_errors(rest, face, self._turns_per_m, floors, shares, channel, self._errors)
        return parts.split(rest.astype(np.complex64)) if parts else rest.astype(np.complex64)


@kernel
def _steps(places_m: Floats, channels: Ints, latest_m: Floats) -> Floats:
    """How far each row is from the one before it in its channel."""
    squares_m2 = np.zeros(len(channels))
    for row, channel in enumerate(channels):
        for axis in range(3):
            squares_m2[row] += (places_m[row, axis] - latest_m[channel, axis]) ** 2
            latest_m[channel, axis] = places_m[row, axis]
    return np.sqrt(squares_m2)


@kernel
def _add_sums(samples: Samples, mirror: Complex, channels: Ints, weights: Floats, sums: Complex) -> None:
    for row, channel in enumerate(channels):
        for column in range(samples.shape[1]):
            sample, echo = samples[row, column], mirror[row, column]
            if sample != 0:  # a row may hold only a part of the band
                terms = 1 + 0j, echo, sample + 0j, echo.conjugate() * echo, echo.conjugate() * sample
                for term in range(5):
                    sums[channel, term, column] += weights[row] * terms[term]


@kernel
def _follow_errors(
    rest: Complex, face: Complex, turns_per_m: Floats, floors: Floats, shares: Floats, channels: Ints, errors: Complex
) -> None:
    """A tracker's drift, a tilt or a wavy wall changes the face's echo slowly. Follow its gain and delay."""
    for row, channel in enumerate(channels):
        power = moment = spread = 0.0
        for column in range(len(turns_per_m)):
            each = face[row, column].real ** 2 + face[row, column].imag ** 2
            power, moment = power + each, moment + each * turns_per_m[column]
        if power > floors[row]:
            middle, gain, slope = moment / power, 0j, 0j
            for column in range(len(turns_per_m)):
                offset, overlap = turns_per_m[column] / middle - 1, face[row, column].conjugate() * rest[row, column]
                gain, slope = gain + overlap, slope + overlap * offset
                spread += (face[row, column].real ** 2 + face[row, column].imag ** 2) * offset**2
            errors[channel, 0] += shares[row] * (gain / power - errors[channel, 0])
            errors[channel, 1] += shares[row] * (slope / (spread + 1e-6 * power) - errors[channel, 1])
            for column in range(len(turns_per_m)):
                change = errors[channel, 0] + errors[channel, 1] * (turns_per_m[column] / middle - 1)
                rest[row, column] -= change * face[row, column]
