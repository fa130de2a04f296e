"""From a calibration scan to a calibration, with the evidence for it and advice on what it lacks."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from handsar.imaging.analysis.face import with_face
from handsar.imaging.analysis.proposal import propose_region
from handsar.imaging.aperture.sampling import nyquist_step_m
from handsar.imaging.calibration.apply import apply_calibration
from handsar.imaging.calibration.channels import fit_channels
from handsar.imaging.calibration.confirmation import (
    DELAY,
    GAINS,
    HARMLESS_PHASE_ERROR_RAD,
    PHASES,
    REFINEMENT_NAMES,
    Confirmation,
    confirm,
)
from handsar.imaging.calibration.echo import Echo
from handsar.imaging.calibration.geometry import CLOCK, DRIFT, GAP, LEVER, PLACE, TURN, Geometry
from handsar.imaging.calibration.reflector import fit_reflector
from handsar.imaging.calibration.sweeps import Sweeps, at_instants, tabulate, turns_from_antennas
from handsar.imaging.calibration.validation import Complex
from handsar.imaging.metrics import power_db
from handsar.imaging.reconstruct import reconstruct
from handsar.imaging.volume import Volume
from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Floats, Samples
from handsar_devices.model.calibration import Calibration
from handsar_devices.model.region import Region
from handsar_devices.model.scan import Scan

_LEVER_NAMES = ("lever arm x", "lever arm y", "lever arm z")
_LEAST_SWEEPS, _LEAST_FREQUENCIES = 20, 4
_MAX_FITTED_ROWS, _MAX_FITTED_SAMPLES, _LEAST_FITTED_SWEEPS = 12_000, 2**22, 100
_USUAL_RANGE_M = 0.3
_LEAST_COHERENCE, _GOOD_COHERENCE = 0.6, 0.9
_LEAST_AGREEMENT = 0.6
_DEAD_GAIN = 0.1  # of the median channel's
_ADVICE = {
    "clock offset": "Move to and fro, towards the reflector and away, with a speed that keeps changing.",
    "lever arm x": "Turn the scanner about its y axis by 15 degrees each way, and roll it, while it moves.",
    "lever arm y": "Turn the scanner about its x axis by 15 degrees each way, and roll it, while it moves.",
    "lever arm z": "Tilt the scanner by 15 degrees or more each way, away from the reflector, while it moves.",
}
_UNCONFIRMED = "Its value did not improve the parts of the scan that it was not fitted to, as when the tracker drifts."
_WALL_IGNORED = "The scan names a wall, but the reflector is taken to stand in air; one inside gives a false delay."
_NO_TIMES = "The scan has no t_s that rises with its sweeps; calibrate from a recording."
_NO_TURNS = "The scan does not say how the scanner was turned; calibrate from a recording, which does."


@dataclass(frozen=True, eq=False)
class Findings:
    """A calibration, and for each name in its `undetermined`, what to do instead.

    `measure` names what `before` and `after` say of the two volumes. `reflector_m` is None when the scan showed no
    single reflector, and only the channels were calibrated. Unless it is `needed`, the calibration changes nothing
    that matters.
    """

    calibration: Calibration
    advice: dict[str, str]
    reflector_m: Floats | None
    measure: str
    before: str
    after: str
    volumes: tuple[Volume, Volume]
    warnings: tuple[str, ...] = ()
    needed: bool = True


def calibrate(scan: Scan, *, turns: Floats | None = None, near_m: Floats | None = None) -> Findings:
    """Calibrate on one small reflector, or failing that, calibrate the channels on whatever the scan shows.

    Raises InputError if the result does not improve parts of the scan that it was not fitted to.

    Parameters
    ----------
    turns : (sweeps, 3, 3), from the scanner's frame to the world. By default the antennas' places show them.
    near_m : roughly where the reflector is. By default it is the strongest echo that changes.
    """
    sweeps = tabulate(scan)
    if sweeps.count < _LEAST_SWEEPS:
        raise InputError(f"a calibration scan needs at least {_LEAST_SWEEPS} sweeps, not {sweeps.count}")
    if np.ptp(sweeps.antennas_m[:, 0, 0], axis=0).max() < scan.wave_speed_m_s / scan.frequencies_hz.mean():
        raise InputError("the scanner hardly moved; sweep it over the reflector, tilting it as you go")
    failure = f"finding a reflector takes at least {_LEAST_FREQUENCIES} frequencies"
    if len(np.unique(scan.frequencies_hz)) >= _LEAST_FREQUENCIES:
        each_turn = turns_from_antennas(sweeps) if turns is None else at_instants(sweeps, turns)
        starts_m = [near_m] if near_m is not None else _likely_places_m(scan)
        fit, echo, geometry = fit_reflector(
            *_thinned(scan, sweeps, each_turn), starts_m, trust_start=near_m is not None
        )
        if fit.coherence < _LEAST_COHERENCE:
            failure = f"one small reflector explains only {fit.coherence:.0%} of the strongest echo"
        elif not fit.range_determined:
            failure = "the strongest echo's wavefront is too flat to place it, as from a plate or over a narrow scan"
        else:
            in_air = _without(scan, sweeps, echo.steady).replace(wall=None)  # a rig names its wall in every scan
            found = _from_reflector(in_air, sweeps, turns, geometry, confirm(echo, geometry, fit))
            return replace(found, warnings=(*found.warnings, _WALL_IGNORED)) if scan.wall else found
    with suppress(InputError):
        scan = with_face(scan)
    return _from_channels(scan if scan.wall and scan.wall.has_face else scan.replace(wall=None), sweeps, failure)


def _thinned(scan: Scan, sweeps: Sweeps, turns: Floats | None) -> tuple[Echo, Geometry]:
    excess = max(scan.rows / _MAX_FITTED_ROWS, scan.samples.size / sweeps.parts / _MAX_FITTED_SAMPLES)
    stride = max(int(min(excess, sweeps.count / _LEAST_FITTED_SWEEPS)), 1)
    echo = Echo(sweeps.samples(scan, stride), scan.frequencies_hz / scan.wave_speed_m_s, sweeps.part_of)
    return echo, Geometry(sweeps, turns, stride)


def _without(scan: Scan, sweeps: Sweeps, steady: Samples) -> Scan:
    """The antennas' coupling can outshine the reflector, and would then be taken for its peak."""
    samples = scan.samples.copy()
    for part, rows in enumerate(sweeps.rows.reshape(sweeps.count, sweeps.parts, -1).swapaxes(0, 1)):
        samples[rows] -= steady * (sweeps.part_of == part)
    return scan.replace(samples=samples)


