"""An emulated radar's serial port: a pseudo-terminal, or a loopback socket, which pyserial opens as it does a port."""

import os
import re
import select
import socket
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

from handsar_devices.driver import require_loopback
from handsar_devices.errors import InputError


class ConsoleEmulator:
    """Appears at `port`: an unused path, or socket://127.0.0.1:PORT."""

    def __init__(self, port: str) -> None:
        self._typed = b""
        self._listener: socket.socket | None = None
        self._client: socket.socket | None = None
        with ExitStack() as resources:
            if address := re.fullmatch(r"socket://([^:]+):(\d{1,5})", port):
                require_loopback("the host in serial_port", address[1])
                try:
                    self._listener = resources.enter_context(socket.create_server((address[1], int(address[2]))))
                except (OSError, OverflowError) as error:
                    raise InputError(f"cannot emulate a serial port at {port}: {error}") from None
            else:
                self._master = _open_terminal(Path(port), resources)
            self._resources = resources.pop_all()

    def read_lines(self, timeout_s: float) -> list[str]:
        """Those that are completed within this time."""
        *lines, self._typed = (self._typed + self._read(timeout_s)).split(b"\n")
        return [line.decode("ascii", "replace").strip() for line in lines]

    def write(self, text: str) -> None:
        if self._listener is None:
            os.write(self._master, text.encode("ascii", "replace"))
        elif self._client:
            with suppress(OSError):
                self._client.sendall(text.encode("ascii", "replace"))

    def close(self) -> None:
        self._hang_up()
        self._resources.close()

    def _read(self, timeout_s: float) -> bytes:
        if self._listener is None:
            return os.read(self._master, 4096) if select.select([self._master], [], [], timeout_s)[0] else b""
        if not select.select([self._client or self._listener], [], [], timeout_s)[0]:
            return b""
        if self._client is None:
            self._client = self._listener.accept()[0]
            return b""
        with suppress(OSError):
            if data := self._client.recv(4096):
                return data
        self._hang_up()
        return b""

    def _hang_up(self) -> None:
        if self._client:
            self._client.close()
        self._client = None


def _open_terminal(link: Path, resources: ExitStack) -> int:
    if sys.platform == "win32" or not link.parent.is_dir() or link.is_relative_to("/dev"):
        raise InputError(f'cannot emulate the serial port {link}; set serial_port = "socket://127.0.0.1:5560"')
    import tty

    if link.is_symlink() and not link.exists():
        link.unlink()  # left by an emulator that was killed
    master, terminal = os.openpty()
    resources.callback(os.close, master)
    resources.callback(os.close, terminal)
    tty.setraw(terminal)
    try:
        link.symlink_to(os.ttyname(terminal))
    except OSError as error:
        raise InputError(
            f"cannot put the emulated serial port at {link} ({error.strerror}); set serial_port to an unused path"
        ) from None
    resources.callback(link.unlink, missing_ok=True)
    return master
