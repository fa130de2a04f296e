"""Reading a msgpack map that a stranger wrote, in bounded memory and with errors that name the key at fault."""

import contextlib
import io
import math
from itertools import chain
from typing import Any, TypeVar

import msgpack
import numpy as np

from handsar_devices import limits
from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Floats

T = TypeVar("T")

_UNPACK_FAILURES = (ValueError, TypeError, OverflowError, MemoryError, msgpack.UnpackException)
_NUMBER_TYPES = {int, float}
_KIND_NAMES = {str: "text", bytes: "bytes", dict: "a map", list: "a list", bool: "true or false", int: "a whole number"}


def unpack_map(frame: bytes) -> dict[Any, Any]:
    if len(frame) > limits.MAX_MESSAGE_BYTES:
        raise InputError(f"a message of {len(frame):,} bytes is past the limit of {limits.MAX_MESSAGE_BYTES:,}")
    # One byte on the wire can unpack to a hundred, so the values in a large message are counted as they appear.
    count = _ValueCounter() if len(frame) > limits.MAX_MESSAGE_VALUES else None
    longest = min(len(frame), limits.MAX_ROWS_PER_SWEEP)
    try:
        fields = msgpack.unpackb(
            frame, strict_map_key=False, max_array_len=longest, max_map_len=longest, list_hook=count, object_hook=count
        )
    except (InputError, MemoryError):  # the bounds above make lack of memory our fault, not the message's
        raise
    except _UNPACK_FAILURES as error:
        if "max_array_len" in str(error) and longest == limits.MAX_ROWS_PER_SWEEP:
            raise InputError(f"a list in the message is past the limit of {longest:,} rows") from None
        raise InputError(f"the message is not one msgpack map: {str(error)[:80] or type(error).__name__}") from None
    if not isinstance(fields, dict):
        raise InputError(f"the message must be a msgpack map, not {describe(fields)}")
    return fields


class _ValueCounter:
    def __init__(self) -> None:
        self._values = 0

    def __call__(self, container: Any) -> Any:
        self._values += len(container)
        if self._values > limits.MAX_MESSAGE_VALUES:
            raise InputError(f"the message's lists and maps are past the limit of {limits.MAX_MESSAGE_VALUES:,} values")
        return container


def peek(frame: bytes, keys: tuple[str, ...]) -> dict[Any, Any]:
    """What can be read of some plain values in a map that is broken, or too large to unpack."""
    found = {}
    reader = msgpack.Unpacker(
        io.BytesIO(frame), max_buffer_size=limits.MAX_MESSAGE_BYTES, max_array_len=0, max_map_len=0
    )
    with contextlib.suppress(*_UNPACK_FAILURES):
        for _ in range(min(reader.read_map_header(), 64)):
            if (key := reader.unpack()) in keys:
                found[key] = reader.unpack()
            else:
                reader.skip()
    return found


def describe(value: Any) -> str:
    """A short, printable account of any value."""
    if isinstance(value, str):
        return repr(value[:40])
    if isinstance(value, int | float):
        return repr(value)
    return "nil" if value is None else _KIND_NAMES.get(type(value), "a msgpack extension")


def optional(fields: dict[Any, Any], key: str, kind: type[T]) -> T | None:
    value = fields.get(key)
    if value is not None and type(value) is not kind:
        raise InputError(f"{key} must be {_KIND_NAMES[kind]}, not {describe(value)}")
    return value


def required(fields: dict[Any, Any], key: str, kind: type[T]) -> T:
    value = optional(fields, key, kind)
    if value is None:
        raise InputError(f"{key} is missing")
    return value


def text(fields: dict[Any, Any], key: str) -> str:
    """Optional text, cut to a length that can be shown."""
    return (optional(fields, key, str) or "")[: limits.MAX_TEXT_CHARACTERS]


def count(fields: dict[Any, Any], key: str) -> int:
    value = required(fields, key, int)
    if not 0 <= value <= limits.MAX_SWEEPS:
        raise InputError(f"{key} must lie between 0 and {limits.MAX_SWEEPS:,}, not {value}")
    return value


def number(fields: dict[Any, Any], key: str) -> float:
    value: Any = fields.get(key)
    if type(value) not in _NUMBER_TYPES or not math.isfinite(value):
        raise InputError(f"{key} must be a finite number, not {describe(value)}")
    return float(value)


def vector(fields: dict[Any, Any], key: str, length: int | None = None) -> Floats:
    values = required(fields, key, list)
    if length not in (None, len(values)):
        raise InputError(f"{key} must list {length} numbers, not {len(values)}")
    return _floats(key, values)


def points(fields: dict[Any, Any], key: str) -> Floats:
    rows = required(fields, key, list)
    if set(map(type, rows)) != {list} or set(map(len, rows)) != {3}:
        raise InputError(f"{key} must be a list of [x, y, z], one for each row")
    return _floats(key, list(chain.from_iterable(rows))).reshape(-1, 3)


def _floats(key: str, values: list[Any]) -> Floats:
    # NumPy would pad every entry of a list to the size of the longest text in it.
    if not set(map(type, values)) <= _NUMBER_TYPES:
        raise InputError(f"{key} must hold only numbers")
    return np.array(values, np.float64)
