"""The radar's command line on its serial port."""

import re

from handsar_devices.errors import DeviceError
from handsar_devices.host.clock import now_s
from handsar_devices.host.text import printable

_BAUD = 115200
_PROMPT = re.compile(r":/>\s*$")
_FAILURE = re.compile(r"^.*(?:\bError\b|is not recognized).*$", re.MULTILINE)


class NoPromptError(DeviceError):
    """The radar is deaf, or this is not its command port."""


class Console:
    def __init__(self, port: str, timeout_s: float) -> None:
        try:
            import serial
        except ImportError:
            raise DeviceError("TI radars need pyserial: pip install 'handsar[ti]'") from None
        try:
            self._port = serial.Serial(port, _BAUD, timeout=0.05, write_timeout=timeout_s)
        except (OSError, ValueError) as error:
            raise DeviceError(
                f"cannot open the serial port {port} ({error}); check the USB cable and your right to use the port"
            ) from None
        self._timeout_s = timeout_s

    def send(self, line: str) -> None:
        """Run one command, and wait for the next prompt."""
        try:
            reply = self._exchange(line)
        except OSError as error:
            raise DeviceError(f"the serial port {self._port.port} failed: {error}") from None
        if failure := _FAILURE.search(reply):
            raise DeviceError(f"the radar refused {line!r:.100}: {printable(failure[0].strip()):.200}")

    def close(self) -> None:
        self._port.close()

    def _exchange(self, line: str) -> str:
        self._port.read(self._port.in_waiting)
        self._port.write(f"{line}\n".encode("ascii", "replace"))
        reply, deadline_s = "", now_s() + self._timeout_s
        # The radar echoes each line, which tells its answer from a prompt left over from before.
        while not _PROMPT.search(reply.partition(line.split()[0])[2]):
            if now_s() > deadline_s:
                raise NoPromptError(
                    f"no prompt from the radar on {self._port.port} within {self._timeout_s:g} s of {line!r:.100}; "
                    "use the lower-numbered of its two ports, with the SDK demo flashed and in functional mode"
                )
            reply += self._port.read(self._port.in_waiting or 1).decode("ascii", "replace")
        return reply
