"""The device protocol, spoken over a real socket."""

import itertools

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from handsar.live.store.settled_sweeps import SettledSweeps
from support.raw_adapter import (
    FREQUENCIES_HZ,
    TARGET_M,
    RawAdapter,
    assert_image_of,
    brightest_m,
    download,
    places_m,
    samples,
)


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 5), st.lists(st.integers(0, 30)))
def test_settled_sweeps_behave_as_a_set(first, seqs):
    runs, settled = SettledSweeps(first), set(range(first))
    for seq in seqs:
        runs.settle(seq)
        settled.add(seq)
    assert {seq for seq in range(40) if seq in runs} == settled
    assert runs.next == next(seq for seq in itertools.count() if seq not in settled)
    assert runs.reach == max(settled, default=-1) + 1
    assert runs.missing(20) == len(set(range(20)) - settled)


def test_a_scan_is_acknowledged_and_imaged_within_the_promise(service, adapter):
    scan = adapter.whole_scan(40, name="Point", unknown_key=1)
    adapter.wait_for_ack(40)
    assert not adapter.errors
    assert (scan["name"], scan["sweeps_stored"], scan["sweeps_imaged"], scan["sweeps_rejected"]) == ("Point", 40, 40, 0)
    assert scan["error_db"] < scan["promised_error_db"] == -30
    assert_image_of(service, scan, range(40))


def test_the_images_warnings_are_shown(adapter):
    scan = adapter.whole_scan(30, region={"min_m": [-0.2, -0.2, 0.2], "max_m": [0.2, 0.2, 0.3], "shape": [4, 4, 3]})
    assert scan["warnings"] == str(download(adapter.service, scan)[0]["warnings"]).splitlines() != []


def test_repeated_and_shuffled_sweeps_are_imaged_once(service, adapter):
    seqs = np.random.default_rng(1).permutation(2 * list(range(30))).tolist()
    adapter.start()
    adapter.sweeps(seqs[:20])
    adapter.start()
    adapter.send("end", sweeps=30)
    adapter.sweeps(seqs[20:])
    scan = adapter.scan(state="finished")
    assert len(service.scans()) == 1
    assert (scan["sweeps_stored"], scan["sweeps_missing"]) == (30, 0)
    assert_image_of(service, scan, range(30))


def test_an_ack_never_passes_a_gap_and_the_end_times_out(service, adapter):
    adapter.start()
    adapter.sweeps([0, 1, 3, 4])
    adapter.send("end", sweeps=6)
    scan = adapter.scan(state="finished")
    assert scan["sweeps_missing"] == 2
    assert scan["warnings"][0].startswith("2 of the sweeps never arrived.")
    adapter.sweep(2)
    assert adapter.next_error()["seq"] == 2
    assert adapter.acknowledged == 2
    assert_image_of(service, scan, [0, 1, 3, 4])


BAD_SWEEPS = {
    "not finite": {"samples": np.full((8, 16), np.nan, "<c8").tobytes()},
    "bytes": {"samples": b"\0" * 24},
    "tx_m": {"tx_m": [[float("inf"), 0, 0]] * 8},
    "the limit is 1e+07 m": {"tx_m": [[1e30, 0, 0]] * 8},
    "from the rest of the scan": {"tx_m": [[1e5, 0, 0]] * 8},
    "quaternion": {"tx_m": None, "pose": {"position_m": [0, 0, 0], "quaternion_xyzw": [0, 0, 0, 0]}},
    "t_s": {"t_s": "noon"},
}


def test_faulty_sweeps_are_rejected_one_at_a_time(service, adapter):
    adapter.start(antennas={"tx_m": places_m(0).tolist()})
    for seq, (cause, fields) in enumerate(BAD_SWEEPS.items()):
        for _ in range(2):
            adapter.sweep(seq, **fields)
        while not (errors := [error for error in adapter.errors if error["seq"] == seq]):
            adapter.reply()
        assert cause in errors[0]["message"]
    good = range(len(BAD_SWEEPS), 20)
    adapter.deliver(good)
    adapter.send("end", sweeps=20)
    scan = adapter.scan(state="finished")
    assert scan["sweeps_rejected"] == len(scan["rejections"]) == len(BAD_SWEEPS)
    assert_image_of(service, scan, good)


