"""A search for errors across the line of sight that are too large for Gauss-Newton steps.

Each stretch of time is tried at a grid of offsets, with any phase. Viterbi's algorithm picks the smooth run of offsets
at which the ties are likest their predictions.
"""

import numpy as np

from handsar.imaging.autofocus.crossings.drift import Observations
from handsar.imaging.autofocus.crossings.kriging import Kriging, Scene
from handsar.imaging.autofocus.crossings.ties import Ties, find_ties, seen_from_scene_m
from handsar.imaging.autofocus.crossings.track import Track
from handsar_devices.model.arrays import Floats, Ints

_REACH_STEPS, _STEP_CELLS = 5, 0.35
_NEIGHBOURS = 56  # enough to predict as far as that
_NOISE = 0.2  # the neighbours' own poses are still wrong
_LEAST_LAG_STROKES, _FEWEST_TIES, _FEWEST_STRETCHES = 2, 64, 48
_CHANGE_COST, _OFFSET_COST = 0.05, 0.002  # for a squared step
_ERROR_CELLS, _HELD_WAVELENGTHS = 0.7, 0.04  # across the line of sight, and along it
_OTHERS = 8
_TIES_AT_ONCE = 512

_GRID = np.indices([2 * _REACH_STEPS + 1] * 2).reshape(2, -1).T - _REACH_STEPS
_GRID = _GRID[np.sum(_GRID**2, axis=1) <= _REACH_STEPS**2 + 1]


def search(track: Track, among: Ints, scene: Scene, *, of_neighbours: bool) -> tuple[Observations, float] | None:
    """The offsets of the ties' own stretches, or of their neighbours', and the share of ties that are over a step out.

    None if too few ties lie far enough in time from their neighbours for one side to move without the other.
    """
    ties = find_ties(track, among, _NEIGHBOURS)
    ties = ties.of(np.flatnonzero(ties.lags(track) > _LEAST_LAG_STROKES * min(1, track.strokes / 16)))
    if len(ties.rows) < _FEWEST_TIES:
        return None
    offsets_m = _GRID * _STEP_CELLS * track.cell_m @ track.axes[1:]
    stretch, count = track.stretches(1 if of_neighbours else 2, _FEWEST_STRETCHES)
    sums, places_m = np.zeros((4, count * len(offsets_m))), seen_from_scene_m(track)[:, :3]
    for block in np.array_split(np.arange(len(ties.rows)), len(ties.rows) // _TIES_AT_ONCE + 1):
        some = ties.of(block)
        owners = _nearest_rows(places_m, some, offsets_m) if of_neighbours else some.rows[:, None]
        votes = (stretch[owners] * len(offsets_m) + np.arange(len(offsets_m))).ravel()
        sums += [np.bincount(votes, terms.ravel(), sums.shape[1]) for terms in _terms(track, some, scene, offsets_m)]

    real, imaginary, predicted, measured = sums.reshape(4, count, -1)
    energy = np.sqrt(predicted * measured)
    usual = energy.mean(axis=1, keepdims=True)
    likeness = np.hypot(real, imaginary) / (energy + 0.1 * usual + 1e-30)
    weights = np.sqrt(usual / (np.median(usual[usual > 0]) if usual.any() else 1)).clip(0, 2)
    best = _cheapest_run(weights * np.log(1.02 - likeness**2))

    others = ties.neighbours[:, :_OTHERS]
    chosen = best[stretch[others if of_neighbours else ties.rows[:, None]]]
    errors_m = np.array([_HELD_WAVELENGTHS * track.wavelength_m, *[_ERROR_CELLS * track.cell_m] * 2])
    directions, shares = track.axes / errors_m[:, None], np.full(others.shape, 1 / _OTHERS)
    values = offsets_m[chosen].mean(axis=1) @ directions.T
    seen = Observations(ties.rows, others, shares, np.tile(directions, (len(others), 1, 1)), values)
    return seen, float(np.mean(np.linalg.norm(_GRID[chosen].mean(axis=1), axis=1) > 1.5))


def _terms(track: Track, ties: Ties, scene: Scene, offsets_m: Floats) -> list[Floats]:
    """For each tie and offset: measurement times prediction in its two parts, and the power of each."""
    predicted = Kriging(track, ties, scene).predict_beside(track, _NOISE, offsets_m)
    measured = track.samples[ties.rows]
    products, powers = (predicted.conj() @ measured[..., None])[..., 0], np.sum(np.abs(predicted) ** 2, axis=2)
    own = np.broadcast_to(np.sum(np.abs(measured) ** 2, axis=1, keepdims=True), powers.shape)
    weights = 1 / (np.sqrt(own + powers.mean(axis=1, keepdims=True)) + 1e-9)
    return [weights * terms for terms in (products.real, products.imag, powers, own)]


def _nearest_rows(places_m: Floats, ties: Ties, offsets_m: Floats) -> Ints:
    """Shape (ties, offsets): the neighbour on which the tie would then lie."""
    around_m = places_m[ties.neighbours] - places_m[ties.rows, None]
    nearest = (np.sum(around_m**2, axis=2)[:, None] - 2 * offsets_m @ around_m.swapaxes(1, 2)).argmin(axis=2)
    return np.take_along_axis(ties.neighbours, nearest, axis=1)


def _cheapest_run(costs: Floats) -> Ints:
    """From costs (stretches, offsets), an offset for each stretch."""
    changes = _CHANGE_COST * np.sum((_GRID[:, None] - _GRID) ** 2, axis=2)
    total, origins = np.zeros(len(_GRID)), []
    for cost in costs + _OFFSET_COST * np.sum(_GRID**2, axis=1):
        options = total[:, None] + changes
        origins.append(options.argmin(axis=0))
        total = options.min(axis=0) + cost
    run = [int(total.argmin())]
    for origin in origins[:0:-1]:
        run.append(int(origin[run[-1]]))
    return np.array(run[::-1])
