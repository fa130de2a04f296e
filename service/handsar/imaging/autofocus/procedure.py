"""Try the hand's crossings, then small reflectors, and keep the corrections that hold."""

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from handsar.imaging.analysis.proposal import propose_region
from handsar.imaging.autofocus.by_crossings import count_ties, find_crossings, focus_on_crossings
from handsar.imaging.autofocus.by_points import focus_on_points
from handsar.imaging.autofocus.crossings.drift import Drift
from handsar.imaging.autofocus.crossings.track import Thinning, arms_m, time_shares
from handsar.imaging.autofocus.path import MAX_KNOTS, Path
from handsar.imaging.engine import Engine, Progress
from handsar.imaging.options import Options
from handsar.imaging.preprocessing.conditioning import Conditioner
from handsar.imaging.vectors.rows import Rows, make_rows
from handsar.imaging.verdict import Agreement
from handsar.imaging.volume import Volume
from handsar_devices.model.arrays import Floats, Ints, Samples
from handsar_devices.model.band_parts import find_parts
from handsar_devices.model.provenance import Focus
from handsar_devices.model.region import Region
from handsar_devices.model.scan import Scan

_LEAST_SWEEPS, _LEAST_ROWS = 16, 96
_USUAL_STEPS = 30
_LEAST_STEADY_POWER = 0.02


@dataclass(frozen=True)
class Autofocus:
    """`scan` is the corrected scan, or the original when the correction was declined. `reason` is a sentence.

    `agreement` is that of the poses as they were measured, if the path crosses itself.
    """

    scan: Scan
    accepted: bool
    reason: str
    correction_rms_m: float = 0.0
    agreement: Agreement | None = None


def autofocus(
    scan: Scan,
    *,
    threads: int | None = None,
    progress: Progress | None = None,
    needs_crossings: bool = False,
    reflectors: bool = True,
    on_agreement: Callable[[Agreement], None] | None = None,
    **options: Any,
) -> Autofocus:
    """Move each sweep by a smooth correction of zero mean, if one improves data that it was not fitted to.

    `progress` is told a share that rises towards 1, and `on_agreement` how the poses agree, before any fit.
    With `needs_crossings`, small reflectors are tried only where crossings show an error; without `reflectors`,
    never. Of the fields of `Options`, only `background` and `leakage_range_m` matter here.
    """
    if obstacle := _obstacle(scan):
        return Autofocus(scan, False, obstacle)
    given, steps = _Ordered(scan, threads, options), itertools.count(1)

    def on_step() -> None:
        if progress:
            progress(1 - np.exp(-next(steps) / _USUAL_STEPS))

    def survey(rows: Rows, sweep: Ints | None = None) -> Volume:
        on_step()
        return given.image(rows, sweep)

    if not given.rows.samples.any():
        return Autofocus(scan, False, "The region holds no echo to focus on.")
    plain = functools.cache(lambda: survey(given.rows, given.sweep))
    crossings = find_crossings(given.thinning, given.readings(), plain)
    if on_agreement and crossings and crossings.agreement:
        on_agreement(crossings.agreement)
    crossed = focus_on_crossings(crossings, on_step)
    reasons = {crossed.reason: crossed.drift is not None}
    shifts_m = given.shifts_m(crossed.drift) if crossed.drift else np.zeros((scan.rows, 6))
    if reflectors and (not needs_crossings or crossed.drift or (crossed.agreement and crossed.agreement.warnings)):
        path = given.path(shifts_m)
        image = survey(path.rows, given.sweep) if crossed.drift else plain()
        on_points = focus_on_points(path, image, lambda trial: survey(trial.rows))
        reasons[on_points.reason] = on_points.correction_m is not None
        if on_points.correction_m is not None:
            shifts_m += np.tile(on_points.correction_m, 2)[path.knot]
    if not any(reasons.values()):
        reason = ", and ".join(reasons)
        return Autofocus(scan, False, f"{reason[0].upper()}{reason[1:]}.", agreement=crossed.agreement)

    rms_m = float(np.sqrt(3 * np.mean(shifts_m**2)))
    evidence = ", and ".join(reason for reason, holds in reasons.items() if holds)
    reason = f"A correction of {1e3 * rms_m:.2g} mm rms holds: {evidence}."
    agreement = crossed.agreement and replace(crossed.agreement, corrected=True)
    return Autofocus(given.moved(shifts_m, Focus(rms_m)), True, reason, rms_m, agreement)


def pose_agreement(scan: Scan, image: Volume) -> Agreement | None:
    """How well the poses agree where the path crosses itself, if it does. `image` is the scan's."""
    scan = scan.replace(region=image.region, wall=image.wall, wave_speed_m_s=image.wave_speed_m_s)
    if _obstacle(scan):
        return None
    given = _Ordered(scan, 1, vars(image.options))
    crossings = find_crossings(given.thinning, given.readings(), lambda: image)
    return crossings.agreement if crossings else None


