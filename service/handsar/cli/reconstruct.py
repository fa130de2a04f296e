"""`handsar reconstruct`."""

import os
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from handsar.cli import wall_options
from handsar.cli.outputs import check_outputs, keeping_old
from handsar.imaging.options import Algorithm, Background, Options, Quality, Weighting, Window
from handsar_devices.errors import InputError

if TYPE_CHECKING:
    from handsar.archive.job import Settings

VolumeFormat = Literal["npz", "h5", "mat", "nrrd"]


def _imaging_option(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Imaging")


def _batch_option(text: str, *flags: str, metavar: str | None = None) -> Any:
    return typer.Option(*flags, help=text, metavar=metavar, rich_help_panel="Many scans")


def reconstruct(
    context: typer.Context,
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE", help="Scan files, recordings, folders of them, or a service's data folder."),
    ],
    output: Annotated[
        str,  # a Path would drop the slash that marks a folder
        typer.Option(
            "--output", "-o", metavar="PATH", help="The volume to write: .npz, .h5, .mat or .nrrd. For many, a folder."
        ),
    ],
    png: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="Also draw the three projections in this file. For many, in this folder."),
    ] = None,
    dynamic_range_db: Annotated[
        float | None, typer.Option(help="How far below the peak the PNG turns black; by default chosen from the image.")
    ] = None,
    algorithm: Annotated[Algorithm, _imaging_option("bpa is direct; epc-rma suits flat apertures only.")] = "hhffbpa",
    quality: Annotated[Quality, _imaging_option("An error of at most -30, -18 or -45 dB.")] = "standard",
    weighting: Annotated[Weighting, _imaging_option("density evens out the hand's speed.")] = "density",
    window: Annotated[Window, _imaging_option("A taper over frequency, for lower range sidelobes.")] = "none",
    background: Annotated[
        Background,
        _imaging_option("mean removes what stays the same as the scanner moves, and surface a wall's face too."),
    ] = "none",
    leakage_range_m: Annotated[float, _imaging_option("Remove echoes nearer than this.")] = 0.0,
    region: Annotated[
        str | None,
        _imaging_option("As 'x_mm=50:250:161 y_mm=0:170:137 z_mm=322'. In a wall, depth_mm may replace z_mm.", "SPANS"),
    ] = None,
    calibration: Annotated[Path | None, _imaging_option("A file from `handsar calibrate`.")] = None,
    autofocus: Annotated[bool, _imaging_option("Correct the poses from the echoes first.")] = False,
    permittivity: wall_options.Layers = None,
    surface: wall_options.Surface = None,
    known_depth_mm: wall_options.KnownDepth = None,
    threads: Annotated[
        int | None,
        typer.Option(
            envvar="HANDSAR_THREADS",
            help="How many in all; by default, one for each processor. On a cluster, for each scan; by default one.",
        ),
    ] = None,
    volume_format: Annotated[VolumeFormat | None, _batch_option("Of the volumes; by default npz.", "--format")] = None,
    jobs: Annotated[int | None, _batch_option("How many scans at once; fewer need less memory.")] = None,
    scheduler: Annotated[
        str | None, _batch_option("Run on the Dask cluster there, as in tcp://HOST:8786.", metavar="ADDRESS")
    ] = None,
    force: Annotated[bool, _batch_option("Also make the volumes that are up to date.", "--force")] = False,
) -> None:
    """Image a scan file or a recording, or many. Settings that a scan brings from the service replace the defaults."""
    from handsar.archive.job import Settings
    from handsar.formats import VOLUME_SUFFIXES
    from handsar.formats.contrast import check_range_db

    if png:
        check_range_db(dynamic_range_db)
    elif dynamic_range_db is not None:
        raise InputError("--dynamic-range-db changes only the picture, so it needs --png")
    given = {option.name: context.params[option.name] for option in fields(Options) if is_given(context, option.name)}
    Options(**given)  # a slip shows once, and at once
    wall = wall_options.wall_choice(permittivity, surface, known_depth_mm)
    box, by_depth = wall_options.region_choice(region)
    settings = Settings(given, box, calibration, autofocus, dynamic_range_db, wall, by_depth)

    target = Path(output)
    is_folder = target.suffix.lower() not in VOLUME_SUFFIXES and (output.endswith(("/", os.sep)) or target.is_dir())
    if len(files) > 1 or files[0].is_dir() or is_folder or volume_format or scheduler or force or jobs is not None:
        from handsar.archive.planning import Destination
        from handsar.cli.reconstruct_many import reconstruct_many

        destination = Destination(target, f".{volume_format or 'npz'}", png)
        reconstruct_many(files, destination, settings, threads=threads, jobs=jobs, scheduler=scheduler, force=force)
    else:
        _reconstruct_one(files[0], target, png, settings, threads)


def _reconstruct_one(file: Path, output: Path, png: Path | None, settings: "Settings", threads: int | None) -> None:
    from handsar.archive.job import Job, Source, image_file
    from handsar.cli.descriptions import describe_notes, describe_volume, show, warn
    from handsar.cli.progress import progress_bar
    from handsar.formats import VOLUME_SUFFIXES
    from handsar_devices.files.array_files import checked_suffix

    checked_suffix(output, VOLUME_SUFFIXES)
    if png:
        checked_suffix(png, (".png",))
    source = Source(file)
    if file.suffix == ".mcap":  # it may lie in a service's folder, beside its settings
        from handsar.archive.sources import find_sources  # pydantic is slow to import

        [source] = find_sources([file], ()).sources
    job = Job(source, output, png, settings)
    check_outputs(job.outputs, job.inputs)
    volume, imaging_s, region_proposed, stored_options = image_file(
        job, threads, warn, while_imaging=progress_bar(), while_writing=keeping_old(*job.outputs)
    )
    facts = describe_volume(volume) | {"time": f"{imaging_s:.2f} s"}
    if stored_options:
        facts["settings"] += f" ({', '.join(stored_options)} as stored with the scan)"
    if region_proposed:
        facts["region"] += " (proposed; --region sets another)"
        facts |= describe_notes(volume.region_notes, volume.warnings)
    show(f"Wrote {output}" + (f" and {png}" if png else ""), facts)
    warn(volume.warnings)


def is_given(context: typer.Context, name: str) -> bool:
    source = context.get_parameter_source(name)
    return source is not None and source.name != "DEFAULT"
