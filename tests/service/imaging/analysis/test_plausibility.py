import numpy as np
import pytest

from handsar.imaging.analysis.plausibility import doubts
from handsar_devices.files.scan_files import load_scan
from handsar_devices.model.region import Region
from support.array_files import point_scan
from support.imaging import scan_of
from support.reference_data import reference_path


def conjugated(scan):
    return scan.replace(samples=scan.samples.conj())


@pytest.mark.parametrize("has_region", [True, False])
def test_a_mirrored_range_is_noticed_beside_strong_leakage(has_region):
    scan = point_scan()
    scan = scan.replace(samples=scan.samples + 100, region=scan.region if has_region else None)
    assert doubts(scan, focus=True) == []
    for samples, remedy in ((scan.samples.conj(), "--opposite-sign"), (scan.samples[:, ::-1], "opposite order")):
        (doubt,) = doubts(scan.replace(samples=samples), focus=False)
        assert "mirrored in range" in doubt
        assert remedy in doubt


def test_one_frequency_is_judged_by_its_focus():
    scan = point_scan([24e9])
    assert doubts(scan, focus=True) == doubts(conjugated(scan), focus=False) == []
    assert "would focus with the other phase sign" in doubts(conjugated(scan), focus=True)[0]


@pytest.mark.parametrize("has_region", [True, False])
@pytest.mark.parametrize(("strong_m", "faint_m"), [(1.0, 4.0), (4.2, 0.8)])
def test_a_strong_echo_whose_mirror_image_falls_in_the_region_raises_no_doubt(strong_m, faint_m, has_region):
    line_m, band_hz = np.outer(np.linspace(-0.5, 0.5, 101), [1, 0, 0]), 3e9 + 30e6 * np.arange(64)
    region = Region([-0.5, 0, faint_m - 0.3], [0.5, 0, faint_m + 0.3], [41, 1, 25]) if has_region else None
    strong, faint = (
        scan_of([[0, 0, z_m]], line_m, frequencies_hz=band_hz, region=region) for z_m in (strong_m, faint_m)
    )
    scan = faint.replace(samples=faint.samples + 10 * strong.samples)
    assert doubts(scan, focus=True) == doubts(scan, focus=False) == []


def test_noise_raises_no_doubt():
    scan = point_scan()
    noise = np.random.default_rng(0).normal(size=(scan.rows, 48)).view(complex)
    assert doubts(scan.replace(samples=noise), focus=True) == []


def test_wrong_units_and_empty_data_are_noticed():
    scan = point_scan()
    assert "in hertz" in doubts(scan.replace(frequencies_hz=scan.frequencies_hz / 1e9), focus=False)[0]
    assert "positions in metres" in doubts(scan.replace(tx_m=scan.tx_m * 1e3), focus=False)[0]
    assert "one place" in doubts(scan.replace(tx_m=scan.tx_m * 0), focus=False)[0]
    assert doubts(scan.replace(samples=scan.samples * 0), focus=True) == ["Every sample is zero."]


@pytest.mark.parametrize("name", ["plate-77ghz", "letter-22ghz", "points-45ghz", "phantom-3ghz", "flight-4ghz"])
def test_measured_scans_pass_and_their_conjugates_do_not(name):
    scan = load_scan(reference_path(f"data/scans/{name}.npz"))
    if name == "plate-77ghz":  # so large an object needs no fine grid, and the test stays quick
        scan = scan.replace(region=Region(scan.region.min_m, scan.region.max_m, (21, 19, 6)))
    assert doubts(scan, focus=True) == doubts(scan.replace(region=None), focus=False) == []
    assert "--opposite-sign" in doubts(conjugated(scan), focus=True)[0]
