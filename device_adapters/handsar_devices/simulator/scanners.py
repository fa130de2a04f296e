"""The simulated scanners, each with the size of scan and of scene that suits its band."""

from dataclasses import dataclass

import numpy as np

from handsar_devices.messages.wire import Antennas
from handsar_devices.model.arrays import Floats
from handsar_devices.model.region import Region
from handsar_devices.poses.track import Poses


@dataclass(frozen=True, eq=False)
class Scanner:
    """A radar and how it is usually moved: `strokes` times across a square aperture about the origin, facing +z."""

    frequencies_hz: Floats
    antennas: Antennas
    sweeps_per_s: float
    duration_s: float
    aperture_m: float
    strokes: int
    region: Region

    @property
    def channels(self) -> int:
        return len(self.antennas.tx_m)


def in_world(places_m: Floats, poses: Poses) -> Floats:
    """Where places on the scanner, (channels, 3), are at each pose: shape (poses, channels, 3)."""
    return places_m @ poses.rotation.as_matrix().transpose(0, 2, 1) + poses.position_m[:, None]


def linear_array_m(elements: int, length_m: float) -> Floats:
    """Evenly spaced along the scanner's y."""
    return np.outer(np.linspace(-length_m / 2, length_m / 2, elements), [0, 1, 0])


def _mimo_antennas() -> Antennas:
    """The three transmitters and four receivers of TI's IWR1443BOOST, as twelve pairs."""
    tx_m = np.array([[0, 10.692, 0], [-1.897, 14.487, 0], [0, 18.282, 0]]) / 1e3
    rx_m = np.outer(np.arange(4), [0, 1.897e-3, 0])
    return Antennas(np.repeat(tx_m, 4, axis=0), np.tile(rx_m, (3, 1)))


SCANNERS = {
    "array": Scanner(
        np.linspace(24.4e9, 27.8e9, 32),
        Antennas(linear_array_m(101, 0.45)),
        sweeps_per_s=20,
        duration_s=12,
        aperture_m=0.5,
        strokes=1,
        region=Region([-0.2, -0.2, 0.25], [0.2, 0.2, 0.45], [161, 161, 21]),
    ),
    "single": Scanner(
        np.linspace(12e9, 15e9, 24),
        Antennas(np.zeros((1, 3))),
        sweeps_per_s=120,
        duration_s=60,
        aperture_m=0.4,
        strokes=70,
        region=Region([-0.18, -0.18, 0.25], [0.18, 0.18, 0.45], [91, 91, 21]),
    ),
    "mimo": Scanner(
        np.linspace(77e9, 81e9, 32),
        _mimo_antennas(),
        sweeps_per_s=200,
        duration_s=24,
        aperture_m=0.16,
        strokes=24,
        region=Region([-0.07, -0.07, 0.19], [0.07, 0.07, 0.31], [101, 101, 13]),
    ),
    "pair": Scanner(
        np.linspace(1e9, 6e9, 51),
        Antennas(np.array([[-0.02, 0, 0]]), np.array([[0.02, 0, 0]])),
        sweeps_per_s=150,
        duration_s=30,
        aperture_m=0.44,
        strokes=66,
        region=Region([-0.2, -0.2, 0.08], [0.2, 0.2, 0.28], [81, 81, 51]),
    ),
}
