"""Working out from a recording's own messages which sweeps it lacks, and why."""

import math
from collections import deque

from handsar_devices.files.mcap_records import Damage
from handsar_devices.messages import wire
from handsar_devices.model.losses import LISTED_REJECTIONS, Losses, Rejection

PAUSED = "left out during a pause"  # the text of the `error` that notes such a sweep
BROKEN_OFF = "the recording breaks off, as a file does that was copied in part or is still being written"
REMAINDER = "this file holds only what its adapter could not deliver, and `handsar replay` adds that to the rest"


class DamageCount:
    """The damaged places in a recording, and how many sweeps they had room for. Tell it of both in turn."""

    def __init__(self) -> None:
        self.places = 0
        self._bytes = self._leading_bytes = self._trailing_bytes = 0
        self._sweep_bytes = math.inf
        self._adjoins = False

    def add_damage(self, damage: Damage) -> None:
        self.places += not self._adjoins
        self._adjoins = True
        self._bytes += damage.lost_bytes
        self._trailing_bytes += damage.lost_bytes
        if self._sweep_bytes == math.inf:
            self._leading_bytes = self._bytes

    def add_sweep(self, frame: bytes) -> None:
        self._sweep_bytes = min(self._sweep_bytes, len(frame))
        self._trailing_bytes, self._adjoins = 0, False

    @property
    def room(self) -> int:
        return int(self._bytes / self._sweep_bytes)

    @property
    def room_before_first(self) -> int:
        return int(self._leading_bytes / self._sweep_bytes)

    @property
    def room_after_last(self) -> int:
        return int(self._trailing_bytes / self._sweep_bytes)


class LossCount:
    """Takes a recording's messages in turn."""

    def __init__(self) -> None:
        self.damage = DamageCount()
        self._kept: set[int] = set()
        self._skipped: set[int] = set()
        self._rejected: set[int] = set()
        self._rejections: deque[Rejection] = deque(maxlen=LISTED_REJECTIONS)
        self._left_out: dict[str, int] = {}
        self._clipping_reports = 0
        self._delivered = 0  # sweeps that an adapter's own recording starts after
        self.end: wire.End | None = None

    @property
    def kept(self) -> int:
        return len(self._kept)

    def add(self, message: wire.Message, frame: bytes) -> bool:
        """False for a sweep that came before."""
        match message:
            case wire.Sweep() if message.seq in self._kept:
                return False
            case wire.Sweep():
                self._kept.add(message.seq)
                self.damage.add_sweep(frame)
            case wire.Error(seq=int(seq)) if message.message == PAUSED:
                self._skipped.add(seq)
            case wire.Error(seq=int(seq)):
                self._rejected.add(seq)
                self._rejections.append(Rejection(seq, message.message))
            case wire.Status():
                self._left_out = message.left_out or self._left_out
                self._clipping_reports += message.clipping
            case wire.Ack(ended=False):
                self._delivered = message.next
            case wire.End():
                self.end = message
        return True

    def losses(self, expected: int | None, *, closed: bool) -> Losses:
        """Of a scan that announced `expected` sweeps, in a file that is `closed` or else breaks off."""
        settled, damage, end = self._kept | self._skipped | self._rejected, self.damage, self.end
        # A scan that the operator cut from a running stream starts at any number, and announces no length.
        first = (
            self._delivered
            if expected or self._delivered
            else max(0, min(settled, default=0) - damage.room_before_first)
        )
        reach = max(settled, default=-1) + 1
        total = max(reach, end.sweeps) if end else reach + damage.room_after_last
        absent = max(0, total - first - len(settled))
        is_whole = closed or end or (expected and total >= expected)
        reason = (end.reason if end else "") if is_whole else BROKEN_OFF
        return Losses(
            kept=self.kept,
            expected=expected,
            cut_short=REMAINDER if self._delivered else reason,
            missing=max(0, absent - damage.room),
            rejected=len(self._rejected),
            rejections=tuple(self._rejections),
            skipped=len(self._skipped),
            damaged=min(absent, damage.room),
            damaged_places=damage.places,
            left_out=self._left_out,
            clipping_reports=self._clipping_reports,
        )

    def losses_since(self, written: int, *, closed: bool) -> Losses:
        """What has become of a file that was `written` with so many sweeps."""
        lost = max(0, written - self.kept)
        damaged = lost if closed and self.damage.places else min(lost, self.damage.room)
        is_cut = lost > damaged and not closed
        return Losses(
            kept=self.kept,
            expected=written if is_cut else None,
            cut_short=BROKEN_OFF if is_cut else "",
            missing=0 if is_cut else lost - damaged,
            damaged=damaged,
            damaged_places=self.damage.places,
        )
