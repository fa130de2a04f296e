"""Merging: read a subimage at its parent's points, restore its carrier, and add."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from handsar.imaging.hhffbpa.chart import Chart, to_local, to_uvn
from handsar.imaging.hhffbpa.lattice import TAPS, Index, Lattice, Served, first_taps, lattice_position
from handsar.imaging.vectors import simd
from handsar.imaging.vectors.phasor import add_product, phasor
from handsar.imaging.vectors.points import Points, Values, load_point, load_value, store_value
from handsar.imaging.vectors.simd import LANES, Vector, inline, kernel

Taps = NDArray[np.float32]  # (bands, 2, powers): the outer and the inner tap as polynomials of the offset
_BANDS_PER_TURN = 64
_POWERS = 5
_TAPERED_SHARE = 0.35
_BLOCK = 128  # points at a time, so that each of the kernel's three passes keeps its own pipeline full


@inline
def _prefilter_taps(band: float) -> tuple[float, float]:
    """For the neighbours one and two samples away. These parabolas follow the best pair for each width of spectrum."""
    return -0.2152 + 0.075 * band**2, 0.0225 + 0.14 * band**2


@inline
def _filter_lines(lines: tuple, band: int, out: Lattice) -> None:
    near, far = _prefilter_taps(band / _BANDS_PER_TURN)
    a, b, c, d, e = lines
    for at in range(len(out)):
        out[at] = c[at] + np.float32(near) * (b[at] + d[at]) + np.float32(far) * (a[at] + e[at])


@inline
def _filter_along(values: Lattice, stride: int, band: int, out: Lattice) -> None:
    """`values` has two spare samples at each end."""
    _filter_lines(
        (values, values[stride:], values[2 * stride :], values[3 * stride :], values[4 * stride :]), band, out
    )


@kernel
def prefilter(chart: Chart, lattice: Lattice) -> None:
    """Sharpen the samples in place, along each axis, by as much as the interpolator will smooth them.

    A smoothing interpolator rejects aliases far better, so four taps then do the work of eight.
    """
    line, plane, shells = 2 * chart.shape[0], 2 * chart.shape[0] * chart.shape[1], chart.shape[2]
    raw, along_u = np.zeros(plane + 8, np.float32), np.zeros(plane + 4 * line, np.float32)
    ring = np.zeros((5, plane), np.float32)  # the latest shells, filtered along u and v
    for shell in range(shells + 2):
        if shell < shells:
            source, target = lattice[shell * plane :], raw[4:]
            for at in range(plane):
                target[at] = source[at]
            _filter_along(raw, 2, _band(chart, 0), along_u[2 * line : 2 * line + plane])
            _filter_along(along_u, line, _band(chart, 1), ring[shell % 5])
        else:
            ring[shell % 5] = 0
        if shell >= 2:
            shells_round = (
                ring[(shell + 1) % 5],
                ring[(shell + 2) % 5],
                ring[(shell + 3) % 5],
                ring[(shell + 4) % 5],
                ring[shell % 5],
            )
            _filter_lines(shells_round, _band(chart, 2), lattice[(shell - 2) * plane : (shell - 1) * plane])


@cache
def tap_polynomials() -> Taps:
    """Least-squares interpolators for prefiltered samples, one for each width of spectrum up to half a turn a sample.

    The offset runs from -1/2 to 1/2 between the inner taps; the other two taps are mirror images. The spectrum's edge
    is a bound that few places reach, so the fit leans towards its middle.
    """
    offsets, shares = (grid.ravel() for grid in np.meshgrid(np.linspace(-0.5, 0.5, 13), np.linspace(0, 1, 13)))
    weights = np.sqrt(np.minimum((1.05 - shares) / _TAPERED_SHARE, 1))[:, None]
    table = []
    for band in np.maximum(np.arange(_BANDS_PER_TURN // 2 + 1), 1) / _BANDS_PER_TURN:
        radians = 2 * np.pi * band * shares
        columns = [
            offsets**power * np.exp(-1j * radians * (offsets + place))
            + (-offsets) ** power * np.exp(-1j * radians * (offsets - place))
            for place in (1.5, 0.5)
            for power in range(_POWERS)
        ]
        near, far = _prefilter_taps.py_func(band)
        gains = 1 + 2 * near * np.cos(radians) + 2 * far * np.cos(2 * radians)
        response = weights * gains[:, None] * np.transpose(columns)
        table.append(np.linalg.solve((response.conj().T @ response).real, (response.conj().T @ weights).real))
    return np.reshape(table, (-1, 2, _POWERS)).astype(np.float32)


@inline
def _mirrored(taps: Taps, band: int, pair: int, offset: Vector) -> tuple[Vector, Vector]:
    square = offset * offset
    even = (square * taps[band, pair, 4] + taps[band, pair, 2]) * square + taps[band, pair, 0]
    odd = square * taps[band, pair, 3] + taps[band, pair, 1]
    return even + odd * offset, even - odd * offset


@inline
def _store_weights(taps: Taps, band: int, fraction: Vector, weights: NDArray[np.float32], axis: int, at: int) -> None:
    first, fourth = _mirrored(taps, band, 0, fraction - 0.5)
    second, third = _mirrored(taps, band, 1, fraction - 0.5)
    simd.store(weights, (axis, 0, at), first)
    simd.store(weights, (axis, 1, at), second)
    simd.store(weights, (axis, 2, at), third)
    simd.store(weights, (axis, 3, at), fourth)


@inline
def _line(lattice: Lattice, first: int, stride: int, weights: tuple[float, float, float, float]) -> Vector:
    """Four complex samples along u, each a weighted sum of four taps at `stride`."""
    return (
        simd.load_eight(lattice, first) * weights[0]
        + simd.load_eight(lattice, first + stride) * weights[1]
        + simd.load_eight(lattice, first + 2 * stride) * weights[2]
        + simd.load_eight(lattice, first + 3 * stride) * weights[3]
    )


@inline
def _unzip_four(lines: NDArray[np.float32], first: int) -> tuple[Vector, Vector, Vector, Vector]:
    """From half a vector's lines: real parts of the even taps and of the odd ones, then imaginary parts likewise."""
    real_a, imaginary_a = simd.unzip(simd.load(lines, first), simd.load(lines, first + LANES))
    real_b, imaginary_b = simd.unzip(simd.load(lines, first + 2 * LANES), simd.load(lines, first + 3 * LANES))
    return simd.unzip(real_a, real_b) + simd.unzip(imaginary_a, imaginary_b)


