"""The tracker's error as smooth curves in time, and their most probable shape given what ties say of it.

The curves are sums of cosines. How strong each range of rates is, and so how large and how smooth the error is, is
learned from the ties themselves, by MacKay's rule for the evidence.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.optimize import isotonic_regression

from handsar.imaging.autofocus.crossings.track import Track
from handsar_devices.model.arrays import Floats, Ints

_MODES_PER_STROKE, _FEWEST_MODES, _MOST_MODES = 1.2, 48, 400
_CHAINED_MODES_PER_STROKE, _MOST_CHAINED_MODES = 6, 200
_TURN_MODES, _LEAST_ARM_WAVELENGTHS = 48, 2.0  # a smaller scanner shows no turn

_BIAS_MODES, _BIAS = 24, 0.03  # in wavelengths, at a misfit of 1
_KNOTS_PER_MODE = 16
_MARGIN = 0.15  # of the duration, at each end, where cosines would hold the curve level
_FIRST_BAND, _BAND_GROWTH = 5, 1.25
_FIRST_SHIFT, _FIRST_TURN, _LEAST_SIZE = 0.1, 0.03, 1e-5  # of a slow mode, in wavelengths


class Observations(NamedTuple):
    """Each tie says `values` = `directions` . (its own error less its others'), give or take 1.

    rows : (ties,), and others : (ties, k), as places in the track, with the others' `shares` (ties, k).
    directions : (ties, n, 3), per metre.
    values : (ties, n).
    """

    rows: Ints
    others: Ints
    shares: Floats
    directions: Floats
    values: Floats


@dataclass(frozen=True, eq=False)
class Drift:
    """The correction, as `weights` (modes, 3) of `curves_m` (knots, shift modes), which are a wavelength high.

    The modes that shift the scanner come first. Any others turn it, about its middle, by so much at `arm_m`.
    `variances` are those expected of each mode before any tie. `covariance` is what the ties leave of all the weights,
    axis after axis.
    """

    weights: Floats
    variances: Floats
    covariance: Floats
    curves_m: Floats
    arm_m: float

    @classmethod
    def unknown(cls, track: Track, *, is_chained: bool) -> "Drift":
        """Chained ties need faster curves too, or they would sum a fast error up into a large, slow one."""
        chained = is_chained * min(_CHAINED_MODES_PER_STROKE * track.strokes, _MOST_CHAINED_MODES)
        count = np.clip(_MODES_PER_STROKE * track.strokes, max(_FEWEST_MODES, chained), _MOST_MODES)
        rates = np.arange(1, 1 + int(count))
        radians = np.pi * (np.linspace(0, 1, _KNOTS_PER_MODE * len(rates)) + _MARGIN) / (1 + 2 * _MARGIN)
        curves_m = (track.wavelength_m * np.cos(np.outer(radians, rates))).astype(np.float32)
        variances = _FIRST_SHIFT**2 / (1 + (4 * rates / len(rates)) ** 4)
        arm_m = float(np.sqrt(3 * np.mean(track.arms_m**2)))
        if arm_m > _LEAST_ARM_WAVELENGTHS * track.wavelength_m:  # or shifts would mimic a turn, and bend the aperture
            variances = np.r_[variances, _FIRST_TURN**2 / (1 + (4 * rates[:_TURN_MODES] / _TURN_MODES) ** 4)]
        return cls(np.zeros((len(variances), 3)), variances, np.diag(np.tile(variances, 3)), curves_m, arm_m)

    def without_turns(self) -> "Drift":
        is_shift = np.arange(len(self.weights)) < self.shift_modes
        covariance = self.covariance[np.ix_(*[np.tile(is_shift, 3)] * 2)]
        return replace(self, weights=self.weights[is_shift], variances=self.variances[is_shift], covariance=covariance)

    @property
    def shift_modes(self) -> int:
        return self.curves_m.shape[1]

    def shifts_m(self, share: Floats, arms_m: Floats) -> Floats:
        """At these shares of the duration, of places at the ends of these arms."""

        def curve_m(weights: Floats) -> Floats:
            at_knots_m = self.curves_m[:, : len(weights)] @ weights
            return np.stack([np.interp(share, np.linspace(0, 1, len(at_knots_m)), axis) for axis in at_knots_m.T], 1)

        shifts, turns = np.split(self.weights, [self.shift_modes])
        return curve_m(shifts) + (np.cross(curve_m(turns), arms_m / self.arm_m) if len(turns) else 0)

    def applied(self, track: Track) -> Track:
        return track.shifted(self.shifts_m(track.share, track.arms_m))

    def design(self, track: Track, rows: Ints, shares: Floats, directions: Floats) -> Floats:
        """From the weights, axis after axis, to `directions` (n, k, 3) of the shifts of `rows` (n, j) in `shares`."""
        knots = self._knots(track.share[rows]).ravel()
        starts, shape = np.arange(0, rows.size + 1, rows.shape[1]), (len(rows), len(self.curves_m))

        def mixed_m(factors: Floats, modes: int) -> Floats:
            mixture = sparse.csr_array((factors.astype(np.float32).ravel(), knots, starts), shape)
            return mixture @ self.curves_m[:, :modes]

        directions = directions[..., None]
        design: NDArray[Any] = np.empty((*directions.shape[:3], len(self.weights)), np.float32)
        design[..., : self.shift_modes] = directions * mixed_m(shares, self.shift_modes)[:, None, None]
        if turn_modes := len(self.weights) - self.shift_modes:
            levers_m = [mixed_m(shares * arm_m[rows] / self.arm_m, turn_modes) for arm_m in track.arms_m.T]
            design[..., self.shift_modes :] = np.cross(np.stack(levers_m, axis=1)[:, None], directions, axis=2)
        return design.reshape(-1, self.weights.size)

    def updated(self, track: Track, seen: Observations, misfit: float | None = None) -> "Drift":
        """After observations of the error that this correction leaves.

        Fine ones come with their `misfit`, and revise the variances too. They are allowed a slow bias in proportion,
        or what ties can barely see would be bent to suit it.
        """
        shares = np.column_stack([np.ones(len(seen.rows)), -seen.shares])
        design = self.design(track, np.column_stack([seen.rows, seen.others]), shares, seen.directions)
        slow = self.curves_m[self._knots(track.share[seen.rows]), :_BIAS_MODES:2]
        bias_size = _BIAS * np.sqrt(0.01 if misfit is None else misfit) / np.hypot(1, np.arange(slow.shape[1]) / 4)
        bias = (seen.directions[..., None] * (slow * bias_size)[:, None, None]).reshape(len(design), -1)
        columns = np.hstack([design, seen.values.reshape(-1, 1), bias], dtype=np.float64)
        products, count = columns.T @ columns, design.shape[1] + 1
        shared, of_bias = products[:count, count:], products[count:, count:] + np.eye(bias.shape[1])
        products = products[:count, :count] - shared @ np.linalg.solve(of_bias, shared.T)
        information = products[:-1, :-1]
        pull = products[:-1, -1] + information @ self.weights.T.ravel()
        drift = self._solved(information, pull)
        if misfit is None:
            return drift
        return replace(drift, variances=drift._likelier_variances())._solved(information, pull)

    def _knots(self, share: Floats) -> Ints:
        return np.rint(share * (len(self.curves_m) - 1)).astype(int)

    def _solved(self, information: Floats, pull: Floats) -> "Drift":
        scales = np.sqrt(np.outer(*[np.tile(self.variances, 3)] * 2))
        scaled = scales * information
        scaled[np.diag_indices(len(pull))] += 1 + 1e-12 * scaled.trace()  # which outweighs any rounding
        lower = linalg.lapack.dpotri(linalg.cholesky(scaled, lower=True, check_finite=False), lower=True)[0]
        covariance = scales * (lower + np.tril(lower, -1).T)
        return replace(self, weights=(covariance @ pull).reshape(3, -1).T, covariance=covariance)

    def _likelier_variances(self) -> Floats:
        """For each band of rates: its weights' squares over how many of them the ties determine. Faster is weaker."""
        determined = 3 - self.covariance.diagonal().reshape(3, -1).sum(axis=0) / self.variances
        variances = []
        for modes in filter(len, np.split(np.arange(len(self.weights)), [self.shift_modes])):
            rates = np.maximum(np.arange(1, len(modes) + 1) / _FIRST_BAND, 1)
            band = (np.log(rates) / np.log(_BAND_GROWTH)).astype(int)
            counts = np.bincount(band, determined[modes]).clip(1e-9)
            means = np.bincount(band, np.sum(self.weights[modes] ** 2, axis=1)) / counts
            variances.append(isotonic_regression(means, weights=counts, increasing=False).x[band])
        return np.concatenate(variances).clip(_LEAST_SIZE**2)
