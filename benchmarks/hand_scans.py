"""Scans on a simulated hand's path, of measured or simulated echoes, and the errors that a tracker may add to them.

A flat gantry raster holds the whole field before its object, glints and clutter included. Its plane waves then give
the echo at any place near the raster. The path, the drift and some fresh noise are simulated.
"""

import functools

import numpy as np
from scipy import fft, ndimage
from scipy.interpolate import BarycentricInterpolator
from scipy.spatial.transform import Rotation

from handsar_devices.model.scan import Scan
from handsar_devices.poses.files import read_poses
from handsar_devices.simulator.faults import Faults
from handsar_devices.simulator.motion import sweeping
from handsar_devices.simulator.simulation import Simulation
from harness import load_case

PITCHES_M = {"plate-77ghz": 0.002, "letter-22ghz": 0.0035}
NOISE_DB = -20
DRIFT_S = 2.0  # the standard deviation of the Gaussian that smooths a drift
HEIGHT_WAVELENGTHS = 0.6  # rms, of the hand about the raster's plane
STEEPEST_DEG, PLANES, PADDING = 65, 10, 16


@functools.lru_cache(maxsize=2)
def hand_scan(name, cross_strokes, seed):
    """With true poses. `name` is one of PITCHES_M, or SCANNER:SCENE for the simulator.

    The array's cross strokes are at a slant, but those of the scanner `returning` go straight back.
    """
    if name not in PITCHES_M:
        scanner, scene = name.split(":")
        faults, kind = Faults(noise_db=NOISE_DB), scanner.replace("returning", "array")
        simulation = Simulation(scene, kind, cross_strokes=cross_strokes, seed=seed, faults=faults)
        if scanner == "returning":
            simulation.motion = sweeping(simulation.scanner.aperture_m, 1, simulation.scanner.duration_s, seed)
        return simulation.scan()
    raster, rng = load_case(name), np.random.default_rng(seed)
    places_m, t_s = _scribble(raster, PITCHES_M[name], cross_strokes, rng)
    samples = _field(raster, places_m)
    noise = rng.normal(size=(*samples.shape, 2)) @ [1, 1j] * 10 ** (NOISE_DB / 20) / np.sqrt(2)
    samples += noise * np.sqrt(np.mean(np.abs(samples) ** 2))
    return Scan(samples, raster.frequencies_hz, places_m, t_s=t_s, region=raster.region)


def wavelength_m(scan):
    return scan.wave_speed_m_s / scan.frequencies_hz.mean()


def smooth_error(t_s, seed, width_s=DRIFT_S):
    """Shape (rows, 3), with an rms of 1 along each axis."""
    ticks_s = np.arange(0, t_s.max() + width_s / 8, width_s / 16)
    curves = ndimage.gaussian_filter1d(np.random.default_rng([seed, 7]).normal(size=(len(ticks_s), 3)), 16, axis=0)
    return _levelled(t_s, ticks_s, curves)


def tracker_error(truth_path, estimate_path):
    """Like `smooth_error`, from an estimate of a motion laid on its truth. It is slowed to last as long as a scan."""
    truth, estimate = read_poses(truth_path), read_poses(estimate_path)
    true_m, estimated_m = (
        each - each.mean(axis=0) for each in (truth.at(estimate.t_s).position_m, estimate.position_m)
    )
    error_m = Rotation.align_vectors(true_m, estimated_m)[0].apply(estimated_m) - true_m
    ticks_s = estimate.t_s - estimate.t_s[0]
    return lambda t_s, seed: _levelled(t_s, ticks_s * max(t_s.max() / ticks_s[-1], 1), np.roll(error_m, seed, axis=1))


def with_error(scan, wavelengths, seed, error=smooth_error, turn_deg=0.0):
    """As a tracker reports it that errs by so many wavelengths along each axis, and degrees about each, rms."""
    ends_m = np.array([scan.tx_m, scan.receivers_m])
    sweep = np.unique(scan.sweep, return_inverse=True)[1]
    centres_m = np.stack([np.bincount(sweep, axis) / np.bincount(sweep) for axis in ends_m.mean(axis=0).T], 1)[sweep]
    turns = Rotation.from_rotvec(turn_deg * smooth_error(scan.t_s, seed + 1000), degrees=True)
    shifts_m = wavelengths * wavelength_m(scan) * error(scan.t_s, seed)
    tx_m, rx_m = (centres_m + shifts_m + turns.apply(each - centres_m) for each in ends_m)
    return scan.replace(tx_m=tx_m, rx_m=None if scan.rx_m is None else rx_m)


