"""`handsar replay` of what an adapter could not deliver, into a real service."""

import pytest

from handsar_devices import Publisher
from handsar_devices.errors import DeviceError, InputError
from handsar_devices.messages import wire
from handsar_devices.simulator.simulation import Simulation
from handsar_devices.transport.local_recording import save_unsent
from support.commands import output_of
from support.service import wait_until

SIMULATION = Simulation("points", "single", duration_s=0.25)


@pytest.fixture
def broken_off(service, tmp_path):
    """A scan of which the service has 10 sweeps, and a file with the last 22 of its 30."""
    publisher = Publisher.of(SIMULATION.start, service.ingest)
    sweeps = [wire.Sweep(**vars(sweep) | {"stream": publisher.stream}) for sweep in SIMULATION.sweeps()]
    for sweep in sweeps[:10]:
        publisher.forward(sweep)
    wait_until(lambda: publisher.acknowledged == 10)
    publisher._outbox.close()
    local = save_unsent(publisher._start, 8, list(map(wire.encode, sweeps[8:])), tmp_path)
    local.add(wire.encode(wire.End(publisher.stream, 30)))
    local.close()
    return service.wait_for_scan(stream=publisher.stream)["id"], local.path


def replay(service, path, *flags):
    return output_of("replay", path, "--to", service.ingest, "--speed", "max", *flags)


def stored(service):
    wait_until(lambda: all(scan["state"] == "finished" for scan in service.scans()))
    return sorted(scan["sweeps_stored"] for scan in service.scans())


def test_it_completes_the_same_scan_once(service, broken_off):
    scan_id, path = broken_off
    with pytest.raises(InputError, match="--new-scan"):
        replay(service, path, "--quality", "fine")
    assert "it had 10 sweeps, and acknowledged the other 20" in replay(service, path)
    assert "complete already" in replay(service, path)
    assert stored(service) == [30]
    assert service.wait_for_scan(id=scan_id)["sweeps_imaged"] == 30
    replay(service, path, "--new-scan")
    assert stored(service) == [22, 30]


def test_the_sweeps_of_a_scan_that_was_finished_become_a_new_one(service, broken_off):
    scan_id, path = broken_off
    service.http.post(f"/api/scans/{scan_id}/finish").raise_for_status()
    assert "was finished meanwhile" in replay(service, path)
    assert stored(service) == [10, 22]


def test_the_sweeps_of_a_scan_that_was_deleted_become_a_new_one(service, broken_off):
    scan_id, path = broken_off
    service.http.delete(f"/api/scans/{scan_id}").raise_for_status()
    assert "was deleted meanwhile" in replay(service, path)
    assert stored(service) == [22]


def test_a_paused_scan_must_be_resumed_first(service, broken_off):
    scan_id, path = broken_off
    service.http.post(f"/api/scans/{scan_id}/pause").raise_for_status()
    with pytest.raises(DeviceError, match="is paused"):
        replay(service, path)
    service.http.post(f"/api/scans/{scan_id}/resume").raise_for_status()
    replay(service, path)
    assert stored(service) == [30]
