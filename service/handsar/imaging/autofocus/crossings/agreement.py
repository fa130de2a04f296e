"""How well a scan's passes agree where they cross, which measures the tracker even if nothing is corrected."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from handsar.imaging.autofocus.crossings.kriging import Kriging
from handsar.imaging.autofocus.crossings.ties import FAR_LAG_STROKES, Ties
from handsar.imaging.autofocus.crossings.track import Track
from handsar_devices.model.arrays import Floats, Samples

NOISE = 0.04  # of the samples' power, as kriging takes it
_RANDOM_RAD = np.pi / np.sqrt(3)
_STRETCHES_PER_STROKE, _FEWEST_STRETCHES = 2, 48
_BLUR_STRETCHES, _WIDEST_STRETCHES, _WORST_OF_USUAL = 1.5, 5, 2.5


class Comparison(NamedTuple):
    """Of ties with their predictions.

    misfit : 0 if they are alike, and about 1 if they are unrelated.
    noise_misfit : the same within a pass, where the poses hardly matter.
    mismatch_m : rms along the line of sight. Phases wrap, so it never passes a seventh of a wavelength.
    unexplained : the energy that is left if each tie may have any phase, in the units of the scan's rows.
    """

    misfit: float
    noise_misfit: float
    mismatch_m: float
    unexplained: float


def compare(track: Track, kriging: Kriging) -> Comparison:
    measured = track.samples[kriging.ties.rows]
    across = kriging.predict(track, NOISE).samples
    along = kriging.predict(track, NOISE, kriging.ties.companions[:, 1:]).samples
    products = np.sum(measured * across.conj(), axis=1)
    steadiness = products.real.sum() / (np.abs(products).sum() + 1e-30)
    phase_rad = min(np.sqrt(-2 * np.log(np.clip(steadiness, 1e-9, 1))), _RANDOM_RAD)  # as for a Gaussian
    mismatch_m = float(phase_rad * track.wavelength_m / (4 * np.pi))
    turned = across * np.exp(1j * np.angle(products))[:, None]
    unexplained = float(np.linalg.norm(measured - turned) * track.level) ** 2
    return Comparison(misfit(measured, across), misfit(measured, along), mismatch_m, unexplained)


def in_sound_stretches(track: Track, ties: Ties, predicted: Samples) -> NDArray[np.bool_]:
    """For each tie, whether both of its passes are clear of the stretches of time that fit far worse than most."""
    measured, is_far = track.samples[ties.rows], ties.lags(track) > FAR_LAG_STROKES
    stretch, count = track.stretches(_STRETCHES_PER_STROKE, _FEWEST_STRETCHES)
    ends = stretch[np.stack([ties.rows, ties.neighbours[:, 0]])]

    def energies(samples: Samples) -> Floats:
        by_tie = is_far * np.sum(np.abs(samples) ** 2, axis=1)
        return gaussian_filter1d(np.bincount(ends.ravel(), np.tile(by_tie, 2), count), _BLUR_STRETCHES)

    misfits = energies(measured - predicted) / (energies(measured) + energies(predicted) + 1e-9)
    return ~maximum_filter1d(misfits > _WORST_OF_USUAL * np.median(misfits), _WIDEST_STRETCHES)[ends].any(axis=0)


def misfit(measured: Samples, predicted: Samples) -> float:
    energies = [float(np.vdot(each, each).real) for each in (measured - predicted, measured, predicted)]
    return energies[0] / (energies[1] + energies[2] + 1e-30)
