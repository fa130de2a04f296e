import msgpack
import numpy as np
import pytest

from handsar.live.views.guidance import Guidance
from handsar_devices.files.scan_files import load_scan
from handsar_devices.model.arrays import LIGHT_SPEED_M_S
from handsar_devices.model.region import Region
from handsar_devices.model.scan import Scan
from support.crossing_scans import true_scan
from support.reference_data import reference_path

REGION = Region([-0.15, -0.15, 0.25], [0.15, 0.15, 0.55], [31, 31, 31])


class Hand:
    """Moves one antenna along x, on a clock of its own."""

    def __init__(self, region=REGION):
        self.now_s, self.x_m = 0.0, 0.0
        frequencies_hz = np.linspace(12e9, 15e9, 24)
        self.guidance = Guidance(frequencies_hz, LIGHT_SPEED_M_S, region=region, clip_level=2, clock=lambda: self.now_s)

    def sweep(self, count=20, step_m=0.002, z_m=0.0, interval_s=0.05, sample=1j):
        for _ in range(count):
            self.now_s += interval_s
            self.x_m += step_m
            self.guidance.add_sweep(self.now_s, np.full((1, 24), sample, np.complex64), np.array([[self.x_m, 0, z_m]]))
        return self.warnings()

    def warnings(self, live=True):
        return [warning["kind"] for warning in self.guidance.report(live=live)["warnings"]]


@pytest.mark.parametrize(
    ("fault", "kind"),
    [
        ({"step_m": 0.02}, "too_fast"),
        ({"z_m": 0.23}, "too_near"),
        ({"z_m": -0.9}, "too_far"),
        ({"sample": -2j}, "clipping"),
    ],
)
def test_each_fault_is_warned_of_while_it_lasts(fault, kind):
    hand = Hand()
    assert hand.sweep() == []
    assert hand.sweep(**fault) == [kind]
    assert hand.warnings(live=False) == []
    assert hand.sweep(50) == []


def test_one_jump_is_not_haste():
    hand = Hand()
    hand.sweep()
    assert hand.sweep(1, step_m=-0.2) == []


@pytest.mark.parametrize("loops", [2, 16, 64, 255])
@pytest.mark.parametrize(("frame_s", "warnings"), [(0.1, ["too_fast"]), (0.02, [])])
def test_bursts_are_judged_by_the_gaps_between_them(loops, frame_s, warnings):
    hand, loop_s = Hand(), 5e-5
    hand.x_m = -0.1
    for _ in range(6):
        hand.sweep(1, 0.25 * (frame_s - (loops - 1) * loop_s), interval_s=frame_s - (loops - 1) * loop_s)
        found = hand.sweep(loops - 1, 0.25 * loop_s, interval_s=loop_s)
    assert found == warnings
    if warnings:
        limit_mm_s = int(hand.guidance.report(live=True)["warnings"][0]["text"].split()[-2])
        assert limit_mm_s == pytest.approx(142, rel=0.15)  # 14.2 mm in each 0.1 s


def test_a_raster_s_returns_are_not_haste():
    hand = Hand()
    for _ in range(6):
        hand.sweep(30)
        assert hand.sweep(1, step_m=-0.06, interval_s=1) == []


def replayed(scan):
    guidance = Guidance(scan.frequencies_hz, scan.wave_speed_m_s, region=scan.region)
    for number, rows in enumerate(scan.sweep_rows()):
        guidance.add_sweep(0.01 * number, scan.samples[rows], scan.tx_m[rows], scan.receivers_m[rows])
        yield guidance.report(live=True)


def ring():
    angles = 2 * np.pi * np.arange(20) / 20
    antennas_m = 0.1 * np.column_stack([np.cos(angles), np.sin(angles), np.zeros(20)])
    tx, rx = np.triu_indices(20, 1)
    region = Region([-0.06, -0.06, 0], [0.06, 0.06, 0], [9, 9, 1])
    return Scan(np.ones((len(tx), 8)), np.linspace(2e9, 9e9, 8), antennas_m[tx], antennas_m[rx], region=region)


