"""Previews, downloads, metrics and the demo's hook."""

import io
import socket
from contextlib import ExitStack

import h5py
import msgpack
import nrrd
import numpy as np
import pytest
import scipy.io
from mcap.reader import make_reader
from PIL import Image
from websockets.exceptions import ConnectionClosed

from support.inner_service import serving
from support.raw_adapter import REGION, download, exact_image, next_message, places_m, samples, watch
from support.service import DEADLINE_S, wait_until


def metric(service, name):
    lines = service.http.get("/metrics").text.splitlines()
    return next(float(line.split()[1]) for line in lines if line.startswith(f"handsar_{name} "))


def test_every_preview_is_of_the_sweeps_that_it_claims(service, adapter):
    adapter.start()
    adapter.deliver(range(3))
    with watch(service, adapter.scan(sweeps_imaged=3)) as viewer:
        previews = [msgpack.unpackb(viewer.recv(DEADLINE_S))]
        assert previews[0]["sweeps_imaged"] == 3
        for first in range(3, 23, 5):
            adapter.sweeps(range(first, first + 5))
            previews.append(next_message(viewer, "preview"))
        while previews[-1]["sweeps_imaged"] < 23:
            previews.append(next_message(viewer, "preview"))
    for preview in previews:
        # One sweep more or fewer would move the peak by 4 % or more.
        assert preview["peak"] == pytest.approx(np.abs(exact_image(range(preview["sweeps_imaged"]))).max(), rel=0.02)


def test_the_socket_carries_the_scan_and_its_guidance(service, adapter):
    adapter.start()
    adapter.deliver(range(20))
    scan = adapter.scan()
    with watch(service, scan) as viewer:
        adapter.send("status", left_out={"tracking gap": 4})
        assert next_message(viewer, "guidance", lambda message: message["left_out"])["left_out"] == {"tracking gap": 4}
        adapter.send("end", sweeps=20)
        assert next_message(viewer, "scan", lambda message: message["scan"]["state"] == "finished")
    with watch(service, scan) as viewer:
        assert next_message(viewer, "guidance", lambda message: message["coverage"])["coverage"]["share"] > 0
        service.http.delete(f"/api/scans/{scan['id']}")
        with pytest.raises(ConnectionClosed) as closed:
            next_message(viewer, "none")
    assert closed.value.rcvd.code == 4404


def test_a_stalled_viewer_holds_up_nobody_and_misses_previews(service, adapter):
    adapter.start(region=REGION | {"shape": [700, 700, 1]})  # previews that soon fill a socket's buffers
    scan, count = adapter.scan(), 30
    narrow = socket.socket()
    narrow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    narrow.connect(("127.0.0.1", service.http.base_url.port))
    with ExitStack() as stack:
        stalled = stack.enter_context(watch(service, scan, sock=narrow, max_queue=1, ping_interval=None))
        viewers = [stack.enter_context(watch(service, scan)) for _ in range(9)]
        for seq in range(count):
            adapter.sweep(seq)
            for viewer in viewers:
                next_message(viewer, "preview", lambda message, seq=seq: message["sweeps_imaged"] > seq)
        seen = [-1]
        with pytest.raises(ConnectionClosed):
            service.http.delete(f"/api/scans/{scan['id']}")
            while True:
                seen.append(next_message(stalled, "preview")["sweeps_imaged"])
    assert len(seen) < count


def test_every_format_holds_the_same_volume(service, adapter, tmp_path):
    scan = adapter.whole_scan(10)
    values = download(service, scan)[0]["volume"]
    for suffix in "h5", "mat", "nrrd":
        (tmp_path / suffix).write_bytes(service.http.get(f"/api/scans/{scan['id']}/volume?format={suffix}").content)
    with h5py.File(tmp_path / "h5") as file:
        assert np.array_equal(file["volume"], values)
    assert np.array_equal(scipy.io.loadmat(tmp_path / "mat", appendmat=False)["volume"], values)
    assert np.array_equal(nrrd.read(str(tmp_path / "nrrd"))[0], np.abs(values))
    assert "nrrd" in service.http.get(f"/api/scans/{scan['id']}/volume?format=tiff").json()["detail"]
    assert Image.open(io.BytesIO(service.http.get(f"/api/scans/{scan['id']}/thumbnail").content)).format == "PNG"
    display = msgpack.unpackb(service.http.get(f"/api/scans/{scan['id']}/display").content)
    assert (display["sweeps_imaged"], len(display["levels"])) == (10, values.size)


