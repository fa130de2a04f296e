"""`handsar emulate`."""

import contextlib
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from handsar.cli.pose_options import with_pose_options
from handsar_devices.poses.hints import PoseHints

Span = tuple[float, float]


def _span(text: str) -> Any:
    return typer.Option(
        metavar="START_S FOR_S", help=f"{text}, counted from the radar's start.", rich_help_panel="Faults"
    )


@with_pose_options
def emulate(
    rig_file: Annotated[Path, typer.Argument(metavar="RIG.toml", help="A rig whose addresses are all loopback.")],
    scene: Annotated[
        str,
        typer.Option(metavar="NAME", help="points, reflector, star, plate, box, wall, sheet or nothing."),
    ] = "points",
    motion: Annotated[
        str, typer.Option(metavar="NAME", help="sweeping; to calibrate, tilting, resting, or showing for a lens.")
    ] = "sweeping",
    duration_s: Annotated[float, typer.Option(help="How long the hand takes to cover the aperture once.")] = 20.0,
    speed_m_s: Annotated[float | None, typer.Option(help="The hand's mean speed; it sweeps at 0.2 by default.")] = None,
    distance_m: Annotated[
        float | None, typer.Option(help="From the scanner to the region; by default its width, or 0.08 for a wall.")
    ] = None,
    capture: Annotated[
        list[Path] | None, typer.Option(help="Replay this raw TI file in place of a scene; repeat it for several.")
    ] = None,
    poses: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="The scanner's poses: a row for each chirp of the capture, or a track in time."
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="For the motion and the losses.")] = 0,
    loss: Annotated[float, typer.Option(help="The share of packets to lose.", rich_help_panel="Faults")] = 0.0,
    hide: Annotated[Span | None, _span("Hide the marker")] = None,
    freeze: Annotated[Span | None, _span("Repeat a stale pose as if it were good")] = None,
    jump: Annotated[Span | None, _span("Shift the pose by 8 cm (FOR_S may be inf)")] = None,
    *,
    hints: PoseHints,
) -> None:
    """Stand in for a rig's radar and tracker, so that `handsar device` runs without hardware."""
    from handsar.cli.descriptions import warn
    from handsar.cli.rig_files import open_rig
    from handsar_devices.poses.files import read_poses
    from handsar_devices.rig.emulation import Performance, emulated
    from handsar_devices.rig.stage import TrackingFaults

    rig, warnings = open_rig(rig_file)
    warn(warnings)
    show = Performance(
        scene=scene,
        motion=motion,
        duration_s=duration_s,
        capture=capture or (),
        poses=None if poses is None else read_poses(poses, hints),
        loss=loss,
        faults=TrackingFaults(hide, freeze, jump),
        seed=seed,
        speed_m_s=speed_m_s,
        distance_m=distance_m,
    )
    with emulated(rig, show) as emulators, contextlib.suppress(KeyboardInterrupt):
        typer.echo("The radar and the tracker are ready for `handsar device`. Ctrl-C ends them.")
        while not any(emulator.stopping.is_set() for emulator in emulators):
            time.sleep(0.1)
