"""Two seeded, noiseless scans of things behind a wall, on which accuracy and speed are measured."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from handsar_devices.model.region import Region
from handsar_devices.model.scan import Scan
from handsar_devices.model.wall import Wall
from handsar_devices.simulator.cases import drawn_array_m, scribble
from handsar_devices.simulator.echoes import echoes
from handsar_devices.simulator.scanners import SCANNERS
from handsar_devices.simulator.scenes import lattice


def rebar(rng: Generator, sweeps: int = 8000, shape: tuple[int, ...] = (101, 101, 81)) -> Scan:
    """The pair, scribbled 7 cm off leaning concrete that holds two layers of bars and a point."""
    lean, face_m = Rotation.from_rotvec([0, 7, 0], degrees=True), np.array([0.4, 1.2, 0.9])
    scanner, along_m = SCANNERS["pair"], np.linspace(-0.2, 0.2, 41)
    bars_m = [
        point_m for at_m in (-0.1, 0.1) for run_m in along_m for point_m in ((at_m, run_m, 0.06), (run_m, at_m, 0.09))
    ]
    places_m = scribble(rng, aperture_m=0.6, depth_m=0.04, strokes=100, sweeps=sweeps).position_m - [0, 0, 0.07]
    tx_m, rx_m = (face_m + lean.apply(places_m + antenna_m) for antenna_m in vars(scanner.antennas).values())
    wall = Wall([6.5], [], face_m, lean.apply([0, 0, 1]))
    samples = echoes(scanner.frequencies_hz, tx_m, rx_m, face_m + lean.apply([*bars_m, (0, 0, 0.15)]), wall=wall)
    region = Region(np.add(face_m, [-0.25, -0.25, -0.02]), np.add(face_m, [0.25, 0.25, 0.22]), shape)
    return Scan(samples, scanner.frequencies_hz, tx_m, rx_m, t_s=np.arange(sweeps) / 100, region=region, wall=wall)


def panel(rng: Generator, elements: int = 101, shape: tuple[int, ...] = (101, 101, 51)) -> Scan:
    """The paper's array, 20 cm before a board, a foam core and brick that hold 27 points."""
    wall = Wall([2.5, 1.1, 4], [0.012, 0.08], [0, 0, 0.2], [0, 0, 1])
    region, frequencies_hz = Region([-0.25, -0.25, 0.2], [0.25, 0.25, 0.45], shape), np.linspace(12e9, 15e9, 32)
    tx_m, sweep = drawn_array_m(rng, elements).reshape(-1, 3), np.repeat(np.arange(elements), elements)
    samples = echoes(frequencies_hz, tx_m, None, region.centre_m + lattice(0.15) * [1, 1, 0.5], wall=wall)
    return Scan(samples, frequencies_hz, tx_m, sweep=sweep, t_s=sweep / 20, region=region, wall=wall)


WALL_CASES: dict[str, Callable[[Generator], Scan]] = {"rebar": rebar, "panel": panel}
