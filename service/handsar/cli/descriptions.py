"""What commands say of scans, volumes and poses."""

from collections.abc import Iterable
from dataclasses import asdict, replace

import numpy as np
import typer

from handsar.imaging.aperture.sampling import unambiguous_range_m
from handsar.imaging.volume import Volume
from handsar_devices.host.text import printable
from handsar_devices.model.arrays import LIGHT_SPEED_M_S, Floats
from handsar_devices.model.calibration import Calibration
from handsar_devices.model.materials import describe_layers
from handsar_devices.model.provenance import Provenance
from handsar_devices.model.region import Region
from handsar_devices.model.scan import Scan
from handsar_devices.model.wall import Wall, is_in_air

Facts = dict[str, str]


def show(title: str, facts: Facts) -> None:
    """Plain text on standard output. What came from a file cannot steer the terminal."""
    width = max(map(len, facts), default=0)
    for line in (title, *(f"  {name:{width}}  {fact}" for name, fact in facts.items())):
        typer.echo(printable(line))


def warn(sentences: Iterable[str]) -> None:
    for sentence in sentences:
        typer.echo(f"warning: {printable(sentence)}", err=True)


def describe_scan(scan: Scan) -> Facts:
    kind = "monostatic" if scan.rx_m is None else "bistatic"
    facts = {
        "rows": f"{scan.rows} in {len(np.unique(scan.sweep))} sweeps, {kind}",
        "frequencies": describe_band(scan.frequencies_hz),
        "antennas": describe_extent(np.concatenate([scan.tx_m, scan.receivers_m])),
        "region": describe_region(scan.region, scan.wall),
    }
    if unambiguous_m := unambiguous_range_m(scan.frequencies_hz / scan.wave_speed_m_s):
        resolution_m = scan.wave_speed_m_s / 2 / np.ptp(scan.frequencies_hz)
        facts["range"] = f"resolution {1e3 * resolution_m:.4g} mm, unambiguous to {unambiguous_m:.4g} m"
    if scan.t_s is not None:
        facts["time"] = describe_times(scan.t_s)
    return facts | describe_medium(scan.wall, scan.wave_speed_m_s) | describe_provenance(scan.provenance)


def describe_volume(volume: Volume) -> Facts:
    region, wall = volume.region, volume.wall
    brightest_m = region.points_m([np.abs(volume.values).argmax()])
    brightest = describe_extent(region.to_local(brightest_m), volume.axis_names)
    if region.is_turned:
        brightest += f"; in the world, {describe_extent(brightest_m)}"
    if wall and not wall.is_face_of(region):
        brightest += f"; {1e3 * wall.depths_m(brightest_m)[0]:z.1f} mm below the face"
    return {
        "region": describe_region(region, wall),
        "brightest": brightest,
        **describe_medium(wall, volume.wave_speed_m_s),
        "rows": str(volume.rows),
        "frequencies": describe_band(volume.frequencies_hz),
        "self-check": "none" if volume.error_db is None else f"error {volume.error_db:.1f} dB",
    } | describe_provenance(replace(volume.provenance, options=asdict(volume.options)))


def describe_medium(wall: Wall | None, wave_speed_m_s: float) -> Facts:
    """Nothing, for air."""
    if wall is None:
        material = f", a permittivity of {(LIGHT_SPEED_M_S / wave_speed_m_s) ** 2:.4g}; depths scale with that choice"
        speed = f"{wave_speed_m_s:.6g} m/s" + material * (not is_in_air(wave_speed_m_s))
        return {} if wave_speed_m_s == LIGHT_SPEED_M_S else {"wave speed": speed}
    face = "to be found from the echoes"
    if wall.has_face:
        point_mm = ",".join(f"{1e3 * part:z.1f}" for part in wall.surface_point_m or ())
        face = f"point_mm={point_mm} normal={','.join(f'{part:z.4f}' for part in wall.normal)}"
    return {"permittivity": f"{describe_layers(wall)}; depths scale with that choice", "face": face}


