"""Emulators, `handsar device` and `handsar serve`, over real sockets."""

import contextlib
import signal
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor

import msgpack
import numpy as np
import pytest
from websockets.sync.client import connect

import handsar
from handsar_devices.files import recording
from handsar_devices.messages import wire
from handsar_devices.model.calibration import Calibration
from handsar_devices.model.region import Region
from handsar_devices.simulator.scenes import make_scene
from support.commands import HANDSAR, run_handsar
from support.raw_adapter import brightest_m, finished_volume
from support.reference_data import reference_path
from support.rigs import EXAMPLES, HORNS, ti_radar, tracker, vna_radar, write_rig
from support.service import DEADLINE_S, RunningService
from support.trackers import free_port

MOUNT = {"position_m": [0.03, -0.05, 0.02], "quaternion_xyzw": [0.5, 0.5, -0.5, 0.5]}
SMALL = {"min_m": [0.97, 0.47, 0.1], "max_m": [1.03, 0.53, 0.3], "shape": [61, 61, 21]}
LARGE = {"min_m": [-0.2, -0.2, 0.3], "max_m": [0.2, 0.2, 0.5], "shape": [41, 41, 21]}
# Slow loops: a busy machine can misjudge a radar's clock by milliseconds, which a fast stroke would turn into blur.
REFLECTOR = ["--scene", "reflector", "--motion", "tilting"]


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with RunningService(tmp_path_factory.mktemp("scans")) as running:
        yield running


