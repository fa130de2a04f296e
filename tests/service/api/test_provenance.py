"""A scan's name, time, settings, losses and corrections, wherever it goes."""

import json
from datetime import datetime

import nrrd
import numpy as np
import pytest

import handsar
from handsar.formats import load_volume
from handsar_devices.errors import InputError
from handsar_devices.model.calibration import Calibration
from handsar_devices.model.provenance import Provenance
from handsar_devices.transport.replay import publish, read_stream
from support.commands import output_of
from support.raw_adapter import REGION, assert_image_of, download, samples

NAME = 'Wand 3 "Süd" \\ 壁'
CALIBRATION = Calibration(delay_s=1e-10).to_dict()
LOSSES = ("sweeps_stored", "sweeps_rejected", "rejections", "sweeps_skipped", "sweeps_missing", "sweeps_left_out")
SAME = (*LOSSES, "sweeps_expected", "measured", "region", "options", "calibrated", "warnings")


def imaged(service, scan, **values):
    return service.wait_for_scan(id=scan["id"], state="finished", imaging=False, **values)


def fetch(service, scan, route, path):
    path.write_bytes(service.http.get(f"/api/scans/{scan['id']}/{route}").raise_for_status().content)
    return path


def upload(service, path):
    answer = service.http.post("/api/scans", params={"filename": path.name}, content=path.read_bytes())
    return imaged(service, answer.raise_for_status().json())


def command(*words):
    return " ".join(output_of(*words).split())


@pytest.fixture
def troubled(service, adapter):
    """A scan with a pause, a rejected sweep, sweeps left out and an early end, which the operator then changed."""
    adapter.start(expected_sweeps=200, calibration=CALIBRATION, clip_level=9.0)
    adapter.deliver(range(30))
    route = f"/api/scans/{adapter.scan()['id']}"
    assert not any("cut short" in warning for warning in adapter.scan()["warnings"])
    service.http.post(f"{route}/pause").raise_for_status()
    adapter.deliver(range(30, 35))
    service.http.post(f"{route}/resume").raise_for_status()
    adapter.sweep(35, samples=b"")
    adapter.sweeps(range(36, 60))
    adapter.send("status", left_out={"tracking gap": 10})
    adapter.send("end", sweeps=60, reason="the radar fell silent")
    scan = adapter.scan(state="finished")
    changes = {"region": REGION | {"shape": [9, 9, 3]}, "options": {"window": "hann", "algorithm": "bpa"}}
    service.http.patch(route, json=changes | {"name": NAME}).raise_for_status()
    return imaged(service, scan, name=NAME)


def test_an_upload_and_a_replay_are_the_same_scan(service, troubled, tmp_path):
    cut, rejected, left_out = troubled["warnings"][:3]
    assert "cut short after 70 of 200 sweeps: the radar fell silent" in cut
    assert ("1 of 70 sweeps were rejected" in rejected, "tracking gap: 10" in left_out) == (True, True)

    path = fetch(service, troubled, "recording", tmp_path / "first.mcap")
    uploaded = upload(service, path)
    again = upload(service, fetch(service, uploaded, "recording", tmp_path / "second.mcap"))
    handsar.save_scan(handsar.load(path), tmp_path / "arrays.mat")
    arrays = upload(service, tmp_path / "arrays.mat")
    replayed = service.http.post(f"/api/scans/{troubled['id']}/replay", params={"speed": 1000}).json()
    sent = service.wait_for_scan(stream=publish(*read_stream(path), service.ingest, speed=np.inf).stream)
    for copy in uploaded, again, arrays, imaged(service, replayed), imaged(service, sent):
        assert {name: copy[name] for name in SAME} == {name: troubled[name] for name in SAME}
    for copy in uploaded, again, arrays:
        assert (copy["name"], copy["created"]) == (NAME, troubled["created"])


