"""Autofocus on any scene, from the places where the hand crossed its own path."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from handsar.imaging.autofocus.crossings.agreement import Comparison, compare
from handsar.imaging.autofocus.crossings.drift import Drift
from handsar.imaging.autofocus.crossings.fit import Fit
from handsar.imaging.autofocus.crossings.kriging import Kriging, Scene, scene_of
from handsar.imaging.autofocus.crossings.ties import Ties, find_ties
from handsar.imaging.autofocus.crossings.track import Thinning, Track, unit
from handsar.imaging.verdict import Agreement
from handsar.imaging.volume import Volume
from handsar_devices.model.arrays import Floats, Ints, Samples

_FEWEST_TIES, _TIES_PER_STROKE, _USUAL_TIES, _MOST_TIES = 96, 18, 1800, 8000
_HELD_RUN, _HELD_EVERY = 6, 8  # every eighth run of six ties is left out of the fit
_TOLERATED_WAVELENGTHS = 2**0.5 / 25  # between two poses that are each a twenty-fifth out
_NEGLIGIBLE_WAVELENGTHS = 1 / 45
_NOISIEST_MEASURED, _NOISIEST_FITTED = 0.25, 0.6  # the misfit within a pass
_MOST_MISFIT, _MOST_LEFT = 0.25, 0.5  # above the noise's; of what there was
_UNSEEN_WAVELENGTHS, _UNSEEN_OF_MISMATCH, _UNSEEN_OF_CORRECTION = 1 / 25, 0.1, 0.5
_UNSEEN_OF_SUM, _UNSEEN_OF_SMOOTH_SUM = 0.09, 0.15
_LEFT_WITHOUT_JITTER = 0.03  # of the mismatch, in ties that were not fitted
_TRIED_ROWS, _CHOICE, _SOME_ROWS = 2048, 3, 512


class Crossings(NamedTuple):
    """The most telling `ties` of `all_ties`, and how they compare with their predictions as the poses stand."""

    track: Track
    all_ties: int
    ties: Ties
    scene: Scene
    comparison: Comparison

    @property
    def is_chained(self) -> bool:
        return self.ties.are_chained(self.track)

    @property
    def agreement(self) -> Agreement | None:
        """None if the echoes are too weak to tell."""
        found, tolerated_m = self.comparison, _TOLERATED_WAVELENGTHS * self.track.wavelength_m
        agreement = Agreement(self.all_ties, found.mismatch_m, tolerated_m, at_least=found.mismatch_m > tolerated_m)
        return agreement if found.noise_misfit < _NOISIEST_MEASURED else None


@dataclass(frozen=True)
class Outcome:
    """A correction that held on unseen ties, or None, and why, as a clause."""

    drift: Drift | None
    reason: str
    agreement: Agreement | None = None


def count_ties(track: Track) -> int:
    """About how many rows are ties; 0 if they are too few to use. The places alone tell."""
    rows = _some_rows(track, _TRIED_ROWS)
    count = round(len(find_ties(track, rows).rows) * len(track.share) / len(rows))
    return count if count >= _FEWEST_TIES else 0


def find_crossings(thinning: Thinning, readings: Iterator[Samples], survey: Callable[[], Volume]) -> Crossings | None:
    """None if the ties are too few. `readings` are a scan with and without what may be leakage, and `survey` images it.

    Leakage moves with the scanner, so a fit would flatten the path to make it agree. But what looks like leakage may
    be a backdrop's echo, if the height hardly varies. In the right track, two passes differ by a phase alone.
    """
    silent = thinning.silent
    if not (count := count_ties(silent)) or not (image := survey()).values.any():
        return None
    ties, scene = _most_telling(silent, count), scene_of(image, silent)
    found = [
        Crossings(track, count, ties, scene, compare(track, Kriging(track, ties, scene)))
        for track in map(thinning.track, readings)
    ]
    return min(found, key=lambda each: each.comparison.unexplained)


def focus_on_crossings(crossings: Crossings | None, on_step: Callable[[], None]) -> Outcome:
    if crossings is None:
        return Outcome(None, "the path hardly crosses itself (end with a few strokes across the others)")
    (track, count, ties, scene, before), agreement = crossings, crossings.agreement
    if before.noise_misfit > _NOISIEST_FITTED:
        return Outcome(None, "the echoes at the crossings are too weak to compare")
    if before.mismatch_m < _NEGLIGIBLE_WAVELENGTHS * track.wavelength_m:
        return Outcome(None, f"the poses agree within {1e3 * before.mismatch_m:.2g} mm at the crossings", agreement)

    is_held = np.arange(len(ties.rows)) // _HELD_RUN % _HELD_EVERY == 0
    fitted = Fit(track, ties.rows[~is_held], scene, Drift.unknown(track, is_chained=crossings.is_chained), on_step)
    fitted.converge()
    held = find_ties(fitted.track, ties.rows[is_held])
    was = compare(track, Kriging(track, ties.of(np.flatnonzero(is_held)), scene)).misfit
    after = compare(fitted.track, Kriging(fitted.track, held, scene)) if len(held.rows) else before
    if after.misfit > min(_MOST_LEFT * was + before.noise_misfit / 2, _MOST_MISFIT + before.noise_misfit, was):
        return Outcome(None, "no smooth correction makes the crossings agree", agreement)
    fitted.refine(ties.rows)
    agreement = Agreement(count, _mismatch_m(track, ties, fitted.drift), _TOLERATED_WAVELENGTHS * track.wavelength_m)
    if not _is_harmless(crossings, fitted.drift, agreement.mismatch_m, after.mismatch_m):
        reason = "the crossings leave too much of the error unseen (add strokes across the others)"
        return Outcome(None, reason, agreement)
    reason = f"crossings that it was not fitted to then agree within {1e3 * after.mismatch_m:.2g} mm"
    return Outcome(fitted.drift, reason, agreement)


def _some_rows(track: Track, count: int) -> Ints:
    return np.sort(np.random.default_rng(0).permutation(len(track.share))[:count])


def _most_telling(track: Track, all_ties: int) -> Ties:
    """A number in proportion to the strokes. Those that lie far in time from their neighbours tell most."""
    count = int(np.clip(_TIES_PER_STROKE * track.strokes, _USUAL_TIES, _MOST_TIES))
    ties = find_ties(track, _some_rows(track, max(_CHOICE * count * len(track.share) // all_ties, _TRIED_ROWS)))
    chances = np.minimum(ties.lags(track), max(track.strokes / 16, 1))
    return ties.of(np.sort(np.argsort(np.random.default_rng(0).random(len(chances)) / (chances + 1e-9))[:count]))


def _mismatch_m(track: Track, ties: Ties, drift: Drift) -> float:
    shifts_m = drift.shifts_m(track.share, track.arms_m)
    along_m = np.sum((shifts_m[ties.rows] - shifts_m[ties.neighbours[:, 0]]) * track.sights(ties.rows), axis=1) / 2
    return float(np.sqrt(np.average(along_m**2, weights=_powers(track, ties.rows))))


def _is_harmless(crossings: Crossings, drift: Drift, mismatch_m: float, left_m: float) -> bool:
    """Making a sharp pass agree with a blurred one can blur both, so little of the error may be left unseen."""
    track = crossings.track
    size_m, unseen_m = _size_and_unseen_m(track, drift, crossings.scene)
    if size_m > mismatch_m and crossings.is_chained:
        # A chain sums jitter up into a drift that is not there. Jitter also shows in what the fit has left.
        is_smooth = left_m < _LEFT_WITHOUT_JITTER * mismatch_m
        return unseen_m < (_UNSEEN_OF_SMOOTH_SUM if is_smooth else _UNSEEN_OF_SUM) * size_m
    is_small = unseen_m < max(_UNSEEN_WAVELENGTHS * track.wavelength_m, _UNSEEN_OF_MISMATCH * mismatch_m)
    return is_small and unseen_m < _UNSEEN_OF_CORRECTION * size_m


def _size_and_unseen_m(track: Track, drift: Drift, scene: Scene) -> tuple[float, float]:
    """The correction, and the error that ties cannot have seen: both rms along the ways to the scene's points."""
    rng = np.random.default_rng(0)
    rows = rng.choice(len(track.share), _SOME_ROWS, p=(powers := _powers(track, slice(None))) / powers.sum())
    ways = unit(track.midpoints_m[rows] - rng.choice(scene.points_m, _SOME_ROWS, p=scene.powers))
    design = drift.design(track, rows[:, None], np.ones((len(rows), 1)), ways[:, None]).astype(float)
    design -= ways @ np.linalg.lstsq(ways, design)[0]  # a shift of the whole aperture only moves the image
    correction = design @ drift.weights.T.ravel()
    squares_m2 = np.array([correction @ correction + 1e-30, np.sum(design @ drift.covariance * design)])
    size_m, unseen_m = np.sqrt(squares_m2.clip(0) / len(rows))
    return float(size_m), float(unseen_m)


def _powers(track: Track, rows: Ints | slice) -> Floats:
    return np.sum(np.abs(track.samples[rows]) ** 2, axis=1, dtype=float) + 1e-12
