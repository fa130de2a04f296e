"""A scan reduced to what its crossings need: rows thinned along the path, and frequencies gated to the region."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from handsar_devices.model.arrays import Floats, Ints, Samples, phasors

_STEP_CELLS = 0.25
_MOST_BANDS, _BAND_SPACING = 16, 2.5  # in standard deviations of a band
_GATE_WAVELENGTHS = 4  # more than the region needs, for the poses' own error
_LONGEST_PAUSE = 0.05  # of the scan
_THINNEST_APERTURE = 0.1  # of its length
_SOME_ROWS = 256
_ROWS_AT_ONCE = 8192


@dataclass(frozen=True, eq=False)
class Track:
    """Rows in order of time, with places from the region's centre.

    samples : (rows, bands), with the carrier to that centre taken out, so that they change slowly from place to place.
    antennas_m : (rows, 6), transmitter then receiver.
    arms_m : (rows, 3), from the middle of its sweep to each row's midpoint.
    share : (rows,), of the scan's duration.
    travel_m : (rows,), of the scanner so far.
    cell_m : the widest step across the line of sight at which the region's echoes are still sampled.
    level : by which the samples were divided, to have a power of 1.
    """

    samples: Samples
    antennas_m: Floats
    turns_per_m: Floats
    arms_m: Floats
    share: Floats
    travel_m: Floats
    cell_m: float
    level: float

    @property
    def wavelength_m(self) -> float:
        return float(1 / self.turns_per_m.mean())

    @cached_property
    def midpoints_m(self) -> Floats:
        return (self.antennas_m[:, :3] + self.antennas_m[:, 3:]) / 2

    @cached_property
    def strokes(self) -> float:
        """About how often the hand has passed over the aperture."""
        width_m = np.ptp(self.midpoints_m - self.arms_m, axis=0).max()
        return float(self.travel_m[-1] / max(width_m, self.cell_m))

    @cached_property
    def axes(self) -> Floats:
        """Rows: along the mean line of sight, and twice across it."""
        return np.linalg.svd(unit(self.midpoints_m).mean(axis=0, keepdims=True))[2]

    @cached_property
    def normal(self) -> Floats:
        """Of the aperture, on the side away from the scene. A line's is in the plane of its line of sight."""
        across_m, forward = self.midpoints_m - self.midpoints_m.mean(axis=0), self.axes[0]
        slopes = np.linalg.lstsq(across_m @ self.axes[1:].T, across_m @ forward, rcond=_THINNEST_APERTURE)[0]
        return unit(forward - slopes @ self.axes[1:]) * np.sign(self.midpoints_m[0] @ forward)

    def sights(self, rows: Ints) -> Floats:
        """How the path to the region's centre grows as these rows move: twice the unit vector for one antenna."""
        return unit(self.antennas_m[rows].reshape(-1, 2, 3)).sum(axis=1)

    def stretches(self, per_stroke: float, fewest: int) -> tuple[Ints, int]:
        """Each row's stretch of time, and how many there are."""
        count = int(max(per_stroke * self.strokes, fewest))
        return (self.share * (count - 1) + 0.5).astype(int), count

    def shifted(self, shifts_m: Floats) -> "Track":
        """With each row moved by its own shift."""
        antennas_m = self.antennas_m + np.tile(shifts_m, 2)
        carrier = _carrier(_paths_m(antennas_m) - _paths_m(self.antennas_m), self.turns_per_m)
        return replace(self, samples=self.samples * carrier, antennas_m=antennas_m)


def time_shares(sweep: Ints, t_s: Floats | None) -> Floats:
    """For rows in order of their sweeps, numbered from 0: from 0 to 1 by time, with long pauses cut short."""
    steps = np.zeros(0) if t_s is None else np.diff(np.maximum.accumulate(t_s[np.diff(sweep, prepend=-1) > 0]))
    if not steps.any():
        return sweep / max(sweep[-1], 1)
    steps = np.minimum(steps, _LONGEST_PAUSE * len(steps) * np.median(steps[steps > 0]))
    return np.append(0, np.cumsum(steps))[sweep] / steps.sum()