def test_every_file_of_a_scan_tells_the_same(service, troubled, tmp_path):
    path = fetch(service, troubled, "recording", tmp_path / "scan.mcap")
    known = handsar.load(path).provenance
    assert (known.name, known.measured) == (NAME, datetime.fromisoformat(troubled["created"]))
    assert (known.calibration, known.clip_level, known.options) == (CALIBRATION, 9.0, troubled["options"])
    for suffix in "npz", "h5", "mat":
        volume = load_volume(fetch(service, troubled, f"volume?format={suffix}", tmp_path / f"volume.{suffix}"))
        assert (volume.provenance, list(volume.warnings)) == (known, troubled["warnings"])
    header = nrrd.read_header(str(fetch(service, troubled, "volume?format=nrrd", tmp_path / "volume.nrrd")))
    assert Provenance.from_json(header["handsar_provenance"]) == known

    said = command("reconstruct", path, "-o", tmp_path / "offline.npz")
    assert "as stored with the scan" in said
    offline = load_volume(tmp_path / "offline.npz")
    assert (offline.provenance, offline.warnings[:3]) == (known, volume.warnings[:3])
    assert np.allclose(offline.values, volume.values, atol=1e-3 * np.abs(volume.values).max())
    for told in said, *(command("info", tmp_path / name) for name in ("scan.mcap", "volume.mat", "volume.nrrd")):
        assert all(part in told for part in (NAME, "calibration applied", f"warning: {volume.warnings[0]}")), told
    command("reconstruct", path, "-o", tmp_path / "offline.npz", "--window", "none")
    assert vars(load_volume(tmp_path / "offline.npz").options) == known.options | {"window": "none"}


@pytest.mark.parametrize("expected", [None, 2000])
def test_finishing_is_a_fault_only_short_of_an_announced_length(service, adapter, tmp_path, expected):
    adapter.start(expected_sweeps=expected)
    adapter.deliver(range(70))
    assert "still being recorded" in str(download(service, adapter.scan(sweeps_imaged=70))[0]["warnings"])
    scan = imaged(service, service.http.post(f"/api/scans/{adapter.scan()['id']}/finish").json())
    offline = handsar.load(fetch(service, scan, "recording", tmp_path / "scan.mcap"))
    for warnings in scan["warnings"], offline.warnings, [str(download(service, scan)[0]["warnings"])]:
        assert any("cut short" in warning for warning in warnings) == bool(expected)


def test_damage_costs_its_own_sweep_in_every_reader(service, adapter, tmp_path):
    scan = adapter.whole_scan(60)
    stored = service.data_dir / "scans" / scan["id"] / "recording.mcap"
    content = bytearray(stored.read_bytes())
    content[content.index(samples(30).tobytes()) + 5] ^= 4
    stored.write_bytes(content)
    (tmp_path / "damaged.mcap").write_bytes(content)

    # Each of these is the first to meet the damage.
    copies = [
        upload(service, tmp_path / "damaged.mcap"),
        upload(service, fetch(service, scan, "recording", tmp_path / "download.mcap")),
        service.http.post(f"/api/scans/{scan['id']}/replay", params={"speed": 1000}).json(),
        service.http.patch(f"/api/scans/{scan['id']}", json={"options": {"quality": "fine"}}).json(),
    ]
    copies.append(upload(service, fetch(service, imaged(service, scan), "recording", tmp_path / "later.mcap")))
    said = "damaged in 1 place, which cost 1 sweep."
    for copy in (imaged(service, each) for each in copies):
        assert (copy["sweeps_stored"], copy["sweeps_damaged"], said in copy["warnings"][0]) == (59, 1, True)
        assert_image_of(service, copy, [*range(30), *range(31, 60)])
    assert said in command("info", tmp_path / "damaged.mcap")
    assert said in command("reconstruct", tmp_path / "damaged.mcap", "-o", tmp_path / "volume.npz")


def test_a_calibration_given_offline_is_in_the_volume(adapter, tmp_path):
    path = fetch(adapter.service, adapter.whole_scan(20), "recording", tmp_path / "scan.mcap")
    assert "calibration none" in command("reconstruct", path, "-o", tmp_path / "volume.npz")
    Calibration.from_dict(CALIBRATION).save(tmp_path / "rig.json")
    command("reconstruct", path, "-o", tmp_path / "volume.npz", "--calibration", tmp_path / "rig.json")
    assert load_volume(tmp_path / "volume.npz").provenance.calibration == CALIBRATION


@pytest.mark.parametrize(
    "fault",
    [{"version": 2}, {"measured": "noon"}, {"losses": {"missing": -1}}, {"losses": {"rejections": [1]}}, {"name": 3}],
)
def test_a_malformed_provenance_is_refused(fault):
    with pytest.raises(InputError, match="the provenance is"):
        Provenance.from_json(json.dumps(Provenance().to_dict() | fault))
