"""The true image of a scan, in plain float64, and a volume's error against it. It shares nothing with the kernels."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Floats
from handsar_devices.model.scan import Scan
from handsar_devices.simulator.echoes import distances_m

_BLOCK_PATHS = 2**14  # rows x points at a time, to stay in the cache
_EVEN_WITHIN = 1e-14  # of each frequency: rounding, and no more


def defining_sum(scan: Scan, points_m: Floats) -> NDArray[np.complex128]:
    """At each of the points (n, 3), the sum over rows and frequencies of sample * exp(+2j pi f d / c)."""
    cycles_per_m = scan.frequencies_hz / scan.wave_speed_m_s
    ladder, spacing = np.linspace(cycles_per_m[0], cycles_per_m[-1], len(cycles_per_m), retstep=True)
    even = len(ladder) > 2 and np.allclose(cycles_per_m, ladder, rtol=_EVEN_WITHIN, atol=0)
    image = np.zeros(len(points_m), complex)
    block = max(1, _BLOCK_PATHS // len(points_m))
    for first in range(0, scan.rows, block):
        rows = slice(first, first + block)
        out_m = distances_m(scan.tx_m[rows], points_m, scan.wall)
        paths_m = out_m + (out_m if scan.rx_m is None else distances_m(scan.rx_m[rows], points_m, scan.wall))
        step = _phasors(paths_m * spacing) if even else None
        for column, samples in enumerate(scan.samples[rows].T.astype(complex, order="C")):
            if step is None or column == 0:
                phasors = _phasors(paths_m * cycles_per_m[column])
            else:
                phasors *= step
            image += samples @ phasors
    return image


def sampled_judge(scan: Scan, like: NDArray[Any], probes: int = 600) -> Callable[[NDArray[Any]], float]:
    """A function from an unweighted, unwindowed volume of the scan to its error over all voxels, in dB.

    The error is estimated at `probes` voxels. Half are drawn evenly and half by their power in `like`, any fair image
    of the scan, so that neither a few bright voxels nor the many dark ones are missed. Each is then weighted back.
    """
    if scan.region is None or like.shape != scan.region.shape:
        raise InputError(f"the scan needs a region of the volume's shape, {like.shape}")
    power = np.abs(like.ravel()).astype(float) ** 2
    chances = 0.5 * power / power.sum() + 0.5 / power.size
    voxels, draws = np.unique(np.random.default_rng(1).choice(power.size, probes, p=chances), return_counts=True)
    exact, weights = defining_sum(scan, scan.region.points_m(voxels)), draws / chances[voxels]
    energy = weights @ np.abs(exact) ** 2
    return lambda values: float(10 * np.log10(weights @ np.abs(values.ravel()[voxels] - exact) ** 2 / energy))


def _phasors(cycles: Floats) -> NDArray[np.complex128]:
    """exp(+2j pi cycles), which is quicker without the whole cycles."""
    return np.exp(2j * np.pi * (cycles - np.rint(cycles)))
