"""Keeping those parts of a reflector's fit that improve sweeps which they were not fitted to."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from handsar.imaging.calibration.echo import Echo
from handsar.imaging.calibration.geometry import CLOCK, LEVER, UNKNOWNS, Geometry
from handsar.imaging.calibration.reflector import PLAUSIBLE, ReflectorFit, with_channels
from handsar.imaging.calibration.validation import NEGLIGIBLE, Complex, PhaseModel, holds, scatter, stretches
from handsar_devices.model.arrays import Floats, Samples

LEVER_ARM, CLOCK_OFFSET, DELAY = "lever arm", "clock offset", "delay"
GAINS, PHASES = "channel gains", "channel phases"  # the phases go with the channels' own delays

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
    confirmed, doubtful = _sort_parts(model, parts, pins)
    pins += [pin for name in doubtful for pin in parts[name]]

    if doubtful:
        step = model.step(pins)[0]
        unknowns = fit.unknowns + step
        unknowns[CLOCK:][np.abs(unknowns[CLOCK:]) < 1e-12] = 0  # pinned, but for rounding
        kept = with_channels(
            echo, geometry, unknowns, fit.determined, fit.range_determined, paths_m + fit.extra_paths_m
        )
    else:
        kept = fit
    alike = echo.focused(paths_m, np.full_like(fit.extra_paths_m, fit.extra_paths_m.mean()))
    turns = [np.exp(1j * radians_per_m * slopes @ step) for step in model.trial(pins).steps]
    for name, is_confirmed in _judge_channels(focused, alike, turns):
        (confirmed if is_confirmed else doubtful).append(name)
    unexplained_rad = np.sqrt(max(model.variance(model.step(pins)[1]), 0))
    return Confirmation(kept, tuple(confirmed), tuple(doubtful), float(unexplained_rad))


def _phases_left_rad(focused: Samples, fit: ReflectorFit) -> Floats:
    """Of a poor fit they are followed through whole turns, which would hide how far it is out."""
    left = focused * fit.gains.conj()
    if fit.coherence > _WRAPPING_COHERENCE:
        return np.angle(left).astype(np.float64)
    common = uniform_filter1d(left.sum(axis=1), _SMOOTHED_SWEEPS)[:, None]
    return np.unwrap(np.angle(common), axis=0) + np.angle(left * common.conj())


def _sort_parts(model: PhaseModel, parts: dict[str, _Pins], pins: _Pins) -> tuple[list[str], list[str]]:
    """The confirmed parts, and the doubtful ones. Those go one at a time, as one part can stand in for another."""
    doubtful: list[str] = []
    while True:
        fitted, misfits = model.variance(model.step(pins)[1]), model.trial(pins).misfits
        confirmed, gains = [], {}
        for name, more in parts.items():
            if name in doubtful or model.variance(model.step(pins + more)[1]) - fitted < NEGLIGIBLE:
                continue
            without = model.trial(pins + more).misfits
            if holds(without, misfits) and without.mean() > 2 * misfits.mean():
                confirmed.append(name)
            else:
                gains[name] = without.sum() - misfits.sum()
        if not gains:
            return confirmed, doubtful
        doubtful.append(min(gains, key=gains.__getitem__))
        pins = pins + parts[doubtful[-1]]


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
