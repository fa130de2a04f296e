"""Holding a stream's frames until the service has them: in memory up to a budget, and on disk when that is not safe."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from handsar_devices.errors import DeviceError, InputError
from handsar_devices.host.text import quoted
from handsar_devices.messages import wire
from handsar_devices.transport.delivery import RETRY_S, WINDOW_BYTES, Delivery
from handsar_devices.transport.local_recording import LocalRecording, read_sweep_frames, save_unsent

log = logging.getLogger(__name__)

BUDGET_BYTES = 256 * 2**20
PATIENCE_S = 30.0
_STEP_S = 0.01


class GaveUpError(DeviceError):
    """The service did not take a scan. `path` is the recording of what it lacks, if one was made."""

    def __init__(self, message: str, path: Path | None = None) -> None:
        super().__init__(message)
        self.path = path


class Outbox:
    """Its own thread reads the replies and sends again after a restart of the service, even while nothing is added.

    Once there is a local recording, every further frame goes into it too. Sweeps for which memory has no room are in
    it alone: that *backlog* is read back as the service catches up. The keywords are the Publisher's, but for `saves`,
    which is false for frames that come from such a recording.
    """

    def __init__(
        self,
        to: str,
        start: wire.Start,
        *,
        keys: Path | None = None,
        budget_bytes: int = BUDGET_BYTES,
        patience_s: float = PATIENCE_S,
        spill_after_s: float | None = None,
        unsent_dir: Path | None = None,
        local_copy: Path | None = None,
        saves: bool = True,
    ) -> None:
        self.added = 0
        self.budget_bytes, self.patience_s = budget_bytes, patience_s
        self._start, self._spill_after_s, self._unsent_dir, self._saves = start, spill_after_s, unsent_dir, saves
        self._local: LocalRecording | None = None
        self._is_copy = local_copy is not None
        self._save_error: OSError | None = None
        self._backlog: Iterator[bytes] = iter(())
        self._backlog_offset = 0
        self._status: bytes | None = None
        self._end: wire.End | None = None
        self._budget_was_full = self._told_of_file = False
        self.delivery = Delivery(to, start, keys)
        try:
            if local_copy is not None:
                self._local = LocalRecording(local_copy, start, 0)
        except BaseException:
            self.delivery.close()
            raise
        self._lock = threading.RLock()
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._keep_delivering, name="handsar-publisher", daemon=True)
        self._thread.start()

    @property
    def local_path(self) -> Path | None:
        return self._local.path if self._local else None

    def add(self, frame: bytes) -> None:
        """Take on the sweep whose seq is `added`."""
        self.check_open()
        if self._end is not None:
            raise InputError("this Publisher's scan has ended; make a new one for a new scan")
        if not self._has_backlog and not self._has_room(frame):
            self._wait_for_room(frame)
        with self._lock:
            if (spills := self._has_backlog or not self._has_room(frame)) and not self._has_backlog:
                self._save()
                self._backlog_offset = self._local.size if self._local else 0
            if self._local:
                self._local.add_sweep(self.added, frame)
                self._check_local()
            if not spills:
                self.delivery.add(frame)
            elif error := (self._local.error if self._local else self._save_error):
                raise self._giving_up(f"{self.delivery.trouble()}, and this disk takes no more ({error.strerror})")
            self.added += 1

    def skip_to(self, seq: int) -> None:
        """Before any is added: the service has the sweeps below this one."""
        with self._lock:
            self.added = self.delivery.added = self.delivery.acknowledged = seq

    def set_status(self, frame: bytes) -> None:
        self.check_open()
        with self._lock:
            if self._local and frame != self._status:
                self._local.add(frame)
            self._status = frame
            self.delivery.set_status(frame)

    def end(self, reason: str) -> None:
        """No more will be added. The first reason counts."""
        with self._lock:
            if self._end is None:
                self._end = wire.End(self._start.stream, self.added, reason)
                if self._local:
                    self._local.add(wire.encode(self._end))

    def finish(self, patience_s: float) -> None:
        """After `end`: close once the service has it all, or raise DeviceError."""
        if self._closed.is_set():
            return
        try:
            self.wait_until(lambda: self.delivery.ended, patience_s)
        except KeyboardInterrupt:
            log.warning("%s", self._giving_up("stopped waiting for the service"))
            raise
        finally:
            self.close()

    def close(self) -> None:
        if self._closed.is_set():
            return
        self._closed.set()
        self._thread.join()
        self._backlog = iter(())
        if self._local:
            self._close_local(self._local)
        self.delivery.close()

    def check_open(self) -> None:
        if self._closed.is_set():
            raise InputError("this Publisher is closed; make a new one for a new scan")
        if self.delivery.refusal is not None:
            raise self._giving_up(f"the service refused the scan: {self.delivery.refusal}")

    def wait_until(self, done: Callable[[], bool], patience_s: float) -> None:
        if not self._waited(done, patience_s):
            raise self._giving_up(f"{self.delivery.trouble()}. Gave up after {patience_s:g} s{self._shortfall()}")

    @property
    def _has_backlog(self) -> bool:
        return self.delivery.added < self.added

    def _has_room(self, frame: bytes) -> bool:
        return self.delivery.held_bytes + len(frame) <= self.budget_bytes

    def _shortfall(self) -> str:
        unsettled = self.added - self.delivery.acknowledged
        return f" with {unsettled:,} of {self.added:,} sweeps not acknowledged" if unsettled else ""

    def _wait_for_room(self, frame: bytes) -> None:
        if self._spill_after_s is not None:
            self._waited(lambda: self._has_room(frame), self._spill_after_s)
            return
        full = f"the publisher's budget of {self.budget_bytes:,} bytes has run out"
        if not self._budget_was_full:
            self._budget_was_full = True
            log.warning("%s; sending now waits for the service", full)
        try:
            self.wait_until(lambda: self._has_room(frame), self.patience_s)
        except GaveUpError as error:
            raise GaveUpError(f"{full}: {error}", error.path) from None

    def _waited(self, done: Callable[[], bool], patience_s: float) -> bool:
        """False once the service has been silent for that long."""
        began_s, warned = time.monotonic(), False
        while True:
            self._step()
            self.check_open()
            if done():
                return True
            silent_s = time.monotonic() - max(began_s, self.delivery.progress_at_s)
            if silent_s >= patience_s:
                return False
            if silent_s > RETRY_S and patience_s > 2 * RETRY_S and not warned:
                warned = True
                log.warning("%s. Trying for up to %g s", self.delivery.trouble(), patience_s)
            time.sleep(_STEP_S / 2)

    def _keep_delivering(self) -> None:
        while not self._closed.wait(_STEP_S):
            with self._lock:
                self._step()
                is_overdue = time.monotonic() - self.delivery.progress_at_s > self.patience_s
                if self.delivery.held_bytes and is_overdue and self._save_error is None:
                    self._save()
                if self._local and not self._told_of_file and not self._is_copy and self._end is None:
                    self._told_of_file = True
                    log.warning("%s. Sweeps are kept in %s until it has them", self.delivery.trouble(), self.local_path)

    def _step(self) -> None:
        with self._lock:
            self._read_backlog()
            if self._end is not None and not self._has_backlog:
                self.delivery.end(self._end.reason)
            self.delivery.step()

    def _read_backlog(self) -> None:
        local, delivery = self._local, self.delivery
        while local and self._has_backlog and delivery.held_bytes < min(self.budget_bytes, 2 * WINDOW_BYTES):
            try:
                if (frame := next(self._backlog, None)) is not None:
                    delivery.add(frame)
                    continue
                seqs, size = range(delivery.added, self.added), local.size
                self._backlog = read_sweep_frames(local.path, self._start.stream, seqs, self._backlog_offset, size)
                delivery.add(next(self._backlog))
                self._backlog_offset = size
            except (OSError, InputError) as error:
                delivery.complaint, self._backlog_offset = f"the sweeps on this disk cannot be read back: {error}", 0
                return

    def _save(self) -> None:
        """See that what is held in memory is on disk too."""
        if self._local or not self._saves:
            return
        try:
            local = save_unsent(self._start, self.delivery.acknowledged, self.delivery.held(), self._unsent_dir)
        except OSError as error:
            self._save_error = error
            return
        for frame in filter(None, [self._status, wire.encode(self._end) if self._end else None]):
            local.add(frame)
        self._local, self._is_copy, self._save_error = local, False, None

    def _check_local(self) -> None:
        """A file that takes no more is let go, unless sweeps are in it alone."""
        if (local := self._local) and local.error and not self._has_backlog:
            log.warning("%s is not whole, as no more can be written to it: %s", local.path, local.error.strerror)
            self._local, self._save_error, self._told_of_file = None, local.error, False
            local.close()

    def _giving_up(self, cause: str) -> GaveUpError:
        """Saves what the service lacks, and says where."""
        with self._lock:
            if not self._saves or not (self.added or self._local):
                return GaveUpError(cause)
            self._check_local()
            self._save()
            if (path := self.local_path) is None:
                return GaveUpError(f"{cause}. What it lacks is lost, as no folder here takes it: {self._save_error}")
            self._told_of_file, command = True, f"handsar replay {quoted(path)}"
            return GaveUpError(f"{cause}. What it lacks is saved; to complete the scan, run: {command}", path)

    def _close_local(self, local: LocalRecording) -> None:
        delivery = self.delivery
        if delivery.ended and not delivery.left_out and not self._is_copy:
            local.delete()
            self._local = None
            log.warning("the service now has every sweep, so %s is deleted", local.path)
            return
        if delivery.ended:
            local.add(wire.encode(wire.Ack(self._start.stream, self.added, ended=True)))
            if delivery.left_out:
                log.warning("the service left out sweeps while the scan was %s; see %s", delivery.left_out, local.path)
        local.close()
        if local.error:
            log.warning("%s may not be whole: %s", local.path, local.error.strerror)
