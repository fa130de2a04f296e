"""Subimages that are kept while a scan runs.

A parent that does not exist yet cannot say which samples it will read, so a kept lattice covers the whole region and
a margin. A point that it cannot serve after all is imaged from the subimage's rows, which are kept with it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from handsar.imaging.hhffbpa.chart import Chart, from_uvn, to_local, to_uvn, to_world
from handsar.imaging.hhffbpa.lattice import TAPS, Lattice, Marks, Served, cell_indices, locate, uvn_at
from handsar.imaging.hhffbpa.straightening import bent, straightened
from handsar.imaging.vectors import simd
from handsar.imaging.vectors.layers import Layers
from handsar.imaging.vectors.points import Points, load_point
from handsar.imaging.vectors.rows import Rows
from handsar.imaging.vectors.simd import LANES, absolute, kernel
from handsar.imaging.vectors.triples import minus
from handsar_devices.model.arrays import Floats


class KeptSubimage(NamedTuple):
    """`computed` holds, for each sample of the lattice, the influence with which it was computed; 0 if it was not."""

    rows: Rows
    chart: Chart
    lattice: Lattice
    computed: NDArray[np.uint8]


@kernel
def mark_region(
    chart: Chart,
    layers: Layers | None,
    half_size_m: Floats,
    margin: float,
    influence: int,
    marks: Marks,
    start: int,
    stop: int,
) -> None:
    """From `start` to `stop`, mark the cells that lie in the region, or within `margin` cells of it."""
    chart = simd.local_copy(chart)
    numbers = simd.to_int(simd.lane_numbers())
    for first in range(start, stop, LANES):
        i, j, k = cell_indices(chart, numbers + first)
        # A cell is named by its first tap, and lies between its second and its third.
        middle = uvn_at(chart, (i + 1.5, j + 1.5, k + 1.5))
        x, y, z = bent(chart, layers, to_world(chart, from_uvn(chart, middle)))
        nearest = (
            simd.clamp(x, -half_size_m[0], half_size_m[0]),
            simd.clamp(y, -half_size_m[1], half_size_m[1]),
            simd.clamp(z, -half_size_m[2], half_size_m[2]),
        )
        u, v, n = minus(to_uvn(chart, to_local(chart, straightened(chart, layers, nearest)))[0], middle)
        near = (absolute(u) < margin * chart.step_m[0]) & (absolute(v) < margin * chart.step_m[1])
        near &= absolute(n) < margin * chart.step_m[2]
        near &= (i < chart.shape[0] - TAPS) & (j < chart.shape[1] - TAPS) & (k < chart.shape[2] - TAPS)
        bits = simd.to_bits(near)
        if bits:
            for lane in range(min(LANES, stop - first)):
                marks[np.uint64(first + lane)] = influence * (bits >> lane & 1)


@kernel
def serve(
    chart: Chart,
    computed: NDArray[np.uint8],
    points: Points,
    influence: int,
    served: Served,
    start: int,
    stop: int,
) -> int:
    """From `start` to `stop`, note the points whose inner taps were computed well enough, and count the others."""
    chart, flat = simd.local_copy(chart), computed.reshape(-1)
    cells, diagonal, strays = np.empty(LANES, np.int32), 1 + chart.shape[0] * (1 + chart.shape[1]), 0
    for first in range(start, stop, LANES):
        good, cell = locate(chart, load_point(points, first))
        simd.store(cells, 0, cell + diagonal)
        bits = simd.to_bits(good)
        for lane in range(LANES):
            inner = np.uint32(cells[lane])
            if min(flat[inner], flat[np.uint32(inner + diagonal)]) < influence:
                bits &= ~np.uint32(1 << lane)
        served[first // LANES] = bits
        if bits != 2**LANES - 1:
            for lane in range(LANES):
                strays += 1 - (bits >> lane & 1)
    return strays
