"""`handsar calibrate`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from handsar.cli.outputs import check_outputs, keeping_old
from handsar_devices.errors import InputError

if TYPE_CHECKING:
    from handsar.imaging.calibration.procedure import Findings
    from handsar_devices.model.calibration import Calibration

_MOST_CHANNELS_SHOWN = 16


def calibrate(
    file: Annotated[Path, typer.Argument(help="A recording or scan file of a short scan over one small reflector.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write.")] = Path("calibration.json"),
    near_mm: Annotated[
        tuple[float, float, float] | None,
        typer.Option(metavar="X Y Z", help="Roughly where the reflector is, if it is not the strongest echo."),
    ] = None,
    png: Annotated[Path | None, typer.Option(help="Save a picture: before above, after below.")] = None,
) -> None:
    """Measure a rig's delay, channel gains and phases, clock offset and lever arm."""
    from handsar.archive.tracked_scans import load_tracked
    from handsar.cli.descriptions import show, warn
    from handsar.imaging.calibration import procedure
    from handsar_devices.model.arrays import as_positions

    check_outputs([output, png], [file], "the scan, --output and --png must be different files")
    near_m = None if near_mm is None else as_positions("--near-mm", near_mm, 1)[0] / 1e3
    scan, turns, applied = load_tracked(file)
    warn(scan.warnings)
    unchanged = f"{output} is left as it was" if output.exists() else "No file is written"
    try:
        findings = procedure.calibrate(scan, turns=turns, near_m=near_m)
    except InputError as error:
        raise InputError(f"{str(error).rstrip('.')}. {unchanged}") from None
    if not findings.needed:
        if findings.advice:
            show("Not determined by this scan", _merged(findings.advice))
        warn(findings.warnings)
        good = "the calibration that it was made with still holds" if applied else "the rig needs no calibration"
        raise InputError(
            f"nothing improves this scan, so as far as it can tell, {good} "
            f"({findings.measure}: {findings.before}). {unchanged}"
        )
    calibration = findings.calibration if applied is None else applied.then(findings.calibration)
    with keeping_old(output):
        calibration.save(output)

    show(
        f"Wrote {output}" + (", which replaces the recording's own calibration" if applied else ""),
        _facts(calibration, findings),
    )
    show("Channels (gain, phase, own delay)", _channel_facts(calibration))
    show(findings.measure.capitalize(), {"before": findings.before, "after": findings.after})
    if findings.advice:
        show("Not determined by this scan, and left as it was", _merged(findings.advice))
    warn(findings.warnings)
    if png is not None:
        with keeping_old(png):
            _save_picture(findings, png)


def _facts(calibration: "Calibration", findings: "Findings") -> dict[str, str]:
    facts = {
        "delay": f"{1e9 * calibration.delay_s:.3f} ns",
        "clock offset": f"{1e3 * calibration.clock_offset_s:.2f} ms",
    }
    for name, place_m in (("lever arm", calibration.lever_arm_m), ("reflector", findings.reflector_m)):
        if place_m is not None:
            facts[name] = (
                ", ".join(f"{axis} {1e3 * at_m:z.2f}" for axis, at_m in zip("xyz", place_m, strict=True)) + " mm"
            )
    return facts


def _channel_facts(calibration: "Calibration") -> dict[str, str]:
    from handsar.imaging.metrics import power_db

    columns = zip(calibration.channel_gain, calibration.channel_phase_deg, calibration.channel_delay_s, strict=True)
    lines = [
        f"{power_db(gain**2):z6.2f} dB {phase:z7.1f} deg {1e12 * delay_s:z7.1f} ps" for gain, phase, delay_s in columns
    ]
    facts = {str(channel): line for channel, line in enumerate(lines[:_MOST_CHANNELS_SHOWN])}
    return facts | ({"...": f"the file has all {len(lines)}"} if len(lines) > len(facts) else {})


def _merged(advice: dict[str, str]) -> dict[str, str]:
    """Names that share their advice, on one line."""
    return {", ".join(name for name in advice if advice[name] == text): text for text in advice.values()}


def _save_picture(findings: "Findings", path: Path) -> None:
    from handsar.formats.projections import draw_projections
    from handsar_devices.host.atomic import atomic_write

    before, after = findings.volumes
    after = replace(after, warnings=(*findings.warnings, *after.warnings))
    with atomic_write(path) as file:
        draw_projections([before, after]).save(file, "PNG")
