"""The page's link as a phone can use it: by an address that it can reach, and as a QR code for a terminal."""

import io
import ipaddress
from collections.abc import Iterable
from typing import TextIO
from urllib.parse import urlsplit

import ifaddr
import segno

from handsar.api.settings import Settings, ip_address

_WHITE_ON_BLACK, _PLAIN = "\x1b[97;40m", "\x1b[0m"
_VIRTUAL_ADAPTERS = ("docker", "br-", "veth", "virbr", "vmnet", "vbox")


def phone_link(link: str, settings: Settings) -> str:
    """A phone seldom knows the machine's name, so that gives way to its address, unless a certificate needs it."""
    listening = ip_address(settings.host)
    if listening is None or not listening.is_unspecified or settings.allowed_hosts or settings.tls_cert:
        return link
    parts, address = urlsplit(link), _network_address(ifaddr.get_adapters())
    # A socket on all IPv6 addresses does not take IPv4.
    return parts._replace(netloc=f"{address}:{parts.port}").geturl() if address and listening.version == 4 else link


def qr_code(link: str, stream: TextIO) -> str:
    """Text that a camera can read, whatever the colours of the terminal that `stream` leads to."""
    try:
        "\N{UPPER HALF BLOCK}".encode(stream.encoding or "ascii")
    except UnicodeEncodeError:
        has_blocks = False
    else:
        has_blocks = True
    drawn = io.StringIO()
    segno.make_qr(link, error="l").terminal(drawn, compact=has_blocks)
    before, after = (_WHITE_ON_BLACK, _PLAIN) if stream.isatty() else ("", "")
    return "\n".join(before + line + after for line in drawn.getvalue().splitlines())


def _network_address(adapters: Iterable[ifaddr.Adapter]) -> str | None:
    """The likeliest to be on the site's network: a private one, and of those a home router's or a hotspot's."""
    addresses = [
        ipaddress.IPv4Address(each.ip)
        for adapter in adapters
        if not adapter.nice_name.lower().startswith(_VIRTUAL_ADAPTERS)
        for each in adapter.ips
        if each.is_IPv4
    ]
    usable = [address for address in addresses if not address.is_loopback and not address.is_link_local]
    best = max(usable, key=lambda address: (address.is_private, address.packed[0] == 192), default=None)
    return str(best) if best else None
