"""Small scans of things behind walls."""

import numpy as np
from scipy.spatial.transform import Rotation

from handsar import Region, Scan, Wall
from handsar_devices.simulator.echoes import echoes, surface_echoes
from support.imaging import raster_m

# A point 60 mm deep in a leaning wall of permittivity 4. The scan has the face's echo, but does not know of the wall.
_BAND_HZ, _LEAN = np.linspace(1e9, 6e9, 26), Rotation.from_rotvec([20, -30, 0], degrees=True)
_PLACES_M = _LEAN.apply(raster_m(16, 0.1, 0.015))
WALL = Wall(4, [], _LEAN.apply([0, 0, 0.1]), _LEAN.apply([0, 0, 1]))
SAMPLES = echoes(_BAND_HZ, _PLACES_M, None, _LEAN.apply([0, 0, 0.16]), wall=WALL)
SCAN = Scan(SAMPLES + 10 * surface_echoes(_BAND_HZ, _PLACES_M, None, WALL), _BAND_HZ, _PLACES_M)
BOX = Region([-0.04, -0.04, 0], [0.04, 0.04, 0.1], [9, 9, 51], _LEAN.as_matrix().T, WALL.surface_point_m)


def random_wall_scan(seed):
    """Any layers, tilt, height, baseline and band, in a region that may be turned and may reach into the air."""
    rng = np.random.default_rng(seed)
    top_hz = rng.choice([6e9, 15e9, 81e9])
    frequencies_hz, wavelength_m = top_hz * np.linspace(rng.choice([0.2, 0.8, 0.95]), 1, 6), 3e8 / top_hz
    rows, half, layers = rng.integers(500, 900), rng.uniform(1.5, 4), rng.integers(1, 5)
    height = half * [0, 0.1, 1, 3][seed % 4]
    x, y, z = rng.uniform(-half, half, (3, rows)) * [[1], [rng.random() < 0.8], [0.05]]
    tx = np.column_stack([x, y, z + rng.choice([0, 0.2]) * height * x / half - height])
    tx[:, 2] = np.minimum(tx[:, 2], 0.05)
    turn, origin_m = Rotation.random(rng=rng), rng.normal(size=3) * rng.choice([0, 3, 1e3])
    tx_m, rx_m = (turn.apply(tx + gap) * wavelength_m + origin_m for gap in (0, [*rng.normal(size=2), 0]))
    rx_m = rx_m if rng.random() < 0.5 else None
    thicknesses_m = rng.uniform(0.05, 0.6, layers - 1) * half * wavelength_m
    wall = Wall(rng.choice([1, 1.1, 2.5, 6.5, 25], layers), thicknesses_m, origin_m, turn.apply([0, 0, 1]))

    reach_m, centre_m = rng.uniform(0.4, 1, 3) * half * wavelength_m, [0, 0, 0.7 * half * wavelength_m]
    lean = Rotation.from_rotvec(rng.normal(size=3) * rng.choice([0, 0.3]))
    region = Region(
        centre_m - reach_m, centre_m + reach_m, rng.integers(26, 36, 3), (turn * lean).as_matrix().T, origin_m
    )
    targets_m = region.points_m(rng.integers(region.voxels, size=rng.choice([1, 12])))
    samples = echoes(frequencies_hz, tx_m, rx_m, targets_m, wall=wall)
    if rng.random() < 0.25:
        samples = rng.normal(size=(*samples.shape, 2)) @ [1, 1j]
    return Scan(samples, frequencies_hz, tx_m, rx_m, region=region, wall=wall)


def with_surface_echo(scan, level_db=20):
    surface = surface_echoes(scan.frequencies_hz, scan.tx_m, scan.rx_m, scan.wall)
    return scan.replace(samples=scan.samples + surface * np.std(scan.samples) * 10 ** (level_db / 20))


def assert_bars_show(volume):
    """Each bar of the full-wave data is within 6 mm, and 6 dB above the top 15 mm."""
    section = np.abs(volume.values[:, 0])
    x_m, z_m = np.meshgrid(volume.x_m, volume.z_m, indexing="ij")
    for bar_m in ((0.25, 0.034), (0.35, 0.074), (0.47, 0.114)):
        errors_m = np.hypot(x_m - bar_m[0], z_m - bar_m[1])
        nearby = np.where(errors_m < 0.02, section, 0)
        assert errors_m.flat[nearby.argmax()] < 0.006
        assert nearby.max() > 2 * section[z_m < 0.015].max()
    assert volume.warnings == ()
