"""The self-check: a result against the defining sum, on a sample of its voxels."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from handsar.imaging.hhffbpa.exact import add_exact_sum
from handsar.imaging.metrics import power_db
from handsar.imaging.vectors import simd
from handsar.imaging.vectors.points import Points, Values, as_complex, pack_points, zero_values
from handsar.imaging.vectors.rows import Rows
from handsar.imaging.vectors.simd import LANES, kernel, padded
from handsar.imaging.vectors.workers import Workers
from handsar_devices.model.arrays import Floats, Ints, Samples
from handsar_devices.model.region import Region

PROBES = 128
_PROBES_AT_ONCE = 64


class Check(NamedTuple):
    """Estimates, over all voxels, of the energy of the error and of the true image."""

    error_energy: float = 0.0
    signal_energy: float = 0.0

    @property
    def error_db(self) -> float | None:
        return power_db(self.error_energy / self.signal_energy) if self.signal_energy else None


def check_values(rows: Rows, points: Points, values: Values, workers: Workers) -> Check:
    """Compare `values` with the exact sum of `rows` at `points`."""
    return _check(rows, lambda picks: np.ascontiguousarray(points[:, picks]), values, workers)


def check_volume(rows: Rows, region: Region, volume: Samples, workers: Workers) -> Check:
    """Compare a volume with the exact sum of `rows`, which are placed from the region's centre."""
    values = np.zeros((2, padded(region.voxels)), np.float32)
    values[0, : region.voxels], values[1, : region.voxels] = volume.real.ravel(), volume.imag.ravel()
    values[:, region.voxels :] = values[:, region.voxels - 1, None]

    def place(picks: Ints) -> Points:
        return pack_points(region.points_m(np.minimum(picks, region.voxels - 1)) - region.centre_m)

    return _check(rows, place, values, workers)


def _check(rows: Rows, place: Callable[[Ints], Points], values: Values, workers: Workers) -> Check:
    """Draw half the probes by brightness and half evenly, then weight them back.

    A few bright voxels may hold most of the energy, and an even draw would miss them.
    """
    picks, chances = _draw_probes(values, np.random.default_rng(len(rows.samples)).random((PROBES, 2)))
    probes = place(picks)
    exact, members = zero_values(probes), np.arange(len(rows.samples))
    workers.map(
        lambda start: add_exact_sum(*rows, members, probes, start, start + _PROBES_AT_ONCE, exact),
        range(0, PROBES, _PROBES_AT_ONCE),
    )
    truth = as_complex(exact).astype(np.complex128)
    errors = as_complex(values[:, picks]) - truth
    return Check(float(np.mean(np.abs(errors) ** 2 / chances)), float(np.mean(np.abs(truth) ** 2 / chances)))


@kernel
def _draw_probes(values: Values, uniform: Floats) -> tuple[Ints, NDArray[np.float64]]:
    """Point numbers and their chances, by stratified sampling: first of a vector, then of a lane in it."""
    count = values.shape[1]
    peak = simd.full(1e-37)
    for first in range(0, count, LANES):
        peak = simd.maximum(simd.absolute(simd.load(values, (0, first))), peak)
        peak = simd.maximum(simd.absolute(simd.load(values, (1, first))), peak)
    scale = 1 / simd.greatest(peak)  # so that squares fit float32
    powers, energy = np.empty(count // LANES), 1e-30
    for vector in range(len(powers)):
        real, imaginary = simd.load(values, (0, vector * LANES)) * scale, simd.load(values, (1, vector * LANES)) * scale
        powers[vector] = simd.total(real * real + imaginary * imaginary)
        energy += powers[vector]

    picks, chances = np.empty(len(uniform), np.int64), np.empty(len(uniform))
    even = energy / count
    vector, passed = 0, 0.0
    for probe in range(len(uniform)):
        target = (probe + uniform[probe, 0]) / len(uniform) * 2 * energy
        while vector < len(powers) - 1 and passed + powers[vector] + LANES * even < target:
            passed += powers[vector] + LANES * even
            vector += 1
        remaining = uniform[probe, 1] * (powers[vector] + LANES * even)
        for point in range(vector * LANES, (vector + 1) * LANES):
            share = (values[0, point] * scale) ** 2 + (values[1, point] * scale) ** 2 + even
            picks[probe], chances[probe] = point, share / (2 * energy)
            remaining -= share
            if remaining < 0:
                break
    return picks, chances
