"""`handsar import ti`, from raw bytes to a point in its place."""

import json
import struct

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import handsar
from handsar.imaging.hhffbpa.direct import backproject_points
from handsar_devices.errors import InputError
from handsar_devices.importers.job import ImportJob
from handsar_devices.importers.ti import import_ti
from handsar_devices.model.calibration import Calibration
from handsar_devices.model.region import Region
from handsar_devices.model.wall import Wall
from handsar_devices.model.wall_choice import WallChoice
from handsar_devices.radars.ti.config_files import read_config
from handsar_devices.radars.ti.layouts import LAYOUTS, Layout
from handsar_devices.radars.ti.raw_files import Capture
from support.commands import invoke, run_handsar
from support.imaging import brightest_m
from support.radars import BOARD, POINT_M, beat_signal, cfg_text, measured_line, wire_bytes
from support.reference_data import reference_path

TX_M, RX_M, _ = BOARD.of_rows(np.repeat([0, 2, 1], 4), np.tile(np.arange(4), 3))
FRAME_PLACES_M = np.array([[x, y, 0] for y in np.arange(-20, 21, 2.5) for x in np.arange(-30, 50, 7.6)]) * 1e-3
FRAMES, FRAME_BYTES = len(FRAME_PLACES_M), 128 * 12 * 4
REGION = "x_mm=10:50:21 y_mm=-10:30:21 z_mm=260:340:9"


def beat_of_raster(delay_s=0.0):
    """A point, and noise, as (chirps, receivers, samples)."""
    places_m = np.repeat(FRAME_PLACES_M, 12, axis=0)
    beat = beat_signal(
        128, places_m + np.tile(TX_M, (FRAMES, 1)), places_m + np.tile(RX_M, (FRAMES, 1)), POINT_M, delay_s
    )
    return (200 * beat + np.random.default_rng(0).normal(0, 3, beat.shape)).reshape(-1, 4, 128)


def with_headers(stream):
    starts = range(0, len(stream), 1456)
    payloads = [stream[start : start + 1456] for start in starts]
    return [struct.pack("<IIIH", n + 1, len(payload), 1456 * n, 0) + payload for n, payload in enumerate(payloads)]


class Bench:
    """A folder with a capture's files, and the command run on them."""

    def __init__(self, folder):
        self.folder, self.stream = folder, wire_bytes(beat_of_raster(), "two-lane", "qi")
        (folder / "a.cfg").write_text(cfg_text())
        self.write_poses(FRAME_PLACES_M)

    def write_poses(self, table, header="x_m,y_m,z_m"):
        np.savetxt(self.folder / "poses.csv", table, delimiter=",", header=header, comments="")

    def arguments(self, files):
        paths = [self.folder / f"a_Raw_{number}.bin" for number in range(len(files))]
        for path, data in zip(paths, files, strict=True):
            path.write_bytes(data)
        named = {"--config": "a.cfg", "--poses": "poses.csv", "-o": "scan.npz"}
        return [
            "import",
            "ti",
            *sorted(map(str, paths)),
            *(w for k, v in named.items() for w in (k, f"{self.folder / v}")),
        ]

    def run(self, *options, files=None, antennas=("--board", "iwr1443boost"), region=("--region", REGION)):
        result = invoke(*self.arguments(files or [self.stream]), *antennas, *region, "--no-check", *options)
        self.said, self.warnings = result.stdout, result.stderr
        return handsar.load(self.folder / "scan.npz")


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)


def focus(scan, point_m=POINT_M):
    """The sum at the true point over what a perfect one gives: 1 only if every row's place and phase are right."""
    return backproject_points(scan, point_m[None])[0] / (200 * scan.rows * len(scan.frequencies_hz))


