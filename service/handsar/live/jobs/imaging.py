"""The thread that keeps a scan's image up with its recording, under one choice of settings."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError

from handsar.formats import save_volume
from handsar.imaging.volume import Volume
from handsar.live.errors import explain, is_bug
from handsar.live.jobs.engine_feed import Follower
from handsar.live.jobs.guiding import Guide, viewing_direction
from handsar.live.jobs.region_search import Proposer
from handsar.live.resources import Workshop
from handsar.live.store.recorder import Intake
from handsar.live.store.scan_json import GUIDANCE, RECORDING, THUMBNAIL, VOLUME, Result, Tally
from handsar.live.store.state import ScanFolder
from handsar.live.views.image import Image
from handsar.live.views.preview import thumbnail_png
from handsar_devices.files.recording import read_start
from handsar_devices.host.atomic import atomic_write
from handsar_devices.messages import wire

log = logging.getLogger(__name__)

LEAST_INTERVAL_S = 0.03  # no screen shows more, and each image costs a pass over the voxels
SAVE_RETRY_S = 3.0


class Imager:
    """`image` is the latest, until the final one is saved as the record's `result`. Read both under the folder's lock.

    `watchers` are called after each new image, and must return at once.
    """

    def __init__(
        self,
        folder: ScanFolder,
        intake: Intake,
        workshop: Workshop,
        watchers: set[Callable[[], object]],
        previous: "Imager | None",
    ) -> None:
        self.image: Image | None = None
        self.complete = False
        self.error: str | None = None
        self.save_error: OSError | None = None
        self.guide: Guide | None = None
        self._folder, self._intake, self._workshop, self._watchers = folder, intake, workshop, watchers
        self._record = folder.record
        self._previous = previous
        self._cancelled = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"imager-{folder.id}", daemon=True)
        self._thread.start()

    def cancel(self) -> None:
        """From now on it changes nothing, and it soon ends."""
        with self._folder.lock:
            self._cancelled.set()
            self._folder.changed.notify_all()

    def join(self, timeout_s: float | None = None) -> None:
        self._thread.join(timeout_s)

    def _run(self) -> None:
        if self._previous is not None:
            # It may still hold its engine's memory, or be writing the files that we will replace.
            self._previous.join()
            self._previous = None
        try:
            self._image_and_save()
        except Exception as error:
            if not self._cancelled.is_set():
                self.error = explain(error)
                self._workshop.metrics.failures.inc()
                log.error("imaging scan %s failed: %s", self._folder.id, self.error, exc_info=is_bug(error))
        finally:
            if self.guide is not None:
                self.guide.abandon()
            if self._record.result is not None:
                self.guide = None  # its last message is saved

    def _image_and_save(self) -> None:
        with contextlib.nullcontext() if self._record.recording else self._workshop.background:
            if self._cancelled.is_set():
                return
            start = read_start(self._folder.path / RECORDING)
            self.guide = Guide(self._folder, start, lambda: bool(self._watchers))
            while not self._workshop.ready.wait(0.2):
                if self._cancelled.is_set():
                    return
            self._follow(start)
        if self.complete and self.image is not None:
            self.guide.complete()
            while not self._cancelled.is_set() and not self._save(self.image, self.guide.message):
                self._cancelled.wait(SAVE_RETRY_S)

    def _follow(self, start: wire.Start) -> None:
        path, record = self._folder.path / RECORDING, self._record
        with self._folder.lock:
            region, options = record.region, record.options
            proposer = Proposer(path, start) if record.region_proposed else None
        follower = None
        while not self.complete and not self._cancelled.is_set():
            began_s = time.monotonic()
            with self._folder.lock:
                tally, recording = record.tally, record.recording
            if proposer is not None:
                region = proposer.region_for(tally, complete=not recording)
            if region is not None:
                if follower is None or follower.region != region:
                    follower = Follower(path, start, region, options, self._workshop.threads)
                volume = follower.advance(tally.size, self._check_wanted)
                self._publish(volume, follower.sweeps, complete=not recording and follower.has_read(tally.size))
                if volume is not None:
                    self._workshop.metrics.imaging_s.observe(time.monotonic() - began_s)
                del volume  # or it would outlive the next
            if recording and (follower is None or follower.has_read(tally.size)):
                self._cancelled.wait(began_s + LEAST_INTERVAL_S - time.monotonic())
                self._wait_for_more(tally)

    def _check_wanted(self, _share_done: float) -> None:
        if self._cancelled.is_set():
            raise CancelledError

    def _wait_for_more(self, seen: Tally) -> None:
        with self._folder.lock:
            self._folder.changed.wait_for(
                lambda: self._record.tally is not seen or not self._record.recording or self._cancelled.is_set()
            )

    def _publish(self, volume: Volume | None, sweeps: int, *, complete: bool) -> None:
        with self._folder.lock:
            if self._cancelled.is_set():
                return
            record = self._record
            if volume is not None:
                if volume.region != record.region:
                    record.region, record.revision = volume.region, record.revision + 1
                if waited_s := self._intake.waited_s(self.image.sweeps if self.image else 0):
                    self._workshop.metrics.latency_s.observe(waited_s)
                self.image = Image(volume, sweeps, record.revision)
            if complete:
                # Finished at once: saving comes after, and a crash before that only means imaging again.
                self.complete = record.finished = True
            for watcher in self._watchers:
                watcher()

    def _save(self, image: Image, guidance: bytes | None) -> bool:
        path, volume = self._folder.path, image.volume
        try:
            save_volume(volume, path / VOLUME)
            for name, content in (THUMBNAIL, thumbnail_png(volume, viewing_direction(guidance))), (GUIDANCE, guidance):
                with atomic_write(path / name) as file:
                    file.write(content or b"")
        except OSError as error:
            if self.save_error is None and not self._cancelled.is_set():
                log.error("cannot save the volume of scan %s: %s", self._folder.id, error)
            self.save_error = error
            return False
        with self._folder.lock:
            if not self._cancelled.is_set():
                self._record.result = Result(sweeps=image.sweeps, error_db=volume.error_db, warnings=volume.warnings)
                self._folder.save()
                log.info("scan %s is imaged and saved: %d sweeps", self._folder.id, image.sweeps)
            self.image = self.save_error = None
        return True
