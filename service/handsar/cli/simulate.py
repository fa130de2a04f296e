"""`handsar simulate`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from handsar.cli import streaming
from handsar.cli.outputs import keeping_old
from handsar.cli.reconstruct import is_given

Triple = tuple[float, float, float]


def _fault(text: str, **more: Any) -> Any:
    return typer.Option(help=text, rich_help_panel="Faults", **more)


def simulate(
    context: typer.Context,
    scene: Annotated[
        str, typer.Option(envvar="HANDSAR_SCENE", metavar="NAME", help="box, points, reflector, star, plate or wall.")
    ] = "box",
    scanner: Annotated[
        str,
        typer.Option(
            envvar="HANDSAR_SCANNER",
            metavar="NAME",
            help="array (26 GHz), single (13 GHz), mimo (79 GHz) or pair (1 to 6 GHz, and the wall's default).",
        ),
    ] = "array",
    motion: Annotated[
        str | None, typer.Option(metavar="NAME", help="sweeping, or tilting (the default for the reflector).")
    ] = None,
    duration_s: Annotated[
        float | None, typer.Option(help="The scan's length; by default, what the scanner needs.")
    ] = None,
    cross_strokes: Annotated[int, typer.Option(help="End with so many strokes across the others, for autofocus.")] = 0,
    reference_reflector: Annotated[bool, typer.Option(help="Add one bright point for autofocus.")] = False,
    seed: Annotated[int, typer.Option(min=0, help="For the motion and the noise.")] = 0,
    calibration: Annotated[Path | None, typer.Option(help="Apply this calibration, as a rig would.")] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Save a recording (.mcap) or a scan (.npz, .mat, .h5); do not stream."),
    ] = None,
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
    noise_db: Annotated[float, _fault("White noise, relative to the scene's echoes.")] = -30.0,
    delay_ns: Annotated[float, _fault("Delay common to all channels.")] = 0.0,
    channel_gain_db: Annotated[float, _fault("Each channel's gain lies within plus or minus this.", min=0)] = 0.0,
    channel_phase_deg: Annotated[float, _fault("Likewise its phase; 180 is wholly random.", min=0)] = 0.0,
    channel_delay_ns: Annotated[float, _fault("Likewise its own delay.", min=0)] = 0.0,
    rig_seed: Annotated[int, _fault("For the channels' errors, so that scans can share a rig.", min=0)] = 0,
    leakage_db: Annotated[float | None, _fault("A fixed echo from 2 cm, relative to the scene's.")] = None,
    clock_offset_ms: Annotated[float, _fault("The tracker's clock minus the radar's.")] = 0.0,
    clock_drift_ppm: Annotated[float, _fault("How fast that offset grows.")] = 0.0,
    lever_arm_mm: Annotated[Triple, _fault("Shift of the antennas on the scanner.", metavar="X Y Z")] = (0, 0, 0),
    mount_error_deg: Annotated[Triple, _fault("Their turn, as a rotation vector.", metavar="X Y Z")] = (0, 0, 0),
    pose_noise_mm: Annotated[float, _fault("Jitter of each position, rms along each axis.", min=0)] = 0.0,
    pose_noise_deg: Annotated[float, _fault("Jitter of each orientation, rms about each axis.", min=0)] = 0.0,
    pose_drift_mm: Annotated[float, _fault("Slow, smooth error of position, rms along each axis.", min=0)] = 0.0,
    beam_deg: Annotated[float | None, _fault("Each antenna's beam, full width at half power.")] = None,
    spreading: Annotated[bool, _fault("Echoes weaken with distance.")] = False,
) -> None:
    """Stream a simulated hand scan to the service, or save it to a file."""
    from handsar_devices.files.recording import write_recording
    from handsar_devices.files.scan_files import save_scan
    from handsar_devices.model.calibration import Calibration
    from handsar_devices.simulator.faults import Faults
    from handsar_devices.simulator.simulation import Simulation

    multiple = streaming.parse_speed(speed)
    faults = Faults(
        delay_s=delay_ns / 1e9,
        channel_gain_db=channel_gain_db,
        channel_phase_deg=channel_phase_deg,
        channel_delay_s=channel_delay_ns / 1e9,
        rig_seed=rig_seed,
        leakage_db=leakage_db,
        noise_db=noise_db,
        clock_offset_s=clock_offset_ms / 1e3,
        clock_drift_ppm=clock_drift_ppm,
        lever_arm_m=(lever_arm_mm[0] / 1e3, lever_arm_mm[1] / 1e3, lever_arm_mm[2] / 1e3),
        mount_error_deg=mount_error_deg,
        pose_noise_m=pose_noise_mm / 1e3,
        pose_noise_deg=pose_noise_deg,
        pose_drift_m=pose_drift_mm / 1e3,
        beam_deg=beam_deg,
        spreading=spreading,
    )
    simulation = Simulation(
        scene,
        "pair" if scene == "wall" and not is_given(context, "scanner") else scanner,
        motion=motion,
        duration_s=duration_s,
        cross_strokes=cross_strokes,
        faults=faults,
        calibration=None if calibration is None else Calibration.load(calibration),
        reference_reflector=reference_reflector,
        seed=seed,
    )
    start = streaming.with_settings(
        simulation.start,
        name,
        quality=quality,
        weighting=weighting,
        window=window,
        background=background,
        leakage_range_m=leakage_range_m,
    )
    if output is None:
        streaming.send(start, simulation.sweeps(), to, multiple, keys, patience_s)
        return
    with keeping_old(output):
        if output.suffix.lower() == ".mcap":
            write_recording(output, start, simulation.sweeps())
        else:
            scan = simulation.scan()
            known = replace(scan.provenance, name=name or scan.provenance.name, options=start.options)
            save_scan(scan.replace(provenance=known), output)
    typer.echo(f"Wrote {start.expected_sweeps:,} sweeps to {output}")
