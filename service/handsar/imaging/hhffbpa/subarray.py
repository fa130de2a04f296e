"""The shape of a subarray: its outermost rows, a frame that fits it, and where to cut it in two."""

import itertools
import math

import numpy as np

from handsar.imaging.hhffbpa.chart import Chart
from handsar.imaging.vectors import simd
from handsar.imaging.vectors.phasor import phasor
from handsar.imaging.vectors.simd import LANES, inline, kernel
from handsar.imaging.vectors.triples import Triple, cross, dot, minus, plus, put, times, triple, unit
from handsar_devices.model.arrays import Floats, Ints

Scatter = tuple[Triple, Triple, Triple]  # the covariance of the rows' midpoints

# Towards the faces, edges and corners of a cube, one of each opposite pair.
_DIRECTIONS = np.array([d for d in itertools.product((-1.0, 0.0, 1.0), repeat=3) if d > (0, 0, 0)])
_DEPTH_WEIGHT = 0.7  # depth widens a spectrum less than width does


@inline
def midpoint_m(antennas_m: Floats, row: int) -> Triple:
    return times(plus(triple(antennas_m[row, :3]), triple(antennas_m[row, 3:])), 0.5)


@inline
def half_baseline_m(antennas_m: Floats, row: int) -> Triple:
    return times(minus(triple(antennas_m[row, :3]), triple(antennas_m[row, 3:])), 0.5)


@inline
def _apply(scatter: Scatter, value: Triple) -> Triple:
    return dot(scatter[0], value), dot(scatter[1], value), dot(scatter[2], value)


@inline
def _loaded(scatter: Scatter, share: float) -> Scatter:
    """The covariance plus a share of its trace on the diagonal."""
    extra = share * (scatter[0][0] + scatter[1][1] + scatter[2][2]) + 1e-18
    return plus(scatter[0], (extra, 0.0, 0.0)), plus(scatter[1], (0.0, extra, 0.0)), plus(scatter[2], (0.0, 0.0, extra))


@kernel
def moments(antennas_m: Floats, members: Ints) -> tuple[Triple, Scatter]:
    """The mean and the covariance of the midpoints."""
    mean_m = x = y = z = (0.0, 0.0, 0.0)
    for row in members:
        mean_m = plus(mean_m, midpoint_m(antennas_m, row))
    share = 1 / len(members)
    mean_m = times(mean_m, share)
    for row in members:
        offset = minus(midpoint_m(antennas_m, row), mean_m)
        x, y, z = (
            plus(x, times(offset, offset[0])),
            plus(y, times(offset, offset[1])),
            plus(z, times(offset, offset[2])),
        )
    return mean_m, (times(x, share), times(y, share), times(z, share))


@kernel
def outline(antennas_m: Floats, members: Ints, mean_m: Triple, scatter: Scatter) -> Ints:
    """The rows that bound the subarray's spectrum: the extremes of midpoint and of baseline.

    Directions are whitened by the covariance's Cholesky factor; otherwise all would find the two ends of a strip.
    """
    (xx, xy, xz), (_, yy, yz), (_, _, zz) = _loaded(scatter, 1e-6)
    l_xx = math.sqrt(xx)
    l_yx, l_zx = xy / l_xx, xz / l_xx
    l_yy = math.sqrt(yy - l_yx**2)
    l_zy = (yz - l_zx * l_yx) / l_yy
    l_zz = math.sqrt(zz - l_zx**2 - l_zy**2)
    weights = np.zeros((6, LANES), np.float32)
    for lane in range(len(_DIRECTIONS)):
        z = _DIRECTIONS[lane, 2] / l_zz
        y = (_DIRECTIONS[lane, 1] - l_zy * z) / l_yy
        put(weights[:3, lane], ((_DIRECTIONS[lane, 0] - l_yx * y - l_zx * z) / l_xx, y, z))
    for axis in range(3):
        weights[3 + axis, len(_DIRECTIONS) + axis] = 1
    of_midpoint = simd.load(weights, (0, 0)), simd.load(weights, (1, 0)), simd.load(weights, (2, 0))
    of_baseline = simd.load(weights, (3, 0)), simd.load(weights, (4, 0)), simd.load(weights, (5, 0))

    low, high, lowest, highest = simd.full(np.inf), simd.full(-np.inf), simd.full(0), simd.full(0)
    for place, row in enumerate(members):
        reach = dot(of_midpoint, minus(midpoint_m(antennas_m, row), mean_m))
        reach += dot(of_baseline, half_baseline_m(antennas_m, row))
        lowest = simd.where(reach < low, simd.full(place), lowest)
        highest = simd.where(reach > high, simd.full(place), highest)
        low, high = simd.minimum(reach, low), simd.maximum(reach, high)
    rows, count = np.empty(2 * LANES, np.int64), 0
    for extremes in (lowest, highest):
        for lane in range(LANES):
            rows[count] = members[int(simd.lane(extremes, lane))]
            is_new = True
            for earlier in range(count):
                is_new &= rows[earlier] != rows[count]
            count += is_new
    return rows[:count]


