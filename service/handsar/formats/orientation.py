"""Which way the front, top and side views look, as on the page. Each is what an eye would see: none is mirrored."""

from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from handsar_devices.model.region import Region

Look = Literal["scanner", "+x", "-x", "+y", "-y", "+z", "-z"]


class Direction(NamedTuple):
    """Along one of a region's axes."""

    axis: int
    sign: int

    @property
    def opposite(self) -> "Direction":
        return Direction(self.axis, -self.sign)

    def cross(self, other: "Direction") -> "Direction":
        is_cyclic = (self.axis + 1) % 3 == other.axis
        return Direction(3 - self.axis - other.axis, self.sign * other.sign * (1 if is_cyclic else -1))


class View(NamedTuple):
    right: Direction
    up: Direction
    sight: Direction

    def as_seen(self, projection: NDArray) -> NDArray:
        """A projection along the line of sight, as rows from the top and columns from the left."""
        rows = projection.T if self.right.axis < self.up.axis else projection
        return rows[:: -self.up.sign, :: self.right.sign]


def facing_of(coverage: dict[str, Any] | None) -> list[float] | None:
    """The way that the scanner looked, from the map in a `guidance` message."""
    return coverage.get("facing") or coverage["axes"][2] if coverage else None


def views_of(
    region: Region, forward: ArrayLike | None = None, look: Look = "scanner", turns: int = 0
) -> dict[str, View]:
    """`forward` is the way that the scanner looked in the world; by default along the region's z."""
    facing = np.array([0.0, 0, 1]) if forward is None else region.directions @ np.asarray(forward)
    axis = int(np.abs(facing).argmax())
    sight = scanner = Direction(axis, -1 if facing[axis] < 0 else 1)
    if look != "scanner":
        sight = Direction("xyz".index(look[1]), -1 if look[0] == "-" else 1)
    up = Direction(2 if sight.axis == 1 else 1, 1)
    if look == "scanner" and region.shape.count(1) == 1 and (thin := region.shape.index(1)) != axis:
        # A section is seen face on, with the scanner at the top.
        up = scanner.opposite
        sight = up.cross(Direction(3 - thin - axis, 1))
    for _ in range(turns):
        up = sight.cross(up).opposite
    right = sight.cross(up)
    return {
        "front": View(right, up, sight),
        "top": View(right, sight, up.opposite),
        "side": View(sight, up, right.opposite),
    }
