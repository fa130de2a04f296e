"""How the service is set up, and the rule that nothing is opened to a network by accident."""

import ipaddress
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from handsar_devices.errors import InputError

_TCP_ADDRESS = re.compile(r"tcp://(?P<host>\[[^]]+\]|[^:/]+):(?P<port>\d{1,5}|\*)")
_TOKEN = re.compile(r"[A-Za-z0-9._~-]{16,256}")


@dataclass(frozen=True)
class Settings:
    """The options of `handsar serve`. Port 0, or `*` in `ingest`, takes any free port."""

    host: str = "127.0.0.1"
    port: int = 8000
    ingest: str = "tcp://127.0.0.1:5555"
    data_dir: Path = Path("handsar-data")
    token: str | None = None
    keys: Path | None = None
    insecure_http: bool = False
    insecure_ingest: bool = False
    allowed_hosts: tuple[str, ...] = ()
    tls_cert: Path | None = None
    tls_key: Path | None = None
    threads: int | None = None
    end_timeout_s: float = 10.0

    def __post_init__(self) -> None:
        address = _TCP_ADDRESS.fullmatch(self.ingest)
        if not address or (address["port"] != "*" and int(address["port"]) > 65535):
            raise InputError(f"--ingest must look like tcp://127.0.0.1:5555, not {self.ingest!r:.80}")
        if not (is_loopback(address["host"]) or self.keys or self.insecure_ingest):
            raise InputError(
                f"adapters on other machines could reach {self.ingest}, so it needs keys: make them with "
                "`handsar keys` and pass --keys, or waive them with --insecure-ingest"
            )
        if self.token is not None and not _TOKEN.fullmatch(self.token):
            raise InputError("the token must be 16 to 256 letters, digits or the marks . _ ~ -")
        if self.tls_key and not self.tls_cert:
            raise InputError("--tls-key needs --tls-cert")

    @property
    def page_is_exposed(self) -> bool:
        """Whether other machines can reach the page, directly or through a proxy under an allowed name."""
        return not all(map(is_loopback, (self.host, *self.allowed_hosts)))

    @property
    def needs_token(self) -> bool:
        return self.page_is_exposed and not self.insecure_http

    def cautions(self) -> Iterator[str]:
        """What these settings leave open."""
        if self.page_is_exposed and self.insecure_http and not self.token:
            yield "the token is waived: anyone who can reach the page may see, steer and delete scans"
        if not is_loopback(self.host) and not self.tls_cert:
            yield "the page is served without TLS, so others on the network can read its traffic; see --tls-cert"
        if self.insecure_ingest and not self.keys:
            yield "the keys are waived: anyone who can reach the adapters' address may send scans"


def ip_address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    """The address that `host` spells out, or None for a name."""
    try:
        return ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return None


def is_loopback(host: str) -> bool:
    address = ip_address(host)
    return host.lower() == "localhost" if address is None else address.is_loopback
