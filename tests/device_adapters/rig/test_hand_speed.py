import numpy as np
from scipy.spatial.transform import Rotation

from handsar_devices.model.region import Region
from handsar_devices.rig.hand_speed import describe_hand_speed


def test_a_turned_region_allows_the_same_speed_from_the_same_place_before_it():
    box, t_s = ([-0.3, -0.2, 0.25], [0.3, 0.2, 0.35], [7, 5, 3]), np.arange(50) / 100
    turned = Region(*box, Rotation.from_euler("y", 60, degrees=True).as_matrix(), [1, 2, 3])
    said = describe_hand_speed(t_s, 0.04, turned, np.array([1.0, 2, 3]))
    assert said == describe_hand_speed(t_s, 0.04, Region(*box), np.zeros(3))
    assert said.startswith("up to 1414 mm/s: steps of 14.1 mm at 0.30 m")
