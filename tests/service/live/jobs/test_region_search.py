import numpy as np
import pytest

import handsar
from handsar.live.jobs.region_search import RegionSearch
from handsar.live.store.scan_json import Tally
from handsar_devices.files.mcap_log import LogWriter
from handsar_devices.messages import wire
from handsar_devices.simulator.cases import make_case
from handsar_devices.transport.replay import scan_stream
from support.imaging import raster_m, scan_of
from support.reference_data import reference_path


def regions_while_streaming(scan, folder, steps=20):
    """The region after each part of the scan, and after its end."""
    start, sweeps = scan_stream(scan.replace(region=None), "scan")
    log, frames = LogWriter(folder / "recording.mcap"), [wire.encode(sweep) for sweep in sweeps]
    log.append(wire.encode(start))
    search, regions = RegionSearch(folder / "recording.mcap", start), []
    for part in np.array_split(np.arange(len(frames)), steps):
        for number in part:
            log.append(frames[number])
        log.flush()
        tally = Tally(size=log.size, stored=part[-1] + 1)
        regions.append(search.region_for(tally, complete=False))
    log.close()
    return [*regions, search.region_for(tally, complete=True)]


def holds(region, point_m):
    return (np.clip(point_m, region.min_m, region.max_m) == point_m).all()


def test_a_hand_scan_settles_early_on_a_region_that_holds_all_its_targets(tmp_path):
    regions = regions_while_streaming(make_case("one-antenna"), tmp_path)
    assert len(set(regions[3:])) == 1
    assert holds(regions[-1], [[-0.175, -0.175, 0.225], [0.175, 0.175, 0.575]])


def test_the_measured_plate_settles_early(tmp_path):
    regions = regions_while_streaming(handsar.load(reference_path("data/scans/plate-77ghz.npz")), tmp_path)
    assert len(set(regions[3:])) == 1
    assert holds(regions[-1], [[0.095, 0.019, 0.325], [0.2, 0.136, 0.325]])


@pytest.mark.parametrize("late_m", [[0.1, 0, 0.9], [0.1, 0.3, 0.5]])
def test_a_brighter_echo_that_shows_only_at_the_end_moves_the_region(tmp_path, late_m):
    band_hz, places_m = np.linspace(12e9, 15e9, 32), raster_m(40)
    early, late = (scan_of([at_m], places_m, frequencies_hz=band_hz) for at_m in ([0, 0, 0.2], late_m))
    samples = early.samples + 100 * late.samples * (places_m[:, :1] > 0.07)
    regions = regions_while_streaming(early.replace(samples=samples), tmp_path)
    assert not holds(regions[10], late_m)
    assert holds(regions[-1], late_m)
