"""The samples of a subimage: which of them its parent reads, where they lie, and their downconversion."""

import math

import numpy as np
from numpy.typing import NDArray

from handsar.imaging.hhffbpa.chart import Chart, from_uvn, has_stencil, in_view, to_local, to_uvn, to_world
from handsar.imaging.vectors import simd
from handsar.imaging.vectors.phasor import add_product, phasor
from handsar.imaging.vectors.points import (
    Points,
    Values,
    load_point,
    load_value,
    repeat_last_point,
    store_point,
    store_value,
)
from handsar.imaging.vectors.simd import LANES, inline, kernel
from handsar.imaging.vectors.triples import Triple, plus, triple

TAPS = 4  # along each axis, from one sample before a point's cell to two after
_STRIP = 4
_BLOCK = 512  # points at a time, so that the square roots of one vector overlap with the next's

Lattice = NDArray[np.float32]  # flat, in the order n, v, u, and real then imaginary
Served = NDArray[np.uint32]  # a bit for each point: whether the lattice gives its value
Index = NDArray[np.int32]
# A point's influence says how much it matters to the voxels, from 1 up. An outer tap weighs little, so each one on the
# way to a voxel takes one off, and a sample with none left is not computed. Margins then stop growing with depth.
Marks = NDArray[np.uint8]  # an influence for each cell, and one more that takes the strays; threads may share it


@inline
def lattice_position(chart: Chart, uvn: Triple) -> Triple:
    """In samples, less one: the whole part is the first tap."""
    return (
        (uvn[0] - (chart.first_m[0] + chart.step_m[0])) * (1 / chart.step_m[0]),
        (uvn[1] - (chart.first_m[1] + chart.step_m[1])) * (1 / chart.step_m[1]),
        (uvn[2] - (chart.first_m[2] + chart.step_m[2])) * (1 / chart.step_m[2]),
    )


@inline
def first_taps(chart: Chart, position: Triple) -> tuple[Triple, simd.Vector]:
    """The first tap along each axis, kept inside the lattice, and the flat index of their corner."""
    i = simd.floor(simd.clamp(position[0], 0, chart.shape[0] - TAPS))
    j = simd.floor(simd.clamp(position[1], 0, chart.shape[1] - TAPS))
    k = simd.floor(simd.clamp(position[2], 0, chart.shape[2] - TAPS))
    return (i, j, k), (simd.to_int(k) * chart.shape[1] + simd.to_int(j)) * chart.shape[0] + simd.to_int(i)


@inline
def locate(chart: Chart, point: Triple) -> tuple[simd.Vector, simd.Vector]:
    """Which points the lattice can serve, and the cell of each one's first taps."""
    local = to_local(chart, point)
    uvn, _ = to_uvn(chart, local)
    position = lattice_position(chart, uvn)
    good = in_view(chart, local) & has_stencil(chart, uvn)
    good &= (position[0] > 0) & (position[0] < chart.shape[0] - TAPS)
    good &= (position[1] > 0) & (position[1] < chart.shape[1] - TAPS)
    good &= (position[2] > 0) & (position[2] < chart.shape[2] - TAPS)
    return good, first_taps(chart, position)[1]


def empty_marks(chart: Chart) -> Marks:
    return np.zeros(math.prod(chart["shape"].tolist()) + 1, np.uint8)