def with_leakage(scan, level_db):
    """With an echo from 2 cm that moves with the scanner, so much stronger than the scene's."""
    leakage = np.exp(-2j * np.pi * scan.frequencies_hz * 0.04 / scan.wave_speed_m_s)
    return scan.replace(samples=scan.samples + 10 ** (level_db / 20) * scan.samples.std() * leakage)


def _levelled(t_s, ticks_s, curves):
    """Without a mean or a slope, which would only move the image."""
    values, line = np.stack([np.interp(t_s, ticks_s, axis) for axis in curves.T], axis=1), np.vander(t_s, 2)
    values -= line @ np.linalg.lstsq(line, values)[0]
    return values / values.std(axis=0)


def _scribble(raster, pitch_m, cross_strokes, rng):
    """A zigzag of one stroke a second up the raster, and then another across it."""
    low_m, size_m = raster.tx_m.min(axis=0), np.ptp(raster.tx_m, axis=0)
    strokes = int(size_m[1] / pitch_m)
    t_s = np.arange(0, strokes + cross_strokes, 0.7 * pitch_m / size_m[0])
    corners = [(stroke % 2, stroke / strokes) for stroke in range(strokes + 1)]
    corners += [(abs(strokes % 2 - stroke / cross_strokes), 1 - stroke % 2) for stroke in range(1, cross_strokes + 1)]
    shares = np.stack([np.interp(t_s, np.arange(len(corners)), axis) for axis in np.transpose(corners)], axis=1)
    seed = int(rng.integers(2**31))
    across_m = np.clip(shares * size_m[:2] + pitch_m / 4 * smooth_error(t_s, seed, 0.25)[:, :2], 0, size_m[:2])
    height_m = HEIGHT_WAVELENGTHS * wavelength_m(raster) * smooth_error(t_s, seed + 1)[:, 0]
    return low_m + np.column_stack([across_m, height_m]), t_s


def _field(raster, places_m):
    """The raster's plane waves, summed on a few planes by FFT, and interpolated between those."""
    low_m, size_m = raster.tx_m.min(axis=0), np.ptp(raster.tx_m, axis=0)[:2]
    counts = np.array([len(np.unique(axis.round(7))) for axis in raster.tx_m.T[:2]])
    step_m, shape = size_m / (counts - 1), [fft.next_fast_len(int(count) + 2 * PADDING) for count in counts]
    cells = tuple(np.rint((raster.tx_m - low_m)[:, :2] / step_m).astype(int).T + PADDING)
    at, heights_m = ((places_m - low_m)[:, :2] / step_m).T + PADDING, places_m[:, 2] - low_m[2]
    planes_m = np.abs(heights_m).max() * np.cos(np.linspace(0, np.pi, PLANES))
    shares = BarycentricInterpolator(planes_m, np.eye(PLANES))(heights_m).T
    across_per_m = np.hypot(*np.meshgrid(*map(fft.fftfreq, shape, step_m), indexing="ij"))
    samples = np.empty((len(places_m), len(raster.frequencies_hz)), complex)
    for column, turns_per_m in enumerate(2 * raster.frequencies_hz / raster.wave_speed_m_s):
        measured, sines = np.zeros(shape, np.complex64), np.minimum(across_per_m / turns_per_m, 1)
        measured[cells] = raster.samples[:, column]
        waves = fft.fft2(measured) * (sines < np.sin(np.radians(STEEPEST_DEG)))
        lag_per_m = (2 * np.pi * turns_per_m * (np.sqrt(1 - sines**2) - 1)).astype(np.float32)
        planes = (fft.ifft2(waves * np.exp(1j * np.float32(height_m) * lag_per_m)) for height_m in planes_m)
        values = [ndimage.map_coordinates(plane, at, order=5, mode="grid-wrap") for plane in planes]
        samples[:, column] = np.sum(shares * values, axis=0) * np.exp(2j * np.pi * turns_per_m * heights_m)
    return samples
