"""The plane in which the scene's strongest echoes lie, as a grid of points."""

from typing import NamedTuple

import numpy as np

from handsar.imaging.autofocus.path import Path
from handsar.imaging.volume import Volume
from handsar_devices.model.arrays import Floats

_LIT_POWER = 0.1  # of the typical power of the brightest voxels
_THICKNESS_CELLS = 0.25  # of range; thicker, and the plane leans to take in an object at another depth
_MARGIN = 1.2  # dark surroundings are half of the evidence
_STEP_RESOLUTIONS = 0.8
_LEAST_SIDE, _MOST_SIDE = 24, 80
_MAX_LIT_VOXELS = 50_000


class Sheet(NamedTuple):
    """`points_m` from the region's centre, row by row of a grid of `shape`. `normal` faces the scanner."""

    points_m: Floats
    shape: tuple[int, int]
    normal: Floats


def find_sheet(path: Path, volume: Volume) -> Sheet:
    power = np.abs(volume.values).ravel().astype(np.float64) ** 2
    lit = np.flatnonzero(power >= _LIT_POWER * np.quantile(power, 0.998))
    lit = lit[:: len(lit) // _MAX_LIT_VOXELS + 1]
    power, places_m = power[lit], volume.region.points_m(lit) - volume.region.centre_m

    midpoints_m = path.midpoints_m
    spread_m2, axes = np.linalg.eigh(np.cov(midpoints_m.T))
    normal, across = axes[:, 0] * (np.sign(axes[:, 0] @ midpoints_m.mean(axis=0)) or 1), axes[:, 1:]
    lateral_m = places_m @ across
    thickness_m = min(
        _THICKNESS_CELLS / max(2 * np.ptp(path.rows.turns_per_m), 1e-9), float(np.linalg.norm(volume.region.size_m))
    )
    plane, weights = _strongest_plane(lateral_m, places_m @ normal, power, thickness_m + 1e-9)

    range_m = abs(midpoints_m.mean(axis=0) @ normal - plane[0])
    resolution_m = range_m / (2 * path.carrier_turns_per_m * np.sqrt(12 * spread_m2[1:] + 1e-18))
    lines_m = [_line_m(lateral_m[:, axis], weights, _STEP_RESOLUTIONS * resolution_m[axis]) for axis in range(2)]
    grid_m = np.stack(np.meshgrid(*lines_m, indexing="ij"), axis=-1).reshape(-1, 2)
    points_m = grid_m @ across.T + np.outer(plane[0] + grid_m @ plane[1:], normal)
    return Sheet(points_m, (len(lines_m[0]), len(lines_m[1])), normal)


def _strongest_plane(lateral_m: Floats, height_m: Floats, power: Floats, thickness_m: float) -> tuple[Floats, Floats]:
    """The height at the origin and two slopes, and each voxel's weight in that plane."""
    layers, edges_m = np.histogram(height_m, 32, weights=power)
    plane = np.array([edges_m[layers.argmax() :][:2].mean(), 0, 0])
    terms = np.column_stack([np.ones(len(power)), lateral_m])
    for _ in range(20):
        weights = power / power.sum() * np.exp(-0.5 * ((height_m - terms @ plane) / thickness_m) ** 2)
        # Something narrow has no slope to speak of; the penalty keeps its plane level.
        penalty = np.diag([1e-12, *[(thickness_m / 4) ** 2 * weights.sum() + 1e-24] * 2])
        plane = np.linalg.solve(terms.T * weights @ terms + penalty, terms.T * weights @ height_m)
    return plane, weights + 1e-300


def _line_m(places_m: Floats, weights: Floats, step_m: float) -> Floats:
    low_m, high_m = np.quantile(places_m, [0.001, 0.999], weights=weights, method="inverted_cdf")
    half_m = max(_MARGIN * (high_m - low_m), _LEAST_SIDE * step_m) / 2
    return (low_m + high_m) / 2 + np.linspace(-half_m, half_m, int(min(2 * half_m / step_m + 1, _MOST_SIDE)))
