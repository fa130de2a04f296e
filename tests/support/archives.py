"""Small scans to fill an archive with."""

import numpy as np

import handsar
from handsar_devices.model.region import Region
from support.two_points import two_point_scan

SCAN = two_point_scan(region=Region([-0.08, -0.05, 0.14], [0.08, 0.05, 0.26], [9, 6, 5]))


def save_scans(folder, *names, first_gain=1):
    """Each is louder than the last, so that a volume tells which scan it is of."""
    for gain, name in enumerate(names, first_gain):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        handsar.save_scan(SCAN.replace(samples=gain * SCAN.samples), folder / name)


def gains_in(folder):
    """Of each npz volume, by its stem."""
    unit = np.abs(handsar.reconstruct(SCAN).values).max()
    files = {path.stem: dict(np.load(path)) for path in folder.glob("*.npz")}
    return {stem: round(np.abs(file["volume"]).max() / unit, 2) for stem, file in files.items() if "volume" in file}
