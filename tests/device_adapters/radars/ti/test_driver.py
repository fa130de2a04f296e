"""The TI driver against its emulator, through loopback sockets and a pseudo-terminal."""

import os
import socket
import sys
import threading
import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from handsar_devices.errors import DeviceError, InputError
from handsar_devices.radars.ti import packets
from handsar_devices.radars.ti.gating import RangeGate
from support.radars import SlidingStage, cfg_text, read_sweeps, started, ti_settings
from support.service import wait_until


def failing_step(settings):
    with closing(settings.driver(None)) as radar:
        for step in radar.steps():
            try:
                step.run()
            except DeviceError as error:
                return f"{step.name}: {error}"
    return None


def assert_true_to_the_stage(sweeps, settings, stage, gate_m):
    config, _ = settings.read_config()
    frequencies_hz = config.profile.frequencies_hz
    gate = RangeGate(frequencies_hz, gate_m)
    for loop, sweep in enumerate(sweeps):
        if sweep.fault is None:
            t_s = stage.began_s + config.row_times_s(np.array([loop]))[0]
            wanted = gate.apply(16383.5 * stage.echoes(frequencies_hz, t_s, *config.row_antennas()))
            assert np.abs(sweep.samples - wanted).max() < 20
            assert np.diff(sweep.t_s) == pytest.approx(np.diff(t_s), abs=1e-7)


@pytest.mark.parametrize(("lanes", "swap", "serial"), [(2, 1, True), (2, 0, False), (4, 1, False), (4, 0, False)])
def test_sweeps_are_what_the_radar_saw(tmp_path, lanes, swap, serial):
    settings, stage = ti_settings(tmp_path, cfg_text(lanes=lanes, swap=swap, loops=4)), SlidingStage(0.1)
    settings = settings if serial else replace(settings, serial_port=None)
    with settings.emulator(stage), started(settings, 0.5) as (radar, said):
        sweeps = read_sweeps(radar, 20)
    assert not any("Warning" in text for text in said.values())
    assert len(radar.layout.frequencies_hz) == 29
    assert radar.layout.tx.tolist() == [0] * 4 + [2] * 4 + [1] * 4
    assert not any(sweep.fault or sweep.clipping for sweep in sweeps)
    assert_true_to_the_stage(sweeps, settings, stage, 0.65)
    assert not os.path.lexists(tmp_path / "tty")


def test_lost_packets_are_counted_and_shift_nothing(tmp_path):
    settings = ti_settings(tmp_path, cfg_text(samples=32, tx_masks=(1,), period_ms=2), serial_port=None)
    stage = SlidingStage(0.1)
    with settings.emulator(stage, loss=0.2, seed=0) as emulator, started(settings) as (radar, _):
        sweeps = read_sweeps(radar, 300)
    assert 0.1 < np.mean([sweep.fault == "lost packets" for sweep in sweeps]) < 0.45
    assert_true_to_the_stage(sweeps, settings, stage, np.inf)
    assert emulator.card.sent_bytes > 300 * 512


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells when a packet came in")
def test_frames_keep_their_times_when_the_reader_is_late(tmp_path):
    settings = ti_settings(tmp_path, cfg_text(samples=64, tx_masks=(1, 2), period_ms=20), serial_port=None)
    stage = SlidingStage()
    with settings.emulator(stage) as emulator, started(settings) as (radar, _):
        wait_until(lambda: emulator.card.sent_bytes > 30 * 2048)
        sweeps = read_sweeps(radar, 100)
    late_s = np.array([sweep.t_s[0] - (stage.began_s + 0.02 * frame + 74e-6) for frame, sweep in enumerate(sweeps)])
    assert late_s.min() > -1e-4
    # A frame's tail waits for the next frame, so stamping on completion would be a whole period late.
    assert late_s[-1] < 0.01


def test_a_finite_run_ends_with_its_held_back_tail_and_marks_zeros_and_clipping(tmp_path):
    words = np.random.default_rng(0).integers(-99, 99, (5, 3072)).astype("<i2")
    words[1, 1024:2048], words[3, 7] = 0, 32767
    words.tofile(tmp_path / "raw.bin")
    settings = ti_settings(tmp_path, cfg_text(), serial_port=None)
    with settings.emulator(SlidingStage(), capture=[tmp_path / "raw.bin"]), started(settings) as (radar, _):
        sweeps = read_sweeps(radar)
    assert [sweep.fault for sweep in sweeps] == [None, "zero-filled chirps", None, None, None]
    assert [sweep.clipping for sweep in sweeps] == [False, False, False, True, False]


def test_a_second_run_starts_afresh_and_a_cfg_with_lvds_off_still_streams(tmp_path):
    settings = ti_settings(tmp_path, cfg_text(loops=4, extra="lvdsStreamCfg -1 0 0 0\n"))
    with settings.emulator(SlidingStage()):
        for _ in range(2):
            with started(settings) as (radar, said):
                assert said["first packet"] == "data arrive, from byte 0"
                assert read_sweeps(radar, 3)[0].fault is None


