"""What is known of one scan. This module alone changes it, and alone holds its lock."""

import contextlib
import logging
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from handsar.imaging.options import Options
from handsar.imaging.verdict import Agreement
from handsar.imaging.volume import Volume
from handsar.live.errors import StateError, explain
from handsar.live.store.kept_volume import KeptVolume
from handsar.live.store.scan_json import AutofocusReport, ScanRecord, Tally
from handsar.live.store.snapshot import Snapshot
from handsar.live.views.image import Image
from handsar_devices.model.region import Region
from handsar_devices.model.wall import Wall

log = logging.getLogger(__name__)

ImageSettings = tuple[Region | None, Options, Wall | None]  # without a region, one is proposed


class ScanState:
    """Any thread may call it. `now` never changes, it is replaced: read it once to have fields that belong together."""

    def __init__(self, folder: Path, record: ScanRecord, fault: str | None = None) -> None:
        self.id = folder.name
        self.folder = folder
        self.now = Snapshot(record, fault)
        self._lock = threading.RLock()
        self._waiters: dict[threading.Event, Callable[[Snapshot], object]] = {}
        self._watchers: set[Callable[[], object]] = set()

    def wait_for(self, condition: Callable[[Snapshot], object], timeout_s: float | None = None) -> bool:
        """False if the time ran out first. Whoever changes the state tries `condition`, so nobody wakes in vain."""
        with self._lock:
            if condition(self.now):
                return True
            self._waiters[met := threading.Event()] = condition
        try:
            return met.wait(timeout_s)
        finally:
            with self._lock:
                del self._waiters[met]

    @contextlib.contextmanager
    def watched(self, watcher: Callable[[], object]) -> Iterator[None]:
        """Within this, `watcher` is called after each new image. It must return at once."""
        with self._lock:
            self._watchers.add(watcher)
        try:
            yield
        finally:
            with self._lock:
                self._watchers.remove(watcher)

    @property
    def is_watched(self) -> bool:
        return bool(self._watchers)

    # The operator and the library.

    def rename(self, name: str) -> None:
        with self._lock:
            self.now.check_sound()
            self._save(name=name)

    def change_settings(self, choose: Callable[[Snapshot], ImageSettings | None]) -> int | None:
        """Take the settings that `choose` returns, if any, and return the run that is to image with them.

        The files of the last good volume stay until that run has a better one.
        """
        with self._lock:
            if (settings := choose(self.now)) is None:
                return None
            self.now.check_sound()
            (region, options, wall), record = settings, self.now.record
            found = record.found_wall if wall and not wall.has_face else None
            was_focused = record.autofocus is not None and record.autofocus.state == "accepted"
            record = record.changed(
                region=region or record.region,
                region_proposed=region is None,
                region_notes=record.region_notes if region is None else None,
                wall=wall,
                found_wall=found and wall and wall.with_face(found.surface_point_m, found.surface_normal),
                options=options,
                revision=record.revision + 1,
                result=None,
                autofocus=None,
                earlier_sweeps=record.result.sweeps if record.result else record.earlier_sweeps,
                dropped_autofocus=record.autofocus if was_focused else record.dropped_autofocus,
            )
            self.now = Snapshot(
                record, run=self.now.run + 1, record_error=self.now.record_error, kept=self.now.last_good
            )
            self._save()
            return self.now.run

    def retry_saving(self) -> None:
        with self._lock:
            if self.now.record_error:
                self._save()

    def close(self) -> None:
        with self._lock:
            self._set(closed=True)

    # Recording.

    def note_written(self, tally: Tally) -> None:
        with self._lock:
            self._set(record=self.now.record.changed(tally=tally))

    def set_paused(self, paused: bool) -> None:
        """Raises StateError if that cannot be saved: a restart would undo it, and could leave out wanted sweeps."""
        with self._lock:
            if paused == self.now.record.paused:
                return
            record = self.now.record.changed(paused=paused)
            try:
                record.save(self.folder)
            except OSError as error:
                raise StateError(f"{explain(error)}. The scan is still {self.now.state}; free some space") from None
            self._set(record=record, record_error=None)

    def stop_recording(self, tally: Tally, missing: int, damage: str | None = None) -> None:
        with self._lock:
            self._save(tally=tally, sweeps_missing=missing, damage=damage, recording=False, paused=False)

    def note_damage(self, places: int, readable: int) -> None:
        """A reader of the whole recording found it damaged in so many places, and so many sweeps left."""
        with self._lock:
            tally = self.now.record.tally
            lost = max(0, tally.stored - readable)
            if lost or places > tally.damaged_places:
                log.warning("the recording of scan %s is damaged; %d sweeps are left", self.id, readable)
                places = max(places, tally.damaged_places, 1)
                self._save(tally=replace(tally, stored=readable, damaged=tally.damaged + lost, damaged_places=places))

    # Imaging. Each call names its run, and does nothing once that has been overtaken.

    def publish_image(
        self, run: int, volume: Volume, sweeps: int, *, draft_of: Region | None = None, complete: bool = False
    ) -> None:
        """`draft_of` is the region that a draft stands for."""
        with self._lock:
            record, shown, region = self.now.record, self.now.image, draft_of or volume.region
            if not self.now.wants(run) or self.now.imaged or self.now.imaging_error:
                return
            found_wall = None if volume.wall == record.wall else volume.wall
            if (region, found_wall) != (record.region, record.found_wall):
                record = record.changed(region=region, found_wall=found_wall, revision=record.revision + 1)
                self._set(offer=None)
            elif shown and (sweeps, draft_of is None) < (shown.sweeps, not shown.is_draft) and not complete:
                return  # previews and the tree overtake each other
            image = Image(volume, sweeps, record.revision, is_draft=draft_of is not None)
            kept = self.now.kept if self.now.kept and self.now.kept.final and not complete else None
            # Finished at once: saving comes after, and a crash before that only means imaging again.
            record = record.changed(finished=record.finished or complete)
            self._set(record=record, image=image, imaged=complete, kept=kept)
            for watcher in self._watchers:
                watcher()

    def note_subimages(self, run: int, counts: tuple[int, ...]) -> None:
        if counts != self.now.subimages:
            self._set_for(run, subimages=counts)

    def note_region(self, run: int, notes: tuple[str, ...]) -> None:
        with self._lock:
            if notes != self.now.record.region_notes:
                self._set_for(run, record=self.now.record.changed(region_notes=notes))

    def publish_guidance(self, run: int, message: bytes) -> None:
        self._set_for(run, guidance=message)

    def note_kept_saved(self, run: int) -> None:
        with self._lock:
            if self.now.wants(run) and (kept := self.now.kept):
                self._set(kept=replace(kept, unsaved=None))
                self._save(earlier_sweeps=kept.result.sweeps)

    def note_imaging_failed(self, run: int, reason: str, kept: KeptVolume | None) -> None:
        """`kept` takes the image's place, under a new revision, so that viewers drop what they had of the run."""
        with self._lock:
            if not self.now.wants(run):
                return
            record, image = self.now.record, None
            if kept is not None:
                record = record.changed(revision=record.revision + 1)
                image = Image(kept.unsaved, kept.result.sweeps, record.revision) if kept.unsaved else None
            self._set(record=record, offer=None, imaging_error=reason, kept=kept, image=image)

    def note_volume_unsaved(self, run: int, error: OSError) -> None:
        self._set_for(run, volume_error=error)

    def note_volume_saved(self, run: int) -> None:
        with self._lock:
            if self.now.wants(run):
                self._save(result=self.now.result, earlier_sweeps=None)
                self._set(image=None, guidance=None, volume_error=None)

    # Autofocus.

    def begin_autofocus(self) -> ScanRecord | None:
        """The record to work from; None while a run is under way, or once one was accepted."""
        with self._lock:
            record = self.now.record
            if self.now.state != "finished" or not self.now.is_complete:
                raise StateError("autofocus needs a finished scan whose imaging is complete")
            if self.now.autofocus and self.now.autofocus.state in ("running", "accepted"):
                return None
            self._set(record=record.changed(autofocus=AutofocusReport(state="running", progress=0)))
            return record

    def note_autofocus_progress(self, share_done: float) -> None:
        with self._lock:
            if (report := self.now.record.autofocus) and report.state == "running":
                self._set(record=self.now.record.changed(autofocus=report.model_copy(update={"progress": share_done})))

    def note_agreement(self, revision: int, agreement: Agreement) -> None:
        """Measured before any fit, so it does not replace what the fit on offer has found."""
        with self._lock:
            if self.now.record.revision == revision and not self.now.offer:
                self._save(pose_agreement=agreement)

    def end_autofocus(self, revision: int, report: AutofocusReport | None, agreement: Agreement | None) -> None:
        """A run that could not measure the poses leaves what an earlier one found."""
        with self._lock:
            if self.now.record.revision == revision:
                outcome = {"autofocus": report, "dropped_autofocus": None} if report else {}
                self._save(pose_agreement=agreement or self.now.record.pose_agreement, **outcome)
                self._set(offer=None)
                if report:
                    log.info("autofocus of scan %s: %s. %s", self.id, report.state, report.reason)

    def offer_focus(
        self, run: int, revision: int, agreement: Agreement | None, volume: Volume | None, report: AutofocusReport
    ) -> None:
        """What the crossings so far have shown. Without a volume, an earlier offer stays."""
        with self._lock:
            if self.now.record.revision != revision or (self.now.offer and volume is None):
                return
            offer = None if volume is None else (Image(volume, report.sweeps or 0, revision), report)
            self._set_for(run, record=self.now.record.changed(pose_agreement=agreement), offer=offer)

    def withdraw_offer(self, run: int) -> None:
        self._set_for(run, offer=None)

    def _set_for(self, run: int, **changes: Any) -> None:
        with self._lock:
            if self.now.wants(run):
                self._set(**changes)

    def _set(self, **changes: Any) -> None:
        self.now = replace(self.now, **changes)
        for met, condition in self._waiters.items():
            if condition(self.now):
                met.set()

    def _save(self, **changes: Any) -> None:
        """Write the changed record, then show it. On a full disk it holds in memory until a retry succeeds."""
        record, failure = self.now.record.changed(**changes), None
        try:
            if not self.now.closed:
                record.save(self.folder)
        except OSError as error:
            if self.now.record_error is None:
                log.error("cannot save scan %s: %s", self.id, error)
            failure = error
        self._set(record=record, record_error=failure)
