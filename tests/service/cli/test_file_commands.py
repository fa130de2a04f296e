"""`import touchstone`, `import arrays`, `simulate -o` and `info`, as a user runs them."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from handsar.formats import save_projections_png, save_volume
from handsar.imaging.reconstruct import reconstruct
from handsar_devices.errors import InputError
from handsar_devices.files import recording
from handsar_devices.files.scan_files import load_scan, save_scan
from handsar_devices.files.touchstone import read_network
from handsar_devices.messages import wire
from handsar_devices.model.calibration import Calibration
from handsar_devices.model.region import Region
from handsar_devices.trackers.camera.lens import Lens
from handsar_devices.transport.keys import make_keys
from support.array_files import POINT_M, RASTER, WRITERS, assert_same_rows, point_scan
from support.commands import output_of
from support.imaging import brightest_m
from support.paths import ROOT
from support.reference_data import reference_path

SCAN = point_scan()
REGION_OPTION = ("--region", "x_mm=-20:80:21 y_mm=-30:70:21 z_mm=160:240:5")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def imported(*arguments):
    output_of("import", *arguments, "-o", "scan.npz", "--no-check")
    return load_scan("scan.npz")


def write_touchstone(name, *parameters, frequencies_hz=SCAN.frequencies_hz):
    """`parameters` are in the file's order, which for two ports is S11, S21, S12, S22."""
    Path("vna").mkdir(exist_ok=True)
    table = np.column_stack([frequencies_hz / 1e9, *(part for s in parameters for part in (s.real, s.imag))])
    np.savetxt(f"vna/{name}", table, header="! a sweep\n# GHz S RI R 50", comments="")


def test_touchstone_files_in_numeric_order_focus_a_point():
    for number, row in enumerate(SCAN.samples * np.exp(-2j * np.pi * SCAN.frequencies_hz * 1.5e-9)):
        write_touchstone(f"place{number}.s1p", row)
    said = output_of("import", "touchstone", "vna", "--poses", RASTER, "--delay-ns", 1.5, *REGION_OPTION, "-o", "s.mat")
    assert "warning" not in said
    scan = load_scan("s.mat")
    assert_same_rows(scan, SCAN)
    volume = reconstruct(scan)
    np.testing.assert_allclose(brightest_m(volume), POINT_M)


@pytest.fixture
def two_ports():
    for name, row in zip(("a.s2p", "b.S2P", "c.s2p"), SCAN.samples, strict=False):
        write_touchstone(name, 11 * row, 21 * row, 12 * row, 22 * row)
    Path("poses.csv").write_text("File;Time;X_mm;Y_mm;Z_mm\nC:\\scans\\c.s2p;12:00;1,5;0;0\nA;12:01;3;0;0\n")


def test_a_file_column_chooses_files_and_ports_have_their_places(two_ports):
    ports = ("--parameter", "S21", "--parameter", "s22", "--antenna-mm", "0,0,0", "--antenna-mm", "0,40,0")
    scan = imported("touchstone", "vna", "--poses", "poses.csv", *ports)
    np.testing.assert_allclose(scan.samples, SCAN.samples[[2, 2, 0, 0]] * [[21], [22], [21], [22]], atol=1e-4)
    np.testing.assert_allclose(1e3 * scan.tx_m, [[1.5, 0, 0], [1.5, 40, 0], [3, 0, 0], [3, 40, 0]])
    np.testing.assert_allclose(1e3 * scan.rx_m[:, 1], 40)


def test_what_was_assumed_or_left_out_is_said(two_ports):
    said = output_of("import", "touchstone", "vna", "--poses", "poses.csv", "-o", "scan.npz", "--no-check")
    assert "S21 is used" in said and "1 of 3 files have no pose" in said


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["vna", "--poses", "raster x_mm=0:1:4"], "4 poses, but the data hold 3 files"),
        (["vna"], "give --poses"),
        (["vna/a.s2p", "--poses", "poses.csv"], "c.s2p', which fits 0"),
        (["vna", "--poses", "poses.csv", "--parameter", "S31"], "no parameter 'S31'"),
        (["vna", "--poses", "poses.csv", "--antenna-mm", "1,2,3"], "port 2 is used"),
        (["vna", "--poses", "poses.csv", "--mount-mm", "1,2"], "3 numbers"),
        ([".", "--poses", "poses.csv"], "no Touchstone file"),
    ],
)
def test_touchstone_mistakes_are_explained(two_ports, arguments, message):
    with pytest.raises(InputError, match=message):
        imported("touchstone", *arguments)


def test_touchstone_files_must_share_their_frequencies():
    write_touchstone("1.s1p", SCAN.samples[0])
    write_touchstone("2.s1p", SCAN.samples[0, :20], frequencies_hz=SCAN.frequencies_hz[:20])
    with pytest.raises(InputError, match=r"2\.s1p has .* 20 frequencies.* 1\.s1p has .* 24 frequencies"):
        imported("touchstone", "vna", "--poses", "raster x_mm=0:1:2")


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("a.s1p", "! 23 °C\r\n# MHz S MA R 50\r\n1000,5 0,5 90\r\n".encode("cp1252")),
        ("a.s1p", "# hz s db r 50\n0 0 0\n1000500000 -6.0206 90 ! remark".encode("utf-16")),
        ("a.ts", b"[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 1\n[Network Data]\n1.0005 0 0.5\n[End]"),
    ],
)
def test_spellings_of_touchstone(name, data):
    Path(name).write_bytes(data)
    network = read_network(Path(name))
    assert (network.frequencies_hz.item(), network.s.item()) == pytest.approx((1000.5e6, 0.5j), rel=1e-5)


