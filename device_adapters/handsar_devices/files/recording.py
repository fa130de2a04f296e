"""A recording: one scan's messages, unchanged and in the order in which they were accepted, in an MCAP log.

The first is the start. A rejected sweep is noted by the `error` that answered it, so that its seq stays settled.
The service writes one as it goes with `mcap_log.LogWriter`.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from handsar_devices import limits
from handsar_devices.errors import InputError
from handsar_devices.files.mcap_log import read_frames, write_log
from handsar_devices.messages import wire
from handsar_devices.model.scan import Scan


def read_messages(path: Path) -> Iterator[wire.Message]:
    """Every message in turn, up to a torn tail, holding little in memory. Raises InputError on reaching damage."""
    for number, (frame, _) in enumerate(read_frames(path)):
        try:
            yield wire.decode(frame)
        except wire.MessageError as error:
            raise InputError(f"{path.name}: message {number} is malformed: {error}") from None


def read_start(path: Path) -> wire.Start:
    start = next(read_messages(path), None)
    if not isinstance(start, wire.Start):
        raise InputError(f"{path.name} is empty or not a handsar recording: it does not begin with a start message")
    return start


def read_sweeps(path: Path) -> Iterator[wire.Sweep]:
    """Each sweep once."""
    seen: set[int] = set()
    for message in read_messages(path):
        if isinstance(message, wire.Sweep) and message.seq not in seen:
            seen.add(message.seq)
            yield message


def read_scan(path: Path, max_bytes: int = limits.MAX_UNPACKED_BYTES) -> Scan:
    """A recording as arrays, with its rows in the order in which the service imaged them."""
    try:
        return to_scan(read_start(path), read_sweeps(path), max_bytes)
    except wire.MessageError as error:
        raise InputError(f"{path.name}: sweep {error.seq} is malformed: {error}") from None


def to_scan(start: wire.Start, sweeps: Iterable[wire.Sweep], max_bytes: int = limits.MAX_UNPACKED_BYTES) -> Scan:
    parts, unpacked_bytes = [], 0
    for sweep in sweeps:
        samples, tx_m, rx_m = start.rows_of(sweep)
        t_s = np.full(len(samples), sweep.t_s) if sweep.row_t_s is None else sweep.row_t_s
        parts.append((samples, tx_m, tx_m if rx_m is None else rx_m, sweep.seq, t_s))
        unpacked_bytes += samples.nbytes + 2 * tx_m.nbytes
        if unpacked_bytes > max_bytes:
            raise InputError(f"the recording unpacks to more than the limit of {max_bytes:,} bytes")
    if not parts:
        raise InputError("the recording holds no sweeps")
    blocks, transmitters_m, receivers_m, seqs, times_s = zip(*parts, strict=True)
    rows = [len(block) for block in blocks]
    tx_m, rx_m = np.concatenate(transmitters_m), np.concatenate(receivers_m)
    return Scan(
        np.concatenate(blocks),
        start.frequencies_hz,
        tx_m,
        None if np.array_equal(tx_m, rx_m) else rx_m,
        sweep=np.repeat(seqs, rows),
        t_s=np.concatenate(times_s),
        region=start.region,
        wave_speed_m_s=start.wave_speed_m_s,
    )


def write_recording(path: Path, start: wire.Start, sweeps: Iterable[wire.Sweep]) -> None:
    """Write a whole recording, atomically."""

    def messages() -> Iterator[wire.Message]:
        yield start
        total = 0
        for sweep in sweeps:
            total += 1
            yield sweep
        yield wire.End(start.stream, total)

    write_log(path, map(wire.encode, messages()))
