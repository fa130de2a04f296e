"""The records of an MCAP file's data section, read past any damage.

The mcap package stops at the first fault. Here reading goes on at the next chunk, which shows by stating its length
twice, and what a damaged chunk's checksum still vouches for is kept.
"""

import contextlib
import os
import re
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import lz4.frame
import zstandard
from mcap.opcode import Opcode
from mcap.writer import MCAP0_MAGIC

from handsar_devices import limits
from handsar_devices.errors import InputError
from handsar_devices.files.array_files import RECORDING, container_of
from handsar_devices.files.flipped_bit import find_flipped_bit

MAX_RECORD_BYTES = 2 * limits.MAX_MESSAGE_BYTES

_BLOCK_BYTES = 2**20
_BUFFER_BYTES = 2**18  # after each system call, a thread of a busy service must wait for the interpreter again
_HELD_CRC_BYTES = 5 * 2**10
_LEAST_TORN_ZEROS = 9  # a sweep that ends in the number 0.0 ends in eight
_HEAD = struct.Struct("<BQ")  # opcode, length
_CHUNK_HEAD = struct.Struct("<BQ16xQII")  # then the unpacked size, the checksum, and the length of a compression's name
_PLAIN_CHUNK_HEAD = struct.Struct("<BQ16xQI4xQ")  # without a name, and with the size of what follows
_FOOTER_HEAD = _HEAD.pack(Opcode.FOOTER, 20)
_LONGEST_HEAD_BYTES = _PLAIN_CHUNK_HEAD.size + len("zstd")
# How a chunk begins, or an attachment of ours.
_LANDMARK = re.compile(rb"[\x06\x09](?=.{4}\0{4}.{16}(?:.{4}\0{4}.{4}[\0\3\4]\0{3}|.\0{3}handsar))", re.DOTALL)
_FAULTS = (ValueError, RuntimeError, struct.error, zstandard.ZstdError)


class Record(NamedTuple):
    """`end` is the offset at which it ends, or its chunk does."""

    opcode: int
    body: bytes
    end: int
    chunked: bool = False


class Damage(NamedTuple):
    """A damaged place, which ends at offset `end`. `guess` is the first message lost there, if it is likely right."""

    lost_bytes: int
    end: int
    guess: bytes | None = None


def checksum(data: bytes) -> int:
    """CRC-32. For more than 5 KiB zlib lets go of the interpreter, which a busy service is slow to give back."""
    if len(data) > _BUFFER_BYTES:
        return zlib.crc32(data)
    crc, view = 0, memoryview(data)
    for at in range(0, len(data), _HELD_CRC_BYTES):
        crc = zlib.crc32(view[at : at + _HELD_CRC_BYTES], crc)
    return crc


def is_log(path: Path) -> bool:
    return container_of(path) == RECORDING


def is_closed(path: Path) -> bool:
    """Whether the file ends as a complete one does."""
    with path.open("rb") as file:
        return _is_closed(file, file.seek(0, os.SEEK_END))


def read_records(path: Path, begin: int = 0, end: int | None = None) -> Iterator[Record | Damage]:
    """The records, with chunks unpacked, that start from offset `begin` and before `end`. A torn tail ends them."""
    with path.open("rb", _BUFFER_BYTES) as file:
        size, offset = file.seek(0, os.SEEK_END), max(begin, len(MCAP0_MAGIC))
        if not begin and not MCAP0_MAGIC.startswith(_bytes_at(file, 0, len(MCAP0_MAGIC))):
            if not is_log(path):
                raise InputError(f"{path.name} is not an MCAP recording")
            yield Damage(0, offset)
        while offset < (size if end is None else min(end, size)):
            if _bytes_at(file, offset, _HEAD.size) == _HEAD.pack(Opcode.DATA_END, 4):
                return
            try:
                records, offset = _sound_records(file, offset, size)
            except _FAULTS:
                after = _next_landmark(file, offset + 1, size)
                if after == size and _is_torn(file, offset, size):
                    return
                yield from _salvage(_bytes_at(file, offset, min(after - offset, MAX_RECORD_BYTES)), offset, after)
                offset = after
            else:
                yield from records


def _bytes_at(file: BinaryIO, offset: int, count: int) -> bytes:
    file.seek(max(offset, 0))
    return file.read(count)


def _sound_records(file: BinaryIO, offset: int, size: int) -> tuple[list[Record], int]:
    """What the record at `offset` holds, and where it ends. Raises one of _FAULTS if it is damaged or cut off."""
    opcode, length = _HEAD.unpack(_bytes_at(file, offset, _HEAD.size))
    end = offset + _HEAD.size + length
    if not Opcode.HEADER <= opcode < Opcode.DATA_END or length > MAX_RECORD_BYTES or end > size:
        raise ValueError("no whole record starts there")
    whole = _bytes_at(file, offset, end - offset)
    if (opcode == Opcode.CHUNK) != _lengths_agree(whole, 0):
        raise ValueError("a chunk's opcode or length is wrong")
    if opcode == Opcode.CHUNK:
        return [record for _, record in _split(_unpack(whole), end)], end
    if opcode == Opcode.ATTACHMENT:
        if int.from_bytes(whole[-4:], "little") not in (0, zlib.crc32(whole[_HEAD.size : -4])):
            raise ValueError("an attachment fails its checksum")
    elif _next_landmark(file, offset + 1, end) < end:  # the other records have no checksum
        raise ValueError("a record's length takes in a chunk")
    return [Record(opcode, whole[_HEAD.size :], end)], end


