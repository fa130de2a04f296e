"""Making a new scan from a file: an upload, or the replay of a scan in the library."""

import dataclasses
import itertools
import logging
import threading
import uuid
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

from handsar.findings.markers import findings_in_file
from handsar.live.errors import StateError, explain
from handsar.live.jobs.focusing import focus_once_imaged
from handsar.live.library import Library
from handsar.live.scan import LiveScan
from handsar.live.store.scan_json import RECORDING
from handsar_devices.errors import InputError
from handsar_devices.files.recording import Reading, read_sweeps
from handsar_devices.messages import wire
from handsar_devices.transport.replay import paced, read_stream

log = logging.getLogger(__name__)

COMMIT_BYTES = 2**20


def import_file(library: Library, path: Path, name: str) -> LiveScan:
    """Returns once every sweep of a recording or a scan file is stored. A failure leaves no scan behind."""
    start, sweeps = read_stream(path)
    known, findings = start.full_provenance(), findings_in_file(path)
    # The user's name for the file serves only if the scan has none of its own.
    start = dataclasses.replace(start, name=name if start.name == path.stem else start.name)
    scan = _create(library, start, known.measured)
    try:
        scan.change_findings(lambda _: findings)
        _feed(scan, sweeps)
    except Exception:
        library.delete(scan, for_good=True)
        raise
    if known.autofocus and not known.focused:
        focus_once_imaged(scan.state, library.resources)
    return scan


def replay(library: Library, original: LiveScan, speed: float) -> LiveScan:
    """Returns before the playing is over, with the scan that the original's sweeps are being played into."""
    record = original.record
    # Read through first, so that the new scan knows of any damage.
    known = (
        Reading(original.folder / RECORDING, record.tally.size).finish().provenance_since(original.provenance(record))
    )
    if not (total := known.losses.kept):
        raise StateError("the scan holds no sweeps to replay")
    known = dataclasses.replace(known, name=f"{known.name[:200]} (replay)")
    scan = _create(library, original.start(expected_sweeps=total).with_provenance(known))
    sweeps = itertools.islice(read_sweeps(original.folder / RECORDING), total)

    def play() -> None:
        try:
            scan.change_findings(lambda _: original.findings.now)
            _feed(scan, paced(sweeps, speed), follows_pace=True)
        except (InputError, StateError, OSError) as error:
            log.error("the replay of scan %s stopped: %s", original.id, error)
            scan.recorder.finish(damage=explain(error))

    threading.Thread(target=play, name=f"replay-{scan.id}", daemon=True).start()
    return scan


def _create(library: Library, start: wire.Start, created: datetime | None = None) -> LiveScan:
    return library.create(dataclasses.replace(start, stream=uuid.uuid4().hex), from_device=False, created=created)


def _feed(scan: LiveScan, sweeps: Iterable[wire.Sweep], *, follows_pace: bool = False) -> None:
    """Stops early if the operator finishes or deletes the scan, and waits while it is paused."""
    record, recorder = scan.record, scan.recorder
    seq = unwritten_bytes = 0
    for sweep in sweeps:
        frame = wire.encode(renumbered := dataclasses.replace(sweep, stream=record.stream, seq=seq))
        try:
            if not recorder.take_after_pause(renumbered, frame):
                return
        except wire.MessageError as error:
            recorder.reject(seq, str(error))
        seq, unwritten_bytes = seq + 1, unwritten_bytes + len(frame)
        if follows_pace or unwritten_bytes > COMMIT_BYTES:
            unwritten_bytes = 0
            _commit(scan)
    end = wire.End(record.stream, seq)
    recorder.take(end, wire.encode(end))
    _commit(scan)


def _commit(scan: LiveScan) -> None:
    scan.recorder.commit()
    if error := scan.recorder.write_error:
        raise error
