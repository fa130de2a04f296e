"""`handsar device`."""

import logging
import math
import signal
import threading
from pathlib import Path
from typing import Annotated

import typer

from handsar.cli import streaming
from handsar.imaging.options import Options
from handsar_devices.errors import DeviceError, InputError


def device(
    rig_file: Annotated[Path, typer.Argument(metavar="RIG.toml", help="The radar, the tracker and how they fit.")],
    check: Annotated[bool, typer.Option("--check", help="Try each step of the set-up, and record nothing.")] = False,
    duration_s: Annotated[float | None, typer.Option(min=0, help="End the scan after this long.")] = None,
    to: streaming.To = streaming.DEFAULT_ADDRESS,
    name: streaming.Name = None,
    keys: streaming.Keys = None,
    patience_s: streaming.Patience = streaming.DEFAULT_PATIENCE_S,
) -> None:
    """Stream a real radar and tracker to the service, until Ctrl-C or the end of the radar's run."""
    import dataclasses
    from functools import partial

    from handsar_devices.driver import Step
    from handsar_devices.host.clock import now_s
    from handsar_devices.host.text import printable
    from handsar_devices.rig.devices import Devices, run_step
    from handsar_devices.rig.file import load_rig
    from handsar_devices.rig.streaming import Streamer, check_service

    def say(line: str) -> None:
        typer.echo(printable(line))

    def run(step: Step) -> None:
        say(f"ok  {step.name}: {run_step(step)}")

    logging.basicConfig(format="handsar: %(message)s")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the radar is stopped
    rig = load_rig(rig_file)
    try:
        Options(**rig.options)
    except InputError as error:
        raise InputError(f"{rig_file}: [imaging] {error}") from None
    say(f"ok  rig file: {rig.name}")
    service = Step("service", partial(check_service, to))
    with Devices(dataclasses.replace(rig, name=name or rig.name)) as devices:
        # A scan may be unrepeatable, so it never starts without the service; a check says most if it asks last.
        if not check:
            run(service)
        for step in devices.steps():
            run(step)
        if check:
            run(Step("sweep with poses", devices.check_pairing))
            run(service)
            say("The rig is ready.")
            return
        interrupted, end_s = _first_interrupt(), now_s() + (math.inf if duration_s is None else duration_s)
        streamer = Streamer(devices, to, keys, patience_s, say)
        say("Scanning. Ctrl-C ends the scan.")
        streamer.run(lambda: interrupted.is_set() or now_s() > end_s)
    left_out = ", ".join(f"{count:,} for {reason}" for reason, count in devices.left_out.items()) or "none"
    scans = f" in {streamer.scans} scans" if streamer.scans > 1 else ""
    say(f"Sent {streamer.sent:,} sweeps{scans}. Left out: {left_out}.")
    if streamer.rejected:
        raise DeviceError(f"the service rejected {streamer.rejected:,} of them")
    if not streamer.sent:
        raise DeviceError("no sweep could be used; `--check` tries each step")


def _first_interrupt() -> threading.Event:
    """Set by Ctrl-C or SIGTERM, so that the sweeps under way are delivered. A second one interrupts as usual."""
    interrupted = threading.Event()

    def note(number: int, _frame: object) -> None:
        interrupted.set()
        signal.signal(number, signal.default_int_handler)

    signal.signal(signal.SIGINT, note)
    signal.signal(signal.SIGTERM, note)
    return interrupted
