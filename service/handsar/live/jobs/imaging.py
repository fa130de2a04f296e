"""The thread that keeps a scan's image up with its recording, under one choice of settings."""

import contextlib
import logging
import threading
import time
from concurrent.futures import CancelledError
from dataclasses import replace
from functools import cache

from handsar.formats import load_volume, save_volume
from handsar.imaging.engine import warm_up
from handsar.imaging.volume import Volume
from handsar.live.errors import explain, is_bug
from handsar.live.jobs.engine_feed import EngineFeed
from handsar.live.jobs.face_search import FaceSearch
from handsar.live.jobs.guiding import GuidanceJob, viewing_direction
from handsar.live.jobs.large_sweeps import turn_to_read
from handsar.live.jobs.previews import Previews
from handsar.live.jobs.region_search import RegionSearch
from handsar.live.jobs.tree_growth import TreeGrowth
from handsar.live.memory import give_back
from handsar.live.resources import Resources
from handsar.live.store.kept_volume import KeptVolume
from handsar.live.store.recorder import Recorder
from handsar.live.store.scan_json import FOCUSED_VOLUME, GUIDANCE, RECORDING, THUMBNAIL, VOLUME, ScanRecord, Tally
from handsar.live.store.state import ScanState
from handsar.live.views.preview import thumbnail_png
from handsar_devices.files.recording import read_start
from handsar_devices.host.atomic import atomic_write
from handsar_devices.host.windows import once_closed
from handsar_devices.messages import wire
from handsar_devices.model.region import Region

log = logging.getLogger(__name__)

LEAST_INTERVAL_S = 0.025  # no screen shows more, and each image costs a pass over the voxels
SAVE_RETRY_S = 3.0
UPLOAD_S = 0.5  # most are stored by then, and need no previews


@cache
def _warm_up_walls() -> None:
    """Only once a scan has a wall, so that a service that never meets one does not wait for these kernels."""
    warm_up(walls=True)


