"""What the geometry allows: the voxel size that an aperture and band need, and warnings about a region."""

import itertools

import numpy as np

from handsar_devices.model.arrays import Floats, Samples
from handsar_devices.model.region import Region

_ROWS_KEPT = 256
_GRID_TOLERANCE = 1.5  # the bound is set by the aperture's far corners, which carry little of the energy


class ApertureSample:
    """An even sample of bounded size of the antennas seen so far: shape (rows, 6), transmitter then receiver."""

    def __init__(self) -> None:
        self.antennas_m = np.empty((0, 6))
        self._ranks = np.empty(0)
        self._rng = np.random.default_rng(0)

    def add(self, antennas_m: Floats) -> None:
        ranks = np.concatenate([self._ranks, self._rng.random(len(antennas_m))])
        kept = np.argpartition(ranks, _ROWS_KEPT)[:_ROWS_KEPT] if len(ranks) > _ROWS_KEPT else slice(None)
        self.antennas_m, self._ranks = np.concatenate([self.antennas_m, antennas_m])[kept], ranks[kept]


def nyquist_step_m(antennas_m: Floats, turns_per_m: Floats, point_m: Floats) -> Floats:
    """The largest voxel spacing along x, y and z that samples the image near a point: the paper's equation (14)."""
    offsets_m = point_m - antennas_m.reshape(-1, 2, 3)
    gradients = (offsets_m / np.maximum(np.linalg.norm(offsets_m, axis=2, keepdims=True), 1e-12)).sum(axis=1)
    spectrum = np.concatenate([gradients * turns_per_m.min(), gradients * turns_per_m.max()])
    return 1 / np.maximum(np.ptp(spectrum, axis=0), 1e-9)


def unambiguous_range_m(turns_per_m: Floats) -> float | None:
    """The range after which echoes repeat; None for one frequency, which gives no range at all."""
    steps = np.diff(np.unique(turns_per_m))
    return float(1 / (2 * np.median(steps))) if steps.size else None


def nearest_ranges_m(points_m: Floats, antennas_m: Floats) -> Floats:
    """For each point, half the shortest path to it from any pair of antennas, shape (n, 6)."""
    return np.linalg.norm(points_m[:, None, None] - antennas_m.reshape(-1, 2, 3), axis=3).mean(axis=2).min(axis=1)


def steering(turns_per_m: Floats, paths_m: Floats) -> Samples:
    """(F, paths): what compresses samples to these path lengths."""
    return np.exp(2j * np.pi * np.outer(turns_per_m, paths_m)).astype(np.complex64)


def region_warnings(region: Region, antennas_m: Floats, turns_per_m: Floats) -> list[str]:
    """Sentences about a grid that is too coarse or a region that is too far. Antennas are from the region's centre."""
    if not len(antennas_m):
        return []
    warnings = []
    needed_m = nyquist_step_m(antennas_m, turns_per_m, np.zeros(3))
    if coarse := [
        f"{1e3 * step:.3g} mm along {axis} where {1e3 * needed:.3g} mm is needed"
        for axis, step, needed in zip("xyz", region.step_m, needed_m, strict=True)
        if step > _GRID_TOLERANCE * needed
    ]:
        warnings.append(f"The grid is undersampled, so small targets can fall between voxels: {'; '.join(coarse)}.")

    corners_m = np.array(list(itertools.product((-0.5, 0.5), repeat=3))) * region.size_m
    farthest_m = nearest_ranges_m(corners_m, antennas_m).max()
    if (repeat_m := unambiguous_range_m(turns_per_m)) is not None and farthest_m > repeat_m:
        warnings.append(
            f"The region reaches {farthest_m:.3g} m from the aperture, beyond the unambiguous range of "
            f"{repeat_m:.3g} m, so echoes from other ranges can appear in it as ghosts."
        )
    return warnings