def _likely_places_m(scan: Scan) -> list[Floats]:
    """The region's centre, and either side of the aperture."""
    normal = np.linalg.eigh(np.cov(scan.tx_m.T))[1][:, 0]
    sides_m = [scan.tx_m.mean(axis=0) + side * _USUAL_RANGE_M * normal for side in (1, -1)]
    return sides_m if scan.region is None else [scan.region.centre_m, *sides_m]


def _from_reflector(
    scan: Scan, sweeps: Sweeps, turns: Floats | None, geometry: Geometry, found: Confirmation
) -> Findings:
    fit, needed = found.fit, bool(found.confirmed)
    if not needed and found.unexplained_rad > HARMLESS_PHASE_ERROR_RAD:
        raise InputError(
            f"the reflector's phase wanders by {np.degrees(found.unexplained_rad):.0f} degrees rms, but no calibration "
            "improves the parts of the scan that it was not fitted to. That happens when the tracker drifts: "
            "use autofocus for such scans, or calibrate with a steadier tracker"
        )
    advice = {
        name: _ADVICE[name] for name, known in zip(_ADVICE, fit.determined[CLOCK:DRIFT], strict=True) if not known
    }
    advice |= {"clock offset": _NO_TIMES} if sweeps.t_s is None else {}
    advice |= dict.fromkeys(_LEVER_NAMES, _NO_TURNS) if geometry.layout_m is None else {}
    advice |= {
        name: _UNCONFIRMED
        for name in (DELAY, GAINS, PHASES, *_ADVICE, *REFINEMENT_NAMES)
        if name.startswith(found.doubtful) and name not in advice
    }
    delays_s = fit.extra_paths_m / scan.wave_speed_m_s
    own_delays_s, (gain, phase_deg, warnings) = delays_s - delays_s.mean(), _relative(fit.gains)
    if GAINS in advice:
        gain = np.ones_like(gain)
    if PHASES in advice:
        own_delays_s = phase_deg = np.zeros_like(gain)
    calibration = Calibration(
        delay_s=0.0 if DELAY in advice else delays_s.mean(),
        channel_gain=gain,
        channel_phase_deg=phase_deg,
        channel_delay_s=own_delays_s,
        reference_hz=float(scan.frequencies_hz.mean()),
        clock_offset_s=fit.unknowns[CLOCK] - fit.unknowns[DRIFT] * geometry.half_duration_s,
        clock_drift_ppm=1e6 * fit.unknowns[DRIFT],
        lever_arm_m=fit.unknowns[LEVER],
        mount_turn_deg=np.degrees(fit.unknowns[TURN]),
        gap_change_m=fit.unknowns[GAP],
        antennas_m=geometry.layout_m,
        undetermined=tuple(advice),
    )
    if fit.coherence < _GOOD_COHERENCE:
        warnings.append(
            f"Only {fit.coherence:.0%} of the reflector's echo adds up in phase, so the values are rough. Noise, other "
            "objects at its range, a tracker that drifts or antennas in the wrong order can each do that."
        )
    region = _region_about(scan, fit.unknowns[PLACE], calibration.delay_s)
    volumes = _image(scan, region), _image(apply_calibration(scan, calibration, turns), region)
    ideal = fit.ideal_peak * sweeps.count * len(scan.frequencies_hz)
    before, after = (f"{2 * power_db(np.abs(volume.values).max() / ideal):z.1f} dB" for volume in volumes)
    measure = "peak, against perfect focus"
    return Findings(calibration, advice, fit.unknowns[PLACE], measure, before, after, volumes, tuple(warnings), needed)


