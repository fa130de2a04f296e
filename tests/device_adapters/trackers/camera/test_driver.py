"""The camera tracker on a stream from its emulator, and on a video file."""

import contextlib
import io
import socket
import time

import numpy as np
import pytest

from handsar_devices.errors import DeviceError, InputError
from handsar_devices.rig.file import load_rig
from handsar_devices.trackers.base import View
from handsar_devices.trackers.camera.mjpeg import MjpegStream
from handsar_devices.trackers.camera.settings import CameraSettings
from support.cameras import BOARD, LENS, REFERENCE, moving, renderer, write_video
from support.rigs import write_rig
from support.trackers import DEADLINE_S, free_port


class Stage:
    hidden = False

    def __init__(self, bodies=1):
        self._poses = (
            [(0.3, 0.05, -0.2, 0, 0, 0, 1), (0, 0, 0, 0, 0, 0, 1)] if bodies > 1 else [(0, 0, 0.6, 0, 0, 0, 1)]
        )

    def views(self, t_s):
        return [View(np.tile(pose, (len(t_s), 1)), np.full(len(t_s), not self.hidden)) for pose in self._poses]


@pytest.fixture
def lens(tmp_path):
    LENS.save(tmp_path / "lens.json")
    return tmp_path / "lens.json"


def stream():
    return f"http://127.0.0.1:{free_port(socket.SOCK_STREAM)}/video"


@contextlib.contextmanager
def connected(settings):
    with contextlib.closing(settings.driver()) as tracker:
        yield tracker, {step.name: step.run() for step in tracker.steps()}


def reports(tracker, count):
    found, deadline_s = [], time.monotonic() + DEADLINE_S
    while len(found) < count:
        assert time.monotonic() < deadline_s
        found += filter(None, [tracker.read(0.1)])
    return found


def test_frames_keep_the_times_of_their_capture_and_a_hidden_board_is_explained(lens):
    settings, stage = CameraSettings(lens, stream(), readout_s=0.0, emulated_delay_s=0.1), Stage()
    with settings.emulator(stage, loss=0.3), connected(settings) as (tracker, said):
        seen = reports(tracker, 8)
        stage.hidden = True
        with pytest.raises(InputError, match="no pose of the scanner: the board is not seen"):
            reports(tracker, 1000)
    assert "stamped at capture" in said["camera"]
    numbers = 30 * np.array([report.measured_s for report in seen])
    assert numbers == pytest.approx(numbers.round(), abs=1e-3)
    assert seen[-1].poses[settings.body][:3] == pytest.approx((0, 0, 0.6), abs=5e-4)


def test_a_second_board_is_the_reference(lens):
    settings = CameraSettings(lens, stream(), reference=REFERENCE)
    with settings.emulator(Stage(2)), connected(settings) as (tracker, _):
        poses = {body: pose for report in reports(tracker, 2) for body, pose in report.poses.items()}
    assert np.subtract(poses[settings.body], poses[REFERENCE])[:3] == pytest.approx((0.3, 0.05, -0.2), abs=1e-3)
    with pytest.raises(InputError, match="first_id=17"):
        CameraSettings(lens, reference="4x5 square_mm=40 marker_mm=30 dictionary=4x4_100")


def test_a_video_in_a_rig_plays_once_with_its_own_times(lens, tmp_path):
    webcam = renderer()
    write_video(
        tmp_path / "film.avi",
        [webcam.render([moving((0, 0, 0.6), (9, 0, 0), (0.1, 0, 0), at / 30)]) for at in range(12)],
    )
    rig = load_rig(
        write_rig(tmp_path / "rig.toml", tracker={"type": "camera", "source": "film.avi", "lens": lens.name})
    )
    with connected(rig.tracker) as (tracker, _):
        for report in reports(tracker, 6):
            assert report.poses[str(BOARD)][0] == pytest.approx(0.1 * report.measured_s, abs=3e-4)
        for _ in range(2):
            with pytest.raises(DeviceError, match="has ended"):
                reports(tracker, 1)


def test_what_is_missing_or_does_not_fit_is_named(lens, tmp_path):
    small = write_video(tmp_path / "small.avi", [np.zeros((48, 64), np.uint8)] * 8)
    for settings, cause in [
        (CameraSettings(tmp_path / "none.json", stream()), "handsar camera calibrate"),
        (CameraSettings(lens, stream().replace("//", "//me:secret@")), "no pictures come from http://127"),
        (CameraSettings(lens, tmp_path / "none.mp4"), "there is no file"),
        (CameraSettings(lens, small), "64 x 48 pixels, but the lens was calibrated at 1280 x 720"),
    ]:
        with pytest.raises((InputError, DeviceError), match=cause), connected(settings):
            pass
    with pytest.raises(InputError, match="loopback only"):
        CameraSettings(lens, "http://camera.invalid:80").emulator(Stage())


def test_a_stream_without_lengths_or_times_is_read():
    jpeg, reader = b"\xff\xd8 a\r\n b: c\r\n\r\n\xff\xd9", object.__new__(MjpegStream)
    reader._response = io.BytesIO(2 * (b"--edge\r\nContent-Type: image/jpeg\r\n\r\n" + jpeg + b"\r\n"))
    assert [reader.next_picture() for _ in range(2)] == [(jpeg + b"\r\n", None)] * 2
