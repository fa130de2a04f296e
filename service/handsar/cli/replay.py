"""`handsar replay`."""

from pathlib import Path
from typing import Annotated

import typer

from handsar.cli import streaming


def replay(
    file: Annotated[Path, typer.Argument(help="A recording or a scan file.")],
    to: streaming.To = streaming.DEFAULT_ADDRESS,
    speed: streaming.Speed = "1",
    name: streaming.Name = None,
    keys: streaming.Keys = None,
    patience_s: streaming.Patience = streaming.DEFAULT_PATIENCE_S,
    quality: streaming.Quality = None,
    weighting: streaming.Weighting = None,
    window: streaming.Window = None,
    background: streaming.Background = None,
    leakage_range_m: streaming.LeakageRange = None,
) -> None:
    """Stream a recording or a scan file to the service, as a new scan."""
    from handsar_devices.transport.replay import read_stream

    multiple = streaming.parse_speed(speed)
    start, sweeps = read_stream(file)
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
