"""Sets a NanoVNA V2 or a LiteVNA up once, and then follows its endless sweeping."""

import re
import struct
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from handsar_devices.driver import Step
from handsar_devices.errors import DeviceError
from handsar_devices.host.clock import now_s
from handsar_devices.host.text import printable
from handsar_devices.radars.base import RadarSweep, SweepLayout
from handsar_devices.radars.vna.nano.assembly import Assembler
from handsar_devices.radars.vna.nano.records import RECORD
from handsar_devices.radars.vna.parts import count_parts, describe_sweep
from handsar_devices.radars.vna.setup import VnaSetup

_RESET = bytes(8)  # completes any command that another program left half sent
_INDICATE, _READ, _READ_QUEUE, _WRITE, _WRITE_2, _WRITE_8 = 0x0D, 0x10, 0x18, 0x20, 0x21, 0x23
_START, _STEP, _POINTS, _REPEATS, _MODE, _QUEUE, _VERSIONS = 0x00, 0x10, 0x20, 0x22, 0x26, 0x30, range(0xF0, 0xF5)
_BOOTLOADER = 0xFF  # as the firmware's major version
_HIGHEST_HZ = {"nanovna-v2": 4.4e9, "litevna": 6.3e9}
# The instrument's own queue is short, so requests stay ahead of it, and points wait on the computer's side.
_REQUEST_POINTS, _POINTS_AHEAD = 32, 160
_POLL_S, _QUIET_S, _STALL_S = 0.002, 0.2, 0.05
_MOST_FAULTY_SWEEPS = 20


