"""`handsar import touchstone`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from handsar.cli.importing import importer, parse_numbers

if TYPE_CHECKING:
    from handsar_devices.importers.job import ImportJob
    from handsar_devices.model.scan import Scan


@importer("touchstone")
def import_touchstone(
    job: "ImportJob",
    sources: Annotated[list[Path], typer.Argument(metavar="FOLDER", help="A folder of files, or the files.")],
    parameter: Annotated[
        list[str] | None, typer.Option(help="What to image, as in S21; repeat it for several.", metavar="SIJ")
    ] = None,
    antenna_mm: Annotated[
        list[str] | None,
        typer.Option(help="Port 1's antenna on the scanner; repeat it for each port.", metavar="X,Y,Z"),
    ] = None,
) -> "Scan":
    """Import a network analyser's Touchstone files, one for each position."""
    from handsar.cli.descriptions import show
    from handsar_devices.importers import touchstone

    antennas_m = [[1e-3 * part for part in parse_numbers(text, "--antenna-mm", 3)] for text in antenna_mm or []]
    scan = touchstone.import_touchstone(job, sources, parameter or (), antennas_m or None)
    show(f"Read {sources[0]}" + (f" and {len(sources) - 1} more" if len(sources) > 1 else ""), job.facts)
    return scan
