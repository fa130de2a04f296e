"""A region for a scan that has none, from its aperture, band and echoes."""

import numpy as np
from numpy.typing import ArrayLike

from handsar.imaging.aperture.sampling import ApertureSample, nyquist_step_m, steering, unambiguous_range_m
from handsar.imaging.engine import Engine
from handsar.imaging.metrics import sharpness_db
from handsar.imaging.preprocessing.conditioning import range_window
from handsar_devices import limits
from handsar_devices.model.arrays import Floats, as_positions
from handsar_devices.model.region import Region
from handsar_devices.model.scan import Scan

_MAX_VOXELS = 2**22
_TRIAL_VOXELS = 2**18
_LEAST_AXIS_VOXELS = 32
_VOXELS_PER_CELL = 2.0  # twice Nyquist, which a magnitude needs, so that a peak between voxels still shows
_ECHO_FLOOR_DB = -15.0
_PROFILE_ROWS = 256
_MAX_PROFILE_CELLS = 1024
_CLEARLY_SHARPER_DB = 0.5


def propose_region(scan: Scan, facing: ArrayLike | None = None) -> Region:
    """A box in front of the aperture that holds the strong echoes, with voxels fine enough for them.

    `facing` is the direction in which the scanner looks. Without it, the side of the aperture that focuses better
    is taken, and for a flat aperture, whose two sides are alike, the side of the positive world axis.
    """
    midpoints_m = (scan.tx_m + scan.receivers_m) / 2
    look = None if facing is None else as_positions("facing", facing, 1)[0]
    normal = _aperture_normal(midpoints_m, look)
    near_m, far_m = _echo_ranges_m(scan) or _focus_ranges_m(scan, midpoints_m)
    if look is None:
        front, back = (_region(scan, normal * side, near_m, far_m, _TRIAL_VOXELS) for side in (1, -1))
        if _sharpness_db(scan, back) > _sharpness_db(scan, front) + _CLEARLY_SHARPER_DB:
            normal = -normal
    return _region(scan, normal, near_m, far_m, _MAX_VOXELS)


def _aperture_normal(midpoints_m: Floats, look: Floats | None) -> Floats:
    offsets_m = midpoints_m - midpoints_m.mean(axis=0)
    variances_m2, vectors = np.linalg.eigh(offsets_m.T @ offsets_m)
    normal = vectors[:, 0]
    if variances_m2[1] <= 4 * variances_m2[0] + 1e-3 * variances_m2[2]:
        # A line or a clump has no plane of its own.
        along_z = variances_m2[2] > 0 and abs(vectors[2, 2]) > 0.7
        normal = look / np.linalg.norm(look) if look is not None and look.any() else np.eye(3)[1 if along_z else 2]
    side = normal[np.argmax(np.abs(normal))] if look is None else normal @ look
    return -normal if side < 0 else normal


def _focus_ranges_m(scan: Scan, midpoints_m: Floats) -> tuple[float, float]:
    """Where an aperture of this size can focus."""
    size_m = max(np.ptp(midpoints_m, axis=0).max(), 10 * scan.wave_speed_m_s / scan.frequencies_hz.max())
    return 0.1 * size_m, 1.5 * size_m


def _echo_ranges_m(scan: Scan) -> tuple[float, float] | None:
    """The nearest and farthest strong echoes; None if there are none, or too few frequencies to tell."""
    turns_per_m = scan.frequencies_hz / scan.wave_speed_m_s
    repeat_m = unambiguous_range_m(turns_per_m)
    if repeat_m is None or (cell_m := 0.5 / np.ptp(turns_per_m)) > repeat_m / 8:
        return None
    # The first cells hold the antenna's own leakage, and so do the last, by aliasing.
    last_m = min(
        repeat_m - 2 * cell_m, limits.MAX_REGION_WAVELENGTHS / 8 / turns_per_m.max(), _MAX_PROFILE_CELLS * cell_m
    )
    ranges_m = np.arange(0, max(last_m, 4 * cell_m), cell_m / 2)
    picks = np.random.default_rng(0).permutation(scan.rows)[:_PROFILE_ROWS]
    compression = range_window("blackman", turns_per_m)[:, None] * steering(turns_per_m, 2 * ranges_m)
    power = np.mean(np.abs(scan.samples[picks] @ compression) ** 2, axis=0)
    leakage_ends = int(np.argmax(np.diff(power[2:]) > 0)) + 2 if power[0] > power[4] else 2
    power[:leakage_ends] = power.min()
    power -= power.min()  # the noise floor
    if not power.any():
        return None
    strong_m = ranges_m[power >= power.max() * 10 ** (_ECHO_FLOOR_DB / 10)]
    return float(max(strong_m[0] - cell_m, strong_m[0] / 2)), float(strong_m[-1] + cell_m)


def _region(scan: Scan, normal: Floats, near_m: float, far_m: float, max_voxels: int) -> Region:
    """The box round the aperture's footprint, from the near range before its back to the far one before its front."""
    midpoints_m = (scan.tx_m + scan.receivers_m) / 2
    centre_m = (midpoints_m.min(axis=0) + midpoints_m.max(axis=0)) / 2
    depths_m = (midpoints_m - centre_m) @ normal
    ends_m = centre_m + np.outer([depths_m.min() + near_m, depths_m.max() + far_m], normal)
    reach_m = np.maximum(0.6 * np.ptp(midpoints_m, axis=0), (near_m + far_m) / 6) * np.sqrt(
        1 - np.minimum(normal**2, 1)
    )
    low_m, high_m = ends_m.min(axis=0) - reach_m, ends_m.max(axis=0) + reach_m

    aperture = ApertureSample()
    aperture.add(np.hstack([scan.tx_m, scan.receivers_m]))
    nearer_part_m = 0.75 * ends_m[0] + 0.25 * ends_m[1]
    step_m = nyquist_step_m(aperture.antennas_m, scan.frequencies_hz / scan.wave_speed_m_s, nearer_part_m)
    counts = np.clip(_VOXELS_PER_CELL * (high_m - low_m) / step_m + 1, _LEAST_AXIS_VOXELS, limits.MAX_AXIS_VOXELS)
    counts /= max(counts.prod() / max_voxels, 1) ** (1 / 3)
    return Region(low_m, high_m, np.maximum(counts.astype(int), 2))


def _sharpness_db(scan: Scan, region: Region) -> float:
    engine = Engine(scan.frequencies_hz, region, wave_speed_m_s=scan.wave_speed_m_s, threads=1, quality="fast")
    engine.add(scan.samples, scan.tx_m, scan.rx_m)
    return sharpness_db(engine.finish().values)
