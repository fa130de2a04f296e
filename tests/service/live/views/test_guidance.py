import msgpack
import numpy as np
import pytest

from handsar.live.views.guidance import Guidance
from handsar_devices.model.arrays import LIGHT_SPEED_M_S
from handsar_devices.model.region import Region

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
