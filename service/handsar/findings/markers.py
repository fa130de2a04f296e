"""What an inspector adds to a scan, and the file that holds it in a scan's folder and in its recording."""

import json
import math
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, Field, StringConstraints, ValidationError

from handsar.findings.basis import Basis
from handsar_devices import limits
from handsar_devices.errors import InputError
from handsar_devices.files.mcap_log import Attached, read_entries
from handsar_devices.files.mcap_records import is_log

FORMAT_VERSION = 2  # version 1 has no `made_on`
FINDINGS = "findings.json"
ATTACHMENT = "handsar-findings.json"
MAX_MARKERS = 1_000
MAX_NOTE_CHARACTERS = 5_000

Coordinate = Annotated[
    float, Field(strict=True, allow_inf_nan=False, ge=-limits.MAX_COORDINATE_M, le=limits.MAX_COORDINATE_M)
]
Place = tuple[Coordinate, Coordinate, Coordinate]
Text = Annotated[str, StringConstraints(max_length=limits.MAX_TEXT_CHARACTERS)]
Note = Annotated[str, StringConstraints(max_length=MAX_NOTE_CHARACTERS)]


class NewMarker(BaseModel, frozen=True, extra="forbid"):
    """A place in the world's frame. With `end_m` it is a measurement from there to that place.

    The places are those in the image that it was `made_on`. Without that, they hold in every image.
    """

    position_m: Place
    label: Text = ""
    note: Note = ""
    end_m: Place | None = None
    made_on: Basis | None = None

    @property
    def length_m(self) -> float | None:
        return self.end_m and math.dist(self.position_m, self.end_m)


class Marker(NewMarker, frozen=True, extra="ignore"):
    """`id` is also its number in pictures and tables, and is never given to another."""

    id: Annotated[int, Field(ge=1, lt=2**53)]


class Findings(BaseModel, frozen=True):
    format_version: int = FORMAT_VERSION
    site: Text = ""
    operator: Text = ""
    markers: Annotated[tuple[Marker, ...], Field(max_length=MAX_MARKERS)] = ()
    last_id: Annotated[int, Field(ge=0, lt=2**52)] = 0

    def changed(self, **fields: Any) -> Self:
        return self.model_copy(update=fields)

    def with_marker(self, new: NewMarker) -> Self:
        if len(self.markers) >= MAX_MARKERS:
            raise InputError(f"the scan has {MAX_MARKERS:,} markers, which is the limit; delete one first")
        marker = Marker(**dict(new), id=max([self.last_id, *(marker.id for marker in self.markers)]) + 1)
        return self.changed(markers=(*self.markers, marker), last_id=marker.id)

    def to_json(self) -> bytes:
        return self.model_dump_json(indent=2).encode() + b"\n"

    @classmethod
    def from_json(cls, data: bytes, name: str) -> Self:
        """`name` is for messages."""
        try:
            fields = json.loads(data)
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"{name} is not UTF-8 text in line {line}; save it as UTF-8") from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"{name} is damaged: {error}") from None
        version = fields.get("format_version") if isinstance(fields, dict) else None
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(f"{name} is of format version {version}, newer than ours; update handsar")
        if version not in range(1, FORMAT_VERSION + 1):
            raise InputError(f"{name} is damaged: it has no format_version that is a number")
        try:
            return cls.model_validate(fields | {"format_version": FORMAT_VERSION})
        except ValidationError as error:
            fault = error.errors()[0]
            raise InputError(f"{name} is damaged at {'.'.join(map(str, fault['loc']))}: {fault['msg']}") from None


def findings_in_folder(folder: Path) -> Findings:
    try:
        return Findings.from_json((folder / FINDINGS).read_bytes(), FINDINGS)
    except FileNotFoundError:
        return Findings()


def findings_in_file(path: Path) -> Findings:
    """Those that a downloaded recording carries. Other files have none."""
    for entry in read_entries(path) if is_log(path) else ():
        if isinstance(entry, Attached) and entry.name == ATTACHMENT:
            return Findings.from_json(entry.data, f"the list of findings in {path.name}")
    return Findings()
