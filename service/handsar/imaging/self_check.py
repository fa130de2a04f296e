"""The self-check: a result against the defining sum, on a sample of its voxels."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from handsar.imaging.hhffbpa.exact import add_exact_sum
from handsar.imaging.metrics import power_db
from handsar.imaging.vectors import simd
from handsar.imaging.vectors.points import as_complex, pack_points, zero_values
from handsar.imaging.vectors.rows import Rows
from handsar.imaging.vectors.simd import kernel
from handsar.imaging.vectors.workers import Workers
from handsar_devices.model.arrays import Floats, Ints, Samples
from handsar_devices.model.region import Region

PROBES = 128
_MANY_SAMPLES = 2**20  # beyond this, half as many probes keep the check a small part of the work
_ROWS_AT_ONCE = 2048
_BLOCK, _BLOCKS_AT_ONCE = 512, 256


class Check(NamedTuple):
    """Estimates, over all voxels, of the energy of the error and of the true image."""

    error_energy: float = 0.0
    signal_energy: float = 0.0

    def plus(self, other: "Check") -> "Check":
        return Check(self.error_energy + other.error_energy, self.signal_energy + other.signal_energy)

    @property
    def error_db(self) -> float | None:
        return power_db(self.error_energy / self.signal_energy) if self.signal_energy else None


def check_volume(rows: Rows, region: Region, volume: Samples, workers: Workers) -> Check:
    """Compare a volume with the exact sum of `rows`, which are placed from the region's centre.

    Half the probes are drawn by brightness and half evenly, and then weighted back: a few bright voxels may hold
    most of the energy, and an even draw would miss them.
    """
    count = PROBES if rows.samples.size < _MANY_SAMPLES else PROBES // 2
    count *= 1 if rows.layers is None else 2  # behind a wall the error gathers at the interfaces
    flat, powers = volume.reshape(-1), np.empty(-(-volume.size // _BLOCK))
    workers.map(partial(_block_powers, flat.view(np.float32), powers), range(0, len(powers), _BLOCKS_AT_ONCE))
    picks, chances = _draw_probes(flat, powers, np.random.default_rng(len(rows.samples)).random((count, 2)))
    probes = pack_points(region.unturned.points_m(picks) - region.unturned.centre_m)

    def exact_sum(first_row: int) -> Samples:
        exact, members = zero_values(probes), np.arange(first_row, min(first_row + _ROWS_AT_ONCE, len(rows.samples)))
        add_exact_sum(*rows, members, probes, 0, count, exact)
        return as_complex(exact)

    truth = np.sum(workers.map(exact_sum, range(0, len(rows.samples), _ROWS_AT_ONCE)), axis=0, dtype=np.complex128)
    errors = flat[picks] - truth
    return Check(float(np.mean(np.abs(errors) ** 2 / chances)), float(np.mean(np.abs(truth) ** 2 / chances)))


@kernel
def _block_powers(parts: NDArray[np.float32], powers: Floats, first_block: int) -> None:
    for block in range(first_block, min(first_block + _BLOCKS_AT_ONCE, len(powers))):
        powers[block] = simd.sum_of_squares(parts[2 * _BLOCK * block : 2 * _BLOCK * (block + 1)])


@kernel
def _draw_probes(values: Samples, powers: Floats, uniform: Floats) -> tuple[Ints, Floats]:
    """Voxel numbers and their chances, by stratified sampling: first of a block, then of a voxel in it."""
    energy = powers.sum() + 1e-300
    picks, chances = np.empty(len(uniform), np.int64), np.empty(len(uniform))
    even = energy / len(values)
    block, passed = 0, 0.0
    for probe in range(len(uniform)):
        target = (probe + uniform[probe, 0]) / len(uniform) * 2 * energy
        while block < len(powers) - 1 and passed + powers[block] + _BLOCK * even < target:
            passed += powers[block] + _BLOCK * even
            block += 1
        first, stop = block * _BLOCK, min((block + 1) * _BLOCK, len(values))
        remaining = uniform[probe, 1] * (powers[block] + (stop - first) * even)
        for voxel in range(first, stop):
            share = np.float64(values[voxel].real) ** 2 + np.float64(values[voxel].imag) ** 2 + even
            picks[probe], chances[probe] = voxel, share / (2 * energy)
            remaining -= share
            if remaining < 0:
                break
    return picks, chances
