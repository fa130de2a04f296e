"""Memory for adapters is bounded in bytes, and they wait. Real sockets, with the bounds scaled down."""

import itertools
import socket
import threading
from unittest import mock

import msgpack
import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from handsar.live.errors import StateError
from handsar.live.sources import gate
from handsar.live.sources.connection import Connection
from handsar.live.sources.framing import Framing
from handsar.live.store import recording_writer
from handsar_devices import Publisher, limits
from handsar_devices.files.mcap_log import LogWriter
from handsar_devices.transport.keys import make_keys, use_adapter_keys
from support.ingest import receiving
from support.raw_adapter import RawAdapter
from support.service import DEADLINE_S, wait_until

MIB = 2**20
GREETINGS = [b"\xff" + bytes(8) + b"\x7f\x01\x05", b"\xff" + bytes(8) + b"\x7f\x03\x01NULL".ljust(55, b"\0")]
WIDE = {"frequencies_hz": np.linspace(12e9, 15e9, 2048).tolist()}
WIDE_SAMPLES = bytes(8 * 2048 * 8)


@pytest.fixture(autouse=True)
def small_bounds(monkeypatch):
    monkeypatch.setattr(limits, "MAX_ADAPTER_BYTES", 2 * MIB)
    monkeypatch.setattr(limits, "MAX_INGEST_BYTES", 3 * MIB)


@pytest.fixture
def peaks(monkeypatch):
    """The bytes in all queues, each time that some were let in."""
    connections, totals, admit = set(), [], Connection.admit

    def watched(connection, sizes):
        admit(connection, sizes)
        connections.add(connection)
        totals.append(sum(each.queued_bytes for each in connections if not each.has_ended))

    monkeypatch.setattr(Connection, "admit", watched)
    return totals


def framed(body, flags=0):
    short = len(body) < 256
    return bytes([flags if short else flags | 2]) + len(body).to_bytes(1 if short else 8, "big") + body


@given(st.sampled_from(GREETINGS), st.lists(st.tuples(st.integers(0, 600), st.sampled_from([0, 1, 4]))), st.data())
def test_frames_are_found_however_the_bytes_are_cut(greeting, frames, data):
    sent = greeting + b"".join(framed(b"\xff" * size, flags) for size, flags in frames)
    cuts = sorted({0, len(sent), *data.draw(st.lists(st.integers(0, len(sent))))})
    framing, passed, found = Framing(), b"", []
    for begin, end in itertools.pairwise(cuts):
        continued, begun, sizes = framing.cut(sent[begin:end])
        passed, found = passed + continued + begun, found + sizes
    assert (passed, found, framing.fault) == (sent, [size for size, flags in frames if flags != 4], None)


@pytest.mark.parametrize("sent", [b"GET / HTTP/1.1\r\n", GREETINGS[1] + b"\x02" + MIB.to_bytes(8, "big")])
def test_a_stranger_is_given_no_memory(sent):
    framing = Framing()
    assert framing.cut(sent)[2] == []
    assert framing.fault


def test_an_adapter_on_zeromq_3_is_understood(tmp_path):
    start = msgpack.packb({"v": 1, "type": "start", "stream": "old", "frequencies_hz": [1e9]})
    with receiving(tmp_path) as service:
        with socket.create_connection(("127.0.0.1", service.ingest.rpartition(":")[2]), DEADLINE_S) as peer:
            peer.sendall(GREETINGS[0] + framed(b"") + framed(start))
            heard = b""
            while b"ack" not in heard:
                heard += (block := peer.recv(1000))
                assert block
        assert service.library.scans()[0].record.stream == "old"


def test_deaf_adapters_wait_and_lose_no_tail_when_they_close_at_once(tmp_path, peaks):
    count = 160
    with receiving(tmp_path) as service:
        adapters = [RawAdapter(service) for _ in range(3)]
        with service.streams._lock:  # a service that is busy
            for adapter in adapters:
                adapter.start(**WIDE)
                for seq in range(count):
                    adapter.sweep(seq, samples=WIDE_SAMPLES)
                adapter.send("end", sweeps=count)
                adapter.socket.close(linger=1000 * DEADLINE_S)
            wait_until(lambda: max(peaks, default=0) >= limits.MAX_INGEST_BYTES, "the queues to fill")
        wait_until(lambda: sum(not scan.record.recording for scan in service.library.scans()) == 3, "the ends", 60)
        assert [scan.record.tally.stored for scan in service.library.scans()] == [count] * 3
        wait_until(lambda: not service.socket._gate.connections, "the connections to be given up")
    assert max(peaks) < limits.MAX_INGEST_BYTES + gate.BLOCK_BYTES + 2 * len(WIDE_SAMPLES)


def test_an_order_comes_after_the_sweeps_that_wait_in_the_queue(tmp_path):
    with receiving(tmp_path) as service, RawAdapter(service) as adapter:
        adapter.start()
        adapter.deliver([0])
        (scan,), (connection,) = service.library.scans(), service.socket._gate.connections
        ordering = threading.Thread(
            target=lambda: service.socket.catch_up(adapter.stream) or scan.recorder.finish_whole()
        )
        with service.streams._lock:
            adapter.sweeps(range(1, 300))
            wait_until(lambda: connection.frames_admitted == 301)
            ordering.start()
        ordering.join()
        assert (scan.record.recording, scan.record.tally.stored) == (False, 300)


