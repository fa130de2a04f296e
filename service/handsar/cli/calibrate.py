"""`handsar calibrate`."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from handsar.cli.outputs import check_outputs, keeping_old
from handsar_devices.errors import InputError

if TYPE_CHECKING:
    from handsar.imaging.calibration.procedure import Findings
    from handsar_devices.model.arrays import Floats
    from handsar_devices.model.calibration import Calibration

_MOST_CHANNELS_SHOWN = 16
_FARTHEST_MM = 1e5


def _response_option(text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="The response, from a scanner at rest", **more)


def calibrate(
    file: Annotated[
        Path, typer.Argument(help="A recording or scan file: of a short scan over one small reflector, by default.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write.")] = Path("calibration.json"),
    near_mm: Annotated[
        tuple[float, float, float] | None,
        typer.Option(metavar="X Y Z", help="Roughly where the reflector is, if it is not the strongest echo."),
    ] = None,
    png: Annotated[Path | None, typer.Option(help="Save a picture: before above, after below.")] = None,
    calibration: Annotated[
        Path | None, typer.Option(help="A calibration to build on, in place of the one that the scan was made with.")
    ] = None,
    sheet_mm: Annotated[float | None, _response_option("The antennas face a metal sheet, so far away.")] = None,
    empty: Annotated[Path | None, _response_option("With a sheet: the same, facing nothing.")] = None,
    through: Annotated[bool, _response_option("The two cables are joined.", "--through")] = False,
    facing_mm: Annotated[float | None, _response_option("The two antennas face each other, so far apart.")] = None,
    gap_mm: Annotated[float | None, _response_option("With a sheet, in a Touchstone file: the antennas' gap.")] = None,
) -> None:
    """Measure a rig's delay, channels, clock and mount; or its cables' and antennas' response over frequency."""
    from handsar_devices.model.arrays import as_positions
    from handsar_devices.model.calibration import Calibration

    check_outputs([output, png], [file, empty], "the scan, --output and --png must be different files")
    check_outputs([png], [calibration])
    ways = (sheet_mm is not None) + through + (facing_mm is not None)
    if ways > 1 or (ways and (near_mm or png)):
        raise InputError("give one of --sheet-mm, --through and --facing-mm, and then neither --near-mm nor --png")
    if sheet_mm is None and (empty or gap_mm is not None):
        raise InputError("--empty and --gap-mm go with --sheet-mm")
    for name, length_mm, least_mm in (("sheet", sheet_mm, 10), ("facing", facing_mm, 10), ("gap", gap_mm, 0)):
        if length_mm is not None and not least_mm <= length_mm <= _FARTHEST_MM:
            raise InputError(f"--{name}-mm must be {least_mm} to {_FARTHEST_MM:g} millimetres, not {length_mm:g}")
    base = None if calibration is None else Calibration.load(calibration)
    if ways:
        _from_still_echo(file, output, base, sheet_mm, facing_mm or 0.0, empty, gap_mm)
    else:
        near_m = None if near_mm is None else as_positions("--near-mm", near_mm, 1)[0] / 1e3
        _from_scan(file, output, base, near_m, png)


def _from_scan(file: Path, output: Path, base: "Calibration | None", near_m: "Floats | None", png: Path | None) -> None:
    from handsar.archive.tracked_scans import load_tracked
    from handsar.cli.descriptions import describe_calibration, show, warn
    from handsar.imaging.calibration import procedure

    tracked = load_tracked(file)
    scan, turns, applied = tracked if base is None else tracked.with_calibration(base)
    warn(scan.warnings)
    try:
        findings = procedure.calibrate(scan, turns=turns, near_m=near_m)
    except InputError as error:
        raise _unchanged(str(error), output) from None
    if not findings.needed:
        if findings.advice:
            show("Not determined by this scan", _merged(findings.advice))
        warn(findings.warnings)
        which = "the calibration that it was made with" if base is None else "the calibration that was given"
        good = f"{which} still holds" if applied else "the rig needs no calibration"
        cause = f"nothing improves this scan, so as far as it can tell, {good} ({findings.measure}: {findings.before})"
        raise _unchanged(cause, output)
    calibration = findings.calibration if applied is None else applied.then(findings.calibration)
    lost = _save(calibration, output)

    facts = describe_calibration(calibration)
    if findings.reflector_m is not None:
        facts["reflector"] = (
            ", ".join(f"{axis} {1e3 * findings.reflector_m[n]:z.2f}" for n, axis in enumerate("xyz")) + " mm"
        )
    show(f"Wrote {output}" + (", which replaces the recording's own calibration" if tracked.applied else ""), facts)
    show("Channels (gain, phase, own delay)", _channel_facts(calibration))
    show(findings.measure.capitalize(), {"before": findings.before, "after": findings.after})
    if findings.advice:
        show("Not determined by this scan, and left as it was", _merged(findings.advice))
    warn([*findings.warnings, *lost])
    if png is not None:
        with keeping_old(png):
            _save_picture(findings, png)


def _from_still_echo(
    file: Path,
    output: Path,
    base: "Calibration | None",
    sheet_mm: float | None,
    facing_mm: float,
    empty: Path | None,
    gap_mm: float | None,
) -> None:
    from handsar.archive.tracked_scans import load_still
    from handsar.cli.descriptions import describe_calibration, show, warn
    from handsar.imaging.calibration import response

    gap_m = None if gap_mm is None else gap_mm / 1e3
    try:
        measured, applied = load_still(file, 0.0 if sheet_mm is None else gap_m)
        if sheet_mm is None:
            findings = response.from_through(measured, facing_mm / 1e3)
        else:
            findings = response.from_sheet(measured, sheet_mm / 1e3, load_still(empty, 0.0)[0] if empty else None)
        base = base or applied
        calibration = findings.calibration if base is None else base.with_response_of(findings.calibration)
    except InputError as error:
        raise _unchanged(str(error), output) from None
    lost = _save(calibration, output)

    facts = describe_calibration(calibration)
    facts["delay"] += f"; these steps of frequency tell delays apart up to {1e9 * findings.longest_delay_s:.3g} ns"
    show(f"Wrote {output}", facts)
    if calibration.channels > 1:
        show("Channels (gain, phase, own delay)", _channel_facts(calibration))
    tried = "on sweeps that it was not fitted to" if len(measured.samples) > 1 else "on the one sweep itself"
    show(
        "Peak, against a perfect echo",
        {"before": f"{findings.before_db:z.1f} dB", "after": f"{findings.after_db:z.1f} dB, {tried}"},
    )
    if sheet_mm is None and not facing_mm:
        typer.echo("The antennas were not measured. With this calibration in use, a reflector gives their delay.")
    warn([*findings.warnings, *lost])


def _unchanged(cause: str, output: Path) -> InputError:
    return InputError(
        f"{cause.rstrip('.')}. " + (f"{output} is left as it was" if output.exists() else "No file is written")
    )


def _save(calibration: "Calibration", output: Path) -> list[str]:
    """Returns a warning if the file that is replaced held what this measurement cannot give."""
    from handsar_devices.model.calibration import Calibration

    lost = []
    with suppress(InputError, OSError):
        earlier = Calibration.load(output)
        lost += ["a response"] * bool(earlier.frequency_response and not calibration.frequency_response)
        if (earlier.moves_clock or earlier.moves_antennas) and not (
            calibration.moves_clock or calibration.moves_antennas
        ):
            lost.append("a clock offset or a lever arm")
    with keeping_old(output):
        calibration.save(output)
    return [
        f"The earlier file held {what}, and this one does not; to keep it, give that file with --calibration."
        for what in lost
    ]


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
