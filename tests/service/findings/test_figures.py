import base64
import io

import numpy as np
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation

from handsar.findings.figures import TILE_MM, full_size_sheets, view_figure
from handsar.findings.inspection import Display, Inspection
from handsar.findings.report import full_size_refusal
from handsar.findings.table import Finding
from handsar.imaging.options import Options
from handsar.imaging.volume import Volume
from handsar_devices.model.region import Region

TURN = Rotation.from_rotvec([0.9, -1.2, 0.4]).as_matrix()


def marked_voxel(region, voxel, display=None):
    values = np.zeros(region.shape, np.complex64)
    values[voxel] = 1
    position_m = region.points_m([np.ravel_multi_index(voxel, region.shape)])[0]
    volume = Volume(values, region, Options(), np.array([1e10]), 3e8, 1)
    return Inspection(volume, None, display or Display()), [Finding(id=1, position_m=position_m.tolist())]


def darkest_mm(figure):
    levels = np.asarray(Image.open(io.BytesIO(base64.b64decode(figure.png.partition(",")[2]))))
    down, across = (np.argwhere(levels == levels.max()).mean(axis=0) + 0.5) / levels.shape
    return across * figure.width, down * figure.height


@pytest.mark.parametrize(("look", "turns"), [("scanner", 0), ("-x", 1), ("+y", 2), ("-z", 3)])
def test_a_mark_lies_on_its_echo_and_at_its_coordinates_in_every_view(look, turns):
    region = Region([-0.1, 0.0, 0.2], [0.1, 0.12, 0.3], [21, 13, 11], TURN, [3, -1, 0.5])
    inspection, findings = marked_voxel(region, (4, 9, 2), Display(look, turns))
    local_mm = {"x": -60, "y": 90, "z": 220}
    for name in ("front", "top", "side"):
        figure = view_figure(inspection, name, findings, (50, 50))
        ((mark,),) = (each.points for each in figure.marks)
        assert mark == pytest.approx(darkest_mm(figure), abs=0.1)
        for place, ticks, axis in zip(mark, (figure.ticks_across, figure.ticks_down), figure.names, strict=True):
            first, label = ticks[0]
            assert abs(place - first) / figure.scale == pytest.approx(abs(local_mm[axis] - float(label)))


def test_the_numbers_of_crowded_marks_can_be_read():
    inspection, _ = marked_voxel(Region([0, 0, 0], [0.1, 0.03, 0], [101, 31, 1]), (0, 0, 0))
    places_m = [(0, 0, 0), (0.1, 0.03, 0), *((0.05 + step / 1e3, 0.015, 0) for step in range(6))]
    findings = [Finding(id=number, position_m=place_m) for number, place_m in enumerate(places_m, 10)]
    figure = view_figure(inspection, "front", findings, (100, 100))
    numbers = np.array([mark.number_at for mark in figure.marks])
    assert (np.abs(numbers[:, None] - numbers) < (4.5, 2.5)).all(axis=2).sum() == len(findings)
    assert (numbers > (2, 1.2)).all() and (numbers < (figure.width - 2, figure.height - 1.2)).all()


def test_a_large_front_view_is_spread_over_sheets_that_overlap():
    inspection, findings = marked_voxel(Region([0, 0, 0.2], [0.3, 0.25, 0.2], [61, 51, 1]), (30, 5, 0))
    sheets = full_size_sheets(inspection, findings)
    assert not full_size_refusal(inspection)
    assert all(
        (sheet.width, sheet.height) == pytest.approx((157.5, 132.5)) and sheet.width < TILE_MM[0] for sheet in sheets
    )
    assert [len(sheet.marks) for sheet in sheets] == [0, 0, 1, 1]
    for sheet in sheets[2:]:
        assert sheet.marks[0].points[0] == pytest.approx(darkest_mm(sheet), abs=0.2)

    assert "374 sheets" in full_size_refusal(marked_voxel(Region([0, 0, 0], [3, 3, 0], [9, 9, 1]), (1, 1, 0))[0])
