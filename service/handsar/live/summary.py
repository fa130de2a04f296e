"""A scan as the HTTP interface shows it."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, tzinfo
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, Field

from handsar.findings.report import Circumstances
from handsar.formats.json_fields import RegionField, WallField
from handsar.imaging.options import Options
from handsar.imaging.verdict import Agreement
from handsar.live.scan import LiveScan
from handsar.live.store.scan_json import AutofocusReport, ScanRecord
from handsar.live.store.snapshot import Snapshot, State
from handsar_devices.model.losses import Rejection
from handsar_devices.model.wall import is_in_air


class KeptSettings(BaseModel):
    region: RegionField
    wall: WallField | None
    options: Options
    final: bool


class AutofocusSummary(AutofocusReport):
    warnings: tuple[str, ...] | None = Field(None, exclude=True)  # they are among `focused_warnings`


class ScanSummary(BaseModel):
    """docs/http.md explains each field."""

    id: str
    stream: str
    name: str
    site: str
    operator: str
    marker_count: int
    findings_revision: int
    created: datetime
    measured: datetime
    state: State
    recording: bool
    imaging: bool
    can_continue: bool
    sweeps_stored: int
    sweeps_imaged: int
    sweeps_rejected: int
    rejections: tuple[Rejection, ...]
    sweeps_skipped: int
    sweeps_missing: int
    sweeps_damaged: int
    sweeps_left_out: dict[str, int]
    sweeps_expected: int | None
    sweeps_behind: int
    behind_s: float
    silent_s: float | None
    region: RegionField | None
    region_proposed: bool
    region_notes: Annotated[tuple[str, ...], BeforeValidator(lambda notes: notes or ())]
    wall: WallField | None
    face_found: bool
    z_is_depth: bool
    options: Options
    revision: int
    subimages: tuple[int, ...]
    draft: bool
    band_hz: tuple[float, float]
    frequency_count: int
    wave_speed_m_s: float
    calibrated: bool
    error_db: float | None
    promised_error_db: float | None
    warnings: list[str]
    focused_warnings: list[str] | None
    error: str | None
    recording_bytes: int
    autofocus: AutofocusSummary | None
    autofocus_dropped: bool
    pose_agreement: Agreement | None
    kept_volume: KeptSettings | None


def summarise(scan: LiveScan, *, can_continue: bool) -> ScanSummary:
    now = scan.now
    record, tally, result, silent_s = now.record, now.record.tally, now.result, scan.recorder.silent_s
    imaged = result.sweeps if result else 0
    lagging = imaged < tally.stored if record.recording else not now.is_complete
    losses, is_draft = record.losses, now.image is not None and now.image.is_draft
    fields: dict[str, Any] = {name: value for name, value in record if name in ScanSummary.model_fields} | {
        "autofocus": now.autofocus and dict(now.autofocus),
        "pose_agreement": now.pose_agreement,
        "wall": record.imaged_wall,
        "measured": record.measured or record.created,
        "sweeps_missing": losses.missing,
        "sweeps_expected": losses.expected,
    }
    of_scan, own = [*_changes(now), *_warnings(record, scan.storage_error)], result.warnings if result else ()

    def warnings_with(*of_image: str) -> list[str]:
        """Each once: a volume from the folder repeats the losses."""
        return list(dict.fromkeys([*of_scan, *of_image, *filter(None, [scan.findings.fault])]))

    # An earlier version did not note the focused image's own.
    focused = own if now.autofocus is None or now.autofocus.warnings is None else now.autofocus.warnings
    findings_revision, findings = scan.findings.revision, scan.findings.now
    return ScanSummary(
        **fields,
        id=scan.id,
        site=findings.site,
        operator=findings.operator,
        marker_count=len(findings.markers),
        findings_revision=findings_revision,
        state=now.state,
        subimages=now.subimages,
        face_found=record.found_wall is not None,
        z_is_depth=_is_z_depth(now),
        draft=is_draft,
        imaging=lagging and not now.error,
        can_continue=can_continue,
        sweeps_stored=tally.stored,
        sweeps_imaged=imaged,
        sweeps_rejected=losses.rejected,
        rejections=losses.rejections,
        sweeps_skipped=losses.skipped,
        sweeps_damaged=losses.damaged,
        sweeps_left_out=losses.left_out,
        sweeps_behind=max(0, tally.stored - imaged),
        behind_s=round(scan.recorder.waited_s(imaged), 2),
        silent_s=None if silent_s is None else round(silent_s, 1),
        error_db=result.error_db if result else None,
        promised_error_db=(now.stand_in or record).options.promised_error_db,
        warnings=warnings_with(*own, *now.pose_warnings),
        focused_warnings=warnings_with(*focused, *record.region_warnings) if now.has_focused_image else None,
        error=now.error,
        recording_bytes=tally.size,
        autofocus_dropped=now.autofocus_dropped,
        kept_volume=KeptSettings.model_validate(now.stand_in, from_attributes=True) if now.stand_in else None,
    )


def circumstances_of(record: ScanRecord, time_zone: tzinfo | None) -> Circumstances:
    """For the scan's report."""
    outcomes = {"accepted": "An autofocused image exists too.", "declined": "It declined.", "failed": "It failed."}
    run = record.autofocus
    autofocus = f"{outcomes[run.state]} {run.reason}" if run and run.state in outcomes else ""
    uploaded = None if record.measured or record.from_device else record.created
    return Circumstances(time_zone, autofocus, record.region_proposed, uploaded, record.pose_agreement)


def _is_z_depth(now: Snapshot) -> bool:
    """Of the image that is shown."""
    wall, region = (
        (now.stand_in.wall, now.stand_in.region) if now.stand_in else (now.record.imaged_wall, now.record.region)
    )
    return bool(wall and region and wall.is_face_of(region))


def _changes(now: Snapshot) -> Iterator[str]:
    """Where the image is not what the operator may take it for."""
    if now.stand_in:
        yield now.stand_in.warning
    if now.autofocus_dropped:
        yield "Imaging again dropped the autofocus, so this image has the uncorrected poses. Run autofocus again."


def _warnings(record: ScanRecord, trouble: str | None) -> Iterator[str]:
    if trouble:
        yield f"{trouble[0].upper()}{trouble[1:]}."
    wall = record.imaged_wall
    if record.recording and record.tally.stored and wall and not wall.has_face and is_in_air(record.wave_speed_m_s):
        yield "The wall's face has not shown yet, so there is no picture. Go on over a wider area, or give the face."
    # While it records, a scan is not short of its announced length.
    yield from (replace(record.losses, expected=None) if record.recording else record.losses).warnings
