"""The NanoVNA V2 and LiteVNA driver, and scikit-rf's, against the emulator."""

import contextlib
import os
import select
import socket
import struct
import threading
import time
from dataclasses import replace

import numpy as np
import pytest

from handsar_devices.errors import DeviceError, InputError
from handsar_devices.radars.vna.nano.assembly import DAMAGED, LATE, LOST, Assembler
from handsar_devices.radars.vna.nano.driver import port_name
from handsar_devices.radars.vna.settings import VnaSettings
from support.radars import SlidingStage, read_sweeps, started
from support.trackers import free_port

pytest.importorskip("serial")
ANTENNA = np.zeros(1, np.int64)


def nano_settings(dialect="litevna", **changes):
    resource = f"socket://127.0.0.1:{free_port(socket.SOCK_STREAM)}"
    return replace(VnaSettings(dialect, resource, 2e9, 4e9, points=21, timeout_s=20), **changes)


def good_sweep(radar):
    while (sweep := read_sweeps(radar, 1)[-1]).fault:
        pass
    return sweep


@contextlib.contextmanager
def as_terminal(settings):
    """The name of a real serial device, which is wired to the emulator."""
    tty = pytest.importorskip("tty")
    master, terminal = os.openpty()
    tty.setraw(terminal)
    done = threading.Event()

    def relay(link):
        while not done.is_set():
            ready = select.select([master, link], [], [], 0.02)[0]
            if master in ready:
                link.sendall(os.read(master, 4096))
            if link in ready:
                os.write(master, link.recv(4096))

    with socket.create_connection(("127.0.0.1", int(settings.resource.rpartition(":")[2]))) as link:
        (thread := threading.Thread(target=relay, args=[link])).start()
        try:
            yield os.ttyname(terminal)
        finally:
            done.set()
            thread.join()
            os.close(master)
            os.close(terminal)


@pytest.mark.parametrize("dialect", ["litevna", "nanovna-v2"])
def test_scikit_rf_and_our_driver_read_the_same_through_a_serial_device(dialect):
    skrf, nanovna = pytest.importorskip("skrf"), pytest.importorskip("skrf.vi.vna.nanovna")
    settings, stage = nano_settings(dialect), SlidingStage()
    with settings.emulator(stage) as emulator, as_terminal(settings) as port:
        theirs = nanovna.NanoVNAv2(f"ASRL{port}::INSTR")
        theirs.frequency = skrf.Frequency(2e9, 4e9, 21, "Hz")
        theirs._resource.timeout = 20_000
        s21, registers = theirs.get_s11_s21()[1], bytes(emulator.registers[:0x22])
        assert "Variant:2" in theirs.device_info
        theirs._resource.close()
        emulator.registers[:0x22] = bytes(0x22)
        with started(replace(settings, resource=port)) as (radar, _):
            sweep = good_sweep(radar)
            assert emulator.registers[:0x22] == registers
        assert emulator.registers[0x26] == (2 if dialect == "litevna" else 0)
    assert radar.layout.frequencies_hz == pytest.approx(s21.f, abs=1)
    truth = stage.echoes(s21.f, sweep.t_s, ANTENNA, ANTENNA)[0]
    assert s21.s.ravel() == pytest.approx(truth, abs=1e-3)
    assert sweep.samples[0] == pytest.approx(truth, abs=1e-3)


def test_a_stalled_computer_or_a_lost_point_costs_only_its_sweeps():
    settings = nano_settings()
    with settings.emulator(SlidingStage(), loss=0.01), started(settings) as (radar, _):
        time.sleep(0.6)
        assert LOST in {sweep.fault for sweep in read_sweeps(radar, 12)}
        assert np.abs(good_sweep(radar).samples) == pytest.approx(1, abs=1e-3)


def record(index, flipped=0):
    """As the firmware fills one, with a through of 0.5j."""
    raw, checksum = struct.pack("<6iH5x", 2000, 0, 0, 0, 0, 1000, index), 0b01000110
    for byte in raw:
        checksum = (checksum ^ ((checksum << 1) | 1) ^ byte) & 0xFF
    return raw + bytes([checksum ^ flipped])


def test_points_are_timed_whatever_their_pace_and_however_they_are_bunched():
    ends_s = np.cumsum(np.tile([0.001] * 50 + [0.003] * 50, 3))  # as where a slower synthesizer takes over
    stream, assembler, sweeps, taken = b"".join(record(at % 100) for at in range(300)), Assembler(100, "S21"), [], 0
    for read_s in [*np.arange(0, 0.3, 0.002), *np.arange(0.34, 0.61, 0.002)]:
        due = 32 * np.searchsorted(ends_s, read_s, "right") + 5
        sweeps += assembler.add(stream[taken:due], read_s)
        taken = due
    assert [sweep.fault for sweep in sweeps] == [LOST, None, None]
    assert sweeps[1].samples == pytest.approx(0.5j)
    assert sweeps[1].t_s + sweeps[1].frequency_offsets_s == pytest.approx(
        ends_s[100:200] - 0.001, abs=0.0035
    )  # a point


@pytest.mark.parametrize(
    ("flips", "faults"), [([0, 0, 1, 0], [None, DAMAGED, None]), ([1, 1, 1, 1], [None, None, None])]
)
def test_checksums_count_once_the_instrument_is_seen_to_fill_them(flips, faults):
    assembler = Assembler(2, "S21")
    sweeps = [assembler.add(record(0) + record(1, flip), 0.1 * at)[0] for at, flip in enumerate(flips)]
    assert [sweep.fault for sweep in sweeps[1:]] == faults


def test_points_that_were_held_up_are_left_out_and_a_stall_counts_its_sweeps():
    assembler = Assembler(2, "S21")
    reads_s = np.cumsum([0.05] * 15 + [0.25, 0.05, 0.05])
    sweeps = [sweep for at, read_s in enumerate(reads_s) for sweep in assembler.add(record(at % 2), read_s)]
    assert [sweep.fault for sweep in sweeps[-3:]] == [None, LATE, None]
    stalled = assembler.add(record(0) + record(1), reads_s[-1] + 1.05, timely=False)
    assert [sweep.fault for sweep in stalled] == [LOST] * 10


def test_points_beyond_the_instruments_limit_are_named(monkeypatch):
    monkeypatch.setattr("handsar_devices.radars.vna.nano.emulator.MAX_POINTS", {"litevna": 15})
    settings = nano_settings()
    with settings.emulator(SlidingStage()), pytest.raises(DeviceError, match="only 15 of the 21"), started(settings):
        pass


def test_a_missing_port_a_text_nanovna_and_a_pulled_cable_are_named(tmp_path):
    with pytest.raises(DeviceError, match="USB cable"), started(nano_settings(resource=str(tmp_path / "tty"))):
        pass
    with pytest.raises(DeviceError, match="another protocol"), started(nano_settings(resource="loop://")):
        pass
    settings = nano_settings()
    with settings.emulator(SlidingStage()) as emulator, started(settings) as (radar, _):
        emulator.stopping.set()
        with pytest.raises(DeviceError, match="during a sweep"):
            read_sweeps(radar)


@pytest.mark.parametrize(
    ("changes", "cause"), [({"parameter": "S22"}, "S21 or S11"), ({"if_bandwidth_hz": 1e3}, "fewer")]
)
def test_what_it_cannot_do_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        nano_settings(**changes)


def test_a_port_may_be_named_as_in_visa():
    names = ["ASRL3::INSTR", "ASRL/dev/ttyACM0::INSTR", "COM12"]
    assert [port_name(name) for name in names] == ["COM3", "/dev/ttyACM0", "COM12"]