class ImagingJob:
    """Starts at once, and ends soon after the state stops wanting its `run`.

    A scan's jobs share `turn`: an overtaken one may still hold its engine's memory, or be writing the volume.
    """

    def __init__(
        self, state: ScanState, recorder: Recorder, resources: Resources, run: int, turn: threading.Lock
    ) -> None:
        self._state, self._recorder, self._resources, self._run = state, recorder, resources, run
        self._tree: TreeGrowth | None = None
        threading.Thread(target=self._work, args=(turn,), name=f"imaging-{state.id}", daemon=True).start()

    def snapshot(self) -> tuple[Volume, int] | None:
        """The full image of all that is recorded, and its sweeps; None while there is no tree."""
        try:
            return tree.snapshot(verdict=True) if (tree := self._tree) else None
        except CancelledError:
            return None

    @property
    def _is_wanted(self) -> bool:
        return self._state.now.wants(self._run)

    def _work(self, turn: threading.Lock) -> None:
        with turn:
            self._image_or_fail()
            give_back()

    def _image_or_fail(self) -> None:
        try:
            with contextlib.ExitStack() as cleanup:
                self._save_kept()
                self._image_and_save(cleanup)
            return
        except Exception as error:
            if not self._is_wanted:
                return
            reason = explain(error)
            self._resources.metrics.failures.inc()
            log.error("imaging scan %s failed: %s", self._state.id, reason, exc_info=is_bug(error))
        # Only here has the error let go of the engine's memory.
        self._state.note_imaging_failed(self._run, reason, self._last_good())

    def _save_kept(self) -> None:
        """A final volume that was overtaken before it was saved must outlast a restart too."""
        kept = self._state.now.kept
        if self._is_wanted and kept and kept.final and kept.unsaved:
            with contextlib.suppress(OSError):  # it then stays in memory
                self._write_volume(kept.unsaved)
                self._state.note_kept_saved(self._run)

    def _last_good(self) -> KeptVolume | None:
        now, folder = self._state.now, self._state.folder
        record, kept = now.record, now.last_good
        if (kept and kept.final) or record.recording or not (folder / VOLUME).exists():
            return kept
        try:
            volume = load_volume(folder / VOLUME)
        except Exception as error:
            log.error("the last volume of scan %s cannot be read: %s", self._state.id, explain(error))
            return kept
        sweeps = record.tally.stored if record.earlier_sweeps is None else record.earlier_sweeps
        focused = record.dropped_autofocus is not None and (folder / FOCUSED_VOLUME).exists()
        return KeptVolume.in_folder(volume, sweeps, focused=focused)

    def _write_volume(self, volume: Volume) -> None:
        focused = self._state.folder / FOCUSED_VOLUME  # it belongs to the one that is replaced
        once_closed(lambda: focused.unlink(missing_ok=True))
        save_volume(volume, self._state.folder / VOLUME)

    def _image_and_save(self, cleanup: contextlib.ExitStack) -> None:
        with contextlib.nullcontext() if self._state.now.record.recording else self._resources.background:
            self._check_wanted()
            start = read_start(self._state.folder / RECORDING)
            guidance = GuidanceJob(self._state, start, self._run)
            cleanup.callback(guidance.abandon)
            cleanup.callback(self._abandon_tree)
            while not self._resources.ready.wait(0.2):
                self._check_wanted()
            self._follow(start)
        guidance.complete()
        while not self._save(start):
            self._rest(SAVE_RETRY_S)

    def _follow(self, start: wire.Start) -> None:
        path, settings, threads = self._state.folder / RECORDING, self._state.now.record, self._resources.threads
        if not settings.from_device:
            self._state.wait_for(lambda now: not now.record.recording, UPLOAD_S)
        if settings.wall is not None:
            _warm_up_walls()
        faces = FaceSearch(path, replace(start, wall=settings.wall), settings.found_wall)
        search: RegionSearch | None = None
        imaged_as = None
        while True:
            self._check_wanted()
            began_s, record = time.monotonic(), self._state.now.record
            with turn_to_read(record.tally):
                seen = faces.start_for(record.tally, complete=not record.recording)
            if seen and settings.region_proposed and (search is None or search.start.wall != seen.wall):
                earlier = None if record.region_notes is None else record.region
                search = RegionSearch(path, seen, earlier, has_operator=settings.from_device)
            if seen is None or (region := self._region(search, record)) is None:
                self._wait_for_more(record.tally)
                continue
            # The face's echo is best fitted to the whole scan, so a scan that removes it is imaged again at its end.
            wanted = region, seen.wall, record.recording and settings.options.background == "surface"
            if self._tree is None or imaged_as != wanted:
                self._abandon_tree()
                feed, imaged_as = EngineFeed(path, seen, region, settings.options, threads), wanted
                self._tree = TreeGrowth(self._state, self._run, feed)
                previews = Previews(path, seen, region, settings.options, threads)
            self._tree.check_sound()
            if (record.recording or previews.sweeps) and (volume := previews.advance(record.tally, self._check_wanted)):
                self._publish(volume, previews.sweeps, began_s, draft_of=region if previews.is_draft else None)
                del volume  # or it would outlive the next
            if not record.recording:
                del previews
                self._finish(self._tree, search.warnings if search else ())
                return
            if previews.has_read(record.tally):
                self._rest(began_s + LEAST_INTERVAL_S - time.monotonic())
                self._wait_for_more(record.tally)

    def _region(self, search: RegionSearch | None, record: ScanRecord) -> Region | None:
        if search is None:
            return record.region
        with turn_to_read(record.tally):
            region = search.region_for(record.tally, complete=not record.recording)
        self._state.note_region(self._run, search.notes)
        return region

    def _finish(self, tree: TreeGrowth, region_warnings: tuple[str, ...]) -> None:
        began_s = time.monotonic()
        for volume, is_final in tree.finish():
            if is_final:
                volume = replace(volume, warnings=(*volume.warnings, *region_warnings))
                self._state.note_damage(tree.feed.damaged_places, tree.feed.sweeps)
                self._state.note_subimages(self._run, ())
            self._publish(volume, tree.feed.sweeps, began_s, complete=is_final)
            began_s = time.monotonic()
        self._abandon_tree()

    def _abandon_tree(self) -> None:
        tree, self._tree = self._tree, None
        if tree is not None:
            tree.abandon()

    def _check_wanted(self, _share_done: float = 0.0) -> None:
        if not self._is_wanted:
            raise CancelledError

    def _rest(self, duration_s: float) -> None:
        self._state.wait_for(lambda now: not now.wants(self._run), duration_s)

    def _wait_for_more(self, seen: Tally) -> None:
        """Not for long, so that a failure of the tree is soon noticed."""
        self._state.wait_for(
            lambda now: now.record.tally is not seen or not now.record.recording or not now.wants(self._run), 1.0
        )

    def _publish(
        self, volume: Volume, sweeps: int, began_s: float, *, draft_of: Region | None = None, complete: bool = False
    ) -> None:
        shown, metrics = self._state.now.result, self._resources.metrics
        metrics.imaging_s.observe(time.monotonic() - began_s)
        if waited_s := self._recorder.waited_s(shown.sweeps if shown else 0):
            metrics.latency_s.observe(waited_s)
        self._state.publish_image(self._run, volume, sweeps, draft_of=draft_of, complete=complete)

    def _save(self, start: wire.Start) -> bool:
        now, folder = self._state.now, self._state.folder
        if not now.wants(self._run) or now.image is None:
            raise CancelledError
        try:
            self._write_volume(now.image.volume.with_provenance(now.record.provenance(start)))
            thumbnail = thumbnail_png(now.image.volume, viewing_direction(now.guidance))
            for name, content in (THUMBNAIL, thumbnail), (GUIDANCE, now.guidance):
                with atomic_write(folder / name) as file:
                    file.write(content or b"")
        except OSError as error:
            if now.volume_error is None and self._is_wanted:
                log.error("cannot save the volume of scan %s: %s", self._state.id, error)
            self._state.note_volume_unsaved(self._run, error)
            return False
        self._state.note_volume_saved(self._run)
        log.info("scan %s is imaged and saved: %d sweeps", self._state.id, now.image.sweeps)
        return True
