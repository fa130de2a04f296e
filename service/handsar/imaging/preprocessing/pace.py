"""How much track the scanner gains from one place to the next.

It is timed between waypoints a quarter wavelength apart, so that a tremor or a tracker's noise is no progress.
"""

import math

import numpy as np
from numpy.typing import NDArray

from handsar.imaging.vectors.simd import inline, kernel
from handsar.imaging.vectors.triples import dot, minus, triple
from handsar_devices.model.arrays import Floats

_FULL_STEP_WAVELENGTHS = 0.5  # a longer step leaves a gap, which no weight can fill
# The rest are in full steps.
_WAYPOINT_STEP = 0.5
_MOST_BETWEEN_WAYPOINTS = 1.25  # all that a rest can weigh
_LEGS_KEPT = 6

_STATE = np.dtype(
    [
        ("waypoint", "f8", 6),
        ("waited", "f8"),  # places since the waypoint
        ("legs", "i8"),  # from one waypoint to the next, so far; -1 before the first place
        ("lengths", "f8", _LEGS_KEPT),
        ("durations", "f8", _LEGS_KEPT),
        ("pace", "f8"),
        ("unit", "f8"),
    ]
)


class Pace:
    """Follows one track. Paces are relative to `unit`, the first that was measured, in full steps for each place."""

    def __init__(self, wavelength_m: float) -> None:
        self._full_step_m = _FULL_STEP_WAVELENGTHS * wavelength_m
        self._state = np.zeros(1, _STATE)
        self._state["legs"], self._state["unit"] = -1, 1.0

    @property
    def unit(self) -> float:
        return float(self._state["unit"][0])

    def follow(self, places_m: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """The pace at each further place, shape (n, 6), and which of them are waypoints."""
        paces, is_waypoint = np.ones(len(places_m)), np.zeros(len(places_m), np.bool_)
        _follow(places_m / self._full_step_m, self._state, paces, is_waypoint)
        return paces, is_waypoint


@inline
def _usual_pace(lengths: Floats, durations: Floats) -> float:
    """Over the latest legs but the slowest, which may hold a rest, and the fastest, which may be a raster's return."""
    slowest = fastest = 0
    for leg in range(len(lengths)):
        if lengths[leg] * durations[slowest] < lengths[slowest] * durations[leg]:
            slowest = leg
        if lengths[leg] * durations[fastest] >= lengths[fastest] * durations[leg]:
            fastest = leg
    length = duration = 0.0
    for leg in range(len(lengths)):
        if (leg != slowest or len(lengths) < 2) and (leg != fastest or len(lengths) < 3):
            length, duration = length + lengths[leg], duration + durations[leg]
    return length / duration


@kernel
def _follow(places: Floats, states: NDArray[np.void], paces: Floats, is_waypoint: NDArray[np.bool_]) -> None:
    state = states[0]
    for at, place in enumerate(places):
        shift, turn = minus(triple(place), triple(state.waypoint)), minus(triple(place[3:]), triple(state.waypoint[3:]))
        moved = math.sqrt(dot(shift, shift)) + math.sqrt(dot(turn, turn))
        state.waited += 1
        if state.legs < 0 or moved >= _WAYPOINT_STEP:
            if state.legs >= 0:
                slot, kept = state.legs % _LEGS_KEPT, min(state.legs + 1, _LEGS_KEPT)
                state.lengths[slot], state.durations[slot] = min(moved, 1.0), state.waited
                state.pace = _usual_pace(state.lengths[:kept], state.durations[:kept])
                if state.legs == 0:
                    state.unit = state.pace
            for axis in range(6):
                state.waypoint[axis] = place[axis]
            state.legs, state.waited, is_waypoint[at] = state.legs + 1, 0, True
        if state.legs > 0:
            paces[at] = state.pace / state.unit if state.waited * state.pace < _MOST_BETWEEN_WAYPOINTS else 0.0
