"""The samples of a subimage: which of them its parent reads, where they lie, and their downconversion."""

import math

import numpy as np
from numpy.typing import NDArray

from handsar.imaging.hhffbpa.chart import Chart, from_uvn, has_stencil, in_view, to_local, to_uvn, to_world
from handsar.imaging.vectors import simd
from handsar.imaging.vectors.phasor import add_product, phasor
from handsar.imaging.vectors.points import Points, Values, load_point, load_value, repeat_last_point, store_value
from handsar.imaging.vectors.simd import LANES, inline, kernel
from handsar.imaging.vectors.triples import Triple

TAPS = 4  # along each axis, from one sample before a point's cell to two after
_STRIP = 4

Lattice = NDArray[np.float32]  # flat, in the order n, v, u, and real then imaginary
Served = NDArray[np.uint32]  # a bit for each point: whether the lattice gives its value
Index = NDArray[np.int32]
# How much a point matters to the voxels, from 1 up. An outer tap weighs under a tenth, so each one on the way to a
# voxel takes one off, and a sample with none left is not computed. Margins then stop growing with depth.
Influence = NDArray[np.uint8]
# (influences, cells + 1); the last cell takes the strays. With a plane for each influence, marking is plain stores,
# which are quick and which threads may share.
Marks = NDArray[np.uint8]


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


def empty_marks(chart: Chart, influence: Influence) -> tuple[Marks, Served]:
    box = math.prod(chart["shape"].tolist())
    return np.zeros((influence.max(), box + 1), np.uint8), np.empty(len(influence) // LANES, np.uint32)


@kernel
def mark_cells(
    chart: Chart, points: Points, influence: Influence, marks: Marks, served: Served, start: int, stop: int
) -> int:
    """From `start` to `stop`, mark the first taps of the points that the lattice can serve, and count the others."""
    chart = simd.local_copy(chart)
    cells = np.empty(LANES, np.int32)
    strays = simd.full(0)
    for first in range(start, stop, LANES):
        local = to_local(chart, load_point(points, first))
        uvn, _ = to_uvn(chart, local)
        position = lattice_position(chart, uvn)
        good = in_view(chart, local) & has_stencil(chart, uvn)
        good &= (position[0] > 0) & (position[0] < chart.shape[0] - TAPS)
        good &= (position[1] > 0) & (position[1] < chart.shape[1] - TAPS)
        good &= (position[2] > 0) & (position[2] < chart.shape[2] - TAPS)
        served[first // LANES] = simd.to_bits(good)
        strays += simd.where(good, simd.full(0), 1)
        simd.store(cells, 0, simd.where(good, first_taps(chart, position)[1], marks.shape[1] - 1))
        for lane in range(LANES):
            level = influence[np.uint64(first + lane)]
            marks[np.uint8(level - 1), np.uint32(cells[lane])] = level
    return int(simd.total(strays))


@inline
def _spread(source: NDArray[np.uint8], stride: int, out: NDArray[np.uint8]) -> None:
    """Extend each mark over the taps that follow it at this stride."""
    count = len(source) - 3 * stride
    first, second, third, fourth, target = (
        source[3 * stride :],
        source[2 * stride :],
        source[stride:],
        source,
        out[3 * stride :],
    )
    for cell in range(count):
        target[cell] = max(second[cell], third[cell], np.uint8(max(first[cell], fourth[cell], np.uint8(1)) - 1))


@kernel
def needed_samples(chart: Chart, marks: Marks) -> tuple[NDArray[np.uint8], int]:
    """Which samples some stencil reads, shape (n, v, u), and their number. The chart's box shrinks to fit them."""
    nu, nv, nn = chart.shape[0], chart.shape[1], chart.shape[2]
    strongest = marks[0]
    for plane in marks[1:]:
        for cell in range(len(plane)):
            strongest[cell] = max(strongest[cell], plane[cell])
    marked = strongest[:-1].reshape((nn, nv, nu))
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
        chart.first_m[axis] += low * chart.step_m[axis]
        chart.shape[axis] = high - low + TAPS

    nu, nv, nn = chart.shape[0], chart.shape[1], chart.shape[2]
    lead = 3 * nu * nv  # room to read back from the first cell
    even, odd = np.zeros(lead + nu * nv * nn, np.uint8), np.zeros(lead + nu * nv * nn, np.uint8)
    needed = even[lead:].reshape((nn, nv, nu))
    for k in range(nn):
        for j in range(nv):
            source, target = marked[low_n + k, low_v + j, low_u:], needed[k, j]
            for i in range(nu):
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
def _cell_uvn(chart: Chart, cell: simd.Vector) -> Triple:
    line = simd.quotient(cell, chart.shape[0])
    shell = simd.quotient(line, chart.shape[1])
    return (
        simd.to_float(cell - line * chart.shape[0]) * chart.step_m[0] + chart.first_m[0],
        simd.to_float(line - shell * chart.shape[1]) * chart.step_m[1] + chart.first_m[1],
        simd.to_float(shell) * chart.step_m[2] + chart.first_m[2],
    )


@kernel
def place_samples(chart: Chart, needed: NDArray[np.uint8], samples: int, asked: Points, influence: Influence) -> Index:
    """Begin `asked` and `influence` with the needed samples, and return their flat indices in the lattice."""
    chart, cells, flat = simd.local_copy(chart), _list_cells(needed, samples), needed.reshape(-1)
    for first in range(0, samples, LANES):
        x, y, z = to_world(chart, from_uvn(chart, _cell_uvn(chart, simd.load(cells, first))))
        simd.store(asked, (0, first), x)
        simd.store(asked, (1, first), y)
        simd.store(asked, (2, first), z)
    for sample in range(samples):
        influence[sample] = flat[np.uint32(cells[sample])]
    return cells[:samples]


@kernel
def place_strays(
    points: Points, influence: Influence, served: Served, first: int, asked: Points, asked_influence: Influence
) -> Index:
    """End `asked`, from `first` on, with the points that the lattice cannot serve, and return their numbers."""
    numbers, count = np.empty(asked.shape[1] - first, np.int32), 0
    for vector, bits in enumerate(served):
        if bits != 2**LANES - 1:
            for lane in range(LANES):
                if not bits >> lane & 1:
                    numbers[count] = vector * LANES + lane
                    for axis in range(3):
                        asked[axis, first + count] = points[axis, numbers[count]]
                    asked_influence[first + count] = influence[numbers[count]]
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
