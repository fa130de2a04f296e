"""An MCAP file as an append-only log of frames, which can be carried on after a crash.

The mcap package supplies the records. Its own writer cannot reopen a file, cannot recover from a failed write, and
keeps an index that grows with every flush. Here each flush is one checksummed chunk, and there is no index.
"""

import io
import os
import struct
import time
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import lz4.frame
import zstandard
from mcap.data_stream import ReadDataStream, RecordBuilder
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.records import Channel, Chunk, DataEnd, Footer, Header, McapRecord, Message
from mcap.writer import MCAP0_MAGIC

from handsar_devices import limits
from handsar_devices.errors import InputError
from handsar_devices.host.atomic import atomic_write

FORMAT_VERSION = 1
CHANNEL = Channel(1, "handsar", "msgpack", {"format_version": str(FORMAT_VERSION)}, schema_id=0)
CHUNK_BYTES = 2**20
MAX_RECORD_BYTES = 2 * limits.MAX_MESSAGE_BYTES

_LEAST_TORN_ZEROS = 9  # a sweep that ends in the number 0.0 ends in eight
_RECORD_HEAD = struct.Struct("<BQ")
_CHUNK_HEAD = struct.Struct("<QQQII")  # two times, unpacked size, checksum, length of the compression's name
_MESSAGE_HEAD = struct.Struct("<HIQQ")  # channel, sequence, two times


def _serialise(*records: McapRecord) -> bytes:
    builder = RecordBuilder()
    for record in records:
        record.write(builder)
    return builder.end()


_PREAMBLE = MCAP0_MAGIC + _serialise(Header(profile="", library="handsar"), CHANNEL)
# The first `LogWriter.size` bytes of an open log, followed by these, are a complete MCAP file.
TRAILER = _serialise(DataEnd(0), Footer(0, 0, 0)) + MCAP0_MAGIC


class LogWriter:
    """Appends to `path`. With `resume`, after the last whole chunk already there; otherwise the file must be new."""

    def __init__(self, path: Path, *, resume: bool = False) -> None:
        self.size = _whole_bytes(path) if resume else 0
        self._file = path.open("r+b" if resume else "xb", buffering=0)
        self._waiting: list[tuple[int, bytes]] = []
        try:
            self._file.truncate(self.size)
            if not self.size:
                self._write(_PREAMBLE)
        except OSError:
            self._file.close()
            raise

    def append(self, frame: bytes) -> None:
        """Queue a frame in memory until the next `flush`."""
        self._waiting.append((time.time_ns(), frame))

    def flush(self) -> None:
        """Hand what is queued to the operating system, after which it survives the death of this process.

        On OSError, such as a full disk, the file is as it was and the frames stay queued for another try.
        """
        if self._waiting:
            self._write(b"".join(map(_chunk, _batches(self._waiting))))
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


def write_log(path: Path, frames: Iterable[bytes]) -> None:
    """Write a whole log, atomically."""
    with atomic_write(path) as file:
        file.write(_PREAMBLE)
        file.writelines(map(_chunk, _batches((time.time_ns(), frame) for frame in frames)))
        file.write(TRAILER)


def _batches(entries: Iterable[tuple[int, bytes]]) -> Iterator[list[tuple[int, bytes]]]:
    batch, size = [], 0
    for entry in entries:
        batch.append(entry)
        size += len(entry[1])
        if size >= CHUNK_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _chunk(entries: list[tuple[int, bytes]]) -> bytes:
    data = _serialise(*(Message(CHANNEL.id, time_ns, frame, time_ns, sequence=0) for time_ns, frame in entries))
    times_ns = [time_ns for time_ns, _ in entries]
    return _serialise(Chunk("", data, max(times_ns), min(times_ns), zlib.crc32(data), len(data)))


def is_log(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(MCAP0_MAGIC)) == MCAP0_MAGIC


def read_frames(path: Path, begin: int = 0, end: int | None = None) -> Iterator[tuple[bytes, int]]:
    """Each frame, with the offset at which its chunk ends. `begin` and `end` are such offsets, or a writer's `size`.

    A torn tail ends the log quietly. Damage before the tail raises InputError, once the reader reaches it.
    """
    for frames, offset in _read(path, begin, end):
        for frame in frames:
            yield frame, offset


def _whole_bytes(path: Path) -> int:
    size = max((end for _, end in _read(path)), default=0)
    return size if size >= len(_PREAMBLE) else 0


