import contextlib
import math
import socket

import numpy as np
import pyigtl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from handsar_devices.errors import DeviceError, InputError
from handsar_devices.trackers.igtl import messages
from handsar_devices.trackers.igtl.driver import TransformStream
from handsar_devices.trackers.igtl.settings import IgtlSettings
from support.trackers import DEADLINE_S, MARKER_POSE, StillStage, free_port, read_until

MATRIX_MM = np.eye(4)
MATRIX_MM[:3, :3], MATRIX_MM[:3, 3] = Rotation.from_quat(MARKER_POSE[3:]).as_matrix(), (100, -200, 1300)


def transform(matrix=MATRIX_MM, status=None, t_s=1.7e9):
    message = pyigtl.TransformMessage(matrix, timestamp=t_s, device_name="Wand")
    if status:
        message.header_version, message.metadata = 2, {"TransformStatus": status}
    return message.pack()


def pose_in(raw):
    stream = TransformStream()
    stream.feed(raw)
    return messages.read_pose(*stream.pop())


@contextlib.contextmanager
def served(raw):
    """A driver whose server has sent these bytes."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        tracker = IgtlSettings("127.0.0.1", "Wand", port=listener.getsockname()[1]).driver()
        tracker.steps()[0].run()
        with listener.accept()[0] as connection, contextlib.closing(tracker):
            connection.sendall(raw)
            yield tracker


def test_pyigtls_client_reads_the_emulator():
    ours = IgtlSettings("127.0.0.1", "Wand", "Box", free_port(socket.SOCK_STREAM))
    client = pyigtl.OpenIGTLinkClient("127.0.0.1", ours.port, start_now=False)
    try:
        with ours.emulator(StillStage()):
            client.start()
            message = client.wait_for_message("Wand", timeout=DEADLINE_S)
    finally:
        client.stop()  # it stops only in a pause between messages, so the emulator goes first
    assert message.matrix == pytest.approx(MATRIX_MM, abs=1e-4)
    assert message.metadata == {"TransformStatus": "OK"}


def test_every_transform_of_a_burst_is_kept_and_images_are_passed_over():
    image = pyigtl.ImageMessage(np.zeros((1, 40, 40), np.uint8), device_name="Wand").pack()
    with served(b"".join(image + transform(t_s=1.7e9 + n / 4) for n in range(5))) as tracker:
        reports = [read_until(tracker, bool) for _ in range(5)]
    assert [report.measured_s - 1.7e9 for report in reports] == pytest.approx([0, 0.25, 0.5, 0.75, 1], abs=1e-6)
    assert reports[0].poses["Wand"] == pytest.approx(MARKER_POSE, abs=1e-6)


def test_another_protocol_on_the_port_is_named():
    with served(b"HTTP/1.1 400 Bad Request\r\n" * 3) as tracker, pytest.raises(DeviceError, match="not OpenIGTLink"):
        read_until(tracker, bool)


@pytest.mark.parametrize("raw", [transform(np.eye(4)), transform(status="OUT_OF_VIEW"), transform(MATRIX_MM * np.nan)])
def test_each_way_of_saying_lost_is_understood(raw):
    assert pose_in(raw) is None


@pytest.mark.parametrize(
    ("raw", "complaint"),
    [
        (transform()[:-1] + b"\x01", "checksum"),
        (transform(MATRIX_MM * [1, 1, -1, 1]), "mirrors"),
        (transform(MATRIX_MM * 2), "scales"),
        (messages.HEADER.pack(1, b"TRANSFORM", b"Wand", 0, 0, 2**40, 0), "the limit is"),
    ],
)
def test_a_bad_transform_is_refused(raw, complaint):
    with pytest.raises(InputError, match=complaint):
        pose_in(raw)


@settings(max_examples=400)
@given(st.lists(st.tuples(st.integers(0, 140), st.binary(min_size=1, max_size=4)), max_size=4), st.integers(1, 200))
def test_damaged_streams_are_read_or_refused(edits, chunk):
    raw, stream = bytearray(transform(status="OK") + transform()), TransformStream()
    raw[50:58] = bytes(8)  # without a checksum, damage reaches the parser
    for at, replacement in edits:
        raw[at : at + len(replacement)] = replacement
    poses = []
    with contextlib.suppress(InputError):
        for at in range(0, len(raw), chunk):
            stream.feed(raw[at : at + chunk])
            while message := stream.pop():
                poses.append(messages.read_pose(*message))
    assert all(math.isfinite(value) for pose in poses for value in pose or ())
    assert edits or len(poses) == 2
