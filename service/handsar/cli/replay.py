"""`handsar replay`."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

from handsar.cli import streaming
from handsar_devices.errors import DeviceError, InputError


def replay(
    file: Annotated[Path, typer.Argument(help="A recording or a scan file.")],
    to: streaming.To = streaming.DEFAULT_ADDRESS,
    speed: streaming.Speed = "1",
    name: streaming.Name = None,
    keys: streaming.Keys = None,
    patience_s: streaming.Patience = streaming.DEFAULT_PATIENCE_S,
    new_scan: Annotated[
        bool, typer.Option("--new-scan", help="Make a new scan even of sweeps that an adapter could not deliver.")
    ] = False,
    quality: streaming.Quality = None,
    weighting: streaming.Weighting = None,
    window: streaming.Window = None,
    background: streaming.Background = None,
    leakage_range_m: streaming.LeakageRange = None,
) -> None:
    """Stream a recording or a scan file to the service, as a new scan.

    Findings are not sent: to keep them, upload the recording on the page, or press Replay there.

    A recording that an adapter saved because the service was away completes its own scan instead, at full speed.
    """
    from handsar.cli.descriptions import warn
    from handsar_devices.transport.replay import read_stream

    multiple = streaming.parse_speed(speed)
    settings = name, quality, weighting, window, background, leakage_range_m
    if not new_scan and _completed(file, to, keys, patience_s, has_settings=set(settings) != {None}):
        return
    start, sweeps = read_stream(file)
    warn([*start.full_provenance().losses.warnings, *_left_behind(file)])
    start = streaming.with_settings(
        start,
        name,
        quality=quality,
        weighting=weighting,
        window=window,
        background=background,
        leakage_range_m=leakage_range_m,
    )
    streaming.send(start, sweeps, to, multiple, keys, patience_s)


def _left_behind(file: Path) -> list[str]:
    """The adapters' protocol has no findings."""
    from handsar_devices.files.mcap_records import is_log

    if not is_log(file):
        return []
    from handsar.findings.markers import FINDINGS, Findings, findings_in_file  # pydantic is slow to import
    from handsar.live.store.scan_json import RECORD, RECORDING

    if file.name == RECORDING and file.with_name(RECORD).exists():
        findings = "its findings, nor " * file.with_name(FINDINGS).exists()
        return [
            f"This is a service's own recording, which holds only what the scanner sent: not {findings}any name, "
            "region, wall or settings that were chosen on the page. To keep those, press Replay there, or download "
            "the recording and upload it."
        ]
    with contextlib.suppress(InputError):  # findings that cannot be read are left behind all the same
        if findings_in_file(file) == Findings():
            return []
    return [f"The findings in {file.name} are not sent: to keep its markers, site and operator, upload it on the page."]


def _completed(file: Path, to: str, keys: Path | None, patience_s: float, *, has_settings: bool) -> bool:
    """False if the file has no scan to complete."""
    from handsar.cli.descriptions import warn
    from handsar_devices.files.array_files import RECORDING, container_of
    from handsar_devices.transport.completion import ScanClosedError, complete
    from handsar_devices.transport.local_recording import read_undelivered

    if container_of(file) != RECORDING or (undelivered := read_undelivered(file)) is None:
        return False
    if has_settings:
        raise InputError(
            f"{file.name} completes a scan that has its name and settings already; "
            "change them on the page, or add --new-scan"
        )
    try:
        with streaming.progress_bar(len(undelivered.seqs)) as progress:
            done = complete(file, undelivered, to, keys=keys, patience_s=patience_s, progress=progress)
    except ScanClosedError as error:
        warn([f"{error}, so the file's sweeps are sent as a new scan"])
        return False
    if done.was_ended:
        typer.echo(
            f"The scan at {to} is complete already, so nothing was sent. --new-scan sends the file as a new one."
        )
        return True
    typer.echo(f"Completed the scan at {to}: it had {done.had:,} sweeps, and acknowledged the other {done.sent:,}.")
    if done.lost:
        raise DeviceError(
            f"the scan lacks {done.lost:,} earlier sweeps, which are neither in this file nor in that service; "
            "if they went to another service, or to another --data-dir, replay the file there"
        )
    if done.rejected:
        raise DeviceError(
            f"the service rejected {done.rejected:,} of them, which were faulty or are damaged in the file"
        )
    return True