def test_a_live_recording_downloads_as_a_whole_mcap_file(service, adapter):
    adapter.start()
    adapter.deliver(range(5))
    content = service.http.get(f"/api/scans/{adapter.scan()['id']}/recording").content
    messages = make_reader(io.BytesIO(content), validate_crcs=True).iter_messages()
    assert [msgpack.unpackb(message.data)["type"] for *_, message in messages] == ["start"] + 5 * ["sweep"]


def test_metrics_follow_the_work_and_open_recordings_are_synced(service, adapter):
    names = "sweeps_stored_total", "sweeps_rejected_total", "recording_syncs_total"
    stored, rejected, syncs = (metric(service, name) for name in names)
    adapter.start()
    adapter.sweep(0, samples=b"")
    adapter.deliver(range(1, 8))
    with watch(service, adapter.scan(sweeps_imaged=7)):
        wait_until(lambda: metric(service, "viewers") == 1)
    assert (metric(service, names[0]) - stored, metric(service, names[1]) - rejected) == (7, 1)
    assert (metric(service, "open_scans"), metric(service, "sweeps_behind")) == (1, 0)
    wait_until(lambda: metric(service, names[2]) > syncs)


def test_the_pages_and_the_api_description_are_served(service):
    assert all("<html" in service.http.get(page).text for page in ("/", "/docs"))
    assert "/api/scans/{id}/volume" in service.http.get("/openapi.json").json()["paths"]
    assert service.http.get("/api/service").json()["demo"] is False
    assert service.http.post("/api/demo/run").status_code == 404


def test_the_demo_hears_of_the_first_page_and_of_each_run(tmp_path):
    calls = []

    class Demo:
        def page_opened(self):
            calls.append("page")

        def run(self):
            calls.append("run")

    with serving(tmp_path, Demo()) as service:
        http = service.http
        assert service.ready.wait(DEADLINE_S)
        assert (http.get("/api/health").status_code, http.get("/api/scans").json(), calls) == (200, [], [])
        http.get("/")
        assert http.get("/api/service").json()["demo"] is True
        http.post("/api/demo/run").raise_for_status()
    assert calls == ["page", "run"]


def test_a_large_region_is_drafted_while_sweeps_arrive_and_shown_in_full_after_a_pause(service, adapter):
    region = REGION | {"shape": [111, 111, 61]}
    adapter.start(region=region)
    scan, sent = adapter.scan(), 0
    with watch(service, scan) as viewer:
        while True:  # a busy machine may take a sweep's delay for a pause
            adapter.sweep(sent)
            sent += 1
            preview = next_message(viewer, "preview", lambda message, sent=sent: message["sweeps_imaged"] == sent)
            if preview["draft"]:
                break
        assert np.prod(preview["grid"]["shape"]) < np.prod(region["shape"]) / 2
        arrays, claimed = download(service, scan)
        assert (claimed, list(arrays["volume"].shape)) == (sent, region["shape"])
        full = next_message(viewer, "preview", lambda message: not message["draft"])
    assert (full["sweeps_imaged"], full["grid"]["shape"], full["revision"]) == (
        sent,
        region["shape"],
        preview["revision"],
    )
    assert full["peak"] == pytest.approx(np.abs(arrays["volume"]).max(), rel=1e-3)
    assert adapter.scan(draft=False)["region"] == region


def test_the_scan_says_how_many_subimages_each_level_holds(service, adapter):
    adapter.start(region=REGION | {"shape": [111, 111, 61]})
    adapter.sweep(0, samples=np.tile(samples(0), (130, 1)).tobytes(), tx_m=np.tile(places_m(0), (130, 1)).tolist())
    assert adapter.scan(subimages=[1])["state"] == "live"
    adapter.send("end", sweeps=1)
    assert adapter.scan(state="finished")["subimages"] == []


def test_clipping_that_the_adapter_reported_stays_with_the_finished_scan(service, adapter):
    adapter.start()
    adapter.sweeps(range(5))
    adapter.send("status", clipping=True)
    adapter.send("end", sweeps=5)
    scan = adapter.scan(state="finished")
    assert any("clipping" in warning for warning in scan["warnings"])
    assert "clipping" in str(download(service, scan)[0]["warnings"])
