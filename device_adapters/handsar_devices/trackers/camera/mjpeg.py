"""A stream of JPEG pictures over HTTP, as phone apps and small network cameras send it.

FFmpeg reads these too, but makes up their times at 25 frames a second.
"""

import base64
import http.client
import math
from urllib.parse import unquote, urlsplit

from handsar_devices.trackers.base import REPLY_TIMEOUT_S

_MOST_BYTES = 32 * 2**20


class MjpegStream:
    """Failures are OSErrors, ValueErrors and HTTPExceptions."""

    def __init__(self, url: str) -> None:
        address = urlsplit(url)
        kind = http.client.HTTPSConnection if address.scheme == "https" else http.client.HTTPConnection
        self._connection = kind(address.hostname or "", address.port, timeout=REPLY_TIMEOUT_S)
        login = base64.b64encode(unquote(f"{address.username}:{address.password or ''}").encode()).decode()
        try:
            target = (address.path or "/") + f"?{address.query}" * bool(address.query)
            self._connection.request(
                "GET", target, headers={"Authorization": f"Basic {login}"} if address.username else {}
            )
            self._response = self._connection.getresponse()
        except BaseException:
            self._connection.close()
            raise
        if self._response.status != 200:
            self.close()
            raise ConnectionError(f"it answers {self._response.status} {self._response.reason}")
        self.is_multipart = self._response.headers.get_content_maintype() == "multipart"

    def next_picture(self) -> tuple[bytes, float | None]:
        """A JPEG, and when it was captured if its X-Timestamp header says so."""
        headers: dict[bytes, bytes] = {}
        while (line := self._line().strip()) or not headers:
            if b":" in line and not line.startswith(b"--"):
                name, _, value = line.partition(b":")
                headers[name.strip().lower()] = value
        if 0 < (size := int(headers.get(b"content-length", 0))) <= _MOST_BYTES:
            picture = self._response.read(size)
        else:
            lines = bytearray()
            while not lines.endswith((b"\xff\xd9\r\n", b"\xff\xd9\n")):
                lines += self._line()
                if len(lines) > _MOST_BYTES:
                    raise ValueError("what it sends are not JPEG pictures")
            picture = bytes(lines)
        try:
            t_s = float(headers[b"x-timestamp"])
        except (KeyError, ValueError):
            t_s = math.nan
        return picture, t_s if math.isfinite(t_s) else None

    def close(self) -> None:
        self._response.close()
        self._connection.close()

    def _line(self) -> bytes:
        if not (line := self._response.readline(_MOST_BYTES)):
            raise ConnectionError("it closed the connection")
        return line
