"""Whether the scanner is on new ground: how far it is from its earlier track, against the gap usual in this scan.

Lengths here are in wavelengths, from the region's centre.
"""

import math

import numpy as np
from numpy.typing import NDArray

from handsar.imaging.vectors.simd import inline, kernel
from handsar.imaging.vectors.triples import Triple, cross, dot, minus, plus, put, times, triple, unit
from handsar_devices.model.arrays import Floats, Ints

_REACH = 0.5  # track further away than this is never the same ground
_LONGEST_LEG = 0.6  # a longer one is a jump, with no track between its ends
_OWN_LEGS = 3  # the latest lie just behind any waypoint
_OLD_BELOW, _NEW_ABOVE = 0.3, 0.65  # shares of the usual gap
# A second pass is seldom at the first one's height, so near the aperture's normal, depth hardly counts.
_DEPTH_SHARE, _MOST_DEPTH, _LEAST_COSINE = 0.05, 4, 0.7
# The usual gap is a median, in which old ground has no say. Until a second stroke shows it, it is taken to be small.
_FIRST_STROKE_GAP = 1 / 32
_BINS, _BINS_PER_OCTAVE = 32, 4
_BUCKETS = 2**16

_LEG = np.dtype([("start", "f8", 3), ("end", "f8", 3), ("arm", "f8", 3), ("number", "i8"), ("next", "i8")])
_STATE = np.dtype(
    [
        ("previous", "f8", 3),
        ("waypoints", "i8"),
        ("legs", "i8"),
        ("has_neighboured", "i8"),
        ("sums", "f8", (4, 3)),  # of the places, then of their outer products
        ("votes", "f8", _BINS),  # for the usual gap, from the reach downwards
    ]
)


class Revisits:
    """Follows one track. It keeps the legs that were new, in a hash table of cubes one wavelength wide."""

    def __init__(self, wavelength_m: float) -> None:
        self._wavelength_m = wavelength_m
        self._state, self._legs = np.zeros(1, _STATE), np.zeros(0, _LEG)
        self._buckets = np.full(_BUCKETS, -1, np.int64)

    def novelty(self, waypoints_m: Floats) -> Floats:
        """From 0 on old ground to 1 on new, for each further waypoint: shape (n, 6), a centre and an arm."""
        if (needed := int(self._state["legs"][0]) + len(waypoints_m)) > len(self._legs):
            self._legs = np.concatenate([self._legs, np.zeros(needed, _LEG)])
        novelties = np.empty(len(waypoints_m))
        _judge(waypoints_m / self._wavelength_m, self._state, self._legs, self._buckets, novelties)
        return novelties


@inline
def _bucket(i: int, j: int, k: int) -> int:
    return (i * 73_856_093 ^ j * 19_349_663 ^ k * 83_492_791) % _BUCKETS


@inline
def _cube(place: Triple) -> tuple[int, int, int]:
    return math.floor(place[0]), math.floor(place[1]), math.floor(place[2])


@inline
def _normal_and_thickness(sums: Floats, count: int) -> tuple[Triple, float]:
    """Of the aperture so far, by a step of inverse iteration from the line of sight, which also serves a line."""
    mean = times(triple(sums[0]), 1 / count)
    x = minus(times(triple(sums[1]), 1 / count), times(mean, mean[0]))
    y = minus(times(triple(sums[2]), 1 / count), times(mean, mean[1]))
    z = minus(times(triple(sums[3]), 1 / count), times(mean, mean[2]))
    extra = 1e-6 * (x[0] + y[1] + z[2]) + 1e-6
    a, b, c = plus(x, (extra, 0.0, 0.0)), plus(y, (0.0, extra, 0.0)), plus(z, (0.0, 0.0, extra))
    normal = unit((dot(cross(b, c), mean), dot(cross(c, a), mean), dot(cross(a, b), mean)))
    return normal, math.sqrt(max(dot(normal, (dot(x, normal), dot(y, normal), dot(z, normal))), 0.0))


@inline
def _flattened(offset: Triple, normal: Triple) -> Triple:
    return minus(offset, times(normal, (1 - _DEPTH_SHARE) * dot(offset, normal)))


@inline
def _gap(waypoint: Floats, normal: Triple, depths: int, before: int, legs: NDArray[np.void], buckets: Ints) -> float:
    """The distance to the nearest leg with a number below `before`; at most the reach."""
    place, least = triple(waypoint), _REACH**2
    for depth in range(-depths, depths + 1):
        i, j, k = _cube(minus(plus(place, times(normal, depth)), (0.5, 0.5, 0.5)))
        for corner in range(8):
            at = buckets[_bucket(i + (corner & 1), j + (corner >> 1 & 1), k + (corner >> 2))]
            while at >= 0:
                leg = legs[at]
                offset = _flattened(minus(place, triple(leg.start)), normal)
                along = _flattened(minus(triple(leg.end), triple(leg.start)), normal)
                offset = minus(offset, times(along, min(max(dot(offset, along) / (dot(along, along) + 1e-18), 0), 1)))
                turn = minus(triple(waypoint[3:]), triple(leg.arm))
                if leg.number < before:
                    least = min(least, dot(offset, offset) + dot(turn, turn))
                at = leg.next
    return math.sqrt(least)


@inline
def _usual_gap(votes: Floats) -> float:
    remaining = 0.0
    for vote in votes:
        remaining += vote / 2
    for index in range(_BINS):
        remaining -= votes[index]
        if remaining <= 0:
            break
    return _REACH * 2 ** (-(index + 1) / _BINS_PER_OCTAVE)


@kernel
def _judge(
    waypoints: Floats, states: NDArray[np.void], legs: NDArray[np.void], buckets: Ints, novelties: Floats
) -> None:
    state = states[0]
    for at, waypoint in enumerate(waypoints):
        place, arm = triple(waypoint), triple(waypoint[3:])
        state.waypoints += 1
        put(state.sums[0], plus(triple(state.sums[0]), place))
        for axis in range(3):
            products = plus(times(place, waypoint[axis]), times(arm, waypoint[3 + axis]))
            put(state.sums[1 + axis], plus(triple(state.sums[1 + axis]), products))
        normal, thickness = _normal_and_thickness(state.sums, state.waypoints)
        if abs(dot(normal, unit(place))) < _LEAST_COSINE:
            normal, thickness = (0.0, 0.0, 0.0), 0.0

        depths = min(int(4 * thickness + 0.5), _MOST_DEPTH)
        gap = _gap(waypoint, normal, depths, state.waypoints - _OWN_LEGS, legs, buckets)
        usual = _usual_gap(state.votes)
        novelty = min(max((gap / usual - _OLD_BELOW) / (_NEW_ABOVE - _OLD_BELOW), 0), 1)
        novelties[at] = novelty

        state.has_neighboured |= gap < _REACH
        voted = max(gap, 1e-9) if state.has_neighboured else _FIRST_STROKE_GAP
        index = min(int(_BINS_PER_OCTAVE * math.log2(_REACH / voted)), _BINS - 1)
        state.votes[index] += novelty

        step = minus(place, triple(state.previous))
        start = triple(state.previous) if state.waypoints > 1 and dot(step, step) < _LONGEST_LEG**2 else place
        if novelty > 0.5:
            leg, bucket = legs[state.legs], _bucket(*_cube(times(plus(start, place), 0.5)))
            put(leg.start, start)
            put(leg.end, place)
            put(leg.arm, arm)
            leg.number, leg.next, buckets[bucket] = state.waypoints, buckets[bucket], state.legs
            state.legs += 1
        put(state.previous, place)
