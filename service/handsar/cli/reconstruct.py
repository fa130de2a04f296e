"""`handsar reconstruct`."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from handsar.cli.outputs import check_outputs, keeping_old
from handsar.imaging.options import Algorithm, Background, Quality, Weighting, Window


def _imaging_option(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Imaging")


def reconstruct(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="A scan file or a recording.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The volume to write: .npz, .h5, .mat or .nrrd.")],
    png: Annotated[Path | None, typer.Option(help="Also draw the three projections in this file.")] = None,
    dynamic_range_db: Annotated[
        float | None, typer.Option(help="How far below the peak the PNG turns black; by default chosen from the image.")
    ] = None,
    algorithm: Annotated[Algorithm, _imaging_option("bpa is direct; epc-rma suits flat apertures only.")] = "hhffbpa",
    quality: Annotated[Quality, _imaging_option("An error of at most -30, -18 or -45 dB.")] = "standard",
    weighting: Annotated[Weighting, _imaging_option("density evens out the hand's speed.")] = "density",
    window: Annotated[Window, _imaging_option("A taper over frequency, for lower range sidelobes.")] = "none",
    background: Annotated[
        Background, _imaging_option("mean removes what stays the same as the scanner moves.")
    ] = "none",
    leakage_range_m: Annotated[float, _imaging_option("Remove echoes nearer than this.")] = 0.0,
    region: Annotated[str | None, _imaging_option("As 'x_mm=50:250:161 y_mm=0:170:137 z_mm=322'.", "SPANS")] = None,
    calibration: Annotated[Path | None, _imaging_option("A file from `handsar calibrate`.")] = None,
    autofocus: Annotated[bool, _imaging_option("Correct the poses from the echoes first.")] = False,
    threads: Annotated[
        int | None, typer.Option(envvar="HANDSAR_THREADS", help="How many; by default, one for each processor.")
    ] = None,
) -> None:
    """Image a scan file or a recording. Settings that a download brings from the service replace the defaults."""
    from handsar.cli.descriptions import describe_notes, describe_volume, show, warn
    from handsar.formats import VOLUME_SUFFIXES, save_projections_png, save_volume
    from handsar.formats.contrast import check_range_db
    from handsar.imaging.analysis.plausibility import doubts
    from handsar.imaging.reconstruct import reconstruct as image_scan
    from handsar_devices.errors import InputError
    from handsar_devices.files.array_files import checked_suffix
    from handsar_devices.files.scan_files import load_scan
    from handsar_devices.model.spans import parse_region

    checked_suffix(output, VOLUME_SUFFIXES)
    if png:
        checked_suffix(png, (".png",))
        check_range_db(dynamic_range_db)
    elif dynamic_range_db is not None:
        raise InputError("--dynamic-range-db changes only the picture, so it needs --png")
    check_outputs([output, png], [file, calibration])
    if calibration:
        from handsar.cli.tracked_scans import load_calibrated

        scan = load_calibrated(file, calibration)
    else:
        scan = load_scan(file)
    if region:
        scan = scan.replace(region=parse_region(region))
    warn(doubts(scan, focus=False))

    options: dict[str, Any] = {
        "algorithm": algorithm,
        "quality": quality,
        "weighting": weighting,
        "window": window,
        "background": background,
        "leakage_range_m": leakage_range_m,
    }
    stored = {
        name: value
        for name, value in scan.provenance.options.items()
        if name in options and value != options[name] and not _is_given(context, name)
    }
    started_s = time.perf_counter()
    with _progress_bar() as progress:
        volume = image_scan(scan, autofocus=autofocus, threads=threads, progress=progress, **options | stored)
    facts = describe_volume(volume) | {"time": f"{time.perf_counter() - started_s:.2f} s"}
    if stored:
        facts["settings"] += f" ({', '.join(stored)} as stored with the scan)"
    if scan.region is None:
        facts["region"] += " (proposed; --region sets another)"
        facts |= describe_notes(volume.region_notes, volume.warnings)
    with keeping_old(output, png):
        save_volume(volume, output)
        if png:
            save_projections_png(volume, png, dynamic_range_db, region_proposed=scan.region is None)
    show(f"Wrote {output}" + (f" and {png}" if png else ""), facts)
    warn(volume.warnings)


def _is_given(context: typer.Context, name: str) -> bool:
    source = context.get_parameter_source(name)
    return source is not None and source.name != "DEFAULT"


@contextmanager
def _progress_bar() -> Iterator[Callable[[float], None]]:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Imaging", total=1.0)
        yield lambda share: bar.update(task, completed=share)
