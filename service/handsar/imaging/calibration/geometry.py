"""The paths from the antennas to one reflector, as a function of what a calibration does not know."""

import numpy as np
from scipy.interpolate import BSpline, make_lsq_spline

from handsar.imaging.calibration.sweeps import Sweeps
from handsar_devices.model.arrays import Floats

# The unknowns: the reflector's place, the clock offset and the lever arm.
PLACE, CLOCK, LEVER = slice(0, 3), 3, slice(4, 7)
UNKNOWNS = 7

_SMOOTHING_S = 0.05  # a hand is smooth over this time, and a tracker's jitter would bias the clock offset
_LEAST_SWEEPS_PER_KNOT = 3


class Geometry:
    """Every `stride`-th sweep. Without times or turns, the clock offset or the lever arm changes nothing."""

    def __init__(self, sweeps: Sweeps, turns: Floats | None, stride: int) -> None:
        self._antennas_m = sweeps.antennas_m[::stride]
        self._turns = np.zeros((len(self._antennas_m), 3, 3)) if turns is None else turns[::stride]
        self._tracks = None
        if sweeps.t_s is not None:
            self._t_s = sweeps.t_s[::stride]
            self._tracks = [
                _smooth(sweeps.t_s, sweeps.antennas_m),
                None if turns is None else _smooth(sweeps.t_s, turns),
            ]

    def paths_m(self, unknowns: Floats) -> Floats:
        """Shape (sweeps, channels)."""
        antennas_m, turns = self._antennas_m, self._turns
        if self._tracks is not None:
            first_s, last_s = self._t_s[0] - _SMOOTHING_S, self._t_s[-1] + _SMOOTHING_S
            t_s = np.clip(self._t_s + unknowns[CLOCK], first_s, last_s)
            antennas_m, turns = (
                still if track is None else track(t_s)
                for track, still in zip(self._tracks, (antennas_m, turns), strict=True)
            )
        offsets_m = antennas_m + (turns @ unknowns[LEVER] - unknowns[PLACE])[:, None, None]
        return np.sqrt(np.einsum("scea,scea->sce", offsets_m, offsets_m)).sum(axis=2)

    def slopes(self, unknowns: Floats) -> Floats:
        """The paths' derivatives, shape (sweeps, channels, UNKNOWNS)."""
        paths_m, step = self.paths_m(unknowns), 1e-6
        return np.stack([(self.paths_m(unknowns + change) - paths_m) / step for change in step * np.eye(UNKNOWNS)], -1)


def _smooth(t_s: Floats, values: Floats) -> BSpline:
    per_knot = max(round(_SMOOTHING_S / np.median(np.diff(t_s))), _LEAST_SWEEPS_PER_KNOT)
    inner_s = t_s[per_knot:-per_knot:per_knot]
    return make_lsq_spline(t_s, values, np.r_[[t_s[0]] * 4, inner_s, [t_s[-1]] * 4])