@pytest.mark.parametrize(
    "data", [b"", b"# GHz S RI R 50\n", b"# GHz S RI R 50\n1 2 3\n2 4", b"# GHz S RI R 50\n1 nan 3", pickle.dumps(1, 0)]
)
def test_a_broken_touchstone_file_is_named(data):
    Path("a.s1p").write_bytes(data)
    with pytest.raises(InputError, match=r"a\.s1p"):
        read_network(Path("a.s1p"))


@pytest.mark.parametrize("name", WRITERS)
def test_arrays_with_other_names_units_sign_and_delay(name):
    foreign = SCAN.samples.conj() * np.exp(2j * np.pi * SCAN.frequencies_hz * 0.4e-9)
    WRITERS[name](Path(name), {"raw": foreign.T, "f": SCAN.frequencies_hz / 1e9, "tx_mm": 1e3 * SCAN.tx_m.T})
    names = ("--var", "samples=raw", "--var", "frequencies_hz=f")
    with pytest.raises(InputError, match=r"unit of 'f' is not stated.*--frequency-unit"):
        imported("arrays", name, *names)
    options = ("--frequency-unit", "GHz", "--opposite-sign", "--delay-ns", 0.4)
    assert_same_rows(imported("arrays", name, *names, *options), SCAN)


def test_a_cube_in_a_struct_takes_its_places_from_a_raster():
    WRITERS["rows.mat"]("cube.mat", {"run": {"cube": SCAN.samples.reshape(11, 13, 24).transpose(2, 0, 1)}})
    arguments = ("arrays", "cube.mat", "--var", "samples=run.cube", "--frequencies-ghz", "12:15:24", "--poses")
    assert_same_rows(imported(*arguments, RASTER), SCAN)
    with pytest.raises(InputError, match=r"\(11, 13\), but the raster has \(13, 11\)"):
        imported(*arguments, "raster y_mm=0:75:11 x_mm=0:90:13")


def test_an_ambiguous_frequency_axis_is_asked_for():
    scan = point_scan(np.linspace(12e9, 15e9, 13))
    grids = {"samples": scan.samples.reshape(11, 13, 13), "tx_m": scan.tx_m.reshape(11, 13, 3)}
    np.savez("cube.npz", frequencies_hz=scan.frequencies_hz, **grids)
    with pytest.raises(InputError, match="axis 1 or 2; give --frequency-axis"):
        imported("arrays", "cube.npz")
    assert_same_rows(imported("arrays", "cube.npz", "--frequency-axis", 2), scan)


def test_timed_rows_take_poses_from_a_track_and_a_calibration_is_applied():
    t_ms = 10.0 * np.arange(SCAN.rows)
    delayed = SCAN.samples * np.exp(-2j * np.pi * SCAN.frequencies_hz * 1e-9)
    np.savez("rows.npz", samples=delayed, frequencies_hz=SCAN.frequencies_hz, t_ms=t_ms)
    Path("track.txt").write_text("".join(f"{50 + n / 50} {n / 500} 0 0 0 0 0 1\n" for n in range(100)))
    Calibration(delay_s=1e-9, clock_offset_s=0.01).save("rig.json")
    scan = imported("arrays", "rows.npz", "--poses", "track.txt", "--start-time", 50.1, "--calibration", "rig.json")
    assert_same_rows(scan, SCAN.replace(tx_m=np.outer(t_ms + 110, [1e-4, 0, 0])))


def test_a_clock_offset_moves_the_positions_that_a_file_holds():
    t_s = np.arange(SCAN.rows) / 100
    scan = SCAN.replace(tx_m=np.outer(t_s, [0.1, 0, 0]), t_s=t_s)
    save_scan(scan, "theirs.npz")
    Calibration(clock_offset_s=0.02, channel_gain=[2.0]).save("rig.json")
    expected = scan.replace(samples=scan.samples / 2, tx_m=scan.tx_m + np.array([0.002, 0, 0]))
    assert_same_rows(imported("arrays", "theirs.npz", "--calibration", "rig.json"), expected)
    Calibration(channel_gain=[1.0, 2.0]).save("rig.json")
    with pytest.raises(InputError, match="2 channels, but a sweep has 1"):
        imported("arrays", "theirs.npz", "--calibration", "rig.json")


def test_import_warns_of_the_other_sign_and_spares_its_input():
    save_scan(SCAN.replace(samples=SCAN.samples.conj()), "theirs.h5")
    assert "mirrored in range" in output_of("import", "arrays", "theirs.h5", "-o", "scan.npz")
    assert "warning" not in output_of("import", "arrays", "theirs.h5", "-o", "scan.npz", "--opposite-sign")
    with pytest.raises(InputError, match="also the input"):
        output_of("import", "arrays", "theirs.h5", "-o", "theirs.h5")


