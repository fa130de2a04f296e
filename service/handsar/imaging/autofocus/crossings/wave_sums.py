"""Kriging's kernels. Each tie is a small problem of its own, so each takes one lane of a vector.

`in_lanes` makes arrays of (blocks, ..., LANES), in which a complex number has its parts on the axis before the last.
For one tie, W[i, p] = amplitudes[p] exp(2j pi offsets_m[i] . waves[p]) is wave p at row i, and S[i, b] are samples.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from handsar.imaging.vectors.phasor import add_product, phasor
from handsar.imaging.vectors.simd import (
    LANES,
    Vector,
    absolute,
    full,
    inline,
    inverse_sqrt,
    kernel,
    load,
    maximum,
    padded,
    store,
)

Lanes = NDArray[np.float32]
Complex = tuple[Vector, Vector]


def in_lanes(by_tie: NDArray[Any]) -> Lanes:
    """From shape (ties, ...). The last block is filled with zeros."""
    if np.iscomplexobj(by_tie):
        by_tie = np.ascontiguousarray(by_tie, np.complex64)[..., None].view(np.float32)
    whole = np.zeros((padded(len(by_tie)), *by_tie.shape[1:]), np.float32)
    whole[: len(by_tie)] = by_tie
    return np.ascontiguousarray(np.moveaxis(whole.reshape(-1, LANES, *by_tie.shape[1:]), 1, -1))


def from_lanes(lanes: Lanes, ties: int) -> NDArray[Any]:
    return np.ascontiguousarray(np.moveaxis(lanes, -1, 1)).reshape(-1, *lanes.shape[1:-1])[:ties]


@inline
def _get(matrix: Lanes, row: int, column: int) -> Complex:
    return load(matrix, (row, column, 0, 0)), load(matrix, (row, column, 1, 0))


@inline
def _put(matrix: Lanes, row: int, column: int, value: Complex) -> None:
    store(matrix, (row, column, 0, 0), value[0])
    store(matrix, (row, column, 1, 0), value[1])


@inline
def _inner(first: Lanes, row: int, second: Lanes, other: int, count: int) -> Complex:
    """first[row, :count] . conj(second[other, :count])"""
    total = full(0.0), full(0.0)
    for column in range(count):
        real, imaginary = _get(second, other, column)
        total = add_product(total, _get(first, row, column), (real, -1.0 * imaginary))
    return total


@inline
def _add_multiple(sums: Lanes, row: int, factor: Complex, terms: Lanes, other: int, count: int) -> None:
    """sums[row, :count] += factor terms[other, :count]"""
    for column in range(count):
        _put(sums, row, column, add_product(_get(sums, row, column), factor, _get(terms, other, column)))


@inline
def _clear(matrix: Lanes, row: int) -> None:
    for column in range(matrix.shape[1]):
        _put(matrix, row, column, (full(0.0), full(0.0)))


@kernel
def fill_waves(offsets_m: Lanes, waves: Lanes, amplitudes: Lanes, out: Lanes) -> None:
    """W, for one block."""
    for point in range(len(waves)):
        amplitude = load(amplitudes, (point, 0))
        for row in range(len(offsets_m)):
            turns = full(0.0)
            for axis in range(6):
                turns += load(offsets_m, (row, axis, 0)) * load(waves, (point, axis, 0))
            cosine, sine = phasor(turns)
            _put(out, row, point, (amplitude * cosine, amplitude * sine))


@kernel
def add_spectrum(waves: Lanes, samples: Lanes, passes: Lanes, scratch: Lanes, out: Lanes) -> None:
    """For one block, out[p] += sum over i and j of conj(W[i, p]) (S S^H)[i, j] taper[i, j] W[j, p].

    The taper falls from 1 to 0 as the two rows' `passes` come to differ by 1.
    """
    points = len(out)
    for row in range(len(samples)):
        _clear(scratch, 0)
        for other in range(row + 1):
            taper = maximum(1.0 - absolute(load(passes, (row, 0)) - load(passes, (other, 0))), 0.0)
            taper *= 1.0 if other == row else 2.0  # the matrix is Hermitian
            real, imaginary = _inner(samples, row, samples, other, samples.shape[1])
            _add_multiple(scratch, 0, (taper * real, taper * imaginary), waves, other, points)
        for point in range(points):
            summed, wave = _get(scratch, 0, point), _get(waves, row, point)
            store(out, (point, 0), load(out, (point, 0)) + summed[0] * wave[0] + summed[1] * wave[1])


@kernel
def krige(waves: Lanes, samples: Lanes, noise: float, system: Lanes, scratch: Lanes, told: Lanes, ties: Lanes) -> None:
    """For one block. The rows of W that have samples are `W0`, and those after them `W1`, the tie's own first.

    With C = W0 W0^H + noise I: told = W1 W0^H C^-1 S. ties[0] = k = W0 W1[0]^H, and ties[1] = conj(C^-1 k).
    `system` has room for C, and below it for the right-hand sides S^H and k^H.
    """
    known, bands, points = len(samples), samples.shape[1], waves.shape[1]
    for row in range(known + bands + 1):  # Cholesky's C = L L^H, which divides the rows below by L^H as it goes
        for column in range(min(row + 1, known)):
            if known <= row < known + bands:
                real, imaginary = _get(samples, column, row - known)
                imaginary *= -1.0
            else:
                real, imaginary = _inner(waves, min(row, known), waves, column, points)
                _put(ties, 0, column, (real, -1.0 * imaginary))  # the last row is k^H
            before = _inner(system, row, system, column, column)
            real, imaginary = real - before[0], imaginary - before[1]
            if row == column:
                _put(system, row, row, (inverse_sqrt(real + noise), full(0.0)))  # the diagonal is kept inverted
            else:
                inverse = _get(system, column, column)[0]
                _put(system, row, column, (real * inverse, imaginary * inverse))
    for row in range(known, known + bands + 1):
        _clear(scratch, 0)
        for column in range(known - 1, -1, -1):  # divide by L, and sum the waves by the weights that come of it
            (real, imaginary), inverse = _get(system, row, column), _get(system, column, column)[0]
            weight = real * inverse, imaginary * inverse
            _add_multiple(system, row, (-1.0 * weight[0], -1.0 * weight[1]), system, column, column)
            _add_multiple(scratch, 0, weight, waves, column, points)
            _put(ties, 1, column, weight)
        for place in range(len(told) if row < known + bands else 0):
            _put(told, place, row - known, _inner(waves, known + place, scratch, 0, points))
