"""A region's voxels as points, and the passes over a whole volume."""

from collections.abc import Callable
from functools import partial

import numpy as np

from handsar.imaging.vectors.points import Points, Values, repeat_last_point
from handsar.imaging.vectors.simd import LANES, kernel, padded, sum_of_squares
from handsar.imaging.vectors.workers import Workers
from handsar_devices.model.arrays import Floats, Samples
from handsar_devices.model.region import Region

_SLAB_VOXELS = 2**22  # bounds the memory that points take
_PASS_VOXELS = 2**17  # in one task of a mere copy or sum; fewer would cost less than handing them out


class Voxels:
    """Points from the region's centre, in slabs along x, and within a slab in compact bricks of one vector each."""

    def __init__(self, region: Region) -> None:
        self.shape, self.count, self.half_size_m = region.shape, region.voxels, region.size_m / 2
        self._axes_m = [axis - centre for axis, centre in zip(region.axes_m, region.unturned.centre_m, strict=True)]
        self._brick = _brick_shape(region)
        slabs = -(-region.voxels // _SLAB_VOXELS)
        self._slab_width = -(-region.shape[0] // (slabs * self._brick[0])) * self._brick[0]
        self._only_slab: Points | None = None

    def volume_of(self, values_at: Callable[[Points], Values], workers: Workers) -> Samples:
        volume, (nx, ny, nz) = np.empty(self.shape, np.complex64), self.shape
        for first in range(0, nx, self._slab_width):
            x_m = self._axes_m[0][first : first + self._slab_width]
            layers, points = self._runs_of_layers(len(x_m)), self._only_slab
            if points is None:
                points = np.empty((3, padded(len(x_m) * ny * nz)), np.float32)
                workers.map(partial(_list_voxels, x_m, *self._axes_m[1:], self._brick, points), layers)
                self._only_slab = points if len(x_m) == nx else None
            slab = volume[first : first + len(x_m)]
            workers.map(partial(_lay_out, values_at(points), self._brick, slab), layers)
        return volume

    def _runs_of_layers(self, width: int) -> list[tuple[int, int]]:
        """From one voxel along x to another, in whole layers of bricks."""
        step = -(-_PASS_VOXELS * self.shape[0] // (self.count * self._brick[0])) * self._brick[0]
        return [(first, min(first + step, width)) for first in range(0, width, step)]

    def sparse_points(self, along_axis: int = 8) -> Points:
        """An even sample of the region, for planning."""
        shares = np.linspace(-1, 1, along_axis)
        return np.stack(np.meshgrid(*np.outer(self.half_size_m, shares))).reshape(3, -1).astype(np.float32)


def _brick_shape(region: Region) -> tuple[int, ...]:
    brick = np.ones(3, int)
    while brick.prod() < LANES:
        brick[np.argmin(np.where(brick < region.shape, brick * region.step_m, np.inf))] *= 2
    return tuple(brick.tolist())


@kernel
def _list_voxels(
    x_m: Floats, y_m: Floats, z_m: Floats, brick: tuple[int, ...], points: Points, layers: tuple[int, int]
) -> None:
    nx, ny, nz = len(x_m), len(y_m), len(z_m)
    count = np.uint64(layers[0] * ny * nz)
    for first_i in range(layers[0], layers[1], brick[0]):
        for first_j in range(0, ny, brick[1]):
            # The order along z within a column of bricks already fills one brick after another.
            for k in range(nz):
                for i in range(first_i, min(first_i + brick[0], nx)):
                    for j in range(first_j, min(first_j + brick[1], ny)):
                        points[0, count], points[1, count], points[2, count] = x_m[i], y_m[np.uint64(j)], z_m[k]
                        count += np.uint64(1)
    if count == nx * ny * nz:
        repeat_last_point(points, nx * ny * nz)


@kernel
def _lay_out(values: Values, brick: tuple[int, ...], slab: Samples, layers: tuple[int, int]) -> None:
    """The reverse of `_list_voxels`."""
    nx, ny, nz = slab.shape
    count = layers[0] * ny * nz
    for first_i in range(layers[0], layers[1], brick[0]):
        for first_j in range(0, ny, brick[1]):
            width, height = min(brick[0], nx - first_i), min(brick[1], ny - first_j)
            for i in range(width):
                for j in range(height):
                    column, first = slab[first_i + i, first_j + j], count + i * height + j
                    for k in range(nz):
                        point = np.uint64(first + k * width * height)
                        column[k] = complex(values[0, point], values[1, point])
            count += width * height * nz


def add_scaled(volume: Samples, other: Samples | None, scale: float, workers: Workers) -> float:
    """volume = (volume + other) * scale. Returns the energy of the sum, before it is scaled."""
    parts, others = (each.reshape(-1).view(np.float32) for each in (volume, volume if other is None else other))
    add_run = partial(_add_scaled, parts, others, other is not None, scale)
    return sum(workers.over_points(add_run, len(parts), 2 * _PASS_VOXELS))


@kernel
def _add_scaled(parts: Values, others: Values, adds: bool, scale: float, start: int, stop: int) -> float:
    target, source = parts[start:stop], others[start:stop]
    if adds:
        for at in range(len(target)):
            target[at] += source[at]
    energy = sum_of_squares(target)
    if scale != 1:
        for at in range(len(target)):
            target[at] *= np.float32(scale)
    return energy