@pytest.mark.parametrize("step", ["encode_data", "cut"])
def test_an_emulator_that_stalls_lets_nothing_of_one_run_into_the_next(tmp_path, monkeypatch, step):
    settings, stage, stalled = ti_settings(tmp_path), SlidingStage(0.1), threading.Event()
    with settings.emulator(stage) as emulator:
        owner = packets if step == "encode_data" else emulator.card
        usual = getattr(owner, step)

        def stall_once(*arguments):
            monkeypatch.undo()
            stalled.set()
            time.sleep(1)
            return usual(*arguments)

        with started(settings):
            monkeypatch.setattr(owner, step, stall_once)
            wait_until(stalled.is_set)
        with started(settings) as (radar, said):
            assert said["first packet"] == "data arrive, from byte 0"
            assert_true_to_the_stage(read_sweeps(radar, 8), settings, stage, np.inf)


def test_the_wrong_iq_order_is_noticed_in_the_first_frame(tmp_path):
    settings = ti_settings(tmp_path)
    with settings.emulator(SlidingStage()), started(replace(settings, iq_order="iq")) as (_, said):
        assert "mirrored in range" in said["first frame"]
        assert 'iq_order = "qi"' in said["first frame"]


def test_a_first_byte_count_above_zero_is_warned_of(tmp_path):
    settings = ti_settings(tmp_path)
    with settings.emulator(SlidingStage(), loss=0.2, seed=1), started(settings) as (_, said):  # loses the first
        assert "first byte count is 1456" in said["first packet"]


def test_each_failure_is_named_by_its_step(tmp_path):
    settings = ti_settings(tmp_path)
    assert failing_step(replace(settings, timeout_s=0.2)).startswith("card reply: the card at 127.0.0.1")
    with closing(socket.socket(type=socket.SOCK_DGRAM)) as rival:
        rival.bind(("127.0.0.1", settings.data_port))
        assert failing_step(settings).startswith("host address: cannot listen")
    with settings.emulator(SlidingStage()):
        assert failing_step(replace(settings, serial_port=str(tmp_path / "no"))).startswith("radar prompt: cannot open")
        assert "first packet: the card accepts commands but sends no data: the card says that no data comes" in (
            failing_step(replace(settings, layout="four-lane"))
        )
        settings.config.write_text(cfg_text(loops=4, extra="lowPowr 0 0\n"))
        assert failing_step(settings).startswith("radar settings: the radar refused 'lowPowr 0 0'")


def test_a_deaf_radar_and_a_silent_card_do_not_hang(tmp_path):
    settings, (master, terminal) = ti_settings(tmp_path, timeout_s=2.5), os.openpty()
    with settings.emulator(SlidingStage(), loss=1.0):
        assert failing_step(replace(settings, serial_port=os.ttyname(terminal))).startswith("radar prompt: no prompt")
        assert "sends no data: none came within" in failing_step(settings)
    os.close(master)
    os.close(terminal)


def test_a_radar_that_outruns_the_link_is_refused_before_starting(tmp_path):
    settings = ti_settings(tmp_path, cfg_text(samples=512, loops=32), packet_gap_s=25e-6)
    assert failing_step(settings).startswith("data rate: the radar makes 629 Mbit/s, but the card sends at most 313")


def test_the_cards_overflow_is_reported(tmp_path):
    settings = ti_settings(tmp_path)
    with settings.emulator(SlidingStage()) as emulator, started(settings) as (radar, _):
        emulator.card.report(packets.MEMORY_FULL)
        with pytest.raises(DeviceError, match="memory is full"):
            read_sweeps(radar)


def test_stray_datagrams_harm_nothing(tmp_path):
    settings, stage = ti_settings(tmp_path), SlidingStage(0.1)
    with settings.emulator(stage), started(settings) as (radar, _), socket.socket(type=socket.SOCK_DGRAM) as other:
        for datagram in (b"", b"noise", packets.encode_data(2**31, 2**41, bytes(1456)), bytes(5000)):
            for port in (settings.data_port, settings.command_port):
                other.sendto(datagram, ("127.0.0.1", port))
        sweeps = read_sweeps(radar, 40)
    assert not any(sweep.fault for sweep in sweeps)
    assert_true_to_the_stage(sweeps, settings, stage, np.inf)


def test_the_emulator_never_replaces_a_file_with_its_serial_port(tmp_path):
    (tmp_path / "tty").write_text("mine")
    with pytest.raises(InputError, match="unused path"), ti_settings(tmp_path).emulator(SlidingStage()):
        pass
    assert (tmp_path / "tty").read_text() == "mine"


def test_a_board_without_a_sourced_geometry_has_no_preset(tmp_path):
    with pytest.raises(InputError, match=r"no preset.*\[antennas\]"):
        ti_settings(tmp_path, board="iwr6843aop")