def test_an_order_comes_after_what_a_publisher_kept_while_the_disk_was_full(tmp_path, monkeypatch):
    monkeypatch.undo()
    monkeypatch.setattr("handsar.live.sources.connection.CALM_S", 2)  # for a loaded machine
    with receiving(tmp_path) as service, Publisher(service.ingest, WIDE["frequencies_hz"]) as publisher:
        (scan,) = wait_until(service.library.scans)
        with mock.patch.object(LogWriter, "flush", side_effect=OSError(28, "No space left on device")):
            for _ in range(200):  # three times what it has in flight
                publisher.send(np.zeros((8, 2048), "c8"), tx_m=np.zeros((8, 3)))
            wait_until(lambda: scan.storage_error)
            with pytest.raises(StateError, match="No space"):
                service.socket.catch_up(publisher.stream)
        service.socket.catch_up(publisher.stream)
        scan.recorder.finish_whole()
    assert scan.record.tally.stored == 200


@pytest.mark.parametrize(("encrypted", "part_bytes", "parts"), [(True, MIB, 30), (False, 0, 100_000)])
def test_a_message_of_endless_parts_is_cut_off(tmp_path, peaks, monkeypatch, caplog, encrypted, part_bytes, parts):
    monkeypatch.setattr(gate, "STALL_S", 0.2)
    monkeypatch.setattr(gate, "BLOCK_BYTES", 2**12 if part_bytes == 0 else MIB)
    keys = tmp_path / "keys" if encrypted else None
    if keys:
        make_keys(keys)
    with (
        receiving(tmp_path, keys) as service,
        RawAdapter(service, prepare=lambda socket: keys and use_adapter_keys(socket, keys)) as adapter,
        adapter.socket.get_monitor_socket(zmq.EVENT_DISCONNECTED) as hang_ups,
    ):
        adapter.socket.send_multipart([bytes(part_bytes)] * parts)
        assert hang_ups.poll(1000 * DEADLINE_S)  # a start that was sent before this could be lost with the connection
        adapter.socket.disable_monitor()
        assert "too many parts" in caplog.text
        adapter.start()
        adapter.deliver(range(3))
    assert max(peaks) < limits.MAX_ADAPTER_BYTES + 2 * MIB


def test_encrypted_heartbeats_take_no_room_for_good(tmp_path):
    def prepare(socket):
        socket.heartbeat_ivl, socket.heartbeat_timeout = 5, 1000 * DEADLINE_S
        use_adapter_keys(socket, tmp_path)

    make_keys(tmp_path)
    with receiving(tmp_path, tmp_path) as service, RawAdapter(service, prepare=prepare) as adapter:
        adapter.start()
        adapter.deliver([0])
        (connection,) = service.socket._gate.connections
        wait_until(lambda: connection.frames_admitted > 10)
        adapter.deliver([1])
        assert connection.frames_taken > 10


def test_a_frame_past_twice_the_limit_ends_the_connection_and_nothing_else(tmp_path, caplog):
    with receiving(tmp_path) as service, RawAdapter(service) as adapter:
        with adapter.socket.get_monitor_socket(zmq.EVENT_DISCONNECTED) as monitor:
            adapter.start()
            adapter.deliver(range(3))
            adapter.socket.send(bytes(2 * limits.MAX_MESSAGE_BYTES + 1), copy=False)
            assert monitor.poll(1000 * DEADLINE_S)
            adapter.socket.disable_monitor()
        assert "past the limit of 134,217,728" in caplog.text
        adapter.deliver(range(3, 6))
        assert (service.library.scans()[0].record.tally.stored, adapter.errors) == (6, [])


@pytest.mark.parametrize("step", [(msgpack, "unpackb"), (LogWriter, "flush")])
def test_a_moment_without_memory_costs_no_sweep(tmp_path, monkeypatch, step):
    failures, original = iter([True, True]), getattr(*step)

    def short_of_memory(*arguments, **keywords):
        if threading.current_thread().name == "ingest" and next(failures, False):
            raise MemoryError
        return original(*arguments, **keywords)

    monkeypatch.setattr(recording_writer, "RETRY_S", 0)
    with receiving(tmp_path) as service, RawAdapter(service) as adapter:
        adapter.start()
        adapter.deliver([0])
        monkeypatch.setattr(*step, short_of_memory)
        adapter.deliver(range(1, 5))
        assert service.library.scans()[0].record.tally.stored == 5


def test_adapters_past_the_limit_wait_their_turn(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(limits, "MAX_ADAPTERS", 1)
    monkeypatch.setattr(gate, "RETRY_S", 0.01)
    with receiving(tmp_path) as service, RawAdapter(service) as first:
        first.start()
        first.deliver([0])
        with RawAdapter(service) as second:
            second.start()
            assert not second.socket.poll(100)
            assert "must wait" in caplog.text
            first.socket.close()
            second.deliver([0])
