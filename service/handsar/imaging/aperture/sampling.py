"""What the geometry allows: the voxel size that an aperture and band need, and the ranges that they tell apart."""

import numpy as np

from handsar_devices.model.arrays import Floats, Samples
from handsar_devices.model.wall import Wall, rays


def nyquist_step_m(antennas_m: Floats, turns_per_m: Floats, point_m: Floats, wall: Wall | None = None) -> Floats:
    """The largest voxel spacing along x, y and z that samples the image near a point: the paper's equation (14)."""
    gradients = rays(antennas_m.reshape(-1, 2, 3), point_m, wall)[1].sum(axis=1)
    spectrum = np.concatenate([gradients * turns_per_m.min(), gradients * turns_per_m.max()])
    return 1 / np.maximum(np.ptp(spectrum, axis=0), 1e-9)


def unambiguous_range_m(turns_per_m: Floats) -> float | None:
    """The range after which echoes repeat; None for one frequency, which gives no range at all."""
    steps = np.diff(np.unique(turns_per_m))
    return float(1 / (2 * np.median(steps))) if steps.size else None


def nearest_ranges_m(points_m: Floats, antennas_m: Floats, wall: Wall | None = None) -> Floats:
    """For each point, half the shortest path to it from any pair of antennas, shape (n, 6)."""
    return rays(antennas_m.reshape(-1, 2, 3), points_m[:, None, None], wall)[0].mean(axis=2).min(axis=1)


def steering(turns_per_m: Floats, paths_m: Floats) -> Samples:
    """(F, paths): what compresses samples to these path lengths."""
    return np.exp(2j * np.pi * np.outer(turns_per_m, paths_m)).astype(np.complex64)
