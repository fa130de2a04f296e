"""Steering scans over REST while the device keeps streaming."""

import io

import msgpack
import numpy as np
import pytest

from handsar_devices.files.scan_files import save_scan
from handsar_devices.simulator.faults import Faults
from handsar_devices.simulator.simulation import Simulation
from support.raw_adapter import REGION, assert_image_of, download
from support.service import wait_until

SMALLER = {"min_m": [0.0, -0.03, 0.25], "max_m": [0.04, 0.01, 0.25], "shape": [9, 9, 1]}


def post(service, scan, action, **query):
    return service.http.post(f"/api/scans/{scan['id']}/{action}", params=query).raise_for_status().json()


def patch(service, scan, **changes):
    return service.http.patch(f"/api/scans/{scan['id']}", json=changes)


def upload(service, content, filename):
    return service.http.post("/api/scans", params={"filename": filename}, content=content)


def test_sweeps_in_a_pause_are_acknowledged_and_left_out(service, adapter):
    adapter.start()
    adapter.deliver(range(10))
    assert post(service, adapter.scan(), "pause")["state"] == "paused"
    adapter.deliver(range(10, 20))
    assert post(service, adapter.scan(), "resume")["state"] == "live"
    adapter.deliver(range(20, 30))
    adapter.send("end", sweeps=30)
    scan = adapter.scan(state="finished")
    assert (scan["sweeps_skipped"], scan["sweeps_rejected"], scan["sweeps_missing"], adapter.errors) == (10, 0, 0, [])
    assert_image_of(service, scan, [*range(10), *range(20, 30)])
    assert service.http.post(f"/api/scans/{scan['id']}/pause").status_code == 409


def test_one_stream_is_cut_into_several_scans(service, adapter):
    adapter.start(name="Bag")
    adapter.deliver(range(10))
    first = patch(service, adapter.scan(), region=SMALLER).json()
    second = post(service, first, "new")
    adapter.sweeps([8, 9])  # repeats belong to the first
    adapter.deliver(range(10, 20))
    post(service, second, "finish")
    adapter.deliver(range(20, 30))
    wait_until(
        lambda: adapter.sweeps([29]) or adapter.stream in service.http.get("/api/service").json()["idle_streams"]
    )
    assert service.http.post(f"/api/scans/{first['id']}/new").status_code == 409
    third = post(service, second, "new")
    adapter.deliver(range(30, 40))
    adapter.send("end", sweeps=40)
    assert not adapter.scan(id=third["id"], state="finished")["can_continue"]
    assert [scan["name"] for scan in service.scans()] == ["Bag (3)", "Bag (2)", "Bag"]
    for scan, seqs in (first, range(10)), (second, range(10, 20)), (third, range(30, 40)):
        assert_image_of(service, scan, seqs, SMALLER)


def test_a_deleted_scan_is_gone_and_its_device_can_go_on(service, adapter):
    adapter.start()
    adapter.deliver(range(10))
    scan = adapter.scan()
    assert service.http.delete(f"/api/scans/{scan['id']}").status_code == 204
    adapter.start()
    adapter.deliver(range(10, 20))
    assert service.scans() == []
    notice = (adapter.errors or [adapter.next_error()])[0]["message"]
    assert all(words in notice for words in ("deleted", "discarded", "New scan"))
    discarding = {"stream": adapter.stream, "sweeps": 10, "message": notice}
    assert discarding in service.http.get("/api/service").json()["discarding"]
    assert service.http.get(f"/api/scans/{scan['id']}").status_code == 404
    assert not list((service.data_dir / "scans").glob(f"*{scan['id']}"))

    def is_listed():
        adapter.sweep(19)
        return adapter.stream in service.http.get("/api/service").json()["idle_streams"]

    wait_until(is_listed)
    service.http.post("/api/streams/new", params={"stream": adapter.stream}).raise_for_status()
    adapter.deliver(range(20, 30))
    assert_image_of(service, adapter.scan(sweeps_imaged=10), range(20, 30))
    assert adapter.stream not in service.http.get("/api/service").text


def test_a_vanished_adapters_scan_can_be_finished(service, adapter):
    adapter.start()
    adapter.sweeps([0, 1, 2, 4])
    scan = adapter.scan(sweeps_stored=4)
    adapter.socket.close()
    post(service, scan, "finish")
    assert adapter.scan(state="finished")["sweeps_missing"] == 1
    assert_image_of(service, scan, [0, 1, 2, 4])


