"""Try each method in turn, and keep the corrections that hold."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from handsar.imaging.analysis.proposal import propose_region
from handsar.imaging.autofocus.by_points import focus_on_points
from handsar.imaging.autofocus.by_surface import focus_on_surface
from handsar.imaging.autofocus.path import MAX_KNOTS, Path
from handsar.imaging.autofocus.verdict import Survey, Verdict
from handsar.imaging.engine import Engine
from handsar.imaging.options import Options
from handsar.imaging.preprocessing.conditioning import Conditioner
from handsar.imaging.vectors.rows import make_rows
from handsar.imaging.volume import Volume
from handsar_devices.model.arrays import Ints
from handsar_devices.model.provenance import Focus
from handsar_devices.model.region import Region
from handsar_devices.model.scan import Scan

_LEAST_SWEEPS, _LEAST_ROWS = 16, 96


@dataclass(frozen=True)
class Autofocus:
    """`scan` is the corrected scan, or the original when the correction was declined. `reason` is a sentence."""

    scan: Scan
    accepted: bool
    reason: str
    correction_rms_m: float = 0.0


def autofocus(scan: Scan, *, threads: int | None = None, **options: Any) -> Autofocus:
    """Shift each sweep by a smooth correction of zero mean, if one improves data that it was not fitted to.

    Of the `options`, which are the fields of `Options`, only `background` and `leakage_range_m` matter here.
    """
    settings = replace(Options(**options), weighting="none", window="none")
    sweeps, rank = np.unique(scan.sweep, return_inverse=True)
    if len(sweeps) < _LEAST_SWEEPS or scan.rows < _LEAST_ROWS:
        return Autofocus(scan, False, f"Autofocus needs at least {_LEAST_SWEEPS} sweeps and {_LEAST_ROWS} rows.")
    region = scan.region or propose_region(scan)
    knot = rank * min(len(sweeps), MAX_KNOTS) // len(sweeps)
    path = _make_path(scan, knot, region, settings)

    def survey(rows: Path) -> Volume:
        engine = Engine(
            scan.frequencies_hz, region, wave_speed_m_s=scan.wave_speed_m_s, threads=threads, quality="fast"
        )
        engine.add(rows.rows.samples, *np.hsplit(rows.rows.antennas_m + np.tile(region.centre_m, 2), 2))
        return engine.snapshot()

    blurred = survey(path)
    if not blurred.values.any():
        return Autofocus(scan, False, "The region holds no echo to focus on.")
    verdicts = _try_methods(path, blurred, survey)
    if not (corrections_m := [verdict.correction_m for verdict in verdicts if verdict.correction_m is not None]):
        return Autofocus(scan, False, _sentence(", and ".join(verdict.reason for verdict in verdicts)))

    shifts_m = np.sum(corrections_m, axis=0)[knot]
    rms_m = float(np.sqrt(np.mean(np.sum(shifts_m**2, axis=1))))
    corrected = scan.replace(tx_m=scan.tx_m + shifts_m, rx_m=None if scan.rx_m is None else scan.rx_m + shifts_m)
    corrected = corrected.replace(provenance=replace(scan.provenance, autofocus=Focus(rms_m)))
    evidence = ", and ".join(verdict.reason for verdict in verdicts if verdict.correction_m is not None)
    return Autofocus(corrected, True, f"A correction of {1e3 * rms_m:.2g} mm rms holds: {evidence}.", rms_m)


def _try_methods(path: Path, blurred: Volume, survey: Survey) -> list[Verdict]:
    """Verdicts whose corrections add up."""
    on_points, rest = focus_on_points(path, blurred, survey)
    if rest is None:
        return [on_points]
    on_surface = focus_on_surface(rest, blurred if rest is path else survey(rest))
    if on_surface.correction_m is None:
        return [on_points, on_surface]
    if rest is path:
        return [on_surface]
    # A lone reflector tells only the error along its line of sight, so the surface goes first and it adds the detail.
    nearly = path.shifted(on_surface.correction_m)
    return [on_surface, focus_on_points(nearly, survey(nearly), survey)[0]]


def _make_path(scan: Scan, knot: Ints, region: Region, settings: Options) -> Path:
    """The rows in order, without background and leakage, and scaled to a mean power of 1."""
    order = np.argsort(scan.sweep, kind="stable")
    tx_m, rx_m, turns_per_m = scan.tx_m[order], scan.receivers_m[order], scan.frequencies_hz / scan.wave_speed_m_s
    samples = Conditioner(settings, turns_per_m, region.centre_m)(scan.samples[order], tx_m, rx_m, scan.channel[order])
    level = float(np.sqrt(np.mean(np.square(np.abs(samples), dtype=np.float64))))
    rows = make_rows(samples / max(level, 1e-30), tx_m, rx_m, turns_per_m, region.centre_m)
    return Path(rows, knot[order], int(knot.max()) + 1)


def _sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."
