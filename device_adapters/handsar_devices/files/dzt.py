"""GSSI's DZT files: a header for each channel, then the traces, with the channels taking turns."""

import math
import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from handsar_devices import limits
from handsar_devices.errors import InputError
from handsar_devices.model.arrays import Floats

_HEADER_BYTES, _MOST_CHANNELS = 1024, 16
# The data's offset, samples a trace, bits; traces a metre; range in ns; channels, permittivity; antenna.
_HEADER = struct.Struct("<2x3H6xf8xf22xHf40x14s")
_WORDS = {8: ("u1", 2**7), 16: ("<u2", 2**15), 32: ("<i4", 0)}  # and the value that stands for zero
_MARK_SAMPLES = 2  # each trace begins with a counter and the operator's marks


class Line(NamedTuple):
    """One channel. `traces` is (traces, samples). What the header leaves open is 0, as for a wheel not used."""

    traces: NDArray[np.float32]
    time_s: Floats
    traces_per_m: float
    permittivity: float
    antenna: str
    channels: int
    spare_bytes: int


def is_dzt(path: Path) -> bool:
    """By its name. On a memory card, macOS leaves a hidden file of the same suffix beside each."""
    return path.suffix.lower() == ".dzt" and not path.name.startswith(".")


def read_dzt(path: Path, channel: int = 1) -> Line:
    size = path.stat().st_size
    with path.open("rb") as file:
        headers = file.read(_MOST_CHANNELS * _HEADER_BYTES)
    if size < _HEADER_BYTES:
        raise InputError(f"{path.name} has only {size:,} bytes, and a DZT file's header alone takes {_HEADER_BYTES:,}")
    offset, samples, bits, per_m, _, channels, permittivity, _ = _HEADER.unpack_from(headers)
    if bits not in _WORDS or samples < 8 or not 1 <= channels <= _MOST_CHANNELS or not offset:
        raise InputError(
            f"{path.name} is not a DZT file: its header gives {samples} samples of {bits} bits, {channels} channels"
        )
    if not 1 <= channel <= channels:
        raise InputError(f"{path.name} has {channels} channel{'s' * (channels > 1)}, so there is no channel {channel}")
    # A small offset counts headers' lengths; otherwise the data follow the last header.
    start = max(offset * _HEADER_BYTES if offset < _HEADER_BYTES else offset, channels * _HEADER_BYTES)
    count, spare_bytes = divmod(size - start, channels * samples * bits // 8)
    if count < 1:
        raise InputError(f"{path.name} holds no traces")
    if 8 * count * samples > limits.MAX_UNPACKED_BYTES:
        raise InputError(f"{path.name} would unpack to more than the limit of {limits.MAX_UNPACKED_BYTES:,} bytes")
    own, first = _HEADER.unpack_from(headers, (channel - 1) * _HEADER_BYTES), _HEADER.unpack_from(headers)
    range_ns, antenna = _positive(own[4]) or _positive(first[4]), own[7].partition(b"\0")[0].decode("latin-1").strip()
    if not range_ns:
        raise InputError(f"the header of {path.name} gives no time range, so its samples have no times")
    kind, zero = _WORDS[bits]
    words = np.fromfile(path, kind, count * channels * samples, offset=start).reshape(count, channels, samples)
    traces = words[:, channel - 1, _MARK_SAMPLES:].astype(np.float32) - zero
    time_s = 1e-9 * range_ns / samples * np.arange(_MARK_SAMPLES, samples, dtype=float)
    known = _positive(per_m), _positive(permittivity)
    return Line(traces, time_s, *known, antenna, channels, spare_bytes)


def _positive(value: float) -> float:
    return value if 0 < value < math.inf else 0.0
