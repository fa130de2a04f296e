"""A VNA that speaks SCPI on a loopback socket and measures the simulator's stage.

Its commands are written out apart from the driver's, so that it refuses a mistake there.
"""

import random
import re
import select
import socket

import numpy as np

from handsar_devices.errors import InputError
from handsar_devices.host.clock import now_s
from handsar_devices.model.arrays import Floats, Samples
from handsar_devices.radars.base import Stage
from handsar_devices.radars.vna.loopback import POLL_S, LoopbackVna

MAX_POINTS = 4501
_RETRANSMISSION_S = 0.2  # over TCP a lost packet is only a late one
_NAMES = {
    "keysight": "Keysight Technologies,N5222B,emulated,1.0",
    "fieldfox": "Keysight Technologies,N9918A,emulated,1.0",
    "copper-mountain": "CMT,S5085,emulated,1.0",
    "librevna": "LibreVNA,LibreVNA-GUI,emulated,{version}",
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
        r"DEV:CONN|DEV:MODE VNA|VNA:SWEEP FREQUENCY|VNA:ACQ:AVG 1",
    ),
}


class VnaEmulator(LoopbackVna):
    """A client's first sweep starts the stage's motion. `version` is that of the LibreVNA program."""

    def __init__(
        self, dialect: str, resource: str, stage: Stage, *, loss: float, seed: int, version: str = "1.6.2"
    ) -> None:
        address = re.fullmatch(r"TCPIP\d*::([^:]+)::(\d{1,5})::SOCKET", resource, re.IGNORECASE)
        if not address or int(address[2]) >= 2**16:
            raise InputError(f"an emulated VNA needs a resource like TCPIP::127.0.0.1::5025::SOCKET, not {resource!r}")
        super().__init__(address[1], int(address[2]), stage)
        self.settings_changed = 0
        self._dialect, self._version = dialect, version
        self._is_early_librevna = dialect == "librevna" and version < "1.6"
        self._loss, self._random = loss, random.Random(seed)
        self._sweep = {"start_hz": 1e9, "stop_hz": 2e9, "points": 201.0, "if_bandwidth_hz": 1e3}
        self._modes: set[str] = set()
        self._errors: list[str] = []
        self._started_s: float | None = None
        self._is_single = False
        self._is_analyser = dialect != "fieldfox"  # which was left testing cables

    def converse(self, client: socket.socket) -> None:
        typed, self._started_s, self._is_single = b"", None, False
        while not self.stopping.is_set():
            if not select.select([client], [], [], POLL_S)[0]:
                continue
            if not (received := client.recv(65536)):
                return
            *lines, typed = (typed + received).split(b"\n")
            for command in (part for line in lines for part in line.decode("ascii", "replace").split(";")):
                answer = self._obey(command.strip().lstrip(":").upper())
                if answer is None and self._is_early_librevna:
                    answer = "ERROR" if self._errors else ""
                    self._errors.clear()
                if answer is not None:
                    if self._random.random() < self._loss:
                        self.stopping.wait(_RETRANSMISSION_S)
                    client.sendall((answer.encode() if isinstance(answer, str) else answer) + b"\n")

    def _obey(self, command: str) -> str | bytes | None:
        headers, trigger, data, accepted = _VOCABULARY[self._dialect]
        header, _, argument = command.partition(" ")
        if header.removesuffix("?") in headers:
            return self._sweep_setting(_SWEEP_SETTINGS[headers.index(header.removesuffix("?"))], argument)
        if re.fullmatch(data, command) and self._is_analyser:
            return self._trace()
        if command.endswith("?") and (answer := self._answer(command)) is not None:
            return answer
        if re.fullmatch(trigger, command):
            self._trigger()
        elif (self._dialect, command) == ("librevna", "VNA:ACQ:SINGLE FALSE"):
            self._is_single = False
        elif self._dialect == "fieldfox" and re.fullmatch(r"""INST(:SEL)? ["'](NA|CAT|SA)["']""", command):
            self._is_analyser = "NA" in argument
        elif re.fullmatch(accepted, command) and (self._is_analyser or not header.endswith(":DEF")):
            self._modes.add(command)
        elif command == "*CLS" and not self._is_early_librevna:
            self._errors.clear()
        else:
            self._errors.append('-113,"Undefined header"')
        return None

    def _trigger(self) -> None:
        if self._started_s is None:
            self._stage.begin(now_s() + self._duration_s)
        elif self._is_single and now_s() < self._started_s + self._duration_s + 1 / self._sweep["if_bandwidth_hz"]:
            return  # LibreVNA stops only at the point after a single sweep's last, and ignores a trigger until then
        self._started_s = now_s()
        self._is_single = self._dialect == "librevna" and not self._is_early_librevna

    def _answer(self, query: str) -> str | None:
        left_s = 0.0 if self._started_s is None else self._started_s + self._duration_s - now_s()
        match query, self._dialect:
            case "*IDN?", _:
                return _NAMES[self._dialect].format(version=self._version)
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
        if re.fullmatch(r"[1-9]\d{0,14}" + r"(\.\d*)?(E\+?\d)?" * (not self._is_early_librevna), argument):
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
        count = len(self._frequencies_hz)
        if self._started_s is None:
            return np.zeros(count, np.complex64)
        return self.measure(self._frequencies_hz, self._started_s + self._duration_s * (np.arange(count) + 0.5) / count)

    def _trace(self) -> str | bytes:
        samples = self._measure()
        if self._dialect == "librevna":
            points = zip(self._frequencies_hz, samples, strict=True)
            return ",".join(f"[{frequency_hz:g},{value.real:g},{value.imag:g}]" for frequency_hz, value in points)
        if "FORM REAL,64" not in self._modes:
            return ",".join(f"{value:+.9E}" for value in samples.view(np.float32))
        block = samples.view(np.float32).astype("<f8" if "FORM:BORD SWAP" in self._modes else ">f8").tobytes()
        return f"#{len(str(len(block)))}{len(block)}".encode() + block
