"""Telling an array that stands still, and measures its pairs in turn, from a scanner that is moved."""

import numpy as np

from handsar.imaging.aperture.shape import enclosure_m
from handsar_devices.model.arrays import Floats
from handsar_devices.model.region import Region

_MOST_ANTENNAS = 512  # a scanner that moves soon has been in more places
_LEAST_FOR_A_SHAPE = 16


class FixedArray:
    """Follows a scan's antennas for as long as they may be those of a fixed array."""

    def __init__(self, tolerance_m: float) -> None:
        self._tolerance_m = tolerance_m
        self._antennas_m: set[tuple[float, ...]] | None = set()
        self._last_pair_m: Floats | None = None
        self._switched = False

    def add_sweep(self, tx_m: Floats, rx_m: Floats) -> None:
        if self._antennas_m is None:
            return
        self._antennas_m.update(map(tuple, np.vstack([tx_m, rx_m]).tolist()))
        pair_m = np.array([tx_m[0], rx_m[0]])
        if (last_m := self._last_pair_m) is not None:
            stretch_m = np.linalg.norm(pair_m[1] - pair_m[0]) - np.linalg.norm(last_m[1] - last_m[0])
            apart_m = np.linalg.norm(pair_m[:, None] - last_m, axis=2)
            keeps_one = apart_m.min() == 0 and apart_m.diagonal().max() > self._tolerance_m
            self._switched |= bool(keeps_one or abs(stretch_m) > self._tolerance_m)
        self._last_pair_m = pair_m
        if len(self._antennas_m) > _MOST_ANTENNAS:
            self._antennas_m = None

    @property
    def is_switched(self) -> bool:
        """A scanner's transmitter and receiver keep their distance, and when it moves, it takes both along."""
        return self._antennas_m is not None and self._switched

    def surrounds(self, region: Region) -> bool:
        if self._antennas_m is None or len(self._antennas_m) < 4:
            return False
        inside_m = enclosure_m(np.array(sorted(self._antennas_m)))
        low_m, high_m = region.corners_m.min(axis=0), region.corners_m.max(axis=0)
        return inside_m is not None and bool(((inside_m[0] <= high_m) & (low_m <= inside_m[1])).all())

    @property
    def is_shape_known(self) -> bool:
        """The first few antennas of a ring look like a line."""
        return not self.is_switched or len(self._antennas_m or ()) >= _LEAST_FOR_A_SHAPE
