"""`handsar import arrays`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from handsar.cli import wall_options
from handsar.cli.importing import importer, parse_numbers
from handsar_devices.errors import InputError

if TYPE_CHECKING:
    from handsar_devices.importers.job import ImportJob
    from handsar_devices.model.scan import Scan


@importer("arrays")
def import_arrays(
    job: "ImportJob",
    file: Annotated[Path, typer.Argument(help="An npy, npz, MAT or HDF5 file.")],
    var: Annotated[
        list[str] | None,
        typer.Option(
            help="The file's name for an array, as in samples=rawData, or for a coordinate's vector or grid: x=X.",
            metavar="OURS=THEIRS",
        ),
    ] = None,
    length_unit: Annotated[str | None, typer.Option(help="Where the names lack it: m, mm, ...", metavar="UNIT")] = None,
    frequency_unit: Annotated[str | None, typer.Option(help="Likewise: Hz, MHz, GHz.", metavar="UNIT")] = None,
    time_unit: Annotated[str | None, typer.Option(help="Likewise: s, ms, us, ns.", metavar="UNIT")] = None,
    frequencies_ghz: Annotated[
        str | None, typer.Option(help="If the file holds no frequencies.", metavar="FIRST:LAST:COUNT")
    ] = None,
    frequency_axis: Annotated[int | None, typer.Option(help="The samples' axis, from 0, if several fit.")] = None,
    axes: Annotated[
        str | None, typer.Option(help="The coordinates along the samples' other axes, if several fit.", metavar="y,x")
    ] = None,
    tx_mm: Annotated[
        str | None, typer.Option(help="The transmitter's offset from each row's place.", metavar="X,Y,Z")
    ] = None,
    rx_mm: Annotated[str | None, typer.Option(help="The receiver's, for a gap between them.", metavar="X,Y,Z")] = None,
    time_zero_ns: wall_options.TimeZero = None,
    band_ghz: wall_options.Band = None,
    background: wall_options.TraceBackground = None,
) -> "Scan":
    """Import arrays that have other names, units or shapes than a scan file's, or real traces with their times."""
    from handsar.cli.descriptions import show
    from handsar_devices.importers import arrays
    from handsar_devices.model.calibration import Calibration

    if unpaired := [pair for pair in var or [] if "=" not in pair]:
        raise InputError(f"--var takes OURS=THEIRS, as in samples=rawData, not {unpaired[0]!r}")
    names = dict(pair.split("=", 1) for pair in var or [])
    tx_m, rx_m = (
        tuple(1e-3 * part for part in parse_numbers(text or "0,0,0", option, 3))
        for text, option in ((tx_mm, "--tx-mm"), (rx_mm, "--rx-mm"))
    )
    along = tuple((axes or "").lower().replace(",", " ").split())
    pulses = wall_options.pulse_settings(time_zero_ns, band_ghz, background)
    layout = arrays.ArrayLayout(
        names, length_unit, frequency_unit, time_unit, frequencies_ghz, frequency_axis, along, tx_m, rx_m, pulses
    )
    if job.pose_source is None and (job.calibration.moves_clock or job.calibration.moves_antennas):
        # The file's positions are in the world already, so the scanner's poses have to be recovered from them.
        from handsar.imaging.calibration.apply import apply_calibration

        scan = arrays.import_arrays(replace(job, calibration=Calibration()), file, layout)
        scan = apply_calibration(scan, job.calibration).replace(provenance=scan.provenance)  # every import notes it
    else:
        scan = arrays.import_arrays(job, file, layout)
    show(f"Read {file}", job.facts)
    return scan
