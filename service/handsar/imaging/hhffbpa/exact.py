"""The defining sum itself, the paper's equation (4), with float64 paths and no interpolation."""

import math

import numpy as np
from numpy.typing import NDArray

from handsar.imaging.hhffbpa.refraction import add_precise_lengths
from handsar.imaging.vectors.layers import Layers
from handsar.imaging.vectors.phasor import add_product, precise_phasor
from handsar.imaging.vectors.points import Points, Values, load_value, store_value
from handsar.imaging.vectors.simd import LANES, Vector, full, inline, kernel, load
from handsar.imaging.vectors.triples import Triple, dot, minus, triple
from handsar_devices.model.arrays import Floats, Ints, Samples

# Steps this alike share a phasor: rounding in a list of even frequencies must not hide that they are even.
_SAME_STEP = 1e-9


@inline
def _phasors(path_m: Floats, turns_per_m: float, scratch: NDArray[np.float32]) -> tuple[Vector, Vector]:
    for lane in range(LANES):
        turns = path_m[lane] * turns_per_m
        scratch[lane] = turns - np.rint(turns)
    return precise_phasor(load(scratch, 0))


@inline
def _add_lengths(
    layers: Layers | None,
    points: Points,
    first: int,
    antenna_m: Triple,
    times: int,
    scratch: NDArray[np.float32],
    path_m: Floats,
) -> None:
    if layers is not None:
        add_precise_lengths(layers, points, first, antenna_m, times, scratch, path_m)
        return
    x_m, y_m, z_m = points[0, first:], points[1, first:], points[2, first:]
    for lane in range(LANES):
        offset_m = minus((x_m[lane], y_m[lane], z_m[lane]), antenna_m)
        path_m[lane] += times * math.sqrt(dot(offset_m, offset_m))


@kernel
def add_exact_sum(
    samples: Samples,
    antennas_m: Floats,
    turns_per_m: Floats,
    layers: Layers | None,
    members: Ints,
    points: Points,
    start: int,
    stop: int,
    out: Values,
) -> None:
    """Add the sum over the rows `members` to `out`, for the points from `start` to `stop`, by Horner's rule."""
    path_m, scratch = np.empty(LANES), np.empty(LANES, np.float32)
    last = len(turns_per_m) - 1
    for first in range(start, stop, LANES):
        total = load_value(out, first)
        for row in members:
            for lane in range(LANES):
                path_m[lane] = 0
            tx_m, rx_m = triple(antennas_m[row, :3]), triple(antennas_m[row, 3:])
            _add_lengths(layers, points, first, tx_m, 2 if tx_m == rx_m else 1, scratch, path_m)
            if tx_m != rx_m:
                _add_lengths(layers, points, first, rx_m, 1, scratch, path_m)
            row_sum = turn = full(samples[row, last].real), full(samples[row, last].imag)
            step = np.inf
            for column in range(last - 1, -1, -1):
                gap = turns_per_m[column + 1] - turns_per_m[column]
                if abs(gap - step) > _SAME_STEP * abs(gap):
                    step, turn = gap, _phasors(path_m, gap, scratch)
                row_sum = add_product((samples[row, column].real, samples[row, column].imag), row_sum, turn)
            total = add_product(total, row_sum, _phasors(path_m, turns_per_m[0], scratch))
        store_value(out, first, total)
