"""One adapter's stream, which outlives the scans that the operator cuts from it."""

import hashlib
from pathlib import Path

import msgpack

from handsar.live.scan import LiveScan
from handsar_devices import limits
from handsar_devices.errors import InputError
from handsar_devices.host.windows import once_closed
from handsar_devices.messages import wire

FORMAT_VERSION = 1


class Stream:
    """While no scan records it the stream is *idle*: its sweeps are acknowledged and left out.

    No recording then says how far it has come, so a small file does, and acknowledgements never go backwards.
    """

    def __init__(self, name: str, folder: Path, scan: LiveScan | None = None) -> None:
        self.name = name
        self.scan = scan  # the latest, unless that was deleted
        self.heard_at_s = -float("inf")
        self.discarded = 0  # sweeps left out since it became idle, or since the service started
        self._path = folder / hashlib.sha256(name.encode()).hexdigest()
        self._start: wire.Start | None = None  # kept in place of a deleted scan
        self._left_out_to = self._saved_to = 0
        self._ended = False
        self._is_saved = True

    @property
    def is_idle(self) -> bool:
        return self.scan is None or not self.scan.record.recording

    @property
    def state(self) -> str:
        """Of its scan, as an ack tells it. Only a live one records sweeps."""
        if self.scan is None:
            return "deleted"
        return "finished" if self.is_idle else "paused" if self.scan.record.paused else "live"

    @property
    def has_ended(self) -> bool:
        return self._ended or (self.scan is not None and self.scan.record.tally.sweeps_sent is not None)

    @property
    def next_seq(self) -> int:
        """What may be acknowledged, by the rule that docs/protocol.md gives adapters. Every ack takes it from here.

        It passes a seq only when a file settles it: the recording, which holds the sweep or why it was rejected or
        paused; or this stream's file, for one that came while no scan was recording. An order that ends a scan
        also passes the seqs that have not come, as missing. No order but delete ever passes a sweep that has come
        and is not written, because `Recorder.write_all` refuses pause, finish and new scan until it is.
        """
        return max(self._saved_to, self.scan.record.tally.next_seq if self.scan else 0)

    @property
    def reach(self) -> int:
        """One more than the highest seq so far."""
        return max(self._left_out_to, self.scan.recorder.reach if self.scan else 0)

    def is_plausible(self, seq: int) -> bool:
        """One wild seq must not make every later sweep look like a repeat."""
        return seq < self.reach + limits.MAX_SEQ_JUMP

    def start(self) -> wire.Start:
        """The start message for a further scan."""
        if self.scan is not None:
            return self.scan.start()
        assert self._start is not None
        return self._start

    @property
    def discarding(self) -> str | None:
        """Why its sweeps are not recorded and how to go on, for its adapter and the operator."""
        if not self.is_idle:
            return None
        cause = "was deleted" if self.scan is None else "is finished"
        cure = "" if self.has_ended else "press New scan on the page (POST /api/streams/new), or "
        return f"the scan {cause}, so further sweeps are discarded; {cure}start the device again with a new stream id"

    def leave_out(self, below_seq: int, *, ended: bool = False) -> None:
        passed = below_seq - max(self._left_out_to, self.next_seq)
        self.discarded += max(0, passed)
        self._is_saved &= passed <= 0 and ended <= self._ended
        self._left_out_to = max(self._left_out_to, below_seq)
        self._ended |= ended

    def commit(self) -> None:
        """Write what has arrived, so that `next_seq` covers it."""
        if self.scan is not None:
            self.scan.recorder.commit()
        if not self._is_saved:
            self._save()

    def attach(self, scan: LiveScan) -> None:
        self.scan, self._start, self.discarded = scan, None, 0
        once_closed(lambda: self._path.unlink(missing_ok=True))

    def detach(self) -> None:
        """Its scan is about to be deleted, with whatever that had not written."""
        self._left_out_to, self._saved_to = max(self.reach, self.next_seq), self.next_seq
        self._ended, self._is_saved = self.has_ended, False
        try:
            self._start = self.start()
        except (InputError, OSError):
            self._ended = True  # without a start, no scan can follow
        self.scan = None

    def _save(self) -> None:
        start = wire.encode(self._start) if self._start and not self._ended else None
        fields = {"stream": self.name, "next": self._left_out_to, "ended": self._ended, "start": start}
        # Not synced, as it changes with every sweep: a power cut costs no more than a stale count.
        partial = self._path.with_suffix(".partial")
        partial.write_bytes(msgpack.packb({"format_version": FORMAT_VERSION} | fields))
        once_closed(lambda: partial.replace(self._path))
        self._saved_to, self._is_saved = self._left_out_to, True

    @classmethod
    def load(cls, path: Path) -> "Stream":
        """Raises ValueError, KeyError or TypeError if the file is damaged."""
        fields = msgpack.unpackb(path.read_bytes())
        if fields["format_version"] != FORMAT_VERSION:
            raise InputError("it is of a newer format")
        stream = cls(str(fields["stream"]), path.parent)
        stream._left_out_to = stream._saved_to = int(fields["next"])
        stream._ended = bool(fields["ended"])
        if fields["start"] and isinstance(start := wire.decode(fields["start"]), wire.Start):
            stream._start = start
        return stream

    def adopt(self, scan: LiveScan) -> None:
        """After a restart: take this as the latest scan, unless a later one was deleted."""
        if scan.record.recording and self._saved_to > scan.record.first_seq:
            scan.recorder.finish()  # it was finished before, when scan.json could not be saved
        if self._start is None or scan.record.recording:
            self.scan = scan

    @property
    def is_known(self) -> bool:
        """False if the scan's folder has gone behind our back, leaving nothing to carry on from."""
        return self.scan is not None or self._start is not None or self._ended
