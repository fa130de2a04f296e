"""The defining sum itself, the paper's equation (4), with float64 paths and no interpolation."""

import math

import numpy as np
from numpy.typing import NDArray

from handsar.imaging.phasor import add_product, precise_phasor
from handsar.imaging.points import Points, Values, load_value, store_value
from handsar.imaging.simd import LANES, Vector, full, inline, kernel, load
from handsar_devices.arrays import Floats, Ints, Samples

# Steps this alike share a phasor: rounding in a list of even frequencies must not hide that they are even.
_SAME_STEP = 1e-9


@inline
def _phasors(path_m: Floats, turns_per_m: float, scratch: NDArray[np.float32]) -> tuple[Vector, Vector]:
    for point in range(2 * LANES):
        turns = path_m[point] * turns_per_m
        scratch[point] = turns - np.rint(turns)
    return precise_phasor(load(scratch, 0)), precise_phasor(load(scratch, LANES))


@inline
def _length_m(places_m: Floats, point: int, x_m: float, y_m: float, z_m: float) -> float:
    return math.sqrt(
        (places_m[0, point] - x_m) ** 2 + (places_m[1, point] - y_m) ** 2 + (places_m[2, point] - z_m) ** 2
    )


@kernel
def add_exact_sum(
    samples: Samples,
    antennas_m: Floats,
    turns_per_m: Floats,
    members: Ints,
    points: Points,
    start: int,
    stop: int,
    out: Values,
) -> None:
    """Add the sum over the rows `members` to `out`, for the points from `start` to `stop`.

    Horner's rule runs down the frequencies, on two vectors at once to hide its latency.
    """
    places_m, path_m, scratch = np.empty((3, 2 * LANES)), np.empty(2 * LANES), np.empty(2 * LANES, np.float32)
    zero = full(0), full(0)
    for first in range(start, stop, 2 * LANES):
        for axis in range(3):
            for point in range(2 * LANES):
                places_m[axis, point] = points[axis, min(first + point, stop - 1)]
        total_a = total_b = zero
        for row in members:
            tx_x, tx_y, tx_z = antennas_m[row, 0], antennas_m[row, 1], antennas_m[row, 2]
            rx_x, rx_y, rx_z = antennas_m[row, 3], antennas_m[row, 4], antennas_m[row, 5]
            for point in range(2 * LANES):
                path_m[point] = _length_m(places_m, point, tx_x, tx_y, tx_z) + _length_m(
                    places_m, point, rx_x, rx_y, rx_z
                )
            last = len(turns_per_m) - 1
            sum_a = sum_b = full(samples[row, last].real), full(samples[row, last].imag)
            step, turn_a, turn_b = np.inf, zero, zero
            for column in range(last - 1, -1, -1):
                gap = turns_per_m[column + 1] - turns_per_m[column]
                if abs(gap - step) > _SAME_STEP * abs(gap):
                    step = gap
                    turn_a, turn_b = _phasors(path_m, step, scratch)
                sample = full(samples[row, column].real), full(samples[row, column].imag)
                sum_a, sum_b = add_product(sample, sum_a, turn_a), add_product(sample, sum_b, turn_b)
            turn_a, turn_b = _phasors(path_m, turns_per_m[0], scratch)
            total_a, total_b = add_product(total_a, sum_a, turn_a), add_product(total_b, sum_b, turn_b)
        _add_value(out, first, total_a)
        if first + LANES < stop:
            _add_value(out, first + LANES, total_b)


@inline
def _add_value(out: Values, first: int, value: tuple[Vector, Vector]) -> None:
    real, imaginary = load_value(out, first)
    store_value(out, first, (real + value[0], imaginary + value[1]))
