"""The local spectrum of a subimage in (u, v, n), measured from the geometry.

The paper bounds it by six key points of a flat monostatic rectangle. Here its equation (10), k_0 = k grad(path), is
evaluated for the subarray's outermost pairs at a sample of the region, which holds for any geometry.
"""

import numpy as np
from numpy.typing import NDArray

from handsar.imaging.hhffbpa.chart import Chart, corner_coordinates, in_view, to_local, to_world
from handsar.imaging.hhffbpa.refraction import Target, gradient, target_at, target_in_air
from handsar.imaging.hhffbpa.straightening import Ray, follow, true_shift
from handsar.imaging.vectors import simd
from handsar.imaging.vectors.layers import Layers, to_wall, turned_to_wall
from handsar.imaging.vectors.points import Points, load_point
from handsar.imaging.vectors.simd import LANES, Vector, inline, kernel
from handsar.imaging.vectors.triples import Triple, cross, direction, dot, minus, plus, put, times, triple
from handsar_devices.model.arrays import Floats, Ints

Tangents = tuple[Triple, Triple, Triple]

_MIDDLES = ((0, 0), (-1, 0), (1, 0), (0, -1), (0, 1))
_LEAST_SHARE_OF_WIDEST = 0.75  # a lone target may lie just there


@inline
def _tangents(chart: Chart, local: Triple, n_per_r: Vector) -> Tangents:
    """How a point moves with each of u, v and n: the inverse of the paper's local linear transform T_s."""
    left_below = direction(plus(local, (chart.a_m, chart.b_m, 0)))
    left_above = direction(plus(local, (chart.a_m, -chart.b_m, 0)))
    right_below = direction(plus(local, (-chart.a_m, chart.b_m, 0)))
    right_above = direction(plus(local, (-chart.a_m, -chart.b_m, 0)))
    rising, falling = minus(left_below, right_above), minus(left_above, right_below)
    grad_u, grad_v = times(plus(rising, falling), 0.25), times(minus(rising, falling), 0.25)
    grad_n = times(plus(plus(left_below, left_above), plus(right_below, right_above)), n_per_r * 0.25)
    scale = 1 / dot(grad_u, cross(grad_v, grad_n))
    return times(cross(grad_v, grad_n), scale), times(cross(grad_n, grad_u), scale), times(cross(grad_u, grad_v), scale)


@inline
def _along(tangents: Tangents, slope: Triple) -> Triple:
    return dot(tangents[0], slope), dot(tangents[1], slope), dot(tangents[2], slope)


@inline
def _bent_tangent(chart: Chart, layers: Layers, ray: Ray, tangent: Triple) -> Triple:
    shift = plus(times(triple(chart.axes[0]), tangent[0]), times(triple(chart.axes[1]), tangent[1]))
    return true_shift(ray, turned_to_wall(layers, plus(shift, times(triple(chart.axes[2]), tangent[2]))))


@inline
def _truly(chart: Chart, layers: Layers | None, local: Triple, tangents: Tangents) -> tuple[Target, Vector, Tangents]:
    """The points that these stand for, their permittivity less 1, and how they move. A wall puts them in its frame."""
    if layers is None:
        return target_in_air(local), simd.full(0), tangents
    ray = follow(chart, layers, to_world(chart, local))
    return (
        target_at(layers, ray[0]),
        ray[5],
        (
            _bent_tangent(chart, layers, ray, tangents[0]),
            _bent_tangent(chart, layers, ray, tangents[1]),
            _bent_tangent(chart, layers, ray, tangents[2]),
        ),
    )


@inline
def _path_gradient(chart: Chart, layers: Layers | None, points: Target, excess: Vector, antenna_m: Triple) -> Triple:
    if layers is None:
        return direction(minus(points, antenna_m))
    x_m, y_m, z_m = to_wall(layers, to_world(chart, antenna_m))
    return gradient(layers, (x_m, y_m, min(z_m, 0.0)), points, excess)


@inline
def _lower(first: Triple, second: Triple) -> Triple:
    return simd.minimum(first[0], second[0]), simd.minimum(first[1], second[1]), simd.minimum(first[2], second[2])


@inline
def _higher(first: Triple, second: Triple) -> Triple:
    return simd.maximum(first[0], second[0]), simd.maximum(first[1], second[1]), simd.maximum(first[2], second[2])