@kernel
def mark_cells(
    chart: Chart, points: Points, influence: int, marks: Marks, served: Served, start: int, stop: int
) -> int:
    """From `start` to `stop`, mark the first taps of the points that the lattice can serve, and count the others."""
    chart = simd.local_copy(chart)
    cells = np.empty(_BLOCK, np.int32)
    strays = simd.full(0)
    for block in range(start, stop, _BLOCK):
        count = min(_BLOCK, stop - block)
        for at in range(0, count, LANES):
            good, cell = locate(chart, load_point(points, block + at))
            served[(block + at) // LANES] = simd.to_bits(good)
            strays += simd.where(good, simd.full(0), 1)
            simd.store(cells, at, simd.where(good, cell, len(marks) - 1))
        for at in range(count):
            marks[np.uint32(cells[at])] = influence
    return int(simd.total(strays))


@inline
def _spread(source: NDArray[np.uint8], stride: int, out: NDArray[np.uint8]) -> None:
    """Extend each mark over the samples that follow it at this stride: its taps, and one more at each end."""
    a, b, c, d, e = (
        source[5 * stride :],
        source[4 * stride :],
        source[3 * stride :],
        source[2 * stride :],
        source[stride:],
    )
    target = out[5 * stride :]
    for cell in range(len(target)):
        outer = max(b[cell], e[cell], _less_one(max(a[cell], source[cell])))
        target[cell] = max(c[cell], d[cell], _less_one(outer))


@inline
def _less_one(influence: np.uint8) -> np.uint8:
    return np.uint8(max(influence, np.uint8(1)) - 1)


@kernel
def needed_samples(chart: Chart, marks: Marks) -> tuple[NDArray[np.uint8], int]:
    """Which samples some stencil reads, shape (n, v, u), and their number. The chart's box shrinks to fit them."""
    nu, nv, nn = chart.shape[0], chart.shape[1], chart.shape[2]
    marked = marks[:-1].reshape((nn, nv, nu))
    along_u = np.zeros(nu, np.uint8)
    low_v, high_v, low_n, high_n = marked.shape[1], 0, len(marked), 0
    for k in range(nn):
        for j in range(nv):
            any_mark = np.uint8(0)
            for i in range(nu):
                any_mark |= marked[k, j, i]
                along_u[i] |= marked[k, j, i]
            if any_mark:
                low_v, high_v, low_n, high_n = min(low_v, j), max(high_v, j), min(low_n, k), max(high_n, k)
    low_u, high_u = len(along_u), 0
    for i in range(nu):
        if along_u[i]:
            low_u, high_u = min(low_u, i), i
    if low_u > high_u:
        low_u = low_v = low_n = 0  # nothing is served; keep one empty cell
    for axis, (low, high) in enumerate(((low_u, high_u), (low_v, high_v), (low_n, high_n))):
        chart.first_m[axis] += (low - 1) * chart.step_m[axis]
        chart.shape[axis] = high - low + TAPS + 2

    nu, nv, nn = chart.shape[0], chart.shape[1], chart.shape[2]
    lead = 5 * nu * nv  # room to read back from the first cell
    even, odd = np.zeros(lead + nu * nv * nn, np.uint8), np.zeros(lead + nu * nv * nn, np.uint8)
    needed = even[lead:].reshape((nn, nv, nu))
    for k in range(high_n + 1 - low_n):
        for j in range(high_v + 1 - low_v):
            source, target = marked[low_n + k, low_v + j, low_u:], needed[k, j]
            for i in range(high_u + 1 - low_u):
                target[i] = source[i]
    _spread(even, 1, odd)
    _spread(odd, nu, even)
    _spread(even, nu * nv, odd)
    count = 0
    for cell in odd:
        count += cell > 0
    return odd[lead:].reshape((nn, nv, nu)), count


@kernel
def _list_cells(needed: NDArray[np.uint8], samples: int) -> Index:
    """Flat indices of the needed samples, with a vector of spare lanes.

    They run in strips four samples wide, so that a vector is a compact patch of one range shell.
    """
    nn, nv, nu = needed.shape
    cells, flat, count = np.empty(samples + LANES, np.int32), needed.reshape(-1), 0
    for k in range(nn):
        for strip in range(0, nv, _STRIP):
            first, width = (k * nv + strip) * nu, min(_STRIP, nv - strip)
            for column in range(first, first + nu):
                for j in range(_STRIP):
                    if j < width:
                        cells[np.uint64(count)] = column + j * nu
                        count += flat[np.uint64(column + j * nu)] > 0
    for spare in range(samples, len(cells)):
        cells[spare] = cells[max(samples - 1, 0)]
    return cells


@inline
def cell_indices(chart: Chart, cell: simd.Vector) -> Triple:
    """Along u, v and n, as floats."""
    line = simd.quotient(cell, chart.shape[0])
    shell = simd.quotient(line, chart.shape[1])
    i, j = cell - line * chart.shape[0], line - shell * chart.shape[1]
    return simd.to_float(i), simd.to_float(j), simd.to_float(shell)


@inline
def uvn_at(chart: Chart, indices: Triple) -> Triple:
    step_m = chart.step_m
    return plus((indices[0] * step_m[0], indices[1] * step_m[1], indices[2] * step_m[2]), triple(chart.first_m))


@kernel
def place_samples(chart: Chart, needed: NDArray[np.uint8], samples: int, asked: Points) -> Index:
    """Begin `asked` with the needed samples, and return their flat indices in the lattice."""
    chart, cells = simd.local_copy(chart), _list_cells(needed, samples)
    for first in range(0, samples, LANES):
        uvn = uvn_at(chart, cell_indices(chart, simd.load(cells, first)))
        store_point(asked, first, to_world(chart, from_uvn(chart, uvn)))
    return cells[:samples]


@kernel
def place_strays(points: Points, served: Served, first: int, asked: Points) -> Index:
    """End `asked`, from `first` on, with the points that the lattice cannot serve, and return their numbers."""
    numbers, count = np.empty(asked.shape[1] - first, np.int32), 0
    for vector, bits in enumerate(served):
        if bits != 2**LANES - 1:
            for lane in range(LANES):
                if not bits >> lane & 1:
                    numbers[count] = vector * LANES + lane
                    for axis in range(3):
                        asked[axis, first + count] = points[axis, numbers[count]]
                    count += 1
    repeat_last_point(asked, first + count)
    return numbers[:count]


@kernel
def downconvert(chart: Chart, asked: Points, values: Values, cells: Index, lattice: Lattice) -> None:
    """The paper's f' = f exp(-j Phi), laid out on the lattice."""
    chart = simd.local_copy(chart)
    turned = np.empty((2, LANES), np.float32)
    zero = simd.full(0)
    for first in range(0, len(cells), LANES):
        _, turns = to_uvn(chart, to_local(chart, load_point(asked, first)))
        store_value(turned, 0, add_product((zero, zero), load_value(values, first), phasor(turns * -1)))
        for lane in range(min(LANES, len(cells) - first)):
            cell = np.uint32(cells[first + lane])
            lattice[2 * cell], lattice[2 * cell + 1] = turned[0, lane], turned[1, lane]
