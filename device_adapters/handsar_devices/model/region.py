"""The box of voxels to image."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from handsar_devices import limits
from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Floats, as_finite, as_positions


@dataclass(frozen=True, init=False)
class Region:
    """First and last voxel centres along the world's axes, and the counts. A count of 1 is the plane at `min_m`."""

    min_m: tuple[float, ...]
    max_m: tuple[float, ...]
    shape: tuple[int, ...]

    def __init__(self, min_m: ArrayLike, max_m: ArrayLike, shape: ArrayLike) -> None:
        first_m = as_positions("the region's min_m", min_m, 1)[0]
        last_m = as_positions("the region's max_m", max_m, 1)[0]
        counts = as_finite("the region's shape", shape).ravel()
        if counts.size != 3 or (counts < 1).any() or (counts % 1).any():
            raise InputError(f"the region's shape must be three whole numbers of 1 or more, not {counts[:9].tolist()}")
        if counts.max() > limits.MAX_AXIS_VOXELS or counts.prod() > limits.MAX_VOXELS:
            raise InputError(
                f"a region of {' x '.join(f'{n:g}' for n in counts)} voxels is past the limit of "
                f"{limits.MAX_VOXELS:,} voxels, {limits.MAX_AXIS_VOXELS:,} along one axis"
            )
        for axis, first, last, count in zip("xyz", first_m, last_m, counts, strict=True):
            if last < first or (last == first and count > 1):
                raise InputError(f"the region's max_m ({last:g}) must lie above its min_m ({first:g}) along {axis}")
        object.__setattr__(self, "min_m", tuple(first_m.tolist()))
        object.__setattr__(self, "max_m", tuple(np.where(counts > 1, last_m, first_m).tolist()))
        object.__setattr__(self, "shape", tuple(int(n) for n in counts))

    @property
    def voxels(self) -> int:
        return math.prod(self.shape)

    @property
    def axes_m(self) -> list[Floats]:
        """The voxel centres along x, y and z."""
        return [np.linspace(*axis) for axis in zip(self.min_m, self.max_m, self.shape, strict=True)]

    @property
    def centre_m(self) -> Floats:
        return np.add(self.min_m, self.max_m) / 2

    @property
    def size_m(self) -> Floats:
        return np.subtract(self.max_m, self.min_m)

    @property
    def step_m(self) -> Floats:
        """The voxel spacing; 0 along an axis of one voxel."""
        return self.size_m / np.maximum(np.subtract(self.shape, 1), 1)

    def points_m(self, flat_index: ArrayLike) -> Floats:
        """Centres, shape (n, 3), of the voxels at these places in the flattened volume."""
        index = np.stack(np.unravel_index(np.asarray(flat_index), self.shape), axis=-1)
        return np.asarray(self.min_m) + index * self.step_m
