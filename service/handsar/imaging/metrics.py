"""Measures of an image."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Floats


def _magnitude(values: NDArray[Any]) -> Floats:
    return np.abs(values).astype(np.float64).ravel()


def power_db(ratio: float) -> float:
    """Decibels, with a floor of -300 so that the result is finite."""
    return float(10 * np.log10(max(ratio, 1e-30)))


def error_db(values: NDArray[Any], exact: NDArray[Any]) -> float:
    """20 log10(|values - exact| / |exact|), complex, over all voxels."""
    return power_db(np.sum(_magnitude(values - exact) ** 2) / np.sum(_magnitude(exact) ** 2))


def psnr_db(values: NDArray[Any], reference: NDArray[Any]) -> float:
    """Peak signal-to-noise ratio between magnitudes, each scaled to a peak of 1."""
    ours, theirs = _magnitude(values), _magnitude(reference)
    return -power_db(float(np.mean((ours / ours.max() - theirs / theirs.max()) ** 2)))


def likeness(first: NDArray[Any], second: NDArray[Any]) -> float:
    """The correlation coefficient of voxel magnitudes."""
    return float(np.corrcoef(_magnitude(first), _magnitude(second))[0, 1])


def sharpness_db(values: NDArray[Any]) -> float:
    """The sum of |v|^4."""
    return power_db(np.sum(_magnitude(values) ** 4))


class PointSpread(NamedTuple):
    """The mainlobe's width at -3 dB, and the peak and integrated sidelobe ratios."""

    mainlobe_width_m: float
    pslr_db: float
    islr_db: float


def point_spread(cut: NDArray[Any], positions_m: Floats) -> PointSpread:
    """Measure a finely sampled cut through one point target. The mainlobe ends at the first minima below -3 dB."""
    power = _magnitude(cut) ** 2
    peak = int(power.argmax())
    power /= power[peak]
    left_m, left = _flank(power[peak::-1], positions_m[peak::-1])
    right_m, right = _flank(power[peak:], positions_m[peak:])
    mainlobe = np.arange(peak - left, peak + right + 1)
    sidelobes = np.delete(power, mainlobe)
    return PointSpread(
        abs(right_m - left_m), power_db(sidelobes.max()), power_db(sidelobes.sum() / power[mainlobe].sum())
    )


def _flank(power: Floats, positions_m: Floats) -> tuple[float, int]:
    """Going outward from the peak: the place of half power, and the number of samples to the next minimum."""
    minima = np.flatnonzero((np.diff(power) > 0) & (power[:-1] < 0.5))
    if not minima.size:
        raise InputError("the cut ends inside the mainlobe; make it longer")
    below = int(np.argmax(power < 0.5))
    return float(np.interp(0.5, power[[below, below - 1]], positions_m[[below, below - 1]])), int(minima[0])
