"""A region for a scan that has none, from its aperture, band and echoes."""

import itertools

import numpy as np
from numpy.typing import ArrayLike

from handsar.imaging.advice import ApertureSample, nyquist_step_m, unambiguous_range_m
from handsar.imaging.conditioning import range_window
from handsar.imaging.engine import Engine
from handsar.imaging.metrics import sharpness_db
from handsar_devices import limits
from handsar_devices.arrays import Floats, as_positions
from handsar_devices.region import Region
from handsar_devices.scan import Scan

_MAX_VOXELS = 2**22
_TRIAL_VOXELS = 2**18
_LEAST_AXIS_VOXELS = 32
_VOXELS_PER_CELL = 1.5  # a little finer than Nyquist, so that a peak between voxels still shows
_ECHO_FLOOR_DB = -15.0
_PROFILE_ROWS = 256
_MAX_PROFILE_RANGES = 2048
_CLEARLY_SHARPER_DB = 0.5


def propose_region(scan: Scan, facing: ArrayLike | None = None) -> Region:
    """A box in front of the aperture that holds the strong echoes, with voxels at the Nyquist spacing or finer.

    `facing` is the direction in which the scanner looks. Without it, the side of the aperture that focuses better
    is taken, and for a flat aperture, whose two sides are alike, the side of the positive world axis.
    """
    midpoints_m = (scan.tx_m + scan.receivers_m) / 2
    look = None if facing is None else as_positions("facing", facing, 1)[0]
    axes = _aperture_axes(midpoints_m, look)
    near_m, far_m = _echo_ranges_m(scan, float(np.ptp(midpoints_m @ axes[0])))
    front, back = (_box_m(midpoints_m, axes * side, near_m, far_m) for side in (1, -1))
    if look is None and _sharpness_db(scan, back) > _sharpness_db(scan, front) + _CLEARLY_SHARPER_DB:
        front = back
    return _with_voxels(scan, front, _MAX_VOXELS)


def _aperture_axes(midpoints_m: Floats, look: Floats | None) -> Floats:
    """Two unit vectors along the aperture, the longer first, and its normal."""
    offsets_m = midpoints_m - midpoints_m.mean(axis=0)
    variances_m2, vectors = np.linalg.eigh(offsets_m.T @ offsets_m)
    normal, longest = vectors[:, 0], vectors[:, 2]
    if variances_m2[1] <= 4 * variances_m2[0] + 1e-3 * variances_m2[2]:
        # A line or a clump has no plane of its own.
        normal = look if look is not None and look.any() else np.eye(3)[2 if abs(longest[2]) < 0.7 else 1]
        normal = normal / np.linalg.norm(normal)
        if abs(longest @ normal) > 0.9:
            longest = np.eye(3)[np.argmin(np.abs(normal))]
    if (normal[np.argmax(np.abs(normal))] if look is None else normal @ look) < 0:
        normal = -normal
    across = np.cross(normal, longest)
    across /= np.linalg.norm(across)
    return np.array([np.cross(across, normal), across, normal])


def _echo_ranges_m(scan: Scan, aperture_m: float) -> tuple[float, float]:
    """The nearest and farthest strong echoes. Without range resolution: where this aperture can focus."""
    turns_per_m = scan.frequencies_hz / scan.wave_speed_m_s
    wavelength_m = 1 / turns_per_m.max()
    focus_m = max(aperture_m, 10 * wavelength_m)
    repeat_m = unambiguous_range_m(turns_per_m)
    if repeat_m is None or (cell_m := 0.5 / np.ptp(turns_per_m)) > repeat_m / 8:
        return 0.15 * focus_m, 1.5 * focus_m
    # The first cell holds the antenna's own leakage, and so does the last, by aliasing.
    last_m = min(
        repeat_m - 2 * cell_m, limits.MAX_REGION_WAVELENGTHS * wavelength_m / 8, _MAX_PROFILE_RANGES * cell_m / 2
    )
    ranges_m = np.arange(0, max(last_m, 4 * cell_m), cell_m / 2)
    picks = np.random.default_rng(0).permutation(scan.rows)[:_PROFILE_ROWS]
    steering = range_window("hann", turns_per_m)[:, None] * np.exp(4j * np.pi * np.outer(turns_per_m, ranges_m))
    power = np.mean(np.abs(scan.samples[picks] @ steering) ** 2, axis=0)
    leakage_ends = np.argmax(np.diff(power) > 0) if power[0] > power[4] else 0
    power[: max(leakage_ends, 2)] = power.min()
    power -= power.min()  # the noise floor
    if not power.any():
        return 0.15 * focus_m, 1.5 * focus_m
    strong_m = ranges_m[power >= power.max() * 10 ** (_ECHO_FLOOR_DB / 10)]
    return float(max(strong_m[0] - cell_m, strong_m[0] / 2)), float(strong_m[-1] + cell_m)


def _box_m(midpoints_m: Floats, axes: Floats, near_m: float, far_m: float) -> Floats:
    """Lowest and highest corners of the box round the aperture's footprint, between two ranges."""
    local_m = midpoints_m @ axes.T
    middle_m = (local_m.min(axis=0) + local_m.max(axis=0)) / 2
    half_m = np.maximum(0.6 * np.ptp(local_m, axis=0), (near_m + far_m) / 6)
    depth_m = local_m[:, 2].mean()
    spans_m = [middle_m[axis] + np.array([-1, 1]) * half_m[axis] for axis in (0, 1)]
    corners_m = np.array(list(itertools.product(*spans_m, (depth_m + near_m, depth_m + far_m))))
    # Pad the world-aligned box only for real tilt: a square aperture's own axes turn freely in its plane.
    world_m = corners_m @ axes
    reach_m = np.maximum(0.6 * np.ptp(midpoints_m, axis=0), (near_m + far_m) / 6)
    centre_m = (midpoints_m.min(axis=0) + midpoints_m.max(axis=0)) / 2
    ends_m = centre_m + np.outer([near_m, far_m], axes[2])
    low_m = np.maximum(world_m.min(axis=0), ends_m.min(axis=0) - reach_m)
    high_m = np.minimum(world_m.max(axis=0), ends_m.max(axis=0) + reach_m)
    return np.array([low_m, high_m])


def _with_voxels(scan: Scan, box_m: Floats, max_voxels: int) -> Region:
    aperture = ApertureSample()
    aperture.add(np.hstack([scan.tx_m, scan.receivers_m]))
    step_m = nyquist_step_m(aperture.antennas_m, scan.frequencies_hz / scan.wave_speed_m_s, box_m.mean(axis=0))
    counts = np.clip(_VOXELS_PER_CELL * (box_m[1] - box_m[0]) / step_m + 1, _LEAST_AXIS_VOXELS, limits.MAX_AXIS_VOXELS)
    counts /= max(counts.prod() / max_voxels, 1) ** (1 / 3)
    return Region(box_m[0], box_m[1], np.maximum(counts.astype(int), 2))


def _sharpness_db(scan: Scan, box_m: Floats) -> float:
    region = _with_voxels(scan, box_m, _TRIAL_VOXELS)
    engine = Engine(scan.frequencies_hz, region, wave_speed_m_s=scan.wave_speed_m_s, threads=1, quality="fast")
    engine.add(scan.samples, scan.tx_m, scan.rx_m)
    return sharpness_db(engine.snapshot().values)