def _from_channels(scan: Scan, sweeps: Sweeps, failure: str) -> Findings:
    instead = "Scan one small reflector, with nothing else at its range, over an aperture half as wide as it is far."
    if sweeps.rows.shape[1] == 1:
        raise InputError(f"{failure}. {instead}")
    before = _image(scan, scan.region or propose_region(scan))
    fit = fit_channels(scan, sweeps, before)
    if fit.agreement_after < _LEAST_AGREEMENT:
        raise InputError(f"{failure}, and no phases make the channels' images agree. {instead}")
    if fit.matter and not fit.confirmed:
        raise InputError(
            f"{failure}, and the channels' gains and phases that fit the scene do not improve data that they were not "
            f"fitted to. The channels may be right as they are; if the poses drift, use autofocus. {instead}"
        )
    gain, phase_deg, warnings = _relative(fit.gains)
    advice = dict.fromkeys(("delay", *_ADVICE), instead)
    calibration = Calibration(channel_gain=gain, channel_phase_deg=phase_deg, undetermined=tuple(advice))
    volumes = before, _image(apply_calibration(scan, calibration), before.region)
    agreements = f"{fit.agreement_before:.3f}", f"{fit.agreement_after:.3f}"
    warnings.insert(0, f"Only the channels are calibrated, from the scene itself: {failure}.")
    measure = "agreement of the channels' images"
    return Findings(calibration, advice, None, measure, *agreements, volumes, tuple(warnings), fit.confirmed)


def _relative(gains: Samples | Complex) -> tuple[Floats, Floats, list[str]]:
    """Gains with a mean of 1, phases from the first live channel's, and a warning of dead channels."""
    gain = np.abs(gains).astype(np.float64)
    dead = gain <= _DEAD_GAIN * np.median(gain)
    # Dividing by a dead channel's gain would fill the image with its noise.
    gain = np.where(dead, 1, gain / gain[~dead].mean())
    phase_deg = np.where(dead, 0, np.angle(gains * gains[dead.argmin()].conj(), deg=True))
    listed = ", ".join(map(str, np.flatnonzero(dead)))
    return (
        gain,
        phase_deg,
        [f"These channels, counted from 0, show almost no echo and are left as they are: {listed}."] * int(dead.any()),
    )


def _region_about(scan: Scan, place_m: Floats, delay_s: float) -> Region:
    """A fine grid with a voxel on the reflector, wide enough for where the delay had put it."""
    antennas_m = np.hstack([scan.tx_m, scan.receivers_m])
    step_m = nyquist_step_m(antennas_m, scan.frequencies_hz / scan.wave_speed_m_s, place_m)
    step_m = np.minimum(step_m, 10 * step_m.min())
    half_count = np.clip(abs(delay_s) * scan.wave_speed_m_s / 2 / step_m + 8, 16, 40).astype(int)
    return Region(place_m - half_count * step_m, place_m + half_count * step_m, 2 * half_count + 1)


def _image(scan: Scan, region: Region) -> Volume:
    return reconstruct(scan, region=region, weighting="none")
