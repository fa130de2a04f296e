"""The command line of TI's demo firmware, on a pseudo-terminal."""

import os
import select
from collections.abc import Callable
from pathlib import Path

from handsar_devices.errors import InputError
from handsar_devices.radars.ti.config import Config
from handsar_devices.radars.ti.config_files import parse_cfg

_PROMPT = "\rmmwDemo:/>"
_COMMANDS = """
    dfeDataOutputMode channelCfg adcCfg adcbufCfg profileCfg chirpCfg frameCfg lowPower bpmCfg lvdsStreamCfg guiMonitor
    cfarCfg cfarFovCfg aoaFovCfg multiObjBeamForming clutterRemoval calibDcRangeSig extendedMaxVelocity peakGrouping
    compRangeBiasAndRxChanPhase measureRangeBiasAndRxChanPhase CQRxSatMonitor CQSigImgMonitor analogMonitor calibData
    nearFieldCfg configDataPort
"""


class ConsoleEmulator:
    """Appears at `link`. On sensorStart it calls `switch` with what it was told, if LVDS is on; on sensorStop, None."""

    def __init__(self, link: Path, switch: Callable[[Config | None], None]) -> None:
        if os.name != "posix":
            raise InputError("this system has no pseudo-terminals; leave serial_port out to emulate the card alone")
        import tty

        if link.is_symlink() and not link.exists():
            link.unlink()  # left by an emulator that was killed
        self._link, self._switch = link, switch
        self._settings: list[str] = []
        self._running = False
        self._typed = b""
        self._master, self._terminal = os.openpty()
        tty.setraw(self._terminal)
        try:
            link.symlink_to(os.ttyname(self._terminal))
        except OSError as error:
            self._close_terminal()
            raise InputError(
                f"cannot put the emulated serial port at {link} ({error.strerror}); set serial_port to an unused path"
            ) from None

    def serve(self, timeout_s: float) -> None:
        """Answer the lines that come within this time."""
        if select.select([self._master], [], [], timeout_s)[0]:
            *lines, self._typed = (self._typed + os.read(self._master, 4096)).split(b"\n")
            for line in (line.decode("ascii", "replace").strip() for line in lines):
                os.write(self._master, f"{line}\n{self._answer(line)}{_PROMPT}".encode("ascii", "replace"))

    def close(self) -> None:
        self._link.unlink(missing_ok=True)
        self._close_terminal()

    def _close_terminal(self) -> None:
        os.close(self._master)
        os.close(self._terminal)

    def _answer(self, line: str) -> str:
        name = line.split()[0] if line else "%"
        if name.startswith("%"):
            return ""
        if name == "sensorStop":
            was_running, self._running = self._running, False
            self._switch(None)
            return "Done\n" if was_running else "Ignored: Sensor is already stopped\n\rDone\n"
        if name == "sensorStart":
            return self._start()
        if name == "flushCfg":
            self._settings.clear()
        elif name in _COMMANDS.split():
            self._settings.append(line)
        else:
            return f"'{name}' is not recognized as a CLI command\n"
        return "Done\n"

    def _start(self) -> str:
        try:
            config = parse_cfg("\n".join(self._settings))
        except InputError:
            return "Error -1\n"
        self._running = True
        lvds = [line.split() for line in self._settings if line.startswith("lvdsStreamCfg")]
        if lvds and lvds[-1][3:4] == ["1"]:
            self._switch(config)
        return "Done\n"
