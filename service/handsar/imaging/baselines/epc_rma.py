"""EPC-RMA, the paper's baseline: move each row to a flat grid, then migrate in the wavenumber domain.

The move corrects phase exactly for the region's centre only, so the image defocuses away from there. It is scaled to
approximate the defining sum, and carries the same self-check, but promises no error.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from handsar.imaging.options import Options
from handsar.imaging.preprocessing.conditioning import Conditioner
from handsar.imaging.self_check import check_volume
from handsar.imaging.vectors import simd
from handsar.imaging.vectors.phasor import add_product, phasor, precise_phasor
from handsar.imaging.vectors.points import load_value, store_value
from handsar.imaging.vectors.rows import Rows, rows_for
from handsar.imaging.vectors.simd import LANES, kernel
from handsar.imaging.vectors.workers import Workers, thread_count
from handsar.imaging.verdict import Evidence
from handsar.imaging.volume import Volume
from handsar_devices import limits
from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Floats, Ints, Samples
from handsar_devices.model.region import Region
from handsar_devices.model.scan import Scan

_GRID_STEP_WAVELENGTHS = 0.27  # at most; a quarter admits every angle
_LEAST_COSINE = 0.2  # the stationary-phase amplitude diverges towards grazing angles
_NOTICEABLE_ERROR_DB = -10.0


def epc_rma(scan: Scan, region: Region, options: Options, threads: int | None) -> Volume:
    if scan.wall is not None:
        raise InputError("epc-rma cannot image through a wall; use hhffbpa or bpa")
    threads = thread_count(threads)
    turns_per_m = scan.frequencies_hz / scan.wave_speed_m_s
    conditioner = Conditioner(options, turns_per_m, region.centre_m)
    samples = conditioner(scan.samples, scan.tx_m, scan.receivers_m, scan.channel) * np.float32(conditioner.scale)
    rows = rows_for(region, samples, scan.tx_m, scan.receivers_m, turns_per_m, None)
    values = _migrate(rows, region.unturned, threads)
    with Workers(threads) as workers:
        error_db = check_volume(rows, region, values, workers).error_db
    evidence = Evidence(region, turns_per_m, scan.provenance.clip_level)
    evidence.add(scan.samples, rows)
    warnings = evidence.warnings(values)
    if error_db is not None and error_db > _NOTICEABLE_ERROR_DB:
        warnings.insert(
            0, f"EPC-RMA is {error_db:.1f} dB from the true image here, as it needs a flat aperture; use hhffbpa."
        )
    return Volume(
        values, region, options, scan.frequencies_hz, scan.wave_speed_m_s, scan.rows, error_db, tuple(warnings)
    )


def _migrate(rows: Rows, region: Region, threads: int) -> Samples:
    midpoints_m = (rows.antennas_m[:, :3] + rows.antennas_m[:, 3:]) / 2
    middle_m = midpoints_m.mean(axis=0)
    normal = int(np.argmax(np.abs(middle_m) - region.size_m / 2))
    across = [axis for axis in range(3) if axis != normal]
    depths_m = np.abs(region.axes_m[normal] - region.centre_m[normal] - middle_m[normal])
    if abs(middle_m[normal]) <= region.size_m[normal] / 2:
        raise InputError("epc-rma needs the region to lie to one side of the aperture; use hhffbpa")

    # The grid passes through the voxels, at a whole fraction of their step.
    finest_m = _GRID_STEP_WAVELENGTHS / rows.turns_per_m.max()
    voxel_m = np.where(region.step_m[across] > 0, region.step_m[across], finest_m)
    strides = np.ceil(voxel_m / finest_m).astype(int)
    step_m, first_m = voxel_m / strides, -region.size_m[across] / 2
    nodes = np.rint((midpoints_m[:, across] - first_m) / step_m).astype(np.int64)
    last = (np.array(region.shape)[across] - 1) * strides
    reach = np.maximum(nodes.max(axis=0), last - nodes.min(axis=0))
    if np.prod(2.0 * reach + 1) * max(len(rows.turns_per_m), len(depths_m)) > 2 * limits.MAX_VOXELS:
        raise InputError("the aperture and region span too many wavelengths for epc-rma's grid; use hhffbpa")
    size = [fft.next_fast_len(int(2 * cells + 1)) for cells in reach]

    flat_m = np.linalg.norm(np.column_stack([first_m + nodes * step_m, np.full(len(nodes), middle_m[normal])]), axis=1)
    excess_m = np.linalg.norm(rows.antennas_m.reshape(-1, 2, 3), axis=2).sum(axis=1) - 2 * flat_m
    grid = np.zeros((len(rows.turns_per_m), *size), np.complex64)
    _deposit(rows.samples, rows.turns_per_m, excess_m, nodes % size, grid)
    spectrum = fft.fft2(grid, overwrite_x=True, workers=threads).reshape(len(grid), -1)

    x, y = (np.abs(fft.fftfreq(count, step)).astype(np.float32) for count, step in zip(size, step_m, strict=True))
    reach_x_m, reach_y_m = (np.array(size) * step_m / 2).tolist()
    lateral = np.stack([np.add.outer(x**2, y**2), np.maximum.outer(x / reach_x_m, y / reach_y_m)]).reshape(2, -1)
    planes = np.empty((len(depths_m), *size), np.complex64)
    _shift_phase(spectrum, lateral, rows.turns_per_m, depths_m, 1 / step_m.prod(), planes.reshape(len(planes), -1))
    planes = fft.ifft(planes, axis=2, overwrite_x=True, workers=threads)[:, :, : last[1] + 1 : strides[1]]
    planes = fft.ifft(planes, axis=1, overwrite_x=True, workers=threads)[:, : last[0] + 1 : strides[0]]
    return np.ascontiguousarray(np.moveaxis(planes, 0, normal))


@kernel
def _deposit(samples: Samples, turns_per_m: Floats, excess_m: Floats, nodes: Ints, grid: Samples) -> None:
    """Add each row to its node, with the phase that it would have had there for the region's centre."""
    turns, turned = np.zeros(LANES, np.float32), np.empty((2, LANES), np.float32)
    for first in range(0, len(turns_per_m), LANES):
        count = min(LANES, len(turns_per_m) - first)
        for lane in range(count):
            turns[lane] = turns_per_m[first + lane]
        for row in range(len(samples)):
            store_value(turned, 0, phasor(simd.load(turns, 0) * excess_m[row]))
            for lane in range(count):
                grid[first + lane, nodes[row, 0], nodes[row, 1]] += samples[row, first + lane] * complex(
                    turned[0, lane], turned[1, lane]
                )


