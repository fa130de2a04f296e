"""`handsar info`."""

from pathlib import Path
from typing import Annotated

import typer


def info(
    file: Annotated[Path, typer.Argument(help="A scan, recording, volume, pose file, capture or settings file.")],
) -> None:
    """Say what a file holds."""
    from handsar.cli.descriptions import show, warn
    from handsar.cli.file_summaries import summarise

    summary = summarise(file)
    show(f"{file}: {summary.kind}", summary.facts)
    warn(summary.warnings)