@inline
def blended_normal(scatter: Scatter, facing: Triple, share: float) -> Triple:
    """The normal of the subarray's plane for a small `share`, turning to `facing` as it grows.

    This is one step of inverse iteration. It also serves a line or a point, which have no plane.
    """
    x, y, z = _loaded(scatter, share)
    return unit(_apply((cross(y, z), cross(z, x), cross(x, y)), facing))


@inline
def _span(antennas_m: Floats, rows: Ints, mean_m: Triple, axis: Triple) -> tuple[simd.Vector, simd.Vector]:
    """The middle and half the width of the midpoints along one axis in each lane."""
    low, high = simd.full(np.inf), simd.full(-np.inf)
    for row in rows:
        along = dot(axis, minus(midpoint_m(antennas_m, row), mean_m))
        low, high = simd.minimum(along, low), simd.maximum(along, high)
    return (low + high) * 0.5, (high - low) * 0.5


@kernel
def fit_frame(
    antennas_m: Floats, rim: Ints, mean_m: Triple, scatter: Scatter, normal: Triple, least_half_m: float, chart: Chart
) -> None:
    """Give `chart` this normal, and the smallest rectangle about the outline `rim`."""
    x = unit(cross(normal, (1.0, 0.0, 0.0) if abs(normal[0]) < 0.7 else (0.0, 1.0, 0.0)))
    y = cross(normal, x)
    # A strip wants its principal axis, a square its sides: try a quarter turn, starting at the former.
    principal = math.atan2(2 * dot(x, _apply(scatter, y)), dot(x, _apply(scatter, x)) - dot(y, _apply(scatter, y))) / 2
    cosine, sine = phasor(simd.lane_numbers() * (0.25 / LANES) + principal / (2 * np.pi))
    along, across = plus(times(x, cosine), times(y, sine)), minus(times(y, cosine), times(x, sine))
    middle_x, half_x = _span(antennas_m, rim, mean_m, along)
    middle_y, half_y = _span(antennas_m, rim, mean_m, across)
    middle_z, _ = _span(antennas_m, rim, mean_m, times(normal, simd.full(1)))
    area = (half_x + least_half_m) * (half_y + least_half_m)
    best = 0
    for lane in range(LANES):
        if simd.lane(area, lane) < simd.lane(area, best):
            best = lane

    x = unit(plus(times(x, simd.lane(cosine, best)), times(y, simd.lane(sine, best))))
    y = cross(normal, x)
    origin_m = plus(plus(mean_m, times(x, simd.lane(middle_x, best))), times(y, simd.lane(middle_y, best)))
    put(chart.origin_m, plus(origin_m, times(normal, simd.lane(middle_z, 0))))
    put(chart.axes[0], x)
    put(chart.axes[1], y)
    put(chart.axes[2], normal)
    chart.a_m, chart.b_m = max(simd.lane(half_x, best), least_half_m), max(simd.lane(half_y, best), least_half_m)
    chart.corner_m2 = chart.a_m**2 + chart.b_m**2

    half_m = (0.0, 0.0, 0.0)
    for row in rim:
        # A pair's path is the same with its antennas exchanged.
        pair_m = half_baseline_m(antennas_m, row)
        half_m = plus(half_m, times(pair_m, math.copysign(1 / len(rim), dot(pair_m, half_m))))
    put(chart.half_baseline_m, (dot(half_m, x), dot(half_m, y), dot(half_m, normal)))
    # Worth three more roots only where the path's excess over the midpoint's nears a quarter turn.
    chart.bistatic = dot(half_m, half_m) * chart.max_turns_per_m > 0.25 * math.sqrt(dot(mean_m, mean_m))


@inline
def _coordinate_m(antennas_m: Floats, row: int, chart: Chart, axis: int) -> float:
    """Axes 0 to 2 are the midpoint's in the chart's frame, 3 to 5 the half baseline's."""
    place_m = midpoint_m(antennas_m, row) if axis < 3 else half_baseline_m(antennas_m, row)
    return dot(place_m, triple(chart.axes[axis % 3]))


@kernel
def split(antennas_m: Floats, members: Ints, rim: Ints, chart: Chart) -> int:
    """Reorder `members` about the middle of the subarray's widest extent, and return how many lie below it.

    That is 0 when the rows are too close together for a cut to narrow their spectrum.
    """
    distance_m = math.sqrt(dot(triple(chart.origin_m), triple(chart.origin_m)))
    widest_m, widest, cut_m = 0.25 / chart.max_turns_per_m, -1, 0.0
    for axis in range(6):
        low_m, high_m = np.inf, -np.inf
        for row in rim:
            along_m = _coordinate_m(antennas_m, row, chart, axis)
            low_m, high_m = min(low_m, along_m), max(high_m, along_m)
        # A baseline acts on the path only in second order.
        weight = 1.0 if axis < 2 else _DEPTH_WEIGHT if axis == 2 else min(max(-low_m, high_m) / distance_m, 1.0)
        if weight * (high_m - low_m) > widest_m:
            widest_m, widest, cut_m = weight * (high_m - low_m), axis, (low_m + high_m) / 2
    below = 0
    if widest >= 0:
        for place, row in enumerate(members):
            if _coordinate_m(antennas_m, row, chart, widest) < cut_m:
                members[place], members[below] = members[below], row
                below += 1
    return below if below < len(members) else 0
