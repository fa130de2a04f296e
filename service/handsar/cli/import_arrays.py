"""`handsar import arrays`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from handsar.cli.importing import importer
from handsar_devices.errors import InputError

if TYPE_CHECKING:
    from handsar_devices.importers.job import ImportJob
    from handsar_devices.model.scan import Scan


@importer("arrays")
def import_arrays(
    job: "ImportJob",
    file: Annotated[Path, typer.Argument(help="An npz, MAT or HDF5 file.")],
    var: Annotated[
        list[str] | None, typer.Option(help="The file's name for an array: samples=rawData.", metavar="OURS=THEIRS")
    ] = None,
    length_unit: Annotated[str | None, typer.Option(help="Where the names lack it: m, mm, ...", metavar="UNIT")] = None,
    frequency_unit: Annotated[str | None, typer.Option(help="Likewise: Hz, MHz, GHz.", metavar="UNIT")] = None,
    time_unit: Annotated[str | None, typer.Option(help="Likewise: s, ms, us, ns.", metavar="UNIT")] = None,
    frequencies_ghz: Annotated[
        str | None, typer.Option(help="If the file holds no frequencies.", metavar="FIRST:LAST:COUNT")
    ] = None,
    frequency_axis: Annotated[int | None, typer.Option(help="The samples' axis, from 0, if several fit.")] = None,
) -> "Scan":
    """Import arrays that have other names, units or shapes than a scan file's."""
    from handsar_devices.importers import arrays
    from handsar_devices.model.calibration import Calibration

    if unpaired := [pair for pair in var or [] if "=" not in pair]:
        raise InputError(f"--var takes OURS=THEIRS, as in samples=rawData, not {unpaired[0]!r}")
    names = dict(pair.split("=", 1) for pair in var or [])
    layout = arrays.ArrayLayout(names, length_unit, frequency_unit, time_unit, frequencies_ghz, frequency_axis)
    moves_antennas = job.calibration.clock_offset_s or job.calibration.lever_arm_m.any()
    if job.pose_source is None and moves_antennas:
        # The file's positions are in the world already, so the scanner's poses have to be recovered from them.
        from handsar.imaging.calibration.apply import apply_calibration

        scan = arrays.import_arrays(replace(job, calibration=Calibration()), file, layout)
        return apply_calibration(scan, job.calibration)
    return arrays.import_arrays(job, file, layout)
