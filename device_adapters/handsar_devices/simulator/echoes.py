"""What point scatterers send back."""

import numpy as np
from numpy.typing import ArrayLike

from handsar_devices.model.arrays import LIGHT_SPEED_M_S, Floats, Samples, phasors
from handsar_devices.model.wall import Wall

_BLOCK_PATHS = 2**15  # rows x points at a time, to stay in the cache
_RESTART_STEPS = 32  # float32 rounding grows with each step of the recurrence


def echoes(
    frequencies_hz: ArrayLike,
    tx_m: ArrayLike,
    rx_m: ArrayLike | None,
    points_m: ArrayLike,
    amplitudes: ArrayLike | None = None,
    wave_speed_m_s: float = LIGHT_SPEED_M_S,
    wall: Wall | None = None,
) -> Samples:
    """The sum over points of amplitude * exp(-2j pi f d / c), with d = |p - tx| + |p - rx|.

    Parameters
    ----------
    frequencies_hz : (F,).
    tx_m, rx_m : (rows, 3); `rx_m` is None for a monostatic scanner.
    points_m : (points, 3).
    amplitudes : (points,) or (rows, points), real or complex; 1 by default.
    wall : makes d the least optical length. The face's own echo is not included: see `surface_echoes`.

    Returns
    -------
    Samples, shape (rows, F).
    """
    cycles_per_m = np.atleast_1d(np.asarray(frequencies_hz, float)) / wave_speed_m_s
    transmitters_m, targets_m = np.atleast_2d(np.asarray(tx_m, float), np.asarray(points_m, float))
    receivers_m = None if rx_m is None else np.atleast_2d(np.asarray(rx_m, float))
    weights = np.broadcast_to(
        np.asarray(1 if amplitudes is None else amplitudes, np.complex64), (len(transmitters_m), len(targets_m))
    )
    samples = np.empty((len(transmitters_m), len(cycles_per_m)), np.complex64)
    block = max(1, _BLOCK_PATHS // max(1, len(targets_m)))
    for first in range(0, len(samples), block):
        rows = slice(first, first + block)
        out_m = distances_m(transmitters_m[rows], targets_m, wall)
        back_m = out_m if receivers_m is None else distances_m(receivers_m[rows], targets_m, wall)
        samples[rows] = _sum_over_points(cycles_per_m, out_m + back_m, weights[rows])
    return samples


def surface_echoes(frequencies_hz: Floats, tx_m: Floats, rx_m: Floats | None, wall: Wall) -> Samples:
    """The antennas' coupling, of amplitude 1, and the face's mirror echo, which is as strong from 10 cm away."""
    rx_m, cycles_per_m = tx_m if rx_m is None else rx_m, frequencies_hz / LIGHT_SPEED_M_S
    direct_m, mirror_m = np.linalg.norm(tx_m - rx_m, axis=1)[:, None], wall.mirror_paths_m(tx_m, rx_m)[:, None]
    spreading = (0.2 / np.maximum(mirror_m, 0.02)).astype(np.float32)
    return phasors(-direct_m * cycles_per_m) - spreading * phasors(-mirror_m * cycles_per_m)


def distances_m(antennas_m: Floats, points_m: Floats, wall: Wall | None = None) -> Floats:
    """Shape (antennas, points). Through a wall they are optical lengths."""
    if wall is not None:
        return wall.rays(antennas_m[:, None], points_m)[0]
    return np.sqrt(sum(np.subtract.outer(antennas_m[:, axis], points_m[:, axis]) ** 2 for axis in range(3)))


def _sum_over_points(cycles_per_m: Floats, paths_m: Floats, weights: Samples) -> Samples:
    steps = np.diff(cycles_per_m)
    even = len(steps) > 0 and np.allclose(steps, steps.mean(), rtol=1e-9, atol=0)
    # Evenly spaced frequencies need one multiplication each in place of a sine and a cosine.
    step = phasors(-paths_m * steps.mean()) if even else None
    samples = np.empty((len(paths_m), len(cycles_per_m)), np.complex64)
    for column, cycles in enumerate(cycles_per_m):
        if step is None or column % _RESTART_STEPS == 0:
            terms = weights * phasors(-paths_m * cycles)
        else:
            terms *= step
        samples[:, column] = terms.sum(axis=1)
    return samples
