import functools

import numpy as np
import pytest

from handsar_devices.errors import InputError
from handsar_devices.simulator.cases import CASES, make_case
from handsar_devices.simulator.judge import defining_sum

# Rows and frequencies, the band in GHz, voxels, and seconds: what the published figures were measured on.
PAPER_SIM = (10_201, 24), (12, 15), (101, 101, 51), 5
SIZES = {
    "paper-lab": ((10_201, 64), (24.4, 27.8), (201, 201, 101), 5),
    "one-antenna": ((8000, 24), (12, 15), (101, 101, 51), 80),
    "mimo": ((72_000, 64), (77, 81), (129, 129, 21), 30),
    "line": ((400, 24), (12, 15), (101, 101, 51), 4),
    "arc": ((10_240, 24), (12, 15), (81, 61, 81), 8),
}
case = functools.cache(make_case)


@pytest.mark.parametrize("name", CASES)
def test_each_case_has_its_published_size(name):
    scan, (samples, band_ghz, voxels, duration_s) = case(name), SIZES.get(name, PAPER_SIM)
    assert (scan.samples.shape, scan.region.shape) == (samples, voxels)
    assert scan.frequencies_hz[[0, -1]] / 1e9 == pytest.approx(band_ghz)
    assert scan.t_s[-1] == pytest.approx(duration_s, abs=0.06)


@pytest.mark.parametrize("name", [name for name in CASES if name not in ("paper-star", "noise", "line")])
def test_a_point_lies_at_the_middle_of_the_region(name):
    """A line cannot tell it from others that are as far from the line."""
    scan = case(name)
    assert defining_sum(scan, scan.region.centre_m[None])[0] / scan.samples.size == pytest.approx(1, abs=0.25)


def test_the_apertures_are_as_hard_as_their_names_say():
    assert np.ptp(case("paper-sim").tx_m, axis=0) == pytest.approx([0.45, 0.45, 0.08], rel=0.1)
    assert np.abs(np.diff(case("shaky").tx_m[::101, 2])).mean() > 0.02
    assert np.linalg.norm(case("bistatic").rx_m - case("bistatic").tx_m, axis=1) == pytest.approx(0.12)
    assert np.ptp(case("line").tx_m, axis=0) == pytest.approx([0.45, 0, 0])
    assert case("one-antenna").tx_m[[0, 4000, -1], 1] == pytest.approx([-0.2, 0.2, -0.2], abs=0.01)
    x_m, _, z_m = (case("arc").tx_m - case("arc").region.centre_m).T
    assert np.degrees(np.ptp(np.arctan2(z_m, x_m))) == pytest.approx(120, abs=2)


@pytest.mark.parametrize("name", ["paper-sim", "noise", "shaky", "one-antenna", "arc"])
def test_the_seed_decides_the_scan(name):
    np.testing.assert_array_equal(make_case(name).samples, case(name).samples)
    assert not np.allclose(make_case(name, seed=1).tx_m, case(name).tx_m)


def test_an_unknown_case_is_refused():
    with pytest.raises(InputError, match="one of paper-sim"):
        make_case("paper")
