"""The report: one HTML file that needs no other, and prints on A4 and on Letter."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from datetime import UTC, datetime, tzinfo
from importlib.metadata import version

import numpy as np

from handsar.findings import figures
from handsar.findings.inspection import Inspection
from handsar.findings.markers import Findings
from handsar.findings.table import Finding, read_findings
from handsar.formats.templates import render
from handsar.formats.ticks import round_ticks
from handsar.imaging.verdict import Agreement
from handsar.imaging.volume import Volume
from handsar_devices.model.arrays import LIGHT_SPEED_M_S
from handsar_devices.model.materials import describe_layers
from handsar_devices.model.provenance import Provenance

FRONT_ROOM_MM, SMALL_ROOM_MM, MAP_ROOM_MM = (160.0, 120.0), (70.0, 56.0), (80.0, 44.0)
NOT_GIVEN = "Not given"
MOST_SHEETS = 40
_CALIBRATED = {
    "delay_s": "the delay",
    "channel_phase_deg": "the channels",
    "channel_delay_s": "the channels",
    "frequency_response": "the frequency response",
    "clock_offset_s": "the tracker's clock",
    "lever_arm_m": "the antennas' places",
    "mount_turn_deg": "the antennas' places",
    "gap_change_m": "the antennas' places",
}


@dataclass(frozen=True)
class Circumstances:
    """What a volume does not say of itself. `autofocus` tells of a run whose result this image is not."""

    time_zone: tzinfo | None = UTC  # None is this computer's
    autofocus: str = ""
    region_proposed: bool = False
    uploaded: datetime | None = None  # for a scan whose time of measurement is not known
    agreement: Agreement | None = None  # of the poses as they were measured


def write_report(
    inspection: Inspection, findings: Findings, circumstances: Circumstances, *, full_size: bool = False
) -> str:
    """With `full_size`, it ends with the front view at 1:1."""
    volume, coverage, found = inspection.volume, inspection.coverage, read_findings(findings, inspection)
    refusal = full_size_refusal(inspection) if full_size else ""
    # Seen edge on, a region that is one plane says nothing.
    front, shape = inspection.views["front"], volume.region.shape
    small = () if shape[front.sight.axis] == 1 else ("top", "side")
    return render(
        "report.html",
        name=volume.provenance.name or "Radar scan",
        heading=[
            ("Site", findings.site or NOT_GIVEN),
            ("Operator", findings.operator or NOT_GIVEN),
            ("Measured", _measured(volume.provenance, circumstances)),
        ],
        warnings=volume.warnings,
        coverage_note=inspection.coverage_note,
        gate=_gate(inspection),
        front=figures.view_figure(inspection, "front", found, FRONT_ROOM_MM),
        small_views=[figures.view_figure(inspection, name, found, SMALL_ROOM_MM) for name in small],
        level_colours=figures.LEVEL_COLOURS,
        level_ticks=round_ticks(-inspection.range_db, 0, 8),
        axis_names=inspection.axis_names,
        depth_origin=inspection.depth_origin,
        findings=[_row(inspection, finding) for finding in found],
        coverage=coverage and figures.coverage_figure(coverage, inspection.display.turns, MAP_ROOM_MM),
        surrounded=bool(inspection.guidance and inspection.guidance.get("surrounded")),
        cell_colours=figures.CELL_COLOURS,
        coverage_facts=list(_coverage_facts(inspection)),
        settings=[*_measurement_facts(volume, circumstances), *_imaging_facts(inspection, circumstances)],
        sheets=figures.full_size_sheets(inspection, found) if full_size and not refusal else [],
        sheets_refused=refusal,
        overlap_mm=figures.TILE_OVERLAP_MM,
        made=f"{_time(datetime.now(UTC), circumstances.time_zone)}, by handsar {version('handsar')}",
    )


def full_size_refusal(inspection: Inspection) -> str:
    """Why the front view is left out at 1:1, if it is."""
    if (sheets := figures.sheets_needed(inspection)) <= MOST_SHEETS:
        return ""
    return (
        f"The front view is left out at 1:1: it would take {sheets:,} sheets, and the limit is {MOST_SHEETS}. "
        "Image a smaller region."
    )


def _row(inspection: Inspection, finding: Finding) -> dict[str, object]:
    voxel = inspection.voxel_at(finding.position_m)
    hidden = "outside the image" if voxel is None else "" if inspection.is_in_gate(voxel) else "outside the gate"
    return {
        "number": finding.id,
        "label": finding.label,
        "note": finding.note,
        "place": [_mm(metres) for metres in inspection.volume.region.to_local(np.array(finding.position_m))],
        "depth": _mm(finding.depth_m),
        "level": "" if finding.level_db is None or finding.end_m else f"{round(finding.level_db, 1) + 0.0:.1f}",
        "length": _mm(finding.length_m),
        "hidden": hidden,
        "remark": finding.remark,
    }


def _measured(known: Provenance, circumstances: Circumstances) -> str:
    if circumstances.uploaded:
        return f"Not recorded; uploaded {_time(circumstances.uploaded, circumstances.time_zone)}"
    return _time(known.measured, circumstances.time_zone) if known.measured else "Not recorded"


def _time(moment: datetime, zone: tzinfo | None) -> str:
    local = moment.astimezone(zone)
    offset = f"{local:%z}"
    return f"{local:%Y-%m-%d %H:%M} UTC" + (f"{offset[:3]}:{offset[3:5]}" if local.utcoffset() else "")


def _gate(inspection: Inspection) -> str:
    if not inspection.is_gated:
        return ""
    axis = inspection.views["front"].sight.axis
    places_m = inspection.volume.region.axes_m[axis][inspection.gate[axis]]
    return f"{inspection.axis_names[axis]} {_mm(places_m[0])} to {_mm(places_m[-1])} mm"


def _coverage_facts(inspection: Inspection) -> Iterator[tuple[str, str]]:
    if coverage := inspection.coverage:
        across, up, depth = (_mm(length_m) or "none" for length_m in coverage["resolution_m"])
        across, up = (up, across) if inspection.display.turns % 2 else (across, up)
        yield "Covered", f"{int(100 * coverage['share'])} % of the area in front of the region"
        yield "Resolution (mm)", f"{across} across, {up} up, {depth} in depth"
        yield "Widest step allowed", f"{_mm(coverage['spacing_m'])} mm"


def _measurement_facts(volume: Volume, circumstances: Circumstances) -> Iterator[tuple[str, str]]:
    known, band_ghz = volume.provenance, volume.frequencies_hz / 1e9
    losses = known.losses
    band = f"{band_ghz.min():.4g} to {band_ghz.max():.4g} GHz, {len(band_ghz):,} frequencies"
    yield "Band", band if len(band_ghz) > 1 else f"{band_ghz[0]:.4g} GHz, one frequency"
    if volume.wave_speed_m_s != LIGHT_SPEED_M_S:
        permittivity = (LIGHT_SPEED_M_S / volume.wave_speed_m_s) ** 2
        yield "Wave speed", f"{volume.wave_speed_m_s / 1e6:.4g} mm/ns, a permittivity of {permittivity:.3g}"
    if volume.wall:
        yield "Wall", f"A permittivity of {describe_layers(volume.wall)}. Depths scale with that choice"
    yield "Data", (f"{losses.kept:,} sweeps, " if losses.kept else "") + f"{volume.rows:,} antenna pairs and places"
    unused = {"missing": losses.missing, "rejected": losses.rejected, "damaged": losses.damaged}
    unused |= {"during a pause": losses.skipped} | {f"for {why}": count for why, count in losses.left_out.items()}
    yield "Sweeps not used", ", ".join(f"{count:,} {cause}" for cause, count in unused.items() if count) or "None"
    yield "Calibration", _calibration(known)
    yield "Poses as measured", _agreement(circumstances.agreement)
    if known.autofocus and known.focused:
        yield "Autofocus", f"Applied: the poses were moved by {1e3 * known.autofocus.correction_rms_m:.2g} mm rms"
    else:
        yield "Autofocus", f"Not applied. {circumstances.autofocus}".strip()


def _agreement(agreement: Agreement | None) -> str:
    if agreement is None:
        return "Not checked against each other"
    return (
        f"Where the scanner crossed its own path, they differ by {'at least ' * agreement.at_least}"
        f"{1e3 * agreement.mismatch_m:.2g} mm rms; a sharp image allows {1e3 * agreement.tolerated_m:.2g} mm"
    )


def _calibration(known: Provenance) -> str:
    if known.calibration is None:
        return "None: the rig was not calibrated"
    # Looked at loosely, since an adapter may declare one in a form of its own.
    parts = dict.fromkeys(words for key, words in _CALIBRATED.items() if _is_set(known.calibration.get(key)))
    return f"Applied, for {', '.join(parts)}" if parts else "Applied"


def _is_set(value: object) -> bool:
    return any(map(_is_set, value)) if isinstance(value, list) else bool(value)


def _imaging_facts(inspection: Inspection, circumstances: Circumstances) -> Iterator[tuple[str, str]]:
    volume, region = inspection.volume, inspection.volume.region
    ends = zip(inspection.axis_names, region.min_m, region.max_m, strict=True)
    spans = ", ".join(
        f"{name} {_mm(low_m)}" + (f" to {_mm(high_m)}" if high_m > low_m else "") for name, low_m, high_m in ends
    )
    yield "Region", f"{spans} mm, in {' x '.join(map(str, region.shape))} voxels"
    if region.is_turned:
        axes = "; ".join(f"({', '.join(f'{part:.4f}' for part in row)})" for row in region.directions)
        origin = ", ".join(map(_mm, region.to_world(np.zeros(3))))
        yield (
            "Its frame",
            f"Places here are along the region's own axes. In the tracker's frame those are {axes}, from ({origin}) mm",
        )
    if circumstances.region_proposed:
        notes = [note for note in volume.region_notes if note not in volume.warnings]
        yield "Choice of region", " ".join(["Proposed from the echoes: there may be more outside it.", *notes])
    options = asdict(volume.options)
    leakage = f"{1e3 * options.pop('leakage_range_m'):g}\N{NO-BREAK SPACE}mm"
    yield (
        "Imaging",
        ", ".join(
            f"{name.replace('_', ' ')} {value}" for name, value in (options | {"leakage range": leakage}).items()
        ),
    )
    if volume.error_db is not None:
        yield (
            "Arithmetic check",
            f"{volume.error_db:.0f} dB against direct summation; it does not judge the measurement",
        )
    chosen = "" if inspection.display.dynamic_range_db else ", chosen from the image"
    yield "Dynamic range", f"{inspection.range_db:g} dB{chosen}"
    yield "Depth gate", _gate(inspection) or "None"


def _mm(length_m: float | None) -> str:
    return "" if length_m is None else f"{round(1e3 * float(length_m), 1) + 0.0:.1f}"
