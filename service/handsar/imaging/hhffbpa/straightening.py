"""Where points behind a wall seem to be, from a subarray's eye.

A point is moved to where its ray would end if it went on straight for its whole optical length. To first order in an
antenna's offset from the eye, paths are then those of air, so the chart applies as it is. What is left of second order
widens the local spectrum a little, and is measured with it.
"""

from handsar.imaging.hhffbpa.chart import Chart
from handsar.imaging.hhffbpa.refraction import FINE_M, target_at, trace
from handsar.imaging.vectors import simd
from handsar.imaging.vectors.layers import EXCESS, PERMITTIVITY, THICKNESS, Layers, from_wall, to_wall
from handsar.imaging.vectors.points import Points, load_point, store_point
from handsar.imaging.vectors.simd import LANES, Vector, inline, inverse_sqrt, kernel
from handsar.imaging.vectors.triples import Triple, dot, length, minus, times, triple

# In the wall's frame: the point, the direction in the air, the optical length, how far sideways the ray has come for
# each unit of sine, how that grows with half the sine's square, and the permittivity at the point, less 1.
Ray = tuple[Triple, Triple, Vector, Vector, Vector, Vector]


@inline
def _eye(chart: Chart, layers: Layers) -> Triple:
    x_m, y_m, z_m = to_wall(layers, triple(chart.eye_m))
    return x_m, y_m, min(z_m, 0.0)


@inline
def _where(condition: Vector, first: Triple, second: Triple) -> Triple:
    return (
        simd.where(condition, first[0], second[0]),
        simd.where(condition, first[1], second[1]),
        simd.where(condition, first[2], second[2]),
    )


@inline
def straightened(chart: Chart, layers: Layers | None, point: Triple) -> Triple:
    if layers is None:
        return point
    eye, target = _eye(chart, layers), target_at(layers, to_wall(layers, point))
    length_m, tangent, reach_m = trace(layers, eye, target, FINE_M)
    ahead_m = length_m * inverse_sqrt(tangent * tangent + 1)
    stretch = ahead_m * tangent / reach_m
    seeming = (target[0] - eye[0]) * stretch + eye[0], (target[1] - eye[1]) * stretch + eye[1], ahead_m + eye[2]
    return _where(target[2] > 0, from_wall(layers, seeming), point)


@inline
def follow(chart: Chart, layers: Layers, seeming: Triple) -> Ray:
    """The ray that sets out for a straightened point."""
    eye, local = _eye(chart, layers), to_wall(layers, seeming)
    length_m = length(minus(local, eye))
    heading = times(minus(local, eye), 1 / length_m)
    square = heading[2] * heading[2]
    width_m = -eye[2] / heading[2]
    left_m, growth_m, depth_m, excess = length_m - width_m, width_m / square, simd.full(0), simd.full(0)
    for layer in range(len(layers.table)):
        row = layers.table[layer]
        over_q = inverse_sqrt(square + row[EXCESS])
        reached_m = left_m / (over_q * row[PERMITTIVITY])
        span_m = simd.clamp(reached_m, 0, row[THICKNESS])
        excess = simd.where(span_m > 0, simd.full(row[EXCESS]), excess)
        left_m = (reached_m - span_m) * over_q * row[PERMITTIVITY]
        depth_m += span_m
        width_m += span_m * over_q
        growth_m += span_m * over_q * over_q * over_q
    behind = (local[2] > 0) & (depth_m > 0)
    point = _where(behind, (heading[0] * width_m + eye[0], heading[1] * width_m + eye[1], depth_m), local)
    return point, heading, length_m, width_m, growth_m, simd.where(behind, excess, 0)


@inline
def true_shift(ray: Ray, shift: Triple) -> Triple:
    """How a point moves when its straightened one moves so. Both are in the wall's frame."""
    point, heading, length_m, width_m, growth_m, excess = ray
    longer = dot(heading, shift)
    turn = times(minus(shift, times(heading, longer)), 1 / length_m)
    square, outward = heading[2] * heading[2], heading[0] * turn[0] + heading[1] * turn[1]
    deeper_over_q = (longer - outward * (width_m + (1 - square) * growth_m)) / (excess + 1)
    wider = growth_m * outward + deeper_over_q
    x, y = turn[0] * width_m + heading[0] * wider, turn[1] * width_m + heading[1] * wider
    return _where(point[2] > 0, (x, y, deeper_over_q * simd.sqrt(excess + square)), shift)


@inline
def bent(chart: Chart, layers: Layers | None, seeming: Triple) -> Triple:
    """The inverse of `straightened`."""
    if layers is None:
        return seeming
    return from_wall(layers, follow(chart, layers, seeming)[0])


@kernel
def straighten(chart: Chart, layers: Layers, points: Points, out: Points, start: int, stop: int) -> None:
    chart = simd.local_copy(chart)
    for first in range(start, stop, LANES):
        store_point(out, first, straightened(chart, layers, load_point(points, first)))


@kernel
def bend(chart: Chart, layers: Layers, seeming: Points, out: Points) -> None:
    """Begin `out` with the true places of the straightened points."""
    chart = simd.local_copy(chart)
    for first in range(0, seeming.shape[1], LANES):
        store_point(out, first, bent(chart, layers, load_point(seeming, first)))
