import dataclasses
import math
import signal
import subprocess

import msgpack
import numpy as np
import pytest

from handsar_devices import limits
from handsar_devices.files import recording
from handsar_devices.files.scan_files import save_scan
from handsar_devices.messages import wire
from handsar_devices.model.scan import Scan
from handsar_devices.simulator.simulation import Simulation
from handsar_devices.transport import replay
from support.commands import HANDSAR, run_handsar
from support.service import DEADLINE_S, wait_until


def small_scan(**more):
    rng = np.random.default_rng(0)
    return Scan(rng.normal(size=(6, 2)), [1e9, 2e9], rng.random((6, 3)), **more)


@pytest.fixture
def scan_file(tmp_path):
    save_scan(small_scan(), tmp_path / "small.npz")
    return tmp_path / "small.npz"


def test_a_scan_is_the_same_after_becoming_messages():
    scan = small_scan(rx_m=np.ones((6, 3)), sweep=[4, 4, 7, 7, 7, 9], t_s=[1, 1, 2, 2.1, 2.2, 3], wave_speed_m_s=1e8)
    again = recording.to_scan(*replay.scan_stream(scan, "name"))
    assert again.sweep.tolist() == [0, 0, 1, 1, 1, 2]
    for name in ("samples", "tx_m", "rx_m", "t_s", "wave_speed_m_s"):
        np.testing.assert_array_equal(getattr(again, name), getattr(scan, name))


@pytest.mark.parametrize("t_s", [None, np.zeros(6)])
def test_a_scan_without_times_is_spread_over_a_few_seconds(t_s):
    _, sweeps = replay.scan_stream(small_scan(t_s=t_s), "name")
    np.testing.assert_allclose([sweep.t_s for sweep in sweeps], np.arange(6) * replay.UNTIMED_DURATION_S / 6)


def test_a_sweep_too_large_for_a_message_is_split(monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS_PER_SWEEP", 4)
    start, sweeps = replay.scan_stream(small_scan(sweep=np.zeros(6)), "name")
    assert [len(sweep.tx_m) for sweep in sweeps] == [4, 2]
    assert start.expected_sweeps == 2


class Clock:
    now_s = 100.0

    def monotonic(self):
        return self.now_s

    def sleep(self, duration_s):
        self.now_s += duration_s


@pytest.mark.parametrize(
    ("times_s", "speed", "due_s"),
    [
        ([50, 51, 53], 1, [0, 1, 3]),
        ([50, 51, 53], 4, [0, 0.25, 0.75]),
        ([50, 51, 53], math.inf, [0, 0, 0]),
        ([0, 2, 1, 3], 1, [0, 2, 2, 3]),  # out of order
        ([0, 1e9, 1e9 + 1, 0, 1], 1, [0, 5, 6, 6, 7]),  # a clock that jumps
    ],
)
def test_pace(monkeypatch, times_s, speed, due_s):
    monkeypatch.setattr(replay, "time", clock := Clock())
    sweeps = [wire.Sweep("s", 0, t_s, b"") for t_s in times_s]
    assert [clock.now_s - 100 for _ in replay.paced(sweeps, speed)] == due_s


def test_a_recording_keeps_its_start_and_poses_under_a_new_stream_and_numbers(service, tmp_path):
    simulation = Simulation("reflector", "mimo", duration_s=0.03)
    start = dataclasses.replace(simulation.start, options={"window": "hann", "quality": "fast"}, calibration={"a": [1]})
    sweeps = list(simulation.sweeps())
    with_gaps = [dataclasses.replace(sweep, seq=10 + 2 * sweep.seq) for sweep in sweeps]
    recording.write_recording(tmp_path / "scan.mcap", start, with_gaps)

    result = run_handsar("replay", tmp_path / "scan.mcap", "--to", service.address, "--quality", "fine")

    def as_sent(message):
        return msgpack.unpackb(wire.encode(message)) | {"stream": service.received[0]["stream"]}

    assert result.returncode == 0
    assert service.received[0]["stream"] != start.stream
    assert service.received[0].pop("provenance")["losses"]["missing"] == len(sweeps) + 9
    assert service.received[0] == as_sent(start) | {"options": {"window": "hann", "quality": "fine"}}
    assert list(service.stored.values()) == list(map(as_sent, sweeps))


def test_settings_come_from_the_environment(service, scan_file, monkeypatch):
    monkeypatch.setenv("HANDSAR_TO", service.address)
    monkeypatch.setenv("HANDSAR_SPEED", "max")
    assert "acknowledged all 6 sweeps" in run_handsar("replay", scan_file).stdout
    assert service.received[0]["name"] == "small"


def test_replay_fails_unless_everything_is_acknowledged(service, scan_file):
    service.storing = False
    result = run_handsar("replay", scan_file, "--to", service.address, "--speed", "max", "--patience-s", 0.5)
    assert result.returncode == 1
    assert "Gave up" in result.stderr


def test_replay_says_when_no_service_answers(scan_file, tmp_path):
    result = run_handsar("replay", scan_file, "--to", "ipc://nobody", "--patience-s", 0.2, cwd=tmp_path)
    assert result.returncode == 1
    assert "no service answers at ipc://nobody" in result.stderr


@pytest.mark.parametrize(
    ("flags", "cause"), [(["--speed", "0"], "--speed must be"), (["--quality", "best"], "quality must be one of")]
)
def test_a_bad_flag_is_named_before_anything_is_sent(service, scan_file, flags, cause):
    result = run_handsar("replay", scan_file, "--to", service.address, *flags)
    assert (result.returncode, service.received) == (1, [])
    assert cause in result.stderr


def test_sigterm_ends_the_scan(service):
    with subprocess.Popen([*HANDSAR, "simulate", "--to", service.address, "--duration-s", "3600"]) as process:
        try:
            wait_until(lambda: service.stored)
            process.send_signal(signal.SIGTERM)
            assert process.wait(DEADLINE_S) == 130
        finally:
            process.kill()
    end = wait_until(lambda: service.of_type("end"))[0]
    assert (end["sweeps"], end["reason"]) == (len(service.stored), "the adapter was interrupted")
