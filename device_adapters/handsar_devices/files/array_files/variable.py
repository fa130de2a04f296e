"""One named array in a file, described before it is read."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from handsar_devices import limits
from handsar_devices.errors import InputError


@dataclass(frozen=True)
class Variable:
    """`read` is None for what we never load: objects, cells, sparse matrices. `type` then says which."""

    shape: tuple[int, ...]
    type: str
    item_bytes: int = 0
    read: Callable[[], NDArray[Any]] | None = None

    @property
    def unpacked_bytes(self) -> int:
        # Narrow numbers become float64 or complex64, so they count as such.
        return math.prod(self.shape) * max(self.item_bytes, 8)


def check_unpacked_size(size: int, max_bytes: int) -> None:
    if size > max_bytes:
        raise InputError(f"it would unpack to {size:,} bytes or more; the limit is {max_bytes:,}")


def check_variable_count(count: int) -> None:
    if count > limits.MAX_FILE_VARIABLES:
        raise InputError(f"it holds more than the limit of {limits.MAX_FILE_VARIABLES:,} variables")
