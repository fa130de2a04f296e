"""The correction at which ties measure what their neighbours predict."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from handsar.imaging.autofocus.crossings.agreement import NOISE, in_sound_stretches, misfit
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
_STUCK_ROUNDS, _LAST_ROUNDS, _MENDINGS = 3, 7, 3
_GOOD_MISFIT, _FAIR_MISFIT, _STUCK_MISFIT, _HOPEFUL_MISFIT = 0.018, 0.028, 0.07, 0.22
_TIES_PER_MEASUREMENT = 2.5  # ties share their neighbours, and so their errors
_UNTURNED_MISFIT_SHARE = 1.035
_RUN_TIES = 15
_LEAST_NOISE = 0.008


class _Attempt(NamedTuple):
    misfit: float
    drift: Drift


_MISFIT = attrgetter("misfit")


class Fit:
    """Corrects `track` from the `unknown` drift on, by the ties among certain rows. `on_step` follows each step."""

    def __init__(self, track: Track, rows: Ints, scene: Scene, unknown: Drift, on_step: Callable[[], None]) -> None:
        self._given, self._rows, self._scene, self._on_step = track, rows, scene, on_step
        self._kriging = Kriging(track, find_ties(track, rows), scene)
        self._unknown, self.drift, self.track = unknown, unknown, track

    def converge(self) -> None:
        """Try ever costlier ways while the ties fit poorly, and keep the best."""
        ties = self._kriging.ties
        far = ties.rows[ties.lags(self._given) > FAR_LAG_STROKES]
        self._level_afresh(is_steep=False)
        best = _Attempt(self.refine(self._rows), self.drift)  # a search could only mislead a small drift
        if best.misfit > _GOOD_MISFIT:
            self._start(self._unknown, self._rows)
            best = min(best, self._searched(self._rows, _ROUNDS, may_give_up=True), key=_MISFIT)
        if best.misfit > _STUCK_MISFIT and _RUN_TIES < len(far) < 0.9 * len(ties.rows):
            self._start(self._unknown, far)  # a large drift fakes near ties
            best = min(best, self._searched(far, _LAST_ROUNDS), key=_MISFIT)
            if best.misfit < _HOPEFUL_MISFIT:
                self._start(best.drift, self._rows)
                best = self._searched(self._rows, _LAST_ROUNDS)
        for _ in range(_MENDINGS):
            if not _FAIR_MISFIT < best.misfit < _HOPEFUL_MISFIT or (mended := self._mended(best)).misfit >= best.misfit:
                break
            best = mended
        self._take(best.drift)
        if len(best.drift.weights) > best.drift.shift_modes:
            self._drop_idle_turns()

    def refine(self, rows: Ints, least_steps: int = 0) -> float:
        """Gauss-Newton steps with the ties among these rows. Returns the misfit before the last."""
        settled_wavelengths = _SETTLED_CELLS * self._given.cell_m / self._given.wavelength_m
        found = 1.0
        for _ in range(_RUNS):
            ties = self._find(rows)
            for step in range(_STEPS):
                # Allowing for more noise than there is shrinks the predictions, which bends what ties barely see.
                noise = float(np.clip(2 * found, _LEAST_NOISE, NOISE))
                predicted, last = self._kriging.predict(self.track, noise), self.drift
                found = misfit(self.track.samples[ties.rows], predicted.samples)
                self._take(last.updated(self._given, _linearised(self.track, ties, predicted), found))
                moved_wavelengths = np.linalg.norm(self.drift.weights - last.weights) / 2
                if step >= least_steps and moved_wavelengths < settled_wavelengths:
                    return found
        return found

    def _searched(self, rows: Ints, rounds: int, *, may_give_up: bool = False) -> _Attempt:
        """The best of some rounds, which go on until a search finds nothing more."""
        best = _Attempt(np.inf, self.drift)
        for round_number in range(rounds):
            if round_number % 2 == 0:
                self._level_afresh()  # with the sideways error partly gone, the phases unwrap better than they did
            moved = max(self._search(rows, of_neighbours=True), self._search(rows, of_neighbours=False))
            if round_number % 2 and moved < _SETTLED_SHARE:
                break
            self._level(by_phase)
            best = min(best, _Attempt(self.refine(rows), self.drift), key=_MISFIT)
            is_stuck = round_number + 1 >= _STUCK_ROUNDS and best.misfit > _STUCK_MISFIT
            if moved < _SETTLED_SHARE or (may_give_up and is_stuck):
                break
        return best

    def _mended(self, attempt: _Attempt) -> _Attempt:
        """Let the curves run free over the stretches of time that fit worst, and fit those again."""
        self._start(attempt.drift, self._rows)
        ties, predicted = self._kriging.ties, self._kriging.predict(self.track, NOISE)
        is_sound = in_sound_stretches(self.track, ties, predicted.samples)
        if is_sound.all() or not is_sound.any():
            return attempt
        sound = Observations._make(part[is_sound] for part in _linearised(self.track, ties, predicted))
        self._start(self.drift.updated(self._given, sound, attempt.misfit), self._rows)
        self._level(by_phase)
        self._search(self._rows, of_neighbours=True)
        self._level(by_phase)
        return _Attempt(self.refine(self._rows), self.drift)

    def _drop_idle_turns(self) -> None:
        """Turns leave more of the error unseen, so they must earn their place."""
        turned = _Attempt(self.refine(self._rows, 2), self.drift)
        self._take(self.drift.without_turns())
        if self.refine(self._rows, _STEPS - 2) > _UNTURNED_MISFIT_SHARE * turned.misfit:
            self._take(turned.drift)

    def _start(self, drift: Drift, rows: Ints) -> None:
        self._take(drift)
        self._find(rows)

    def _level_afresh(self, *, is_steep: bool = True) -> None:
        forward = self._given.axes[0]
        weights = self.drift.weights - np.outer(self.drift.weights @ forward, forward)
        weights[self.drift.shift_modes :] = 0
        self._take(replace(self._unknown, weights=weights))
        self._level(by_range)
        for _ in range(2):
            self._level(partial(by_phase, is_steep=is_steep))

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
