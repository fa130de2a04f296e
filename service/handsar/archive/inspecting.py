"""From a scan or a volume on disk to all that its report needs."""

import tempfile
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import msgpack

from handsar.archive.job import Job, Settings, Source, image_file
from handsar.archive.sources import find_sources, variables_of
from handsar.archive.stored_scans import read_record, with_stored_notes
from handsar.findings.markers import Findings, findings_in_file, findings_in_folder
from handsar.findings.report import Circumstances
from handsar.formats import load_volume
from handsar.imaging.autofocus import pose_agreement
from handsar.imaging.engine import Progress
from handsar.imaging.volume import Volume
from handsar.live.store.scan_json import GUIDANCE, VOLUME, ScanRecord
from handsar.live.store.snapshot import Snapshot
from handsar.live.summary import circumstances_of
from handsar.live.views.guidance import Guidance
from handsar_devices.errors import InputError
from handsar_devices.files.recording import read_start
from handsar_devices.files.scan_files import load_scan
from handsar_devices.model.scan import Scan


class Subject(NamedTuple):
    volume: Volume
    guidance: dict[str, Any] | None
    findings: Findings
    circumstances: Circumstances


def source_of(path: Path) -> Source:
    """A file, or the recording in one of a service's scan folders."""
    sources = find_sources([path], ()).sources
    if path.is_dir() and not (len(sources) == 1 and sources[0].path.parent == path and sources[0].is_stored):
        raise InputError(f"{path} is not one scan's folder; name a file, or a folder within a service's scans")
    return sources[0]


def load_subject(
    source: Source,
    volume_path: Path | None,
    settings: Settings,
    while_imaging: AbstractContextManager[Progress],
) -> Subject:
    """The scan is imaged unless a volume of it is given, or the service has kept one and no setting is changed."""
    path, folder = source.path, source.path.parent
    if "volume" in (names := variables_of(path)) and "samples" not in names:
        if volume_path or settings != Settings():
            raise InputError(f"{path.name} is a volume already; to image again, name its scan")
        return Subject(_named(load_volume(path), path), None, Findings(), Circumstances(None))
    if volume_path and settings != Settings():
        raise InputError("--volume is an image already, so --region and --autofocus cannot change it")

    findings = findings_in_folder(folder) if source.is_stored else findings_in_file(path)
    doubts: list[str] = []
    record = read_record(folder, doubts.extend) if source.is_stored else None
    circumstances = circumstances_of(record, None) if record else Circumstances(None)
    if record and record.result and not volume_path and settings == Settings():
        with suppress(ValueError, OSError):  # both can be made again
            guidance = msgpack.unpackb((folder / GUIDANCE).read_bytes())
            return Subject(_kept_volume(source, record), guidance, findings, circumstances)
    if volume_path:
        volume, proposed = load_volume(volume_path), False
    else:
        with tempfile.TemporaryDirectory(prefix="handsar-") as scratch:
            job = Job(source, Path(scratch) / VOLUME, None, settings)
            imaged = image_file(job, None, doubts.extend, while_imaging=while_imaging)
        volume, proposed = imaged.volume, imaged.region_proposed
    scan = load_scan(path)
    if len(scan.frequencies_hz) != len(volume.frequencies_hz) or scan.rows < volume.rows:
        raise InputError(f"the volume is not of {path.name}: their frequencies or their rows differ")
    # The wall may have been chosen, and the poses corrected, after the scan was recorded.
    scan, known = scan.replace(wall=volume.wall, wave_speed_m_s=volume.wave_speed_m_s), volume.provenance
    has_same_poses = not known.focused and known.calibration == scan.provenance.calibration
    agreement = pose_agreement(scan, volume) if has_same_poses else None
    circumstances = replace(circumstances, region_proposed=proposed, agreement=agreement)
    volume = _warned(_named(volume, path), *doubts, *(agreement.warnings if agreement else ()))
    return Subject(volume, _guidance(scan, volume), findings, circumstances)


def _warned(volume: Volume, *warnings: str) -> Volume:
    return replace(volume, warnings=tuple(dict.fromkeys([*volume.warnings, *warnings])))


def _named(volume: Volume, path: Path) -> Volume:
    return replace(volume, provenance=replace(volume.provenance, name=volume.provenance.name or path.stem))


def _kept_volume(source: Source, record: ScanRecord) -> Volume:
    volume = load_volume(source.path.with_name(VOLUME)).with_provenance(record.provenance(read_start(source.path)))
    return _warned(with_stored_notes(volume, record), *Snapshot(record).pose_warnings)


def _guidance(scan: Scan, volume: Volume) -> dict[str, Any]:
    """As the page would have shown it."""
    guidance = Guidance(scan.frequencies_hz, scan.wave_speed_m_s, region=volume.region, wall=volume.wall)
    for rows in scan.sweep_rows():
        guidance.add_sweep(0.0, scan.samples[rows], scan.tx_m[rows], scan.receivers_m[rows])
    return guidance.report(live=False)
