"""Density weighting: a row counts for the aperture area that it is the first to cover.

Each row stamps a small smooth footprint on a map of the aperture as the region's centre sees it, and its weight is
what the stamp adds. A resting hand, a slow turn and a second pass therefore add no more than their new area, while
rows further apart than a footprint all weigh the same. Weights depend only on earlier rows, so a live image and an
offline one use the same weights and no row is imaged twice.
"""

import math

import numpy as np
from numpy.typing import NDArray

from handsar.imaging.vectors.simd import kernel
from handsar_devices.model.arrays import Floats

FOOTPRINT_RADIUS_WAVELENGTHS = 0.5
_CELLS_PER_RADIUS = 3
_MAX_MAP_CELLS = 8192  # along each side; only the pages that the aperture touches take memory
_MAP_RADIUS = 2.0  # of Lambert's equal-area map of the whole unit sphere


class DensityWeights:
    """Weights for one scan's rows, which must come in order. An isolated row weighs about 1."""

    def __init__(self, centre_m: Floats, wavelength_m: float) -> None:
        self._centre_m = centre_m
        self._radius_m = FOOTPRINT_RADIUS_WAVELENGTHS * wavelength_m
        self._covered: NDArray[np.float32] | None = None

    def __call__(self, midpoints_m: Floats) -> NDArray[np.float32]:
        offsets_m = midpoints_m - self._centre_m
        if self._covered is None:
            self._covered = self._start_map(offsets_m[0])
        weights = np.empty(len(offsets_m), np.float32)
        _stamp(offsets_m, self._axes, self._radius_m, self._covered, weights)
        return weights

    def _start_map(self, offset_m: Floats) -> NDArray[np.float32]:
        """A map centred on the first row, and fine enough for rows at its distance."""
        distance_m = float(np.linalg.norm(offset_m))
        pole = offset_m / distance_m if distance_m else np.array([0.0, 0.0, 1.0])
        across = np.cross(pole, np.eye(3)[np.argmin(np.abs(pole))])
        across /= np.linalg.norm(across)
        self._axes = np.array([across, np.cross(pole, across), pole])
        cells = 2 * _MAP_RADIUS * _CELLS_PER_RADIUS * distance_m / self._radius_m
        return np.zeros((int(np.clip(cells, 256, _MAX_MAP_CELLS)),) * 2, np.float32)


@kernel
def _stamp(
    offsets_m: Floats, axes: Floats, radius_m: float, covered: NDArray[np.float32], weights: NDArray[np.float32]
) -> None:
    cells = len(covered)
    cells_per_radian = cells / (2.5 * _MAP_RADIUS)  # the rim is room for footprints
    for row in range(len(offsets_m)):
        x_m = y_m = z_m = 0.0
        for axis in range(3):
            x_m += axes[0, axis] * offsets_m[row, axis]
            y_m += axes[1, axis] * offsets_m[row, axis]
            z_m += axes[2, axis] * offsets_m[row, axis]
        distance_m = max(math.sqrt(x_m**2 + y_m**2 + z_m**2), 1e-9)
        scale = cells_per_radian / distance_m * math.sqrt(2 / max(1 + z_m / distance_m, 1e-12))
        centre_i, centre_j = cells / 2 + scale * x_m, cells / 2 + scale * y_m
        radius = min(max(cells_per_radian * radius_m / distance_m, 1.5), 24.0)
        added = whole = 0.0
        for i in range(max(int(centre_i - radius) + 1, 0), min(int(centre_i + radius) + 1, cells)):
            for j in range(max(int(centre_j - radius) + 1, 0), min(int(centre_j + radius) + 1, cells)):
                height = max(1 - ((i - centre_i) ** 2 + (j - centre_j) ** 2) / radius**2, 0.0) ** 2
                whole += height
                added += max(height - covered[i, j], 0.0)
                covered[i, j] = max(height, covered[i, j])
        weights[row] = added / max(whole, 1e-9)