def _read(path: Path, begin: int = 0, end: int | None = None) -> Iterator[tuple[list[bytes], int]]:
    """The frames in each whole record of the data section, and the offset at which that record ends."""
    channels = {CHANNEL.id} if begin else set()
    with path.open("rb") as file:
        if not MCAP0_MAGIC.startswith(file.read(len(MCAP0_MAGIC))):
            raise InputError(f"{path.name} is not an MCAP recording")
        file.seek(max(begin, file.tell()))
        while end is None or file.tell() < end:
            offset = file.tell()
            try:
                if (record := _next_record(file)) is None:
                    return
                frames = _frames(*record, channels)
            except InputError as error:
                raise InputError(f"{path.name}: {error}") from None
            except (ValueError, RuntimeError, struct.error, McapError, zstandard.ZstdError) as error:
                if _only_zeros_remain(file):  # what a power cut can leave of the last writes
                    return
                raise InputError(f"{path.name} is damaged at byte {offset:,}: {error}") from None
            yield frames, file.tell()


def _next_record(file: BinaryIO) -> tuple[int, bytes] | None:
    """The next opcode and body, or None at the end of the data, be it orderly or torn."""
    head = file.read(_RECORD_HEAD.size)
    if len(head) < _RECORD_HEAD.size:
        return None
    opcode, length = _RECORD_HEAD.unpack(head)
    if (opcode, length) == (Opcode.DATA_END, 4):
        return None
    if not Opcode.HEADER <= opcode < Opcode.DATA_END or length > MAX_RECORD_BYTES:
        raise ValueError("no record starts there")
    body = file.read(length)
    if opcode == Opcode.CHUNK and len(body) >= _CHUNK_HEAD.size:
        # A chunk states its length twice, which tells a damaged length from a chunk that was cut short.
        at = _CHUNK_HEAD.size + _CHUNK_HEAD.unpack_from(body)[-1]
        if len(body) >= at + 8 and length != at + 8 + int.from_bytes(body[at : at + 8], "little"):
            file.seek(at + 8 - len(body), os.SEEK_CUR)
            raise ValueError("a chunk's length is wrong")
    if opcode != Opcode.CHUNK and _is_chunk(body):
        raise ValueError("a chunk is marked as something else")
    return (opcode, body) if len(body) == length else None


def _is_chunk(body: bytes) -> bool:
    data_at = _CHUNK_HEAD.size + 8
    return len(body) > data_at and _CHUNK_HEAD.unpack_from(body)[2:4] == (
        len(body) - data_at,
        zlib.crc32(body[data_at:]),
    )


def _only_zeros_remain(file: BinaryIO) -> bool:
    """Whether nothing but zeros follows, from the last byte read onwards, and more than ends a sound message."""
    last_read = file.tell() - 1
    file.seek(max(0, min(last_read, file.seek(0, os.SEEK_END) - _LEAST_TORN_ZEROS)))
    return not any(block.strip(b"\0") for block in iter(lambda: file.read(CHUNK_BYTES), b""))


def _frames(opcode: int, body: bytes, channels: set[int]) -> list[bytes]:
    if opcode != Opcode.CHUNK:
        return _frames_of_plain_record(opcode, body, channels)
    data, frames, at = _unpack(Chunk.read(ReadDataStream(io.BytesIO(body)))), [], 0
    while at < len(data):
        opcode, length = _RECORD_HEAD.unpack_from(data, at)
        at += _RECORD_HEAD.size + length
        frames += _frames_of_plain_record(opcode, data[at - length : at], channels)
    return frames


def _frames_of_plain_record(opcode: int, body: bytes, channels: set[int]) -> list[bytes]:
    if opcode == Opcode.MESSAGE and _MESSAGE_HEAD.unpack_from(body)[0] in channels:
        return [body[_MESSAGE_HEAD.size :]]
    if opcode == Opcode.CHANNEL and (channel := Channel.read(ReadDataStream(io.BytesIO(body)))).topic == CHANNEL.topic:
        if channel.metadata.get("format_version") != str(FORMAT_VERSION):
            raise InputError(f"the recording is of a newer format than version {FORMAT_VERSION}; update handsar")
        channels.add(channel.id)
    return []


def _unpack(chunk: Chunk) -> bytes:
    """A chunk's records. We never compress, but other MCAP tools do when they copy a file."""
    if chunk.uncompressed_size > MAX_RECORD_BYTES:
        raise ValueError(f"a chunk unpacks to more than {MAX_RECORD_BYTES:,} bytes")
    data = chunk.data
    if chunk.compression == "zstd":
        data = zstandard.ZstdDecompressor().stream_reader(data).read(chunk.uncompressed_size)
    elif chunk.compression == "lz4":
        data = lz4.frame.LZ4FrameDecompressor().decompress(data, max_length=chunk.uncompressed_size)
    if len(data) != chunk.uncompressed_size or chunk.uncompressed_crc not in (0, zlib.crc32(data)):
        raise ValueError("a chunk fails its checksum")
    return data