@pytest.mark.parametrize(("layout", "swap"), list(zip(LAYOUTS, (1, 0, 0, 1), strict=True)))
def test_every_layout_puts_the_point_in_its_place(bench, layout, swap):
    (bench.folder / "a.cfg").write_text(cfg_text(lanes=4 if "four" in layout else 2, swap=swap))
    stream = wire_bytes(beat_of_raster(0.55e-9), layout, "qi" if swap else "iq")
    scan = bench.run("--delay-ns", "0.55", *(["--layout", layout] if "reordered" in layout else []), files=[stream])
    assert focus(scan) == pytest.approx(1, abs=0.01)
    assert len(scan.frequencies_hz) < 25
    assert not bench.warnings


def test_with_no_region_the_point_wins_over_far_stronger_leakage(bench):
    leak = 20000 * beat_signal(128, np.zeros((1, 3)), np.zeros(3), np.array([0, 0, 0.02]), 0.55e-9)
    stream = wire_bytes(beat_of_raster(0.55e-9) + leak, "two-lane", "qi")
    scan = bench.run("--delay-ns", "0.55", files=[stream], region=())
    assert len(scan.frequencies_hz) <= 48
    volume = handsar.reconstruct(scan, threads=1)
    assert (np.abs(brightest_m(volume) - POINT_M) <= volume.region.step_m).all()


def test_with_a_wall_the_region_is_proposed_behind_its_face(bench):
    scan = bench.run("--permittivity", "1.2", "--surface", "z_mm=250", region=())
    assert scan.wall.is_face_of(scan.region)
    assert scan.region.min_m[2] < (POINT_M[2] - 0.25) / 1.2**0.5 < scan.region.max_m[2]


def test_each_chirp_gets_the_pose_of_its_instant_and_the_region_lies_in_front(bench):
    turn, point_m = Rotation.from_euler("x", 90, degrees=True), np.array([0.03, -0.3, 0.0])  # it looks along -y

    def place_m(t_s):
        return np.stack([0.05 * np.sin(20 * t_s), 0 * t_s, 0.04 * t_s - 0.04], axis=1)

    t_s = np.repeat((0.01 * np.arange(200)[:, None] + [74e-6, 174e-6, 274e-6]).ravel(), 4)
    tx_m, rx_m = (place_m(t_s) + np.tile(turn.apply(ends_m), (200, 1)) for ends_m in (TX_M, RX_M))
    stream = wire_bytes(200 * beat_signal(128, tx_m, rx_m, point_m).reshape(-1, 4, 128), "two-lane", "qi")
    poses_s = np.arange(0, 2.01, 0.001)
    table = np.c_[100 + poses_s, place_m(poses_s), np.tile(turn.as_quat(), (len(poses_s), 1))]
    bench.write_poses(table, "t_s,x_m,y_m,z_m,qx,qy,qz,qw")
    scan = bench.run("--start-time", "100", files=[stream], region=())
    assert scan.tx_m == pytest.approx(tx_m, abs=5e-6)
    assert focus(scan, point_m) == pytest.approx(1, abs=0.01)
    assert (scan.region.min_m < point_m).all()
    assert (point_m < scan.region.max_m).all()


def test_many_files_and_packet_headers_read_like_one_plain_file(bench):
    plain, records = bench.run().samples, with_headers(bench.stream)
    size = 1456 * 70
    twelve = [bench.stream[start : start + size] for start in range(0, len(bench.stream), size)]
    assert len(twelve) == 12
    assert np.array_equal(bench.run(files=twelve).samples, plain)
    records[5], records[9] = records[9], records[5]
    assert np.array_equal(bench.run(files=[b"".join(records[:300]), b"".join(records[300:])]).samples, plain)


