"""A live scan measures its poses as its crossings arrive, and offers their correction."""

import numpy as np

from autofocus import likeness, magnitudes
from support.crossing_scans import drifting_scan, true_scan
from support.raw_adapter import download
from support.two_points import Scanner


def send(scanner, rows):
    for row in rows:
        scanner.send(scanner.scan.samples[row, None], t_s=scanner.scan.t_s[row], tx_m=scanner.scan.tx_m[row, None])


def test_a_correction_is_offered_in_mid_scan_and_made_whole_at_the_end(service):
    faulty, truth = drifting_scan(), magnitudes(true_scan())
    with Scanner(service.ingest, faulty) as scanner:
        send(scanner, range(faulty.rows - 20))
        scan = service.wait_for_scan(lambda scan: scan["autofocus"] and scan["autofocus"]["sweeps"] == scanner.sent)
        assert (scan["state"], scan["autofocus"]["state"]) == ("live", "accepted")
        assert scan["pose_agreement"]["mismatch_m"] > 2 * scan["pose_agreement"]["tolerated_m"]
        assert any("Use the autofocused image" in warning for warning in scan["warnings"])
        offered, sweeps = download(service, scan, image="focused")
        assert sweeps == scanner.sent
        assert likeness(np.abs(offered["volume"]), truth) > 0.95
        send(scanner, range(scanner.sent, faulty.rows))
    scan = service.wait_for_scan(lambda scan: scan["autofocus"] and scan["autofocus"]["sweeps"] == faulty.rows)
    (focused, sweeps), (original, _) = (download(service, scan, image=each) for each in ("focused", "original"))
    assert sweeps == faulty.rows
    assert likeness(np.abs(original["volume"]), magnitudes(faulty)) > 0.99
    assert ["poses disagree" in str(each["warnings"]) for each in (original, focused)] == [True, False]


def test_poses_that_agree_are_shown_to_and_nothing_is_offered(service):
    with Scanner(service.ingest, true_scan()) as scanner:
        send(scanner, range(scanner.scan.rows))
    scan = service.wait_for_scan(lambda scan: scan["pose_agreement"], state="finished")
    assert scan["pose_agreement"]["mismatch_m"] < scan["pose_agreement"]["tolerated_m"] / 3
    assert (scan["autofocus"], scan["warnings"]) == (None, [])
