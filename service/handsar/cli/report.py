"""`handsar report`."""

import math
import re
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from handsar.cli.outputs import check_outputs, keeping_old
from handsar.cli.wall_options import region_choice
from handsar_devices import limits
from handsar_devices.errors import InputError

Look = Literal["scanner", "+x", "-x", "+y", "-y", "+z", "-z"]


def _option(panel: str, text: str, *flags: str, **rules: Any) -> Any:
    return typer.Option(*flags, help=text, rich_help_panel=panel, **rules)


def report(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="A recording, a scan file, a volume, or a scan's folder in a service."),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="PATH", help="The report to write: .html.")],
    table: Annotated[Path | None, typer.Option(metavar="PATH", help="Also write the findings: .csv or .xlsx.")] = None,
    site: Annotated[str | None, typer.Option(help="Where it was measured; by default as kept with the scan.")] = None,
    operator: Annotated[str | None, typer.Option(help="Who measured it; likewise.")] = None,
    mark_echoes: Annotated[
        int, typer.Option(min=0, max=100, metavar="COUNT", help="Add the strongest echoes to the findings.")
    ] = 0,
    full_size: Annotated[bool, _option("Views", "Add the front view at 1:1.", "--full-size")] = False,
    gate_mm: Annotated[str | None, _option("Views", "Show only these depths, as in 30:80.", metavar="FROM:TO")] = None,
    dynamic_range_db: Annotated[float | None, _option("Views", "By default chosen from the image.")] = None,
    look: Annotated[Look, _option("Views", "The axis along which the front view looks.")] = "scanner",
    turns: Annotated[int, _option("Views", "Quarter turns, clockwise.", min=0, max=3)] = 0,
    volume: Annotated[
        Path | None, _option("Imaging", "Show this volume of the scan, from `handsar reconstruct`.", metavar="PATH")
    ] = None,
    region: Annotated[str | None, _option("Imaging", "As for `handsar reconstruct`.", metavar="SPANS")] = None,
    autofocus: Annotated[bool, _option("Imaging", "Correct the poses from the echoes first.")] = False,
) -> None:
    """Write a scan's report, with its findings and warnings, as one HTML file to print or send."""
    from handsar.archive.inspecting import load_subject, source_of
    from handsar.archive.job import Settings
    from handsar.cli.descriptions import show, warn
    from handsar.cli.progress import progress_bar
    from handsar.findings.echoes import strongest_echoes
    from handsar.findings.inspection import Display, Inspection
    from handsar.findings.markers import NewMarker
    from handsar.findings.report import full_size_refusal, write_report
    from handsar.findings.table import as_csv, as_xlsx, findings_table, read_findings
    from handsar_devices.files.array_files import checked_suffix
    from handsar_devices.host.atomic import atomic_write

    checked_suffix(output, (".html", ".htm"))
    as_table = as_xlsx if table and checked_suffix(table, (".csv", ".xlsx")) == ".xlsx" else as_csv
    display = Display(look, turns, _parse_gate(gate_mm) if gate_mm else None, dynamic_range_db)
    given = {
        name: _checked(name, text) for name, text in {"site": site, "operator": operator}.items() if text is not None
    }
    box, by_depth = region_choice(region)
    settings, source = Settings(region=box, autofocus=autofocus, region_by_depth=by_depth), source_of(file)
    check_outputs([output, table], [source.path, volume])

    subject = load_subject(source, volume, settings, progress_bar())
    inspection, findings = Inspection(subject.volume, subject.guidance, display), subject.findings.changed(**given)
    for rank, echo in enumerate(strongest_echoes(inspection, mark_echoes), 1):
        findings = findings.with_marker(NewMarker(position_m=echo.position_m, label=f"Echo {rank}", note=echo.note))
    contents = {output: write_report(inspection, findings, subject.circumstances, full_size=full_size).encode()}
    if table:
        contents[table] = as_table(findings_table(subject.volume.provenance.name, findings, inspection))
    with keeping_old(*contents):
        for path, content in contents.items():
            with atomic_write(path) as written:
                written.write(content)
    facts = {"site": findings.site, "operator": findings.operator, "findings": str(len(findings.markers))}
    if inspection.coverage_note:
        facts["coverage"] = inspection.coverage_note
    show(f"Wrote {' and '.join(map(str, contents))}", {name: fact or "not given" for name, fact in facts.items()})
    warn(f"Finding {each.id}: {each.remark}" for each in read_findings(findings, inspection) if each.remark)
    warn([*subject.volume.warnings, *filter(None, [full_size_refusal(inspection) if full_size else ""])])


def _parse_gate(text: str) -> tuple[float, float]:
    try:
        first_mm, last_mm = map(float, re.split(r":|\bto\b", text.replace("\N{MINUS SIGN}", "-")))
    except ValueError:
        first_mm = last_mm = math.nan
    if not math.isfinite(first_mm + last_mm):
        raise InputError(f"--gate-mm must be two numbers of millimetres, as in 30:80.5, not {text!r:.40}")
    return first_mm / 1e3, last_mm / 1e3


def _checked(name: str, text: str) -> str:
    if len(text) > limits.MAX_TEXT_CHARACTERS:
        raise InputError(f"--{name} is past the limit of {limits.MAX_TEXT_CHARACTERS:,} characters")
    return text.encode(errors="replace").decode()  # a shell may pass bytes that are no text
