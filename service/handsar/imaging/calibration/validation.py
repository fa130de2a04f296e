"""Trying a fit on stretches of the scan that it was not fitted to.

A tracker's drift can pass for a delay, a clock offset, a lever arm or channel phases, but for other ones in each
stretch. A rig's own faults are the same in all. The stretches are unbroken in time, since neighbours share their drift.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from handsar_devices.model.arrays import Floats, Ints

STRETCHES = 4
# As a share of the echo's power, or a variance in rad^2: what 1.3 degrees rms or 0.2 dB rms would cost.
NEGLIGIBLE = 5e-4

Complex = NDArray[np.complex128]


def stretches(sweeps: int) -> list[Ints]:
    return np.array_split(np.arange(sweeps), STRETCHES)


def holds(before: Floats, after: Floats) -> bool:
    """Whether misfits, one for each stretch, fall by enough to matter. One with little echo may rise a little."""
    falls = before - after
    return bool(falls.mean() > NEGLIGIBLE and -falls[falls < 0].sum() < 0.02 * falls.sum())


class Trial(NamedTuple):
    """For each stretch: the change to the unknowns that fits the others best, and the phase variance that it leaves."""

    steps: Floats
    misfits: Floats


class PhaseModel:
    """The phases that a fit leaves, (sweeps, channels), and their slopes by each unknown, as a linear problem.

    A *pin* is a row of coefficients and a value: it holds that combination of the unknowns' changes at that value.
    """

    def __init__(self, phases_rad: Floats, slopes_rad: Floats, weights: Floats, plausible: Floats) -> None:
        self._phases_rad, self._slopes_rad = phases_rad, slopes_rad
        self._weights, self._plausible = np.maximum(weights, 1e-9), plausible
        # Noise and a tracker's jitter are new in each sweep. No fit removes them, so they are no measure of one.
        self._noise = np.average(np.diff(phases_rad, axis=0) ** 2, weights=self._weights[1:]) / 2

    def step(self, pins: list[tuple[Floats, float]], without: Ints | None = None) -> tuple[Floats, Floats]:
        """The best change under these pins, and the phases that it leaves in all sweeps."""
        weights = self._weights.copy()
        if without is not None:
            weights[without] = 0
        shares = weights / weights.sum(axis=0)
        phases = self._phases_rad - (shares * self._phases_rad).sum(axis=0)  # each channel has a phase of its own
        slopes = (self._slopes_rad - np.einsum("sc,scu->cu", shares, self._slopes_rad)) * self._plausible
        flat, unknowns = slopes.reshape(-1, len(self._plausible)), len(self._plausible)
        weighted = flat.T * (weights / weights.sum()).ravel()
        rows = np.reshape([row * self._plausible for row, _ in pins], (-1, unknowns))
        normal = weighted @ flat + NEGLIGIBLE * np.eye(unknowns) / len(phases)
        system = np.block([[normal, rows.T], [rows, np.zeros((len(pins), len(pins)))]])
        step = np.linalg.solve(system, np.r_[-weighted @ phases.ravel(), [value for _, value in pins]])[:unknowns]
        return step * self._plausible, phases + slopes @ step

    def variance(self, phases_rad: Floats, sweeps: Ints | slice = slice(None)) -> float:
        return float(np.average(phases_rad[sweeps] ** 2, weights=self._weights[sweeps]) - self._noise)

    def trial(self, pins: list[tuple[Floats, float]]) -> Trial:
        fits = [(*self.step(pins, unseen), unseen) for unseen in stretches(len(self._phases_rad))]
        return Trial(
            np.array([step for step, _, _ in fits]), np.array([self.variance(left, unseen) for _, left, unseen in fits])
        )


def scatter(gains: Complex) -> float:
    """The jackknife's variance of the phases of gains, (stretches, channels), each fitted without one stretch."""
    sizes = np.abs(gains).mean(axis=0)
    units = np.exp(1j * np.angle(gains)) * sizes / np.linalg.norm(sizes)
    units *= np.exp(-1j * np.angle(units @ units[0].conj()))[:, None]
    return float((len(units) - 1) * units.var(axis=0).sum())


def unevenness(gains: Complex) -> float:
    """The share of power by which gains depart from being all the same."""
    return float(1 - abs(gains.mean()) ** 2 / max(np.mean(np.abs(gains) ** 2), 1e-300))
