import io

import ifaddr
import numpy as np
import pytest

from handsar.api.phone_link import phone_link, qr_code
from handsar.api.settings import Settings

LINK = "http://laptop:8000/?token=Zk3_a-token-of-thirty-two-letters"


@pytest.mark.parametrize(
    ("settings", "host"),
    [
        (Settings(host="0.0.0.0"), "192.168.1.20"),
        (Settings(host="0.0.0.0", allowed_hosts=("laptop",)), "laptop"),
        (Settings(host="0.0.0.0", tls_cert="laptop.pem"), "laptop"),
    ],
)
def test_a_phone_is_given_the_address_on_the_sites_network(monkeypatch, settings, host):
    addresses = {"lo": "127.0.0.1", "docker0": "192.168.99.1", "tun0": "10.8.0.2", "wlan0": "192.168.1.20"}
    adapters = [ifaddr.Adapter(name, name, [ifaddr.IP(ip, 24, name)]) for name, ip in addresses.items()]
    monkeypatch.setattr(ifaddr, "get_adapters", lambda: adapters)
    assert phone_link(LINK, settings) == LINK.replace("laptop", host)


def test_a_camera_reads_the_code():
    cv2 = pytest.importorskip("cv2")
    lines = qr_code(LINK, io.TextIOWrapper(io.BytesIO(), "utf-8")).splitlines()
    light = [[mark in halves for mark in line] for line in lines for halves in ("█▀", "█▄")]
    picture = np.kron(255 * np.array(light), np.ones((6, 6))).astype(np.uint8)
    assert cv2.QRCodeDetector().detectAndDecode(picture)[0] == LINK
    assert qr_code(LINK, io.TextIOWrapper(io.BytesIO(), "cp1252")).isascii()