def _lengths_agree(data: bytes, at: int) -> bool:
    """Whether a chunk's head lies at `at`, whatever its opcode."""
    if len(data) - at < _PLAIN_CHUNK_HEAD.size:
        return False
    _, length, _, _, name_bytes = _CHUNK_HEAD.unpack_from(data, at)
    size_at = at + _CHUNK_HEAD.size + name_bytes
    packed_bytes = int.from_bytes(data[size_at : size_at + 8], "little")
    return _HEAD.size + length == _PLAIN_CHUNK_HEAD.size + name_bytes + packed_bytes


def _unpack(chunk: bytes) -> bytes:
    """A chunk's records. We never compress, but other MCAP tools do when they copy a file."""
    _, _, unpacked_bytes, crc, name_bytes = _CHUNK_HEAD.unpack_from(chunk)
    if unpacked_bytes > MAX_RECORD_BYTES:
        raise ValueError("a chunk unpacks to more than the limit")
    compression, data = chunk[_CHUNK_HEAD.size : _CHUNK_HEAD.size + name_bytes], chunk[_PLAIN_CHUNK_HEAD.size :]
    if compression == b"zstd":
        data = zstandard.ZstdDecompressor().stream_reader(data[name_bytes:]).read(unpacked_bytes)
    elif compression == b"lz4":
        data = lz4.frame.LZ4FrameDecompressor().decompress(data[name_bytes:], max_length=unpacked_bytes)
    if len(data) != unpacked_bytes or crc not in (0, checksum(data)):
        raise ValueError("a chunk fails its checksum")
    return data


def _split(data: bytes, end: int) -> Iterator[tuple[range, Record]]:
    """The records in a chunk's data, each with the bytes that it takes there."""
    at = 0
    while at < len(data):
        opcode, length = _HEAD.unpack_from(data, at)
        span = range(at, at + _HEAD.size + length)
        if (at := span.stop) > len(data):
            raise ValueError("a record runs out of its chunk")
        yield span, Record(opcode, data[at - length : at], end, chunked=True)


def _next_landmark(file: BinaryIO, begin: int, end: int) -> int:
    """The first offset from `begin` at which reading can go on; `end` if there is none before it."""
    for offset in range(begin, end, _BLOCK_BYTES):
        count = min(_BLOCK_BYTES, end - offset)
        block = _bytes_at(file, offset, count + _LONGEST_HEAD_BYTES)
        for match in _LANDMARK.finditer(block):
            at = match.start()
            is_attachment = block[at] == Opcode.ATTACHMENT and b"handsar" in block[at : at + _CHUNK_HEAD.size]
            if at < count and (is_attachment or (block[at] == Opcode.CHUNK and _lengths_agree(block, at))):
                return offset + at
    return end


def _is_closed(file: BinaryIO, size: int) -> bool:
    footer = _bytes_at(file, size - len(MCAP0_MAGIC) - 20 - _HEAD.size, 64)
    return size > len(MCAP0_MAGIC) and (footer.endswith(MCAP0_MAGIC) or footer.startswith(_FOOTER_HEAD))


def _is_torn(file: BinaryIO, offset: int, size: int) -> bool:
    """Whether the file's last record is only unfinished: cut off, or ending in the zeros that a power cut leaves."""
    head = _bytes_at(file, offset, _LONGEST_HEAD_BYTES)
    if _is_closed(file, size):
        return False
    if len(head) < _LONGEST_HEAD_BYTES or not any(_bytes_at(file, size - _LEAST_TORN_ZEROS, _LEAST_TORN_ZEROS)):
        return True
    opcode, length = _HEAD.unpack_from(head)
    return size - offset - _HEAD.size < length <= MAX_RECORD_BYTES and (
        opcode != Opcode.CHUNK or _lengths_agree(head, 0)
    )


def _salvage(damaged: bytes, begin: int, end: int) -> list[Record | Damage]:
    """What can be saved of the bytes between two offsets, if they start with an uncompressed chunk."""
    with contextlib.suppress(*_FAULTS):
        _, length, unpacked_bytes, crc, packed_bytes = _PLAIN_CHUNK_HEAD.unpack_from(damaged)
        rest = damaged[_PLAIN_CHUNK_HEAD.size :]
        for size in {length + _HEAD.size - _PLAIN_CHUNK_HEAD.size, unpacked_bytes, packed_bytes}:
            # Only the head is hit: the checksum holds for one of its lengths, or is itself one bit out.
            if 0 < size <= len(rest) and (zlib.crc32(rest[:size]) ^ crc).bit_count() <= 1:
                return [*(record for _, record in _split(rest[:size], end)), Damage(len(rest) - size, end)]
        if unpacked_bytes == packed_bytes <= len(rest):
            return _salvage_data(rest[:packed_bytes], crc, end - begin, end)
    return [Damage(end - begin, end)]


def _salvage_data(data: bytes, crc: int, damaged_bytes: int, end: int) -> list[Record | Damage]:
    if (flip := find_flipped_bit(data, crc)) is None:
        first = next((record.body for _, record in _split(data, end) if record.opcode == Opcode.MESSAGE), b"")
        # A small part of a chunk has most likely escaped.
        return [Damage(damaged_bytes, end, first if 0 < 4 * len(first) < len(data) else None)]
    index, mask = flip
    saved: list[Record | Damage] = []
    for span, record in _split(data[:index] + bytes([data[index] ^ mask]) + data[index + 1 :], end):
        if index not in span:
            saved.append(record)
        elif record.opcode == Opcode.MESSAGE:
            saved.append(Damage(len(span), end, record.body))  # the checksum is spent, so the repair has no proof
        else:
            saved += [record, Damage(0, end)]
    return saved
