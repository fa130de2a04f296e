"""Who gets in. Every socket here is on loopback; the rules for other addresses are tried on settings and headers."""

import asyncio
import shutil
import ssl
import subprocess
import sys

import httpx
import pytest
from starlette.responses import Response
from websockets.exceptions import InvalidStatus

from handsar.api.access import Access, choose_token
from handsar.api.settings import Settings
from handsar_devices import Publisher
from handsar_devices.errors import DeviceError, InputError
from handsar_devices.transport.keys import make_keys
from support.raw_adapter import FREQUENCIES_HZ, RawAdapter, next_message, places_m, samples, watch
from support.service import RunningService

TOKEN = "a-token-for-the-tests"


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "elsewhere.example"},
        {"Host": "localhost.elsewhere.example"},
        {"Host": "["},
        {"Origin": "http://elsewhere.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
def test_a_page_elsewhere_can_neither_read_nor_steer(service, adapter, headers):
    adapter.start()
    scan = adapter.scan()
    assert service.http.get("/api/scans", headers=headers).status_code == 403
    assert service.http.post(f"/api/scans/{scan['id']}/finish", headers=headers).status_code == 403
    assert adapter.scan()["recording"]


def test_only_our_own_page_opens_the_socket(service, adapter):
    scan = adapter.whole_scan(2)
    with pytest.raises(InvalidStatus, match="403"), watch(service, scan, origin="http://elsewhere.example"):
        pass
    with watch(service, scan, origin=service.url) as viewer:
        assert next_message(viewer, "preview")["sweeps_imaged"] == 2
    policy = service.http.get("/", headers={"Host": "localhost:8000"}).raise_for_status().headers
    assert "default-src 'none'" in policy["Content-Security-Policy"]
    assert "unsafe" not in policy["Content-Security-Policy"]


def test_stream_ids_and_names_stay_text(service):
    name = '../<b>"Köfferchen"\r\nSet-Cookie: a=b\x1b[31m'
    with RawAdapter(service, stream="../../outside") as adapter:
        scan = adapter.whole_scan(2, name=name)
    assert scan["name"] == name
    headers = service.http.get(f"/api/scans/{scan['id']}/recording").headers
    assert 'filename="b-K_fferchen-Set-Cookie-a-b-31m.mcap"' in headers["Content-Disposition"]
    assert "\x1b" not in service.log
    assert not list(service.data_dir.parent.rglob("outside*"))


def test_another_address_needs_keys_or_a_waiver(tmp_path):
    for address in "tcp://0.0.0.0:5555", "tcp://*:5555", "tcp://192.0.2.1:5555", "tcp://[::]:5555", "tcp://eth0:5555":
        with pytest.raises(InputError, match="handsar keys"):
            Settings(ingest=address)
        assert not list(Settings(ingest=address, keys=tmp_path).cautions())
        assert "waived" in next(Settings(ingest=address, insecure_ingest=True).cautions())


def test_another_address_gets_a_lasting_private_token_unless_waived(tmp_path):
    assert choose_token(Settings(data_dir=tmp_path)) is None
    assert choose_token(Settings(data_dir=tmp_path, host="0.0.0.0", insecure_http=True)) is None
    token = choose_token(Settings(data_dir=tmp_path, host="0.0.0.0"))
    assert len(token) >= 32
    assert choose_token(Settings(data_dir=tmp_path, allowed_hosts=("radar.example",))) == token
    assert (tmp_path / "token").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(
    ("host", "token", "status"),
    [("192.0.2.1", TOKEN, 200), ("radar.example", TOKEN, 200), ("192.0.2.1", "ü", 401), ("other.example", TOKEN, 403)],
)
def test_the_rules_on_a_network(host, token, status):
    guarded = Access(Response("inside"), Settings(host="0.0.0.0", allowed_hosts=("radar.example",)), TOKEN)
    client = httpx.AsyncClient(transport=httpx.ASGITransport(guarded))  # calls the application; opens no socket
    headers = {"Host": host, "Authorization": f"Bearer {token}".encode()}
    assert asyncio.run(client.get("http://localhost/api/scans", headers=headers)).status_code == status


def test_a_service_with_a_token_and_keys_from_the_environment(tmp_path):
    for owner in "ours", "theirs":
        make_keys(tmp_path / owner)
    shutil.copy(tmp_path / "ours/service.key", tmp_path / "theirs")
    env = {"HANDSAR_TOKEN": TOKEN, "HANDSAR_KEYS": str(tmp_path / "ours")}
    with RunningService(tmp_path / "data", env=env) as service:

        def send(**link):
            with Publisher(service.ingest, FREQUENCIES_HZ, **link) as publisher:
                publisher.send(samples(0), tx_m=places_m(0))

        for keys in None, tmp_path / "theirs":
            with pytest.raises(DeviceError):
                send(keys=keys, patience_s=0.7)
        send(keys=tmp_path / "ours")

        for path in "/", "/api/scans", "/metrics", "/openapi.json", "/?token=wrong", f"/api/scans?token={TOKEN}":
            assert service.http.get(path).status_code == 401
        bearer = {"Authorization": f"Bearer {TOKEN}"}
        (scan,) = service.http.get("/api/scans", headers=bearer).json()
        with pytest.raises(InvalidStatus), watch(service, scan):
            pass
        with watch(service, scan, additional_headers=bearer) as viewer:
            next_message(viewer, "scan")
        assert service.log.count(TOKEN) == 1
        assert f"{service.url}/?token={TOKEN}" in service.log
        welcome = service.http.get(f"/?token={TOKEN}")
        assert (welcome.headers["Location"], "HttpOnly" in welcome.headers["Set-Cookie"]) == ("/", True)
        assert len(service.scans()) == 1  # by the cookie
        assert service.stop() == 0


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_tls(tmp_path):
    make = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=handsar -addext subjectAltName=IP:127.0.0.1"
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    subprocess.run([*make.split(), "-keyout", key, "-out", cert], check=True, capture_output=True)
    with RunningService(tmp_path, "--tls-cert", cert, "--tls-key", key, wait_ready=False) as service:
        trust = ssl.create_default_context(cafile=cert)
        assert service.url.startswith("https://")
        assert httpx.get(f"{service.url}/api/scans", verify=trust, timeout=60, trust_env=False).json() == []


def test_a_taken_folder_or_port_is_explained(service, tmp_path):
    free = {"--data-dir": tmp_path, "--port": 0, "--ingest": "tcp://127.0.0.1:*"}
    taken = {"--data-dir": service.data_dir, "--port": service.http.base_url.port, "--ingest": service.ingest}
    for flag, value in taken.items():
        flags = [str(part) for pair in (free | {flag: value}).items() for part in pair]
        ended = subprocess.run([sys.executable, "-m", "handsar", "serve", *flags], capture_output=True, text=True)
        assert ended.returncode == 1
        assert f"choose another {flag}" in ended.stderr
        assert "Traceback" not in ended.stderr
