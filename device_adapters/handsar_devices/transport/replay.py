"""A recording or a scan file as a stream of messages again, and sending such a stream at a chosen pace."""

import dataclasses
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from handsar_devices import limits
from handsar_devices.errors import InputError
from handsar_devices.files import recording
from handsar_devices.files.mcap_records import is_log
from handsar_devices.files.scan_files import load_scan
from handsar_devices.messages import wire
from handsar_devices.model.scan import Scan
from handsar_devices.transport.outbox import PATIENCE_S
from handsar_devices.transport.publisher import Publisher

UNTIMED_DURATION_S = 8.0
LONGEST_WAIT_S = 5.0  # a longer gap is a pause, or a clock that jumped

Stream = tuple[wire.Start, Iterator[wire.Sweep]]


def read_stream(path: Path) -> Stream:
    """The start and the sweeps of a file. The sweeps are numbered from 0, whatever gaps a recording has."""
    if not is_log(path):
        return scan_stream(load_scan(path), path.stem)
    reading = recording.Reading(path).finish()  # so that the start can tell of the gaps
    start = reading.start.with_provenance(known := reading.provenance)
    if not (total := known.losses.kept):
        raise InputError(f"{path.name} holds no sweeps")
    sweeps = zip(range(total), recording.read_sweeps(path), strict=False)  # a live recording may grow meanwhile
    return (
        dataclasses.replace(
            start, name=start.name or path.stem, region=reading.region, wall=reading.wall, expected_sweeps=total
        ),
        (dataclasses.replace(sweep, seq=seq) for seq, sweep in sweeps),
    )


def scan_stream(scan: Scan, name: str) -> Stream:
    """A scan's messages. One without times is spread evenly over UNTIMED_DURATION_S."""
    most_rows = min(limits.MAX_ROWS_PER_SWEEP, limits.MAX_MESSAGE_BYTES // 2 // scan.samples[0].nbytes)
    groups = [rows[at : at + most_rows] for rows in scan.sweep_rows() for at in range(0, len(rows), most_rows)]
    row_t_s = scan.t_s if scan.t_s is not None and np.ptp(scan.t_s) > 0 else None
    start = wire.Start(
        "file",
        scan.frequencies_hz,
        name,
        scan.region,
        wave_speed_m_s=scan.wave_speed_m_s,
        expected_sweeps=len(groups),
        wall=scan.wall,
    ).with_provenance(scan.provenance)
    return start, (
        wire.Sweep(
            start.stream,
            seq,
            seq * UNTIMED_DURATION_S / len(groups) if row_t_s is None else float(row_t_s[rows[0]]),
            scan.samples[rows].astype(wire.SAMPLE_TYPE, copy=False).tobytes(),
            tx_m=scan.tx_m[rows],
            rx_m=None if scan.rx_m is None else scan.rx_m[rows],
            row_t_s=row_t_s[rows] if row_t_s is not None and np.ptp(row_t_s[rows]) > 0 else None,
        )
        for seq, rows in enumerate(groups)
    )


def paced(sweeps: Iterable[wire.Sweep], speed: float) -> Iterator[wire.Sweep]:
    """Each sweep when it is due, at `speed` times the pace of its t_s. Infinity is flat out."""
    due_s = latest_t_s = 0.0
    for number, sweep in enumerate(sweeps):
        if number == 0:
            due_s, latest_t_s = time.monotonic(), sweep.t_s
        step_s = sweep.t_s - latest_t_s
        if not -LONGEST_WAIT_S < step_s < 0:  # a sweep that came out of order does not set the clock back
            due_s += min(max(step_s, 0), LONGEST_WAIT_S) / speed
            latest_t_s = sweep.t_s
        # Sleeping for less than a millisecond takes longer than asked.
        if (early_s := due_s - time.monotonic()) > 1e-3:
            time.sleep(early_s)
        yield sweep


def publish(
    start: wire.Start,
    sweeps: Iterable[wire.Sweep],
    to: str,
    *,
    speed: float = 1.0,
    progress: Callable[[int], None] | None = None,
    **link: Any,
) -> Publisher:
    """Send a scan under a new stream id, and return the closed publisher once everything is acknowledged.

    `progress` is told how many sweeps have been sent. `link` takes the Publisher's `keys`, `patience_s` and so on.
    If the service stays away, the rest of the scan goes into the publisher's recording.
    """
    link.setdefault("spill_after_s", link.get("patience_s", PATIENCE_S))
    with Publisher.of(start, to, **link) as publisher:
        publisher.wait_for_service()
        for sweep in paced(sweeps, speed):
            publisher.forward(sweep)
            if progress is not None:
                progress(publisher.sent)
    return publisher
