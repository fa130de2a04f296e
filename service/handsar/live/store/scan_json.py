"""A scan's folder, and scan.json in it: what the recording does not hold, or would be slow to tell."""

import json
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import AwareDatetime, BaseModel, Field

from handsar.formats.json_fields import RegionField, WallField
from handsar.imaging.options import Options
from handsar.imaging.verdict import Agreement
from handsar.imaging.volume import Volume
from handsar_devices.errors import InputError
from handsar_devices.host.atomic import atomic_write
from handsar_devices.messages import wire
from handsar_devices.model.losses import Losses, Rejection
from handsar_devices.model.provenance import Focus, Provenance
from handsar_devices.model.region import Region
from handsar_devices.model.versions import PLAIN_VERSION, version_for
from handsar_devices.model.wall import Wall, is_in_air
from handsar_devices.model.wall_choice import speed_in_contact_m_s

FORMAT_VERSION = 1
WALLS_FORMAT_VERSION = 2  # for a wall or a turned region, which a reader of version 1 would overlook

RECORD = "scan.json"
RECORDING = "recording.mcap"
GUIDANCE = "guidance.msgpack"
VOLUME = "volume.npz"
FOCUSED_VOLUME = "focused.npz"
THUMBNAIL = "thumbnail.png"


class NewerFormatError(InputError):
    """The folder is sound, but not ours to read or change."""


@dataclass
class Tally:
    """What the first `size` bytes of a recording hold. `next_seq` is the lowest seq that they do not settle."""

    size: int = 0
    next_seq: int = 0
    stored: int = 0
    largest_sweep_bytes: int = 0
    skipped: int = 0
    rejected: int = 0
    rejections: tuple[Rejection, ...] = ()
    sweeps_sent: int | None = None  # from the adapter's `end`
    end_reason: str = ""
    left_out: dict[str, int] = field(default_factory=dict)  # from its latest `status`
    clipping_reports: int = 0
    damaged: int = 0  # stored once, and no longer counted in `stored`
    damaged_places: int = 0


class Result(BaseModel):
    """What is known of an image without loading it."""

    sweeps: int
    error_db: float | None = None
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, volume: Volume, sweeps: int) -> Self:
        return cls(sweeps=sweeps, error_db=volume.error_db, warnings=volume.warnings)


class AutofocusReport(BaseModel):
    state: Literal["running", "accepted", "declined", "failed"]
    reason: str = ""
    correction_rms_m: float | None = None
    sweeps: int | None = None  # in the focused image
    progress: float | None = None  # from 0 to 1, while it runs
    warnings: tuple[str, ...] | None = None  # the focused image's own


