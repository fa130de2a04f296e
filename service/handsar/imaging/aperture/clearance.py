"""Whether the antennas are before a wall's face, as they must be."""

import numpy as np

from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Floats
from handsar_devices.model.wall import Wall

_TOLERANCE_M = 0.005  # a tracker's error can put an antenna in contact this far inside
_REFUSED_SHARE, _WARNED_SHARE = 1 / 3, 0.02


class Clearance:
    """Counts the rows that have an antenna behind the face. A few are imaged as if it were on it."""

    def __init__(self, wall: Wall | None) -> None:
        self._wall, self._rows, self._behind = wall, 0, 0

    def add(self, tx_m: Floats, rx_m: Floats) -> None:
        """Raises InputError, and counts nothing, if these rows show that the face is wrong."""
        if self._wall is None:
            return
        depths_m = np.maximum(self._wall.depths_m(tx_m), self._wall.depths_m(rx_m))
        rows, behind = self._rows + len(tx_m), self._behind + int(np.count_nonzero(depths_m > _TOLERANCE_M))
        if behind > _REFUSED_SHARE * rows:
            raise InputError(
                f"the wall's face is behind the antennas in {behind / rows:.0%} of the rows, by up to "
                f"{1e3 * depths_m.max():.0f} mm. Check surface_point_m, and that surface_normal points into the wall"
            )
        self._rows, self._behind = rows, behind

    def warnings(self) -> list[str]:
        if self._behind <= _WARNED_SHARE * self._rows:
            return []
        return [
            f"In {self._behind / self._rows:.0%} of the rows an antenna lies inside the wall, and is taken to be on "
            "its face. Check where the face is, and the poses."
        ]
