"""Fitting a scan over one small reflector.

Ranges give the unknowns roughly, and without ambiguity. The change of phase between sweeps, ever further apart, then
refines them until the phases themselves can be fitted. No step depends on a channel's own phase or delay.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from handsar.imaging.calibration.echo import Echo
from handsar.imaging.calibration.geometry import CLOCK, LEVER, UNKNOWNS, Geometry
from handsar_devices.model.arrays import Floats, Samples

Mask = NDArray[np.bool_]

PLAUSIBLE = np.array([1.0, 1.0, 1.0, 0.1, 0.03, 0.03, 0.03])  # how far each unknown may be from its start
_LAG_GROWTH = 4
# However many rows there are, a real rig's slow errors leave about this many independent phases, this far off.
_INDEPENDENT_ROWS, _LEAST_PHASE_ERROR_RAD = 50, 0.1
_HAND_SPEED_M_S = 0.1


class ReflectorFit(NamedTuple):
    """The unknowns, which of them the motion determined, and for each channel its extra path and complex gain.

    `coherence` is the share of the echo's amplitude that adds up in phase. `ideal_peak` is the peak if it all did.
    """

    unknowns: Floats
    determined: Mask
    range_determined: bool
    extra_paths_m: Floats
    gains: Samples
    coherence: float
    ideal_peak: float


def fit_reflector(echo: Echo, geometry: Geometry, starts_m: list[Floats], *, trust_start: bool) -> ReflectorFit:
    """`starts_m` are places at which to begin. A trusted one also chooses among several echoes."""
    starts = [np.r_[place_m, np.zeros(UNKNOWNS - 3)] for place_m in starts_m]
    measured_m = echo.strongest_paths_m(geometry.paths_m(starts[0]) if trust_start else None)

    def range_errors(paths_m: Floats) -> Floats:
        errors_m = measured_m - paths_m
        return (errors_m - np.median(errors_m, axis=0)) / (0.05 * echo.cell_m)

    free = np.ones(UNKNOWNS, bool)
    unknowns, _ = min((_solve(geometry, range_errors, start, free) for start in starts), key=lambda found: found[1])
    extra_m = np.median(measured_m - geometry.paths_m(unknowns), axis=0)
    amplitudes = echo.amplitudes(geometry.paths_m(unknowns) + extra_m)
    radians_per_m = 2 * np.pi * echo.carrier_turns_per_m

    lag = 1
    while lag < len(amplitudes) // 2:
        unknowns, _ = _solve(geometry, _phase_errors(amplitudes, radians_per_m, lag), unknowns, free)
        lag *= _LAG_GROWTH
    phase_errors = _phase_errors(amplitudes, radians_per_m, 0)
    unknowns, _ = _solve(geometry, phase_errors, unknowns, free)

    error_rad = _LEAST_PHASE_ERROR_RAD * max(float(np.std(phase_errors(geometry.paths_m(unknowns)))), 1)
    free, range_error_m = _determined(geometry.slopes(unknowns), error_rad / radians_per_m, radians_per_m)
    unknowns, _ = _solve(geometry, phase_errors, unknowns * free, free)

    return with_channels(echo, geometry, unknowns, free, range_error_m < echo.cell_m / 10, measured_m)


def with_channels(
    echo: Echo, geometry: Geometry, unknowns: Floats, determined: Mask, range_determined: bool, measured_m: Floats
) -> ReflectorFit:
    """The fit that has these unknowns. `measured_m` is each row's path, from the echo's range."""
    paths_m = geometry.paths_m(unknowns)
    extra_m = np.median(measured_m - paths_m, axis=0)
    extra_m += echo.extra_paths_m(paths_m + extra_m)
    focused = echo.focused(paths_m, extra_m)
    gains, ideal = focused.mean(axis=0), np.abs(focused).mean(axis=0).sum()
    coherence = float(np.abs(gains).sum() / max(ideal, 1e-30))
    return ReflectorFit(unknowns, determined, range_determined, extra_m, gains, coherence, float(ideal))


def _phase_errors(amplitudes: Samples, radians_per_m: float, lag: int) -> Callable[[Floats], Floats]:
    """The phase that given paths leave unexplained: against the sweep `lag` before, or with no lag, the mean."""
    strength = np.abs(amplitudes)
    weights = np.minimum(strength / np.maximum(np.median(strength, axis=0), 1e-30), 1) / _LEAST_PHASE_ERROR_RAD

    def errors(paths_m: Floats) -> Floats:
        left = amplitudes * np.exp(1j * radians_per_m * paths_m)
        if lag:
            return np.angle(left[lag:] * left[:-lag].conj()) * np.minimum(weights[lag:], weights[:-lag])
        return np.angle(left * left.mean(axis=0).conj()) * weights

    return errors


def _solve(geometry: Geometry, errors: Callable[[Floats], Floats], start: Floats, free: Mask) -> tuple[Floats, float]:
    """The unknowns that make the errors least, and that cost. Errors far above 1 count little."""

    def unknowns_at(step: Floats) -> Floats:
        unknowns = start.copy()
        unknowns[free] += step * PLAUSIBLE[free]
        return unknowns

    def residuals(step: Floats) -> Floats:
        return np.append(errors(geometry.paths_m(unknowns_at(step))), step)

    best = least_squares(residuals, np.zeros(free.sum()), loss="soft_l1", x_scale="jac", ftol=1e-5, max_nfev=25)
    return unknowns_at(best.x), float(best.cost)


def _determined(slopes: Floats, path_error_m: float, radians_per_m: float) -> tuple[Mask, float]:
    """Which unknowns the motion determines well enough to use, and the error of the mean path that is left."""
    wavelength_m = 2 * np.pi / radians_per_m
    tolerance = np.full(UNKNOWNS, np.inf)
    tolerance[CLOCK], tolerance[LEVER] = wavelength_m / 50 / _HAND_SPEED_M_S, wavelength_m / 4
    tolerance[CLOCK:] = np.minimum(tolerance, PLAUSIBLE / 3)[CLOCK:]  # at long waves, better than knowing nothing
    changes = (slopes - slopes.mean(axis=0)).reshape(-1, UNKNOWNS) / path_error_m
    information = changes.T @ changes * min(_INDEPENDENT_ROWS / len(changes), 1) + np.diag(PLAUSIBLE**-2)
    free = np.ones(UNKNOWNS, bool)
    while True:
        covariance = np.linalg.inv(information[np.ix_(free, free)])
        excess = np.sqrt(covariance.diagonal()) / tolerance[free]
        if excess.max() <= 1:
            mean_slopes = slopes.mean(axis=(0, 1))[free]
            return free, float(np.sqrt(mean_slopes @ covariance @ mean_slopes))
        free[np.flatnonzero(free)[excess.argmax()]] = False
