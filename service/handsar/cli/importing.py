"""The `import` group, and the options that all its commands share."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from handsar.cli import wall_options
from handsar.cli.outputs import check_outputs, keeping_old
from handsar.cli.pose_options import declare, pose_option, with_pose_options
from handsar_devices.errors import InputError
from handsar_devices.poses.hints import PoseHints

if TYPE_CHECKING:
    from handsar_devices.importers.job import ImportJob
    from handsar_devices.model.scan import Scan
    from handsar_devices.poses.track import Poses

app = typer.Typer(help="Turn a capture into a scan file.", no_args_is_help=True)


def _scan_option(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Scan")


@with_pose_options
def _run(
    read: Callable[["ImportJob"], "Scan"],
    *,
    output: Annotated[Path, typer.Option("--output", "-o", help="The scan to write: .npz, .mat or .h5.")],
    poses: Annotated[
        str | None,
        pose_option("A tracker's log, a table, a ROS bag, or 'raster x_mm=0:200:101 y_mm=0:120:61'.", "FILE"),
    ] = None,
    hints: PoseHints,
    start_time: Annotated[
        str | None, pose_option("The tracker's time at the capture's zero: seconds, or an ISO time.", "TIME")
    ] = None,
    mount_mm: Annotated[str | None, pose_option("The scanner's origin in the tracked body's frame.", "X,Y,Z")] = None,
    mount_quaternion: Annotated[str | None, pose_option("The scanner's turn in that frame.", "X,Y,Z,W")] = None,
    max_speed: Annotated[float, pose_option("Faster motion is taken for a tracker's fault.", "M/S")] = 3.0,
    max_turn: Annotated[float, pose_option("So is faster turning.", "DEG/S")] = 1000.0,
    region: Annotated[
        str | None, _scan_option("What to image: 'x_mm=50:250:161 y_mm=0:170:137 z_mm=322'.", metavar="SPANS")
    ] = None,
    delay_ns: Annotated[float, _scan_option("The instrument's delay, there and back, to remove.")] = 0.0,
    opposite_sign: Annotated[bool, _scan_option("The data have the other phase sign.", "--opposite-sign")] = False,
    calibration: Annotated[Path | None, _scan_option("A file from `handsar calibrate`.")] = None,
    wave_speed: Annotated[float | None, _scan_option("If it is not the speed of light.", metavar="M/S")] = None,
    check: Annotated[bool, _scan_option("Try whether the data focus better with the other sign.")] = True,
    permittivity: wall_options.Layers = None,
    surface: wall_options.Surface = None,
    known_depth_mm: wall_options.KnownDepth = None,
) -> None:
    from handsar.cli.descriptions import warn
    from handsar_devices.files.array_files import ARRAY_SUFFIXES, checked_suffix
    from handsar_devices.importers.job import ImportJob
    from handsar_devices.model.arrays import LIGHT_SPEED_M_S
    from handsar_devices.model.calibration import Calibration
    from handsar_devices.model.spans import parse_region
    from handsar_devices.model.wall_choice import WallChoice

    checked_suffix(output, ARRAY_SUFFIXES)
    job = ImportJob(
        pose_source=poses,
        pose_hints=hints,
        mount=_mount(mount_mm, mount_quaternion),
        start_time_s=None if start_time is None else _start_time_s(start_time),
        max_turn_deg_s=max_turn,
        max_speed_m_s=max_speed,
        region=None if region is None else parse_region(region),
        delay_s=delay_ns * 1e-9,
        opposite_sign=opposite_sign,
        calibration=Calibration() if calibration is None else Calibration.load(calibration),
        wave_speed_m_s=LIGHT_SPEED_M_S if wave_speed is None else wave_speed,
        wall=wall_options.wall_choice(permittivity, surface, known_depth_mm),
    )
    if wave_speed is not None and job.wall != WallChoice():
        raise InputError("give either --wave-speed or the options for a wall, and not both")
    try:
        scan = read(job)
    except InputError:
        _show_poses(job)
        warn(job.warnings)
        raise
    _show_poses(job)
    scan = scan.replace(region=job.region or scan.region, wave_speed_m_s=wave_speed or scan.wave_speed_m_s)
    if calibration is not None:
        if scan.provenance.calibrated:
            job.warnings.append(
                f"The scan was calibrated already, and {calibration.name} is applied on top of that. "
                "To replace a calibration, give the new one to `handsar reconstruct` instead."
            )
        scan = scan.replace(provenance=scan.provenance.after_calibration(job.calibration))
    _finish(job, job.with_losses(scan), output, check=check)


def _show_poses(job: "ImportJob") -> None:
    from handsar.cli.descriptions import show

    if job.pose_file and job.pose_file.sources:
        show(f"Read {job.pose_source}: poses ({job.pose_file.format})", job.pose_file.sources)


def _finish(job: "ImportJob", scan: "Scan", output: Path, *, check: bool) -> None:
    from handsar.cli.descriptions import describe_scan, show, warn
    from handsar_devices.files.scan_files import save_scan

    with keeping_old(output):
        save_scan(scan, output)
    show(f"Wrote {output}", describe_scan(scan))
    warn(job.warnings)
    if check:
        from handsar.imaging.analysis.plausibility import doubts

        # Exchanging I and Q changes the sign too, so following both pieces of advice would undo each.
        is_advised = any("--iq-order" in warning for warning in job.warnings)
        warn(doubt for doubt in doubts(scan, focus=True) if not (is_advised and "--opposite-sign" in doubt))


def importer(name: str, *, applies_wall: bool = False) -> Callable[[Callable[..., "Scan"]], Callable[..., "Scan"]]:
    """Register `read(job, its own arguments...) -> Scan` as `handsar import NAME`, with the shared options added.

    Unless `read` itself `applies_wall`, the job's choice of wall is applied to the scan that it returns.
    """

    def register(read: Callable[..., "Scan"]) -> Callable[..., "Scan"]:
        own, shared = (list(inspect.signature(function).parameters.values())[1:] for function in (read, _run))

        def command(**arguments: Any) -> None:
            chosen = {parameter.name: arguments.pop(parameter.name) for parameter in own}
            check_outputs([arguments["output"]], _paths_among([*chosen.values(), arguments["calibration"]]))

            def read_chosen(job: "ImportJob") -> "Scan":
                return read(job, **chosen) if applies_wall else job.wall.applied(read(job, **chosen))

            _run(read_chosen, **arguments)

        declare(command, own + shared)
        app.command(name, help=read.__doc__)(command)
        return read

    return register


def _paths_among(arguments: list[Any]) -> list[Path]:
    parts = [part for argument in arguments for part in (argument if isinstance(argument, list) else [argument])]
    return [part for part in parts if isinstance(part, Path)]


def parse_numbers(text: str, option: str, count: int) -> list[float]:
    """Finite numbers joined by commas."""
    from handsar_devices.model.arrays import as_finite

    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != count:
        raise InputError(f"{option} takes {count} numbers joined by commas, not {text!r}")
    return as_finite(option, numbers).tolist()


def _start_time_s(text: str) -> float:
    from handsar_devices.poses.times import clock_time_s, is_clock_time

    try:
        return clock_time_s(text) if is_clock_time(text) else float(text)
    except ValueError:
        raise InputError(f"--start-time takes seconds, or a time like 2026-03-04T10:15:30.25Z, not {text!r}") from None


def _mount(position_mm: str | None, quaternion: str | None) -> "Poses":
    import numpy as np
    from scipy.spatial.transform import Rotation

    from handsar_devices.poses.track import Poses, as_quaternions

    turn = as_quaternions(parse_numbers(quaternion or "0,0,0,1", "--mount-quaternion", 4), 1)[0]
    return Poses(1e-3 * np.array(parse_numbers(position_mm or "0,0,0", "--mount-mm", 3)), Rotation.from_quat(turn))