@kernel
def _shift_phase(
    spectrum: Samples,
    lateral: NDArray[np.float32],
    turns_per_m: Floats,
    depths_m: Floats,
    scale: float,
    planes: Samples,
) -> None:
    """planes[z] = sum over k of spectrum[k] exp(j k_z z) j z 2k / k_z^2, the transform of exp(j 2k R).

    Summing for each depth, by recurrence, needs neither Stolt interpolation nor even frequencies. `lateral`
    holds k_x^2 + k_y^2, and the larger of k_x and k_y over the grid's reach: a wave counts only down to the depth at
    which it would leave the grid and wrap round.
    """
    columns, cells = spectrum.shape
    state = np.empty((columns, 5, LANES), np.float32)  # each wave, its turn from depth to depth, and its last depth
    lanes = np.zeros((2, LANES), np.float32)
    depth_step_m = (depths_m[-1] - depths_m[0]) / max(len(depths_m) - 1, 1)
    for first in range(0, cells, LANES):
        count = min(LANES, cells - first)
        for lane in range(count):
            lanes[0, lane], lanes[1, lane] = lateral[0, first + lane], lateral[1, first + lane]
        (across_squared, steepness), waves = load_value(lanes, 0), 0
        for column in range(columns):
            total = 2 * turns_per_m[column]
            along_squared = total**2 - across_squared
            along = simd.sqrt(simd.maximum(along_squared, 1e-9))
            last_depth_m = along / steepness
            travels = (along > _LEAST_COSINE * total) & (last_depth_m > min(depths_m[0], depths_m[-1]))
            if not simd.to_bits(travels):
                continue
            gain = simd.where(travels, scale * total / along_squared, 0)
            for lane in range(count):
                lanes[0, lane], lanes[1, lane] = (
                    spectrum[column, first + lane].real,
                    spectrum[column, first + lane].imag,
                )
            real, imaginary = load_value(lanes, 0)
            wave = add_product(
                (gain * 0, gain * 0), (real * gain, imaginary * gain), phasor(along * depths_m[0] + 0.25)
            )
            cosine, sine = precise_phasor(along * depth_step_m)
            for part, value in enumerate((wave[0], wave[1], cosine, sine, last_depth_m)):
                simd.store(state, (waves, part, 0), value)
            waves += 1
        for depth, depth_m in enumerate(depths_m):
            real = imaginary = simd.full(0)
            for index in range(waves):
                wave = simd.load(state, (index, 0, 0)), simd.load(state, (index, 1, 0))
                cosine, sine = simd.load(state, (index, 2, 0)), simd.load(state, (index, 3, 0))
                counts = simd.load(state, (index, 4, 0)) > depth_m
                real, imaginary = real + simd.where(counts, wave[0], 0), imaginary + simd.where(counts, wave[1], 0)
                simd.store(state, (index, 0, 0), wave[0] * cosine - wave[1] * sine)
                simd.store(state, (index, 1, 0), wave[0] * sine + wave[1] * cosine)
            store_value(lanes, 0, (real * depth_m, imaginary * depth_m))
            for lane in range(count):
                planes[depth, first + lane] = complex(lanes[0, lane], lanes[1, lane])
