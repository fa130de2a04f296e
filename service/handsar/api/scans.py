"""Routes that list and steer scans."""

import dataclasses
from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, StringConstraints

from handsar.api.listing import Order, find_scans
from handsar.api.service import ScanArg, ServiceArg
from handsar.api.wall_changes import WallChanges, check_wall
from handsar.findings.markers import Text
from handsar.formats.json_fields import RegionField
from handsar.imaging.options import Background, Quality, Weighting, Window
from handsar.live.errors import StateError
from handsar.live.jobs.engine_feed import LiveAlgorithm
from handsar.live.jobs.focusing import start_autofocus
from handsar.live.sources import playback
from handsar.live.store.deleted_scans import DeletedScan
from handsar.live.store.snapshot import Snapshot
from handsar.live.store.state import ImageSettings
from handsar.live.summary import ScanSummary
from handsar_devices import limits

router = APIRouter(prefix="/api", tags=["Scans"])

Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=limits.MAX_TEXT_CHARACTERS)]


class OptionChanges(BaseModel, extra="forbid"):
    algorithm: LiveAlgorithm | None = None
    quality: Quality | None = None
    weighting: Weighting | None = None
    window: Window | None = None
    background: Background | None = None
    leakage_range_m: float | None = None


class Changes(BaseModel, extra="forbid"):
    """What is not named stays. A `region` of null asks for a proposed one, and a `wall` of null for air."""

    name: Name | None = None
    site: Text | None = None
    operator: Text | None = None
    region: RegionField | None = None
    wall: WallChanges | None = None
    options: OptionChanges = OptionChanges()


@router.get("/scans")
def list_scans(
    service: ServiceArg,
    response: Response,
    search: Annotated[str, Query(max_length=limits.MAX_TEXT_CHARACTERS)] = "",
    sort: Order = "newest",
    offset: Annotated[int, Query(ge=0)] = 0,
    limit: Annotated[int | None, Query(ge=0)] = None,
) -> list[ScanSummary]:
    """Every scan, or those that have all the words of `search`. `X-Total-Count` says how many there are."""
    found = find_scans(service.library.scans(), search, sort)
    response.headers["X-Total-Count"] = str(len(found))
    return [service.summary(scan) for scan in found[offset:][:limit]]


@router.get("/scans/{id}")
def get_scan(service: ServiceArg, scan: ScanArg) -> ScanSummary:
    """One scan."""
    return service.summary(scan)


@router.patch("/scans/{id}")
def change_scan(service: ServiceArg, scan: ScanArg, changes: Changes) -> ScanSummary:
    """Set its name, site or operator. A change of its region, wall or options images it again from its recording."""

    def choose(now: Snapshot) -> ImageSettings | None:
        record = now.record
        region = changes.region if "region" in changes.model_fields_set else record.chosen_region
        options = dataclasses.replace(record.options, **changes.options.model_dump(exclude_none=True))
        kept_wall = None if "wall" in changes.model_fields_set else record.wall
        wall = changes.wall.applied(record) if changes.wall else kept_wall
        retry = now.error and not (
            changes.model_fields_set and changes.model_fields_set <= {"name", "site", "operator"}
        )
        if not retry and (region, options, wall) == (record.chosen_region, record.options, record.wall):
            return None
        now.check_sound()
        check_wall(wall, options, record.wave_speed_m_s)
        service.library.check_room(record, region, replacing=scan)
        return region, options, wall

    scan.reimage(choose)
    if changes.name is not None:
        scan.state.rename(changes.name)
    if texts := changes.model_dump(include={"site", "operator"}, exclude_none=True):
        scan.change_findings(lambda findings: findings.changed(**texts))
    return service.summary(scan)


@router.delete("/scans/{id}", status_code=204)
def delete_scan(service: ServiceArg, scan: ScanArg, for_good: bool = False) -> None:
    """Delete a scan and its recording. Unless `for_good`, it can be restored for an hour, if the disk has room."""
    service.streams.delete(scan)
    if for_good:
        service.library.deleted.remove(scan.id)


@router.get("/deleted")
def list_deleted(service: ServiceArg) -> list[DeletedScan]:
    """The scans that can still be restored, the latest first."""
    return service.library.deleted.listed()


@router.post("/deleted/{id}/restore")
def restore_scan(service: ServiceArg, id: str) -> ScanSummary:
    """Undo a delete. A scan that was live comes back finished."""
    return service.summary(service.library.restore(id))


@router.post("/scans/{id}/pause")
def pause(service: ServiceArg, scan: ScanArg) -> ScanSummary:
    """Leave out the sweeps that arrive from now on. Refused while earlier ones cannot be written."""
    service.ingest.catch_up(scan.record.stream)
    scan.recorder.set_paused(True)
    return service.summary(scan)


@router.post("/scans/{id}/resume")
def resume(service: ServiceArg, scan: ScanArg) -> ScanSummary:
    """Take sweeps again."""
    scan.recorder.set_paused(False)
    return service.summary(scan)


@router.post("/scans/{id}/finish")
def finish(service: ServiceArg, scan: ScanArg) -> ScanSummary:
    """Stop recording. The state becomes `finished` when the final volume is ready.

    Refused while sweeps that have arrived cannot be written.
    """
    service.ingest.catch_up(scan.record.stream)
    scan.recorder.finish_whole()
    return service.summary(scan)


@router.post("/scans/{id}/new", status_code=201)
def new_scan(service: ServiceArg, scan: ScanArg) -> ScanSummary:
    """Finish this scan and open the next on the same stream, with the same settings."""
    if not service.streams.can_continue(scan):
        raise StateError("no device can continue this scan: its stream has ended, or has a later scan")
    return new_scan_on_stream(service, scan.record.stream)


@router.post("/streams/new", status_code=201)
def new_scan_on_stream(service: ServiceArg, stream: str) -> ScanSummary:
    """Open the next scan on a stream, even if its last one was deleted."""
    service.ingest.catch_up(stream)
    return service.summary(service.streams.next_scan(stream))


@router.post("/scans/{id}/replay", status_code=201)
def replay(service: ServiceArg, scan: ScanArg, speed: Annotated[float, Query(ge=0.1, le=1000)] = 1.0) -> ScanSummary:
    """Play the recording into a new scan, at a multiple of its own pace."""
    return service.summary(playback.replay(service.library, scan, speed))


@router.post("/scans/{id}/autofocus", status_code=202)
def autofocus(service: ServiceArg, scan: ScanArg) -> ScanSummary:
    """Correct a finished scan's poses in the background. If accepted, the result is served as `image=focused`."""
    start_autofocus(scan.state, service.library.resources)
    return service.summary(scan)