def arms_m(antennas_m: Floats, sweep: Ints) -> Floats:
    """From the middle of each row's sweep to its transmitter and to its receiver, shape (rows, 6)."""
    sums_m = np.add.reduceat(antennas_m[:, :3] + antennas_m[:, 3:], np.flatnonzero(np.diff(sweep, prepend=-1)))
    return antennas_m - np.tile(sums_m / (2 * np.bincount(sweep)[:, None]), 2)[sweep]


class Thinning:
    """What the places alone decide: which rows are kept, and how their frequencies are gated.

    Rows are in order of `sweep`, which counts from 0, and in the frame of a region of this size.
    `silent` is their track without samples, which is enough to find ties.
    """

    def __init__(self, antennas_m: Floats, turns_per_m: Floats, sweep: Ints, share: Floats, size_m: Floats) -> None:
        corners_m = np.array(list(itertools.product((-0.5, 0.5), repeat=3))) * size_m
        some_m = antennas_m[:: len(antennas_m) // _SOME_ROWS + 1]
        gate_m = max(np.abs(_paths_m(some_m - np.tile(each_m, 2)) - _paths_m(some_m)).max() for each_m in corners_m)
        self._turns_per_m = turns_per_m
        self._windows, bands_per_m = _bands(turns_per_m, gate_m + _GATE_WAVELENGTHS / turns_per_m.mean())

        middle_m = some_m.reshape(-1, 3).mean(axis=0)
        sines = np.ptp(unit(corners_m - middle_m), axis=0).max()
        cell_m = float(1 / (2 * turns_per_m.max() * max(sines, 0.1)))
        arms = arms_m(antennas_m, sweep)
        centres_m = (antennas_m - arms)[:, :3][np.diff(sweep, prepend=-1) > 0]
        travel_m = np.append(0, np.cumsum(np.linalg.norm(np.diff(centres_m, axis=0), axis=1)))
        kept = self._kept = np.flatnonzero((np.diff(travel_m // (_STEP_CELLS * cell_m), prepend=-1) > 0)[sweep])
        arms, none = (arms[kept, :3] + arms[kept, 3:]) / 2, np.zeros((len(kept), 0), np.complex64)
        self.silent = Track(none, antennas_m[kept], bands_per_m, arms, share[kept], travel_m[sweep[kept]], cell_m, 1)

    def track(self, samples: Samples) -> Track:
        """With these samples of all the rows, shape (rows, F)."""
        paths_m, blocks = _paths_m(self.silent.antennas_m), []
        for at in np.array_split(np.arange(len(paths_m)), len(paths_m) // _ROWS_AT_ONCE + 1):
            blocks.append((samples[self._kept[at]] * _carrier(paths_m[at], self._turns_per_m)) @ self._windows)
        gated = np.concatenate(blocks)
        level = max(float(np.sqrt(np.mean(np.abs(gated) ** 2))), 1e-30)
        return replace(self.silent, samples=gated / level, level=level)


def unit(vectors: NDArray[Any]) -> NDArray[Any]:
    return vectors / np.sqrt(np.einsum("...i,...i", vectors, vectors) + 1e-18)[..., None]


def _bands(turns_per_m: Floats, gate_m: float) -> tuple[Samples, Floats]:
    """Gaussian windows (F, bands) that pass paths within `gate_m` of the centre's, and their middles."""
    width_per_m = 1 / (2 * np.pi * gate_m)
    count = int(min(np.ptp(turns_per_m) / (_BAND_SPACING * width_per_m) + 1, _MOST_BANDS, len(turns_per_m)))
    middles = np.quantile(turns_per_m, (np.arange(count) + 0.5) / count, method="nearest")
    windows = np.exp(-0.5 * ((turns_per_m[:, None] - middles) / width_per_m) ** 2)
    windows /= windows.sum(axis=0)
    return windows.astype(np.complex64), turns_per_m @ windows


def _paths_m(antennas_m: Floats) -> Floats:
    return np.linalg.norm(antennas_m.reshape(-1, 2, 3), axis=2).sum(axis=1)


def _carrier(paths_m: Floats, turns_per_m: Floats) -> Samples:
    return phasors(np.outer(paths_m, turns_per_m))
