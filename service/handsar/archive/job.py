"""One scan, from its file to its volume and its picture."""

import time
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from handsar.formats import save_projections_png, save_volume
from handsar.imaging.analysis.plausibility import doubts
from handsar.imaging.engine import Progress
from handsar.imaging.options import Options
from handsar.imaging.reconstruct import reconstruct
from handsar.imaging.volume import Volume
from handsar_devices.files.scan_files import load_scan
from handsar_devices.model.region import Region
from handsar_devices.model.wall_choice import WallChoice


@dataclass(frozen=True)
class Source:
    """A scan file or a recording.

    It `is_stored` if it lies in a service's folder, beside its settings. One that `was_found` in a folder, and not
    named by the user, may turn out to be a volume.
    """

    path: Path
    is_stored: bool = False
    was_found: bool = False


@dataclass(frozen=True)
class Settings:
    """What the user has chosen. `options` holds only those that were given, since they overrule a scan's own."""

    options: dict[str, Any] = field(default_factory=dict)
    region: Region | None = None
    calibration: Path | None = None
    autofocus: bool = False
    dynamic_range_db: float | None = None
    wall: WallChoice = field(default_factory=WallChoice)
    region_by_depth: bool = False  # it is then in the frame of the wall's face


@dataclass(frozen=True)
class Job:
    source: Source
    output: Path
    png: Path | None
    settings: Settings

    @property
    def inputs(self) -> list[Path]:
        return [self.source.path, *filter(None, [self.settings.calibration])]

    @property
    def outputs(self) -> list[Path]:
        return [self.output, *filter(None, [self.png])]


class Imaged(NamedTuple):
    """`stored_options` are those that came with the scan, and differ from the defaults."""

    volume: Volume
    imaging_s: float
    region_proposed: bool
    stored_options: list[str]


def image_file(
    job: Job,
    threads: int | None,
    warn: Callable[[Iterable[str]], None],
    *,
    while_imaging: AbstractContextManager[Progress] | None = None,
    while_writing: AbstractContextManager[None] | None = None,
) -> Imaged:
    """Read, image and write. `warn` hears the doubts about the scan before it is imaged; the volume holds its own."""
    settings, path, record = job.settings, job.source.path, None
    if job.source.is_stored:
        from handsar.archive import stored_scans  # pydantic is slow to import

        # First, so that a record which says that the recording is closed never meets only a part of it.
        record = stored_scans.read_record(path.parent, warn)
    if settings.calibration:
        from handsar.archive.tracked_scans import load_calibrated

        scan = load_calibrated(path, settings.calibration)
    else:
        scan = load_scan(path)
    if record:
        scan = stored_scans.as_stored(scan, path, record)
    scan = settings.wall.applied(scan)
    if settings.region and settings.region_by_depth:
        from handsar.imaging.analysis import behind_wall, face  # SciPy is slow to import

        scan = face.with_face(scan)
        scan = scan.replace(region=behind_wall.by_depth(scan, settings.region))
    elif settings.region:
        scan = scan.replace(region=settings.region)
    warn(doubts(scan, focus=False))

    defaults = vars(Options())
    stored = {
        name: value
        for name, value in scan.provenance.options.items()
        if name in defaults and value != defaults[name] and name not in settings.options
    }
    started_s = time.perf_counter()
    with while_imaging or nullcontext() as progress:
        options = stored | settings.options
        volume = reconstruct(scan, autofocus=settings.autofocus, threads=threads, progress=progress, **options)
    imaging_s, proposed = time.perf_counter() - started_s, scan.region is None
    if not settings.autofocus:
        from handsar.imaging.autofocus import pose_agreement  # SciPy is slow to import

        agreement = pose_agreement(scan, volume)
        volume = replace(volume, warnings=(*volume.warnings, *(agreement.warnings if agreement else ())))
    if record and record.region_proposed and scan.region and not settings.region:
        volume, proposed = stored_scans.with_stored_notes(volume, record), True
    with while_writing or nullcontext():
        save_volume(volume, job.output)
        if job.png:
            save_projections_png(volume, job.png, settings.dynamic_range_db, region_proposed=proposed)
    return Imaged(volume, imaging_s, proposed, list(stored))