@inline
def _along_u(low: tuple, high: tuple, part: int, weights: NDArray[np.float32], at: int) -> Vector:
    first, third = simd.unzip(low[part], high[part])
    second, fourth = simd.unzip(low[part + 1], high[part + 1])
    return (
        first * simd.load(weights, (0, 0, at))
        + second * simd.load(weights, (0, 1, at))
        + third * simd.load(weights, (0, 2, at))
        + fourth * simd.load(weights, (0, 3, at))
    )


@kernel
def add_subimage(
    chart: Chart, lattice: Lattice, served: Served, taps: Taps, points: Points, start: int, stop: int, out: Values
) -> None:
    """out += interpolated f' times exp(+j Phi), for the served points from `start` to `stop`."""
    chart = simd.local_copy(chart)
    band_u, band_v, band_n = _band(chart, 0), _band(chart, 1), _band(chart, 2)
    v_stride, n_stride = 2 * chart.shape[0], 2 * chart.shape[0] * chart.shape[1]
    weights, carriers = np.empty((3, TAPS, _BLOCK), np.float32), np.empty((2, _BLOCK), np.float32)
    corners, lines = np.empty(_BLOCK, np.int32), np.empty(2 * TAPS * _BLOCK, np.float32)
    for block in range(start, stop, _BLOCK):
        count = min(_BLOCK, stop - block)
        for at in range(0, count, LANES):
            uvn, turns = to_uvn(chart, to_local(chart, load_point(points, block + at)))
            position = lattice_position(chart, uvn)
            whole, corner = first_taps(chart, position)
            simd.store(corners, at, corner * 2)
            _store_weights(taps, band_u, position[0] - whole[0], weights, 0, at)
            _store_weights(taps, band_v, position[1] - whole[1], weights, 1, at)
            _store_weights(taps, band_n, position[2] - whole[2], weights, 2, at)
            store_value(carriers, at, phasor(turns))
        # Along v and n a point at a time, since its four taps along u lie together in memory.
        for at in range(count):
            first = corners[at]
            along_v = weights[1, 0, at], weights[1, 1, at], weights[1, 2, at], weights[1, 3, at]
            line = (
                _line(lattice, first, v_stride, along_v) * weights[2, 0, at]
                + _line(lattice, first + n_stride, v_stride, along_v) * weights[2, 1, at]
                + _line(lattice, first + 2 * n_stride, v_stride, along_v) * weights[2, 2, at]
                + _line(lattice, first + 3 * n_stride, v_stride, along_v) * weights[2, 3, at]
            )
            simd.store(lines, 2 * TAPS * at, line)
        for at in range(0, count, LANES):
            low, high = _unzip_four(lines, 2 * TAPS * at), _unzip_four(lines, 2 * TAPS * at + 4 * LANES)
            value = _along_u(low, high, 0, weights, at), _along_u(low, high, 2, weights, at)
            before = load_value(out, block + at)
            after = add_product(before, value, load_value(carriers, at))
            good = simd.from_bits(served[(block + at) // LANES])
            store_value(out, block + at, (simd.where(good, after[0], before[0]), simd.where(good, after[1], before[1])))


@inline
def _band(chart: Chart, axis: int) -> int:
    return min(max(int(chart.band[axis] * _BANDS_PER_TURN + 0.5), 0), _BANDS_PER_TURN // 2)


@kernel
def add_strays(numbers: Index, stray_values: Values, out: Values) -> None:
    for stray, number in enumerate(numbers):
        out[0, number] += stray_values[0, stray]
        out[1, number] += stray_values[1, stray]
