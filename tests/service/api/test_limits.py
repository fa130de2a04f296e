"""Past each limit the service refuses, with a reason, within the memory cap that the fixture sets."""

import io
import re
import socket
import zipfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import zmq
from websockets.exceptions import ConnectionClosed

from handsar_devices import limits
from support.ingest import receiving
from support.raw_adapter import REGION, RawAdapter, assert_image_of, next_message, watch
from support.service import DEADLINE_S, wait_until

HUGE_REGIONS = [REGION | {"shape": [4096, 4096, 4096]}, REGION | {"max_m": [9e4, 9e4, 9e4]}]


@pytest.mark.parametrize(
    "fields", [{"frequencies_hz": [1e9] * (limits.MAX_FREQUENCIES + 1)}, *({"region": each} for each in HUGE_REGIONS)]
)
def test_a_start_past_a_limit_opens_nothing(service, adapter, fields):
    adapter.start(**fields)
    message = adapter.next_error()["message"]
    assert "limit" in message or f"{limits.MAX_FREQUENCIES:,}" in message or str(limits.MAX_FREQUENCIES) in message
    assert service.scans() == []


@pytest.mark.parametrize("region", HUGE_REGIONS)
def test_a_change_past_a_limit_is_refused(service, adapter, region):
    response = service.http.patch(f"/api/scans/{adapter.whole_scan(2)['id']}", json={"region": region})
    assert response.status_code == 422
    assert "limit" in response.json()["detail"]


def test_a_sweep_past_a_limit_is_rejected_alone(service, adapter):
    adapter.start()
    adapter.sweep(0, samples=bytes(limits.MAX_MESSAGE_BYTES))
    assert f"{limits.MAX_MESSAGE_BYTES:,}" in adapter.next_error()["message"]
    adapter.sweep(1, tx_m=[[0, 0, 0]] * (limits.MAX_ROWS_PER_SWEEP + 1))
    assert f"{limits.MAX_ROWS_PER_SWEEP:,}" in adapter.next_error()["message"]
    adapter.sweep(2 * limits.MAX_SEQ_JUMP)
    assert "jumps" in adapter.next_error()["message"]
    adapter.deliver(range(2, 6))
    assert_image_of(service, adapter.scan(sweeps_imaged=4, sweeps_rejected=2), range(2, 6))


def test_open_scans_are_limited(service, adapter):
    with RawAdapter(service) as many:
        for number in range(limits.MAX_OPEN_SCANS):
            many.start(stream=f"{many.stream}-{number}", region=None)
            assert many.reply()["type"] == "ack"
    adapter.start()
    assert "finish or delete one" in adapter.next_error()["message"]
    service.http.delete(f"/api/scans/{service.scans()[0]['id']}")
    assert_image_of(service, adapter.whole_scan(3), range(3))


