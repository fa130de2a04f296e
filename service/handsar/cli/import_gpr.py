"""`handsar import gpr`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from handsar.cli import wall_options
from handsar.cli.importing import importer

if TYPE_CHECKING:
    from handsar_devices.importers.job import ImportJob
    from handsar_devices.model.scan import Scan


@importer("gpr", applies_wall=True)
def import_gpr(
    job: "ImportJob",
    files: Annotated[list[Path], typer.Argument(metavar="FILE", help="A GSSI DZT file, several, or their folder.")],
    line_spacing_mm: Annotated[float | None, typer.Option(help="Between parallel lines, which form a grid.")] = None,
    zigzag: Annotated[bool, typer.Option("--zigzag", help="Every second line was rolled backwards.")] = False,
    trace_spacing_mm: Annotated[float | None, typer.Option(help="By default, the wheel's, from the header.")] = None,
    gap_mm: Annotated[float | None, typer.Option(help="From transmitter to receiver, along the line.")] = None,
    channel: Annotated[int, typer.Option(help="Of a file with several, from 1.")] = 1,
    time_zero_ns: wall_options.TimeZero = None,
    band_ghz: wall_options.Band = None,
    background: wall_options.TraceBackground = None,
) -> "Scan":
    """Import the lines of a ground-penetrating radar. They run along +x, and depth is +z."""
    from handsar.cli.descriptions import show
    from handsar_devices.importers import gpr

    line_m, trace_m, gap_m = (None if mm is None else 1e-3 * mm for mm in (line_spacing_mm, trace_spacing_mm, gap_mm))
    settings = wall_options.pulse_settings(time_zero_ns, band_ghz, background)
    scan = gpr.import_gpr(job, files, gpr.Survey(line_m, trace_m, gap_m, zigzag, channel), settings)
    show(f"Read {files[0]}" + (f" and {len(files) - 1} more" if len(files) > 1 else ""), job.facts)
    return scan
