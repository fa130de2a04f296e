"""The radar's command line on its serial port."""

import re
from contextlib import suppress

from handsar_devices.errors import DeviceError
from handsar_devices.host.clock import now_s
from handsar_devices.host.text import printable

_BAUD = 115200
_MOST_UNASKED = 4096  # characters
_PROMPT = re.compile(r":/>")
_FAILURE = re.compile(r"^.*(?:\bError\b|is not recognized).*$", re.MULTILINE)
_HALT = re.compile(r"Exception:.*(?=[\r\n])")


class NoPromptError(DeviceError):
    """The radar is deaf, or this is not its command port."""


class RefusedError(DeviceError):
    """The radar answered with an error."""

    def __init__(self, line: str, reply: str) -> None:
        super().__init__(f"the radar refused {line!r:.100}: {printable(reply.strip()):.200}")
        self.is_unknown_command = "is not recognized" in reply


class HaltedError(DeviceError):
    """An assertion in the firmware has failed, and only a reset revives it."""

    def __init__(self, reply: str) -> None:
        super().__init__(f"the radar's firmware halted ({printable(reply.strip()):.200})")


class Console:
    def __init__(self, port: str, timeout_s: float) -> None:
        try:
            import serial
        except ImportError:
            raise DeviceError("TI radars need pyserial: pip install 'handsar[ti]'") from None
        try:
            self._port = serial.serial_for_url(port, _BAUD, timeout=0.05, write_timeout=timeout_s)
        except (OSError, ValueError) as error:
            raise DeviceError(
                f"cannot open the serial port {port} ({error}); check the USB cable and your right to use the port"
            ) from None
        self._timeout_s = timeout_s
        self._unasked = ""

    def send(self, line: str) -> None:
        """Run one command, and wait for the next prompt."""
        try:
            reply = self._exchange(line)
        except OSError as error:
            raise DeviceError(f"the serial port {self._port.port} failed: {error}") from None
        if failure := _FAILURE.search(reply):
            raise RefusedError(line, failure[0])

    def raise_if_halted(self) -> None:
        """By what the radar has printed since its last answer."""
        with suppress(OSError):  # a port that has failed says nothing of the firmware
            self._unasked = (self._unasked + self._waiting())[-_MOST_UNASKED:]
        if halt := _HALT.search(self._unasked):
            raise HaltedError(halt[0])

    def close(self) -> None:
        self._port.close()

    def _waiting(self) -> str:
        data = b""
        while len(data) < _MOST_UNASKED and (count := self._port.in_waiting):
            data += self._port.read(count)
        return data.decode("ascii", "replace")

    def _exchange(self, line: str) -> str:
        self._waiting()
        self._port.write(f"{line}\n".encode("ascii", "replace"))
        reply, deadline_s = "", now_s() + self._timeout_s
        # The radar echoes each line, which tells its answer from a prompt left over from before.
        while not (prompt := _PROMPT.search(answer := reply.partition(line.split()[0])[2])):
            if halt := _HALT.search(answer):
                raise HaltedError(halt[0])
            if now_s() > deadline_s:
                raise NoPromptError(
                    f"no prompt from the radar on {self._port.port} within {self._timeout_s:g} s of {line!r:.100}; "
                    "use the lower-numbered of its two ports, with the SDK demo flashed and in functional mode, and "
                    "press the board's reset button in case its firmware has halted"
                )
            reply += self._port.read(self._port.in_waiting or 1).decode("ascii", "replace")
        self._unasked = answer[prompt.end() :]
        return reply
