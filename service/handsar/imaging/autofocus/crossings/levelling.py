"""First estimates of the error along the line of sight, from pairs of rows at one place. They need no guess."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from handsar.imaging.autofocus.crossings.drift import Observations
from handsar.imaging.autofocus.crossings.kriging import Prediction
from handsar.imaging.autofocus.crossings.ties import FAR_LAG_STROKES, Ties
from handsar.imaging.autofocus.crossings.track import Track
from handsar_devices.model.arrays import Floats, Ints, Samples

_STRETCHES_PER_STROKE, _FEWEST_STRETCHES = 6, 96
_PAIRS = 3  # for each tie
_STEEP_LINK, _GENTLE_LINK, _ROUNDS = 0.3, 1.0, 30
_SLIPS, _MANY_STROKES = np.arange(-4, 5), 16
_PHASE_ERROR_RAD, _HELD_CELLS = 1.0, 0.7
_TIES_PER_RANGE, _SURE_COST = 8, 30  # so many err alike; in squared standard deviations


def by_range(track: Track, ties: Ties, predicted: Prediction) -> Observations:
    """The slope of a pair's phase over the band is coarse, but has no whole turns to lose."""
    others, products = _pairs(track, ties, predicted)
    gains, values = _ranged(track, products)
    return _observed(track, ties, others, np.full(others.shape, 1 / _PAIRS), gains, values)


def by_phase(track: Track, ties: Ties, predicted: Prediction, *, is_steep: bool = True) -> Observations:
    """A pair's phase is the difference of its two rows' errors, but for whole turns.

    Summed by short stretches of time, the pairs make a matrix whose leading eigenvector holds each stretch's own phase.
    Following that along time tells the turns. Allowing that it `is_steep` lets more false turns in, where it is dark.
    """
    others, by_band = _pairs(track, ties, predicted)
    products = by_band.sum(axis=2)
    products /= np.sqrt(np.abs(products) + 1e-20)  # bright places tell more, but must not silence the rest
    products /= np.abs(products).mean() + 1e-20
    stretch, count = track.stretches(_STRETCHES_PER_STROKE, _FEWEST_STRETCHES)
    pairs = stretch[ties.rows].repeat(_PAIRS), stretch[others].ravel()
    sums = sparse.coo_array((products.astype(complex).ravel(), pairs), (count, count)).tocsr()
    own_rad = _own_phases_rad(sums, _STEEP_LINK if is_steep else _GENTLE_LINK)
    phases_rad = np.interp(track.share, np.linspace(0, 1, count), own_rad)

    expected_rad = phases_rad[ties.rows, None] - phases_rad[others]
    turned = products * np.exp(-1j * expected_rad)
    shares = np.abs(turned) / (np.abs(turned).sum(axis=1, keepdims=True) + 1e-20)
    left_rad = np.angle(turned.sum(axis=1))
    trust = np.sqrt(np.abs(turned.mean(axis=1))) * np.cos(left_rad / 2) ** 2 / _PHASE_ERROR_RAD
    unwrapped_rad = left_rad + np.sum(shares * expected_rad, axis=1)
    # Whole turns slip in where the hand turns round in the dark, to cross. A wide band shows how many.
    gains, values = _ranged(track, by_band)
    is_far = ties.lags(track) > FAR_LAG_STROKES * min(1, track.strokes / _MANY_STROKES) ** 2
    options_rad = unwrapped_rad + 2 * np.pi * np.outer(_SLIPS, np.sign(ties.rows - others[:, 0]) * is_far)
    chosen_rad = options_rad[
        np.argmin(np.sum((values - gains * options_rad) ** 2, axis=1) + _SURE_COST * (_SLIPS != 0))
    ]
    return _observed(track, ties, others, shares, trust, trust * chosen_rad)


def _ranged(track: Track, products: Samples) -> tuple[Floats, Floats]:
    """From the beat of the band's halves: `gains` and `values`, which are `gains` times the carrier's phase, +- 1."""
    turns_per_m, half = track.turns_per_m, (len(track.turns_per_m) + 1) // 2
    beats = np.sum(products[..., half:] * products[..., :-half].conj(), axis=(1, 2))
    beat_share = np.sum(turns_per_m[half:] - turns_per_m[:-half]) / max(len(turns_per_m) - half, 1) / turns_per_m.mean()
    trust, phases_rad = np.abs(beats) ** 0.25, np.angle(beats)
    scatter_rad = np.sqrt(np.mean((np.diff(phases_rad) * np.minimum(trust[1:], trust[:-1])) ** 2) / 2) + 1e-9
    trust /= scatter_rad * np.sqrt(_TIES_PER_RANGE)
    return trust * beat_share, trust * phases_rad


def _pairs(track: Track, ties: Ties, predicted: Prediction) -> tuple[Ints, Samples]:
    """Each tie's likest neighbours, and its products with them (ties, pairs, bands): real if the poses are right."""
    likest = np.argsort(-np.abs(predicted.likeness), axis=1)[:, :_PAIRS]
    others, likeness = np.take_along_axis(ties.neighbours, likest, 1), np.take_along_axis(predicted.likeness, likest, 1)
    products = track.samples[ties.rows, None] * track.samples[others].conj()
    return others, products * (likeness * np.abs(likeness) ** 2)[..., None]


def _observed(track: Track, ties: Ties, others: Ints, shares: Floats, gains: Floats, values: Floats) -> Observations:
    """`values` are `gains` times the carrier's phase. Sideways errors would soak up its misfit, so they are held."""
    radians_per_m = -2 * np.pi / track.wavelength_m * track.sights(ties.rows) @ track.axes[0]
    scales = np.column_stack([gains * radians_per_m, np.full((len(gains), 2), 1 / (_HELD_CELLS * track.cell_m))])
    values = np.column_stack([values, np.zeros((len(gains), 2))])
    return Observations(ties.rows, others, shares, scales[..., None] * track.axes, values)


def _own_phases_rad(sums: sparse.csr_array, link: float) -> Floats:
    """Unwrapped along time. A weak link between each stretch and the next carries them over what is dark."""
    count = sums.shape[0]
    agreements = sums + sparse.eye_array(count, k=1) * (link * abs(sums).sum() / count + 1e-20)
    agreements = agreements + agreements.conj().T
    degrees = abs(agreements).sum(axis=1)
    solve, vector = splu((sparse.diags_array(1.001 * degrees) - agreements).tocsc()).solve, np.ones(count, complex)
    for _ in range(_ROUNDS):
        # Inverse iteration. Keeping every stretch at one size stops the vector gathering where the ties agree best.
        vector = solve(degrees * vector)
        vector /= np.abs(vector) + 1e-300
    return np.unwrap(np.angle(vector))
