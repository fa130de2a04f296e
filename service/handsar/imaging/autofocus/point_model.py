"""A least-squares fit of point scatterers and a correction to the echoes themselves.

Unlike a measure of sharpness, its best value is at the truth, however the points' echoes overlap.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import minimize

from handsar.imaging.autofocus.path import Path, means_by, sums_by
from handsar.imaging.vectors.phasor import add_product, phasor
from handsar.imaging.vectors.simd import LANES, Vector, full, inline, kernel, load, sqrt, store, total
from handsar_devices.model.arrays import Floats

Singles = NDArray[np.float32]

_LEAST_NOISE = 1e-4  # of the echoes' power; any less, and rounding decides a tilt that the echoes cannot
_WHITE_TOLERANCE = 1.15
_CLUTTER_CORRELATION = 10.0  # clutter in neighbouring patches is alike, so they are not that many measurements


@dataclass(frozen=True, eq=False)
class PointModel:
    """`weights` (modes, 3) make the correction. A row of `points` is x, y, z in metres, phase and amplitude."""

    weights: Floats
    points: Floats


class Echoes:
    """A path's rows, laid out for the kernel. Their number must be a multiple of LANES."""

    def __init__(self, path: Path, modes: Floats) -> None:
        samples, _, turns_per_m, _ = path.rows
        self._path, self._modes, self._patch = path, modes, path.patches()
        self._samples = np.ascontiguousarray(np.stack([samples.real.T, samples.imag.T], axis=1))
        self._antennas_m = np.ascontiguousarray(path.rows.antennas_m.T, np.float32)
        self._radians_per_m = 2 * np.pi * turns_per_m

    def fit(self, model: PointModel, trials: int) -> PointModel:
        """The most probable model near this one. With no modes, only the points move."""
        start = np.concatenate([model.weights.ravel(), model.points.ravel()])
        split = model.weights.size
        _, matched, directions = self._compare(model)
        noise = max(_CLUTTER_CORRELATION * self._clutter(matched).mean(), _LEAST_NOISE) * self._patch_samples
        curvature = self._curvature(model, directions) / noise
        curvature[np.diag_indices(split)] += 1
        # In these coordinates the cost is nearly a round bowl, even along a tilt that the echoes barely tell.
        scale = cholesky(curvature + np.diag(1e-9 * curvature.diagonal() + 1e-9))

        def model_at(step: Floats) -> PointModel:
            values = start + solve_triangular(scale, step)
            return PointModel(values[:split].reshape(-1, 3), values[split:].reshape(-1, 5))

        def cost(step: Floats) -> tuple[float, Floats]:
            trial = model_at(step)
            misfit, gradient = self._misfit_and_slopes(trial)
            gradient /= noise
            gradient[:split] += trial.weights.ravel()
            return misfit / noise + np.sum(trial.weights**2) / 2, solve_triangular(scale, gradient, trans="T")

        limits = {"maxfun": trials, "ftol": 1e-7}
        return model_at(minimize(cost, np.zeros_like(start), jac=True, method="L-BFGS-B", options=limits).x)

    def misfit(self, model: PointModel) -> float:
        return self._compare(model)[0]

    def unwrapped(self, model: PointModel) -> PointModel:
        """The model with the echoes' phase followed along the path, which mends a slip of a whole turn.

        No fit can do that, as the slipped part of the path is in phase again, half a wavelength from its place.
        """
        _, matched, directions = self._compare(model)
        amplitudes, time_bins = model.points[:, 4], self._path.time_bins
        power = amplitudes @ amplitudes + 1e-300
        agreement = np.tensordot(amplitudes, matched[:, :2], 1).T + np.array([power * len(self._radians_per_m), 0])
        by_row = np.hstack([agreement, np.tensordot(amplitudes**2 / power, directions, 1).T])
        by_bin = means_by(time_bins[self._path.knot], by_row, time_bins[-1] + 1)
        phase, towards = np.unwrap(np.arctan2(by_bin[:, 1], by_bin[:, 0])), by_bin[:, 2:]
        phase -= 2 * np.pi * np.rint(np.median(phase) / (2 * np.pi))
        lengths = phase / self._radians_per_m.mean() / np.maximum(np.sum(towards**2, axis=1), 0.1)
        shifts_m = -(lengths[:, None] * towards)[time_bins]
        points = model.points - np.append(shifts_m.mean(axis=0), [0, 0])  # the modes have no mean
        return PointModel(model.weights + np.linalg.lstsq(self._modes, shifts_m)[0], points)

    def contrasts(self, model: PointModel) -> Floats:
        """Each point's power over what else a patch sees there. Only a real point is steady across the aperture."""
        return model.points[:, 4] ** 2 / np.maximum(self._clutter(self._compare(model)[1]), 1e-30)

    def is_complete(self, model: PointModel) -> bool:
        """Whether only white noise is left, which unlike an echo does not add up within a patch."""
        misfit, matched, _ = self._compare(model)
        white = misfit / self._path.rows.samples.size / self._patch_samples
        return bool(self._clutter(matched).mean() < _WHITE_TOLERANCE * white + _LEAST_NOISE / 100)

    def _clutter(self, matched: Singles) -> Floats:
        """At each point, the mean power of the patches' residual subimages, in the units of amplitude squared."""
        rows = np.bincount(self._patch)
        sums = sums_by(self._patch, matched[:, :2].reshape(-1, len(self._patch)).T, len(rows))
        power = (sums**2 / rows[:, None]).sum(axis=0).reshape(-1, 2).sum(axis=1)
        return power / (rows.sum() * len(self._radians_per_m) ** 2)

    @property
    def _patch_samples(self) -> float:
        return self._path.rows.samples.size / (self._patch.max() + 1)

    def _compare(self, model: PointModel) -> tuple[float, Singles, Singles]:
        shifts_m = np.tile(self._modes @ model.weights, 2).T.astype(np.float32)
        antennas_m = self._antennas_m + shifts_m.take(self._path.knot, axis=1)
        matched, directions = np.empty((2, len(model.points), 3, len(self._patch)), np.float32)
        misfit = _subtract_points(
            self._samples, antennas_m, self._path.rows.turns_per_m, model.points, matched, directions
        )
        return misfit, matched, directions

    def _misfit_and_slopes(self, model: PointModel) -> tuple[float, Floats]:
        """The residual's energy, and its derivatives by the weights and the points."""
        misfit, matched, directions = self._compare(model)
        amplitudes = model.points[:, 4]
        directions *= matched[:, 2:] * (4 * np.pi * amplitudes).astype(np.float32)[:, None, None]
        by_weights = self._modes.T @ sums_by(self._path.knot, directions.sum(axis=0).T, self._path.knots)
        in_phase, quadrature = matched[:, :2].sum(axis=2).T
        by_points = -np.column_stack([directions.sum(axis=2), 2 * amplitudes * quadrature, 2 * in_phase])
        return misfit, np.concatenate([by_weights.ravel(), by_points.ravel()])

    def _curvature(self, model: PointModel, directions: Singles) -> Floats:
        """Gauss-Newton's second derivatives of the misfit, as if the points' echoes did not overlap."""
        knots, first_rows = np.unique(self._path.knot, return_index=True)
        modes, split, radians_per_m = self._modes[knots], model.weights.size, self._radians_per_m
        curvature = np.zeros((split + model.points.size,) * 2)
        by_shift = np.zeros((len(knots), 3, 3))
        for number, (amplitude, towards) in enumerate(zip(model.points[:, 4], directions, strict=True)):
            # A sample's phase changes by k * towards . (point's move - shift) + the point's change of phase.
            slopes = np.vstack([towards.astype(np.float64), np.ones(towards.shape[1])])
            moments = np.full((4, 4), np.sum(radians_per_m**2))
            moments[3], moments[:, 3], moments[3, 3] = radians_per_m.sum(), radians_per_m.sum(), len(radians_per_m)
            sums = 2 * amplitude**2 * moments * np.add.reduceat(slopes[:, None] * slopes, first_rows, axis=2).T
            own = slice(split + 5 * number, split + 5 * number + 4)
            curvature[own, own] = sums.sum(axis=0)
            curvature[own.stop, own.stop] = 2 * self._path.rows.samples.size
            curvature[:split, own] = -(modes.T @ sums[:, :3].reshape(len(knots), -1)).reshape(split, 4)
            by_shift += sums[:, :3, :3]
        for a, b in np.ndindex(3, 3):
            curvature[a:split:3, b:split:3] = modes.T @ (by_shift[:, a, b, None] * modes)
        return curvature  # its upper triangle, which is all that `cholesky` reads


