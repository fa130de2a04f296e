"""Feeding a scan's guidance from its recording, in a thread of its own, so that it is timely when imaging lags."""

import logging
import threading

import msgpack

from handsar.formats.orientation import facing_of
from handsar.live.errors import is_bug
from handsar.live.jobs.large_sweeps import turn_to_read
from handsar.live.store.recording_reader import RecordingReader
from handsar.live.store.scan_json import RECORDING
from handsar.live.store.state import ScanState
from handsar.live.views.guidance import Guidance
from handsar.live.views.radargram import Radargram
from handsar_devices.messages import wire

log = logging.getLogger(__name__)

INTERVAL_S = 0.2


class GuidanceJob:
    """Publishes `guidance` messages for one run of imaging: a few a second while the scan is watched, and a last."""

    def __init__(self, state: ScanState, start: wire.Start, run: int) -> None:
        self._state, self._start, self._run = state, start, run
        _, wave_speed_m_s = state.now.record.medium
        self._guidance = Guidance(start.frequencies_hz, wave_speed_m_s, clip_level=start.clip_level)
        self._guidance.add_status(left_out=state.now.record.earlier_losses.left_out)
        self._radargram = Radargram(start.frequencies_hz, wave_speed_m_s)
        self._reader = RecordingReader(state.folder / RECORDING)
        self._done = threading.Event()
        self._abandoned = False
        self._thread = threading.Thread(target=self._work, name=f"guidance-{state.id}", daemon=True)
        self._thread.start()

    def complete(self) -> None:
        """Return once the published message covers the whole recording."""
        self._done.set()
        self._thread.join()

    def abandon(self) -> None:
        self._abandoned = True
        self._done.set()

    def _work(self) -> None:
        try:
            last = False
            while not last and not self._abandoned:
                last = self._done.is_set()
                self._catch_up()
                if last or self._state.is_watched:
                    self._report()
                self._done.wait(INTERVAL_S)
        except Exception as error:
            # The scan is worth more than its map.
            if not self._state.now.closed:
                log.error("guidance for scan %s stopped: %s", self._state.id, error, exc_info=is_bug(error))

    def _catch_up(self) -> None:
        record = self._state.now.record
        self._guidance.region, size = record.region, record.tally.size
        self._guidance.wall = wall if (wall := record.imaged_wall) and wall.has_face else None
        self._guidance.region_proposed = record.region_proposed
        while self._reader.offset < size and not self._abandoned:
            with turn_to_read(record.tally):
                self._read(size)

    def _read(self, size: int) -> None:
        for message in self._reader.read(size):
            if isinstance(message, wire.Sweep):
                samples, tx_m, rx_m = self._start.unpack(message)
                self._guidance.add_sweep(message.t_s, samples, tx_m, rx_m)
                self._radargram.add_sweep(samples, tx_m)
            elif isinstance(message, wire.Status):
                self._guidance.add_status(
                    tracking_lost=message.tracking_lost,
                    clipping=message.clipping,
                    left_out=message.left_out,
                    message=message.message,
                )

    def _report(self) -> None:
        record = self._state.now.record
        live = record.recording and record.from_device and not record.paused
        message = {"type": "guidance", "radargram": self._radargram.report(record.region)}
        self._state.publish_guidance(self._run, msgpack.packb(message | self._guidance.report(live=live)))


def viewing_direction(message: bytes | None) -> list[float] | None:
    """The way the scanner looked, from a `guidance` message."""
    return facing_of(msgpack.unpackb(message)["coverage"]) if message else None
