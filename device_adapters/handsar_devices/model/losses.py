"""The sweeps that a scan lacks, and what its reader is told about them."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from handsar_devices.host.text import printable

LISTED_REJECTIONS = 20
# Smaller shares of a scan are counted but not warned of: a few glitches and drop-outs are part of any good scan.
NOTABLE_SHORTFALL = 0.01
NOTABLE_REJECTED = 0.01
NOTABLE_LEFT_OUT = 0.05


@dataclass(frozen=True)
class Rejection:
    seq: int
    reason: str


@dataclass(frozen=True)
class Losses:
    """Counts of sweeps.

    Attributes
    ----------
    kept : those in the scan.
    expected : how many the scanner announced, if it did.
    cut_short : why the scan ended early, if a reason is known.
    missing : sent, but never received.
    rejected, rejections : refused as faulty, and the last few of those.
    skipped : sent during a pause, which is no fault.
    damaged, damaged_places : lost to damage in a recording, and in how many places it was damaged.
    left_out : measured but never sent, by the scanner's reason.
    clipping_reports : how often the scanner or an importer said that the receiver clipped.
    """

    kept: int = 0
    expected: int | None = None
    cut_short: str = ""
    missing: int = 0
    rejected: int = 0
    rejections: tuple[Rejection, ...] = ()
    skipped: int = 0
    damaged: int = 0
    damaged_places: int = 0
    left_out: dict[str, int] = field(default_factory=dict)
    clipping_reports: int = 0

    @property
    def measured(self) -> int:
        """Every sweep that the scanner is known to have made."""
        return self.kept + self.missing + self.rejected + self.skipped + self.damaged + sum(self.left_out.values())

    def then(self, later: "Losses") -> "Losses":
        """These losses, and those that the kept sweeps met `later`, when they were sent or stored again."""
        return Losses(
            kept=later.kept,
            expected=self.expected or (later.expected and later.expected + self.measured - self.kept),
            cut_short=self.cut_short or later.cut_short,
            missing=self.missing + later.missing,
            rejected=self.rejected + later.rejected,
            rejections=(*self.rejections, *later.rejections)[-LISTED_REJECTIONS:],
            skipped=self.skipped + later.skipped,
            damaged=self.damaged + later.damaged,
            damaged_places=self.damaged_places + later.damaged_places,
            left_out=dict(Counter(self.left_out) + Counter(later.left_out)),
            clipping_reports=self.clipping_reports + later.clipping_reports,
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        """A line for each loss that should make a reader doubt the image, with what to do. A good scan has none."""
        return tuple(printable(" ".join(warning.split())) for warning in self._warnings())

    def _warnings(self) -> Iterator[str]:
        measured, expected = self.measured, self.expected or 0
        if self.cut_short or expected - measured > NOTABLE_SHORTFALL * expected:
            reached = f"{measured:,} of {expected:,} sweeps" if expected > measured else _count(measured, "sweep")
            why = self.cut_short.rstrip(". \n") or "it stopped before the length that the scanner announced"
            yield f"The scan was cut short after {reached}: {why}. Part of the object may be absent; scan it again."
        if self.damaged_places:
            cost = (
                f"which cost {_count(self.damaged, 'sweep')}" if self.damaged else "though no sweep is known to be lost"
            )
            yield (
                f"The recording was damaged in {_count(self.damaged_places, 'place')}, {cost}. "
                "Use another copy if there is one, and check the disk."
            )
        if self.clipping_reports:
            yield (
                "The scanner reported that its receiver was clipping, which makes false echoes. "
                "Lower its gain or move back, and scan again."
            )
        if self.missing:
            yield (
                f"{self.missing:,} of the sweeps never arrived. "
                "Check the link to the scanner, and scan again where the coverage has gaps."
            )
        if self.rejected > NOTABLE_REJECTED * measured:
            latest = f" (the last: {self.rejections[-1].reason[:200]})" if self.rejections else ""
            yield (
                f"{self.rejected:,} of {measured:,} sweeps were rejected as faulty{latest}. "
                "Check the scanner and its adapter, and scan again where the coverage has gaps."
            )
        if (left_out := sum(self.left_out.values())) > NOTABLE_LEFT_OUT * measured:
            reasons = ", ".join(f"{reason}: {count:,}" for reason, count in Counter(self.left_out).most_common(3))
            yield (
                f"The scanner left out {left_out:,} of {measured:,} sweeps ({reasons}). "
                "Remove the cause, and scan again where the coverage has gaps."
            )


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
