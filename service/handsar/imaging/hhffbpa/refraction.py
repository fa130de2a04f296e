"""Optical lengths through flat layers, which take the place of distances behind a wall. All is in the wall's frame.

Let t be a ray's tangent in the air, and a the air's depth along it. A depth d of permittivity e has
q = sqrt(e + (e - 1) t^2). The ray comes t (a + sum d / q) sideways, and if it is to come r, its length is

    (t r + a + sum d q) / sqrt(1 + t^2)

The true t makes this greatest, so an error in t is of second order in the length.
"""

import math

import numpy as np
from numpy.typing import NDArray

from handsar.imaging.vectors import simd
from handsar.imaging.vectors.layers import EXCESS, NARROWEST, PERMITTIVITY, THICKNESS, TOP, WIDEST, Layers, to_wall
from handsar.imaging.vectors.points import Points, load_point
from handsar.imaging.vectors.simd import LANES, Vector, inline, inverse_sqrt, maximum, minimum, reciprocal
from handsar.imaging.vectors.triples import Triple
from handsar_devices.model.arrays import Floats

Target = tuple[Vector, ...]  # x, y and depth, and the sums of NARROWEST and WIDEST down to there

FINE_M = 1e-8  # a tolerance that leaves a ray's direction good to float32
_LEAST_AIR_M = 1e-7  # so that a ray from an antenna in contact still has an angle in the air
_MOST_STEPS = 24  # two serve, unless the antenna touches the face and the ray is near the critical angle


@inline
def _span_m(layers: Layers, layer: int, depth_m: Vector) -> Vector:
    return simd.clamp(depth_m - layers.table[layer, TOP], 0, layers.table[layer, THICKNESS])


@inline
def target_at(layers: Layers, local: Triple) -> Target:
    """What all rays to these points have in common."""
    narrowest_m = widest_m = simd.full(0)
    for layer in range(len(layers.table)):
        span_m = _span_m(layers, layer, local[2])
        narrowest_m += span_m * layers.table[layer, NARROWEST]
        widest_m += span_m * layers.table[layer, WIDEST]
    return local[0], local[1], local[2], narrowest_m, widest_m


@inline
def target_in_air(point: Triple) -> Target:
    return point[0], point[1], point[2], simd.full(0), simd.full(0)


@inline
def trace(layers: Layers, antenna: Triple, target: Target, tolerance_m: float) -> tuple[Vector, Vector, Vector]:
    """The optical length, the ray's tangent in the air, and how far sideways it comes.

    Newton's method climbs to the tangent from below, until a step adds less than the tolerance to the length. What
    that step would add is included, so far less is missing.
    """
    x_m, y_m, depth_m = target[0] - antenna[0], target[1] - antenna[1], target[2]
    reach_m2 = x_m * x_m + y_m * y_m + 1e-24
    reach_m = reach_m2 * inverse_sqrt(reach_m2)
    air_m = maximum(simd.absolute(minimum(depth_m, 0) - antenna[2]), _LEAST_AIR_M)
    tangent = maximum(reach_m * reciprocal(air_m + target[3]), (reach_m - target[4]) * reciprocal(air_m))
    for _ in range(_MOST_STEPS):
        square = tangent * tangent
        width_m, slope_m, length_m = air_m, air_m, air_m + tangent * reach_m
        for layer in range(len(layers.table)):
            q_squared = square * layers.table[layer, EXCESS] + layers.table[layer, PERMITTIVITY]
            over_q = inverse_sqrt(q_squared)
            part_m = _span_m(layers, layer, depth_m) * over_q
            width_m += part_m
            length_m += part_m * q_squared
            slope_m += part_m * over_q * (over_q * layers.table[layer, PERMITTIVITY])
        miss_m, cosine = reach_m - tangent * width_m, inverse_sqrt(square + 1)
        step = miss_m * reciprocal(slope_m)
        gain_m = (miss_m * cosine) * (step * cosine) * (cosine * 0.5)
        tangent += step
        if not simd.to_bits(gain_m > tolerance_m):
            break
    return length_m * cosine + gain_m, tangent, reach_m


@inline
def gradient(layers: Layers, antenna: Triple, target: Target, excess: Vector) -> Triple:
    """Of the optical length, at points where the permittivity is 1 + `excess`."""
    _, tangent, reach_m = trace(layers, antenna, target, FINE_M)
    cosine = inverse_sqrt(tangent * tangent + 1)
    inward, per_m = simd.sqrt(excess + cosine * cosine), tangent * cosine / reach_m
    inward = simd.where(target[2] < antenna[2], inward * -1, inward)
    return (target[0] - antenna[0]) * per_m, (target[1] - antenna[1]) * per_m, inward


@inline
def add_precise_lengths(
    layers: Layers,
    points: Points,
    first: int,
    antenna_m: Triple,
    times: int,
    scratch: NDArray[np.float32],
    path_m: Floats,
) -> None:
    """Add one vector's lengths in float64, for which a float32 tangent is good enough."""
    antenna = to_wall(layers, antenna_m)
    target = target_at(layers, to_wall(layers, load_point(points, first)))
    simd.store(scratch, 0, trace(layers, antenna, target, FINE_M)[1])
    xs_m, ys_m, zs_m = points[0, first:], points[1, first:], points[2, first:]
    for lane in range(LANES):
        x_m, y_m, depth_m = to_wall(layers, (xs_m[lane], ys_m[lane], zs_m[lane]))
        tangent, reach_m = np.float64(scratch[lane]), math.sqrt((x_m - antenna[0]) ** 2 + (y_m - antenna[1]) ** 2)
        length_m = tangent * reach_m + abs(min(depth_m, 0.0) - antenna[2])
        for layer in range(len(layers.table)):
            row = layers.table[layer]
            span_m = min(depth_m - row[TOP], np.float64(row[THICKNESS]))
            if span_m > 0:
                length_m += span_m * math.sqrt(row[PERMITTIVITY] + row[EXCESS] * tangent**2)
        path_m[lane] += times * length_m / math.sqrt(1 + tangent**2)
