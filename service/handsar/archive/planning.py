"""Which output each scan of an archive gets, and whether it has it already."""

import itertools
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from handsar.archive.job import Job, Settings, Source
from handsar.archive.receipts import Receipt, is_unchanged, load_receipts
from handsar.archive.sources import variables_of
from handsar.live.store.scan_json import ScanRecord

_LONGEST_STEM_BYTES = 200  # most file systems allow a name 255


@dataclass(frozen=True)
class Destination:
    """The folders for volumes and pictures, and the volumes' suffix."""

    folder: Path
    suffix: str = ".npz"
    pictures: Path | None = None

    @property
    def folders(self) -> list[Path]:
        return [self.folder, *filter(None, [self.pictures])]


@dataclass(frozen=True)
class Planned:
    """A job with full paths, as a worker elsewhere needs them; its scan as the user named it; and any earlier run's."""

    job: Job
    shown: Path
    receipt: Receipt | None

    def is_damaged(self, output: Path) -> bool:
        """Whether an earlier run wrote this file, and no arrays can be read from it now."""
        return self.receipt is not None and output.name in self.receipt.outputs and not variables_of(output)


def plan(sources: list[Source], destination: Destination, settings: Settings) -> list[Planned]:
    """No output is an input, or that of another scan in this run or an earlier one. A scan keeps its output's name."""
    receipts = load_receipts(destination.folder)
    folder, pictures = destination.folder.resolve(), destination.pictures and destination.pictures.resolve()
    settings = replace(settings, calibration=settings.calibration and settings.calibration.resolve())
    made = {folder / name: stamp for receipt in receipts.values() for name, stamp in receipt.outputs.items()}
    shown = {replace(source, path=_in_full(source.path)): source.path for source in sources}
    scans = [scan for scan in shown if not (scan.path in made and is_unchanged(scan.path, made[scan.path]))]
    inputs = {_identity(path) for path in [*(scan.path for scan in scans), settings.calibration] if path} - {None}
    owners = {_folded(stem): receipt for stem, receipt in receipts.items()}
    earlier = {receipt.source: stem for stem, receipt in receipts.items()}
    namesakes = Counter(_folded(scan.path.stem) for scan in scans)
    neighbours = Counter((scan.path.parent, _folded(scan.path.stem)) for scan in scans)

    def stems(scan: Source) -> Iterator[str]:
        stem, key = scan.path.stem, _folded(scan.path.stem)
        if scan.is_stored:
            stem = _stored_stem(scan.path.parent)
        else:
            if str(scan.path) in earlier:
                yield earlier[str(scan.path)]
            if namesakes[key] > neighbours[scan.path.parent, key]:
                stem = f"{scan.path.parent.name}-{stem}"
            if neighbours[scan.path.parent, key] > 1:
                stem = f"{stem}-{scan.path.suffix[1:]}"
            if scan.path.parent == folder:
                stem = f"{stem}-volume"
        stem = os.fsencode(stem)[:_LONGEST_STEM_BYTES].decode(errors="ignore").lstrip(".") or "scan"
        yield stem
        yield from (f"{stem}-{number}" for number in itertools.count(2))

    planned, taken = [], set()
    for scan in scans:
        for stem in stems(scan):
            job = Job(scan, folder / f"{stem}{destination.suffix}", pictures and pictures / f"{stem}.png", settings)
            owner = owners.get(_folded(stem))
            is_free = _folded(stem) not in taken and (owner is None or _belongs_to(owner, scan))
            if is_free and not any(path.is_symlink() or _identity(path) in inputs for path in job.outputs):
                taken.add(_folded(stem))
                planned.append(Planned(job, shown[scan], owner))
                break
    return planned


def _belongs_to(receipt: Receipt, scan: Source) -> bool:
    """A scan that has moved is known by its content."""
    if receipt.source == str(scan.path):
        return True
    return not os.path.lexists(receipt.source) and is_unchanged(scan.path, receipt.inputs[0])


def _stored_stem(folder: Path) -> str:
    """The scan's name, which is any text and need not be unique, and then its id."""
    name = ""
    with suppress(OSError, ValueError):  # the job will say why
        name = ScanRecord.load(folder).name
    words = re.sub(r"[^\w-]+", "-", name)[:40].strip("-")
    return f"{words}-{folder.name}" if words else folder.name


def _folded(stem: str) -> str:
    """Some file systems tell neither capitals nor the spellings of an accent apart."""
    return unicodedata.normalize("NFC", stem).casefold()


def _in_full(path: Path) -> Path:
    """A link to a scan keeps its own name."""
    return Path(os.path.realpath(path.parent)) / path.name


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_dev, found.st_ino
