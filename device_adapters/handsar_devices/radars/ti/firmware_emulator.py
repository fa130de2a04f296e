"""How the demo firmware of TI's SDK 3.5 answers its command line, on an xWR1843 or an xWR6843.

The rules are those of its mmw_cli.c and mss_main.c, and of the SDK's guide. The time to process a frame is a guess.
"""

from collections.abc import Callable

from handsar_devices.errors import InputError
from handsar_devices.radars.ti.config import Config
from handsar_devices.radars.ti.config_files import parse_cfg

_PROMPT = "\rmmwDemo:/>"
# Each command, with the number of values that it must have.
_RADAR = {"dfeDataOutputMode": 1, "channelCfg": 3, "adcCfg": 2, "lowPower": 2, "profileCfg": 14, "chirpCfg": 8}
_RADAR |= {"frameCfg": 7}
_NEEDED = {"adcbufCfg": 5, "lvdsStreamCfg": 4, "analogMonitor": 2, "calibData": 3, "guiMonitor": 7, "cfarCfg": 9}
_NEEDED |= {"multiObjBeamForming": 3, "clutterRemoval": 2, "calibDcRangeSig": 5, "extendedMaxVelocity": 2}
_NEEDED |= {"compRangeBiasAndRxChanPhase": 25, "measureRangeBiasAndRxChanPhase": 3, "aoaFovCfg": 5, "cfarFovCfg": 4}
_OPTIONAL = {"CQRxSatMonitor": 5, "CQSigImgMonitor": 3, "configDataPort": 2}
_ON_THE_6843 = {"bpmCfg": 4}
_FOR_EACH_DIRECTION = ("cfarCfg", "cfarFovCfg")
_FIXED_BY_THE_FIRST_START = ("channelCfg", "adcCfg", "lowPower")
_INCOMPLETE = "Full configuration must be provided before sensor can be started the first time"
_PARTIAL = "You have provided partial configuration between stop and this command"
_PROCESSING_S = 1e-3
_UART_BYTES_S = 92_160
_HEADER_BYTES, _POINTS_BYTES = 64, 400


class DemoFirmware:
    """`switch` hears what the radar measures from now on, or None; and whether it halts after its first frame."""

    def __init__(self, is_6843: bool, switch: Callable[[Config | None, bool], None]) -> None:
        self._needed, self._switch = _NEEDED | (_ON_THE_6843 if is_6843 else {}), switch
        self._is_6843 = is_6843
        self.reset()

    def reset(self) -> None:
        self._lines: list[list[str]] = []
        self._pending: set[tuple[str, str]] = set()
        self._opened_with: list[list[str]] | None = None
        self._running = self._halted = False

    def answer(self, line: str) -> str:
        """All that the radar prints, from its echo of the line to its prompt."""
        if self._halted:
            return ""
        said = self._obey(line.split()) if line and not line.startswith("%") else ""
        return f"{line}\n{said}{'' if self._halted else _PROMPT}"

    def halt(self, source_file: str) -> str:
        """What a failed assertion prints. Nothing answers after it, until a reset."""
        self._halted = True
        return f"Exception: {source_file}, line 1.\n"

    def _obey(self, words: list[str]) -> str:
        name, *values = words
        if name == "sensorStop":
            was_running, self._running = self._running, False
            self._switch(None, False)
            return "Done\n" if was_running else "Ignored: Sensor is already stopped\n\rDone\n"
        if name == "sensorStart":
            return "Ignored: Sensor is already started\n\rDone\n" if self._running else self._start()
        if name == "flushCfg":
            self._lines = [line for line in self._lines if line[0] not in _RADAR]
            return "Done\n"
        if (count := (_RADAR | self._needed | _OPTIONAL).get(name)) is None:
            return f"'{name}' is not recognized as a CLI command\n"
        if len(values) != count:
            return "Error: Invalid usage of the CLI command\n\rError -1\n"
        self._lines.append(words)
        self._pending.add((name, values[1] if name in _FOR_EACH_DIRECTION else ""))
        return "Done\n"

    def _start(self) -> str:
        needed = {(name, way) for name in self._needed for way in ("01" if name in _FOR_EACH_DIRECTION else [""])}
        if needed - self._pending:
            return f"Error: {_PARTIAL if self._opened_with else _INCOMPLETE}\n\rError -1\n"
        last = {line[0]: line[1:] for line in self._lines}
        opening = [last.get(name, []) for name in _FIXED_BY_THE_FIRST_START]
        if self._opened_with not in (None, opening):
            return self.halt("./mss/mmw_cli.c")
        self._opened_with = opening
        try:
            config = parse_cfg("\n".join(map(" ".join, self._lines)))
        except InputError:
            return "Error -1\n"
        if config.lanes == 4:
            return self.halt("../objectdetection.c")
        if not self._can_run(config):
            return "Error -1\n"
        self._running, self._pending = True, set()
        if last["lvdsStreamCfg"][2] == "1":
            spare_s = config.frame_period_s - config.burst_s - _PROCESSING_S
            self._switch(config, spare_s < _result_bytes(config, last["guiMonitor"]) / _UART_BYTES_S)
        return "Done\n"

    def _can_run(self, config: Config) -> bool:
        enough_loops = config.loops >= 4 and not (self._is_6843 and config.loops % 4)
        in_band = (config.profile.start_hz < 70e9) == self._is_6843
        fits = config.profile.samples >= 64 and config.burst_s < config.frame_period_s
        return bool(config.q_first) and enough_loops and in_band and fits


def _result_bytes(config: Config, monitors: list[str]) -> int:
    """Points, range and noise profiles, and the maps by angle and by speed."""
    bins = config.profile.samples
    sizes = (_POINTS_BYTES, 2 * bins, 2 * bins, 4 * bins * config.rows_per_loop, 2 * bins * config.loops)
    return _HEADER_BYTES + sum(size for size, chosen in zip(sizes, monitors[1:], strict=False) if chosen != "0")