@inline
def _carrier(chart: Chart, local: Triple, tangents: Tangents, g_per_r: Vector) -> Triple:
    """The gradient of Phi in (u, v, n), before the spectrum is centred."""
    per_n = (g_per_r * chart.max_turns_per_m + chart.min_turns_per_m) / (g_per_r - chart.band_ratio)
    carrier = simd.full(0), simd.full(0), per_n
    if not chart.bistatic:
        return carrier
    half_m = triple(chart.half_baseline_m)
    excess = minus(plus(direction(minus(local, half_m)), direction(plus(local, half_m))), times(direction(local), 2))
    return plus(carrier, times(_along(tangents, excess), (chart.min_turns_per_m + chart.max_turns_per_m) / 2))


@inline
def _bounding_pairs(antennas_m: Floats, rim: Ints, chart: Chart, pairs_m: NDArray[np.float32]) -> int:
    """Fill `pairs_m` (pairs, 2, 3) in the chart's frame, and return how many there are.

    The outline misses the middle of a flat subarray and of its edges, where the spectrum has extremes too.
    """
    count, reach_x_m, reach_y_m = 0, 0.0, 0.0
    for row in rim:
        tx_m, rx_m = to_local(chart, triple(antennas_m[row, :3])), to_local(chart, triple(antennas_m[row, 3:]))
        put(pairs_m[count, 0], tx_m)
        put(pairs_m[count, 1], rx_m)
        reach_x_m, reach_y_m = max(reach_x_m, abs(tx_m[0] + rx_m[0]) / 2), max(reach_y_m, abs(tx_m[1] + rx_m[1]) / 2)
        count += 1
    for side_x, side_y in _MIDDLES:
        middle_m = side_x * reach_x_m, side_y * reach_y_m, 0.0
        put(pairs_m[count, 0], plus(middle_m, triple(chart.half_baseline_m)))
        put(pairs_m[count, 1], minus(middle_m, triple(chart.half_baseline_m)))
        count += 1
    return count


@kernel
def local_spectra(
    antennas_m: Floats, layers: Layers | None, rim: Ints, probes: Points, chart: Chart
) -> NDArray[np.float32]:
    """Shape (3, 2, probes): the lowest and highest turns a metre along u, v and n. NaN for a probe out of view.

    Behind a wall the probes are straightened ones.
    """
    edges = np.empty((3, 2, probes.shape[1]), np.float32)
    pairs_m = np.empty((len(rim) + len(_MIDDLES), 2, 3), np.float32)
    pairs = _bounding_pairs(antennas_m, rim, chart, pairs_m)
    for first in range(0, probes.shape[1], LANES):
        local = to_local(chart, load_point(probes, first))
        _, _, r, g = corner_coordinates(chart, local)
        tangents = _tangents(chart, local, r / g - chart.band_ratio)
        points, excess, true_tangents = _truly(chart, layers, local, tangents)
        low, high = times((1, 1, 1), simd.full(np.inf)), times((1, 1, 1), simd.full(-np.inf))
        for pair in range(pairs):
            tx_m, rx_m = triple(pairs_m[pair, 0]), triple(pairs_m[pair, 1])
            outward = _path_gradient(chart, layers, points, excess, tx_m)
            back = outward if tx_m == rx_m else _path_gradient(chart, layers, points, excess, rx_m)
            slopes = _along(true_tangents, plus(outward, back))
            low, high = _lower(slopes, low), _higher(slopes, high)
        carrier = _carrier(chart, local, tangents, r / g)
        low = minus(_lower(times(low, chart.min_turns_per_m), times(low, chart.max_turns_per_m)), carrier)
        high = minus(_higher(times(high, chart.min_turns_per_m), times(high, chart.max_turns_per_m)), carrier)
        seen = in_view(chart, local)
        for axis in range(3):
            simd.store(edges, (axis, 0, first), simd.where(seen, low[axis], np.nan))
            simd.store(edges, (axis, 1, first), simd.where(seen, high[axis], np.nan))
    return edges


@inline
def centre_and_width(edges: NDArray[np.float32]) -> tuple[float, float]:
    """One spectrum, in turns a metre, that stands for the local ones along an axis; NaN if there are none.

    Interpolation error grows as the fourth power of the width, so that is the mean to take.
    """
    count, total = 0, 0.0
    for probe in range(edges.shape[1]):
        if edges[0, probe] <= edges[1, probe]:
            count += 1
            total += edges[0, probe] + edges[1, probe]
    centre = total / (2 * count)
    moment = widest = 0.0
    for probe in range(edges.shape[1]):
        if edges[0, probe] <= edges[1, probe]:
            below, above = edges[0, probe] - centre, edges[1, probe] - centre
            moment += below**4 + above**4
            widest = max(widest, -below, above)
    return centre, 2 * max((moment / (2 * count)) ** (1 / 4), _LEAST_SHARE_OF_WIDEST * widest)