@pytest.mark.parametrize("headers", [False, True])
def test_sweeps_that_lost_a_packet_are_left_out(bench, headers):
    lost = [21, *range(600, 700)]  # the first reaches 144 bytes into frame 4
    records = with_headers(bench.stream)
    pieces = [
        (b"" if headers else bytes(1456)) if n in lost else r[0 if headers else 14 :] for n, r in enumerate(records)
    ]
    scan = bench.run(files=[b"".join(pieces)])
    spoiled = {place // FRAME_BYTES for n in lost for place in (1456 * n, 1456 * n + 1455)}
    assert set(range(FRAMES)) - set(scan.sweep) == spoiled
    assert f"{len(spoiled)} of {FRAMES} sweeps" in bench.warnings
    assert focus(scan) == pytest.approx(1, abs=0.01)


def test_sweeps_without_a_pose_are_counted_once(bench):
    places_m = FRAME_PLACES_M.copy()
    places_m[20:27] = np.nan
    bench.write_poses(places_m)
    losses = bench.run().provenance.losses
    assert (losses.kept, losses.left_out, losses.warnings) == (FRAMES - 7, {"tracking gap": 7}, ())


def test_the_gate_reaches_a_turned_region_and_one_behind_a_wall_that_a_known_depth_makes_denser(bench):
    def gate(**settings):
        config = read_config(bench.folder / "a.cfg")
        job = ImportJob(str(bench.folder / "poses.csv"), **settings)
        return import_ti(job, Capture([bench.folder / "a.bin"]), config, Layout.choose(config), BOARD).facts["gate"]

    (bench.folder / "a.bin").write_bytes(bench.stream)
    plain = Region([0, 0, 0.5], [0.1, 0.1, 0.6], [2, 2, 2])
    assert gate(region=Region([0, 0, 0], [0.1, 0.1, 0.1], [2, 2, 2], origin_m=[0, 0, 0.5])) == gate(region=plain)
    denser = WallChoice(Wall(4), known_depth_m=(0.06, 0.04))
    assert gate(region=plain, wall=denser) == gate(region=plain, wall=WallChoice(Wall(9))) != gate(region=plain)


def test_a_size_that_disagrees_is_explained_with_both_numbers(bench):
    with pytest.raises(InputError, match=f"{len(bench.stream) + 1000} bytes.*frames of {FRAME_BYTES} bytes.*--trim"):
        bench.run(files=[bench.stream + b"\1" * 1000])
    assert bench.run("--trim", files=[bench.stream + b"\1" * 1000]).rows == 12 * FRAMES
    assert "last 1000 bytes are left out" in bench.warnings
    with pytest.raises(InputError, match=f"{FRAMES} poses.*{FRAMES - 1} loops"):
        bench.run(files=[bench.stream[:-FRAME_BYTES]])
    (bench.folder / "a.cfg").write_text(cfg_text(frames=400))
    bench.run()
    assert f"{FRAMES} frames, but it asks for 400" in bench.warnings


def test_mirrored_range_is_warned_of_and_the_advice_mends_it(bench):
    stream = wire_bytes(beat_of_raster(), "two-lane", "iq")
    bench.run(files=[stream])
    assert "mirrored in range" in bench.warnings
    assert "--iq-order iq" in bench.warnings
    assert focus(bench.run("--iq-order", "iq", files=[stream])) == pytest.approx(1, abs=0.01)
    assert not bench.warnings


@pytest.mark.parametrize("toggle", [0, 1])
def test_files_that_the_recorder_reordered(bench, toggle):
    words = np.frombuffer(wire_bytes(beat_of_raster(), "two-lane-reordered", "qi"), "<u2")
    bench.run(files=[words.tobytes()])
    assert "--layout two-lane-reordered" in bench.warnings
    card = {"lvdsMode": 2, "dataFormatConfig": {"MSBToggle": toggle, "reorderEnable": 1}}
    (bench.folder / "cf.json").write_text(json.dumps({"DCA1000Config": card}))
    scan = bench.run("--recorder-config", f"{bench.folder}/cf.json", files=[(words ^ 0x8000 * toggle).tobytes()])
    assert focus(scan) == pytest.approx(1, abs=0.01)


def test_a_far_wall_is_not_taken_for_a_mirror_image(bench):
    wall = 2000 * beat_signal(128, np.zeros((1, 3)), np.zeros(3), np.array([0, 0, 4.0]))
    bench.run(files=[wire_bytes(beat_of_raster() + wall, "two-lane", "qi")])
    assert not bench.warnings


@pytest.mark.parametrize("gain", [0.1, 100])
def test_offset_words_are_recognised_and_clipping_is_not_taken_for_them(bench, gain):
    words = np.frombuffer(wire_bytes(gain * beat_of_raster(), "two-lane", "qi"), "<u2")
    scan = bench.run(files=[b"".join(with_headers((words ^ 0x8000).tobytes()))])
    assert focus(scan) == pytest.approx(gain, rel=0.01)
    assert "offset by 32768" in bench.said and not bench.warnings
    clipped = (3000 * gain * beat_of_raster()).view(float).clip(-32768, 32767).view(complex)
    bench.run(files=[wire_bytes(clipped, "two-lane", "qi")])
    assert "offset by" not in bench.said and "clips" in bench.warnings


@pytest.mark.parametrize("frames", [0, FRAMES - 1])
@pytest.mark.parametrize("layout", ["two-lane", "four-lane"])
def test_missing_lanes_are_blamed_whatever_the_poses(bench, layout, frames):
    (bench.folder / "a.cfg").write_text(cfg_text(lanes=4 if "four" in layout else 2, frames=frames))
    words = np.frombuffer(wire_bytes(beat_of_raster()[3:], layout, "qi"), "<i2")
    half = (words.reshape(-1, 4)[:, :2] if "four" in layout else words[::2]).tobytes()
    for poses in (FRAMES - 1, FRAMES // 2):
        bench.write_poses(FRAME_PLACES_M[:poses])
        with pytest.raises(InputError, match=r"^exactly half the bytes are missing.*check the lanes"):
            bench.run("--trim", files=[half])


def test_a_run_that_stopped_halfway_needs_a_word(bench):
    (bench.folder / "a.cfg").write_text(cfg_text(frames=2 * FRAMES))
    with pytest.raises(InputError, match=r"^exactly half the bytes are missing.*--trim"):
        bench.run()
    assert focus(bench.run("--trim")) == pytest.approx(1, abs=0.01)


def test_a_size_that_fits_the_other_lanes_names_the_layout(bench):
    (bench.folder / "a.cfg").write_text(cfg_text(lanes=4, rx_mask=3, frames=FRAMES))
    files = [wire_bytes(beat_of_raster()[:, :2], "two-lane", "qi")]
    with pytest.raises(InputError, match=r"give --layout two-lane$"):
        bench.run(files=files)
    assert focus(bench.run("--layout", "two-lane", files=files)) == pytest.approx(1, abs=0.01)


def test_silent_lanes_and_files_that_were_not_named_are_said(bench):
    (bench.folder / "a.cfg").write_text(cfg_text(lanes=4))
    (bench.folder / "a_Raw_1.bin").touch()
    bench.run(files=[wire_bytes(beat_of_raster() * np.array([1, 1, 0, 0])[:, None], "four-lane", "qi")])
    assert "only zeros for RX3, RX4" in bench.warnings and "a_Raw_1.bin, was not named" in bench.warnings


def test_the_phases_and_the_range_bias_of_a_cfg_are_undone(bench):
    factors = np.exp(2j * np.pi * np.random.default_rng(0).random((3, 4, 1)))
    beat = beat_of_raster(0.5e-9) / np.tile(factors[[0, 2, 1]], (FRAMES, 1, 1))
    (bench.folder / "a.cfg").write_text(cfg_text(extra=measured_line(factors.ravel(), bias_m=0.07494811)))
    for options in ((), ("--delay-ns", "0.5")):
        assert focus(bench.run(*options, files=[wire_bytes(beat, "two-lane", "qi")])) == pytest.approx(1, abs=0.01)
        assert "compRangeBiasAndRxChanPhase are applied" in bench.said


def test_a_calibration_undoes_channel_phases(bench):
    phases_deg = np.random.default_rng(0).uniform(-180, 180, 12)
    beat = beat_of_raster() * np.tile(np.exp(-1j * np.radians(phases_deg)).reshape(3, 4, 1), (FRAMES, 1, 1))
    files = [wire_bytes(beat, "two-lane", "qi")]
    Calibration(channel_phase_deg=phases_deg).save(bench.folder / "cal.json")
    assert abs(focus(bench.run(files=files))) < 0.6
    assert focus(bench.run("--calibration", f"{bench.folder}/cal.json", files=files)) == pytest.approx(1, abs=0.01)


def test_another_board_is_given_by_its_places_and_signs(bench):
    places = [
        (f"--{side}-mm", ",".join(str(1e3 * x) for x in place_m))
        for side, ends_m in (("tx", BOARD.tx_m), ("rx", BOARD.rx_m))
        for place_m in ends_m
    ]
    antennas = [*(word for pair in places for word in pair), "--rx-signs", "1,-1,-1,1"]
    stream = wire_bytes(beat_of_raster() * np.array([1, -1, -1, 1])[:, None], "two-lane", "qi")
    assert focus(bench.run(files=[stream], antennas=antennas)) == pytest.approx(1, abs=0.01)
    with pytest.raises(InputError, match=r"no preset.*--tx-mm"):
        bench.run(antennas=("--board", "iwr6843aop"))
    with pytest.raises(InputError, match="works at 57 to 64 GHz, but the configuration starts at 77"):
        bench.run(antennas=("--board", "iwr6843isk"))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "is empty"),
        (b"\1" * 99, "not even one frame"),
        (bytes(FRAMES * FRAME_BYTES), "are zeros"),
        (bytes.fromhex("dc0adc0ada0cda0c") + bytes(FRAME_BYTES), "headers between the chirps"),
        (b"".join(with_headers(b"\1" * 5000)[:3]) + b"\xff" * 99, "packet 4 of the capture"),
    ],
    ids=["empty", "short", "zeros", "radar headers", "damaged"],
)
def test_unusable_files_are_refused_by_cause(bench, data, cause):
    with pytest.raises(InputError, match=cause):
        bench.run(files=[data])


