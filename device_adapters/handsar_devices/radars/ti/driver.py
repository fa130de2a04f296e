"""Starts a TI radar and its DCA1000 in the order that keeps frames aligned, and reads sweeps from them."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress

import numpy as np

from handsar_devices.driver import Step
from handsar_devices.errors import DeviceError
from handsar_devices.host.clock import now_s
from handsar_devices.radars.base import RadarSweep, SweepLayout
from handsar_devices.radars.ti import packets
from handsar_devices.radars.ti.card import Card
from handsar_devices.radars.ti.console import Console, HaltedError, NoPromptError, RefusedError
from handsar_devices.radars.ti.demo_commands import LVDS_COMMAND, NOT_IN_EVERY_DEMO, complete_commands, demo_doubts
from handsar_devices.radars.ti.diagnosis import describe_receivers, doubt_layout
from handsar_devices.radars.ti.gating import RangeGate
from handsar_devices.radars.ti.packets import Command
from handsar_devices.radars.ti.setup import TiSetup
from handsar_devices.radars.ti.stream import Stream

_BUFFERED_S = 0.1  # the pause of this process that the socket buffer should ride out
_MANUAL_START_S = 120
_CARD_MARGIN_S = 30  # its timer outlasts that wait
_QUICKER_THAN_ANYONE_S = 0.1
_FRAMES_TRIED = 3  # the firmware halts as the second begins, if it is still busy with the first


class TiRadar:
    _card: Card
    _console: Console
    _stream: Stream

    def __init__(self, settings: TiSetup, max_range_m: float) -> None:
        self._settings = settings
        self._config, self._word_order = settings.read_config()
        self._gate = RangeGate(self._config.profile.frequencies_hz, max_range_m)
        self._cleanup = ExitStack()
        self._patience_s = settings.timeout_s + self._config.frame_period_s + packets.HOLD_BACK_S
        self._heard_s = 0.0
        self._over = self._halted = False

    @property
    def layout(self) -> SweepLayout:
        return SweepLayout(self._gate.frequencies_hz, *self._config.row_antennas(), not self._config.frames)

    def steps(self) -> Sequence[Step]:
        over_serial = [
            Step("radar prompt", self._open_console),
            Step("radar settings", self._configure_radar),
            Step("LVDS setting", self._switch_on_lvds),
        ]
        preset = self._settings.preset()
        return [
            *([Step("board", lambda: f"{self._settings.board}: {preset.source}")] if preset else []),
            Step("data rate", self._check_rate),
            Step("host address", self._listen),
            Step("card reply", self._configure_card),
            *(over_serial if self._settings.serial_port else []),
            Step("recording", self._start_recording),
            Step("first packet", self._start),
            Step("first frame", self._inspect_first_frame),
        ]

    def read(self, timeout_s: float) -> list[RadarSweep] | None:
        stream, deadline_s = self._stream, now_s() + timeout_s
        while not stream.frames and not self._over:
            self._receive(max(deadline_s - now_s(), 0))
            if now_s() >= deadline_s:
                break
        sweeps = stream.take_averages() if self._settings.average_loops else stream.take_sweeps()
        return sweeps or (None if self._over else [])

    def close(self) -> None:
        with suppress(DeviceError, OSError):
            self._cleanup.close()

    def _check_rate(self) -> str:
        config = self._config
        needed, carried = config.data_rate_bit_s / 1e6, packets.link_rate_bit_s(self._settings.packet_gap_s) / 1e6
        if needed > carried:
            raise DeviceError(
                f"the radar makes {needed:.0f} Mbit/s, but the card sends at most {carried:.0f} Mbit/s, so its memory "
                "would fill; lengthen the frame period, use fewer loops, or lower packet_gap_s"
            )
        counts = f"{config.profile.samples} samples give {len(self._gate.frequencies_hz)} frequencies"
        return "; ".join([f"{needed:.1f} of {carried:.0f} Mbit/s", counts, *config.notes])

    def _listen(self) -> str:
        at = self._settings
        self._card = Card((at.card_address, at.card_port), at.host_address, at.command_port, at.data_port, at.timeout_s)
        self._cleanup.callback(self._card.close)
        found = f"listening on {at.host_address}, ports {at.command_port} and {at.data_port}"
        wanted = round(max(2 * self._config.frame_bytes, _BUFFERED_S * self._config.data_rate_bit_s / 8))
        if self._card.buffer_bytes < wanted:
            found += (
                f". Warning: a socket buffer of {self._card.buffer_bytes} bytes may lose packets; "
                f"on Linux, run sysctl -w net.core.rmem_max={wanted}"
            )
        return found

    def _configure_card(self) -> str:
        card = self._card
        card.command(Command.ALIVE)
        card.command(Command.RESET_FPGA)
        timer_s = packets.USUAL_TIMER_S if self._settings.serial_port else _MANUAL_START_S + _CARD_MARGIN_S
        card.command(Command.CONFIGURE_FPGA, packets.fpga_settings(self._word_order.lanes, timer_s))
        card.command(Command.ALIVE)
        card.command(Command.PACKET_SETTINGS, packets.packet_settings(self._settings.packet_gap_s))
        version = card.ask(Command.VERSION)
        return f"FPGA {version & 0x7F}.{version >> 7 & 0x7F}, {self._word_order.lanes} lanes"

    def _open_console(self) -> str:
        self._console = Console(str(self._settings.serial_port), self._settings.timeout_s)
        self._cleanup.callback(self._console.close)
        try:
            self._console.send("sensorStop")
        except (NoPromptError, HaltedError):
            # It may have halted earlier, and tight chirp timing can leave it no time for its command line.
            self._reset_radar()
            return "the radar answers after a reset"
        return "the radar answers"

    def _reset_radar(self) -> None:
        self._card.command(Command.RESET_RADAR)
        with suppress(NoPromptError):  # it may still be booting
            self._console.send("sensorStop")
        self._console.send("sensorStop")

    def _configure_radar(self) -> str:
        own, added = complete_commands(self._config)
        for line in ("flushCfg", *own, *added):
            try:
                self._console.send(line)
            except RefusedError as error:
                if not (error.is_unknown_command and line.startswith(NOT_IN_EVERY_DEMO)):
                    raise
        names = dict.fromkeys(line.split()[0] for line in added if not line.startswith(NOT_IN_EVERY_DEMO))
        return f"{len(own)} commands accepted, and handsar's own {', '.join(names)}"

    def _switch_on_lvds(self) -> str:
        self._console.send(LVDS_COMMAND)
        return LVDS_COMMAND

    def _start_recording(self) -> str:
        """The card must record before the radar starts, for its byte count to begin with a frame."""
        self._cleanup.callback(self._card.tell, Command.STOP_RECORDING)
        began_s = self._card.start_recording()
        self._stream = Stream(self._card, self._config, self._word_order, self._gate)
        if self._settings.serial_port:
            return "the card waits for the radar"
        packet_s = float(self._config.sampled_by_s(np.array(packets.PAYLOAD_BYTES)))
        until_s = began_s + self._config.frame_period_s + packet_s + _QUICKER_THAN_ANYONE_S
        while not self._stream.receive(max(until_s - now_s(), 0)) and now_s() < until_s:
            pass
        if self._stream.first_arrival_s < until_s:
            raise DeviceError(
                "the radar is running already, so the card may have begun in mid-frame, which would mix up the "
                "transmitters; stop the radar, try again, and start it when you are asked to"
            )
        return f"START THE RADAR NOW, from the other program; the card waits for {_MANUAL_START_S} s"

    def _start_radar(self) -> str:
        """Returns what else had to be done."""
        self._cleanup.callback(self._stop_radar)
        try:
            try:
                self._console.send("sensorStart")
            except HaltedError:
                # The firmware takes channelCfg, adcCfg and lowPower once, and halts if they differ at a later start.
                self._start_after_reset()
                return ", after a reset of the radar, which had been started with other settings"
        except (HaltedError, RefusedError) as error:
            raise self._explained(error) from None
        return ""

    def _start_after_reset(self) -> None:
        try:
            self._reset_radar()
        except NoPromptError:
            raise DeviceError(
                "the radar's firmware halted, as it does when channelCfg, adcCfg or lowPower differ from those of its "
                "first start, and the card could not reset it; press the board's reset button"
            ) from None
        self._configure_radar()
        self._switch_on_lvds()
        self._card.start_recording()
        self._console.send("sensorStart")

    def _stop_radar(self) -> None:
        if not self._halted:
            self._console.send("sensorStop")

    def _explained(self, error: DeviceError) -> DeviceError:
        self._halted = isinstance(error, HaltedError)
        cause = "; ".join(demo_doubts(self._config))
        if not cause and self._halted:
            cause = "it does that if a frame begins before the last is processed, so lengthen the frame period"
        return DeviceError(f"{error}. As for TI's demo, {cause}" if cause else str(error))

    def _raise_if_halted(self) -> None:
        if self._settings.serial_port:
            try:
                self._console.raise_if_halted()
            except HaltedError as error:
                raise self._explained(error) from None

    def _start(self) -> str:
        remark = self._start_radar() if self._settings.serial_port else ""
        patience_s = self._patience_s if self._settings.serial_port else _MANUAL_START_S
        deadline_s = now_s() + patience_s
        while self._stream.reassembler.first_byte is None and not self._stream.receive(0.05):
            self._raise_if_halted()
            if (faults := packets.describe_faults(self._card.status)) or now_s() > deadline_s:
                why = f"the card says that {faults}" if faults else f"none came within {patience_s:g} s"
                raise DeviceError(
                    f"the card accepts commands but sends no data: {why}; check that the radar was started, the "
                    f"ribbon cable, that the radar has {self._word_order.lanes} lanes, and the firewall"
                )
        self._heard_s = now_s()
        if first_byte := self._stream.reassembler.first_byte:
            return (
                f"Warning: the first byte count is {first_byte}, not 0. Either the first packets were lost, or the "
                "card was already recording and frames may be misaligned"
            )
        return f"data arrive, from byte 0{remark}"

    def _inspect_first_frame(self) -> str:
        while len(self._stream.frames) < (_FRAMES_TRIED if self._settings.serial_port else 1) and not self._over:
            self._receive(0.05)
        data = bytes(self._stream.frames[0].data[: 16 * self._config.loop_bytes])
        receivers = describe_receivers(self._word_order.decode(data, self._config), self._config)
        found = ". ".join(f"{name}: {state}" for name, state in receivers.items())
        doubt = doubt_layout(data, self._config, self._word_order, 'try layout = "{name}" and iq_order = "{iq_order}"')
        return f"{found}. Warning: {doubt}" if doubt else found

    def _receive(self, timeout_s: float) -> None:
        reassembler, frames = self._stream.reassembler, self._config.frames
        complete, newest_byte = self._card.status & packets.RECORD_COMPLETE, reassembler.newest_byte
        idle = not self._stream.receive(0.0 if complete else timeout_s)
        if idle:
            self._raise_if_halted()
        if (faults := packets.describe_faults(self._card.status)) and (idle or self._card.status & packets.OVERFLOW):
            raise DeviceError(f"the card says that {faults}")
        if reassembler.newest_byte > newest_byte:
            self._heard_s = now_s()
        if (complete and idle) or (frames and reassembler.newest_byte >= frames * self._config.frame_bytes):
            self._over = True
            self._stream.frames += reassembler.flush()
        elif not complete and now_s() > self._heard_s + self._patience_s:
            raise DeviceError(f"no new data from the card for {self._patience_s:.0f} s; check its cable and the radar")
