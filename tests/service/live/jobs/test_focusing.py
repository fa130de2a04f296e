"""A live scan measures its poses as its crossings arrive, and offers their correction."""

import contextlib
import os
import signal

import numpy as np
import pytest

from autofocus import likeness, magnitudes
from handsar.live.jobs import focus_process
from handsar_devices.model.arrays import LIGHT_SPEED_M_S
from handsar_devices.model.wall import Wall
from support.children import children_of, lists_children
from support.crossing_scans import WAVELENGTH_M, drifting_scan, true_scan
from support.raw_adapter import download
from support.service import wait_until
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
    assert scan["focused_warnings"] == [warning for warning in scan["warnings"] if "poses disagree" not in warning]

    # A wall drops the correction and allows no other, but the poses are as bad as they were.
    wall = {"layer_permittivity": [1], "surface_point_m": [0, 0, 0.17], "surface_normal": [0, 0, 1]}
    service.http.patch(f"/api/scans/{scan['id']}", json={"wall": wall}).raise_for_status()
    service.wait_for_scan(imaging=False)
    service.http.post(f"/api/scans/{scan['id']}/autofocus").raise_for_status()
    scan = service.wait_for_scan(lambda scan: scan["autofocus"]["state"] == "declined")
    [warning] = (each for each in scan["warnings"] if "poses disagree" in each)
    assert "Use the autofocused image" not in warning


def test_poses_that_agree_are_shown_to_and_nothing_is_offered(service):
    with Scanner(service.ingest, true_scan()) as scanner:
        send(scanner, range(scanner.scan.rows))
    scan = service.wait_for_scan(lambda scan: scan["pose_agreement"], state="finished")
    assert scan["pose_agreement"]["mismatch_m"] < scan["pose_agreement"]["tolerated_m"] / 3
    assert (scan["autofocus"], scan["warnings"]) == (None, [])


@lists_children
def test_the_poses_are_checked_at_the_end_if_the_check_is_killed_in_mid_scan(service):
    with Scanner(service.ingest, true_scan()) as scanner:
        send(scanner, range(scanner.scan.rows - 200))
        earlier = service.wait_for_scan(lambda scan: scan["pose_agreement"])["pose_agreement"]
        for child in children_of(service.process.pid):
            with contextlib.suppress(ProcessLookupError):  # that of a deleted scan may be ending
                os.kill(int(child), signal.SIGKILL)
        send(scanner, range(scanner.sent, scanner.scan.rows - 100))
        wait_until(lambda: "not checked until it ends" in service.log)
        send(scanner, range(scanner.sent, scanner.scan.rows))
    scan = service.wait_for_scan(lambda scan: scan["pose_agreement"]["ties"] > earlier["ties"], state="finished")
    assert (scan["autofocus"], scan["warnings"]) == (None, [])


def test_under_antennas_in_contact_the_poses_are_measured_at_the_chosen_materials_speed(service):
    scan = true_scan()  # its waves are those of half the band in a permittivity of 4
    slowed = scan.replace(frequencies_hz=scan.frequencies_hz / 2)
    with Scanner(service.ingest, slowed, wave_speed_m_s=LIGHT_SPEED_M_S / 3, wall=Wall(4)) as scanner:
        send(scanner, range(scan.rows))
    agreement = service.wait_for_scan(lambda scan: scan["pose_agreement"], state="finished")["pose_agreement"]
    assert agreement["tolerated_m"] == pytest.approx(WAVELENGTH_M * 2**0.5 / 25, rel=0.02)


@pytest.mark.skipif(not hasattr(os, "getsid"), reason="needs POSIX sessions")
def test_the_live_check_has_a_low_priority_in_the_services_own_session_and_hears_no_ctrl_c():
    with focus_process._start_child(gives_way=True) as child:
        try:
            assert os.getpriority(os.PRIO_PROCESS, child.pid) >= min(os.getpriority(os.PRIO_PROCESS, 0) + 10, 19)
            assert os.getsid(child.pid) == os.getsid(0)
            assert os.getpgid(child.pid) != os.getpgid(0)
        finally:
            child.kill()
