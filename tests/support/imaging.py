"""Small scans, and their images' true errors."""

import numpy as np
from scipy.spatial.transform import Rotation

from handsar import Region, Scan
from handsar_devices.simulator.echoes import echoes
from handsar_devices.simulator.judge import sampled_judge

KU_HZ = np.linspace(12e9, 15e9, 16)
BOX = Region([-0.12, -0.12, 0.2], [0.12, 0.12, 0.4], [49, 49, 21])


def true_error_db(scan, values, probes=400):
    return sampled_judge(scan, values, probes)(values)


def brightest_m(volume):
    return volume.region.points_m(np.abs(volume.values).argmax())


def scan_of(points_m, tx_m, rx_m=None, frequencies_hz=KU_HZ, region=BOX, **more):
    samples = echoes(frequencies_hz, tx_m, rx_m, points_m, None, more.get("wave_speed_m_s", 299_792_458.0))
    return Scan(samples, frequencies_hz, tx_m, rx_m, region=region, **more)


def raster_m(count=48, half_m=0.12, wobble_m=0.0):
    """A square of places, column by column, whose depth wobbles along x."""
    x_m, y_m = (grid.ravel() for grid in np.meshgrid(*[np.linspace(-half_m, half_m, count)] * 2, indexing="ij"))
    return np.column_stack([x_m, y_m, wobble_m * np.sin(3 * x_m / half_m)])


def wand_scan(count=48):
    targets_m = [[0.05, -0.03, 0.3], [-0.1, 0.09, 0.22], [0.0, 0.11, 0.38]]
    return scan_of(targets_m, raster_m(count, wobble_m=0.015), sweep=np.repeat(np.arange(count), count))


def random_scan(seed):
    """Any aperture, band, baseline, viewing direction, origin, wave speed and region; sizes are in wavelengths."""
    rng = np.random.default_rng(seed)
    wave_speed_m_s = 299_792_458.0 / rng.choice([1, 1, 2.8])
    top_hz = rng.choice([4e9, 15e9, 81e9, 300e9])
    count = rng.choice([1, 2, 7, 16])
    spread = np.sort(rng.random(count)) if rng.random() < 0.4 else np.linspace(0, 1, count)
    frequencies_hz = top_hz * (1 - rng.choice([0.02, 0.2, 0.7]) * spread)

    rows, half = rng.integers(200, 1500), rng.uniform(2, 8)
    x, y, z = rng.uniform(-half, half, (3, rows))
    stand_off = half * rng.choice([0.3, 1, 2, 10])
    kind = rng.choice(["flat", "rough", "line", "bowl", "ring", "clumps"])
    places = {
        "flat": [x, y, 0 * z],
        "rough": [x, y, 0.3 * z],
        "line": [x, 0 * y, 0 * z],
        "bowl": [x, y, (x**2 + y**2) / (2 * stand_off + half)],
        "ring": [stand_off * np.sin(np.pi * x / half), 0.3 * y, stand_off * (1 - np.cos(np.pi * x / half))],
        "clumps": [np.round(x / 3) * 3, np.round(y / 3) * 3, 0.02 * z],
    }[kind]
    tx = np.transpose(places)
    rx = [None, tx + rng.normal(size=3) * half / 2, tx + rng.normal(size=(rows, 3)), 0 * tx + tx[0]][rng.integers(4)]

    wavelength_m, turn = (
        wave_speed_m_s / top_hz,
        Rotation.random(rng=rng) if rng.random() < 0.6 else Rotation.identity(),
    )
    origin_m = rng.normal(size=3) * rng.choice([0, 3, 1e4])

    def to_world_m(local):
        return None if local is None else turn.apply(local) * wavelength_m + origin_m

    shape = rng.integers(20, 44, 3)
    if rng.random() < 0.3:
        shape = np.roll([1, 150, 160], rng.integers(3))
    centre_m = to_world_m([*rng.normal(size=2) * half / 3, stand_off])
    reach_m = rng.uniform(0.3, 1, 3) * half * wavelength_m * (shape > 1)
    region = Region(centre_m - reach_m, centre_m + reach_m, shape)
    targets_m = region.points_m(rng.integers(region.voxels, size=rng.choice([1, 30])))
    scan = scan_of(targets_m, to_world_m(tx), to_world_m(rx), frequencies_hz, region, wave_speed_m_s=wave_speed_m_s)
    if rng.random() < 0.25:
        scan = scan.replace(samples=rng.normal(size=(rows, count, 2)) @ [1, 1j])
    return scan
