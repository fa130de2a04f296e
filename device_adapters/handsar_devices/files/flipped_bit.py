"""Finding one flipped bit from a CRC-32, which differs from the stored one in a way that depends only on its place."""

import zlib

# Worse damage passes for one bit as often as the data have bits among the 2^32 checksums: here once in 256 at most.
MAX_BYTES = 2**21

_STEPS = [zlib.crc32(bytes([byte])) ^ zlib.crc32(b"\0") for byte in range(256)]
_STEPS_BACK = {step >> 24: (step << 8 & 0xFFFFFFFF) | byte for byte, step in enumerate(_STEPS)}
_BITS = frozenset(1 << bit for bit in range(8))


def find_flipped_bit(data: bytes, crc: int) -> tuple[int, int] | None:
    """The index of the byte and the mask that restore the checksum, or None if no single bit does."""
    if len(data) > MAX_BYTES:
        return None
    difference = zlib.crc32(data) ^ crc
    for index in reversed(range(len(data))):
        difference = _STEPS_BACK[difference >> 24] ^ (difference << 8 & 0xFFFFFFFF)
        if difference in _BITS:
            return index, difference
    return None
