"""What each volume in an output folder was made from, so that a later run can tell whether it still holds."""

import hashlib
import json
import os
from contextlib import suppress
from dataclasses import asdict
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, Field

from handsar.archive.job import Job
from handsar.live.store.scan_json import RECORD
from handsar_devices.host.atomic import atomic_write

FOLDER = ".handsar-receipts"


class Stamp(BaseModel):
    """A file's content. Its times only spare us from reading it again."""

    size: int
    times_ns: tuple[int, int]
    sha256: str

    @classmethod
    def of(cls, path: Path) -> Self | None:
        """None if there is no such file."""
        try:
            found = path.stat()
        except FileNotFoundError:
            return None
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        return cls(size=found.st_size, times_ns=_times_ns(found), sha256=digest)


def is_unchanged(path: Path, stamp: Stamp | None) -> bool:
    try:
        found = path.stat()
        if stamp is None or found.st_size != stamp.size:
            return False
        return _times_ns(found) == stamp.times_ns or (
            (now := Stamp.of(path)) is not None and now.sha256 == stamp.sha256
        )
    except OSError:
        return stamp is None


class Receipt(BaseModel):
    """Written after the outputs are whole. `inputs` are in the order of `inputs_of`, and `outputs` go by name."""

    format_version: Literal[1] = 1
    source: str
    settings: dict[str, Any]
    inputs: list[Stamp | None] = Field(min_length=1)
    outputs: dict[str, Stamp | None]
    warnings: list[str]

    def covers(self, job: Job) -> bool:
        """Whether the job would only make the same files again."""
        made = self.outputs
        return (
            self.settings == settings_of(job)
            and len(self.inputs) == len(inputs_of(job))
            and all(map(is_unchanged, inputs_of(job), self.inputs))
            and all(made.get(path.name) and is_unchanged(path, made[path.name]) for path in job.outputs)
        )

    def save(self, output: Path) -> None:
        with atomic_write(output.parent / FOLDER / f"{output.stem}.json") as file:
            file.write(json.dumps(self.model_dump(), indent=2).encode() + b"\n")  # it can spell any file's name


def load_receipts(folder: Path) -> dict[str, Receipt]:
    """By their outputs' stem. One that is damaged, or of another version, counts as absent."""
    receipts = {}
    for path in sorted((folder / FOLDER).glob("*.json")):
        with suppress(OSError, ValueError):
            receipts[path.stem] = Receipt.model_validate(json.loads(path.read_bytes()))
    return receipts


def inputs_of(job: Job) -> list[Path]:
    """With the settings that a service keeps beside a recording."""
    return [*job.inputs, job.source.path.with_name(RECORD)] if job.source.is_stored else job.inputs


def settings_of(job: Job) -> dict[str, Any]:
    """All but the files' content that decides the outputs, as JSON gives it back."""
    chosen = asdict(job.settings) | {"calibration": job.settings.calibration is not None, "handsar": _release()}
    return json.loads(json.dumps(chosen))


@cache
def _release() -> str:
    return version("handsar")


def _times_ns(found: os.stat_result) -> tuple[int, int]:
    return found.st_mtime_ns, found.st_ctime_ns  # a copy can keep the first, but not the second