def test_the_voxels_of_all_open_scans_are_limited(tmp_path):
    with receiving(tmp_path) as service, RawAdapter(service) as adapter:
        for number in range(limits.MAX_OPEN_VOXELS // 512**3):
            adapter.start(stream=f"large-{number}", region=REGION | {"shape": [512, 512, 512]})
            assert adapter.reply()["type"] == "ack"
        adapter.start()
        assert f"past the limit of {limits.MAX_OPEN_VOXELS:,}" in adapter.next_error()["message"]
        service.streams.delete(service.library.scans()[0])
        adapter.start()
        assert adapter.reply()["type"] == "ack"


def used_bytes(service):
    return 1024 * int(re.search(r"VmData:\s*(\d+)", Path(f"/proc/{service.process.pid}/status").read_text())[1])


def test_the_largest_sweeps_make_a_deaf_adapter_wait_within_a_memory_cap(service):
    rows, frequencies = 511, limits.MAX_FREQUENCIES
    fields = {"samples": bytes(8 * rows * frequencies), "tx_m": [[0, 0, 0]] * rows}
    with RawAdapter(service, prepare=lambda socket: socket.set(zmq.SNDHWM, 1)) as deaf:
        deaf.start(frequencies_hz=np.linspace(12e9, 15e9, frequencies).tolist())
        scan = deaf.scan()
        # With the disk full, nothing that it sends can leave the service's memory.
        with service.limited("RLIMIT_DATA", used_bytes(service) + 2**30), service.limited("RLIMIT_FSIZE", 2**24):
            deaf.sweep(0, **fields)
            deaf.scan(lambda scan: any("disk" in warning for warning in scan["warnings"]))
            deaf.socket.sndtimeo = 1000
            with pytest.raises(zmq.Again):
                for seq in range(1, 7):
                    deaf.sweep(seq, **fields)
            assert deaf.scan(state="live")["sweeps_rejected"] == 0
            service.http.delete(f"/api/scans/{scan['id']}").raise_for_status()


def test_a_scan_that_runs_out_of_memory_fails_alone_and_keeps_recording(service, adapter):
    with RawAdapter(service) as greedy:
        with service.limited("RLIMIT_DATA", used_bytes(service) + 2**29):
            greedy.start(region=REGION | {"shape": [512, 512, 512]})
            greedy.deliver(range(1))
            failed = greedy.scan(state="failed", recording=True)
        assert "memory" in failed["error"]
        greedy.deliver(range(1, 4))
        assert_image_of(service, adapter.whole_scan(3), range(3))
        service.http.patch(f"/api/scans/{failed['id']}", json={"region": REGION}).raise_for_status()
        assert_image_of(service, greedy.scan(state="live", sweeps_imaged=4), range(4))


def test_viewers_are_limited(service, adapter):
    scan = adapter.whole_scan(2)
    wait_until(lambda: "handsar_viewers 0.0" in service.http.get("/metrics").text)
    with ExitStack() as stack:
        for _ in range(limits.MAX_VIEWERS):
            next_message(stack.enter_context(watch(service, scan)), "preview")
        with watch(service, scan) as extra, pytest.raises(ConnectionClosed) as closed:
            extra.recv(DEADLINE_S)
    assert closed.value.rcvd.code == 4429


def test_an_upload_past_the_limit_is_refused_before_it_is_sent(service):
    with socket.create_connection(("127.0.0.1", service.http.base_url.port), DEADLINE_S) as client:
        length = limits.MAX_UPLOAD_BYTES + 1
        client.sendall(f"POST /api/scans HTTP/1.1\r\nHost: localhost\r\nContent-Length: {length}\r\n\r\n".encode())
        assert client.recv(100).startswith(b"HTTP/1.1 413")


def test_only_two_uploads_run_at_once(service):
    head = b"POST /api/scans HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\nExpect: 100-continue\r\n\r\n"
    with ExitStack() as stack:
        for _ in range(2):
            client = stack.enter_context(
                socket.create_connection(("127.0.0.1", service.http.base_url.port), DEADLINE_S)
            )
            client.sendall(head)
            assert client.recv(100).startswith(b"HTTP/1.1 100")  # the route has begun to read
        refusal = service.http.post("/api/scans", content=b"third")
        assert (refusal.status_code, "2 uploads" in refusal.text) == (429, True)
    wait_until(lambda: service.http.post("/api/scans", content=b"no scan").status_code == 422)


def test_a_body_of_undeclared_length_is_limited_too(service, adapter):
    blocks = iter([b" " * limits.MAX_REQUEST_BYTES, b"{}"])
    assert service.http.patch(f"/api/scans/{adapter.whole_scan(2)['id']}", content=blocks).status_code == 413


def test_an_upload_that_would_unpack_past_the_limit_is_refused(service):
    content = io.BytesIO()
    np.savez(content, frequencies_hz=[1e9], tx_m=[[0, 0, 0]])
    with zipfile.ZipFile(content, "a") as archive, archive.open("samples.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, {"descr": "<c8", "fortran_order": False, "shape": (2**31, 1)})
    response = service.http.post("/api/scans", content=content.getvalue())
    assert response.status_code == 422
    assert "bytes" in response.json()["detail"]
