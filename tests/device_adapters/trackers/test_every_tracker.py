"""Each driver against its emulator, over real sockets."""

import contextlib
import dataclasses
import socket

import numpy as np
import pytest

from handsar_devices.errors import DeviceError, InputError
from handsar_devices.trackers.igtl.settings import IgtlSettings
from handsar_devices.trackers.natnet.settings import NatNetSettings
from handsar_devices.trackers.plain.settings import PlainSettings
from support.service import wait_until
from support.trackers import MARKER_POSE, REFERENCE_POSE, StillStage, free_port, read_until


@pytest.fixture(params=[NatNetSettings, IgtlSettings, PlainSettings])
def settings(request):
    port = free_port(socket.SOCK_STREAM if request.param is IgtlSettings else socket.SOCK_DGRAM)
    return request.param(host="127.0.0.1", port=port, body="Wand", reference="Box")


@contextlib.contextmanager
def connected(settings):
    with contextlib.closing(settings.driver()) as tracker:
        for step in tracker.steps():
            step.run()
        yield tracker


def test_both_bodies_arrive_and_a_hidden_one_has_no_pose(settings):
    stage = StillStage()
    with settings.emulator(stage), connected(settings) as tracker:
        for body, pose in (("Wand", MARKER_POSE), ("Box", REFERENCE_POSE)):
            report = read_until(tracker, lambda report, body=body: body in report.poses)
            assert report.poses[body] == pytest.approx(pose, abs=1e-6)
        stage.hidden = True
        read_until(tracker, lambda report: report.poses.get("Wand", "absent") is None)
        assert read_until(tracker, lambda report: "Box" in report.poses).poses["Box"]


def test_lost_packets_leave_holes_in_the_trackers_own_time(settings):
    with settings.emulator(StillStage(), loss=0.5) as emulator, connected(settings) as tracker:
        t_s = [read_until(tracker, lambda report: "Wand" in report.poses).measured_s for _ in range(40)]
    frames = np.diff(t_s) * emulator.RATE_HZ
    assert frames == pytest.approx(frames.round(), abs=0.01)
    assert frames.round().min() == 1 < frames.round().max()


def test_the_driver_finds_a_restarted_tracker(settings):
    hidden = StillStage()
    hidden.hidden = True
    with contextlib.ExitStack() as first_run:
        first_run.enter_context(settings.emulator(hidden))
        with connected(settings) as tracker:
            read_until(tracker, lambda report: "Wand" in report.poses)
            first_run.close()

            def sees_the_marker():
                with contextlib.suppress(DeviceError):
                    return any((report := tracker.read(0.01)) and report.poses.get("Wand") for _ in range(50))

            with settings.emulator(StillStage()):
                assert wait_until(sees_the_marker)


def test_emulators_refuse_any_address_but_loopback(settings):
    with pytest.raises(InputError, match="loopback only"):
        dataclasses.replace(settings, host="tracker.invalid").emulator(StillStage())
