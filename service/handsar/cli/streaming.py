"""What the commands that stream to a service share: their options, and sending with a progress bar."""

import contextlib
import dataclasses
import logging
import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from handsar.imaging.options import CHOICES, Options
from handsar_devices.errors import DeviceError, InputError

if TYPE_CHECKING:
    from handsar_devices.messages import wire

DEFAULT_ADDRESS = "tcp://127.0.0.1:5555"
DEFAULT_PATIENCE_S = 30.0


def _imaging_option(name: str) -> Any:
    return typer.Option(
        help=f"Ask the service for one of: {', '.join(CHOICES[name])}.",
        metavar="NAME",
        autocompletion=lambda: CHOICES[name],
        rich_help_panel="Imaging",
    )


To = Annotated[str, typer.Option(envvar="HANDSAR_TO", metavar="ADDRESS", help="The service's ingest address.")]
Speed = Annotated[
    str, typer.Option(envvar="HANDSAR_SPEED", metavar="NUMBER|max", help="A multiple of the scan's own pace, or max.")
]
Keys = Annotated[
    Path | None, typer.Option(envvar="HANDSAR_KEYS", metavar="FOLDER", help="A folder made by `handsar keys`.")
]
Patience = Annotated[
    float, typer.Option(envvar="HANDSAR_PATIENCE_S", min=0, help="How long to wait for a service that is silent.")
]
Name = Annotated[str | None, typer.Option(help="The scan's name in the viewer.")]
Quality = Annotated[str | None, _imaging_option("quality")]
Weighting = Annotated[str | None, _imaging_option("weighting")]
Window = Annotated[str | None, _imaging_option("window")]
Background = Annotated[str | None, _imaging_option("background")]
LeakageRange = Annotated[
    float | None, typer.Option(help="Ask the service to remove echoes nearer than this.", rich_help_panel="Imaging")
]


def parse_speed(text: str) -> float:
    try:
        speed = math.inf if text.lower() == "max" else float(text)
    except ValueError:
        speed = math.nan
    if not speed >= 1e-3:
        raise InputError(f"--speed must be max or a number of at least 0.001, such as 1 or 4, not {text!r}")
    return speed


def with_settings(start: "wire.Start", name: str | None, **options: Any) -> "wire.Start":
    """The start with the name and those imaging options that the user gave."""
    merged = start.options | {key: value for key, value in options.items() if value is not None}
    Options(**merged)
    return dataclasses.replace(start, name=name or start.name, options=merged)


@contextlib.contextmanager
def progress_bar(total: int | None) -> Iterator[Callable[[int], None]]:
    """Gives a function to be told how many sweeps have been sent."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    console = Console(stderr=True)
    columns = "Sending", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        logging.basicConfig(format="handsar: %(message)s")  # here, stderr prints above the bar
        task = bar.add_task("", total=total)
        yield lambda sent: bar.update(task, completed=sent)


def send(
    start: "wire.Start", sweeps: Iterable["wire.Sweep"], to: str, speed: float, keys: Path | None, patience_s: float
) -> None:
    """Stream a scan. Returns only if the service has acknowledged every sweep and rejected none."""
    from handsar_devices.transport.replay import publish

    with progress_bar(start.expected_sweeps) as progress:
        publisher = publish(start, sweeps, to, speed=speed, progress=progress, keys=keys, patience_s=patience_s)
    if publisher.rejected:
        raise DeviceError(f"the service rejected {publisher.rejected:,} of {publisher.sent:,} sweeps")
    typer.echo(f"The service at {to} acknowledged all {publisher.sent:,} sweeps.")
