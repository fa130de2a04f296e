"""Keeping those parts of a reflector's fit that improve sweeps which they were not fitted to."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from handsar.imaging.calibration.echo import Echo
from handsar.imaging.calibration.geometry import CLOCK, DRIFT, GAP, LEVER, PLACE, TURN, UNKNOWNS, Geometry
from handsar.imaging.calibration.reflector import PLAUSIBLE, ReflectorFit, with_channels
from handsar.imaging.calibration.validation import NEGLIGIBLE, Complex, PhaseModel, holds, scatter, stretches
from handsar_devices.model.arrays import Floats, Samples

LEVER_ARM, CLOCK_OFFSET, DELAY = "lever arm", "clock offset", "delay"
GAINS, PHASES = "channel gains", "channel phases"  # the phases go with the channels' own delays
# These are left at zero unless they are confirmed.
REFINEMENT_NAMES = CLOCK_DRIFT, MOUNT_TURN, ANTENNA_GAP = "clock drift", "mount turn", "antenna gap"

HARMLESS_PHASE_ERROR_RAD = 0.1
_WRAPPING_COHERENCE = 0.8
_SMOOTHED_SWEEPS = 5

_Pins = list[tuple[Floats, float]]


class Confirmation(NamedTuple):
    """The fit without its `doubtful` parts. A part that is neither that nor `confirmed` is too small to matter.

    `unexplained_rad` is the slow error of phase, rms, that is left.
    """

    fit: ReflectorFit
    confirmed: tuple[str, ...]
    doubtful: tuple[str, ...]
    unexplained_rad: float


def confirm(echo: Echo, geometry: Geometry, fit: ReflectorFit) -> Confirmation:
    radians_per_m = 2 * np.pi * echo.carrier_turns_per_m
    paths_m, slopes = geometry.paths_m(fit.unknowns), geometry.slopes(fit.unknowns)
    focused = echo.focused(paths_m, fit.extra_paths_m)
    power = np.abs(focused).astype(np.float64) ** 2
    weights = np.minimum(power / max(np.median(power), 1e-300), 1)
    model = PhaseModel(_phases_left_rad(focused, fit), radians_per_m * slopes, weights, PLAUSIBLE)

    def zeroing(unknowns: int | slice) -> _Pins:
        chosen = np.atleast_1d(np.arange(UNKNOWNS)[unknowns])
        return [(np.eye(UNKNOWNS)[index], -fit.unknowns[index]) for index in chosen if fit.determined[index]]

    pins = [(row, 0.0) for row in np.eye(UNKNOWNS)[~fit.determined]]
    no_delay = slopes.mean(axis=(0, 1)), float(fit.extra_paths_m.mean())  # the paths alone give the echo's range
    parts = {LEVER_ARM: zeroing(LEVER), CLOCK_OFFSET: zeroing(CLOCK), DELAY: [no_delay]}
    parts |= {CLOCK_DRIFT: zeroing(DRIFT), MOUNT_TURN: zeroing(TURN), ANTENNA_GAP: zeroing(GAP)}
    confirmed, doubtful, dropped = _sort_parts(model, parts, pins)
    pins += dropped

    if dropped:
        step = model.step(pins)[0]
        unknowns = fit.unknowns + step
        unknowns[[row.argmax() for row, _ in pins if np.count_nonzero(row) == 1]] = 0  # they are, but for rounding
        kept = with_channels(
            echo, geometry, unknowns, fit.determined, fit.range_determined, paths_m + fit.extra_paths_m
        )
    else:
        kept = fit
    alike = echo.focused(paths_m, np.full_like(fit.extra_paths_m, fit.extra_paths_m.mean()))
    turns = [np.exp(1j * radians_per_m * slopes @ step) for step in model.trial(pins).steps]
    unexplained_rad = np.sqrt(max(model.variance(model.step(pins)[1]), 0))
    misplaced = unexplained_rad > HARMLESS_PHASE_ERROR_RAD and _is_tilt(kept.gains, slopes[..., PLACE].mean(axis=0))
    for name, is_confirmed in _judge_channels(focused, alike, turns):
        (confirmed if is_confirmed and not (misplaced and name == PHASES) else doubtful).append(name)
    return Confirmation(kept, tuple(confirmed), tuple(doubtful), float(unexplained_rad))


def _phases_left_rad(focused: Samples, fit: ReflectorFit) -> Floats:
    """Of a poor fit they are followed through whole turns, which would hide how far it is out."""
    left = focused * fit.gains.conj()
    if fit.coherence > _WRAPPING_COHERENCE:
        return np.angle(left).astype(np.float64)
    common = uniform_filter1d(left.sum(axis=1), _SMOOTHED_SWEEPS)[:, None]
    return np.unwrap(np.angle(common), axis=0) + np.angle(left * common.conj())


def _sort_parts(model: PhaseModel, parts: dict[str, _Pins], pins: _Pins) -> tuple[list[str], list[str], _Pins]:
    """The confirmed parts, the doubtful ones, and the pins that drop those and the needless refinements.

    They go one at a time, and refinements first, as one part can stand in for another.
    """
    left = {name: more for name, more in parts.items() if more}
    doubtful: list[str] = []
    dropped: _Pins = []
    while True:
        held = pins + dropped
        fitted, misfits = model.variance(model.step(held)[1]), model.trial(held).misfits
        confirmed, needless, gains = [], [], {}
        for name, more in left.items():
            if model.variance(model.step(held + more)[1]) - fitted < NEGLIGIBLE:
                needless += [name] * (name in REFINEMENT_NAMES)
                continue
            without = model.trial(held + more).misfits
            if holds(without, misfits) and without.mean() > 2 * misfits.mean():
                confirmed.append(name)
            else:
                gains[name] = without.sum() - misfits.sum()
        if needless:
            dropped += left.pop(needless[0])
        elif gains:
            doubtful.append(min(gains, key=lambda name: (name not in REFINEMENT_NAMES, gains[name])))
            dropped += left.pop(doubtful[-1])
        else:
            return confirmed, doubtful, dropped


def _is_tilt(gains: Samples, slopes: Floats) -> bool:
    """Whether the channels' phases are only what moving the reflector sideways would give, by these slopes."""
    phases_rad, slopes = np.angle(gains * gains.sum().conj()), slopes - slopes.mean(axis=0)
    return bool(np.var(phases_rad - slopes @ np.linalg.lstsq(slopes, phases_rad, rcond=0.1)[0]) < NEGLIGIBLE)