def test_a_missing_file_of_a_series_is_noticed(bench):
    words = [word for word in bench.arguments([b"\1" * FRAME_BYTES] * 3) if not word.endswith("_1.bin")]
    result = run_handsar(*words, "--board", "iwr1443boost")
    assert result.returncode != 0
    assert "a_Raw_1.bin is missing" in result.stderr
    assert "Traceback" not in result.stderr


def import_real(tmp_path, raw, config, poses, *options):
    words = [reference_path(raw), "--config", reference_path(config), "--poses", poses, "-o", tmp_path / "scan.npz"]
    result = invoke("import", "ti", *words, "--board", "iwr1443boost", *options)
    return handsar.load(tmp_path / "scan.npz"), result.stderr


def test_the_measured_plate_goes_from_raw_bytes_to_focus(tmp_path):
    raw, config, poses = (f"data/ti-scan/{name}" for name in ("plate_Raw_0.bin", "plate.cfg", "positions.csv"))
    scan, warnings = import_real(tmp_path, raw, config, reference_path(poses), "--delay-ns", "0.55")
    assert not warnings
    assert len(scan.frequencies_hz) <= 48
    assert (
        np.abs(brightest_m(handsar.reconstruct(scan, threads=1)) - [0.122, 0.071, 0.322]) < [0.006, 0.004, 0.03]
    ).all()
    first = scan.select(scan.channel == 0)
    plane = Region((0.09, 0.03, 0.322), (0.21, 0.13, 0.322), (121, 101, 1))
    monostatic = handsar.reconstruct(first.replace(tx_m=first.rx_m, rx_m=None), region=plane, threads=1)
    assert brightest_m(monostatic) == pytest.approx([0.117, 0.071, 0.322], abs=0.0015)


def test_a_real_two_lane_capture_fits_its_layout(tmp_path):
    raw, config = "data/ti-two-lane/1_Raw_0.bin", "data/ti-config/chirp1.mmwave.json"
    scan, warnings = import_real(tmp_path, raw, config, "raster x_mm=0:38:20", "--no-check")
    assert scan.rows == 20 * 3 * 4
    assert "--layout" not in warnings
