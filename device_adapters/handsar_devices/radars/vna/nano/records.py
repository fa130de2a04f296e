"""The 32-byte record in which the instrument sends each point."""

import numpy as np
from numpy.typing import NDArray

RECORD = np.dtype(
    [
        ("forward", "<i4", 2),
        ("S11", "<i4", 2),
        ("S21", "<i4", 2),
        ("index", "<u2"),
        ("reserved", "u1", 5),
        ("checksum", "u1"),
    ]
)


def checksums(records: NDArray[np.void]) -> NDArray[np.uint8]:
    """What the maker's firmware puts in the last byte, which its manual calls reserved."""
    total = np.full(len(records), 0x46, np.uint8)
    for column in np.frombuffer(records.tobytes(), np.uint8).reshape(-1, RECORD.itemsize).T[:-1]:
        total ^= (total << 1 | 1) ^ column
    return total


def ratios(records: NDArray[np.void], parameter: str) -> NDArray[np.complex64]:
    """A received wave over the forward one, whose phase is new at every point."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return ((records[parameter] @ [1, 1j]) / (records["forward"] @ [1, 1j])).astype(np.complex64)
