"""The service's side of the device protocol, without the socket: which scan a message goes to, and the answer."""

import dataclasses
import logging
import re
import threading
import time
from pathlib import Path

from handsar.live.errors import StateError, UnknownScanError, explain
from handsar.live.library import Library
from handsar.live.scan import LiveScan
from handsar.live.sources.stream import Stream
from handsar_devices import limits
from handsar_devices.errors import HandsarError, InputError
from handsar_devices.messages import wire

log = logging.getLogger(__name__)

SENDING_S = 3.0
DISCARDS_SHOWN_S = 600.0
IDLE_FILE_LIFE_S = 7 * 24 * 3600


class StreamRouter:
    """Every stream that has a scan in the library, or had one that was deleted. Any thread may call it."""

    def __init__(self, library: Library, folder: Path) -> None:
        self._library, self._folder = library, folder
        self._lock = threading.RLock()
        folder.mkdir(mode=0o700, exist_ok=True)
        streams = {stream.name: stream for stream in _load_streams(folder)}
        for scan in reversed(library.scans()):
            record = scan.record
            if scan.now.fault or record.damage:
                streams.pop(record.stream, None)  # so that the adapter's next start opens a sound scan
            elif record.from_device:
                if (stream := streams.setdefault(record.stream, Stream(record.stream, folder))).scan:
                    stream.scan.recorder.finish()  # the service died between opening a scan and finishing the last
                stream.adopt(scan)
        self._streams = {name: stream for name, stream in streams.items() if stream.is_known}

    def take(self, message: wire.Message, frame: bytes) -> Stream:
        """Act on a message; `commit` then makes it last. Raises MessageError to have the adapter told."""
        with self._lock:
            if isinstance(message, wire.Ack | wire.Error):
                raise wire.MessageError("ack and error are replies, which only the service sends", message.stream)
            if isinstance(message, wire.Start):
                return self._start(message, frame)
            if (stream := self._streams.get(message.stream)) is None:
                raise wire.MessageError("this stream is not open: send a start first", message.stream)
            if isinstance(message, wire.Sweep) and not stream.is_plausible(message.seq):
                reason = f"seq jumps ahead by more than the limit of {limits.MAX_SEQ_JUMP:,}"
                raise wire.MessageError(reason, message.stream, message.seq)
            stream.heard_at_s = time.monotonic()
            if stream.scan is None or not stream.scan.recorder.take(message, frame):
                self._leave_out(stream, message)
            return stream

    def reject(self, error: wire.MessageError) -> Stream | None:
        """Settle the sweep that an error is about, if it can be told which."""
        with self._lock:
            stream = self._streams.get(error.stream or "")
            if stream is None or error.seq is None or not stream.is_plausible(error.seq):
                return None
            recorded = stream.scan is not None and stream.scan.recorder.reject(error.seq, str(error))
            if not recorded and not stream.has_ended:
                stream.leave_out(error.seq + 1)
            return stream

    def commit(self, stream: Stream) -> str | None:
        """Write what the stream has sent. Returns what its adapter should know, if anything."""
        with self._lock:
            try:
                stream.commit()
            except OSError as error:
                return explain(error)
            return None if stream.scan is None or stream.is_idle else stream.scan.storage_error

    def can_continue(self, scan: LiveScan) -> bool:
        stream = self._streams.get(scan.record.stream)
        return stream is not None and stream.scan is scan and not stream.has_ended

    def idle(self) -> list[str]:
        """The streams that are sending while no scan records them."""
        since_s = time.monotonic() - SENDING_S
        streams = self._streams.copy().values()
        return [each.name for each in streams if each.is_idle and not each.has_ended and each.heard_at_s > since_s]

    def discarding(self) -> list[Stream]:
        """The idle streams that have lately had sweeps left out."""
        since_s = time.monotonic() - DISCARDS_SHOWN_S
        return [each for each in self._streams.copy().values() if each.discarded and each.heard_at_s > since_s]

    def get(self, stream_name: str) -> Stream:
        if (stream := self._streams.get(stream_name)) is None:
            raise UnknownScanError(f"there is no stream {stream_name!r:.60}")
        return stream

    def next_scan(self, stream_name: str) -> LiveScan:
        """Open a further scan on a stream, and finish the one before."""
        with self._lock:
            stream = self.get(stream_name)
            if stream.scan is not None:
                stream.scan.recorder.write_all()
            if stream.has_ended:
                raise StateError("the device has ended its stream; start the device again for a new scan")
            start, previous = stream.start(), stream.scan
            start = dataclasses.replace(start, name=_following_name(start.name), expected_sweeps=None, provenance=None)
            stream.commit()
            scan = self._library.create(start, first_seq=stream.reach, replacing=None if stream.is_idle else previous)
            if previous is not None:
                previous.recorder.finish()
            stream.attach(scan)
            return scan

    def delete(self, scan: LiveScan) -> None:
        """Delete a scan, and leave its stream idle, so that a device which goes on sending does not bring it back."""
        with self._lock:
            stream = self._streams.get(scan.record.stream)
            if stream is not None and stream.scan is scan:
                stream.detach()
                self.commit(stream)
            scan.recorder.finish()
        self._library.delete(scan)
        if stream is not None:
            self.commit(stream)  # on a full disk, there may be room only now

    def _start(self, start: wire.Start, frame: bytes) -> Stream:
        if (stream := self._streams.get(start.stream)) is not None:
            if stream.scan is not None and not stream.scan.record.describes(start):
                reason = "this stream was started with other frequencies; each run needs a stream id of its own"
                raise wire.MessageError(reason, start.stream)
            return stream
        try:
            scan = self._library.create(start, frame=frame)
        except (HandsarError, OSError, MemoryError) as error:
            raise wire.MessageError(explain(error), start.stream) from None
        stream = self._streams[start.stream] = Stream(start.stream, self._folder, scan)
        return stream

    def _leave_out(self, stream: Stream, message: wire.Sweep | wire.Status | wire.End) -> None:
        if stream.has_ended:
            if isinstance(message, wire.Sweep) and message.seq >= stream.next_seq:
                raise wire.MessageError("the stream has ended and its scan is closed", stream.name, message.seq)
        elif isinstance(message, wire.Sweep):
            stream.leave_out(message.seq + 1)
        elif isinstance(message, wire.End):
            stream.leave_out(message.sweeps, ended=True)


def _load_streams(folder: Path) -> list[Stream]:
    streams = []
    for path in filter(Path.is_file, folder.iterdir()):
        try:
            if path.suffix or time.time() - path.stat().st_mtime > IDLE_FILE_LIFE_S:
                path.unlink()
            else:
                streams.append(Stream.load(path))
        except (InputError, OSError, ValueError, KeyError, TypeError) as error:
            log.warning("ignoring the stream file %s: %s", path.name, error)
    return streams


def _following_name(name: str) -> str:
    """Bag, then Bag (2), then Bag (3)."""
    numbered = re.fullmatch(r"(.*) \((\d{1,6})\)", name, re.DOTALL)
    base, number = (numbered[1], int(numbered[2]) + 1) if numbered else (name, 2)
    return f"{base[:200]} ({number})"