class NanoVna:
    def __init__(self, settings: VnaSetup) -> None:
        self._settings = settings
        self._port: Any = None
        self._is_known = False
        self._step_hz = round((settings.stop_hz - settings.start_hz) / (settings.points - 1))
        self._frequencies_hz = round(settings.start_hz) + self._step_hz * np.arange(settings.points, dtype=np.float64)
        self._parts = 1
        self._assembler = Assembler(settings.points, settings.parameter)
        self._owed_bytes = 0
        self._polled_s = self._heard_s = 0.0
        self._was_starved = False

    @property
    def layout(self) -> SweepLayout:
        return SweepLayout(self._frequencies_hz, np.zeros(1, np.int64), np.zeros(1, np.int64), parts=self._parts)

    def steps(self) -> Sequence[Step]:
        return [Step("VNA reply", self._connect), Step("VNA settings", self._configure), Step("first sweep", self._try)]

    def read(self, timeout_s: float) -> list[RadarSweep]:
        deadline_s = now_s() + timeout_s
        with self._talking("a sweep"):
            while not (sweeps := self._poll()) and now_s() < deadline_s:
                time.sleep(_POLL_S)
        return sweeps

    def close(self) -> None:
        if self._port is None:
            return
        with suppress(DeviceError), self._talking("closing"):
            if self._is_known:
                # This gives a LiteVNA its screen back. Early V2 firmware would start to send raw samples.
                self._port.write(bytes([_WRITE, _MODE, 2]) * (self._settings.dialect == "litevna"))
                self._drain()
        with suppress(OSError):
            self._port.close()
        self._port = None

    @contextmanager
    def _talking(self, about: str) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError) as error:
            raise DeviceError(
                f"the VNA at {self._settings.resource} failed during {about} ({printable(str(error)):.200}); check "
                "the USB cable, your right to use the port, and that no other program has it open"
            ) from None

    def _connect(self) -> str:
        try:
            import serial
        except ImportError:
            raise DeviceError("this VNA needs pyserial: pip install 'handsar[vna]'") from None
        settings = self._settings
        with self._talking("the first contact"):
            name = port_name(settings.resource)
            self._port = serial.serial_for_url(name, timeout=0, write_timeout=settings.timeout_s, exclusive=True)
            self._port.write(_RESET)
            self._drain()
            is_binary = self._ask(bytes([_INDICATE]), 1) == b"2"
            versions = self._ask(bytes(byte for at in _VERSIONS for byte in (_READ, at)), 5) if is_binary else b""
        if len(versions) != 5:
            raise DeviceError(
                f"what is at {settings.resource} does not answer as a NanoVNA V2 or a LiteVNA does; switch it off and "
                "on. The first NanoVNA and the models H and F speak another protocol, which handsar does not"
            )
        variant, protocol, hardware, major, minor = versions
        if major == _BOOTLOADER:
            raise DeviceError("the VNA is waiting for new firmware; switch it off and on, with no button held")
        self._is_known = True
        return f"variant {variant}, protocol {protocol}, hardware {hardware}, firmware {major}.{minor}"

    def _configure(self) -> str:
        commands = [
            struct.pack("<BBB", _WRITE, _MODE, 0),
            struct.pack("<BBQ", _WRITE_8, _START, round(self._frequencies_hz[0])),
            struct.pack("<BBQ", _WRITE_8, _STEP, self._step_hz),
            struct.pack("<BBH", _WRITE_2, _POINTS, self._settings.points),
            struct.pack("<BBH", _WRITE_2, _REPEATS, 1),
            struct.pack("<BBB", _WRITE, _QUEUE, 0),
        ]
        with self._talking("its set-up"):
            self._port.write(b"".join(commands))
        self._polled_s = self._heard_s = now_s()
        found = f"{len(commands)} commands sent"
        if self._settings.stop_hz > (highest_hz := _HIGHEST_HZ[self._settings.dialect]):
            found += f". Warning: most of these instruments measure little or nothing above {highest_hz / 1e9:g} GHz"
        return found

    def _try(self) -> str:
        """The first sweep after a change is slower, as the instrument calibrates itself, so a later one is timed."""
        sweeps: list[RadarSweep] = []
        while len(sweeps) < 2 or sweeps[-1].fault:
            if len(sweeps) > _MOST_FAULTY_SWEEPS:
                raise DeviceError(f"no sweep arrives whole ({sweeps[-1].fault}); switch the VNA off and on")
            if len(sweeps) > 2 and (swept := self._assembler.highest_index + 1) < self._settings.points:
                raise DeviceError(f"the VNA sweeps only {swept} of the {self._settings.points} points; ask for fewer")
            sweeps += self.read(0.1)
        self._parts = count_parts(self._frequencies_hz, sweeps[-1].duration_s, self._settings.parts)
        return describe_sweep(self._frequencies_hz, sweeps[-1].duration_s, self._parts)

    def _poll(self) -> list[RadarSweep]:
        polled_s, data = now_s(), self._receive()
        self._owed_bytes -= len(data)
        # If the requests ran out while this process stalled, these points and the next have waited for unknown times.
        is_starved = bool(data) and self._owed_bytes <= 0 and polled_s - self._polled_s > _STALL_S
        sweeps = self._assembler.add(data, polled_s, timely=not (is_starved or self._was_starved))
        self._polled_s = polled_s
        if data:
            self._heard_s, self._was_starved = polled_s, is_starved
        elif polled_s - self._heard_s > self._settings.timeout_s:
            raise TimeoutError(f"it sent nothing for {self._settings.timeout_s:g} s")
        if requests := (_POINTS_AHEAD - max(self._owed_bytes, 0) // RECORD.itemsize) // _REQUEST_POINTS:
            self._port.write(bytes([_READ_QUEUE, _QUEUE, _REQUEST_POINTS]) * requests)
            self._owed_bytes += requests * _REQUEST_POINTS * RECORD.itemsize
        return sweeps

    def _receive(self) -> bytes:
        """All that waits. A terminal hands it over in pieces of a few thousand bytes."""
        data = piece = self._port.read(2**14)
        while len(piece) > 2**10 and len(data) < 2**16:
            data += (piece := self._port.read(2**14))
        return data

    def _ask(self, command: bytes, size: int) -> bytes:
        self._port.write(command)
        answer, deadline_s = b"", now_s() + self._settings.timeout_s
        while len(answer := answer + self._receive()) < size and now_s() < deadline_s:
            time.sleep(_POLL_S)
        return answer

    def _drain(self) -> None:
        """Take the points that were asked for earlier, since the instrument obeys nothing else until they are sent."""
        began_s = heard_s = now_s()
        while now_s() - heard_s < _QUIET_S and now_s() - began_s < self._settings.timeout_s:
            heard_s = now_s() if self._receive() else heard_s
            time.sleep(_POLL_S)


def port_name(resource: str) -> str:
    """A serial port's name, which may also be given as a VISA address."""
    if visa := re.fullmatch(r"ASRL(.+?)(::INSTR)?", resource, re.IGNORECASE):
        return f"COM{visa[1]}" if visa[1].isdigit() else visa[1]
    return resource
