"""Finding where frames begin in the bytes that a ZeroMQ peer sends (ZMTP 2 and 3), without reading what they hold."""

from handsar_devices import limits

MAX_FRAME_BYTES = 2 * limits.MAX_MESSAGE_BYTES  # up to this, an oversize message is read, so that it gets an error
MAX_COMMAND_BYTES = 2**16

_REVISION_AT = 10
_ZMTP_2 = b"\x01"
_LONG, _COMMAND = 2, 4


class Framing:
    """Follows one connection. Once `fault` is set, nothing more may be passed on."""

    def __init__(self) -> None:
        self.fault: str | None = None
        self._greeting = b""
        self._rest_bytes = 0  # of the greeting or the frame that is under way
        self._header = b""
        self._most_bytes = MAX_COMMAND_BYTES  # the first frame is a handshake, from a peer that is still a stranger

    def cut(self, block: bytes) -> tuple[memoryview, memoryview, list[int]]:
        """The bytes that continue a frame, the bytes of frames that begin here, and those frames' whole sizes.

        Commands, which ZeroMQ keeps to itself, have no size in the list. Part of a header waits for the next block.
        """
        if len(self._greeting) <= _REVISION_AT:
            self._greet(block)
        block, sizes = self._header + block, []
        at = continued = min(self._rest_bytes, len(block))
        self._rest_bytes -= at
        while at < len(block) and (body_at := at + (9 if block[at] & _LONG else 2)) <= len(block):
            size, is_command = int.from_bytes(block[at + 1 : body_at], "big"), block[at] & _COMMAND
            if size > (most := MAX_COMMAND_BYTES if is_command else self._most_bytes):
                self.fault = f"a frame of {size:,} bytes is past the limit of {most:,}"
                break
            if not is_command:
                sizes.append(size)
            at = min(body_at + size, len(block))
            self._rest_bytes, self._most_bytes = body_at + size - at, MAX_FRAME_BYTES
        self._header = block[at:]
        return memoryview(block)[:continued], memoryview(block)[continued:at], sizes

    def _greet(self, block: bytes) -> None:
        seen = len(self._greeting)
        greeting = self._greeting = self._greeting + block[: _REVISION_AT + 1 - seen]
        revision = greeting[_REVISION_AT:]
        self._rest_bytes = (12 if revision == _ZMTP_2 else 64) - seen
        if greeting[0] != 0xFF or (revision and not (greeting[_REVISION_AT - 1] & 1 and revision[0])):
            self.fault = "it does not speak ZeroMQ, or only that of version 2 and before"
