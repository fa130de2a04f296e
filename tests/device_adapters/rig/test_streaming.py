"""How a rig's scan ends, and what becomes of it without a service. The emulators run in this process."""

import contextlib

import pytest

from handsar_devices.errors import DeviceError
from handsar_devices.files.scan_files import load_scan
from handsar_devices.model.band_parts import joined
from handsar_devices.model.region import Region
from handsar_devices.model.wall import Wall
from handsar_devices.rig import devices as devices_module
from handsar_devices.rig.devices import Devices, run_step
from handsar_devices.rig.emulation import Performance, emulated
from handsar_devices.rig.file import load_rig
from handsar_devices.rig.streaming import Streamer
from handsar_devices.transport.completion import complete
from handsar_devices.transport.local_recording import read_undelivered
from support.rigs import HORNS, tracker, vna_radar, write_rig
from support.service import DEADLINE_S


@contextlib.contextmanager
def running(folder, **tables):
    rig = load_rig(write_rig(folder / "rig.toml", tracker=tracker("plain"), **tables))
    with emulated(rig, Performance(scene="reflector")) as emulators, Devices(rig) as devices:
        for step in devices.steps():
            run_step(step)
        yield devices, emulators[0]


@pytest.mark.parametrize(
    ("duration_s", "reason"), [(None, ""), (3600, "the operator stopped it before its set length")]
)
def test_ctrl_c_cuts_a_scan_short_only_if_it_had_a_set_length(service, tmp_path, monkeypatch, duration_s, reason):
    monkeypatch.setattr(devices_module, "NOTICE_S", DEADLINE_S)
    with running(tmp_path) as (devices, _):
        Streamer(devices, service.address, None, DEADLINE_S, print).run(lambda: len(service.stored) > 3, duration_s)
    assert service.of_type("end")[-1]["reason"] == reason


def test_a_tracker_that_has_died_is_the_reason(service, tmp_path, monkeypatch):
    monkeypatch.setattr(devices_module, "NOTICE_S", 0.2)
    with running(tmp_path) as (devices, tracker_emulator):
        tracker_emulator.stopping.set()
        Streamer(devices, service.address, None, DEADLINE_S, print).run(lambda: bool(devices.tracker_failure()))
    assert "the tracker was silent" in service.of_type("end")[-1]["reason"]


def test_a_rig_measures_on_without_the_service_and_its_copy_completes_the_scan(service, tmp_path):
    service.storing = False
    with running(tmp_path) as (devices, _), pytest.raises(DeviceError, match="handsar replay"):
        streamer = Streamer(devices, service.address, None, 0.05, print, local_copy=tmp_path)
        streamer.run(lambda: streamer.sent > 30)
    (copy,) = tmp_path.glob("*.mcap")
    assert load_scan(copy).rows == streamer.sent > 30
    service.storing = True
    complete(copy, read_undelivered(copy), service.address, patience_s=DEADLINE_S)
    assert len(service.stored) == service.of_type("end")[-1]["sweeps"] == streamer.sent


def test_a_rigs_wall_turned_region_and_band_parts_reach_the_service_and_its_own_copy(service, tmp_path):
    face = {"surface_point_m": [0.2, 0, 0], "surface_normal": [1, 0, 0]}
    box = {"min_m": [-0.1, -0.1, 0], "max_m": [0.1, 0.1, 0.1], "shape": [5, 5, 3]}
    box |= {"turn": [[0, 0, -1], [0, 1, 0], [1, 0, 0]], "origin_m": [0.2, 0, 0]}
    tables = {"radar": vna_radar() | {"parts": 3}, "antennas": HORNS, "imaging": {"background": "surface"}}
    with running(tmp_path, wall={"material": "wood 20mm, brick", **face}, region=box, **tables) as (devices, _):
        streamer = Streamer(devices, service.address, None, DEADLINE_S, print, local_copy=tmp_path / "copy.mcap")
        streamer.run(lambda: streamer.sent > 3)
    start = service.of_type("start")[0]
    assert start["wall"] == {"layer_permittivity": [1.99, 3.91], "layer_thickness_m": [0.02], **face}
    assert (start["region"], start["options"]) == (box, {"background": "surface"})
    copy = load_scan(tmp_path / "copy.mcap")
    assert (copy.wall, copy.region) == (Wall(**start["wall"]), Region(**box))
    assert copy.rows == 3 * joined(copy).rows == 3 * streamer.sent
