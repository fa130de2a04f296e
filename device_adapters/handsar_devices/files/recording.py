"""A recording: one scan's messages, unchanged and in the order in which they were accepted, in an MCAP log.

The first is the start. A rejected sweep is noted by the `error` that answered it, so that its seq stays settled.
The service writes one as it goes with `mcap_log.LogWriter`, and attaches what only it knows to a download.
"""

import json
import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from handsar_devices import limits
from handsar_devices.errors import InputError
from handsar_devices.files.mcap_log import Attached, Frame, read_entries, read_first, write_log
from handsar_devices.files.mcap_records import Damage, is_closed
from handsar_devices.files.recording_losses import LossCount
from handsar_devices.messages import wire
from handsar_devices.model.losses import Losses
from handsar_devices.model.provenance import Provenance
from handsar_devices.model.region import Region
from handsar_devices.model.scan import Scan
from handsar_devices.model.wall import Wall

log = logging.getLogger(__name__)

PROVENANCE = "handsar-provenance.json"


class Reading:
    """One pass through a recording, holding little in memory. `provenance`, `region` and `wall` hold after it."""

    def __init__(self, path: Path, end: int | None = None) -> None:
        self.start = read_start(path)
        self.region, self.wall = self.start.region, self.start.wall
        self.count = LossCount()
        self._path, self._end = path, end
        self._attached: Provenance | None = None
        self.began_ns: int | None = None

    def messages(self) -> Iterator[tuple[wire.Message, Frame]]:
        """The sound messages after the start, with each sweep once."""
        for entry, message in _decoded(self._path, self._end):
            if isinstance(entry, Damage):
                self.count.damage.add_damage(entry)
            elif isinstance(entry, Attached):
                if entry.name == PROVENANCE:
                    self._adopt(entry.data)
            elif message is not None:
                self.began_ns = self.began_ns or entry.time_ns
                if self.count.add(message, entry.data) and not isinstance(message, wire.Start):
                    yield message, entry

    def sweeps(self) -> Iterator[wire.Sweep]:
        return (message for message, _ in self.messages() if isinstance(message, wire.Sweep))

    def finish(self) -> "Reading":
        """Make the pass, for the sake of what it tells."""
        for _ in self.messages():
            pass
        return self

    @property
    def provenance(self) -> Provenance:
        closed = is_closed(self._path)
        if attached := self._attached:
            since = self.count.losses_since(attached.losses.kept, closed=closed)
            return replace(attached, losses=attached.losses.then(since))
        known = self.start.full_provenance()
        began = datetime.fromtimestamp(self.began_ns / 1e9, UTC) if self.began_ns else None
        losses = known.losses.then(self.count.losses(self.start.expected_sweeps, closed=closed))
        return replace(known, measured=known.measured or began, losses=losses)

    def provenance_since(self, known: Provenance) -> Provenance:
        """What is `known` of the recording from elsewhere, with any damage that only this pass has met."""
        losses, found = known.losses, self.count.losses_since(known.losses.kept, closed=True)
        lost = found.damaged + found.missing
        places = max(found.damaged_places - losses.damaged_places, min(lost, 1))
        return replace(known, losses=losses.then(Losses(found.kept, damaged=lost, damaged_places=places)))

    def _adopt(self, data: bytes) -> None:
        try:
            self._attached = Provenance.from_json(data)
            settings = json.loads(data)
            self.region = None if (box := settings.get("region")) is None else Region(**box)
            self.wall = None if (layers := settings.get("wall")) is None else Wall(**layers)
        except (InputError, TypeError) as error:
            raise InputError(f"{self._path.name}: {error}") from None


def _decoded(path: Path, end: int | None = None) -> Iterator[tuple[Frame | Attached | Damage, wire.Message | None]]:
    number = 0
    for entry in read_entries(path, end=end):
        try:
            yield entry, wire.decode(entry.data) if isinstance(entry, Frame) else None
        except wire.MessageError as error:
            raise InputError(f"{path.name}: message {number} is malformed: {error}") from None
        number += isinstance(entry, Frame)


def read_messages(path: Path) -> Iterator[wire.Message]:
    """Every sound message in turn, up to a torn tail, holding little in memory. Damage is logged as a warning."""
    is_first, is_damaged = True, False
    for entry, message in _decoded(path):
        if isinstance(entry, Damage):
            log.warning("%s is damaged before byte %d; what is lost there is left out", path.name, entry.end)
            is_damaged = True
        elif message is not None:
            if is_first and is_damaged and not isinstance(message, wire.Start):
                yield read_start(path)
            is_first = False
            yield message


def read_start(path: Path) -> wire.Start:
    """The start as the adapter sent it."""
    fault = "it does not begin with a start message"
    if (frame := read_first(path)) is not None:
        try:
            if isinstance(start := wire.decode(frame), wire.Start):
                return start
        except wire.MessageError as error:
            fault = f"message 0 is malformed: {error}"
    if isinstance(next(read_entries(path), None), Damage):
        raise InputError(f"{path.name} is damaged where it describes the scan, so its sweeps cannot be read")
    raise InputError(f"{path.name} is empty or not a handsar recording: {fault}")


def read_sweeps(path: Path) -> Iterator[wire.Sweep]:
    """Each sound sweep once. A `Reading` also tells what is lost."""
    return Reading(path).sweeps()


def read_scan(path: Path, max_bytes: int = limits.MAX_UNPACKED_BYTES) -> Scan:
    """A recording as arrays, with its rows in the order in which the service imaged them."""
    reading = Reading(path)
    try:
        scan = to_scan(reading.start, reading.sweeps(), max_bytes)
    except wire.MessageError as error:
        raise InputError(f"{path.name}: sweep {error.seq} is malformed: {error}") from None
    scan.region, scan.wall, scan.provenance = reading.region, reading.wall, reading.provenance
    return scan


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
        wall=start.wall,
        wave_speed_m_s=start.wave_speed_m_s,
        provenance=Provenance(calibration=start.calibration, clip_level=start.clip_level),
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

    write_log(path, map(wire.encode, messages()), start.stored_version)
