"""The DCA1000's UDP messages. All numbers are little-endian."""

import struct
from enum import IntEnum

from handsar_devices.errors import InputError

PAYLOAD_BYTES = 1456
MAX_DATAGRAM_BYTES = 1472
# The sequence number, then the 48-bit count of earlier payload bytes in two parts.
_DATA_HEADER = struct.Struct("<IIH")
DATA_HEADER_BYTES = _DATA_HEADER.size
_OPENING, _CLOSING = 0xA55A, 0xEEAA
_REPLY = struct.Struct("<4H")
_GAP_TICK_S = 8e-9
HOLD_BACK_S = 2.0  # how long the card keeps a part-filled packet, waiting for more data
USUAL_TIMER_S = 30
_WIRE_BYTES = PAYLOAD_BYTES + DATA_HEADER_BYTES + 66  # with UDP, IP and Ethernet framing

NO_LVDS_DATA = 1 << 0
MEMORY_FULL = 1 << 7
RECORD_COMPLETE = 1 << 8
LVDS_BUFFER_FULL = 1 << 9
OVERFLOW = MEMORY_FULL | LVDS_BUFFER_FULL
_FAULTS = {
    NO_LVDS_DATA: "no data comes from the radar over LVDS",
    1 << 1: "it found no header in the data",
    1 << 2: "its EEPROM failed",
    1 << 6: "its mode is set wrongly",
    MEMORY_FULL: "its memory is full, since the radar outruns the Ethernet link",
    LVDS_BUFFER_FULL: "its LVDS buffer is full",
}


class Command(IntEnum):
    RESET_FPGA = 0x01
    RESET_RADAR = 0x02
    CONFIGURE_FPGA = 0x03
    START_RECORDING = 0x05
    STOP_RECORDING = 0x06
    ALIVE = 0x09
    STATUS = 0x0A  # sent by the card, unasked
    PACKET_SETTINGS = 0x0B
    VERSION = 0x0E


def encode_request(code: int, payload: bytes = b"") -> bytes:
    return struct.pack(f"<3H{len(payload)}sH", _OPENING, code, len(payload), payload, _CLOSING)


def decode_request(datagram: bytes) -> tuple[int, bytes]:
    """The command code and its payload."""
    code, payload = int.from_bytes(datagram[2:4], "little"), datagram[6:-2]
    if datagram != encode_request(code, payload):
        raise InputError("not a DCA1000 command")
    return code, payload


def encode_reply(code: int, status: int = 0) -> bytes:
    return _REPLY.pack(_OPENING, code, status, _CLOSING)


def decode_reply(datagram: bytes) -> tuple[int, int]:
    """The command code and its status."""
    if len(datagram) == _REPLY.size:
        opening, code, status, closing = _REPLY.unpack(datagram)
        if (opening, closing) == (_OPENING, _CLOSING):
            return code, status
    raise InputError("not a DCA1000 reply")


def encode_data(sequence: int, byte_count: int, payload: bytes) -> bytes:
    return _DATA_HEADER.pack(sequence & 0xFFFFFFFF, byte_count & 0xFFFFFFFF, byte_count >> 32) + payload


def decode_data(datagram: bytes | memoryview) -> tuple[int, bytes | memoryview]:
    """The payload's place in the stream, and the payload."""
    if DATA_HEADER_BYTES < len(datagram) <= MAX_DATAGRAM_BYTES:
        sequence, low, high = _DATA_HEADER.unpack_from(datagram)
        byte_count = high << 32 | low
        if is_plausible(sequence, byte_count):
            return byte_count, datagram[DATA_HEADER_BYTES:]
    raise InputError("not a DCA1000 data packet")


def is_plausible(sequence: int, byte_count: int) -> bool:
    """Whether the packets before this one can have held so many bytes."""
    return 0 <= sequence - 1 <= byte_count <= (sequence - 1) * MAX_DATAGRAM_BYTES


def fpga_settings(lanes: int, timer_s: int = USUAL_TIMER_S) -> bytes:
    """Raw logging of 16-bit LVDS data to Ethernet. The card gives up if none come within the timer of its start."""
    return bytes([1, 1 if lanes == 4 else 2, 1, 2, 3, timer_s])


def packet_settings(gap_s: float) -> bytes:
    return struct.pack("<3H", 1470, round(gap_s / _GAP_TICK_S), 0)


def link_rate_bit_s(gap_s: float) -> float:
    """The payload that gigabit Ethernet carries with this pause after each packet."""
    return 8 * PAYLOAD_BYTES / (8 * _WIRE_BYTES / 1e9 + gap_s)


def describe_faults(status: int) -> str:
    """The faults in a status message; empty if there are none."""
    return "; ".join(text for bit, text in _FAULTS.items() if status & bit)