@inline
def _leg(antennas_m: Singles, axis: int, first: int, points: Floats, point: int) -> tuple[Vector, ...]:
    """The distance from a point to each antenna, and the unit vectors that way."""
    x = load(antennas_m, (axis, first)) - points[point, 0]
    y = load(antennas_m, (axis + 1, first)) - points[point, 1]
    z = load(antennas_m, (axis + 2, first)) - points[point, 2]
    length_m = sqrt(x * x + y * y + z * z + 1e-18)
    return length_m, x / length_m, y / length_m, z / length_m


@kernel
def _subtract_points(
    samples: Singles, antennas_m: Singles, turns_per_m: Floats, points: Floats, matched: Singles, directions: Singles
) -> float:
    """The energy of the samples (F, 2, rows) less the points' echoes.

    Fills `directions` (points, 3, rows) with each path's gradient by the antennas' place, and `matched` (the same
    shape) with the residual summed along each point's echo: real part, imaginary part, and that times turns_per_m.
    """
    count, columns = len(points), len(turns_per_m)
    residual = np.empty((columns, 2, LANES), np.float32)
    turns_back = np.empty((count, columns, 2, LANES), np.float32)
    energy = 0.0
    for first in range(0, samples.shape[2], LANES):
        for column in range(columns):
            for part in range(2):
                store(residual, (column, part, 0), load(samples, (column, part, first)))
        for point in range(count):
            out, back = _leg(antennas_m, 0, first, points, point), _leg(antennas_m, 3, first, points, point)
            for axis in range(3):
                store(directions, (point, axis, first), out[axis + 1] + back[axis + 1])
            phase_turns, amplitude = points[point, 3] / (2 * np.pi), points[point, 4]
            for column in range(columns):
                cosine, sine = phasor((out[0] + back[0]) * turns_per_m[column] - phase_turns)
                store(turns_back, (point, column, 0, 0), cosine)
                store(turns_back, (point, column, 1, 0), sine)
                store(residual, (column, 0, 0), load(residual, (column, 0, 0)) - cosine * amplitude)
                store(residual, (column, 1, 0), load(residual, (column, 1, 0)) + sine * amplitude)
        for column in range(columns):
            real, imaginary = load(residual, (column, 0, 0)), load(residual, (column, 1, 0))
            energy += total(real * real + imaginary * imaginary)
        for point in range(count):
            real = imaginary = weighted = full(0)
            for column in range(columns):
                left = load(residual, (column, 0, 0)), load(residual, (column, 1, 0))
                turn = load(turns_back, (point, column, 0, 0)), load(turns_back, (point, column, 1, 0))
                term = add_product((full(0), full(0)), left, turn)
                real, imaginary, weighted = (
                    real + term[0],
                    imaginary + term[1],
                    weighted + term[1] * turns_per_m[column],
                )
            store(matched, (point, 0, first), real)
            store(matched, (point, 1, first), imaginary)
            store(matched, (point, 2, first), weighted)
    return energy
