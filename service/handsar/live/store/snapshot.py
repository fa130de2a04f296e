"""A scan at one instant, and what follows from it. Only `state` makes the next."""

from dataclasses import dataclass, replace
from typing import Literal

from handsar.imaging.verdict import Agreement
from handsar.live.errors import StateError
from handsar.live.store.kept_volume import KeptVolume
from handsar.live.store.scan_json import AutofocusReport, Result, ScanRecord
from handsar.live.views.image import Image

State = Literal["live", "paused", "finished", "failed"]


@dataclass(frozen=True)
class Snapshot:
    """What scan.json keeps, and what lasts only while the service runs."""

    record: ScanRecord
    fault: str | None = None  # why the scan could not be opened; its files are then left alone
    closed: bool = False  # deleted, or the service is stopping: nothing more may be written
    record_error: OSError | None = None
    run: int = 0  # counts the choices of settings; the rest are about imaging under the latest
    image: Image | None = None  # until the final one is saved as the record's `result`
    guidance: bytes | None = None  # likewise
    subimages: tuple[int, ...] = ()  # on each level of the tree
    imaged: bool = False
    imaging_error: str | None = None
    volume_error: OSError | None = None
    kept: KeptVolume | None = None  # from an earlier run, in case this one fails
    offer: tuple[Image, AutofocusReport] | None = None  # focused in mid-scan, until the whole scan has been

    @property
    def error(self) -> str | None:
        return self.fault or self.imaging_error

    @property
    def state(self) -> State:
        if self.error:
            return "failed"
        return "finished" if self.record.finished else "paused" if self.record.paused else "live"

    @property
    def is_complete(self) -> bool:
        """Whether the image is the final one for the current settings."""
        return self.record.result is not None or self.imaged

    @property
    def stand_in(self) -> KeptVolume | None:
        """What is shown because imaging has failed."""
        return self.kept if self.imaging_error else None

    @property
    def last_good(self) -> KeptVolume | None:
        """The best volume that is at hand without reading the folder: a final one, or else the latest."""
        if self.image is not None and not self.stand_in and (self.imaged or self.kept is None):
            return KeptVolume.in_memory(self.image.volume, self.image.sweeps, final=self.imaged)
        return self.kept

    @property
    def result(self) -> Result | None:
        """The current image's figures, if there is one."""
        if self.stand_in:
            return self.stand_in.result
        if self.image is None:
            return self.record.result
        # What a draft warns of is its own grid and quality.
        return (
            Result(sweeps=self.image.sweeps) if self.image.is_draft else Result.of(self.image.volume, self.image.sweeps)
        )

    @property
    def autofocus(self) -> AutofocusReport | None:
        """The report that belongs to the current image."""
        if self.stand_in and self.stand_in.focused:
            return self.record.dropped_autofocus
        return self.offer[1] if self.offer else self.record.autofocus

    @property
    def has_focused_image(self) -> bool:
        return self.autofocus is not None and self.autofocus.state == "accepted"

    @property
    def pose_agreement(self) -> Agreement | None:
        """It outlasts the focused image, and must then stop pointing to it."""
        found = self.record.pose_agreement
        return found and replace(found, corrected=self.has_focused_image)

    @property
    def pose_warnings(self) -> tuple[str, ...]:
        """Of the original image."""
        return found.warnings if (found := self.pose_agreement) else ()

    @property
    def autofocus_dropped(self) -> bool:
        return self.record.dropped_autofocus is not None and self.autofocus is None

    def wants(self, run: int) -> bool:
        """Whether the work of this run still counts."""
        return run == self.run and not self.closed

    def check_sound(self) -> None:
        if self.closed:
            raise StateError(self.fault or "the scan has been deleted, or the service is stopping")
