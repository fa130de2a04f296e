"""An MCAP file as a log of frames: appended to and carried on after a crash, or written whole with an index.

The mcap package's own writer cannot reopen a file, cannot recover from a failed write, and keeps an index that grows
with every flush, so it writes only whole logs. Each frame has a checksummed chunk to itself, which is all that damage
to it costs. The first, without which the rest mean nothing, has a spare copy in an attachment.
"""

import io
import os
import re
import struct
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, NamedTuple

from mcap.data_stream import ReadDataStream, RecordBuilder
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.records import Attachment, Channel, Chunk, DataEnd, Footer, Header, McapRecord, Message
from mcap.writer import MCAP0_MAGIC, CompressionType, Writer

from handsar_devices.errors import InputError
from handsar_devices.files.mcap_records import Damage, Record, checksum, read_records
from handsar_devices.host.atomic import atomic_write
from handsar_devices.model.versions import PLAIN_VERSION, WALLS_VERSION

FORMAT_VERSION = PLAIN_VERSION
CHANNEL = Channel(1, "handsar", "msgpack", {"format_version": str(FORMAT_VERSION)}, schema_id=0)
SPARE = "handsar-start.msgpack"

_MSGPACK = "application/msgpack"
_SPARE_GAP_BYTES = 8192  # so that one bad sector does not take both copies
_MESSAGE_HEAD = struct.Struct("<H4xQ8x")  # channel, time of logging


class Frame(NamedTuple):
    """`end` is the offset at which its chunk ends."""

    data: bytes
    end: int
    time_ns: int


class Attached(NamedTuple):
    name: str
    data: bytes
    end: int


Entry = Frame | Attached | Damage


def _serialise(*records: McapRecord) -> bytes:
    builder = RecordBuilder()
    for record in records:
        record.write(builder)
    return builder.end()


def _channel(version: float) -> Channel:
    return Channel(CHANNEL.id, CHANNEL.topic, CHANNEL.message_encoding, {"format_version": str(version)}, schema_id=0)


# The first `LogWriter.size` bytes of an open log, followed by these, are a complete MCAP file.
TRAILER = _serialise(DataEnd(0), Footer(0, 0, 0)) + MCAP0_MAGIC


class LogWriter:
    """Appends to `path`. With `resume`, after all but a torn tail; otherwise the file must be new."""

    def __init__(self, path: Path, *, resume: bool = False, version: float = FORMAT_VERSION) -> None:
        self.size, self._first = _resume_point(path) if resume else (0, None)
        self._file = path.open("r+b" if resume else "xb", buffering=0)
        self._waiting: list[tuple[int, bytes]] = []
        try:
            self._file.truncate(self.size)
            if not self.size:
                self._write(MCAP0_MAGIC + _serialise(Header(profile="", library="handsar"), _channel(version)))
        except OSError:
            self._file.close()
            raise

    def append(self, frame: bytes) -> None:
        """Queue a frame in memory until the next `flush`."""
        self._first = self._first or frame
        self._waiting.append((time.time_ns(), frame))

    def flush(self) -> None:
        """Hand what is queued to the operating system, after which it survives the death of this process.

        On OSError, such as a full disk, the file is as it was and the frames stay queued for another try.
        """
        if self._waiting:
            self._write(b"".join(self._waiting_records()))
            self._waiting.clear()

    def sync(self) -> None:
        """Make what has been flushed survive a power cut. Another thread may go on appending meanwhile."""
        os.fsync(self._file.fileno())

    def close(self) -> None:
        """Flush, complete the file and sync it. It can still be resumed."""
        if self._file.closed:
            return
        with self._file:
            self.flush()
            self._write(TRAILER)
            self.size -= len(TRAILER)
            self.sync()

    def _waiting_records(self) -> Iterator[bytes]:
        assert self._first is not None
        size = self.size
        for time_ns, frame in self._waiting:
            data = _serialise(Message(CHANNEL.id, time_ns, frame, time_ns, sequence=0))
            chunk = _serialise(Chunk("", data, time_ns, time_ns, checksum(data), len(data)))
            yield chunk
            if size < len(self._first) + _SPARE_GAP_BYTES <= size + len(chunk):
                yield _serialise(Attachment(time_ns, time_ns, SPARE, _MSGPACK, self._first))
            size += len(chunk)

    def _write(self, data: bytes) -> None:
        try:
            self._file.seek(self.size)
            rest = memoryview(data)
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError:
            self._file.truncate(self.size)
            raise
        self.size += len(data)