def test_malformed_messages_get_a_reason_and_harm_nothing(service, adapter):
    adapter.sweep(0)
    assert "start first" in adapter.next_error()["message"]
    adapter.start(options={"quality": "best"})
    assert "quality" in adapter.next_error()["message"]
    assert not service.scans()
    adapter.start()
    for frames in [b"\xc1"], [b""], [b"", b"two"], [msgpack.packb([1])], [msgpack.packb({"v": 2, "type": "start"})]:
        adapter.socket.send_multipart(frames)
        assert adapter.next_error()["message"]
    adapter.start(frequencies_hz=[1e9])
    assert "other frequencies" in adapter.next_error()["message"]
    adapter.send("sweep", seq=2**39)
    adapter.next_error()
    scan = adapter.whole_scan(5)
    assert (scan["sweeps_rejected"], scan["sweeps_missing"]) == (0, 0)
    assert_image_of(service, scan, range(5))


def test_a_stream_id_that_is_used_again_is_told_so(adapter):
    adapter.whole_scan(3)
    adapter.start()
    adapter.sweep(0)
    assert "new stream id" in adapter.next_error()["message"]


def test_an_adapter_that_never_reads_blocks_nobody(service, adapter):
    with RawAdapter(service) as deaf:
        deaf.socket.rcvhwm = 1
        deaf.start()
        for _ in range(5000):
            deaf.send("x" * 1000, stream="y" * 1000)  # each earns a long reply
        ours, theirs = adapter.whole_scan(10), deaf.whole_scan(20)
    assert_image_of(service, ours, range(10))
    assert_image_of(service, theirs, range(20))


def test_two_scanners_stream_at_once(service, adapter):
    with RawAdapter(service) as other:
        adapter.start()
        other.start()
        for seq in range(30):
            adapter.sweep(seq)
            other.sweep(2 * seq)
        assert_image_of(service, adapter.scan(sweeps_imaged=30), range(30))
        assert_image_of(service, other.scan(sweeps_imaged=30), range(0, 60, 2))


@pytest.mark.parametrize("side", [1, -1])
def test_a_region_is_proposed_on_the_side_that_the_scanner_faces(service, adapter, side):
    adapter.start(region=None, antennas={"tx_m": (places_m(0) * [1, 0, 0]).tolist()})
    turn = [0, 0, 0, 1] if side == 1 else [1, 0, 0, 0]

    def send(seqs):
        for seq in seqs:
            adapter.sweep(seq, tx_m=None, pose={"position_m": [0, places_m(seq)[0, 1], 0], "quaternion_xyzw": turn})

    send(range(3))
    early = adapter.scan(sweeps_imaged=3)
    send(range(3, 30))
    grown = adapter.scan(sweeps_imaged=30)
    assert early["region_proposed"]
    assert grown["revision"] > early["revision"]
    adapter.send("end", sweeps=30)
    arrays, claimed = download(service, adapter.scan(state="finished"))
    assert claimed == 30
    assert brightest_m(arrays) == pytest.approx(TARGET_M * [1, 1, side], abs=0.015)


def test_a_scan_with_no_sweeps_and_no_region_says_so(adapter):
    adapter.start(region=None)
    adapter.send("end", sweeps=0)
    assert "no sweeps" in adapter.scan(state="failed")["error"]


def test_a_backlog_of_several_batches_is_imaged_whole(service, adapter):
    adapter.start()
    rows = np.tile(samples(0), (64, 1))
    for seq in range(100):
        adapter.sweep(seq, samples=rows.tobytes(), tx_m=np.tile(places_m(0), (64, 1)).tolist())
    adapter.send("end", sweeps=100)
    scan = adapter.scan(state="finished")
    service.http.patch(f"/api/scans/{scan['id']}", json={"options": {"quality": "fast"}}).raise_for_status()
    arrays, claimed = download(service, scan)
    assert claimed == 100
    assert np.abs(arrays["volume"]).max() == pytest.approx(100 * rows.size, rel=0.1)
    assert scan["frequency_count"] == len(FREQUENCIES_HZ)