@contextlib.contextmanager
def until_ctrl_c(*words, ready):
    """Runs a command from its line that holds `ready` to the end of the block; it must then end cleanly."""
    command = [*HANDSAR, *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        try:
            lines = []
            assert any(lines.append(line) or ready in line for line in process.stdout), lines
            yield
            process.send_signal(signal.SIGINT)
            assert process.wait(DEADLINE_S) == 0, process.stdout.read()
        finally:
            process.kill()


def emulating(rig, *flags):
    return until_ctrl_c("emulate", rig, *flags, ready="are ready")


def scan_to_its_end(service, rig):
    result = run_handsar("device", rig, "--to", service.ingest)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def finite_config(folder, frames):
    text = (EXAMPLES / "mimo-77ghz.cfg").read_text().replace("frameCfg 0 2 1 0 5", f"frameCfg 0 2 1 {frames} 5")
    (folder / "finite.cfg").write_text(text)
    return folder / "finite.cfg"


def downloaded_recording(service, rig):
    scan = service.wait_for_scan(name=rig.stem, state="finished")
    rig.with_suffix(".mcap").write_bytes(service.http.get(f"/api/scans/{scan['id']}/recording").content)
    return rig.with_suffix(".mcap")


def assert_reflector_in_place(volume, region, within_m):
    (truth_m,) = make_scene("reflector", Region(**region), 1.0).points_m
    assert (np.abs(brightest_m(volume) - truth_m) <= within_m).all(), (brightest_m(volume), truth_m)


@pytest.mark.parametrize(
    ("kind", "layout", "reference"), [("natnet", "four-lane", None), ("openigtlink", "two-lane", "Box")]
)
def test_a_ti_radar_puts_a_point_where_it_belongs(service, tmp_path, kind, layout, reference):
    phases_deg = np.random.default_rng(1).uniform(-180, 180, 12)
    calibration = Calibration(0.5e-9, channel_phase_deg=phases_deg, clock_offset_s=0.04, lever_arm_m=[0.005, 0, 0])
    calibration.save(tmp_path / "calibration.json")
    rig = write_rig(
        tmp_path / f"ti-{kind}.toml",
        radar=ti_radar(finite_config(tmp_path, 800), layout=layout),
        antennas={"rx_signs": [1, -1, -1, 1]},
        tracker=tracker(kind, **({"reference": reference} if reference else {})),
        mount=MOUNT,
        calibration={"file": "calibration.json"},
        region=SMALL,
    )
    with emulating(rig, *REFLECTOR):
        scan_to_its_end(service, rig)
    assert_reflector_in_place(finished_volume(service, rig.stem), SMALL, [0.0021, 0.0021, 0.011])

    path = downloaded_recording(service, rig)
    assert recording.read_start(path).calibration == calibration.to_dict()
    sweep = next(recording.read_sweeps(path))
    assert np.diff(sweep.row_t_s[::4]) == pytest.approx([139e-6, 139e-6], abs=1e-8)  # idle time plus ramp


@pytest.mark.parametrize(
    ("dialect", "kind"),
    [("keysight", "natnet"), ("fieldfox", "plain"), ("copper-mountain", "openigtlink"), ("librevna", "plain")],
)
def test_a_vna_puts_a_point_where_it_belongs(service, tmp_path, dialect, kind):
    devices = {"radar": vna_radar(dialect), "tracker": tracker(kind)}
    rig = write_rig(tmp_path / f"{dialect}.toml", antennas=HORNS, mount=MOUNT, region=LARGE, **devices)
    emulators = emulating(rig, *REFLECTOR)
    with emulators, until_ctrl_c("device", rig, "--to", service.ingest, ready="Scanning"):
        service.wait_for_scan(lambda scan: scan["sweeps_stored"] >= 300, name=rig.stem)
    assert_reflector_in_place(finished_volume(service, rig.stem), LARGE, 0.011)


def test_faulty_sweeps_are_left_out_and_shown_and_a_lasting_jump_begins_a_new_scan(service, tmp_path):
    rig = write_rig(tmp_path / "faulty.toml", radar=ti_radar(finite_config(tmp_path, 1000)), region=SMALL)
    faults = ["--loss", 0.01, "--hide", 1, 0.5, "--freeze", 2, 0.25, "--jump", 4, "inf"]
    with emulating(rig, *REFLECTOR, *faults):
        said = scan_to_its_end(service, rig)
    assert "in 2 scans" in said
    assert_reflector_in_place(finished_volume(service, "faulty"), SMALL, [0.0021, 0.0021, 0.011])
    assert service.wait_for_scan(name="faulty (after jump 1)", state="finished")["sweeps_stored"] > 150

    scan = service.wait_for_scan(name="faulty")
    with connect(f"{service.url.replace('http', 'ws')}/api/scans/{scan['id']}/preview", proxy=None) as page:
        while (message := msgpack.unpackb(page.recv(DEADLINE_S)))["type"] != "guidance":
            pass
    left_out = message["left_out"]
    assert left_out["tracking gap"] >= 80 and left_out["frozen pose"] >= 40
    assert left_out["lost packets"] > 10 and scan["sweeps_stored"] > 400


def test_calibrate_finds_a_rigs_clock_offset_and_shifted_marker_from_its_recording(service, tmp_path):
    truth = Calibration(delay_s=0.5e-9, clock_offset_s=0.06, lever_arm_m=[0.004, -0.003, 0.0])
    truth.save(tmp_path / "truth.json")
    region = {"min_m": [-0.06, -0.06, 0.15], "max_m": [0.06, 0.06, 0.25], "shape": [21, 21, 5]}
    tables = {"radar": ti_radar(finite_config(tmp_path, 1200)), "tracker": tracker(), "mount": MOUNT, "region": region}
    hardware = write_rig(tmp_path / "hardware.toml", calibration={"file": "truth.json"}, **tables)
    rig = write_rig(tmp_path / "uncalibrated.toml", **tables)
    with emulating(hardware, *REFLECTOR):
        scan_to_its_end(service, rig)
    result = run_handsar("calibrate", downloaded_recording(service, rig), "-o", tmp_path / "found.json")
    assert result.returncode == 0, result.stderr
    found = Calibration.load(tmp_path / "found.json")
    assert found.clock_offset_s == pytest.approx(
        truth.clock_offset_s, abs=0.02
    )  # a busy machine adds to the link's delay
    assert found.lever_arm_m == pytest.approx(truth.lever_arm_m, abs=0.0015)


def test_the_measured_plate_focuses_live_from_its_raw_bytes(service, tmp_path):
    data = reference_path("data/ti-scan")
    # The frame period is nominal, so a third of it changes nothing but the test's length.
    (tmp_path / "plate.cfg").write_text((data / "plate.cfg").read_text().replace("1 0 18 1 0", "1 0 6 1 0"))
    region = {"min_m": [0.08, 0.02, 0.322], "max_m": [0.22, 0.14, 0.323], "shape": [141, 121, 1]}
    rig = write_rig(
        tmp_path / "plate.toml",
        radar=ti_radar(tmp_path / "plate.cfg"),
        tracking={"max_speed_m_s": np.inf},  # the cut flies back to each row's start between two chirps
        calibration={"delay_ns": 0.55},
        region=region,
        imaging={"weighting": "none"},
    )
    with emulating(rig, "--capture", data / "plate_Raw_0.bin", "--poses", data / "positions.csv"):
        scan_to_its_end(service, rig)
    live = finished_volume(service, "plate")
    assert brightest_m(live)[:2] == pytest.approx([0.122, 0.071], abs=0.003)

    flags = ["--config", data / "plate.cfg", "--board", "iwr1443boost", "--poses", data / "positions.csv"]
    run_handsar("import", "ti", data / "plate_Raw_0.bin", *flags, "--delay-ns", 0.55, "-o", tmp_path / "plate.npz")
    imported = handsar.load(tmp_path / "plate.npz").replace(region=Region(**region))
    offline = handsar.reconstruct(imported, weighting="none").values
    assert np.corrcoef(np.abs(live["volume"]).ravel(), np.abs(offline).ravel())[0, 1] > 0.98


def test_a_radar_that_vanishes_is_named_and_what_it_measured_is_kept(service, tmp_path):
    radar = vna_radar() | {"timeout_s": 5}
    rig = write_rig(tmp_path / "vanishing.toml", radar=radar, antennas=HORNS, region=LARGE)
    with ThreadPoolExecutor() as background:
        with emulating(rig):
            device = background.submit(run_handsar, "device", rig, "--to", service.ingest)
            service.wait_for_scan(lambda scan: scan["sweeps_stored"] >= 20, name=rig.stem)
        result = device.result()
    assert result.returncode == 1 and "the VNA at" in result.stderr
    assert service.wait_for_scan(name=rig.stem, state="finished")["sweeps_missing"] == 0
    ends = [each for each in recording.read_messages(downloaded_recording(service, rig)) if isinstance(each, wire.End)]
    assert "the VNA at" in ends[-1].reason


def test_check_passes_a_good_rig_and_records_nothing(service, tmp_path):
    rig = write_rig(tmp_path / "checked.toml", radar=ti_radar())
    with emulating(rig):
        result = run_handsar("device", rig, "--check", "--to", service.ingest)
        no_service = run_handsar("device", rig, "--check", "--to", f"tcp://127.0.0.1:{free_port(socket.SOCK_STREAM)}")
    assert (result.returncode, result.stdout.splitlines()[-1]) == (0, "The rig is ready.")
    assert "ok  hand speed: up to " in result.stdout and "one every 5 ms" in result.stdout
    assert "checked" not in [scan["name"] for scan in service.scans()]
    assert "ok  sweep with poses" in no_service.stdout and 'the step "service" failed' in no_service.stderr


@pytest.mark.parametrize(
    ("table", "changes", "complaint"),
    [
        ("tracker", {"port": free_port(socket.SOCK_STREAM)}, 'the step "OpenIGTLink server" failed'),
        ("tracker", {"body": "Probe"}, "\"poses\" failed: the tracker does not see 'Probe'; it has reported 'Wand'"),
        ("radar", {"dialect": "librevna"}, 'the step "VNA reply" failed'),
        ("imaging", {"quality": "best"}, "[imaging] quality must be one of"),
    ],
)
def test_check_names_the_step_that_fails(tmp_path, table, changes, complaint):
    tables = {"radar": vna_radar(), "antennas": HORNS, "tracker": tracker("openigtlink"), "imaging": {}}
    wrong = write_rig(tmp_path / "wrong.toml", **tables | {table: tables[table] | changes})
    with emulating(write_rig(tmp_path / "right.toml", **tables)):
        result = run_handsar("device", wrong, "--check", "--to", f"tcp://127.0.0.1:{free_port(socket.SOCK_STREAM)}")
    assert result.returncode == 1 and complaint in result.stderr


def test_emulate_refuses_a_rig_that_is_not_on_loopback(tmp_path):
    result = run_handsar("emulate", write_rig(tmp_path / "rig.toml", tracker=tracker(host="motive.invalid")))
    assert result.returncode == 1 and "loopback only" in result.stderr


def test_a_capture_with_too_few_poses_is_explained_with_both_numbers(tmp_path):
    (tmp_path / "raw.bin").write_bytes(bytes(range(256)) * 48)
    (tmp_path / "poses.csv").write_text("x_mm,y_mm,z_mm\n0,0,0\n1,0,0\n")
    rig = write_rig(tmp_path / "rig.toml", radar=ti_radar())
    result = run_handsar("emulate", rig, "--capture", tmp_path / "raw.bin", "--poses", tmp_path / "poses.csv")
    assert "12 chirps and there are 2 poses" in result.stderr