class IndexedWriter:
    """Writes a whole log, with MCAP's summary and index. Other channels and attachments go through `mcap`."""

    def __init__(self, file: IO[bytes], version: float = FORMAT_VERSION) -> None:
        self.mcap = Writer(file, chunk_size=1, compression=CompressionType.NONE, enable_data_crcs=True)
        self.mcap.start(library="handsar")
        self.mcap.register_channel(
            CHANNEL.topic, CHANNEL.message_encoding, CHANNEL.schema_id, _channel(version).metadata
        )
        self._first: bytes | None = None
        self.time_ns = 0

    def append(self, frame: bytes, time_ns: int) -> None:
        self._first = self._first or frame
        self.time_ns = max(self.time_ns, time_ns)  # readers of the index go by time, so it must not step back
        self.mcap.add_message(CHANNEL.id, self.time_ns, frame, self.time_ns)

    def finish(self) -> None:
        if self._first is not None:
            self.mcap.add_attachment(self.time_ns, self.time_ns, SPARE, _MSGPACK, self._first)
        self.mcap.finish()


def write_log(path: Path, frames: Iterable[bytes], version: float = FORMAT_VERSION) -> None:
    """Write a whole log, atomically."""
    with atomic_write(path) as file:
        writer = IndexedWriter(file, version)
        for frame in frames:
            writer.append(frame, time.time_ns())
        writer.finish()


def read_entries(path: Path, begin: int = 0, end: int | None = None) -> Iterator[Entry]:
    """Frames, attachments and damaged places in turn, up to a torn tail.

    `begin` and `end` are offsets at which entries end, or a writer's `size`.
    """
    ours: dict[int, bool] = {}  # by channel
    has_chunks = False
    for record in read_records(path, begin, end):
        if isinstance(record, Damage):
            yield record._replace(guess=record.guess and record.guess[_MESSAGE_HEAD.size :])
            continue
        has_chunks |= record.chunked
        try:
            entry = _entry(record, ours, has_chunks)
        except InputError as error:
            raise InputError(f"{path.name}: {error}") from None
        except (ValueError, OverflowError, struct.error, McapError):
            entry = Damage(0, record.end)
        if entry is not None:
            yield entry


def read_frames(path: Path, begin: int = 0, end: int | None = None) -> Iterator[tuple[bytes, int]]:
    """Each sound frame, with the offset at which its chunk ends."""
    return ((entry.data, entry.end) for entry in read_entries(path, begin, end) if isinstance(entry, Frame))


def read_first(path: Path) -> bytes | None:
    """The first frame. If it is damaged: its spare, or else what is likely right of it."""
    damage: list[Damage] = []
    guess = None
    for entry in read_entries(path):
        if isinstance(entry, Attached):
            if entry.name == SPARE:
                return entry.data
        elif guess is not None:
            continue
        elif isinstance(entry, Damage):
            damage.append(entry)
            guess = entry.guess
        elif any(each.lost_bytes for each in damage):
            guess = entry.data  # right if it was only the file's head that was lost
        else:
            return entry.data
    return guess


def _entry(record: Record, ours: dict[int, bool], has_chunks: bool) -> Entry | None:
    if record.opcode == Opcode.MESSAGE:
        channel_id, time_ns = _MESSAGE_HEAD.unpack_from(record.body)
        # The channel's own record may have been lost. A message outside a chunk may be another record, mislabelled.
        if ours.get(channel_id, record.chunked and channel_id == CHANNEL.id) and record.chunked == has_chunks:
            return Frame(record.body[_MESSAGE_HEAD.size :], record.end, time_ns)
    elif record.opcode == Opcode.ATTACHMENT:
        attachment = Attachment.read(ReadDataStream(io.BytesIO(record.body)))
        return Attached(attachment.name, attachment.data, record.end)
    elif record.opcode == Opcode.CHANNEL:
        channel = Channel.read(ReadDataStream(io.BytesIO(record.body)))
        version = channel.metadata.get("format_version", "")
        if channel.topic == CHANNEL.topic and re.fullmatch(r"\d+(\.\d+)?", version) and float(version) > WALLS_VERSION:
            raise InputError(f"the recording is of a newer format than version {WALLS_VERSION}; update handsar")
        is_like_ours = channel.message_encoding == CHANNEL.message_encoding and version in (
            str(PLAIN_VERSION),
            str(WALLS_VERSION),
        )
        ours[channel.id] = channel.topic == CHANNEL.topic or is_like_ours
    return None


def _resume_point(path: Path) -> tuple[int, bytes | None]:
    """The size of a log without its trailer or torn tail, and its first frame."""
    size = max((entry.end for entry in read_entries(path)), default=0)
    return size, read_first(path) if size else None
