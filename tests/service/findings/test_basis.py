"""A marker keeps to its echo when the material changes, and says when it may not have."""

import numpy as np
import pytest

import handsar
from handsar import Wall
from handsar.findings.basis import Basis, Plane, follow
from handsar.findings.echoes import strongest_echoes
from handsar.findings.inspection import Inspection
from handsar.findings.markers import Findings, NewMarker
from handsar.findings.table import read_findings
from handsar_devices.model.arrays import LIGHT_SPEED_M_S
from handsar_devices.model.provenance import Provenance
from support import walls
from support.reference_data import reference_path

ANTENNAS = Plane(np.array([0.0, 0, 1]), 0.1)


def behind(permittivity, thickness_m=(), face_m=0.1):
    return Basis(wall=Wall(permittivity, thickness_m, [0, 0, face_m], [0, 0, 1]))


def in_contact(permittivity):
    return Basis(wave_speed_m_s=LIGHT_SPEED_M_S / permittivity**0.5)


@pytest.mark.parametrize(
    ("marked", "shown", "z_m", "remark"),
    [
        (behind(4), behind(9), 0.14, "Marked at a permittivity of 4, and moved 20.0 mm nearer"),
        (behind(4), Basis(), 0.22, "60.0 mm deeper"),
        (Basis(), behind(4), 0.13, "Marked in air"),
        (behind(4), behind([9, 1, 4], [0.02, 0.02]), 0.16, ""),
        (behind(4), behind([1, 16], [0.04]), 0.16, ""),
        (behind([4, 1], [0.03]), behind([9, 1], [0.01]), 0.17, "of 4 for 30 mm, 1, and moved 10.0 mm deeper"),
        (behind(4), behind(4, face_m=0.11), 0.165, "face elsewhere"),
        (behind(4, face_m=0.2), behind(9, face_m=0.2), 0.16, ""),
        (in_contact(9), in_contact(4), 0.19, "Marked at a permittivity of 9, and moved 30.0 mm deeper"),
        (behind(4), Basis(wall=Wall(9)), 0.16, "does not hold"),
        (Basis(), Basis(autofocused=True), 0.16, "without autofocus, and not moved"),
        (Basis(autofocused=True), behind(4), 0.13, "nearer for this image. Marked on the autofocused image"),
        (Basis(), Basis.of(None, LIGHT_SPEED_M_S, Provenance(calibration={"delay_s": 1e-9})), 0.16, "no calibration"),
    ],
)
def test_a_place_keeps_its_delay(marked, shown, z_m, remark):
    (place_m,), words = follow(np.array([[0.01, 0.02, 0.16]]), marked, shown, ANTENNAS)
    assert place_m == pytest.approx([0.01, 0.02, z_m])
    assert remark in words and bool(words) == bool(remark)


def test_antennas_all_round_give_no_direction_to_follow():
    places_m, words = follow(np.array([[0, 0, 0.16]]), in_contact(8), in_contact(4), None)
    assert places_m.tolist() == [[0, 0, 0.16]] and "does not hold" in words


def leaning_wall(permittivity):
    wall = Wall(permittivity, [], walls.WALL.surface_point_m, walls.WALL.normal)
    return handsar.reconstruct(walls.SCAN.replace(samples=walls.SAMPLES, region=walls.BOX, wall=wall))


def full_wave_bars(permittivity):
    scan = handsar.load(reference_path("data/walls/bars-full-wave.npz"))
    wall = Wall(permittivity, [], scan.wall.surface_point_m, scan.wall.normal)
    return handsar.reconstruct(scan.replace(wall=wall), background="surface")


@pytest.mark.parametrize(("image", "count"), [(leaning_wall, 1), (full_wave_bars, 3)])
def test_markers_land_on_their_echoes_in_another_material(image, count):
    before, after, findings = Inspection(image(8)), Inspection(image(4.5)), Findings()
    for echo in strongest_echoes(before, count):
        findings = findings.with_marker(NewMarker(position_m=echo.position_m, made_on=Basis.of_volume(before.volume)))
    echoes_m = np.array([echo.position_m for echo in strongest_echoes(after, 10)])
    found = read_findings(Findings.from_json(findings.to_json(), "it"), after)
    assert len(found) == count
    for marker, finding in zip(findings.markers, found, strict=True):
        stayed_m, followed_m = (np.linalg.norm(echoes_m - each.position_m, axis=1).min() for each in (marker, finding))
        assert followed_m < 0.003 < 0.008 < stayed_m


def test_markers_of_version_1_hold_in_every_image():
    findings = Findings.from_json(b'{"format_version": 1, "markers": [{"id": 1, "position_m": [0, 0, 0.16]}]}', "it")
    (finding,) = read_findings(findings, behind(4))
    assert (finding.position_m, finding.remark, findings.format_version) == ((0, 0, 0.16), "", 2)
