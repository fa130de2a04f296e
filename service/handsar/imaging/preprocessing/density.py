"""Density weighting: a row counts for the new ground that the scanner gained with it.

The weight is the scanner's pace along its track (`pace.py`), less whatever of that track it had covered before
(`revisits.py`). The rows of an array's sweep share one weight, however its channels overlap. On an even scan neither
measure changes, so the image is the unweighted one. Weights depend only on earlier rows, so live equals offline.
"""

import numpy as np
from numpy.typing import NDArray

from handsar.imaging.preprocessing.pace import Pace
from handsar.imaging.preprocessing.revisits import Revisits
from handsar_devices.model.arrays import Floats, Ints

_RIGID_WITHIN = 0.5  # of an array's size, which lets it turn a little between two sweeps
# No hand jerks this often. Rows out of order do, and channels that have no sweep numbers; all then weigh the same.
_JERK_WAVELENGTHS, _MOST_JERKS, _OPENING_PLACES = 0.3, 6, 128


class DensityWeights:
    """Weights for one scan's rows, which must come in order and in whole sweeps.

    The first rows are weighed before any pace is known, so weights are relative to theirs. Times `scale`, a row that
    is half a wavelength or more from the others weighs 1.
    """

    def __init__(self, centre_m: Floats, wavelength_m: float) -> None:
        self._centre_m, self._wavelength_m = centre_m, wavelength_m
        self._track = _Track(wavelength_m)
        self._first_sweep_m: Floats | None = None  # (rows, 6), until a second sweep shows what sweeps are
        self._array_rows: int | None = None  # 0 if the sweeps are not those of a rigid array
        self._first_weight = 1.0

    @property
    def scale(self) -> float:
        return self._track.scale

    def __call__(self, tx_m: Floats, rx_m: Floats, channel: Ints) -> NDArray[np.float32]:
        antennas_m = np.hstack([tx_m - self._centre_m, rx_m - self._centre_m])
        starts, weights = np.union1d(0, np.flatnonzero(channel == 0)), []
        while self._array_rows is None and len(antennas_m):
            end = starts[1] if len(starts) > 1 else len(antennas_m)
            weights.append(self._weigh_opening_sweep(antennas_m[:end]))
            antennas_m, starts = antennas_m[end:], starts[1:] - end
        if len(antennas_m):
            weights.append(self._weigh(antennas_m, starts))
        return np.concatenate(weights).astype(np.float32)

    def _weigh_opening_sweep(self, antennas_m: Floats) -> Floats:
        """A sweep may be an array, or just a stretch of one antenna's track. Until we know, rows go one by one."""
        first_m, start = self._first_sweep_m, np.zeros(1, np.int64)
        if first_m is None:
            self._first_sweep_m, weights = antennas_m, self._weigh(antennas_m, start)
            self._first_weight = float(weights.mean())
            return weights
        self._first_sweep_m, self._array_rows = None, len(first_m) if _is_array(first_m, antennas_m) else 0
        if self._array_rows:
            self._track = _Track(self._wavelength_m, self._first_weight)
            self._weigh(first_m, start)
        return self._weigh(antennas_m, start)

    def _weigh(self, antennas_m: Floats, starts: Ints) -> Floats:
        midpoints_m = (antennas_m[:, :3] + antennas_m[:, 3:]) / 2
        if not self._array_rows:
            return self._track.weigh(np.hstack([midpoints_m, antennas_m[:, :3] - midpoints_m]))
        counts = np.diff(starts, append=len(antennas_m))
        centres_m = np.add.reduceat(midpoints_m, starts) / counts[:, None]
        # A sweep with rows missing has its centre elsewhere, so it takes the weight of the one before.
        whole, before = counts == self._array_rows, self._track.latest
        weights = self._track.weigh(np.hstack([centres_m, antennas_m[starts, :3] - centres_m])[whole])
        return np.repeat(np.append(before, weights)[np.cumsum(whole)], counts)


class _Track:
    """Weighs the scanner's places, shape (n, 6): its centre, then an arm from there that shows how it is turned."""

    def __init__(self, wavelength_m: float, first_weight: float = 1.0) -> None:
        self._pace, self._revisits = Pace(wavelength_m), Revisits(wavelength_m)
        self._first_weight = self.latest = first_weight
        self._novelty = 1.0
        self._jerk_m, self._opening_m = _JERK_WAVELENGTHS * wavelength_m, np.empty((0, 3))
        self._is_smooth = True

    @property
    def scale(self) -> float:
        return self._pace.unit / self._first_weight

    def weigh(self, places_m: Floats) -> Floats:
        weights, smooth = np.full(len(places_m), self._first_weight), self._smooth_places(places_m)
        weights[:smooth] *= self._gains(places_m[:smooth])
        self.latest = weights[-1] if len(weights) else self.latest
        return weights

    def _smooth_places(self, places_m: Floats) -> int:
        """How many of these places come before the track shows that it is not a hand's."""
        if not self._is_smooth or (seen := len(self._opening_m)) == _OPENING_PLACES:
            return len(places_m) if self._is_smooth else 0
        self._opening_m = np.concatenate([self._opening_m, places_m[: _OPENING_PLACES - seen, :3]])
        jerks = 2 + np.flatnonzero(np.linalg.norm(np.diff(self._opening_m, 2, axis=0), axis=1) > self._jerk_m)
        self._is_smooth = len(jerks) <= _MOST_JERKS
        return len(places_m) if self._is_smooth else jerks[_MOST_JERKS] - seen

    def _gains(self, places_m: Floats) -> Floats:
        paces, is_waypoint = self._pace.follow(places_m)
        novelties = np.append(self._novelty, self._revisits.novelty(places_m[is_waypoint]))
        self._novelty = novelties[-1]
        return paces * novelties[np.cumsum(is_waypoint)]


def _is_array(first_m: Floats, second_m: Floats) -> bool:
    """Whether the second sweep is the first one moved, and does not just carry on where that ended."""
    if len(first_m) != len(second_m) or len(first_m) == 1:
        return False
    shifts_m, last_step_m = second_m - first_m, first_m[-1] - first_m[-2]
    is_rigid = np.ptp(shifts_m, axis=0).max() < _RIGID_WITHIN * np.ptp(first_m, axis=0).max()
    carries_on = np.linalg.norm(second_m[0] - first_m[-1] - last_step_m) < np.linalg.norm(last_step_m) / 2
    return bool(is_rigid and not carries_on)
