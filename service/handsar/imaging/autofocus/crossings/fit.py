"""The correction at which ties measure what their neighbours predict."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from handsar.imaging.autofocus.crossings.agreement import NOISE, misfit
from handsar.imaging.autofocus.crossings.drift import Drift, Observations
from handsar.imaging.autofocus.crossings.kriging import Kriging, Prediction, Scene
from handsar.imaging.autofocus.crossings.levelling import by_phase, by_range
from handsar.imaging.autofocus.crossings.sideways import search
from handsar.imaging.autofocus.crossings.ties import FAR_LAG_STROKES, Ties, find_ties
from handsar.imaging.autofocus.crossings.track import Track
from handsar_devices.model.arrays import Ints

_ROUNDS, _RUNS, _STEPS = 5, 2, 6  # each run of steps looks for its ties afresh
_SETTLED_SHARE = 0.05  # of ties that a search still moves
_SETTLED_CELLS = 0.03  # rms, of a step
_STUCK_MISFIT, _STUCK_ROUNDS, _LAST_ROUNDS = 0.13, 3, 7
_HOPEFUL_MISFIT = 0.22
_LEAST_ARM_WAVELENGTHS, _TURNED_MISFIT_SHARE = 2.0, 0.85  # a smaller scanner shows no turn
_TIES_PER_MEASUREMENT = 2.5  # ties share their neighbours, and so their errors
_RUN_TIES = 15


class Fit:
    """Corrects `track` step by step, by the ties among certain rows. `on_step` is called after each."""

    def __init__(self, track: Track, rows: Ints, scene: Scene, on_step: Callable[[], None]) -> None:
        self.drift, self.track = Drift.unknown(track), track
        self._given, self._rows, self._scene, self._on_step = track, rows, scene, on_step
        self._kriging = Kriging(track, find_ties(track, rows), scene)

    def converge(self) -> None:
        """Search and refine. If that gets stuck, begin again without the ties that a large drift may have faked.

        If the better of the two is then not far off, go on from there with all the ties.
        """
        ties = self._kriging.ties
        best = self._attempt(self._rows, _ROUNDS, may_give_up=True)
        far = ties.rows[ties.lags(self._given) > FAR_LAG_STROKES]
        if best[0] > _STUCK_MISFIT and _RUN_TIES < len(far) < 0.9 * len(ties.rows):
            self._take(Drift.unknown(self._given))
            self._find(far)
            best = min(best, self._attempt(far, _LAST_ROUNDS), key=lambda each: each[0])
            if best[0] < _HOPEFUL_MISFIT:
                self._take(best[1])
                self._find(self._rows)
                best = self._attempt(self._rows, _LAST_ROUNDS)
        self._take(best[1])
        if self.drift.arm_m > _LEAST_ARM_WAVELENGTHS * self._given.wavelength_m:
            # A turn can mimic what a slant between two passes says of their shifts, so it must earn its place.
            unturned = self.refine(self._rows, 1), self.drift
            self._take(self.drift.with_turns())
            if self.refine(self._rows, _STEPS - 2) > _TURNED_MISFIT_SHARE * unturned[0]:
                self._take(unturned[1])

    def refine(self, rows: Ints, least_steps: int = 0) -> float:
        """Gauss-Newton steps with the ties among these rows. Returns the misfit before the last."""
        settled_wavelengths = _SETTLED_CELLS * self._given.cell_m / self._given.wavelength_m
        for _ in range(_RUNS):
            ties = self._find(rows)
            for step in range(_STEPS):
                predicted, last = self._kriging.predict(self.track, NOISE), self.drift
                found = misfit(self.track.samples[ties.rows], predicted.samples)
                self._take(last.updated(self._given, _linearised(self.track, ties, predicted), found))
                if step >= least_steps and np.linalg.norm(self.drift.weights - last.weights) / 2 < settled_wavelengths:
                    return found
        return found

    def _attempt(self, rows: Ints, rounds: int, *, may_give_up: bool = False) -> tuple[float, Drift]:
        """Rounds, until a search finds nothing more. Returns the best, and its misfit."""
        best, forward = (np.inf, self.drift), self._given.axes[0]
        for round_number in range(rounds):
            if round_number % 2 == 0:
                # With the sideways error partly gone, the phases unwrap better than they did.
                weights = self.drift.weights - np.outer(self.drift.weights @ forward, forward)
                self._take(replace(Drift.unknown(self._given), weights=weights))
                for estimate in (by_range, by_phase, by_phase):
                    self._level(estimate)
            moved = max(self._search(rows, of_neighbours=True), self._search(rows, of_neighbours=False))
            if round_number % 2 and moved < _SETTLED_SHARE:
                break
            self._level(by_phase)
            best = min(best, (self.refine(rows), self.drift), key=lambda each: each[0])
            if moved < _SETTLED_SHARE or (may_give_up and round_number + 1 >= _STUCK_ROUNDS and best[0] > _STUCK_MISFIT):
                break
        return best

    def _find(self, rows: Ints) -> Ties:
        if len((ties := find_ties(self.track, rows)).rows) > _RUN_TIES:
            self._kriging = Kriging(self.track, ties, self._scene)
        return self._kriging.ties

    def _level(self, estimate: Callable[[Track, Ties, Prediction], Observations]) -> None:
        seen = estimate(self.track, self._kriging.ties, self._kriging.predict(self.track, NOISE))
        self._take(self.drift.updated(self._given, seen))

    def _search(self, rows: Ints, *, of_neighbours: bool) -> float:
        seen, moved = search(self.track, rows, self._scene, of_neighbours=of_neighbours) or (None, 0.0)
        if seen and moved > _SETTLED_SHARE / 2:
            self._take(self.drift.updated(self._given, seen))
        return moved

    def _take(self, drift: Drift) -> None:
        self.drift, self.track = drift, drift.applied(self._given)
        self._on_step()


def _linearised(track: Track, ties: Ties, predicted: Prediction) -> Observations:
    """Each tie's residuals as three equations for its shift, trusted as far as it and those about it fit."""
    measured, expected, slopes = track.samples[ties.rows], predicted.samples, predicted.slopes.astype(complex)
    # Taking the common phase apart keeps the residual linear in it, up to half a turn.
    phase = np.angle(np.sum(measured * expected.conj(), axis=1, keepdims=True))
    residuals = measured * np.exp(-1j * phase) - expected * (1 - 1j * phase)
    errors = np.mean(np.abs(measured - expected) ** 2, axis=1)
    variances = 0.6 * uniform_filter1d(errors, _RUN_TIES, mode="nearest") + 0.4 * errors + 0.3 * np.median(errors)
    weights = 2 / (_TIES_PER_MEASUREMENT * np.sqrt(measured.shape[1]) * (variances + 1e-5))[:, None, None]
    adjoints = weights * slopes.conj().swapaxes(1, 2)
    information = (adjoints @ slopes).real
    information += 1e-6 * np.eye(3) * (1 + np.trace(information, axis1=1, axis2=2))[:, None, None]
    roots = np.linalg.cholesky(information)
    values = np.linalg.solve(roots, (adjoints @ residuals[..., None]).real)[..., 0]
    return Observations(ties.rows, ties.neighbours, predicted.shares, roots.swapaxes(1, 2), values)
