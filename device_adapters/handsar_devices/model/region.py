"""The box of voxels to image."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from handsar_devices import limits
from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Floats, as_finite, as_positions


@dataclass(frozen=True, init=False)
class Region:
    """First and last voxel centres along the region's axes, and the counts. A count of 1 is the plane at `min_m`.

    The axes are the world's unless the region is turned. Then the rows of `turn`, shape (3, 3), are its x, y and z as
    directions in the world, and they start from `origin_m`. `centre_m`, `corners_m` and `points_m` are in the world.
    """

    min_m: tuple[float, ...]
    max_m: tuple[float, ...]
    shape: tuple[int, ...]
    turn: tuple[tuple[float, ...], ...] | None
    origin_m: tuple[float, ...] | None

    def __init__(
        self,
        min_m: ArrayLike,
        max_m: ArrayLike,
        shape: ArrayLike,
        turn: ArrayLike | None = None,
        origin_m: ArrayLike | None = None,
    ) -> None:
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
        rotation = np.eye(3) if turn is None else _as_rotation(turn)
        shift_m = np.zeros(3) if origin_m is None else as_positions("the region's origin_m", origin_m, 1)[0]
        is_turned = shift_m.any() or not np.array_equal(rotation, np.eye(3))
        object.__setattr__(self, "turn", tuple(map(tuple, rotation.tolist())) if is_turned else None)
        object.__setattr__(self, "origin_m", tuple(shift_m.tolist()) if is_turned else None)

    def to_dict(self) -> dict[str, Any]:
        return {name: part for name, part in vars(self).items() if part is not None}

    @property
    def is_turned(self) -> bool:
        return self.turn is not None

    @property
    def directions(self) -> Floats:
        """`turn`, which is the identity if there is none."""
        return np.eye(3) if self.turn is None else np.array(self.turn)

    @property
    def unturned(self) -> "Region":
        """This region, for places that have been through `to_local`."""
        return Region(self.min_m, self.max_m, self.shape) if self.is_turned else self

    def to_local(self, points_m: Floats) -> Floats:
        """From the world to the region's own coordinates."""
        return (points_m - np.array(self.origin_m)) @ self.directions.T if self.is_turned else points_m

    def to_world(self, points_m: Floats) -> Floats:
        return points_m @ self.directions + np.array(self.origin_m) if self.is_turned else points_m

    def offsets_m(self, points_m: Floats) -> Floats:
        """From the region's centre to these points of the world, along its axes."""
        return self.to_local(points_m) - np.add(self.min_m, self.max_m) / 2

    def distances_m(self, points_m: Floats) -> Floats:
        """How far these points of the world lie outside the region."""
        local_m = self.to_local(points_m)
        return np.linalg.norm(local_m - np.clip(local_m, self.min_m, self.max_m), axis=-1)

    @property
    def voxels(self) -> int:
        return math.prod(self.shape)

    @property
    def axes_m(self) -> list[Floats]:
        """The voxel centres along x, y and z."""
        return [np.linspace(*axis) for axis in zip(self.min_m, self.max_m, self.shape, strict=True)]

    @property
    def centre_m(self) -> Floats:
        return self.to_world(np.add(self.min_m, self.max_m) / 2)

    @property
    def corners_m(self) -> Floats:
        """Shape (8, 3)."""
        return self.to_world(np.array(list(itertools.product(*zip(self.min_m, self.max_m, strict=True)))))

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
        return self.to_world(np.asarray(self.min_m) + index * self.step_m)


def turn_towards(z: Floats) -> Floats:
    """The turn that has this unit vector as its z, and as its y the world's y, or else its z, laid flat."""
    x = np.cross((0, 0, 1) if np.abs(z).argmax() == 1 else (0, 1, 0), z)
    x /= np.linalg.norm(x)
    return np.array([x, np.cross(z, x), z]) + 0.0


def _as_rotation(turn: ArrayLike) -> Floats:
    """One that was typed to three decimals is made exact."""
    rows = as_positions("the region's turn", turn, 3)
    misfit = np.abs(rows @ rows.T - np.eye(3)).max()
    if misfit > 5e-3 or np.linalg.det(rows) < 0:
        raise InputError("the region's turn must be three unit vectors at right angles: a right-handed x, y and z")
    left, _, right = np.linalg.svd(rows)
    return rows if misfit < 1e-12 else left @ right
