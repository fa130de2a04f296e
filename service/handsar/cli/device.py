"""`handsar device`."""

import logging
import os
import signal
import threading
from pathlib import Path
from typing import Annotated

import typer

from handsar.cli import streaming
from handsar.cli.outputs import set_aside
from handsar_devices.errors import DeviceError, InputError


def device(
    rig_file: Annotated[Path, typer.Argument(metavar="RIG.toml", help="The radar, the tracker and how they fit.")],
    check: Annotated[bool, typer.Option("--check", help="Try each step of the set-up, and record nothing.")] = False,
    duration_s: Annotated[float | None, typer.Option(min=0, help="End the scan after this long.")] = None,
    to: streaming.To = streaming.DEFAULT_ADDRESS,
    name: streaming.Name = None,
    keys: streaming.Keys = None,
    patience_s: streaming.Patience = streaming.DEFAULT_PATIENCE_S,
    local_copy: Annotated[
        Path | None,
        typer.Option(
            envvar="HANDSAR_LOCAL_COPY",
            metavar="FILE.mcap|FOLDER",
            help="Also record the scan on this computer. It then starts even without the service.",
        ),
    ] = None,
) -> None:
    """Stream a real radar and tracker to the service, until Ctrl-C or the end of the radar's run."""
    import dataclasses
    from functools import partial

    from handsar.cli.descriptions import warn
    from handsar.cli.rig_files import open_rig
    from handsar_devices.driver import Step
    from handsar_devices.host.text import printable
    from handsar_devices.rig.devices import Devices, run_step
    from handsar_devices.rig.hand_speed import check_hand_speed
    from handsar_devices.rig.streaming import Streamer, check_service

    def say(line: str) -> None:
        typer.echo(printable(line))

    def run(step: Step) -> None:
        say(f"ok  {step.name}: {run_step(step)}")

    logging.basicConfig(format="handsar: %(message)s")
    rig, warnings = open_rig(rig_file)
    warn(warnings)
    say(f"ok  rig file: {rig.name}")
    if local_copy is not None:
        _check_copy(local_copy)
    service = Step("service", partial(check_service, to))
    with Devices(dataclasses.replace(rig, name=name or rig.name)) as devices:
        # A scan may be unrepeatable, so it starts only if something will keep it; a check says most if it asks last.
        if not check:
            try:
                run(service)
            except DeviceError as error:
                if local_copy is None or not to.startswith("tcp://"):
                    raise
                say(f"warning: {error}. Scanning into the local copy, until the service is there")
        for step in devices.steps():
            run(step)
        if check:
            run(Step("sweep with poses", devices.check_pairing))
            run(Step("hand speed", partial(check_hand_speed, devices)))
            run(service)
            say("The rig is ready.")
            return
        if local_copy is not None and local_copy.is_file():
            set_aside(local_copy)
        interrupted = _first_interrupt()
        streamer = Streamer(devices, to, keys, patience_s, say, local_copy)
        say("Scanning. Ctrl-C ends the scan.")
        streamer.run(interrupted.is_set, duration_s)
    left_out = ", ".join(f"{count:,} for {reason}" for reason, count in devices.left_out.items()) or "none"
    scans = f" in {streamer.scans} scans" if streamer.scans > 1 else ""
    say(f"Sent {streamer.sent:,} sweeps{scans}. Left out: {left_out}.")
    if streamer.rejected:
        raise DeviceError(f"the service rejected {streamer.rejected:,} of them")
    if not streamer.sent:
        raise DeviceError("no sweep could be used; `--check` tries each step")


def _check_copy(path: Path) -> None:
    """Before the devices start, so that a slip costs no scan."""
    if path.suffix.lower() != ".mcap" and not path.is_file():
        path.mkdir(parents=True, exist_ok=True)
    elif path.suffix.lower() != ".mcap":
        raise InputError(f"--local-copy takes a folder or a name that ends in .mcap, and {path} is neither")
    folder = path if path.is_dir() else path.parent
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"--local-copy: there is no folder {folder} that can be written")


def _first_interrupt() -> threading.Event:
    """Set by Ctrl-C, Ctrl-Break or SIGTERM, so that the sweeps under way are delivered. A second one interrupts."""
    interrupted = threading.Event()

    def note(number: int, _frame: object) -> None:
        interrupted.set()
        signal.signal(number, signal.default_int_handler)

    for name in ("SIGINT", "SIGTERM", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), note)
    return interrupted
