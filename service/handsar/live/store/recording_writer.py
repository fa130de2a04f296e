"""Writing one scan's recording, so that each sweep is in it once and is acknowledged only when it is."""

import copy
import errno
import time
from pathlib import Path

import numpy as np

from handsar.live.store.scan_json import Tally
from handsar.live.store.settled_sweeps import SettledSweeps
from handsar_devices import limits
from handsar_devices.files.mcap_log import Frame, LogWriter, read_entries
from handsar_devices.files.mcap_records import Damage
from handsar_devices.files.recording import read_start
from handsar_devices.files.recording_losses import PAUSED, DamageCount
from handsar_devices.messages import wire
from handsar_devices.model.arrays import Floats
from handsar_devices.model.losses import LISTED_REJECTIONS, Rejection

FRAME_OVERHEAD_BYTES = 160  # the Python objects that hold a waiting frame
RETRY_S = 1.0


class RecordingWriter:
    """Takes messages, and writes them at `flush`. `written` counts only what would survive a kill.

    While the disk is full, messages wait in memory. None is ignored: their source must watch `unwritten_bytes`.
    """

    def __init__(self, path: Path, first_seq: int) -> None:
        """Carry on the recording at `path`, which holds a start at least. Damage in it is left as it is."""
        self.start = read_start(path)
        self.settled = SettledSweeps(first_seq)
        self.write_error: OSError | None = None
        self.unwritten_bytes = 0
        self._anchor_m: Floats | None = self.start.region.centre_m if self.start.region else None
        self._taken = Tally()
        self._retry_at_s = 0.0
        self._damaged_seqs: set[int] = set()
        self._count_recording(path)
        self._log = LogWriter(path, resume=True)
        self._taken.size, self._taken.next_seq = self._log.size, self.settled.next
        self.written = copy.copy(self._taken)

    @property
    def unwritten_sweeps(self) -> int:
        return self._taken.stored - self.written.stored

    def take(self, message: wire.Status | wire.End, frame: bytes) -> None:
        self._append(message, frame)

    def take_sweep(self, sweep: wire.Sweep, frame: bytes) -> None:
        """Raises MessageError if the sweep is at fault, and then has not settled it."""
        if self._wants(sweep.seq):
            self._check_place(sweep, *self.start.rows_of(sweep)[1:])
            self._append(sweep, frame)

    def leave_out(self, seq: int, reason: str) -> None:
        """Settle a seq without its sweep."""
        if self._wants(seq):
            note = wire.Error(self.start.stream, reason[: limits.MAX_TEXT_CHARACTERS], seq)
            self._append(note, wire.encode(note))

    def flush(self, *, at_once: bool = False) -> None:
        """Write what was taken. A failure is kept in `write_error`, and tried again in a while, or `at_once`."""
        if not self.unwritten_bytes or (time.monotonic() < self._retry_at_s and not at_once):
            return
        try:
            self._log.flush()
        except (OSError, MemoryError) as error:
            # Made anew, as the original's traceback would keep the bytes that were to be written.
            cause = error.args if isinstance(error, OSError) else (errno.ENOMEM, "there is no memory to write with")
            self.write_error, self._retry_at_s = OSError(*cause), time.monotonic() + RETRY_S
        else:
            self._taken.size, self._taken.next_seq = self._log.size, self.settled.next
            self.written = copy.copy(self._taken)
            self.write_error, self.unwritten_bytes, self._retry_at_s = None, 0, 0.0

    def sync(self) -> None:
        """May run beside the other methods."""
        self._log.sync()

    def close(self) -> None:
        self._log.close()

    def _count_recording(self, path: Path) -> None:
        damage = DamageCount()
        for entry in read_entries(path):
            if isinstance(entry, Damage):
                damage.add_damage(entry)
            elif isinstance(entry, Frame):
                self._count(message := wire.decode(entry.data))
                if isinstance(message, wire.Sweep | wire.Error):  # either settles a seq
                    damage.add_sweep(entry.data)
        # Damaged sweeps were acknowledged, so the adapter no longer has them: waiting for them would stall the scan.
        reach = self._taken.sweeps_sent or self.settled.reach + damage.room_after_last
        while len(self._damaged_seqs) < max(damage.room, damage.places) and (seq := self.settled.next) < reach:
            self._damaged_seqs.add(seq)
            self.settled.settle(seq)
        self._taken.damaged, self._taken.damaged_places = len(self._damaged_seqs), damage.places

    def _wants(self, seq: int) -> bool:
        return seq not in self.settled or seq in self._damaged_seqs

    def _check_place(self, sweep: wire.Sweep, tx_m: Floats, rx_m: Floats | None) -> None:
        anchor_m = tx_m[0] if self._anchor_m is None else self._anchor_m
        stray_m = max(np.abs(places_m - anchor_m).max() for places_m in (tx_m, rx_m) if places_m is not None)
        if stray_m > limits.MAX_STRAY_M:
            reason = f"an antenna lies {stray_m:g} m from the rest of the scan; the limit is {limits.MAX_STRAY_M:g} m"
            raise wire.MessageError(reason, sweep.stream, sweep.seq)

    def _append(self, message: wire.Message, frame: bytes) -> None:
        self._log.append(frame)
        self.unwritten_bytes += len(frame) + FRAME_OVERHEAD_BYTES
        self._count(message)

    def _count(self, message: wire.Message) -> None:
        tally = self._taken
        if isinstance(message, wire.Sweep | wire.Error) and message.seq in self._damaged_seqs:
            self._damaged_seqs.remove(message.seq)
            tally.damaged -= 1
        match message:
            case wire.Sweep():
                self.settled.settle(message.seq)
                tally.stored += 1
                tally.largest_sweep_bytes = max(tally.largest_sweep_bytes, len(message.samples))
                if self._anchor_m is None:
                    self._anchor_m = self.start.rows_of(message)[1][0]
            case wire.Error(seq=int(seq)) if message.message == PAUSED:
                self.settled.settle(seq)
                tally.skipped += 1
            case wire.Error(seq=int(seq)):
                self.settled.settle(seq)
                tally.rejected += 1
                tally.rejections = (*tally.rejections, Rejection(seq, message.message))[-LISTED_REJECTIONS:]
            case wire.Status():
                tally.left_out = message.left_out or tally.left_out
                tally.clipping_reports += message.clipping
            case wire.End():
                tally.sweeps_sent, tally.end_reason = message.sweeps, message.reason
