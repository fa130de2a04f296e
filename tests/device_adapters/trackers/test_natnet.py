import contextlib
import math
import socket
import struct
import threading

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from natnet import NatNetClient

from handsar_devices.errors import DeviceError, InputError
from handsar_devices.trackers.natnet import driver, emulator, packets
from handsar_devices.trackers.natnet.settings import NatNetSettings
from support.service import wait_until
from support.trackers import MARKER_POSE, REFERENCE_POSE, StillStage, free_port, read_until

VERSIONS = [(3, 0), (3, 1), (4, 0), (4, 1), (4, 2)]
BODIES = {7: (MARKER_POSE, True), 8: (REFERENCE_POSE, False), 9: (REFERENCE_POSE, True)}


def server(version):
    return packets.read_server_info(emulator.server_info_packet(version, 1511)[4:])


def frame(version, bodies=BODIES):
    return emulator.frame_packet(version, 5, 2.5, bodies)[4:]


def loopback(version=(4, 1), **changes):
    values = {"body": "Wand", "reference": 12, "emulated_version": "{}.{}".format(*version)} | changes
    return NatNetSettings("127.0.0.1", port=free_port(), **values)


@pytest.mark.parametrize("version", VERSIONS)
def test_the_natnet_package_reads_the_emulator(version):
    ours, stage, frames, descriptions = loopback(version), StillStage(), [], []
    stage.hidden = True
    client = NatNetClient("127.0.0.1", "127.0.0.1", command_port=ours.port, use_multicast=False)
    client.on_data_frame_received_event.handlers.append(frames.append)
    client.on_data_description_received_event.handlers.append(descriptions.append)
    with ours.emulator(stage), client:
        assert client.protocol_version.components[:2] == version
        client.run_async()
        wait_until(lambda: client.request_modeldef() or (frames and descriptions))
    ids = {body.name: body.id_num for body in descriptions[0].rigid_bodies}
    bodies = {body.id_num: body for body in frames[0].rigid_bodies}
    wand, box = bodies[ids["Wand"]], bodies[12]
    assert (*wand.pos, *wand.rot, *box.pos, *box.rot) == pytest.approx(MARKER_POSE + REFERENCE_POSE)
    assert (wand.tracking_valid, box.tracking_valid) == (False, True)
    suffix = frames[0].suffix
    assert suffix.stamp_camera_mid_exposure / emulator.TICKS_PER_S == pytest.approx(
        emulator.UPTIME_S + suffix.timestamp
    )


@pytest.mark.parametrize("version", VERSIONS)
def test_the_driver_learns_the_version_and_finds_bodies_by_name_or_id(version):
    ours = loopback(version)
    with ours.emulator(StillStage()), contextlib.closing(ours.driver()) as tracker:
        found = [step.run() for step in tracker.steps()]
        report = read_until(tracker, lambda report: "Wand" in report.poses)
    assert "NatNet {}.{}, unicast".format(*version) in found[0]
    assert report.poses["Wand"] + report.poses[12] == pytest.approx(MARKER_POSE + REFERENCE_POSE)


@pytest.mark.parametrize("version", VERSIONS)
def test_only_the_tracked_bit_says_whether_a_plausible_pose_is_good(version):
    read = packets.read_frame(frame(version), server(version))
    assert (read.poses[7], read.poses[8], read.poses[9]) == (
        pytest.approx(MARKER_POSE),
        None,
        pytest.approx(REFERENCE_POSE),
    )
    assert read.exposure_s == pytest.approx(emulator.UPTIME_S + 2.5)


@pytest.mark.parametrize("pose", [(math.nan, 0, 0, 0, 0, 0, 1), (0, 0, 0, 0, 0, 0, 0), (1e30, 0, 0, 0, 0, 0, 1)])
def test_an_impossible_pose_is_lost_whatever_the_bit_says(pose):
    assert packets.read_frame(frame((4, 1), {7: (pose, True)}), server((4, 1))).poses[7] is None


@pytest.mark.parametrize(("sent", "believed"), [((3, 1), (4, 1)), ((4, 1), (4, 0))])
def test_a_frame_of_another_version_is_refused_not_misread(sent, believed):
    with pytest.raises(InputError, match="does not have the layout of NatNet"):
        packets.read_frame(frame(sent), server(believed))


def test_a_frame_with_an_unknown_section_is_refused():
    with pytest.raises(InputError, match=r"NatNet 4\.9: 8 bytes are left over"):
        packets.read_frame(frame((4, 2)) + bytes(8), server((4, 9)))


def test_a_server_of_an_unknown_version_fails_the_first_step(monkeypatch):
    monkeypatch.setattr(driver, "REPLY_TIMEOUT_S", 2.0)
    with socket.socket(type=socket.SOCK_DGRAM) as old:
        old.bind(("127.0.0.1", 0))
        reply = struct.pack("<HH256s4B4B", 1, 264, b"Motive", 1, 10, 0, 0, 2, 10, 0, 0)
        threading.Thread(target=lambda: old.sendto(reply, old.recvfrom(99)[1]), daemon=True).start()
        tracker = NatNetSettings("127.0.0.1", "Wand", port=old.getsockname()[1]).driver()
        with contextlib.closing(tracker), pytest.raises(DeviceError, match=r"speaks NatNet 2\.10"):
            tracker.steps()[0].run()


def test_a_wrong_name_is_answered_with_the_servers_names():
    ours = loopback()
    tracker = NatNetSettings("127.0.0.1", "wand", port=ours.port).driver()
    with ours.emulator(StillStage()), contextlib.closing(tracker), pytest.raises(DeviceError, match=r"it has .*'Wand'"):
        for step in tracker.steps():
            step.run()


@settings(max_examples=600)
@given(
    st.sampled_from(VERSIONS),
    st.sampled_from(VERSIONS),
    st.integers(0, 2),
    st.lists(st.tuples(st.integers(0, 500), st.integers(0, 8), st.binary(max_size=8)), max_size=4),
)
def test_damaged_packets_are_read_or_refused(sent, believed, kind, edits):
    whole = [
        emulator.frame_packet(sent, 1, 1.0, BODIES),
        emulator.descriptions_packet(sent, {"Wand": 7}),
        emulator.server_info_packet(sent, 1511),
    ]
    packet = bytearray(whole[kind])
    for at, length, replacement in edits:
        packet[at : at + length] = replacement
    payload = bytes(packet[4:])
    with contextlib.suppress(InputError):
        assert packets.unpack(bytes(packet))[1] == payload
    with contextlib.suppress(InputError):
        assert packets.read_server_info(payload).ticks_per_s > 0
    with contextlib.suppress(InputError):
        assert all(isinstance(name, str) for name in packets.read_body_ids(payload, believed))
    with contextlib.suppress(InputError):
        read = packets.read_frame(payload, server(believed))
        numbers = [read.exposure_s, read.sent_s, *(value for pose in read.poses.values() for value in pose or ())]
        assert all(map(math.isfinite, numbers))