def test_settings_change_live_and_afterwards(service, adapter):
    adapter.start(options={"weighting": "none", "quality": "fast"})
    adapter.deliver(range(15))
    scan = adapter.scan()
    assert patch(service, scan, region=SMALLER).json()["revision"] == 1
    adapter.deliver(range(15, 30))
    assert_image_of(service, adapter.scan(sweeps_imaged=30), range(30), SMALLER, -18)
    adapter.send("end", sweeps=30)
    adapter.scan(state="finished")
    for quality in ("standard", "fast", "fine"):
        changed = patch(service, scan, region=REGION, options={"quality": quality}).json()
    assert (changed["state"], changed["options"]["weighting"]) == ("finished", "none")
    assert_image_of(service, scan, range(30), REGION, -45)
    assert patch(service, scan, name=" Same ", region=REGION).json()["revision"] == changed["revision"]
    assert patch(service, scan, region=None).json()["region_proposed"]
    assert adapter.scan(imaging=False, name="Same")["region"] != REGION


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"name": " "}, "name"),
        ({"colour": "red"}, "colour"),
        ({"options": {"quality": "best"}}, "'fine'"),
        ({"options": {"algorithm": "epc-rma"}}, "'hhffbpa'"),
        ({"options": {"leakage_range_m": -1}}, "leakage_range_m"),
        ({"name": "New", "region": REGION | {"shape": [0, 1, 1]}}, "shape"),
        ({"region": {"min_m": [0, 0, 0]}}, "max_m"),
    ],
)
def test_a_bad_change_is_explained_and_changes_nothing(service, adapter, changes, cause):
    scan = adapter.whole_scan(2)
    response = patch(service, scan, **changes)
    assert response.status_code == 422
    assert cause in response.json()["detail"]
    assert adapter.scan() == scan


def test_a_recording_uploads_and_replays_to_the_same_image(service, adapter):
    calibration = {"format_version": 1, "delay_s": 5e-10}
    scan = adapter.whole_scan(20, name="Bag", calibration=calibration)
    recording = service.http.get(f"/api/scans/{scan['id']}/recording").content
    uploaded = upload(service, recording, "../../other.mcap").raise_for_status().json()
    replayed = post(service, uploaded, "replay", speed=4)
    for copy, name in (uploaded, "Bag"), (replayed, "Bag (replay)"):
        service.wait_for_scan(id=copy["id"], state="finished", name=name, calibrated=True)
        assert_image_of(service, copy, range(20))
        assert msgpack.packb(calibration) in service.http.get(f"/api/scans/{copy['id']}/recording").content


def test_a_scan_file_uploads_and_a_bad_one_is_named(service, tmp_path):
    scan = Simulation("points", duration_s=0.5).scan()
    save_scan(scan, tmp_path / "scan.mat")
    uploaded = upload(service, (tmp_path / "scan.mat").read_bytes(), "Koffer ü.mat").json()
    assert uploaded["name"] == "Koffer ü"
    assert download(service, uploaded)[0]["rows"] == scan.rows
    pickled = io.BytesIO()
    np.savez(pickled, samples=np.array([{}]), frequencies_hz=[1e9], tx_m=[[0, 0, 0]])
    for content in b"", b"not a scan", pickled.getvalue():
        response = upload(service, content, "notes.npz")
        assert response.status_code == 422
        assert "notes.npz" in response.json()["detail"]
        assert str(service.data_dir) not in response.text
    assert len(service.scans()) == len(list((service.data_dir / "scans").iterdir())) == 1


def test_autofocus_needs_a_finished_scan_and_says_why_it_declines(service, adapter):
    adapter.start()
    noise = np.random.default_rng(0).normal(size=(40, 8, 32)).astype("<f4")
    for seq, values in enumerate(noise):
        adapter.sweep(seq, samples=values.tobytes())
    assert service.http.post(f"/api/scans/{adapter.scan()['id']}/autofocus").status_code == 409
    adapter.send("end", sweeps=40)
    post(service, adapter.scan(state="finished"), "autofocus")
    scan = adapter.scan(lambda scan: scan["autofocus"]["state"] != "running")
    assert scan["autofocus"]["state"] == "declined"
    assert scan["autofocus"]["reason"]
    assert service.http.get(f"/api/scans/{scan['id']}/volume?image=focused").status_code == 409


def test_autofocus_keeps_the_original_beside_a_sharper_image(service, tmp_path):
    save_scan(Simulation("points", duration_s=6, faults=Faults(pose_drift_m=0.003)).scan(), tmp_path / "scan.npz")
    scan = upload(service, (tmp_path / "scan.npz").read_bytes(), "scan.npz").json()
    before = download(service, scan)[0]["volume"]
    post(service, scan, "autofocus")
    report = service.wait_for_scan(lambda scan: scan["autofocus"]["state"] != "running")["autofocus"]
    assert report["state"] == "accepted", report
    assert np.array_equal(download(service, scan)[0]["volume"], before)
    assert np.abs(download(service, scan, image="focused")[0]["volume"]).max() > 1.1 * np.abs(before).max()
    previews = [service.http.get(f"/api/scans/{scan['id']}/preview?image={each}") for each in ("original", "focused")]
    assert previews[0].content != previews[1].raise_for_status().content
    copy = upload(service, service.http.get(f"/api/scans/{scan['id']}/recording").content, "scan.mcap").json()
    copy = service.wait_for_scan(lambda each: each["autofocus"] and each["autofocus"]["reason"], id=copy["id"])
    assert copy["autofocus"] == pytest.approx(report)
    assert [download(service, copy, image=each)[0]["focused"] for each in ("original", "focused")] == [0, 1]
    assert patch(service, scan, options={"window": "hann"}).json()["autofocus"] is None