def test_info_knows_what_handsar_writes():
    volume = reconstruct(SCAN)
    for suffix in ("npz", "mat", "h5"):
        save_scan(SCAN, f"scan.{suffix}")
        save_volume(volume, f"volume.{suffix}")
        assert "143 in 143 sweeps" in output_of("info", f"scan.{suffix}")
        assert "x 30, y 20, z 200 mm" in output_of("info", f"volume.{suffix}")
    save_volume(volume, "volume.nrrd")
    save_projections_png(volume, "volume.png")
    Calibration(delay_s=0.55e-9).save("calibration.json")
    make_keys(Path("keys"))
    sweep = wire.Sweep("stream", 0, 0.0, SCAN.samples.tobytes(), tx_m=SCAN.tx_m)
    recording.write_recording(Path("r.mcap"), wire.Start("stream", SCAN.frequencies_hz, "[b]\x1b[2Jbox"), [sweep])
    assert "21 x 21 x 5 voxels, x -20 to 80" in output_of("info", "volume.nrrd")
    assert "pixels" in output_of("info", "volume.png")
    assert "0.55 ns" in output_of("info", "calibration.json")
    assert output_of("info", "keys/service.key_secret").endswith("a secret ZeroMQ CURVE key\n")
    assert "a public" in output_of("info", "keys/service.key")
    assert "143 in 1 sweeps" in output_of("info", "r.mcap")
    assert r"[b]\x1b[2Jbox" in output_of("info", "r.mcap")


def test_info_knows_settings_files():
    card = {"lvdsMode": 2, "dataFormatConfig": {"reorderEnable": 1, "MSBToggle": 0}}
    Path("cf.json").write_text(json.dumps({"DCA1000Config": card}))
    assert "two-lane-reordered" in output_of("info", "cf.json")
    Lens([1280, 720], [900, 902], [640, 360], np.zeros(5)).save(Path("lens.json"))
    assert "901.0 pixels" in output_of("info", "lens.json")
    assert "3 transmitting, 4 receiving" in output_of("info", ROOT / "examples/rigs/emulated.toml")


def test_info_helps_with_files_that_need_options(two_ports):
    np.savez("theirs.npz", raw=SCAN.samples)
    assert "raw  complex64 (143, 24)" in output_of("info", "theirs.npz")
    assert "--pose-time-unit" in output_of("info", "poses.csv")
    assert "3 Touchstone files" in output_of("info", "vna")


@pytest.mark.parametrize(
    ("name", "fact"),
    [
        ("touchstone/190ghz_tx_measured.S2P", "801, from 140 to 220 GHz"),
        ("touchstone/Agilent_E5071B.s4p", "205, from 0.5 to 4.5 GHz"),
        ("touchstone/ring slot measured.s1p", "101, from 75 to 110 GHz"),
        ("ti-config/xwr18xx.cfg", "TX1, TX3"),
        ("ti-config/chirp1.mmwave.json", "24576 bytes"),
        ("ti-scan/plate_Raw_0.bin", "23,592,960 bytes"),
        ("ti-scan/positions.csv", "2880"),
        ("poses/motive.csv", "360 poses a second"),
    ],
)
def test_info_on_real_files(name, fact):
    assert fact in output_of("info", reference_path(f"data/{name}"))


@pytest.mark.parametrize("name", ["a.npz", "a.mcap", "a.nrrd", "a.png", "a.s2p", "a.toml", "a.cfg", "a.json", "a.csv"])
@pytest.mark.parametrize("data", [b"", b"{ some words", bytes(range(256))])
def test_info_names_a_file_that_is_not_what_it_seems(name, data):
    Path(name).write_bytes(data)
    with pytest.raises(InputError, match=name):
        output_of("info", name)


def test_bad_input_ends_with_a_message_and_no_traceback():
    Path("cut.npz").write_bytes(b"PK\x03\x04")
    result = subprocess.run([sys.executable, "-m", "handsar", "info", "cut.npz"], capture_output=True, text=True)
    assert result.returncode == 1
    assert result.stderr.startswith("handsar: cut.npz: this npz file is damaged or cut short")


def test_info_gives_the_whole_extent_of_a_turned_volume():
    half = 0.5**0.5
    turned = Region([-0.01, -0.01, 0.2], [0.01, 0.01, 0.2], [3, 3, 1], [[half, half, 0], [-half, half, 0], [0, 0, 1]])
    save_volume(reconstruct(SCAN, region=turned), "volume.nrrd")
    assert "x -14.14 to 14.14, y -14.14 to 14.14, z 200 mm" in output_of("info", "volume.nrrd")


def test_a_simulated_scan_file_keeps_the_name_and_the_options_that_were_given():
    output_of("simulate", "--scene", "wall", "--duration-s", 0.1, "--name", "North", "--quality", "fine", "-o", "s.npz")
    known = load_scan(Path("s.npz")).provenance
    assert (known.name, known.options) == ("North", {"background": "surface", "quality": "fine"})
