"""Routes for a scan's markers, its strongest echoes and its report."""

import asyncio
import threading
import time
from dataclasses import replace
from datetime import timedelta, timezone
from typing import Annotated, Literal

import msgpack
from fastapi import APIRouter, Depends, HTTPException, Query, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse, JSONResponse
from pydantic import BaseModel

from handsar.api.access import SELF_CONTAINED
from handsar.api.downloads import IMAGING_WAIT_S, described, disposition, whole_volume
from handsar.api.service import ScanArg, ServiceArg
from handsar.findings.basis import Basis
from handsar.findings.echoes import Echo, strongest_echoes
from handsar.findings.inspection import Display, Inspection
from handsar.findings.markers import Findings, Marker, NewMarker, Note, Place, Text
from handsar.findings.report import write_report
from handsar.findings.table import Finding, as_csv, as_xlsx, basis_of, findings_table, read_findings
from handsar.formats.orientation import Look
from handsar.imaging.volume import Volume
from handsar.live.errors import StateError
from handsar.live.scan import LiveScan, Variant
from handsar.live.summary import circumstances_of
from handsar_devices.errors import InputError

router = APIRouter(prefix="/api/scans/{id}", tags=["Findings and the report"])

LIVE_GUIDANCE_WAIT_S = 2.0
_TABLES = {
    "csv": (as_csv, "text/csv; charset=utf-8"),
    "xlsx": (as_xlsx, "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"),
}
# Each takes a volume's magnitude, so only a few run at once.
_inspections = threading.Semaphore(2)

Finite = Annotated[float | None, Query(allow_inf_nan=False)]


class MarkerChanges(BaseModel, extra="forbid"):
    """What is not named stays as it is."""

    position_m: Place | None = None
    label: Text | None = None
    note: Note | None = None
    end_m: Place | None = None


class FindingsRead(BaseModel):
    depth_origin: str | None
    markers: list[Finding]


def _display(
    look: Look = "scanner",
    turns: Annotated[int, Query(ge=0, le=3)] = 0,
    gate_from_m: Finite = None,
    gate_to_m: Finite = None,
    dynamic_range_db: Finite = None,
) -> Display:
    if gate_from_m is None or gate_to_m is None:
        if gate_from_m != gate_to_m:
            raise InputError("give gate_from_m and gate_to_m together")
        return Display(look, turns, None, dynamic_range_db)
    return Display(look, turns, (gate_from_m, gate_to_m), dynamic_range_db)


DisplayArg = Annotated[Display, Depends(_display)]


@router.get("/markers")
def list_markers(scan: ScanArg) -> list[Marker]:
    """The markers and measurements, oldest first, each at its places in the image that it was made on."""
    return list(scan.findings.now.markers)


@router.post("/markers", status_code=201)
def add_marker(scan: ScanArg, marker: NewMarker, image: Variant = "original") -> Marker:
    """Mark a place of this image, in the world's frame. With `end_m`, it is a measurement."""
    marker = marker.model_copy(update={"made_on": marker.made_on or _basis(scan, image)})
    return scan.change_findings(lambda findings: findings.with_marker(marker)).markers[-1]


@router.patch("/markers/{marker_id}")
def change_marker(scan: ScanArg, marker_id: int, changes: MarkerChanges, image: Variant = "original") -> Marker:
    """Change its label, note or places. With a place, it counts as made on this image."""
    named = changes.model_dump(exclude_none=True)
    shown = _shown(scan, image) if changes.position_m or changes.end_m else None

    def change(findings: Findings) -> Findings:
        changed = _marker(findings, marker_id)
        if shown:  # the end that is not named must be in the same image
            (here,) = read_findings(Findings(markers=(changed,)), shown)
            places = {"position_m": here.position_m, "end_m": here.end_m, "made_on": basis_of(shown)}
            changed = changed.model_copy(update=places)
        changed = changed.model_copy(update=named)
        return findings.changed(markers=tuple(changed if each.id == marker_id else each for each in findings.markers))

    return _marker(scan.change_findings(change), marker_id)


@router.delete("/markers/{marker_id}", status_code=204)
def delete_marker(scan: ScanArg, marker_id: int) -> None:
    """The others keep their numbers."""

    def remove(findings: Findings) -> Findings:
        doomed = _marker(findings, marker_id)
        return findings.changed(markers=tuple(each for each in findings.markers if each is not doomed))

    scan.change_findings(remove)


