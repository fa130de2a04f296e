"""One scan in the service: its state, its recorder, and the imaging that follows them."""

import dataclasses
import logging
import threading
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from handsar.findings.markers import Findings
from handsar.live.errors import StateError, explain
from handsar.live.jobs.focusing import CrossingWatch
from handsar.live.jobs.guiding import viewing_direction
from handsar.live.jobs.imaging import ImagingJob
from handsar.live.resources import Resources
from handsar.live.store.findings_file import FindingsFile
from handsar.live.store.recorder import Recorder
from handsar.live.store.scan_json import FOCUSED_VOLUME, GUIDANCE, RECORDING, THUMBNAIL, VOLUME, ScanRecord
from handsar.live.store.snapshot import Snapshot
from handsar.live.store.state import ImageSettings, ScanState
from handsar.live.views.image import Image, stored_image
from handsar.live.views.preview import thumbnail_png
from handsar_devices.errors import InputError
from handsar_devices.files.recording import read_start
from handsar_devices.messages import wire
from handsar_devices.model.provenance import Provenance

log = logging.getLogger(__name__)

Variant = Literal["original", "focused"]


class LiveScan:
    """Any thread may call it."""

    def __init__(self, state: ScanState, resources: Resources) -> None:
        self.id, self.folder, self.state = state.id, state.folder, state
        self.recorder = Recorder(state, resources)
        self.findings = FindingsFile(self.folder)
        self._resources = resources
        self._imaging_turn = threading.Lock()
        self._imaging: ImagingJob | None = None
        self._crossings: CrossingWatch | None = None

    @property
    def now(self) -> Snapshot:
        return self.state.now

    @property
    def record(self) -> ScanRecord:
        return self.now.record

    def open(self) -> None:
        """Carry on whatever the record says is unfinished."""
        if self.record.recording:
            self.recorder.open()
        if self.record.result is None:
            self._start_imaging(self.now.run)

    def close(self) -> None:
        """Stop all work. What is unfinished is left for the next `open`."""
        self.recorder.release()
        self.state.close()

    def tend(self) -> None:
        """Call a few times a second: retries failed writes, times out a missing sweep, and syncs."""
        self.recorder.commit()
        self.state.retry_saving()
        self.recorder.sync()

    @property
    def storage_error(self) -> str | None:
        error = self.recorder.write_error or self.now.record_error or self.now.volume_error
        return f"{explain(error)}. No sweep is acknowledged until it is written; free some space" if error else None

    def start(self, **changes: Any) -> wire.Start:
        """A start message that opens a scan like this one, with the operator's settings."""
        record = self.record
        settings: dict[str, Any] = {"name": record.name, "region": record.chosen_region, "wall": record.wall}
        settings["options"] = vars(record.options)
        return dataclasses.replace(read_start(self.folder / RECORDING), **settings | changes)

    def provenance(self, record: ScanRecord | None = None) -> Provenance:
        """What travels with the scan's files, as of this record or else now."""
        record = record or self.record
        try:
            start = read_start(self.folder / RECORDING)
        except (InputError, OSError):  # a volume may outlive its recording
            start = wire.Start(record.stream, np.array(record.band_hz), calibration={} if record.calibrated else None)
        return record.provenance(start)

    def change_findings(self, make: Callable[[Findings], Findings]) -> Findings:
        self.now.check_sound()
        return self.findings.change(make)

    def reimage(self, choose: Callable[[Snapshot], ImageSettings | None]) -> None:
        """Image the recording again, if `choose` returns settings. The scan cannot change while it chooses."""
        if (run := self.state.change_settings(choose)) is not None:
            self._start_imaging(run)

    def image(self, variant: Variant = "original") -> Image:
        """The current image, which may have to be loaded. Raises StateError if there is none."""
        now = self.now
        if variant == "focused" and not now.has_focused_image:
            raise StateError("the scan has no focused image; run autofocus first")
        if variant == "focused" and now.offer:
            return now.offer[0]
        if now.result is None:
            raise StateError(f"the scan has no image: {now.error or 'none has been made yet'}")
        if variant == "original" and now.image:
            return now.image
        return self._load(variant, now.result.sweeps, now.record)

    def snapshot(self) -> Image | None:
        """While recording: the full image of all that is stored. None if it is not to be had just now."""
        revision = self.record.revision
        taken = self._imaging.snapshot() if self._imaging else None
        return Image(*taken, revision) if taken and taken[0].region == self.record.region else None

    @property
    def is_checking_poses(self) -> bool:
        """That goes on for a while after the final image, and may add a warning."""
        return self._crossings is not None and self._crossings.is_running

    def guidance(self) -> bytes | None:
        """The latest `guidance` message."""
        try:
            return self.now.guidance or (self.folder / GUIDANCE).read_bytes() or None
        except OSError:
            return None

    def thumbnail(self, variant: Variant) -> tuple[bytes, int]:
        """A PNG, and the number of sweeps in it."""
        if variant == "original" and (saved := self.record.result) and (path := self.folder / THUMBNAIL).exists():
            return path.read_bytes(), saved.sweeps
        image = self.image(variant)
        return thumbnail_png(image.volume, viewing_direction(self.guidance())), image.sweeps

    def _start_imaging(self, run: int) -> None:
        self._imaging = ImagingJob(self.state, self.recorder, self._resources, run, self._imaging_turn)
        self._crossings = CrossingWatch(self.state, self._resources, run)

    def _load(self, variant: Variant, sweeps: int, record: ScanRecord) -> Image:
        try:
            name = VOLUME if variant == "original" else FOCUSED_VOLUME
            image = stored_image(self.folder / name, sweeps, record.revision)
        except (InputError, FileNotFoundError) as error:
            if self.record.revision == record.revision:
                log.warning("scan %s has lost its volume, and is imaged again: %s", self.id, error)
            settings = record.chosen_region, record.options, record.wall
            self.reimage(lambda now: settings if now.record.revision == record.revision else None)
        if self.record.revision != record.revision:
            raise StateError("the scan is being imaged again; ask again in a moment")
        return image
