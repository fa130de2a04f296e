"""How kernels hold points and their values.

Points are float32, shape (3, n), measured from the region's centre so that the tracker's origin costs no precision.
Values are float32, shape (2, n): real and imaginary parts. n is a whole number of vectors; spare lanes repeat the
last point and their values are ignored. Kernels are fastest when the points of one vector lie close together.
"""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from handsar.imaging.vectors.simd import LANES, Vector, inline, kernel, load, padded, store
from handsar.imaging.vectors.workers import Workers
from handsar_devices.model.arrays import Floats, Samples
from handsar_devices.model.region import Region

Points = NDArray[np.float32]
Values = NDArray[np.float32]
Point = tuple[Vector, Vector, Vector]


def pack_points(points_m: Floats) -> Points:
    """From shape (n, 3)."""
    order = np.minimum(np.arange(padded(len(points_m))), len(points_m) - 1)
    return np.ascontiguousarray(points_m[order].T, np.float32)


def zero_values(points: Points) -> Values:
    return np.zeros((2, points.shape[1]), np.float32)


def as_complex(values: Values) -> Samples:
    return values[0] + np.complex64(1j) * values[1]


@inline
def load_point(points: Points, first: int) -> Point:
    return load(points, (0, first)), load(points, (1, first)), load(points, (2, first))


@inline
def load_value(values: Values, first: int) -> tuple[Vector, Vector]:
    return load(values, (0, first)), load(values, (1, first))


@inline
def store_value(values: Values, first: int, value: tuple[Vector, Vector]) -> None:
    store(values, (0, first), value[0])
    store(values, (1, first), value[1])


class VoxelPoints:
    """A region's voxels as points, ordered in compact bricks of one vector each."""

    def __init__(self, region: Region, workers: Workers) -> None:
        self.points = np.empty((3, padded(region.voxels)), np.float32)
        self.flat_index = np.empty(region.voxels, np.uint32)
        x_m, y_m, z_m = (axis - centre for axis, centre in zip(region.axes_m, region.centre_m, strict=True))
        brick = _brick_shape(region)
        workers.map(
            lambda first_i: _list_voxels(x_m, y_m, z_m, brick, first_i, self.points, self.flat_index),
            range(0, len(x_m), brick[0]),
        )

    def add_to_volume(self, values: Values, volume: Samples, workers: Workers) -> float:
        """Add values to their voxels, and return the volume's energy."""
        return sum(workers.over_points(partial(_scatter_add, values, self.flat_index, volume.reshape(-1)), volume.size))


def _brick_shape(region: Region) -> tuple[int, ...]:
    brick = np.ones(3, int)
    while brick.prod() < LANES:
        brick[np.argmin(np.where(brick < region.shape, brick * region.step_m, np.inf))] *= 2
    return tuple(brick.tolist())


@kernel
def _list_voxels(
    x_m: Floats,
    y_m: Floats,
    z_m: Floats,
    brick: tuple[int, ...],
    first_i: int,
    points: Points,
    flat_index: NDArray[np.uint32],
) -> None:
    """One slab of bricks, from `first_i` along x."""
    nx, ny, nz = len(x_m), len(y_m), len(z_m)
    count = first_i * ny * nz
    for first_j in range(0, ny, brick[1]):
        # The order along z within a column of bricks already fills one brick after another.
        for k in range(nz):
            for i in range(first_i, min(first_i + brick[0], nx)):
                for j in range(first_j, min(first_j + brick[1], ny)):
                    points[0, count], points[1, count], points[2, count] = x_m[i], y_m[j], z_m[k]
                    flat_index[count] = (i * ny + j) * nz + k
                    count += 1
    if count == len(flat_index):
        repeat_last_point(points, count)


@inline
def repeat_last_point(points: Points, count: int) -> None:
    """Fill the spare lanes that follow `count` points."""
    for spare in range(count, points.shape[1]):
        for axis in range(3):
            points[axis, spare] = points[axis, count - 1]


@kernel
def _scatter_add(values: Values, flat_index: NDArray[np.uint32], volume: Samples, start: int, stop: int) -> float:
    energy, real, imaginary = 0.0, values[0, start:stop], values[1, start:stop]
    for point, voxel in enumerate(flat_index[start:stop]):
        total = volume[voxel] + np.complex64(complex(real[point], imaginary[point]))
        volume[voxel] = total
        energy += float(np.float64(total.real) ** 2 + np.float64(total.imag) ** 2)
    return energy
