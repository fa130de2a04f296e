"""Direct backprojection, the paper's equation (3), onto any points, with exact transmitter and receiver paths."""

import math

import numpy as np
from numpy.typing import NDArray

from handsar.imaging.hhffbpa.accuracy import DIRECT
from handsar.imaging.hhffbpa.exact import add_exact_sum
from handsar.imaging.hhffbpa.range_compression import Profiles, ProfileSampling, compress_range, profile_sampling
from handsar.imaging.hhffbpa.refraction import Target, target_at, target_in_air, trace
from handsar.imaging.vectors import simd
from handsar.imaging.vectors.layers import Layers, to_wall
from handsar.imaging.vectors.phasor import add_product, phasor
from handsar.imaging.vectors.points import (
    Point,
    Points,
    Values,
    as_complex,
    load_point,
    load_value,
    pack_points,
    store_value,
    zero_values,
)
from handsar.imaging.vectors.rows import make_rows
from handsar.imaging.vectors.simd import LANES, Vector, inline, kernel, load
from handsar.imaging.vectors.triples import Triple, dot, length, minus, put, times, triple
from handsar_devices.model.arrays import Floats, Ints, Samples, as_positions
from handsar_devices.model.scan import Scan

MAX_FLOAT32_TURNS = 3e4  # a longer path loses more than -45 dB to rounding
_REFRACTED_ROUNDING = 8  # an optical length has so much more of it
_TRACE_TURNS = 1e-3  # a ray is traced until its length gains less
_ROWS_AT_ONCE = 128  # their profiles stay in cache
_MAX_PROFILE_PATHS = 2**15

Metric = tuple[float, float]  # profile samples for each metre of half a path, and the tolerance of a traced ray


def backproject_points(scan: Scan, points_m: Floats) -> Samples:
    """The defining sum at `points_m`, shape (n, 3), to about -54 dB."""
    points_m = as_positions("points_m", points_m)
    origin_m = points_m.mean(axis=0)
    turns_per_m = scan.frequencies_hz / scan.wave_speed_m_s
    rows = make_rows(scan.samples, scan.tx_m, scan.receivers_m, turns_per_m, origin_m, scan.wall)
    points = pack_points(points_m - origin_m)
    values = zero_values(points)
    sampling = profile_sampling(rows.turns_per_m, DIRECT.profile_error_db)
    backproject(*rows, np.arange(scan.rows), sampling, points, 0, points.shape[1], values)
    return as_complex(values)[: len(points_m)]


@inline
def most_turns(layers: Layers | None) -> float:
    return MAX_FLOAT32_TURNS if layers is None else MAX_FLOAT32_TURNS / _REFRACTED_ROUNDING


@inline
def _place(layers: Layers | None, antenna_m: Triple, scale: float) -> Triple:
    """An antenna as `_one_way` takes it: scaled in air, and otherwise in the wall's frame."""
    if layers is None:
        return times(antenna_m, scale)
    return to_wall(layers, antenna_m)


@inline
def _aim(layers: Layers | None, point: Point, scale: float) -> Target:
    """Points, likewise."""
    if layers is None:
        return target_in_air(times(point, scale))
    return target_at(layers, to_wall(layers, point))


@inline
def _one_way(layers: Layers | None, aim: Target, place: Triple, metric: Metric) -> Vector:
    if layers is None:
        return length(minus(aim, place))
    return trace(layers, place, aim, metric[1])[0] * metric[0]


@inline
def _half_path(
    layers: Layers | None, aim: Target, places: NDArray[np.float32], row: int, bistatic: bool, metric: Metric
) -> Vector:
    outward = _one_way(layers, aim, (places[row, 0], places[row, 1], places[row, 2]), metric)
    if bistatic:
        return (outward + _one_way(layers, aim, (places[row, 3], places[row, 4], places[row, 5]), metric)) * 0.5
    return outward


