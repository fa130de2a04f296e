"""`handsar info`."""

from pathlib import Path
from typing import Annotated

import typer

from handsar.cli.pose_options import with_pose_options
from handsar_devices.poses.hints import PoseHints


@with_pose_options
def info(
    file: Annotated[Path, typer.Argument(help="A scan, recording, volume, pose file, capture or settings file.")],
    *,
    hints: PoseHints,
) -> None:
    """Say what a file holds."""
    from handsar.cli.descriptions import show, warn
    from handsar.cli.file_summaries import summarise

    summary = summarise(file, hints)
    show(f"{file}: {summary.kind}", summary.facts)
    warn(summary.warnings)
