"""A VNA that speaks SCPI on a loopback socket and measures the simulator's stage.

Its commands are written out apart from the driver's, so that it refuses a mistake there.
"""

import random
import re
import select
import socket
from contextlib import suppress

import numpy as np

from handsar_devices.driver import require_loopback
from handsar_devices.errors import InputError
from handsar_devices.host.clock import now_s
from handsar_devices.model.arrays import Floats, Samples
from handsar_devices.radars.base import RadarEmulator, Stage

MAX_POINTS = 4501
_POLL_S = 0.02
_RETRANSMISSION_S = 0.2  # over TCP a lost packet is only a late one
_PARTS_OF_A_SWEEP = 8  # each is measured at its own instant, since the scanner moves meanwhile
_NAMES = {
    "keysight": "Keysight Technologies,N5222B,emulated,1.0",
    "fieldfox": "Keysight Technologies,N9918A,emulated,1.0",
    "copper-mountain": "CMT,S5085,emulated,1.0",
    "librevna": "LibreVNA,LibreVNA-GUI,emulated,1.0",
}
_SWEEP_SETTINGS = ("start_hz", "stop_hz", "points", "if_bandwidth_hz")
# For each dialect: the headers of those four settings, what triggers, what reads, and what else it accepts.
_VOCABULARY = {
    "keysight": (
        ("SENS1:FREQ:STAR", "SENS1:FREQ:STOP", "SENS1:SWE:POIN", "SENS1:BWID"),
        r"SENS1:SWE:MODE SING",
        r"CALC1:DATA\? SDATA",
        r"SENS1:SWE:TYPE LIN|SENS1:SWE:MODE (HOLD|CONT)|SENS1:AVER:STATE OFF|TRIG:SOUR IMM|FORM:BORD SWAP|FORM REAL,64"
        r"|CALC1:PAR:EXT '\w+',S[12][12]|CALC1:PAR:(SEL|DEL) '\w+'",
    ),
    "fieldfox": (
        ("SENS:FREQ:STAR", "SENS:FREQ:STOP", "SENS:SWE:POIN", "SENS:BWID"),
        r"INIT",
        r"CALC:DATA:SDATA\?",
        r"CALC:PAR1:DEF S[12][12]|CALC:PAR1:SEL|FORM ASC,0|INIT:CONT [01]",
    ),
    "copper-mountain": (
        ("SENS1:FREQ:STAR", "SENS1:FREQ:STOP", "SENS1:SWE:POIN", "SENS1:BWID"),
        r"TRIG:SING",
        r"CALC1:SEL:DATA:SDAT\?",
        r"SENS1:SWE:TYPE LIN|SENS1:AVER:STATE OFF|CALC1:PAR1:DEF S[12][12]|CALC1:PAR1:SEL|FORM:DATA ASC"
        r"|TRIG:SOUR (BUS|INT)|INIT1:CONT 1",
    ),
    "librevna": (
        ("VNA:FREQ:START", "VNA:FREQ:STOP", "VNA:ACQ:POINTS", "VNA:ACQ:IFBW"),
        r"VNA:ACQ:SINGLE TRUE",
        r"VNA:TRAC:DATA\? S[12][12]",
        r"DEV:CONN|DEV:MODE VNA|VNA:SWEEP FREQUENCY|VNA:ACQ:AVG 1|VNA:ACQ:SINGLE FALSE",
    ),
}


