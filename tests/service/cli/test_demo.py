import os
import re
import signal
import socket
import subprocess
import time
from pathlib import Path

import httpx
import pytest

from support.children import children_of, lists_children
from support.commands import HANDSAR
from support.service import DEADLINE_S, wait_until


@pytest.fixture
def demo(tmp_path):
    """The demo, told to use an ingest port that is taken."""
    log = tmp_path / "demo.log"
    with socket.create_server(("127.0.0.1", 0)) as taken, log.open("w") as output:
        flags = ["--no-browser", "--port", "0", "--ingest-port", str(taken.getsockname()[1])]
        environment = os.environ | {"TMPDIR": str(tmp_path), "HANDSAR_KEYS": "meant for another service"}
        process = subprocess.Popen(
            [*HANDSAR, "demo", *flags], stdout=output, stderr=output, env=environment, start_new_session=True
        )
        try:
            wait_until(lambda: "Ctrl-C" in log.read_text() or process.poll() is not None, "the address")
            with httpx.Client(base_url=re.search(r"http://\S+", log.read_text())[0], trust_env=False) as http:
                http.timeout = DEADLINE_S
                yield process, http, log
        finally:
            process.terminate()
            process.wait(DEADLINE_S)
            print(log.read_text())


@lists_children
def test_the_demo_waits_for_a_page_runs_again_and_ends_cleanly(demo, tmp_path):
    process, http, log = demo

    def scans_under_way(count):
        scans = http.get("/api/scans").json()
        return scans if len(scans) == count and scans[0]["sweeps_stored"] else None

    wait_until(lambda: http.get("/api/health").status_code == 200, "the kernels")
    time.sleep(0.5)
    assert children_of(process.pid) == []

    http.get("/")
    first = wait_until(lambda: scans_under_way(1), "the first scan")[0]

    http.post("/api/demo/run").raise_for_status()
    assert wait_until(lambda: scans_under_way(2), "the second scan")[0]["stream"] != first["stream"]

    scanners = children_of(process.pid)
    os.killpg(process.pid, signal.SIGINT)  # as a terminal sends Ctrl-C
    assert process.wait(DEADLINE_S) == 0
    assert [pid for pid in scanners if Path("/proc", pid).exists()] == []
    assert "Traceback" not in log.read_text()
    assert list(tmp_path.glob("handsar-demo-*")) == []
