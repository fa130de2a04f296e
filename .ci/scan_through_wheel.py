"""Runs a scan through an installed handsar, from the simulator to a downloaded volume. Needs no test packages."""

import io
import json
import re
import subprocess
import sys
import time
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

import numpy as np

import handsar

HANDSAR = str(Path(sys.executable).with_name("handsar"))
DEADLINE_S = 300


def get(url):
    with build_opener(ProxyHandler({})).open(url, timeout=60) as response:
        return response.read()


def wait_for(function):
    deadline_s = time.monotonic() + DEADLINE_S
    while time.monotonic() < deadline_s:
        try:
            if result := function():
                return result
        except HTTPError as error:
            if error.code != 503:
                raise
        time.sleep(0.2)
    sys.exit(f"The service took too long:\n{Path('serve.log').read_text()}")


def main():
    assert "site-packages" in handsar.__file__, handsar.__file__
    subprocess.run([HANDSAR, "example", "iwr6843isk"], check=True)
    subprocess.run([HANDSAR, "info", "iwr6843isk/radar.cfg"], check=True)
    subprocess.run([HANDSAR, "simulate", "--scene", "points", "-o", "scan.npz"], check=True)
    with Path("serve.log").open("w") as log:
        command = [HANDSAR, "serve", "--port", "0", "--ingest", "tcp://127.0.0.1:*", "--data-dir", "scans"]
        service = subprocess.Popen(command, stdout=log, stderr=log)
    try:
        addresses = r"Viewer: +(http://[^/\s]+).*\nAdapters: +(\S+)\s"
        url, ingest = wait_for(lambda: re.search(addresses, Path("serve.log").read_text())).groups()
        wait_for(lambda: get(f"{url}/api/health"))
        assets = re.findall(r'"/?(static/[^"]+)"', get(url).decode())
        assert assets
        assert all(get(f"{url}/{asset}") for asset in assets)

        subprocess.run([HANDSAR, "replay", "scan.npz", "--to", ingest, "--speed", "max"], check=True)
        (scan,) = wait_for(lambda: [s for s in json.loads(get(f"{url}/api/scans")) if s["state"] == "finished"])
        live = np.load(io.BytesIO(get(f"{url}/api/scans/{scan['id']}/volume")))["volume"]
    finally:
        service.terminate()
        service.wait()
    direct = handsar.reconstruct(handsar.load("scan.npz"), algorithm="bpa").values
    error_db = 20 * np.log10(np.linalg.norm(live - direct) / np.linalg.norm(direct))
    print(f"The wheel imaged {scan['sweeps_imaged']} sweeps live, {error_db:.1f} dB from direct backprojection.")
    assert error_db < -30


main()