class VnaEmulator(RadarEmulator):
    """Serves one client at a time. A client's first sweep starts the stage's motion."""

    def __init__(self, dialect: str, resource: str, stage: Stage, *, loss: float, seed: int) -> None:
        super().__init__()
        address = re.fullmatch(r"TCPIP\d*::([^:]+)::(\d{1,5})::SOCKET", resource, re.IGNORECASE)
        if not address or int(address[2]) >= 2**16:
            raise InputError(f"an emulated VNA needs a resource like TCPIP::127.0.0.1::5025::SOCKET, not {resource!r}")
        require_loopback("the host in resource", address[1])
        self.settings_changed = 0
        self._address = (address[1], int(address[2]))
        self._dialect, self._stage = dialect, stage
        self._loss, self._random = loss, random.Random(seed)
        self._sweep = {"start_hz": 1e9, "stop_hz": 2e9, "points": 201.0, "if_bandwidth_hz": 1e3}
        self._modes: set[str] = set()
        self._errors: list[str] = []
        self._started_s: float | None = None

    def start(self) -> None:
        try:
            listener = self.resources.enter_context(socket.create_server(self._address))
        except OSError as error:
            raise InputError(f"cannot emulate a VNA at {self._address[0]}:{self._address[1]}: {error}") from None
        self.spawn(lambda: self._serve(listener))

    def _serve(self, listener: socket.socket) -> None:
        while not self.stopping.is_set():
            if select.select([listener], [], [], _POLL_S)[0]:
                with listener.accept()[0] as client, suppress(OSError):
                    client.settimeout(5)
                    self._started_s = None
                    self._converse(client)

    def _converse(self, client: socket.socket) -> None:
        typed = b""
        while not self.stopping.is_set():
            if not select.select([client], [], [], _POLL_S)[0]:
                continue
            if not (received := client.recv(65536)):
                return
            *lines, typed = (typed + received).split(b"\n")
            for command in (part for line in lines for part in line.decode("ascii", "replace").split(";")):
                if (answer := self._obey(command.strip().lstrip(":").upper())) is not None:
                    if self._random.random() < self._loss:
                        self.stopping.wait(_RETRANSMISSION_S)
                    client.sendall((answer.encode() if isinstance(answer, str) else answer) + b"\n")

    def _obey(self, command: str) -> str | bytes | None:
        headers, trigger, data, accepted = _VOCABULARY[self._dialect]
        header, _, argument = command.partition(" ")
        if header.removesuffix("?") in headers:
            return self._sweep_setting(_SWEEP_SETTINGS[headers.index(header.removesuffix("?"))], argument)
        if re.fullmatch(data, command):
            return self._trace()
        if command.endswith("?") and (answer := self._answer(command)) is not None:
            return answer
        if re.fullmatch(trigger, command):
            if self._started_s is None:
                self._stage.begin(now_s() + self._duration_s)
            self._started_s = now_s()
        elif re.fullmatch(accepted, command):
            self._modes.add(command)
        elif command == "*CLS":
            self._errors.clear()
        else:
            self._errors.append('-113,"Undefined header"')
        return None

    def _answer(self, query: str) -> str | None:
        left_s = 0.0 if self._started_s is None else self._started_s + self._duration_s - now_s()
        match query, self._dialect:
            case "*IDN?", _:
                return _NAMES[self._dialect]
            case "*OPC?", _:
                self.stopping.wait(max(left_s, 0))
                return "1"
            case "SYST:ERR?", "keysight" | "fieldfox" | "copper-mountain":
                return self._errors.pop(0) if self._errors else '+0,"No error"'
            case "SENS1:FREQ:DATA?", "copper-mountain":
                return ",".join(f"{frequency_hz:+.11E}" for frequency_hz in self._frequencies_hz)
            case "DEV:CONN?", "librevna":
                return "emulated"
            case "VNA:ACQ:FIN?", "librevna":
                return "FALSE" if left_s > 0 else "TRUE"
        return None

    def _sweep_setting(self, name: str, argument: str) -> str | None:
        if not argument:
            return f"{self._sweep[name]:+.11E}"
        if re.fullmatch(r"[1-9]\d{0,14}(\.\d*)?(E\+?\d)?", argument):
            # Like a real one, it quietly limits what it cannot do.
            self._sweep[name] = min(float(argument), MAX_POINTS) if name == "points" else float(argument)
            self.settings_changed += 1
        else:
            self._errors.append('-222,"Data out of range"')
        return None

    @property
    def _frequencies_hz(self) -> Floats:
        return np.linspace(self._sweep["start_hz"], self._sweep["stop_hz"], int(self._sweep["points"]))

    @property
    def _duration_s(self) -> float:
        return self._sweep["points"] / self._sweep["if_bandwidth_hz"]

    def _measure(self) -> Samples:
        frequencies_hz, antenna = self._frequencies_hz, np.zeros(1, np.int64)
        samples = np.zeros(len(frequencies_hz), np.complex64)
        if self._started_s is not None:
            for part in np.array_split(np.arange(len(samples)), min(_PARTS_OF_A_SWEEP, len(samples))):
                t_s = self._started_s + self._duration_s * (part.mean(keepdims=True) + 0.5) / len(samples)
                samples[part] = self._stage.echoes(frequencies_hz[part], t_s, antenna, antenna)[0]
        return samples

    def _trace(self) -> str | bytes:
        samples = self._measure()
        if self._dialect == "librevna":
            points = zip(self._frequencies_hz, samples, strict=True)
            return ",".join(f"[{frequency_hz:g},{value.real:g},{value.imag:g}]" for frequency_hz, value in points)
        if "FORM REAL,64" not in self._modes:
            return ",".join(f"{value:+.9E}" for value in samples.view(np.float32))
        block = samples.view(np.float32).astype("<f8" if "FORM:BORD SWAP" in self._modes else ">f8").tobytes()
        return f"#{len(str(len(block)))}{len(block)}".encode() + block