@router.get("/findings", response_model=FindingsRead)
def findings(scan: ScanArg, format: Literal["json", "csv", "xlsx"] = "json", image: Variant = "original") -> Response:
    """The markers as they lie in this image, with the depth and the level of each; or a table of them."""
    kept, name = scan.findings.now, scan.record.name
    shown = _shown(scan, image) if kept.markers else Basis()
    with _inspections:
        if format == "json":
            origin = shown.depth_origin if isinstance(shown, Inspection) else None
            return JSONResponse(FindingsRead(depth_origin=origin, markers=read_findings(kept, shown)).model_dump())
        write, media_type = _TABLES[format]
        content = write(findings_table(name, kept, shown))
    return Response(content, media_type=media_type, headers=disposition(name, format, ending="-findings"))


@router.get("/echoes")
async def echoes(
    scan: ScanArg, display: DisplayArg, count: Annotated[int, Query(ge=1, le=100)] = 10, image: Variant = "original"
) -> list[Echo]:
    """The strongest separate echoes within the gate and the dynamic range, strongest first."""
    volume, _ = await whole_volume(scan, image)

    def search() -> list[Echo]:
        inspection = _inspect(scan, volume, display)
        with _inspections:
            return strongest_echoes(inspection, count)

    return await run_in_threadpool(search)


@router.get("/report", response_class=HTMLResponse)
async def report(
    service: ServiceArg,
    scan: ScanArg,
    display: DisplayArg,
    image: Variant = "original",
    full_size: bool = False,
    utc_offset_minutes: Annotated[int, Query(gt=-1440, lt=1440)] = 0,
) -> Response:
    """One HTML file that needs no other. `full_size` adds the front view at 1:1."""
    volume, _ = await whole_volume(scan, image)
    deadline_s = time.monotonic() + IMAGING_WAIT_S
    while scan.is_checking_poses and not scan.record.recording and time.monotonic() < deadline_s:
        await asyncio.sleep(0.05)

    def write() -> str:
        summary = service.summary(scan)
        own = summary.warnings if image == "original" else summary.focused_warnings or ()
        warnings = tuple(dict.fromkeys([*own, *volume.warnings]))
        inspection = _inspect(scan, replace(volume, warnings=warnings, region_notes=summary.region_notes), display)
        circumstances = circumstances_of(scan.record, timezone(timedelta(minutes=utc_offset_minutes)))
        with _inspections:
            return write_report(inspection, scan.findings.now, circumstances, full_size=full_size)

    ending = "-focused-report" if image == "focused" else "-report"
    headers = SELF_CONTAINED | disposition(scan.record.name, "html", ending=ending, kind="inline")
    return HTMLResponse(await run_in_threadpool(write), headers=headers)


def _image_or_basis(scan: LiveScan, variant: Variant) -> Volume | Basis:
    """While the scan has no image, what is known of the one to come."""
    try:
        return described(scan, scan.image(variant), variant)
    except StateError:
        if variant == "focused":
            raise
        return Basis.of(*scan.record.medium, scan.provenance())


def _basis(scan: LiveScan, variant: Variant) -> Basis:
    found = _image_or_basis(scan, variant)
    return found if isinstance(found, Basis) else Basis.of_volume(found)


def _shown(scan: LiveScan, variant: Variant) -> Inspection | Basis:
    found = _image_or_basis(scan, variant)
    return found if isinstance(found, Basis) else _inspect(scan, found, Display())


def _inspect(scan: LiveScan, volume: Volume, display: Display) -> Inspection:
    """Depths, the map and the views' direction come from the guidance, which must first catch up with the image."""
    before = scan.now
    if before.record.recording:
        with scan.state.watched(lambda: None):  # it is reported only while the scan is watched
            scan.state.wait_for(lambda now: now.guidance is not before.guidance, LIVE_GUIDANCE_WAIT_S)
    elif before.is_complete:  # the last is saved just after the final image is shown
        scan.state.wait_for(
            lambda now: now.record.result or now.volume_error or not now.wants(before.run), IMAGING_WAIT_S
        )
    guidance = scan.guidance()
    return Inspection(volume, msgpack.unpackb(guidance) if guidance else None, display)


def _marker(findings: Findings, marker_id: int) -> Marker:
    if marker := next((each for each in findings.markers if each.id == marker_id), None):
        return marker
    raise HTTPException(404, f"the scan has no marker {marker_id}")