@pytest.mark.parametrize("make", [ring, lambda: load_scan(reference_path("data/scans/phantom-3ghz.npz"))])
def test_a_fixed_array_round_its_region_is_told_of_no_hand_and_no_coverage(make):
    reports = list(replayed(make()))[1:]
    assert not [warning for report in reports for warning in report["warnings"]]
    assert not [report["coverage"]["share"] for report in reports if report["coverage"]]
    assert reports[-1]["surrounded"]


def test_silence_is_judged_by_the_devices_own_pace():
    quick, slow = Hand(), Hand()
    quick.sweep()
    slow.sweep(interval_s=4)
    quick.now_s += 5
    slow.now_s += 5
    assert (quick.warnings(), slow.warnings()) == (["silent"], [])


def test_an_adapter_that_has_lost_tracking_is_not_silent():
    hand = Hand()
    hand.sweep()
    hand.now_s += 5
    hand.guidance.add_status(tracking_lost=True, left_out={"gap": 3})
    assert hand.warnings() == ["tracking_lost"]
    hand.guidance.add_status(left_out={"gap": 9})
    assert hand.warnings() == []
    assert hand.guidance.report(live=False)["left_out"] == {"gap": 9}


def test_sweeps_from_before_the_region_was_known_are_mapped():
    hand = Hand(region=None)
    hand.sweep(5000, step_m=2e-5)
    assert hand.guidance.report(live=True)["coverage"] is None
    hand.guidance.region = REGION
    coverage = msgpack.unpackb(msgpack.packb(hand.guidance.report(live=True)))["coverage"]
    assert coverage["cells"].count(2) * coverage["cell_m"] == pytest.approx(0.1, abs=0.01)
    assert coverage["scanner_m"] == [coverage["trail_m"][-1]] == [pytest.approx([-0.1, 0])]
    assert coverage["resolution_m"][1] is None


@pytest.mark.parametrize(("elements", "cross_strokes", "asked"), [(1, 6, 6), (48, 1, 1)])
def test_cross_strokes_are_asked_for_once_the_area_is_covered_and_until_they_are_made(elements, cross_strokes, asked):
    scan = true_scan(cross_strokes, elements)
    guidance, wanted = Guidance(scan.frequencies_hz, LIGHT_SPEED_M_S, region=scan.region), []
    for some in np.array_split(scan.sweep_rows(), 40):
        for rows in some:
            guidance.add_sweep(scan.t_s[rows[0]], scan.samples[rows], scan.tx_m[rows])
        wanted.append(np.reshape(guidance.report(live=True)["coverage"]["cross_strokes_m"], (-1, 2, 2)))
    most = max(wanted, key=len)
    assert (len(wanted[10]), len(most), len(wanted[-1])) == (0, asked, 0)
    along_m, across_m = np.abs(most[0, 1] - most[0, 0])
    assert (along_m > 0.2 > 5 * across_m) if elements > 1 else (across_m > 0.2 > 5 * along_m)


def test_no_cross_strokes_are_asked_of_sweeps_in_band_parts_which_autofocus_cannot_use():
    scan = true_scan(0)
    guidance = Guidance(scan.frequencies_hz, LIGHT_SPEED_M_S, region=scan.region)
    halves = np.repeat(np.eye(2, dtype=np.complex64), len(scan.frequencies_hz) // 2, axis=1)
    for t_s, samples, tx_m in zip(scan.t_s, scan.samples, scan.tx_m, strict=True):
        guidance.add_sweep(t_s, samples * halves, np.array([tx_m, tx_m]))
    coverage = guidance.report(live=True)["coverage"]
    assert coverage["share"] > 0.9 and coverage["cross_strokes_m"] == []
