"""The paths from the antennas to one reflector, as a function of what a calibration does not know."""

import copy

import numpy as np
from numpy.typing import NDArray

from handsar.imaging.calibration.sweeps import Sweeps, scanner_layout_m
from handsar.imaging.calibration.track import smooth_track
from handsar_devices.model.antenna_layout import Adjustment, turn_matrix
from handsar_devices.model.arrays import Floats, Ints

# The unknowns: the reflector's place, the clock offset in the middle of the scan and the lever arm. Then the
# refinements: the clock's drift in seconds a second, the mount's turn in radians and the change of gap.
PLACE, CLOCK, LEVER = slice(0, 3), 3, slice(4, 7)
DRIFT, TURN, GAP = 7, slice(8, 11), slice(11, 14)
REFINEMENTS = slice(DRIFT, None)
UNKNOWNS = 14

_OVERRUN_S = 0.05  # how far the track may be carried beyond its ends
_HOLE_S = 0.2  # without poses, if that is also several times the usual step
_SAME_PLACE_M = 1e-6


class Geometry:
    """Every `stride`-th sweep. Only the unknowns that are `possible` change the paths."""

    def __init__(self, sweeps: Sweeps, turns: Floats | None, stride: int) -> None:
        self._instants = np.arange(len(sweeps.rows)).reshape(-1, sweeps.parts)[::stride]
        self._sweeps, self._turns, self.parts = sweeps, turns, sweeps.parts
        self._posed: dict[tuple[float, float], tuple[Floats, Floats | None]] = {}
        self.possible = np.zeros(UNKNOWNS, bool)
        self.possible[PLACE] = True
        if sweeps.t_s is not None:
            self.possible[[CLOCK, DRIFT]] = True
            self._antenna_track = smooth_track(sweeps.t_s, sweeps.antennas_m)
            self._turn_track = None if turns is None else smooth_track(sweeps.t_s, turns)
        self.layout_m = None if turns is None else scanner_layout_m(sweeps, turns)
        if self.layout_m is not None:
            self.possible[LEVER] = True
            # Turning one pair only changes its gap, and a gap that is small changes no path.
            self.possible[TURN] = np.ptp(self.layout_m.mean(axis=1), axis=0).max() > _SAME_PLACE_M
            self.possible[GAP] = np.ptp(self.layout_m, axis=1).max() > _SAME_PLACE_M

    @property
    def half_duration_s(self) -> float:
        return 0.0 if self._sweeps.t_s is None else float(np.ptp(self._sweeps.t_s)) / 2

    def select(self, sweeps: Ints) -> "Geometry":
        chosen = copy.copy(self)
        chosen._instants, chosen._posed = self._instants[sweeps], {}
        return chosen

    def has_poses(self, unknowns: Floats) -> NDArray[np.bool_]:
        """For each sweep, whether the scan holds poses for the times at which it was really measured."""
        if (known_s := self._sweeps.t_s) is None:
            return np.ones(len(self._instants), bool)
        steps_s = np.diff(known_s)
        bridged = np.r_[False, steps_s <= max(_HOLE_S, 3 * np.percentile(steps_s, 90)), False]
        t_s = self._tracker_times_s(known_s, unknowns)
        near = np.abs(t_s - known_s[self._instants]) <= _OVERRUN_S
        return (near | bridged[np.searchsorted(known_s, t_s)]).all(axis=1)

    def part_paths_m(self, unknowns: Floats) -> Floats:
        """Shape (sweeps, parts of the band, channels)."""
        antennas_m, turns = self._poses(unknowns)
        offsets_m = antennas_m - unknowns[PLACE]
        if turns is not None and self.layout_m is not None:
            moves_m = Adjustment(unknowns[GAP], turn_matrix(unknowns[TURN]), unknowns[LEVER]).moves_m(self.layout_m)
            offsets_m += (moves_m.reshape(-1, 3) @ turns.swapaxes(-1, -2)).reshape(offsets_m.shape)
        return np.sqrt(np.einsum("...a,...a->...", offsets_m, offsets_m)).sum(axis=-1)

    def paths_m(self, unknowns: Floats) -> Floats:
        """Of whole sweeps, shape (sweeps, channels)."""
        return self.part_paths_m(unknowns).mean(axis=1)

    def slopes(self, unknowns: Floats) -> Floats:
        """The paths' derivatives, shape (sweeps, channels, UNKNOWNS)."""
        paths_m, step = self.paths_m(unknowns), 1e-6
        slopes = np.zeros((*paths_m.shape, UNKNOWNS))
        for index in np.flatnonzero(self.possible):
            slopes[..., index] = (self.paths_m(unknowns + step * np.eye(UNKNOWNS)[index]) - paths_m) / step
        return slopes

    def _tracker_times_s(self, known_s: Floats, unknowns: Floats) -> Floats:
        t_s = known_s[self._instants]
        return t_s + unknowns[CLOCK] + unknowns[DRIFT] * (t_s - known_s[0] - self.half_duration_s)

    def _poses(self, unknowns: Floats) -> tuple[Floats, Floats | None]:
        """The antennas and the turns at each instant. Most steps of a fit leave the clock as it was."""
        if (known_s := self._sweeps.t_s) is None:
            return self._sweeps.antennas_m[self._instants], None if self._turns is None else self._turns[self._instants]
        if (clock := (unknowns[CLOCK], unknowns[DRIFT])) not in self._posed:
            if len(self._posed) > 2:
                self._posed.clear()
            t_s = np.clip(self._tracker_times_s(known_s, unknowns), known_s[0] - _OVERRUN_S, known_s[-1] + _OVERRUN_S)
            self._posed[clock] = self._antenna_track(t_s), self._turn_track and self._turn_track(t_s)
        return self._posed[clock]