def describe_calibration(calibration: Calibration) -> Facts:
    """All but its channels. The refinements are named only if it has them."""

    def vector(values: Floats, unit: str) -> str:
        return ", ".join(f"{axis} {value:z.2f}" for axis, value in zip("xyz", values, strict=True)) + f" {unit}"

    facts = {"delay": f"{1e9 * calibration.delay_s:z.3f} ns"}
    if response := calibration.frequency_response:
        facts["response"] = f"{response.describe_band()}, varying by {np.ptp(response.gain_db):.1f} dB"
    facts["clock offset"] = f"{1e3 * calibration.clock_offset_s:z.2f} ms"
    if calibration.clock_drift_ppm:
        facts["clock drift"] = f"{calibration.clock_drift_ppm:z.1f} ppm"
    facts["lever arm"] = vector(1e3 * calibration.lever_arm_m, "mm")
    if calibration.mount_turn_deg.any():
        facts["mount turn"] = vector(calibration.mount_turn_deg, "degrees")
    if calibration.gap_change_m.any():
        facts["change of gap"] = vector(1e3 * calibration.gap_change_m, "mm")
    return facts


def describe_provenance(known: Provenance) -> Facts:
    """Whether it is calibrated, and whatever else is known."""
    losses, focus = known.losses, known.autofocus
    counts = {
        "missing": losses.missing,
        "rejected": losses.rejected,
        "damaged": losses.damaged,
        "during a pause": losses.skipped,
    } | {f"for {reason}": count for reason, count in losses.left_out.items()}
    facts = {
        "name": known.name,
        "measured": f"{known.measured:%Y-%m-%d %H:%M:%S} UTC" if known.measured else "",
        "settings": ", ".join(f"{name} {value}" for name, value in known.options.items()),
        "left out": ", ".join(f"{count:,} {cause}" for cause, count in counts.items() if count),
        "calibration": "applied" if known.calibrated else "none",
    }
    if focus:
        state = "applied" if focus.applied else "not applied; --autofocus repeats what the service accepted"
        facts["autofocus"] = f"{state}, a correction of {1e3 * focus.correction_rms_m:.2g} mm rms"
    return {name: fact for name, fact in facts.items() if fact}


def describe_notes(notes: Iterable[str], warnings: tuple[str, ...]) -> Facts:
    """Those that are not said as warnings."""
    text = " ".join(note for note in notes if note not in warnings)
    return {"note": text} if text else {}


def describe_band(frequencies_hz: Floats) -> str:
    lowest_ghz, highest_ghz = frequencies_hz.min() / 1e9, frequencies_hz.max() / 1e9
    if len(frequencies_hz) == 1:
        return f"1, at {lowest_ghz:.6g} GHz"
    return f"{len(frequencies_hz)}, from {lowest_ghz:.6g} to {highest_ghz:.6g} GHz"


def describe_times(t_s: Floats) -> str:
    return f"{np.ptp(t_s):.3f} s, from {t_s.min():.3f} s"


def describe_region(region: Region | None, wall: Wall | None = None) -> str:
    if region is None:
        return "none; imaging proposes one"
    is_by_depth = wall is not None and wall.is_face_of(region)
    extent = describe_extent(np.array([region.min_m, region.max_m]), ("x", "y", "depth" if is_by_depth else "z"))
    frame = ", along axes of its own" * (region.is_turned and not is_by_depth)
    return f"{' x '.join(map(str, region.shape))} voxels, {extent}{frame}"


def describe_extent(points_m: Floats, names: Iterable[str] = "xyz") -> str:
    ends_mm = np.round(1e3 * np.stack([np.nanmin(points_m, axis=0), np.nanmax(points_m, axis=0)], axis=1), 2) + 0.0
    spans = [f"{low:.10g}" if low == high else f"{low:.10g} to {high:.10g}" for low, high in ends_mm]
    return ", ".join(f"{axis} {span}" for axis, span in zip(names, spans, strict=True)) + " mm"
