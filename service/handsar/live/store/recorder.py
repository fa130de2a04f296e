"""The recording half of a scan's life: taking sweeps, pausing, and deciding when it is over."""

import contextlib
import logging
import time
from collections import deque
from collections.abc import Iterator

from handsar.live.errors import StateError
from handsar.live.resources import Workshop
from handsar.live.store.recording_writer import PAUSED, Recorder
from handsar.live.store.scan_json import RECORDING
from handsar.live.store.state import ScanFolder
from handsar_devices.messages import wire

log = logging.getLogger(__name__)

LOGGED_REJECTIONS = 5
MAX_ARRIVALS = 10_000


class Intake:
    """Any thread may call it. Nothing here waits for imaging."""

    def __init__(self, folder: ScanFolder, workshop: Workshop) -> None:
        self._folder, self._record, self._workshop = folder, folder.record, workshop
        self._recorder: Recorder | None = None
        self._heard_at_s = self._grew_at_s = time.monotonic()
        self._synced_bytes = 0
        self._sync_error: OSError | None = None
        self._arrivals: deque[tuple[int, float]] = deque()  # how many sweeps were stored, and when

    def open(self) -> None:
        """Take up the recording where it ends."""
        with self._folder.lock:
            recorder = Recorder(self._folder.path / RECORDING, self._record.first_seq)
            self._record.tally = recorder.written
            if recorder.damage:
                log.error("scan %s ends after %d sweeps: %s", self._folder.id, recorder.written.stored, recorder.damage)
                self._record.damage, self._record.recording = recorder.damage, False
                self._folder.save()
            else:
                self._recorder = recorder

    @property
    def write_error(self) -> OSError | None:
        recorder = self._recorder
        return None if recorder is None else recorder.write_error or self._sync_error

    @property
    def silent_s(self) -> float | None:
        return time.monotonic() - self._heard_at_s if self._record.recording else None

    @property
    def reach(self) -> int:
        """One more than the highest seq that the scan has taken."""
        with self._folder.lock:
            return self._recorder.ledger.reach if self._recorder else self._record.tally.next_seq

    def take(self, message: wire.Sweep | wire.Status | wire.End, frame: bytes) -> bool:
        """Queue a message for `commit`. False if recording has stopped; MessageError for a faulty sweep."""
        with self._folder.lock:
            if self._recorder is None:
                return False
            if not isinstance(message, wire.Sweep):
                self._recorder.take(message, frame)
                return True
            self._heard_at_s = time.monotonic()
            if self._record.paused:
                self._recorder.leave_out(message.seq, PAUSED)
            else:
                self._recorder.take_sweep(message, frame)
            return True

    def reject(self, seq: int, reason: str) -> bool:
        """Settle a faulty sweep. False if recording has stopped."""
        with self._folder.lock:
            if self._recorder is None:
                return False
            self._heard_at_s = time.monotonic()
            self._recorder.leave_out(seq, reason)
            return True

    def commit(self) -> None:
        """Write what was taken. Stop recording once the adapter has ended and all is settled, or has timed out."""
        with self._folder.lock:
            self._flush()
            tally = self._record.tally
            if self._recorder is None or tally.sweeps_sent is None:
                return
            if self._recorder.write_error:
                self._grew_at_s = time.monotonic()  # the adapter is not the one that is late
            elif tally.next_seq >= tally.sweeps_sent or self._timed_out():
                self.finish()

    def set_paused(self, paused: bool) -> None:
        with self._folder.lock:
            if self._recorder is None:
                raise StateError("the scan has stopped recording")
            self._record.paused = paused
            self._folder.save()

    def finish(self) -> None:
        """Stop recording for good. The imager then completes the volume."""
        with self._folder.lock:
            self._flush()
            if (recorder := self._recorder) is None:
                return
            record, tally = self._record, self._record.tally
            if (sent := tally.sweeps_sent) is None:
                # The stream goes on, and nobody waits for its gaps any more.
                sent = tally.next_seq = recorder.ledger.reach
            record.sweeps_missing = recorder.ledger.missing(sent) + recorder.unwritten_sweeps
            record.recording = record.paused = False
            self.release()
            self._folder.save()
        log.info(
            "scan %s stopped recording: %d sweeps stored, %d rejected, %d skipped, %d missing",
            *(self._folder.id, tally.stored, tally.rejected, tally.skipped, record.sweeps_missing),
        )

    def release(self) -> None:
        """Close the file. Unless the scan has finished, the next start of the service carries it on."""
        with self._folder.lock:
            self._flush()
            recorder, self._recorder = self._recorder, None
            if recorder is not None:
                # All that was acknowledged is written, and a recording opens without its trailer.
                with self._logging_failure("close"):
                    recorder.close()

    def sync(self) -> None:
        """Make what is written survive a power cut. It is slow, so it leaves the lock free for new sweeps."""
        recorder, size = self._recorder, self._record.tally.size
        if recorder is not None and size != self._synced_bytes:
            with contextlib.suppress(ValueError), self._logging_failure("sync"):  # ValueError: closed meanwhile
                recorder.sync()
                self._synced_bytes, self._sync_error = size, None
                self._workshop.metrics.syncs.inc()

    def waited_s(self, imaged: int) -> float:
        """The age of the oldest sweep after the first `imaged`; 0 if there is none, or it was imaged before."""
        with self._folder.lock:
            while self._arrivals and self._arrivals[0][0] <= imaged:
                self._arrivals.popleft()
            return time.monotonic() - self._arrivals[0][1] if self._arrivals else 0.0

    def _timed_out(self) -> bool:
        return time.monotonic() - self._grew_at_s > self._workshop.end_timeout_s

    def _flush(self) -> None:
        if (recorder := self._recorder) is None:
            return
        was_failing = recorder.write_error is not None
        recorder.flush()
        if recorder.write_error and not was_failing:
            log.error("scan %s cannot be recorded: %s", self._folder.id, recorder.write_error)
        before, after = self._record.tally, recorder.written
        if after is before:
            return
        self._record.tally, self._grew_at_s = after, time.monotonic()
        if after.stored > before.stored and len(self._arrivals) < MAX_ARRIVALS:
            self._arrivals.append((after.stored, self._grew_at_s))
        self._folder.changed.notify_all()
        if before.rejected < min(after.rejected, LOGGED_REJECTIONS):
            latest = after.rejections[-1]
            log.warning("scan %s rejected sweep %d: %r", self._folder.id, latest.seq, latest.reason)
        metrics = self._workshop.metrics
        metrics.stored.inc(after.stored - before.stored)
        metrics.rejected.inc(after.rejected - before.rejected)
        metrics.recorded_bytes.inc(after.size - before.size)

    @contextlib.contextmanager
    def _logging_failure(self, action: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if self._sync_error is None:
                log.error("cannot %s the recording of scan %s: %s", action, self._folder.id, error)
            self._sync_error = error
