import numpy as np
import pytest

from handsar.imaging.metrics import error_db
from handsar_devices.errors import InputError
from handsar_devices.model.region import Region
from handsar_devices.model.scan import Scan
from handsar_devices.simulator.judge import defining_sum, sampled_judge
from support.imaging import raster_m, scan_of

EVEN_HZ = np.linspace(77e9, 81e9, 40)


@pytest.mark.parametrize("frequencies_hz", [EVEN_HZ, EVEN_HZ[::-1], EVEN_HZ + np.arange(40) % 2, [3e9, 9e9], [45e9]])
@pytest.mark.parametrize("bistatic", [False, True])
def test_the_sum_is_its_formula(frequencies_hz, bistatic):
    rng = np.random.default_rng(0)
    tx_m, rx_m, points_m = 100 + rng.random((70, 3)), 100 + rng.random((70, 3)), 102 + rng.random((250, 3))
    samples = rng.normal(size=(70, len(frequencies_hz), 2)) @ [1, 1j]
    scan = Scan(samples, frequencies_hz, tx_m, rx_m if bistatic else None, wave_speed_m_s=2e8)
    paths_m = sum(np.linalg.norm(ends_m[:, None] - points_m, axis=2) for ends_m in (tx_m, scan.receivers_m))
    phasors = np.exp(2j * np.pi * np.multiply.outer(paths_m, scan.frequencies_hz) / 2e8)
    assert error_db(defining_sum(scan, points_m), np.einsum("rf,rpf->p", scan.samples, phasors)) < -200


@pytest.fixture(scope="module")
def scan():
    return scan_of([[0, 0, 0.3]], raster_m(16), region=Region([-0.1, -0.1, 0.2], [0.1, 0.1, 0.4], [21, 21, 11]))


def test_the_judge_finds_errors_in_bright_voxels_and_in_dark_ones(scan):
    exact = defining_sum(scan, scan.region.points_m(np.arange(scan.region.voxels))).reshape(scan.region.shape)
    judge, level = sampled_judge(scan, exact), np.abs(exact) / np.abs(exact).max()
    assert judge(1.1 * exact) == pytest.approx(-20)
    for wrong in (exact * (level < 0.7), exact * (level > 0.02), exact + 10):
        assert judge(wrong) == pytest.approx(error_db(wrong, exact), abs=1)


def test_the_judge_refuses_a_volume_of_another_region(scan):
    with pytest.raises(InputError, match="shape"):
        sampled_judge(scan, np.ones((11, 21, 21)))
