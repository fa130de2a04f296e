"""Rows in the order of the hand's path, and the smooth corrections that autofocus may make to it.

A correction is an array (knots, 3) of shifts in metres. Each row takes the shift of its knot, so a sweep moves whole.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from handsar.imaging.vectors.rows import Rows
from handsar_devices.model.arrays import Floats, Ints

MAX_KNOTS = 1024
_EXPECTED_ERROR_WAVELENGTHS = 0.05  # in each slow mode
_SLOW_MODES = 7  # faster ones are expected to fall off with their rate, as in a random walk
_TIME_BINS = 128
_PATCH_RADIANS = 0.09  # as the scene sees it
_MAX_PATCHES = 2048


@dataclass(frozen=True, eq=False)
class Path:
    """Rows, with places from the region's centre, and each row's knot, which never falls."""

    rows: Rows
    knot: Ints
    knots: int

    @property
    def midpoints_m(self) -> Floats:
        return (self.rows.antennas_m[:, :3] + self.rows.antennas_m[:, 3:]) / 2

    @property
    def carrier_turns_per_m(self) -> float:
        return float(self.rows.turns_per_m.mean())

    @property
    def time_bins(self) -> Ints:
        """For each knot, its stretch of time, over which a smooth correction hardly changes."""
        return np.arange(self.knots) * min(_TIME_BINS, self.knots) // self.knots

    def shifted(self, correction_m: Floats) -> "Path":
        antennas_m = self.rows.antennas_m + np.tile(correction_m, 2)[self.knot]
        return replace(self, rows=self.rows._replace(antennas_m=antennas_m))

    def of_rows(self, kept: Any) -> "Path":
        samples, antennas_m, turns_per_m, _ = self.rows
        return Path(Rows(samples[kept], antennas_m[kept], turns_per_m), self.knot[kept], self.knots)

    def modes(self, count: int) -> Floats:
        """Orthogonal curves without a mean, shape (knots, modes), each as large as such an error is expected to be."""
        rates = np.arange(1, min(count, self.knots // 2) + 1)
        share = (np.arange(self.knots) + 0.5) / self.knots
        # Cosines alone end level, and a fit would tilt the whole aperture to suit them; a line and a parabola lead.
        curves = np.column_stack([np.vander(share, 3, increasing=True), np.cos(np.pi * np.outer(share, rates[:-2]))])
        sizes_m = _EXPECTED_ERROR_WAVELENGTHS / self.carrier_turns_per_m / np.hypot(1, rates / _SLOW_MODES)
        return np.linalg.qr(curves)[0][:, 1:] * np.sqrt(self.knots / 2) * sizes_m

    def levelled(self, curves: Floats) -> Floats:
        """`curves` (knots, n) without the slopes that tilt, turn or stretch the aperture, and so move the image."""
        centres_m = means_by(self.knot, self.midpoints_m - self.midpoints_m.mean(axis=0), self.knots)
        slopes, extents_m, _ = np.linalg.svd(centres_m, full_matrices=False)
        slopes = slopes[:, :2][:, extents_m[:2] > 0.3 * extents_m[0]]
        # A slope along fast strokes is beyond a slow curve's reach anyway.
        slow = np.linalg.qr(self.modes(4 * _SLOW_MODES))[0]
        within, overlaps, _ = np.linalg.svd(slow.T @ slopes, full_matrices=False)
        tilts = slow @ within[:, overlaps > 0.7]
        return curves - tilts @ (tilts.T @ curves)

    def patches(self) -> Ints:
        """For each row, its patch: rows so close in time and place that one shift turns all their phases alike."""
        midpoints_m = self.midpoints_m
        time_bin = self.time_bins[self.knot]
        from_bin_m = midpoints_m - means_by(time_bin, midpoints_m, _TIME_BINS)[time_bin]
        size_m = _PATCH_RADIANS * max(np.linalg.norm(midpoints_m, axis=1).mean(), 1 / self.carrier_turns_per_m)
        while True:
            cell = np.clip(np.rint(from_bin_m / size_m), -500, 500).astype(np.int64)
            keys, patch = np.unique(time_bin * 2**30 + cell @ [2**20, 2**10, 1], return_inverse=True)
            if len(keys) <= _MAX_PATCHES:
                return patch
            size_m *= 1.25


def sums_by(label: Ints, values: NDArray[Any], count: int) -> Floats:
    """The sums of the rows of `values` that share a label, shape (count, columns)."""
    return np.stack([np.bincount(label, column, count) for column in values.T], axis=1)


def means_by(label: Ints, values: NDArray[Any], count: int) -> Floats:
    return sums_by(label, values, count) / np.maximum(np.bincount(label, minlength=count), 1)[:, None]