class ScanRecord(BaseModel, frozen=True):
    """`tally` is current in the file only once `recording` is false; until then the recording is the truth."""

    format_version: int = FORMAT_VERSION
    stream: str = ""
    name: str = ""
    created: AwareDatetime = Field(default_factory=lambda: datetime.now(UTC))
    measured: AwareDatetime | None = None  # if that was before it was created
    earlier_losses: Losses = Field(default_factory=Losses)  # before the sweeps were uploaded or replayed
    from_device: bool = True  # and not from an upload or a replay
    first_seq: int = 0  # lower numbers went to earlier scans of the stream
    band_hz: tuple[float, float] = (0.0, 0.0)
    frequency_count: int = 0
    wave_speed_m_s: float = 0.0
    calibrated: bool = False
    sweeps_expected: int | None = None

    region: RegionField | None = None
    region_proposed: bool = False
    region_notes: tuple[str, ...] | None = None  # None until `region` is one that was proposed
    wall: WallField | None = None
    found_wall: WallField | None = None  # the same with its face, if that had to be found
    options: Options = Options()
    revision: int = 0

    recording: bool = True
    paused: bool = False
    finished: bool = False  # the whole recording has been imaged at least once
    damage: str | None = None
    tally: Tally = Field(default_factory=Tally)
    sweeps_missing: int = 0
    result: Result | None = None  # set once VOLUME holds this revision's final image
    autofocus: AutofocusReport | None = None
    pose_agreement: Agreement | None = None
    earlier_sweeps: int | None = None  # in VOLUME, while that is of earlier settings
    dropped_autofocus: AutofocusReport | None = None  # accepted under earlier settings, and not run since

    @classmethod
    def of_start(cls, start: wire.Start, first_seq: int = 0, *, from_device: bool = True) -> Self:
        earlier = start.provenance or Provenance()
        return cls(
            stream=start.stream,
            measured=earlier.measured,
            earlier_losses=earlier.losses,
            name=start.name or f"Scan of {datetime.now():%Y-%m-%d %H:%M:%S}",
            from_device=from_device,
            first_seq=first_seq,
            band_hz=(start.frequencies_hz.min(), start.frequencies_hz.max()),
            frequency_count=len(start.frequencies_hz),
            wave_speed_m_s=start.wave_speed_m_s,
            calibrated=start.calibration is not None,
            sweeps_expected=start.expected_sweeps,
            region=start.region,
            region_proposed=start.region is None,
            wall=start.wall,
            options=Options(**{"algorithm": earlier.options.get("algorithm", Options.algorithm)} | start.options),
            tally=Tally(next_seq=first_seq),
        )

    def changed(self, **fields: Any) -> Self:
        return self.model_copy(update=fields)

    @property
    def chosen_region(self) -> Region | None:
        """None if the region is only proposed."""
        return None if self.region_proposed else self.region

    @property
    def imaged_wall(self) -> Wall | None:
        return self.found_wall or self.wall

    @property
    def medium(self) -> tuple[Wall | None, float]:
        """The wall and the wave speed of the image. Under antennas in contact, a material only sets the speed."""
        if self.wall and not is_in_air(self.wave_speed_m_s):
            return None, speed_in_contact_m_s(self.wall)
        return self.imaged_wall, self.wave_speed_m_s

    @property
    def region_warnings(self) -> tuple[str, ...]:
        """Those notes on a proposed region that put the final image in doubt."""
        return tuple(note for note in self.region_notes or () if self.result and note in self.result.warnings)

    @property
    def losses(self) -> Losses:
        tally = self.tally
        own = Losses(
            kept=tally.stored,
            expected=self.sweeps_expected,
            cut_short=tally.end_reason or self.damage or "",
            missing=self.sweeps_missing,
            rejected=tally.rejected,
            rejections=tally.rejections,
            skipped=tally.skipped,
            damaged=tally.damaged,
            damaged_places=tally.damaged_places,
            left_out=tally.left_out,
            clipping_reports=tally.clipping_reports,
        )
        return self.earlier_losses.then(own)

    def provenance(self, start: wire.Start) -> Provenance:
        """For whatever leaves the service now, of the scan that has this start."""
        known, losses = start.full_provenance(), self.losses
        if self.recording and not losses.cut_short:
            losses = replace(losses, cut_short="this copy was taken while it was still being recorded")
        focus = known.autofocus if known.focused else None
        if focus is None and self.autofocus and self.autofocus.state == "accepted":
            focus = Focus(self.autofocus.correction_rms_m or 0.0, applied=False)
        return replace(
            known,
            name=self.name,
            measured=self.measured or self.created,
            options=asdict(self.options),
            losses=losses,
            autofocus=focus,
        )

    def describes(self, start: wire.Start) -> bool:
        """Whether a start message has this scan's band."""
        band_hz = start.frequencies_hz.min(), start.frequencies_hz.max()
        return (self.band_hz, self.frequency_count) == (band_hz, len(start.frequencies_hz))

    @classmethod
    def load(cls, folder: Path) -> Self:
        """Raises NewerFormatError, or OSError or ValueError if the file is absent or damaged."""
        fields = json.loads((folder / RECORD).read_bytes())
        version = fields.get("format_version") if isinstance(fields, dict) else None
        if not isinstance(version, int):
            raise ValueError(f"{RECORD} has no format_version")
        if version > (WALLS_FORMAT_VERSION if "wall" in fields else FORMAT_VERSION):
            raise NewerFormatError(f"the scan is of format version {version}, newer than ours; update handsar")
        return cls.model_validate(fields)

    def save(self, folder: Path) -> None:
        is_plain = version_for(self.region, self.wall) == PLAIN_VERSION
        stored = self.changed(format_version=FORMAT_VERSION if is_plain else WALLS_FORMAT_VERSION)
        with atomic_write(folder / RECORD) as file:
            file.write(stored.model_dump_json(indent=2).encode() + b"\n")
