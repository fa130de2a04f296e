"""Real processes that are killed, stopped, starved of disk, or started on damaged folders."""

import json
import shutil
import subprocess
import sys
import threading

import numpy as np
import pytest
from mcap.reader import make_reader

import handsar
from handsar.imaging import engine
from handsar.imaging.metrics import error_db, likeness
from support.inner_service import serving
from support.paths import ROOT
from support.raw_adapter import RawAdapter, assert_image_of, download, next_message, watch
from support.service import RunningService, wait_until

FIXTURE = ROOT / "tests/fixtures/version-1"


def folder_of(service, scan):
    return service.data_dir / "scans" / scan["id"]


def wait_until_saved(service, scan):
    wait_until(lambda: json.loads((folder_of(service, scan) / "scan.json").read_text())["result"])


def test_seeded_kills_lose_nothing():
    command = [sys.executable, ROOT / "benchmarks/kills.py", "--faults", "10", "--seed", "1"]
    ended = subprocess.run(command, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stdout + ended.stderr
    assert "10 faults" in ended.stdout


def test_every_kind_of_scan_carries_on_after_a_kill(tmp_path):
    with (
        RunningService(tmp_path) as service,
        RawAdapter(service) as done,
        RawAdapter(service) as torn,
        RawAdapter(service) as paused,
        RawAdapter(service) as deleted,
    ):
        finished = done.whole_scan(10)
        wait_until_saved(service, finished)
        for adapter in torn, paused, deleted:
            adapter.start()
            adapter.sweep(0, samples=b"")
            adapter.deliver(range(1, 10))
        service.http.post(f"/api/scans/{paused.scan()['id']}/new")
        service.http.post(f"/api/scans/{paused.scan()['id']}/pause")
        service.http.delete(f"/api/scans/{deleted.scan()['id']}")
        for adapter in paused, deleted:
            adapter.deliver(range(10, 15))
        recording = folder_of(service, torn.scan()) / "recording.mcap"
        whole_bytes = recording.stat().st_size
        torn.deliver([10])
        service.kill()
        recording.write_bytes(recording.read_bytes()[: whole_bytes + 300])
        service.start()

        for before, expected in (done, 10), (torn, 10), (paused, 15), (deleted, 15):
            with RawAdapter(service, before.stream) as adapter:
                adapter.start()
                assert adapter.reply()["next"] == expected
                if before is paused:
                    service.http.post(f"/api/scans/{adapter.scan(state='paused', sweeps_skipped=5)['id']}/resume")
                if before is deleted:
                    service.http.post("/api/streams/new", params={"stream": adapter.stream}).raise_for_status()
                if before is not done:
                    adapter.deliver(range(5, 20))
                    adapter.send("end", sweeps=20)
                    scan = adapter.scan(state="finished", sweeps_imaged=19 if before is torn else 5)
                    assert_image_of(service, scan, range(1, 20) if before is torn else range(15, 20))
        assert torn.scan()["sweeps_rejected"] == 1
        assert done.scan() == finished
        assert_image_of(service, finished, range(10))


def test_sigterm_closes_cleanly_and_the_scan_reopens(tmp_path):
    with RunningService(tmp_path) as service, RawAdapter(service) as adapter:
        adapter.start()
        adapter.deliver(range(10))
        scan = adapter.scan()
        with watch(service, scan) as viewer:
            next_message(viewer, "preview")
            assert service.stop() == 0
        assert "Traceback" not in service.log
        with (folder_of(service, scan) / "recording.mcap").open("rb") as file:
            assert len(list(make_reader(file, validate_crcs=True).iter_messages())) == 11
        service.start()
        assert_image_of(service, adapter.scan(state="live", sweeps_imaged=10), range(10))


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    """Of its own, because a cap on file size cuts its log short too."""
    with RunningService(tmp_path_factory.mktemp("starved")) as service:
        yield service


def test_a_full_disk_stops_acknowledgements_until_there_is_room(service, adapter):
    adapter.start()
    adapter.deliver(range(10))
    scan = adapter.scan()
    # A cap on file size makes writes fail part of the way through, as a full disk does.
    with service.limited("RLIMIT_FSIZE", scan["recording_bytes"] + 500):
        adapter.sweeps(range(10, 20))
        assert "disk" in adapter.next_error()["message"]
        adapter.send("end", sweeps=20)
        assert adapter.reply()["next"] == 10
        assert "disk" in service.http.get("/api/service").json()["storage_error"]
        assert "disk" in adapter.scan(sweeps_stored=10, recording=True)["warnings"][0]
        with service.limited("RLIMIT_FSIZE", 0), RawAdapter(service) as late:
            late.start()
            assert "disk" in late.next_error()["message"]
    adapter.wait_for_ack(20)
    assert_image_of(service, adapter.scan(state="finished"), range(20))
    wait_until(lambda: service.http.get("/api/service").json()["storage_error"] is None)


def test_no_order_is_taken_while_sweeps_wait_for_the_disk(service, adapter):
    adapter.start()
    adapter.deliver(range(10))
    scan = adapter.scan()
    with service.limited("RLIMIT_FSIZE", scan["recording_bytes"] + 500):
        adapter.sweeps(range(10, 160))
        adapter.next_error()
        for order in "finish", "new", "pause":
            refusal = service.http.post(f"/api/scans/{scan['id']}/{order}")
            assert refusal.status_code == 409
            assert "free some space" in refusal.json()["detail"]
    assert service.http.post(f"/api/scans/{scan['id']}/finish").json()["sweeps_stored"] == 160
    assert_image_of(service, adapter.scan(state="finished", sweeps_missing=0), range(160))


def test_a_volume_that_cannot_be_written_leaves_no_part_and_is_saved_later(service, adapter):
    adapter.start(region={"min_m": [-0.1, -0.1, 0.2], "max_m": [0.1, 0.1, 0.3], "shape": [64, 64, 16]})
    adapter.deliver(range(3))
    with service.limited("RLIMIT_FSIZE", 300_000):
        adapter.send("end", sweeps=3)
        scan = adapter.scan(lambda scan: any("disk" in warning for warning in scan["warnings"]), state="finished")
        assert not (folder_of(service, scan) / "volume.npz").exists()
    wait_until_saved(service, scan)
    assert download(service, scan)[1] == 3


def test_damage_to_one_scan_takes_down_nothing_else(tmp_path):
    kinds = "sound", "flipped", "garbage", "no record", "bad volume", "newer"
    with RunningService(tmp_path) as service:
        scans = {}
        for kind in kinds:
            with RawAdapter(service, kind) as adapter:
                adapter.start()
                adapter.deliver(range(5))
                adapter.deliver(range(5, 10))
                scans[kind] = adapter.scan()
                adapter.deliver(range(10, 15))
                if kind not in ("flipped", "garbage"):
                    adapter.send("end", sweeps=15)
                    wait_until_saved(service, scans[kind])
        service.kill()
        folders = {kind: folder_of(service, scan) for kind, scan in scans.items()}
        content = bytearray((folders["flipped"] / "recording.mcap").read_bytes())
        content[scans["flipped"]["recording_bytes"] + 200] ^= 1
        (folders["flipped"] / "recording.mcap").write_bytes(content)
        (folders["garbage"] / "recording.mcap").write_bytes(b"garbage" * 100)
        (folders["no record"] / "scan.json").write_text("{")
        (folders["bad volume"] / "volume.npz").write_bytes(b"PK")
        (folders["newer"] / "scan.json").write_text('{"format_version": 2}')
        (tmp_path / "scans/empty").mkdir()
        service.start()

        for kind in "sound", "no record", "bad volume":
            assert_image_of(service, service.wait_for_scan(stream=kind, state="finished"), range(15))
        flipped = service.wait_for_scan(stream="flipped", state="live", sweeps_imaged=14, sweeps_damaged=1)
        assert "damaged in 1 place, which cost 1 sweep" in flipped["warnings"][0]
        assert (folders["flipped"] / "recording.mcap").read_bytes() == content
        assert "not an MCAP" in service.wait_for_scan(id=scans["garbage"]["id"], state="failed")["error"]
        assert "newer" in service.wait_for_scan(id=scans["newer"]["id"], state="failed")["error"]
        assert service.http.patch(f"/api/scans/{scans['newer']['id']}", json={"name": "x"}).status_code == 409
        assert (folders["newer"] / "scan.json").read_text() == '{"format_version": 2}'
        assert service.http.delete("/api/scans/empty").status_code == 204
        with RawAdapter(service, "flipped") as adapter:
            adapter.start()
            adapter.deliver(range(15, 20))
            assert_image_of(service, adapter.scan(state="live", sweeps_imaged=19), [*range(10), *range(11, 20)])
            adapter.sweep(10)  # an adapter that still has the damaged sweep may send it again
            assert_image_of(service, adapter.scan(sweeps_imaged=20, sweeps_damaged=0), range(20))
        assert "Traceback" not in service.log


def test_sweeps_are_recorded_while_the_kernels_compile(tmp_path, monkeypatch):
    compiled, warm_up = threading.Event(), engine.warm_up
    monkeypatch.setattr(engine, "warm_up", lambda: compiled.wait() and warm_up())
    with serving(tmp_path) as service, RawAdapter(service) as adapter:
        adapter.start()
        adapter.deliver(range(10))
        assert service.http.get("/api/health").status_code == 503
        scan = adapter.scan(lambda scan: scan["behind_s"] > 0)
        assert len(service.scans()) == 1
        assert (scan["sweeps_stored"], scan["sweeps_behind"], scan["imaging"]) == (10, 10, True)
        compiled.set()
        adapter.scan(sweeps_behind=0)
        assert service.http.get("/api/health").status_code == 200
        assert_image_of(service, scan, range(10))


@pytest.mark.parametrize("name", ["finished", "unfinished"])
def test_a_recording_of_version_1_opens(name):
    scan = handsar.load(FIXTURE / "scans" / name / "recording.mcap")
    assert len(np.unique(scan.sweep)) == 12


def test_a_data_folder_of_version_1_opens(tmp_path):
    shutil.copytree(FIXTURE, tmp_path / "data")
    with RunningService(tmp_path / "data") as service:
        finished = service.wait_for_scan(id="finished", state="finished", name="Simulated points", sweeps_imaged=12)
        stored = download(service, finished)[0]["volume"]
        assert np.array_equal(stored, np.load(FIXTURE / "scans/finished/volume.npz")["volume"])
        with watch(service, finished) as viewer:
            assert next_message(viewer, "guidance")["coverage"]
        unfinished = service.wait_for_scan(id="unfinished", state="live", sweeps_imaged=12)
        # Its rows lie far apart, so they weigh alike. The stored volume has the uneven weights of its release.
        recorded = handsar.load(FIXTURE / "scans/unfinished/recording.mcap")
        exact = handsar.reconstruct(recorded, algorithm="bpa", weighting="none").values
        assert error_db(download(service, unfinished)[0]["volume"], exact) < -30
        assert likeness(exact, stored) > 0.99
