"""Completing a scan in the service from the recording that its adapter kept."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from handsar_devices.errors import DeviceError, InputError
from handsar_devices.files.recording import read_start
from handsar_devices.messages import wire
from handsar_devices.transport.local_recording import Undelivered, is_being_written, read_sweep_frames
from handsar_devices.transport.outbox import PATIENCE_S, Outbox

NO_END = "the adapter stopped before it could end the scan"
_AS_NEW = "--new-scan sends the whole file as a scan of its own"


class ScanClosedError(DeviceError):
    """The scan was finished or deleted without these sweeps. None was sent."""


class Completion(NamedTuple):
    """Counts of sweeps: those that the service `had`, those `sent` now, and those of them that it `rejected`.

    The `lost` ones, which it had once and the file never did, are not among the others.
    """

    had: int
    sent: int = 0
    rejected: int = 0
    lost: int = 0
    was_ended: bool = False


def complete(
    path: Path,
    undelivered: Undelivered,
    to: str,
    *,
    keys: Path | None = None,
    patience_s: float = PATIENCE_S,
    progress: Callable[[int], None] | None = None,
) -> Completion:
    """Send what the service lacks, under the stream's own id and numbers, and end the scan.

    After any failure the scan stays open and the file as it was, so that this can be tried again.
    """
    if is_being_written(path):
        raise InputError(f"an adapter is still writing {path.name}, and will deliver it itself if the service is back")
    start, seqs = read_start(path), undelivered.seqs
    with contextlib.closing(Outbox(to, start, keys=keys, patience_s=patience_s, saves=False)) as outbox:
        delivery = outbox.delivery
        outbox.wait_until(lambda: delivery.ack is not None, patience_s)
        ack = delivery.ack
        assert ack is not None
        if ack.ended and ack.next >= seqs.stop and ack.state != "deleted":
            return Completion(ack.next, was_ended=True)
        if ack.state == "paused":
            raise DeviceError("the scan is paused, so its sweeps would be left out; resume it, and replay this again")
        if ack.ended or ack.state not in (None, "live"):
            raise ScanClosedError(f"the scan that {path.name} belongs to was {ack.state or 'finished'} meanwhile")
        outbox.skip_to(ack.next)
        for frame in read_sweep_frames(path, start.stream, range(ack.next, seqs.stop)):
            outbox.add(frame)
            if delivery.left_out:
                break
            if progress is not None:
                progress(max(outbox.added - seqs.start, 0))
        outbox.wait_until(lambda: not delivery.held_bytes, patience_s)
        if delivery.left_out:
            state = delivery.left_out
            raise DeviceError(f"the scan was {state} while {path.name} was sent, so sweeps were left out; {_AS_NEW}")
        if undelivered.status is not None:
            outbox.set_status(wire.encode(undelivered.status))
        outbox.end(undelivered.end.reason if undelivered.end else NO_END)
        outbox.finish(patience_s)
    if ack.state is None and delivery.complaint and not delivery.rejected:  # an older service tells only in words
        raise DeviceError(f"the service may have left the sweeps out ({delivery.complaint}); {_AS_NEW}")
    lost = max(seqs.start - ack.next, 0)
    return Completion(ack.next, outbox.added - ack.next - lost, max(delivery.rejected - lost, 0), lost)
