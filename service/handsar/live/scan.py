"""One scan in the service: its folder, its intake, and the imager that follows it."""

import contextlib
import dataclasses
import logging
from collections.abc import Callable, Iterator
from typing import Any, Literal

from handsar.imaging.options import Options
from handsar.live.errors import StateError, explain
from handsar.live.jobs.guiding import viewing_direction
from handsar.live.jobs.imaging import Imager
from handsar.live.resources import Workshop
from handsar.live.store.recorder import Intake
from handsar.live.store.scan_json import FOCUSED_VOLUME, GUIDANCE, RECORDING, THUMBNAIL, VOLUME, Result
from handsar.live.store.state import ScanFolder
from handsar.live.views.image import Image, stored_image
from handsar.live.views.preview import thumbnail_png
from handsar_devices.errors import InputError
from handsar_devices.files.recording import read_start
from handsar_devices.messages import wire
from handsar_devices.model.region import Region

log = logging.getLogger(__name__)

State = Literal["live", "paused", "finished", "failed"]
Variant = Literal["original", "focused"]


class LiveScan:
    """Any thread may call it. One with a `fault` could not be opened: it is listed, and its files are left alone."""

    def __init__(self, folder: ScanFolder, workshop: Workshop, fault: str | None = None) -> None:
        self.id, self.folder, self.record = folder.id, folder, folder.record
        self.workshop = workshop
        self.fault = fault
        self.intake = Intake(folder, workshop)
        self._watchers: set[Callable[[], object]] = set()
        self._imager: Imager | None = None

    def open(self) -> None:
        """Carry on whatever the record says is unfinished."""
        if self.record.recording:
            self.intake.open()
        if self.record.result is None:
            self._imager = Imager(self.folder, self.intake, self.workshop, self._watchers, None)

    def close(self) -> None:
        """Stop all work. What is unfinished is left for the next `open`."""
        with self.folder.lock:
            self.intake.release()
            if self._imager is not None:
                self._imager.cancel()
            self.folder.closed = True

    def join(self, timeout_s: float) -> None:
        if self._imager is not None:
            self._imager.join(timeout_s)

    def tend(self) -> None:
        """Call a few times a second: retries failed writes, times out a missing sweep, and syncs."""
        self.intake.commit()
        if self.folder.save_error:
            self.folder.save()
        self.intake.sync()

    @property
    def error(self) -> str | None:
        return self.fault or (self._imager.error if self._imager else None)

    @property
    def storage_error(self) -> str | None:
        error = self.intake.write_error or self.folder.save_error or (self._imager and self._imager.save_error)
        return f"{explain(error)}. No sweep is acknowledged until it is written; free some space" if error else None

    @property
    def state(self) -> State:
        if self.error:
            return "failed"
        return "finished" if self.record.finished else "paused" if self.record.paused else "live"

    @property
    def is_complete(self) -> bool:
        """Whether the image is the final one for the current settings."""
        return self.record.result is not None or (self._imager is not None and self._imager.complete)

    @property
    def result(self) -> Result | None:
        """The current image's figures, if there is one."""
        with self.folder.lock:
            if self._imager is not None and (image := self._imager.image):
                return Result(sweeps=image.sweeps, error_db=image.volume.error_db, warnings=image.volume.warnings)
            return self.record.result

    @contextlib.contextmanager
    def watched(self, watcher: Callable[[], object]) -> Iterator[None]:
        """Within this, the imager's thread calls `watcher` after each new image."""
        with self.folder.lock:
            self._watchers.add(watcher)
        try:
            yield
        finally:
            with self.folder.lock:
                self._watchers.remove(watcher)

    def start(self, **changes: Any) -> wire.Start:
        """A start message that opens a scan like this one, with the operator's settings."""
        record = self.record
        region = None if record.region_proposed else record.region
        settings: dict[str, Any] = {"name": record.name, "region": region, "options": vars(record.options)}
        return dataclasses.replace(read_start(self.folder.path / RECORDING), **settings | changes)

    def rename(self, name: str) -> None:
        with self.folder.lock:
            self.check_sound()
            self.record.name = name
            self.folder.save()

    def reimage(self, region: Region | None, options: Options) -> None:
        """Image the recording again. Without a region, one is proposed."""
        with self.folder.lock:
            self.check_sound()
            record = self.record
            record.region, record.region_proposed, record.options = region or record.region, region is None, options
            record.revision += 1
            record.result = record.autofocus = None
            self.folder.save()
            (self.folder.path / FOCUSED_VOLUME).unlink(missing_ok=True)
            if self._imager is not None:
                self._imager.cancel()
            self._imager = Imager(self.folder, self.intake, self.workshop, self._watchers, self._imager)

    def image(self, variant: Variant = "original") -> Image:
        """The current image, which may have to be loaded. Raises StateError if there is none."""
        with self.folder.lock:
            record, revision, result = self.record, self.record.revision, self.result
            if variant == "focused" and not (record.autofocus and record.autofocus.state == "accepted"):
                raise StateError("the scan has no focused image; run autofocus first")
            if result is None:
                raise StateError(f"the scan has no image: {self.error or 'none has been made yet'}")
            if variant == "original" and self._imager is not None and self._imager.image:
                return self._imager.image
        return self._load(variant, result.sweeps, revision)

    def guidance(self) -> bytes | None:
        """The latest `guidance` message."""
        if self._imager is not None and (guide := self._imager.guide):
            return guide.message
        try:
            return (self.folder.path / GUIDANCE).read_bytes() or None
        except OSError:
            return None

    def thumbnail(self, variant: Variant) -> tuple[bytes, int]:
        """A PNG, and the number of sweeps in it."""
        with self.folder.lock:
            if variant == "original" and self.record.result and (path := self.folder.path / THUMBNAIL).exists():
                return path.read_bytes(), self.record.result.sweeps
        image = self.image(variant)
        return thumbnail_png(image.volume, viewing_direction(self.guidance())), image.sweeps

    def _load(self, variant: Variant, sweeps: int, revision: int) -> Image:
        record = self.record
        try:
            name = VOLUME if variant == "original" else FOCUSED_VOLUME
            image = stored_image(self.folder.path / name, sweeps, revision)
        except (InputError, FileNotFoundError) as error:
            with self.folder.lock:
                if record.revision == revision:
                    log.warning("scan %s has lost its volume, and is imaged again: %s", self.id, error)
                    self.reimage(None if record.region_proposed else record.region, record.options)
        if record.revision != revision:
            raise StateError("the scan is being imaged again; ask again in a moment")
        return image

    def check_sound(self) -> None:
        if self.folder.closed:
            raise StateError(self.fault or "the scan has been deleted, or the service is stopping")
