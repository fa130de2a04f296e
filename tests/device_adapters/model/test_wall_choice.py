"""What a user says of a wall, over what the scan says."""

import numpy as np
import pytest

from handsar_devices.errors import InputError
from handsar_devices.model.scan import Scan
from handsar_devices.model.wall import Wall
from handsar_devices.model.wall_choice import WallChoice

FACE = [0, 0, 2], [0, 0, 1]
SCAN = Scan(np.ones((2, 1)), [1e9], [[0, 1, 0], [1, 1, 0]], wall=Wall(4, [], *FACE))


@pytest.mark.parametrize(
    ("choice", "wall"),
    [
        (WallChoice(Wall(9)), Wall(9, [], *FACE)),
        (WallChoice(surface="find"), Wall(4)),
        (WallChoice(surface="y_cm = 50"), Wall(4, [], [0, 0.5, 0], [0, -1, 0])),
        (WallChoice(surface="normal=0, 0, 2 point_mm=0, 0, 500"), Wall(4, [], [0, 0, 0.5], [0, 0, 1])),
        (WallChoice(known_depth_m=(0.09, 0.06)), Wall(9, [], *FACE)),
    ],
)
def test_what_is_not_said_stays(choice, wall):
    assert choice.applied(SCAN).wall == wall


def test_contact_is_one_wave_speed_and_a_face_undoes_it():
    touching = WallChoice(surface="contact").applied(SCAN)
    assert (touching.wall, touching.wave_speed_m_s) == (None, SCAN.wave_speed_m_s / 2)
    lifted = WallChoice(surface="z_m=2").applied(touching)
    assert (lifted.wall, lifted.wave_speed_m_s) == (SCAN.wall, SCAN.wave_speed_m_s)
    with pytest.raises(InputError, match="one material"):
        WallChoice(Wall([2, 3], [0.1])).applied(touching)


@pytest.mark.parametrize("surface", ["", "z=200", "z_mm=1,2", "point_mm=0,0,1", "flat"])
def test_a_surface_that_is_unclear_is_refused_with_the_forms_that_are_not(surface):
    with pytest.raises(InputError, match="find, contact"):
        WallChoice(surface=surface)
