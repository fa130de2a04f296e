"""A TI radar with its DCA1000, measuring the simulator's stage or playing a raw capture."""

import itertools
import queue
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from handsar_devices.driver import require_loopback
from handsar_devices.errors import InputError
from handsar_devices.host.clock import now_s
from handsar_devices.radars.base import RadarEmulator, Stage
from handsar_devices.radars.ti import packets
from handsar_devices.radars.ti.card_emulator import CardEmulator
from handsar_devices.radars.ti.config import Config
from handsar_devices.radars.ti.console_emulator import ConsoleEmulator
from handsar_devices.radars.ti.firmware_emulator import DemoFirmware
from handsar_devices.radars.ti.layouts import FULL_SCALE
from handsar_devices.radars.ti.packets import Command
from handsar_devices.radars.ti.raw_files import Capture
from handsar_devices.radars.ti.setup import TiSetup

_POLL_S = 0.02
_RUN_UP_S = 0.3  # from sensorStart to the first frame
_OPERATOR_S = 0.2  # beyond a frame period: from the card's start to the radar's, where another program starts that
_NOISE_COUNTS = 2.0
_RESET, _OVERRUN = "reset", "overrun"


@dataclass(eq=False)
class _Run:
    """One sensorStart. It is over when the emulator no longer holds it."""

    config: Config
    run_up_s: float = _RUN_UP_S
    halts: bool = False  # as the second frame begins, since the first is not yet processed


class TiEmulator(RadarEmulator):
    """With a serial port the radar measures as it was told there. Without, an `operator` starts it once the card
    records, and stops it with the card; with neither, `switch` does.
    """

    card: CardEmulator

    def __init__(self, settings: TiSetup, stage: Stage, *, loss: float, seed: int, capture: Sequence[Path]) -> None:
        super().__init__()
        require_loopback("card_address", settings.card_address)
        require_loopback("host_address", settings.host_address)
        self._settings, self._stage, self._loss, self._seed = settings, stage, loss, seed
        self._config, self._layout = settings.read_config()
        self._capture = Capture(capture) if capture else None
        self._run: _Run | None = None
        self._events: queue.SimpleQueue[str] = queue.SimpleQueue()  # for the firmware, which one thread runs
        self.operator = not settings.serial_port
        if self._capture:
            if self._capture.size % self._config.frame_bytes:
                raise InputError(
                    f"the capture holds {self._capture.size} bytes, which is not a whole number of frames of "
                    f"{self._config.describe_frame()}"
                )
            self.capture_times_s = self._config.chirp_times_s(np.arange(self._capture.size // self._config.chirp_bytes))

    def start(self) -> None:
        at = self._settings
        card_at = (at.card_address, at.card_port)
        self.card = CardEmulator(card_at, at.host_address, at.command_port, at.data_port, self._loss, self._seed)
        self.resources.callback(self.card.close)
        if at.serial_port:
            console = ConsoleEmulator(at.serial_port)
            self.resources.callback(console.close)
            self.spawn(lambda: self._serve_console(console))
        self.spawn(self._serve_card)
        self.spawn(self._measure)

    def switch(self, config: Config | None, halts: bool = False) -> None:
        """Start the radar with this configuration, or stop it."""
        self._run = _Run(self._layout.applied_to(config), halts=halts) if config else None

    def _serve_console(self, console: ConsoleEmulator) -> None:
        firmware = DemoFirmware(self._config.profile.start_hz < 70e9, self.switch)
        while not self.stopping.is_set():
            lines = console.read_lines(_POLL_S)
            while not self._events.empty():
                if self._events.get() == _RESET:
                    firmware.reset()
                else:
                    console.write(firmware.halt("../objectdetection.c"))
            for line in lines:
                console.write(firmware.answer(line))

    def _serve_card(self) -> None:
        while not self.stopping.is_set():
            was_recording = self.card.recording
            if self.card.serve(_POLL_S) == Command.RESET_RADAR:
                self._events.put(_RESET)
                self.switch(None)
            elif self.operator and self.card.recording != was_recording:
                run_up_s = _RUN_UP_S + _OPERATOR_S + float(self._config.sampled_by_s(np.array(packets.PAYLOAD_BYTES)))
                self._run = _Run(self._config, run_up_s + self._config.frame_period_s) if self.card.recording else None

    def _measure(self) -> None:
        done = None
        while not self.stopping.wait(_POLL_S):
            if (run := self._run) and run is not done:
                self._send_frames(run)
                done = run

    def _send_frames(self, run: _Run) -> None:
        config, card, start_s = run.config, self.card, now_s() + run.run_up_s
        if card.recording and card.lanes != self._layout.lanes:
            card.report(packets.NO_LVDS_DATA)
            return
        self._stage.begin(start_s)
        in_frame_s = config.chirp_times_s(np.arange(config.chirps_per_frame))
        for index, frame in enumerate(itertools.islice(self._frames(config, start_s), 1 if run.halts else None)):
            if self._run is not run or self.stopping.is_set():
                return
            chirps_s = start_s + index * config.frame_period_s + in_frame_s
            while not card.recording and now_s() < chirps_s[-1]:
                if not self._wait_until(min(now_s() + _POLL_S, chirps_s[-1]), run):
                    return
            with card.turn:
                if self._run is not run:
                    return
                # The card knows nothing of frames: it begins with whichever chirp comes next.
                missed = config.chirp_bytes * int(np.sum(chirps_s < card.began_s)) if card.recording else len(frame)
                first_byte = index * config.frame_bytes + missed - card.held_bytes
                payloads = card.cut(frame[missed:])
            ends = first_byte + packets.PAYLOAD_BYTES * np.arange(1, len(payloads) + 1)
            for payload, due_s in zip(payloads, start_s + config.sampled_by_s(ends), strict=True):
                if not self._wait_until(due_s, run):
                    return
                with card.turn:
                    if card.recording and self._run is run:
                        card.send(payload)
        if run.halts and self._wait_until(start_s + config.frame_period_s, run):
            self._events.put(_OVERRUN)
        if self._wait_until(now_s() + packets.HOLD_BACK_S, run):
            with card.turn:
                if card.recording and self._run is run:
                    card.finish()

    def _wait_until(self, t_s: float, run: _Run) -> bool:
        """False if the run was stopped first."""
        while self._run is run and not self.stopping.is_set():
            if (left_s := t_s - now_s()) <= 0:
                return True
            time.sleep(min(left_s, _POLL_S))
        return False

    def _frames(self, config: Config, start_s: float) -> Iterator[bytes]:
        if self._capture:
            for start in range(0, self._capture.size, config.frame_bytes):
                yield bytes(self._capture.read(start, config.frame_bytes))
            return
        noise = np.random.default_rng(self._seed)
        tx, rx = (np.tile(antennas, config.loops) for antennas in config.row_antennas())
        for index in range(config.frames) if config.frames else itertools.count():
            t_s = start_s + config.row_times_s(index * config.loops + np.arange(config.loops)).ravel()
            samples = FULL_SCALE / 2 * self._stage.echoes(config.profile.frequencies_hz, t_s, tx, rx)
            samples += _NOISE_COUNTS * noise.standard_normal((*samples.shape, 2), np.float32).view(np.complex64)[..., 0]
            yield self._layout.encode(samples.reshape(config.chirps_per_frame, len(config.receivers), -1), config)
