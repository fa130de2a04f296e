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
from handsar.imaging.calibration.geometry import CLOCK, LEVER, REFINEMENTS, UNKNOWNS, Geometry
from handsar_devices.model.arrays import Floats, Samples

Mask = NDArray[np.bool_]

# How far each unknown may be from its start.
PLAUSIBLE = np.array([*[1.0] * 3, 0.1, *[0.03] * 3, 1e-3, *[0.1] * 3, *[0.03] * 3])
_ROUGH_ROWS, _LEAST_ROUGH_SWEEPS = 2_000, 100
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


def fit_reflector(
    echo: Echo, geometry: Geometry, starts_m: list[Floats], *, trust_start: bool
) -> tuple[ReflectorFit, Echo, Geometry]:
    """The fit, and the sweeps that it used. `starts_m` are places at which to begin; a trusted one chooses the echo."""
    starts = [np.r_[place_m, np.zeros(UNKNOWNS - 3)] for place_m in starts_m]
    expected_m = geometry.paths_m(starts[0]) if trust_start else None
    unknowns = _roughly(echo, geometry, starts, expected_m)

    if (posed := geometry.has_poses(unknowns)).mean() > 0.5:
        sweeps = np.flatnonzero(posed)
        echo, geometry = echo.select(sweeps), geometry.select(sweeps)
        expected_m = None if expected_m is None else expected_m[sweeps]
    for _ in range(1 + (geometry.parts > 1)):
        echo = echo.following(geometry.part_paths_m(unknowns))
        measured_m = echo.strongest_paths_m(expected_m)
        unknowns, _ = _solve(geometry, _range_errors(echo, measured_m), unknowns, geometry.possible)

    def amplitudes_at(unknowns: Floats) -> Samples:
        paths_m = geometry.paths_m(unknowns)
        return echo.amplitudes(paths_m + np.median(measured_m - paths_m, axis=0))

    amplitudes, radians_per_m, lag = amplitudes_at(unknowns), 2 * np.pi * echo.carrier_turns_per_m, 1
    while lag < len(amplitudes) // 2:
        unknowns, _ = _solve(geometry, _phase_errors(amplitudes, radians_per_m, lag), unknowns, geometry.possible)
        lag *= _LAG_GROWTH
    echo = echo.following(geometry.part_paths_m(unknowns))
    phase_errors = _phase_errors(amplitudes_at(unknowns), radians_per_m, 0)
    unknowns, _ = _solve(geometry, phase_errors, unknowns, geometry.possible)

    error_rad = _LEAST_PHASE_ERROR_RAD * max(float(np.std(phase_errors(geometry.part_paths_m(unknowns)))), 1)
    free, range_determined = _determined(geometry.slopes(unknowns), error_rad, radians_per_m, echo.cell_m / 10)
    unknowns, _ = _solve(geometry, phase_errors, np.where(free, unknowns, 0), free)
    return with_channels(echo, geometry, unknowns, free, range_determined, measured_m), echo, geometry


def _roughly(echo: Echo, geometry: Geometry, starts: list[Floats], expected_m: Floats | None) -> Floats:
    """From ranges alone and without refinements, on a part of the sweeps, by whichever start ends best."""
    measured_m = echo.strongest_paths_m(expected_m)
    count = min(max(_ROUGH_ROWS // measured_m.shape[1], _LEAST_ROUGH_SWEEPS), len(measured_m))
    sweeps = np.linspace(0, len(measured_m) - 1, count).astype(np.int64)
    errors = _range_errors(echo.select(sweeps), measured_m[sweeps])
    basic = geometry.possible & (np.arange(UNKNOWNS) < REFINEMENTS.start)
    return min((_solve(geometry.select(sweeps), errors, start, basic) for start in starts), key=lambda fit: fit[1])[0]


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


def _range_errors(echo: Echo, measured_m: Floats) -> Callable[[Floats], Floats]:
    def errors(part_paths_m: Floats) -> Floats:
        errors_m = measured_m - echo.apparent_m(part_paths_m)
        return (errors_m - np.median(errors_m, axis=0)) / (0.05 * echo.cell_m)

    return errors


def _phase_errors(amplitudes: Samples, radians_per_m: float, lag: int) -> Callable[[Floats], Floats]:
    """The phase that given paths leave unexplained: against the sweep `lag` before, or with no lag, the mean."""
    strength = np.abs(amplitudes)
    weights = np.minimum(strength / np.maximum(np.median(strength, axis=0), 1e-30), 1) / _LEAST_PHASE_ERROR_RAD

    def errors(part_paths_m: Floats) -> Floats:
        left = amplitudes * np.exp(1j * radians_per_m * part_paths_m.mean(axis=1))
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
        return np.append(errors(geometry.part_paths_m(unknowns_at(step))), step)

    best = least_squares(residuals, np.zeros(free.sum()), loss="soft_l1", x_scale="jac", ftol=1e-5, max_nfev=25)
    return unknowns_at(best.x), float(best.cost)


def _determined(slopes: Floats, error_rad: float, radians_per_m: float, range_tolerance_m: float) -> tuple[Mask, bool]:
    """Which unknowns the motion determines well enough to use, and whether it then determines the mean path.

    A refinement is used only if it costs none of the rest.
    """
    wavelength_m = 2 * np.pi / radians_per_m
    tolerance = np.full(UNKNOWNS, np.inf)
    tolerance[CLOCK], tolerance[LEVER] = wavelength_m / 50 / _HAND_SPEED_M_S, wavelength_m / 4
    tolerance[CLOCK:] = np.minimum(tolerance, PLAUSIBLE / 3)[CLOCK:]  # at long waves, better than knowing nothing
    changes = (slopes - slopes.mean(axis=0)).reshape(-1, UNKNOWNS) * radians_per_m / error_rad
    information = changes.T @ changes * min(_INDEPENDENT_ROWS / len(changes), 1) + np.diag(PLAUSIBLE**-2)

    def errors(free: Mask) -> tuple[Floats, float]:
        """Of the free unknowns and of the mean path, each over its tolerance."""
        covariance, mean_slopes = np.linalg.inv(information[np.ix_(free, free)]), slopes.mean(axis=(0, 1))[free]
        range_error_m = np.sqrt(mean_slopes @ covariance @ mean_slopes)
        return np.sqrt(covariance.diagonal()) / tolerance[free], float(range_error_m / range_tolerance_m)

    index = np.arange(UNKNOWNS)
    free = index < REFINEMENTS.start
    while (excess := errors(free)[0]).max() > 1:
        free[index[free][excess.argmax()]] = False
    free[REFINEMENTS] = True
    while (excess := errors(free)[0] * (index[free] >= REFINEMENTS.start)).max() > 1:
        free[index[free][excess.argmax()]] = False

    def worst_without(unknown: int) -> float:
        excess, range_excess = errors(free & (index != unknown))
        return max(*excess, range_excess)

    while free[REFINEMENTS].any() and worst_without(-1) > 1:
        free[min(index[REFINEMENTS][free[REFINEMENTS]], key=worst_without)] = False
    return free, errors(free)[1] < 1