def _judge_channels(focused: Samples, alike: Samples, turns: list[Complex]) -> Iterator[tuple[str, bool]]:
    """Whether the gains and the phases hold, if they matter. Within a sweep, drift moves all channels together.

    `alike` are the echoes without each channel's own delay. `turns` take them to the fit without each stretch.
    """
    mean_energy = np.sum(np.abs(focused).astype(np.float64) ** 2) / len(turns)

    def misfit(echoes: Complex, gains: Complex) -> float:
        return 1 - np.sum(np.abs(echoes @ gains.conj() / np.linalg.norm(gains)) ** 2) / mean_energy

    rows, fitted = [], []
    for unseen, turn in zip(stretches(len(focused)), turns, strict=True):
        fitted.append(gains := np.delete(focused * turn, unseen, axis=0).mean(axis=0))
        echoes, plain = (focused * turn)[unseen], (alike * turn)[unseen]
        rows.append([misfit(echoes, gains), misfit(echoes, np.exp(1j * np.angle(gains))), misfit(plain, abs(gains))])
    with_both, without_gains, without_phases = np.transpose(rows)
    # Drift misplaces the reflector, and so tilts the phases across the array alike in every sweep.
    for name, without, least in ((GAINS, without_gains, 0), (PHASES, without_phases, 4 * scatter(np.array(fitted)))):
        if abs(fall := np.mean(without - with_both)) > NEGLIGIBLE:
            yield name, holds(without, with_both) and fall > least
