"""Walls in the service: from the start or afterwards, with a face that is given or found."""

import json

import msgpack
import numpy as np
import pytest

import handsar
from handsar import Wall
from handsar.formats import load_volume
from handsar.imaging.metrics import error_db
from handsar_devices import Publisher
from handsar_devices.transport.replay import scan_stream
from support.commands import output_of
from support.imaging import brightest_m
from support.raw_adapter import download, watch
from support.walls import BOX, SAMPLES, SCAN, WALL


def upload(service, scan, tmp_path):
    handsar.save_scan(scan, tmp_path / "scan.npz")
    return service.http.post("/api/scans", content=(tmp_path / "scan.npz").read_bytes()).raise_for_status().json()


def patch(service, scan, **changes):
    return service.http.patch(f"/api/scans/{scan['id']}", json=changes)


def volume_of(service, scan, tmp_path):
    (tmp_path / "v.npz").write_bytes(service.http.get(f"/api/scans/{scan['id']}/volume").raise_for_status().content)
    return load_volume(tmp_path / "v.npz")


def brightest_depth_m(volume):
    return volume.wall.depths_m(brightest_m(volume))


def test_a_face_is_found_in_mid_scan_and_the_end_is_as_offline(service, tmp_path):
    scan = SCAN.replace(wall=Wall(4))
    start, sweeps = scan_stream(scan, "Wall")
    start.options["background"] = "surface"
    with Publisher.of(start, service.ingest) as publisher:
        for sweep in sweeps:
            publisher.forward(sweep)
            if sweep.seq == 2:
                assert "not shown yet" in service.wait_for_scan(stream=publisher.stream, sweeps_stored=3)["warnings"][0]
            if sweep.seq == 200:
                assert service.wait_for_scan(stream=publisher.stream, sweeps_imaged=201)["z_is_depth"]
    finished = service.wait_for_scan(stream=publisher.stream, state="finished")
    volume = volume_of(service, finished, tmp_path)
    assert (finished["face_found"], Wall(**finished["wall"]), finished["warnings"]) == (True, volume.wall, [])
    assert brightest_depth_m(volume) == pytest.approx(0.06, abs=0.004)
    offline = handsar.reconstruct(scan, region=volume.region, background="surface")
    assert error_db(volume.values, offline.values) < -28


def test_a_wall_is_chosen_afterwards_corrected_and_kept_with_the_recording(service, tmp_path):
    scan = upload(service, SCAN.replace(region=BOX), tmp_path)
    patch(service, scan, wall=WALL.to_dict(), options={"background": "surface"}).raise_for_status()
    assert brightest_depth_m(volume_of(service, scan, tmp_path)) == pytest.approx(0.06, abs=0.002)
    patch(service, scan, wall={"layers": "marble"}).raise_for_status()
    shown_m = brightest_depth_m(volume_of(service, scan, tmp_path))
    assert shown_m < 0.05
    wall = patch(service, scan, wall={"known_depth": {"shown_m": shown_m, "true_m": 0.06}}).json()["wall"]
    assert wall["layer_permittivity"] == [pytest.approx(4, abs=0.3)]

    (tmp_path / "r.mcap").write_bytes(service.http.get(f"/api/scans/{scan['id']}/recording").content)
    assert (handsar.load(tmp_path / "r.mcap").wall, handsar.load(tmp_path / "r.mcap").region) == (Wall(**wall), BOX)
    assert json.loads((service.data_dir / "scans" / scan["id"] / "scan.json").read_text())["format_version"] == 2
    assert service.http.post(f"/api/scans/{scan['id']}/replay?speed=1000").json()["wall"] == wall
    volume_of(service, scan, tmp_path)
    service.http.post(f"/api/scans/{scan['id']}/autofocus").raise_for_status()
    focus = service.wait_for_scan(lambda now: now["autofocus"]["state"] != "running", id=scan["id"])["autofocus"]
    assert focus["state"] != "accepted" and "wall" in focus["reason"]


def test_an_impossible_wall_is_refused_and_no_face_fails_with_the_last_image_kept(service, tmp_path):
    scan = upload(service, SCAN.replace(samples=SAMPLES, region=BOX), tmp_path)
    in_air = volume_of(service, scan, tmp_path)
    for changes, words in (
        ({"wall": {"layer_permittivity": [0.5]}}, "below 1"),
        ({"wall": {"layers": "wood 0mm"}}, "above 0"),
        ({"wall": {"find_face": True}}, "no wall"),
        ({"options": {"background": "surface"}}, "no wall"),
    ):
        refused = patch(service, scan, **changes)
        assert refused.is_client_error and words in refused.text
    patch(service, scan, wall={"layers": "brick"}).raise_for_status()
    assert "no flat face" in service.wait_for_scan(id=scan["id"], state="failed")["error"]
    np.testing.assert_array_equal(volume_of(service, scan, tmp_path).values, in_air.values)


def test_for_antennas_in_contact_a_material_sets_the_wave_speed(service, tmp_path):
    scan = upload(service, SCAN.replace(region=BOX, wave_speed_m_s=1e8), tmp_path)
    patch(service, scan, wall={"layer_permittivity": [4]}).raise_for_status()
    arrays = download(service, scan)[0]
    assert arrays["wave_speed_m_s"] == pytest.approx(1.5e8, rel=1e-3)
    assert patch(service, scan, wall=WALL.to_dict()).is_client_error
    with watch(service, scan) as socket:
        guidance = next(each for each in map(msgpack.unpackb, socket) if each["type"] == "guidance")
    assert guidance["coverage"]["resolution_m"][2] == pytest.approx(1.5e8 / (2 * 5e9), rel=1e-3)


def test_commands_see_a_wall_that_was_chosen_in_the_service(service, tmp_path):
    scan = upload(service, SCAN.replace(region=BOX), tmp_path)
    patch(service, scan, wall=WALL.to_dict(), options={"background": "surface"}).raise_for_status()
    volume_of(service, scan, tmp_path)
    folder, report = service.data_dir / "scans" / scan["id"], tmp_path / "report.html"
    output_of("reconstruct", folder / "recording.mcap", "-o", tmp_path / "again.npz")
    assert brightest_depth_m(load_volume(tmp_path / "again.npz")) == pytest.approx(0.06, abs=0.002)
    output_of("report", folder, "-o", report, "--region", "x_mm=-40:40:9 y_mm=-40:40:9 depth_mm=20:90:36")
    assert "depth 20.0 to 90.0 mm" in report.read_text(encoding="utf-8")
    output_of("report", tmp_path / "scan.npz", "-o", report, "--volume", tmp_path / "v.npz")
    assert "A permittivity of 4" in report.read_text(encoding="utf-8")
