"""The recording half of a scan's life: taking sweeps, pausing, and deciding when it is over."""

import contextlib
import dataclasses
import logging
import threading
import time
from collections import deque
from collections.abc import Iterator

from handsar.live.errors import StateError, explain
from handsar.live.resources import Resources
from handsar.live.store.recording_writer import RecordingWriter
from handsar.live.store.scan_json import RECORDING
from handsar.live.store.state import ScanState
from handsar_devices.files.recording_losses import PAUSED
from handsar_devices.messages import wire

log = logging.getLogger(__name__)

LOGGED_REJECTIONS = 5
MAX_ARRIVALS = 10_000


class Recorder:
    """Any thread may call it. Nothing here waits for imaging, and no viewer waits for its writes."""

    def __init__(self, state: ScanState, resources: Resources) -> None:
        self._state, self._resources = state, resources
        self._writer: RecordingWriter | None = None
        self._writing = threading.RLock()  # guards the file; the state may be asked under it, never the reverse
        self._heard_at_s = self._grew_at_s = time.monotonic()
        self._synced_bytes = 0
        self._sync_error: OSError | None = None
        self._arrivals: deque[tuple[int, float]] = deque()  # how many sweeps were stored, and when
        self._timing = threading.Lock()

    def open(self) -> None:
        """Take up the recording where it ends."""
        with self._writing:
            writer = RecordingWriter(self._state.folder / RECORDING, self._state.now.record.first_seq)
            if writer.written.damaged_places:
                log.warning(
                    "the recording of scan %s is damaged: %d sweeps lost", self._state.id, writer.written.damaged
                )
            self._state.note_written(writer.written)
            self._writer = writer

    @property
    def write_error(self) -> OSError | None:
        writer = self._writer
        return None if writer is None else writer.write_error or self._sync_error

    @property
    def unwritten_bytes(self) -> int:
        """What waits in memory for room on the disk."""
        writer = self._writer
        return writer.unwritten_bytes if writer and writer.write_error else 0

    @property
    def silent_s(self) -> float | None:
        return time.monotonic() - self._heard_at_s if self._state.now.record.recording else None

    @property
    def reach(self) -> int:
        """One more than the highest seq that the scan has taken."""
        with self._writing:
            return self._writer.settled.reach if self._writer else self._state.now.record.tally.next_seq

    def take(self, message: wire.Sweep | wire.Status | wire.End, frame: bytes) -> bool:
        """Queue a message for `commit`. False if recording has stopped; MessageError for a faulty sweep."""
        with self._writing:
            if self._writer is None:
                return False
            if not isinstance(message, wire.Sweep):
                self._writer.take(message, frame)
                return True
            self._heard_at_s = time.monotonic()
            if self._state.now.record.paused:
                self._writer.leave_out(message.seq, PAUSED)
            else:
                self._writer.take_sweep(message, frame)
            return True

    def take_after_pause(self, sweep: wire.Sweep, frame: bytes) -> bool:
        """Like `take`, for a source that can wait."""
        while True:
            self._state.wait_for(lambda now: now.closed or not now.record.paused)
            with self._writing:
                if self._writer is None or not self._state.now.record.paused:
                    return self.take(sweep, frame)

    def reject(self, seq: int, reason: str) -> bool:
        """Settle a faulty sweep. False if recording has stopped."""
        with self._writing:
            if self._writer is None:
                return False
            self._heard_at_s = time.monotonic()
            self._writer.leave_out(seq, reason)
            return True

    def commit(self) -> None:
        """Write what was taken. Stop recording once the adapter has ended and all is settled, or has timed out."""
        with self._writing:
            self._flush()
            tally = self._state.now.record.tally
            if self._writer is None or tally.sweeps_sent is None:
                return
            if self._writer.write_error:
                self._grew_at_s = time.monotonic()  # the adapter is not the one that is late
            elif tally.next_seq >= tally.sweeps_sent or self._timed_out():
                self.finish()

    def write_all(self) -> None:
        """Write all that was taken, now, or raise StateError. It comes before any order that leaves sweeps out."""
        with self._writing:
            self._flush(at_once=True)
            if self._writer and (error := self._writer.write_error):
                raise StateError(
                    f"{explain(error)}. Sweeps are waiting to be written, so the scan goes on recording; "
                    "free some space, then try again"
                )

    def set_paused(self, paused: bool) -> None:
        with self._writing:
            if self._writer is None:
                raise StateError("the scan has stopped recording")
            if paused:
                self.write_all()
            self._state.set_paused(paused)

    def finish_whole(self) -> None:
        """Like `finish`, but raises StateError where that would give up sweeps."""
        with self._writing:
            self.write_all()
            self.finish()

    def finish(self, damage: str | None = None) -> None:
        """Stop recording for good, counting what cannot be written as missing. Imaging then completes the volume."""
        with self._writing:
            self._flush(at_once=True)
            if (writer := self._writer) is None:
                return
            tally = writer.written
            if (sent := tally.sweeps_sent) is None:
                sent = writer.settled.reach
                if not writer.unwritten_bytes:
                    # The stream goes on, and nobody waits for its gaps any more.
                    tally = dataclasses.replace(tally, next_seq=sent)
            missing = writer.settled.missing(sent) + writer.unwritten_sweeps
            self._close()
            self._state.stop_recording(tally, missing, damage)
        log.info(
            "scan %s stopped recording: %d sweeps stored, %d rejected, %d skipped, %d missing",
            *(self._state.id, tally.stored, tally.rejected, tally.skipped, missing),
        )

    def release(self) -> None:
        """Close the file. Unless the scan has finished, the next start of the service carries it on."""
        with self._writing:
            self._flush(at_once=True)
            self._close()

    def sync(self) -> None:
        """Make what is written survive a power cut. It is slow, so it leaves the file free for new sweeps."""
        writer, size = self._writer, self._state.now.record.tally.size
        if writer is not None and size != self._synced_bytes:
            with contextlib.suppress(ValueError), self._logging_failure("sync"):  # ValueError: closed meanwhile
                writer.sync()
                self._synced_bytes, self._sync_error = size, None
                self._resources.metrics.syncs.inc()

    def waited_s(self, imaged: int) -> float:
        """The age of the oldest sweep after the first `imaged`; 0 if there is none, or it was imaged before."""
        with self._timing:
            while self._arrivals and self._arrivals[0][0] <= imaged:
                self._arrivals.popleft()
            return time.monotonic() - self._arrivals[0][1] if self._arrivals else 0.0

    def _timed_out(self) -> bool:
        return time.monotonic() - self._grew_at_s > self._resources.end_timeout_s

    def _close(self) -> None:
        writer, self._writer = self._writer, None
        if writer is not None:
            # All that was acknowledged is written, and a recording opens without its trailer.
            with self._logging_failure("close"):
                writer.close()

    def _flush(self, *, at_once: bool = False) -> None:
        if (writer := self._writer) is None:
            return
        before, was_failing = writer.written, writer.write_error is not None
        writer.flush(at_once=at_once)
        if writer.write_error and not was_failing:
            log.error("scan %s cannot be recorded: %s", self._state.id, writer.write_error)
        if (after := writer.written) is before:
            return
        self._grew_at_s = time.monotonic()
        if after.stored > before.stored and len(self._arrivals) < MAX_ARRIVALS:
            self._arrivals.append((after.stored, self._grew_at_s))
        if before.rejected < min(after.rejected, LOGGED_REJECTIONS):
            latest = after.rejections[-1]
            log.warning("scan %s rejected sweep %d: %r", self._state.id, latest.seq, latest.reason)
        metrics = self._resources.metrics
        metrics.stored.inc(after.stored - before.stored)
        metrics.rejected.inc(after.rejected - before.rejected)
        metrics.recorded_bytes.inc(after.size - before.size)
        self._state.note_written(after)

    @contextlib.contextmanager
    def _logging_failure(self, action: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if self._sync_error is None:
                log.error("cannot %s the recording of scan %s: %s", action, self._state.id, error)
            self._sync_error = error
