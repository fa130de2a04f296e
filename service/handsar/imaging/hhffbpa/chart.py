"""A subarray's own coordinates (u, v, n) and its carrier Phi: the paper's section III.

The subarray has a frame of its own, in which it fills the rectangle |x| <= a, |y| <= b about z = 0. With the four
distances from a point to the rectangle's corners:

    r = their mean                                        (the paper's r, over 4)
    u = half of (mean of the two at -a, less mean of the two at +a), and v likewise
    g = sqrt(r^2 - a^2 - b^2)
    n = g - r k_min / k_max                               (the paper's n, as a length)
    Phi = k_max g + k_min r                               (spatial downconversion)

The paper takes u and v from the nearest points of the edges. Taking them from the corners saves four square roots
and gives the map an exact inverse.
"""

from typing import Any

import numpy as np

from handsar.imaging.vectors.simd import Vector, absolute, inline, maximum, sqrt
from handsar.imaging.vectors.triples import Triple, dot, length, minus, plus, times, triple

Chart = Any  # one record of CHART
CHART = np.dtype(
    [
        ("origin_m", "f4", 3),
        ("axes", "f4", (3, 3)),
        ("eye_m", "f4", 3),  # behind a wall, the chart is of points as they seem from here
        ("a_m", "f4"),
        ("b_m", "f4"),
        ("corner_m2", "f4"),  # a^2 + b^2
        ("half_baseline_m", "f4", 3),  # the mean of (tx - rx) / 2, in the subarray's frame
        ("bistatic", "?"),
        ("is_line", "?"),  # along x, so that the image hardly changes with v, which only turns a point about it
        ("min_turns_per_m", "f4"),
        ("max_turns_per_m", "f4"),
        ("band_ratio", "f4"),  # k_min / k_max, kept below 1 so that n grows without bound
        ("stencil_reach", "f4"),  # in samples: how far round a point the lattice must have real points
        # The rest are triples for u, v and n.
        ("centre_turns_per_m", "f4", 3),  # of the spectrum that Phi leaves
        ("band", "f4", 3),  # half the spectrum's width, in turns a sample
        ("step_m", "f4", 3),
        ("first_m", "f4", 3),
        ("shape", "i4", 3),
    ],
    align=True,
)

# Towards the subarray's plane the coordinates fold over, and depth within the subarray takes ever more samples.
_LEAST_COSINE = 0.08
_NEAREST_R_SHARE = 0.1  # of the corner's distance: g is not smooth at 0


@inline
def to_local(chart: Chart, point: Triple) -> Triple:
    offset = minus(point, triple(chart.origin_m))
    return dot(offset, triple(chart.axes[0])), dot(offset, triple(chart.axes[1])), dot(offset, triple(chart.axes[2]))


@inline
def to_world(chart: Chart, local: Triple) -> Triple:
    point = plus(triple(chart.origin_m), times(triple(chart.axes[0]), local[0]))
    return plus(plus(point, times(triple(chart.axes[1]), local[1])), times(triple(chart.axes[2]), local[2]))


@inline
def corner_coordinates(chart: Chart, local: Triple) -> tuple[Vector, Vector, Vector, Vector]:
    """u, v, r and g."""
    x, y, z = local
    left, right, below, above = x + chart.a_m, x - chart.a_m, y + chart.b_m, y - chart.b_m
    left, right = left * left + z * z, right * right + z * z
    left_below, left_above = sqrt(left + below * below), sqrt(left + above * above)
    right_below, right_above = sqrt(right + below * below), sqrt(right + above * above)
    rising, falling = left_below - right_above, left_above - right_below
    r = (left_below + left_above + right_below + right_above) * 0.25
    return (rising + falling) * 0.25, (rising - falling) * 0.25, r, sqrt(maximum(r * r - chart.corner_m2, 0))


@inline
def to_uvn(chart: Chart, local: Triple) -> tuple[Triple, Vector]:
    """(u, v, n), and Phi in turns."""
    u, v, r, g = corner_coordinates(chart, local)
    uvn = u, v, g - r * chart.band_ratio
    turns = g * chart.max_turns_per_m + r * chart.min_turns_per_m + dot(uvn, triple(chart.centre_turns_per_m))
    if chart.bistatic:
        # A pair is not its midpoint: add how much longer the mean pair's path is.
        half_m = triple(chart.half_baseline_m)
        excess_m = length(minus(local, half_m)) + length(plus(local, half_m)) - length(local) * 2
        turns += excess_m * ((chart.min_turns_per_m + chart.max_turns_per_m) / 2)
    return uvn, turns


@inline
def _invert(chart: Chart, uvn: Triple) -> Triple:
    """x, y and z^2, which is negative where no real point has these coordinates.

    The corner at (s a, t b) is r - s u - t v + s t w away. Squaring that, and matching the terms in s, t and s t
    with those of the squared distance, gives x, y and w.
    """
    u, v, n = uvn
    shrink = 1 - chart.band_ratio**2
    r = (n * chart.band_ratio + sqrt(n * n + shrink * chart.corner_m2)) * (1 / shrink)
    w = u * v / r * -1
    x, y = (r * u + v * w) * (1 / chart.a_m), (r * v + u * w) * (1 / chart.b_m)
    return x, y, r * r + u * u + v * v + w * w - chart.corner_m2 - x * x - y * y


@inline
def from_uvn(chart: Chart, uvn: Triple) -> Triple:
    x, y, z_squared = _invert(chart, uvn)
    if chart.is_line:
        # Past the horizon, the point on it with the same u and n has all but the same value. z^2 falls as v^2.
        u, v, n = uvn
        ahead = maximum(_invert(chart, (u, v * 0, n))[2], 1e-20)
        x, y, z_squared = _invert(chart, (u, v * sqrt(ahead / maximum(ahead - z_squared, ahead)), n))
    return x, y, sqrt(maximum(z_squared, 0))


@inline
def in_view(chart: Chart, local: Triple) -> Vector:
    """Which points lie well in front of the subarray."""
    z = local[2]
    return (z > 0) & (z * z > (dot(local, local) + chart.corner_m2) * _LEAST_COSINE**2)


@inline
def has_stencil(chart: Chart, uvn: Triple) -> Vector:
    """Which points have real points all round them to be interpolated from."""
    u, v = (
        absolute(uvn[0]) + chart.stencil_reach * chart.step_m[0],
        absolute(uvn[1]) + (0 if chart.is_line else chart.stencil_reach * chart.step_m[1]),
    )
    n = uvn[2] - chart.stencil_reach * chart.step_m[2]
    least_n = (_NEAREST_R_SHARE - chart.band_ratio) * np.sqrt(chart.corner_m2)
    return (u < chart.a_m) & (v < chart.b_m) & (n > least_n) & (_invert(chart, (u, v, n))[2] > 0)
