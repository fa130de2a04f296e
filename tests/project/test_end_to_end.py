"""The mock devices and the example adapter as processes, against the real service."""

import subprocess
import sys

import numpy as np
import pytest

from handsar.imaging.metrics import error_db
from handsar_devices import Publisher, Region
from support.commands import run_handsar
from support.paths import ROOT
from support.raw_adapter import brightest_m, finished_volume
from support.service import DEADLINE_S, RunningService

EXAMPLE = ROOT / "examples" / "adapter.py"


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with RunningService(tmp_path_factory.mktemp("data")) as running:
        yield running


def test_the_example_adapter_puts_its_point_where_it_belongs(service):
    subprocess.run([sys.executable, EXAMPLE, service.ingest], check=True, timeout=DEADLINE_S)
    assert brightest_m(finished_volume(service, "My scanner")) == pytest.approx([0.03, -0.02, 0.3])


def test_the_services_recording_replays_to_the_same_image(service, tmp_path):
    link = "--to", service.ingest, "--speed", "max"
    flags = "--scene", "points", "--scanner", "single", "--duration-s", 2, "--window", "hann", "--name", "first"
    assert run_handsar("simulate", *link, *flags).returncode == 0
    scan = service.wait_for_scan(name="first", state="finished")
    (tmp_path / "first.mcap").write_bytes(service.http.get(f"/api/scans/{scan['id']}/recording").content)
    assert run_handsar("replay", tmp_path / "first.mcap", *link, "--name", "again").returncode == 0
    assert error_db(finished_volume(service, "again")["volume"], finished_volume(service, "first")["volume"]) < -30
    assert service.wait_for_scan(name="again")["options"]["window"] == "hann"


def test_bad_values_cost_one_sweep_each(service):
    region = Region([0, 0, 1], [0.1, 0.1, 1], [3, 3, 1])
    with Publisher(service.ingest, [1e10], name="glitches", region=region, patience_s=DEADLINE_S) as publisher:
        for sample, x_m in [(1, 0), (np.nan, 0), (1, np.inf), (1, 1e20), (1, 0.1)]:
            publisher.send([sample], tx_m=[x_m, 0, 0])
    scan = service.wait_for_scan(name="glitches", state="finished")
    assert (publisher.rejected, scan["sweeps_rejected"], scan["sweeps_imaged"]) == (3, 3, 2)
