"""The card's packets: reassembly, fuzzing, and agreement with a real card's traffic."""

import socket
import struct
from contextlib import closing, suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from handsar_devices.errors import InputError
from handsar_devices.radars.ti import packets
from handsar_devices.radars.ti.config_files import parse_cfg
from handsar_devices.radars.ti.layouts import Layout
from handsar_devices.radars.ti.raw_files import Capture
from handsar_devices.radars.ti.reassembly import Reassembler
from support.radars import DEADLINE_S, SlidingStage, cfg_text, pcap_datagrams, ti_settings
from support.reference_data import reference_path

seeded = settings(max_examples=200)
ONE_REAL_FRAME = cfg_text(samples=256, tx_masks=(1,), loops=4, frames=1)


def cut(stream):
    return [(start, stream[start : start + 1456]) for start in range(0, len(stream), 1456)]


def reassemble(frame_bytes, arrivals):
    reassembler = Reassembler(frame_bytes)
    return [frame for packet in arrivals for frame in reassembler.add(*packet)] + reassembler.flush()


@pytest.mark.parametrize("frame_bytes", [256, 1456, 2912, 8192, 24576])
def test_frames_need_not_begin_on_packet_borders(frame_bytes):
    stream = np.random.default_rng(0).bytes(40 * frame_bytes)
    frames = reassemble(frame_bytes, cut(stream))
    assert [frame.index for frame in frames] == list(range(40))
    assert b"".join(frame.data for frame in frames) == stream
    assert all(frame.intact(frame_bytes) for frame in frames)


def test_a_late_packet_is_patched_in_and_a_lost_one_spoils_only_its_own_part():
    stream = np.random.default_rng(0).bytes(10 * 8192)
    arrivals = cut(stream)
    arrivals.insert(9, arrivals.pop(4))
    arrivals.append(arrivals.pop(20))  # bytes 29120 to 30576, far too late
    frames = reassemble(8192, arrivals)
    assert frames[0].data == stream[:8192]
    assert np.flatnonzero(~np.concatenate([frame.intact(2048) for frame in frames])).tolist() == [14]


@seeded
@given(st.integers(1, 6000), st.lists(st.integers(0, 59), max_size=120))
def test_any_order_loss_and_repetition_gives_only_true_bytes(frame_bytes, order):
    stream = np.random.default_rng(0).bytes(60 * 1456)
    frame_bytes += 200
    frames = reassemble(frame_bytes, [cut(stream)[index] for index in order])
    assert (np.diff([frame.index for frame in frames]) > 0).all()
    for frame in frames:
        places = np.flatnonzero(frame.arrived)
        true = np.frombuffer(stream, np.uint8)[frame.index * frame_bytes + places]
        assert np.array_equal(np.array(frame.data)[places], true)
        assert set((frame.index * frame_bytes + places) // 1456) <= set(order)


headed = st.builds(packets.encode_data, st.integers(0, 2**32 - 1), st.integers(0, 2**42), st.binary(max_size=40))


@seeded
@given(st.lists(st.binary(max_size=30) | headed | st.builds(packets.encode_reply, st.integers(0, 65535)), max_size=20))
def test_fuzzed_datagrams_are_decoded_faithfully_or_refused(datagrams):
    reassembler = Reassembler(1000)
    for datagram in datagrams:
        with suppress(InputError):
            assert packets.encode_reply(*packets.decode_reply(datagram)) == datagram
        with suppress(InputError):
            assert packets.encode_request(*packets.decode_request(datagram)) == datagram
        with suppress(InputError):
            byte_count, payload = packets.decode_data(datagram)
            assert (byte_count, payload) == (int.from_bytes(datagram[4:10], "little"), datagram[10:])
            assert all(len(frame.data) == 1000 for frame in reassembler.add(byte_count, payload))


@seeded
@given(st.lists(st.tuples(st.integers(0, 299), st.integers(0, 255)), max_size=4), st.integers(0, 300))
def test_fuzzed_raw_files_are_read_or_refused(tmp_path_factory, changes, length):
    data = bytearray(b"".join(struct.pack("<IIIH", n + 1, 16, 16 * n, 0) + bytes(range(1, 17)) for n in range(10)))
    for place, value in changes:
        data[place] = value
    path = tmp_path_factory.mktemp("fuzz") / "a.bin"
    path.write_bytes(data[:length])
    with suppress(InputError):
        capture = Capture([path])
        parts, intact = capture.read_parts(0, capture.size // 8, 8)
        assert len(parts) == 8 * len(intact) <= 100 * length


def test_requests_have_the_known_bytes():
    assert packets.encode_request(packets.Command.ALIVE).hex(" ") == "5a a5 09 00 00 00 aa ee"
    assert packets.fpga_settings(2).hex(" ") == "01 02 01 02 03 1e"
    assert packets.packet_settings(25e-6) == struct.pack("<3H", 1470, 3125, 0)


def real_traffic():
    return pcap_datagrams(reference_path("data/ti-packets/test_one_frame.pcap"))


def test_a_real_cards_packets_decode_to_the_known_samples():
    (frame,) = reassemble(16384, [packets.decode_data(data) for port, data in real_traffic() if port == 4098])
    config = parse_cfg(ONE_REAL_FRAME)
    beat = Layout.choose(config).decode(frame.data, config).conj().ravel()
    assert beat[[415, 3293, 4065]].tolist() == [-88 + 193j, -90 - 615j, 223 + 120j]


def test_the_emulator_sends_what_a_real_card_sent(tmp_path):
    real = real_traffic()
    version = pcap_datagrams(reference_path("data/ti-packets/test_cmd.pcap"))[-1][1]
    (tmp_path / "raw.bin").write_bytes(b"".join(data[10:] for port, data in real if port == 4098))
    at = ti_settings(tmp_path, ONE_REAL_FRAME, serial_port=None)
    requests = [
        "0e 00 0000",
        "09 00 0000",
        "01 00 0000",
        "03 00 0600 01020102031e",
        "0b 00 0600 be05350c0000",
        "05000000",
    ]
    with (
        at.emulator(SlidingStage(), capture=[tmp_path / "raw.bin"]),
        closing(socket.socket(type=socket.SOCK_DGRAM)) as commands,
        closing(socket.socket(type=socket.SOCK_DGRAM)) as data,
    ):
        hosts = {4096: commands, 4098: data}
        for host, port in ((commands, at.command_port), (data, at.data_port)):
            host.bind(("127.0.0.1", port))
            host.settimeout(DEADLINE_S)
        for request in requests:
            commands.sendto(bytes.fromhex(f"5aa5 {request} aaee"), ("127.0.0.1", at.card_port))
        assert commands.recv(2000) == version
        assert [(port, hosts[port].recv(2000)) for port, _ in real] == real
