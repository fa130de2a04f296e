"""Direct backprojection, the paper's equation (3), onto any points, with exact transmitter and receiver paths."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from handsar.imaging import simd
from handsar.imaging.accuracy import DIRECT
from handsar.imaging.exact import add_exact_sum
from handsar.imaging.phasor import add_product, phasor
from handsar.imaging.points import (
    Point,
    Points,
    Values,
    as_complex,
    distance_m,
    load_point,
    load_value,
    pack_points,
    store_value,
    zero_values,
)
from handsar.imaging.range_compression import Profiles, ProfileSampling, compress_range, profile_sampling
from handsar.imaging.rows import make_rows
from handsar.imaging.simd import LANES, Vector, inline, kernel, load
from handsar_devices.arrays import Floats, Ints, Samples, as_positions
from handsar_devices.scan import Scan

MAX_FLOAT32_TURNS = 3e4  # a longer path loses more than -45 dB to rounding
_ROWS_AT_ONCE = 128  # their profiles stay in cache
_MAX_PROFILE_PATHS = 2**15


def backproject_points(scan: Scan, points_m: Floats) -> Samples:
    """The defining sum at `points_m`, shape (n, 3), to about -54 dB."""
    points_m = as_positions("points_m", points_m)
    origin_m = points_m.mean(axis=0)
    rows = make_rows(scan.samples, scan.tx_m, scan.receivers_m, scan.frequencies_hz / scan.wave_speed_m_s, origin_m)
    points = pack_points(points_m - origin_m)
    values = zero_values(points)
    sampling = profile_sampling(rows.turns_per_m, DIRECT.profile_error_db)
    backproject(*rows, np.arange(scan.rows), sampling, points, 0, points.shape[1], values)
    return as_complex(values)[: len(points_m)]


@inline
def _path_m(point: Point, places_m: NDArray[np.float32], row: int, bistatic: bool) -> Vector:
    outward_m = distance_m(point, places_m[row, 0], places_m[row, 1], places_m[row, 2])
    if bistatic:
        return outward_m + distance_m(point, places_m[row, 3], places_m[row, 4], places_m[row, 5])
    return outward_m + outward_m


@inline
def _read_profile(profiles: Profiles, row: int, position: Vector) -> tuple[Vector, Vector]:
    """Linear interpolation at `position`, which counts samples."""
    whole = simd.floor(position)
    fraction = position - whole
    paths = profiles.shape[2]
    if simd.can_permute():
        # Neighbouring points read neighbouring samples, so one window in a register serves every lane.
        first = min(max(simd.lane(simd.to_int(whole), LANES // 2) - LANES // 2, 0), paths - LANES - 1)
        offsets = simd.to_int(whole) - first
        if simd.to_bits((offsets > -1) & (offsets < LANES)) == 2**LANES - 1:
            return (
                _blend(
                    _window(profiles, (row, 0, first), offsets),
                    _window(profiles, (row, 0, first + 1), offsets),
                    fraction,
                ),
                _blend(
                    _window(profiles, (row, 1, first), offsets),
                    _window(profiles, (row, 1, first + 1), offsets),
                    fraction,
                ),
            )
    offsets = simd.to_int(simd.clamp(whole, 0, paths - 2))
    return (
        _blend(simd.gather(profiles, (row, 0, 0), offsets), simd.gather(profiles, (row, 0, 1), offsets), fraction),
        _blend(simd.gather(profiles, (row, 1, 0), offsets), simd.gather(profiles, (row, 1, 1), offsets), fraction),
    )


@inline
def _window(profiles: Profiles, index: Any, offsets: Vector) -> Vector:
    return simd.permute(load(profiles, index), offsets)


@inline
def _blend(before: Vector, after: Vector, fraction: Vector) -> Vector:
    return before + fraction * (after - before)


@inline
def _path_bounds_m(places_m: NDArray[np.float32], points: Points, start: int, stop: int) -> tuple[float, float]:
    """Bounds on every path from these rows to these points, by the triangle inequality about the middle row."""
    middle = len(places_m) // 2
    slack_m = 0.0
    for row in range(len(places_m)):
        tx_m2 = rx_m2 = 0.0
        for axis in range(3):
            tx_m2 += (places_m[row, axis] - places_m[middle, axis]) ** 2
            rx_m2 += (places_m[row, axis + 3] - places_m[middle, axis + 3]) ** 2
        slack_m = max(slack_m, math.sqrt(tx_m2) + math.sqrt(rx_m2))
    shortest_m, longest_m = simd.full(np.inf), simd.full(0)
    for first in range(start, stop, LANES):
        path_m = _path_m(load_point(points, first), places_m, middle, True)
        shortest_m, longest_m = simd.minimum(path_m, shortest_m), simd.maximum(path_m, longest_m)
    return max(simd.least(shortest_m) - slack_m, 0.0), simd.greatest(longest_m) + slack_m


@kernel
def backproject(
    samples: Samples,
    antennas_m: Floats,
    turns_per_m: Floats,
    members: Ints,
    sampling: ProfileSampling,
    points: Points,
    start: int,
    stop: int,
    out: Values,
) -> None:
    """Add the image of the rows `members` to `out`, for the points from `start` to `stop`."""
    for first_row in range(0, len(members), _ROWS_AT_ONCE):
        group = members[first_row : first_row + _ROWS_AT_ONCE]
        places_m = np.empty((len(group), 6), np.float32)
        bistatic = False
        for row in range(len(group)):
            for axis in range(3):
                places_m[row, axis], places_m[row, axis + 3] = (
                    antennas_m[group[row], axis],
                    antennas_m[group[row], axis + 3],
                )
                bistatic |= places_m[row, axis] != places_m[row, axis + 3]

        shortest_m, longest_m = _path_bounds_m(places_m, points, start, stop)
        first_path_m = shortest_m - sampling.step_m
        paths_needed = (longest_m - first_path_m) / sampling.step_m + 2
        # The exact sum is the cheaper where points are fewer than profile samples, and the only right one far away.
        if not (
            paths_needed < min(stop - start, _MAX_PROFILE_PATHS)
            and longest_m * sampling.carrier_turns_per_m < MAX_FLOAT32_TURNS
        ):
            add_exact_sum(samples, antennas_m, turns_per_m, group, points, start, stop, out)
            continue
        paths = max(int(paths_needed) // LANES + 1, 2) * LANES
        profiles = compress_range(samples, turns_per_m, group, sampling, first_path_m, paths)

        samples_per_m, first_position = np.float32(1 / sampling.step_m), np.float32(first_path_m / sampling.step_m)
        carrier_turns_per_m = np.float32(sampling.carrier_turns_per_m)
        for first in range(start, stop, LANES):
            point, total = load_point(points, first), load_value(out, first)
            for row in range(len(group)):
                path_m = _path_m(point, places_m, row, bistatic)
                echo = _read_profile(profiles, row, path_m * samples_per_m - first_position)
                total = add_product(total, echo, phasor(path_m * carrier_turns_per_m))
            store_value(out, first, total)
