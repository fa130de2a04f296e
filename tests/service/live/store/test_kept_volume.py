"""A failed imaging leaves the last good volume, with the settings that it was made with."""

import numpy as np
import pytest

from handsar.imaging.reconstruct import reconstruct
from handsar.live.jobs import imaging
from handsar.live.jobs.engine_feed import EngineFeed
from handsar.live.jobs.focus_process import Focused, FocusProcess
from handsar_devices.files.scan_files import load_scan
from support.inner_service import serving
from support.raw_adapter import REGION, RawAdapter, assert_image_of, download, next_message, watch
from support.service import wait_until

OTHER = REGION | {"shape": [7, 7, 3]}


def change(service, scan, **changes):
    return service.http.patch(f"/api/scans/{scan['id']}", json=changes).raise_for_status().json()


def run_out_of_memory(*_, **__):
    raise MemoryError


def assert_kept(service, seqs):
    scan = service.wait_for_scan(state="failed", sweeps_imaged=len(seqs))
    assert_image_of(service, scan, seqs)
    assert scan["kept_volume"]["region"]["shape"] == REGION["shape"] != scan["region"]["shape"]
    for words in "last good volume", "x -60 to 60", "13 x 11 x 5 voxels", "quality standard", "weighting none":
        assert words in scan["warnings"][0]
    with watch(service, scan) as viewer:
        assert next_message(viewer, "preview")["revision"] == scan["revision"]
    for route in "display", "thumbnail":
        assert service.http.get(f"/api/scans/{scan['id']}/{route}").status_code == 200
    return scan


@pytest.mark.parametrize("saved", [True, False])
def test_it_outlasts_further_failures_and_a_restart(tmp_path, monkeypatch, saved):
    with monkeypatch.context() as broken:
        with serving(tmp_path, threads=1) as service, RawAdapter(service) as adapter:
            if not saved:
                broken.setattr(imaging.ImagingJob, "_save", lambda *_: True)
            scan = adapter.whole_scan(10)
            wait_until(lambda: not saved or (tmp_path / "scans" / scan["id"] / "guidance.msgpack").exists())
            broken.setattr(EngineFeed, "advance", run_out_of_memory)
            change(service, scan, region=OTHER)
            assert "memory" in assert_kept(service, range(10))["error"]
            change(service, scan, options={"quality": "fast"})
            assert_kept(service, range(10))
        recording = tmp_path / "scans" / scan["id"] / "recording.mcap"
        recording.rename(tmp_path / "away")
    with serving(tmp_path, threads=1) as service:
        assert "missing" in assert_kept(service, range(10))["error"]
        (tmp_path / "away").rename(recording)
        change(service, scan, options={"quality": "standard"})
        assert_image_of(service, scan, range(10), OTHER)
        mended = service.wait_for_scan(state="finished", kept_volume=None)
        assert not any("last good" in warning for warning in mended["warnings"])


def test_a_live_scans_last_image_is_kept_but_never_passes_for_the_final_volume(tmp_path, monkeypatch):
    with serving(tmp_path, threads=1) as service, RawAdapter(service) as adapter:
        adapter.start()
        adapter.deliver(range(10))
        scan = adapter.scan(sweeps_imaged=10)
        monkeypatch.setattr(EngineFeed, "advance", run_out_of_memory)
        change(service, scan, region=OTHER)
        adapter.deliver(range(10, 15))
        assert "only the first 10 sweeps" in assert_kept(service, range(10))["warnings"][0]
        service.http.post(f"/api/scans/{scan['id']}/finish")
        assert service.http.get(f"/api/scans/{scan['id']}/volume").status_code == 409


def test_the_focus_is_dropped_with_a_word_and_only_for_a_better_volume(tmp_path, monkeypatch):
    def accept(_process, request, _progress):
        scan = load_scan(request.path).replace(**request.settings)
        return Focused(reconstruct(scan.replace(samples=2 * scan.samples)), "", 0, None, 10, 0)

    def focus():
        service.http.post(f"/api/scans/{scan['id']}/autofocus").raise_for_status()
        return service.wait_for_scan(lambda scan: scan["autofocus"]["state"] == "accepted")

    monkeypatch.setattr(FocusProcess, "focus", accept)
    with serving(tmp_path, threads=1) as service, RawAdapter(service) as adapter:
        scan = adapter.whole_scan(10)
        wait_until((tmp_path / "scans" / scan["id"] / "guidance.msgpack").exists)
        assert not focus()["autofocus_dropped"]
        focused = download(service, scan, image="focused")[0]["volume"]
        with monkeypatch.context() as broken:
            broken.setattr(EngineFeed, "advance", run_out_of_memory)
            change(service, scan, region=OTHER)
            assert not assert_kept(service, range(10))["autofocus_dropped"]
            assert np.array_equal(download(service, scan, image="focused")[0]["volume"], focused)
        change(service, scan, region=OTHER)
        dropped = service.wait_for_scan(imaging=False, autofocus=None, autofocus_dropped=True)
        assert "dropped the autofocus" in dropped["warnings"][0]
        assert service.http.get(f"/api/scans/{scan['id']}/volume?image=focused").status_code == 409
        assert not focus()["autofocus_dropped"]