@inline
def _read_profile(profiles: Profiles, row: int, position: Vector, middle: int, origin: int) -> tuple[Vector, Vector]:
    """Linear interpolation at `position`, which is near `middle`. The profile's first sample is at `origin`."""
    whole, paths = simd.to_int(position), profiles.shape[2]
    fraction = position - simd.to_float(whole)
    if simd.can_permute():
        # Neighbouring points read neighbouring samples, so one window in registers serves every lane.
        first = min(max(middle - origin - LANES // 2, 0), paths - LANES - 1)
        offsets = whole - (first + origin)
        if simd.are_lanes(offsets):
            return (
                _from_window(profiles, row, 0, first, offsets, fraction),
                _from_window(profiles, row, 1, first, offsets, fraction),
            )
    offsets = simd.clamp(whole - origin, 0, paths - 2)
    return _gathered(profiles, row, 0, offsets, fraction), _gathered(profiles, row, 1, offsets, fraction)


@inline
def _from_window(profiles: Profiles, row: int, part: int, first: int, offsets: Vector, fraction: Vector) -> Vector:
    before = simd.permute(load(profiles, (row, part, first)), offsets)
    return before + fraction * (simd.permute(load(profiles, (row, part, first + 1)), offsets) - before)


@inline
def _gathered(profiles: Profiles, row: int, part: int, offsets: Vector, fraction: Vector) -> Vector:
    before = simd.gather(profiles, (row, part, 0), offsets)
    return before + fraction * (simd.gather(profiles, (row, part, 1), offsets) - before)


@inline
def _position_bounds(
    layers: Layers | None, places: NDArray[np.float32], points: Points, metric: Metric, start: int, stop: int
) -> tuple[float, float]:
    """Bounds on every half path from these rows to these points, by the triangle inequality about the middle row."""
    middle, slack = len(places) // 2, 0.0
    for row in range(len(places)):
        tx, rx = (
            minus(triple(places[row]), triple(places[middle])),
            minus(triple(places[row, 3:]), triple(places[middle, 3:])),
        )
        slack = max(slack, (math.sqrt(dot(tx, tx)) + math.sqrt(dot(rx, rx))) / 2)
    if layers is not None:
        slack *= metric[0]
    lowest, highest = simd.full(np.inf), simd.full(0)
    for first in range(start, stop, LANES):
        position = _half_path(layers, _aim(layers, load_point(points, first), metric[0]), places, middle, True, metric)
        lowest, highest = simd.minimum(position, lowest), simd.maximum(position, highest)
    return max(simd.least(lowest) - slack, 0.0), simd.greatest(highest) + slack


@kernel
def backproject(
    samples: Samples,
    antennas_m: Floats,
    turns_per_m: Floats,
    layers: Layers | None,
    members: Ints,
    sampling: ProfileSampling,
    points: Points,
    start: int,
    stop: int,
    out: Values,
) -> None:
    """Add the image of the rows `members` to `out`, for the points from `start` to `stop`."""
    scale = 2 / sampling.step_m  # with lengths scaled so, half a path is its position in a profile
    turns_per_sample = sampling.carrier_turns_per_m * sampling.step_m
    metric = scale, _TRACE_TURNS / sampling.carrier_turns_per_m
    positions = np.empty((_ROWS_AT_ONCE, LANES), np.float32)
    for first_row in range(0, len(members), _ROWS_AT_ONCE):
        group = members[first_row : first_row + _ROWS_AT_ONCE]
        places, bistatic = np.empty((len(group), 6), np.float32), False
        for row in range(len(group)):
            put(places[row], _place(layers, triple(antennas_m[group[row]]), scale))
            put(places[row, 3:], _place(layers, triple(antennas_m[group[row], 3:]), scale))
            bistatic |= triple(places[row]) != triple(places[row, 3:])

        lowest, highest = _position_bounds(layers, places, points, metric, start, stop)
        # The exact sum is the cheaper where points are fewer than profile samples, and the only right one far away.
        if not (
            highest - lowest < min(stop - start, _MAX_PROFILE_PATHS) and highest * turns_per_sample < most_turns(layers)
        ):
            add_exact_sum(samples, antennas_m, turns_per_m, layers, group, points, start, stop, out)
            continue
        origin = int(lowest) - 1
        paths = max(int(highest) + 3 - origin, LANES + 1)
        profiles = compress_range(samples, turns_per_m, group, sampling, origin * sampling.step_m, paths)

        for first in range(start, stop, LANES):
            aim, total = _aim(layers, load_point(points, first), scale), load_value(out, first)
            # In a loop of their own the square roots overlap, and hold nothing else up.
            for row in range(len(group)):
                simd.store(positions, (row, 0), _half_path(layers, aim, places, row, bistatic, metric))
            for row in range(len(group)):
                position = load(positions, (row, 0))
                echo = _read_profile(profiles, row, position, int(positions[row, LANES // 2]), origin)
                total = add_product(total, echo, phasor(position * turns_per_sample))
            store_value(out, first, total)
