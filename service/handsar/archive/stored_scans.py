"""What a service knows of a scan beyond its recording. It is only read, so the service may be running."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from handsar.imaging.volume import Volume
from handsar.live.store.scan_json import RECORD, NewerFormatError, ScanRecord
from handsar_devices.files.recording import Reading
from handsar_devices.model.scan import Scan


def read_record(folder: Path, warn: Callable[[Iterable[str]], None]) -> ScanRecord | None:
    try:
        return ScanRecord.load(folder)
    except NewerFormatError:
        raise
    except (FileNotFoundError, ValueError):
        warn([f"{RECORD} is missing or damaged, so any name, region and settings chosen in the service are not used."])
        return None


def as_stored(scan: Scan, path: Path, record: ScanRecord) -> Scan:
    """With the name, the settings and the region that the service shows, once it has stopped looking for one."""
    reading = Reading(path)
    known = record.provenance(reading.start)
    if record.recording:  # the record's counts lag behind
        known = replace(known, losses=replace(scan.provenance.losses, cut_short=known.losses.cut_short))
    else:
        known = reading.finish().provenance_since(known)
    region = record.region if record.result else record.chosen_region
    wall = record.imaged_wall if record.result else record.wall
    return scan.replace(region=region, wall=wall, provenance=replace(known, calibration=scan.provenance.calibration))


def with_stored_notes(volume: Volume, record: ScanRecord) -> Volume:
    """What the service said of the region that it proposed."""
    return replace(volume, region_notes=record.region_notes or (), warnings=(*volume.warnings, *record.region_warnings))