def has_crossings(sweeps_m: list[Floats], turns_per_m: float, region: Region) -> bool:
    """Whether sweeps at these places, each (rows, 6) in the world, have enough ties at this highest frequency."""
    if len(sweeps_m) < _LEAST_SWEEPS:
        return False
    antennas_m = region.offsets_m(np.concatenate(sweeps_m).reshape(-1, 3)).reshape(-1, 6)
    sweep = np.repeat(np.arange(len(sweeps_m)), [len(each) for each in sweeps_m])
    return count_ties(Thinning(antennas_m, np.array([turns_per_m]), sweep, sweep / sweep[-1], region.size_m).silent) > 0


def _obstacle(scan: Scan) -> str | None:
    if scan.wall:
        return "Autofocus does not allow for a wall's refraction."
    if len(np.unique(scan.sweep)) < _LEAST_SWEEPS or scan.rows < _LEAST_ROWS:
        return f"Autofocus needs at least {_LEAST_SWEEPS} sweeps and {_LEAST_ROWS} rows."
    if find_parts(scan.samples, scan.channel):
        return "Autofocus needs the whole band at each pose, and these sweeps were measured in parts."
    return None


class _Ordered:
    """A scan's rows in order of time and in its region's frame, without background and leakage, at a power of 1."""

    def __init__(self, scan: Scan, threads: int | None, options: dict[str, Any]) -> None:
        self._scan, self._threads, self._order = scan, threads, np.argsort(scan.sweep, kind="stable")
        self._region: Region = scan.region or propose_region(scan)
        self._options = replace(Options(**options), weighting="none", window="none")
        order, self._turns_per_m = self._order, scan.frequencies_hz / scan.wave_speed_m_s
        self._ends_m = [self._region.offsets_m(each_m[order]) for each_m in (scan.tx_m, scan.receivers_m)]
        self.sweep = np.unique(scan.sweep[order], return_inverse=True)[1]
        self.share = time_shares(self.sweep, None if scan.t_s is None else scan.t_s[order])
        self.thinning = Thinning(
            np.hstack(self._ends_m), self._turns_per_m, self.sweep, self.share, self._region.size_m
        )

    @functools.cached_property
    def rows(self) -> Rows:
        """Made when first wanted, as most paths have no crossings to judge."""
        (tx_m, rx_m), centre_m = self._ends_m, np.zeros(3)
        condition = Conditioner(self._options, self._turns_per_m, centre_m)
        samples = condition(self._scan.samples[self._order], tx_m, rx_m, self._scan.channel[self._order])
        level = float(np.sqrt(np.mean(np.square(np.abs(samples), dtype=np.float64))))
        return make_rows(samples / max(level, 1e-30), tx_m, rx_m, self._turns_per_m, centre_m)

    def readings(self) -> Iterator[Samples]:
        """The samples as they are, and then without each channel's mean, if that is strong enough to be leakage."""
        yield self.rows.samples
        _, channel, counts = np.unique(self._scan.channel[self._order], return_inverse=True, return_counts=True)
        shares = np.where(counts < _LEAST_SWEEPS, 0, 1 / counts).astype(np.float32)[channel]
        means = sparse.csr_array((shares, (channel, np.arange(len(channel))))) @ self.rows.samples
        if np.average(np.mean(np.abs(means) ** 2, axis=1), weights=counts) > _LEAST_STEADY_POWER:
            yield self.rows.samples - means[channel]

    def shifts_m(self, drift: Drift) -> Floats:
        """Of each transmitter and receiver, shape (rows, 6), without a mean."""
        arms = np.hsplit(arms_m(self.rows.antennas_m, self.sweep), 2)
        shifts_m = np.hstack([drift.shifts_m(self.share, each) for each in arms])
        return shifts_m - np.tile(shifts_m.reshape(-1, 3).mean(axis=0), 2)

    def path(self, shifts_m: Floats) -> Path:
        sweeps = int(self.sweep[-1]) + 1
        knots = min(sweeps, MAX_KNOTS)
        return Path(self.rows._replace(antennas_m=self.rows.antennas_m + shifts_m), self.sweep * knots // sweeps, knots)

    def image(self, rows: Rows, sweep: Ints | None) -> Volume:
        """A quick one, in the same frame."""
        scan, half_m = self._scan, self._region.size_m / 2
        region = Region(-half_m, half_m, self._region.shape)
        engine = Engine(
            scan.frequencies_hz, region, wave_speed_m_s=scan.wave_speed_m_s, threads=self._threads, quality="fast"
        )
        engine.add(rows.samples, rows.antennas_m[:, :3], rows.antennas_m[:, 3:], sweep, flush=True)
        return engine.snapshot(verdict=False)

    def moved(self, shifts_m: Floats, focus: Focus) -> Scan:
        scan = self._scan
        of_tx_m, of_rx_m = (part @ self._region.directions for part in np.hsplit(shifts_m[self._order.argsort()], 2))
        rx_m = None if scan.rx_m is None else scan.rx_m + of_rx_m
        return scan.replace(tx_m=scan.tx_m + of_tx_m, rx_m=rx_m, provenance=replace(scan.provenance, autofocus=focus))
